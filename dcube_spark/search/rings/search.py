"""The search for rings: finds starts, climbs from all of them together, and judges where they end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.search.evidence import BAR
from dcube_spark.search.rings.bursts import MOST_ARRIVALS, MOST_BURSTS, WAVE_SIZES, WAVE_WIDTHS, BurstFinder, WaveCensus
from dcube_spark.search.rings.cache import CellCache
from dcube_spark.search.rings.counts import Counts, Log, rated
from dcube_spark.search.rings.judging import judged, with_verdict
from dcube_spark.search.rings.moves import MOST_CELLS, chosen, widened, with_best_span
from dcube_spark.search.rings.overlap import explains, joined, leading_groups, without_repeats
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import ACTORS, LEAST, TARGETS, Profile
from dcube_spark.search.rings.protocol import (
    COMMUNITY,
    PILE_ON,
    RING,
    Group,
    RingScanner,
    sides_of,
)
from dcube_spark.search.rings.sampling import MOST_CELLS_OF_TARGET
from dcube_spark.search.rings.starts import MOST_STARTS, best_starts, group_at
from dcube_spark.search.rings.surges import LEAST_FILL, surge_start, without

_MOST_ROUNDS = 8
# Of the climbs that are still below the bar, so many go on after the first round, and half as many after each other.
_MOST_HOPEFUL = 256


@dataclass
class RingOutcome:
    # The rings, then the pile-ons, then the communities, each by evidence.
    groups: list[Group]
    # Each limit of effort that cut the search short, as a sentence.
    limits: list[str]


def find_rings(scanner: RingScanner, progress: Progress) -> RingOutcome:
    profile = scanner.profile()
    if not profile.audiences.any():
        return RingOutcome([], [])
    limits: list[str] = []
    pile_ons, census = _pile_ons(scanner, profile, limits)
    progress.advance(1)
    pairing = Pairing.of(profile)
    starts, left_out = best_starts(scanner.shared_actors(pairing), profile.totals[0])
    progress.advance(1)
    scanner.begin("climbing")
    log = Log(profile, CellCache(scanner, profile), census)
    groups = log.cache.map(partial(group_at, log), starts, lambda start: (start.targets[:0], start.targets))
    # A wave among actors too busy to be paired still shows as a pile-on.
    waves = [replace(p, in_waves=True, kind=RING, evidence=-math.inf) for p in pile_ons[: MOST_STARTS // 4]]
    peaks = _climb(
        log, [*filter(None, groups), *(w for w in waves if log.cache.sizes[ACTORS][w.actors].sum() <= MOST_CELLS)]
    )
    found = _judged(log, peaks)
    progress.advance(1)
    if capped := int(np.count_nonzero(profile.visits[0][ACTORS] > pairing.rarest)):
        limits.append(
            f"{count(capped, 'actor')} with more than {pairing.rarest:,} targets led to starts only by the rarest of "
            "those and by those next to each other in time"
        )
    if left_out:
        limits.append(f"{count(left_out, 'promising start')} beyond the best {MOST_STARTS:,} of each kind went untried")
    if sampled := int(np.count_nonzero(log.cache.sampling < 1)):
        limits.append(
            f"{count(sampled, 'target')} with more than {MOST_CELLS_OF_TARGET:,} rows showed only a sample of actors"
        )
    rings = [group for group in found if group.kind == RING]
    pile_ons = joined([p for p in pile_ons if not any(explains(ring, p) for ring in rings)])
    return RingOutcome([*rings, *pile_ons, *(group for group in found if group.kind == COMMUNITY)], limits)


def _climb(log: Log, climbing: list[Group]) -> list[Group]:
    """Where the climbs end. All move together, so that they share passes, and those that meet go on as one."""

    def move_targets(pair: tuple[Group, Group]) -> tuple[Group, Group | None]:
        moved = chosen(log, pair[1], TARGETS)
        return pair[0], moved and widened(log, moved, ACTORS)

    def move_actors(pair: tuple[Group, Group]) -> tuple[Group, Group | None]:
        moved = chosen(log, pair[1], ACTORS)
        moved = moved and with_best_span(log, moved)
        return pair[0], moved and rated(Counts(log, moved))

    peaks: list[Group] = []
    for done in range(_MOST_ROUNDS):
        pairs = log.cache.map(lambda group: (group, widened(log, group, TARGETS)), climbing, sides_of)
        for move in (move_targets, move_actors):
            moved = log.cache.map(move, pairs, lambda pair: pair[1].sides)
            peaks += [before for before, after in moved if after is None]
            pairs = [(before, after) for before, after in moved if after is not None]
        peaks += [before for before, after in pairs if after.evidence <= before.evidence]
        rising = [after for before, after in pairs if after.evidence > before.evidence]
        peaks = [peak for peak in peaks if peak.evidence >= BAR]
        leading = leading_groups([*peaks, *rising])
        hopeful = [group for group in leading if group.evidence < BAR][: _MOST_HOPEFUL >> done]
        leading = [*(group for group in leading if group.evidence >= BAR), *hopeful]
        peaks, climbing = ([group for group in leading if group in own] for own in (set(peaks), set(rising)))
    return [group for group in [*peaks, *climbing] if group.evidence >= BAR]


def _judged(log: Log, peaks: Sequence[Group]) -> list[Group]:
    found = without_repeats(log, [*judged(log, peaks), *_in_surge(log)])
    # A ring that is much of the log makes every other value's share look small, and so ordinary traffic unlikely.
    total = log.profile.totals[0]
    large = [group for group in found if group.kind == RING and group.seen > total / 10]
    if not large:
        return found
    rest = replace(log, profile=replace(log.profile, rest=max(1 - sum(group.seen for group in large) / total, 0.01)))
    others = judged(rest, [group for group in found if group not in large])
    return sorted([*large, *others], key=lambda group: -group.evidence)


def _in_surge(log: Log) -> list[Group]:
    start = surge_start(log)
    if start is None or len(start.actors) < LEAST:
        return []
    rest = without(log, start)
    # Its members are not sifted again, since those left out would be most of its peers and so explain it.
    groups = log.cache.map(partial(with_verdict, rest), _climb(rest, [start]), sides_of)
    return [group for group in groups if group.kind == RING and group.evidence >= BAR and group.fill >= LEAST_FILL]


def _pile_ons(scanner: RingScanner, profile: Profile, limits: list[str]) -> tuple[list[Group], WaveCensus]:
    """The bursts on single targets, by evidence."""
    if profile.clock.moments == 1:
        return [], WaveCensus(np.zeros(len(WAVE_SIZES) * WAVE_WIDTHS, np.int64))
    finder = BurstFinder.of(profile)
    keys, steps, lasts, expected, census, members = scanner.bursts(finder)
    if len(keys) > MOST_BURSTS:
        limits.append(f"only the strongest {MOST_BURSTS:,} of {len(keys):,} pile-ons were looked at")
    cuts, groups = np.searchsorted(members >> 31, np.arange(MOST_BURSTS + 1)), []
    for n, key in enumerate(keys[:MOST_BURSTS].tolist()):
        actors = (members[cuts[n] : cuts[n + 1]] & (2**31 - 1)).astype(np.int32)
        group = Group.of(actors, np.array([key >> 31], np.int32), key & (2**31 - 1), int(lasts[n]))
        groups.append(
            replace(group, kind=PILE_ON, seen=len(actors), expected=expected[n] / 1e6, evidence=steps[n] / 1e3)
        )
    if partial_lists := sum(bool(finder.sampling[group.targets[0]] < 1) for group in groups):
        limits.append(
            f"{count(partial_lists, 'pile-on')} with over {MOST_ARRIVALS:,} actors on the target name only a sample"
        )
    return groups, WaveCensus(census)
