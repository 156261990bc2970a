"""The search for rings: finds starts, has tasks climb from them, and keeps one finding for each event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

import numpy as np

from dcube_spark.core.arrays import Codes, distinct
from dcube_spark.core.progress import Progress
from dcube_spark.core.runs import places_among
from dcube_spark.core.text import count
from dcube_spark.search.rings.bursts import BurstFinder
from dcube_spark.search.rings.floods import FloodFinder
from dcube_spark.search.rings.groups import COMMUNITY, PILE_ON, RING, Group
from dcube_spark.search.rings.neighbourhoods import Neighbourhoods, Scouts
from dcube_spark.search.rings.overlap import pile_ons_apart, without_repeats
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import Profile
from dcube_spark.search.rings.protocol import RingScanner


@dataclass
class RingOutcome:
    # The rings, then the pile-ons, then the communities, each by evidence.
    groups: list[Group]
    # Each limit of effort that cut the search short, as a sentence.
    limits: list[str]


def find_rings(scanner: RingScanner, progress: Progress) -> RingOutcome:
    profile, limits = scanner.profile(), list[str]()
    if not profile.visits:
        return RingOutcome([], [])
    pile_ons = [*_floods(scanner, profile), *_pile_ons(scanner, profile, limits)] if profile.moments > 1 else []
    progress.advance(1)
    starts = _starts(scanner, profile, pile_ons, limits)
    progress.advance(1)
    found = without_repeats(profile, _climbed(scanner, profile, starts, limits))
    progress.advance(1)
    most = profile.settings.neighbourhood // 2
    if hubs := int(np.count_nonzero(profile.audiences > most)):
        limits.append(f"{count(hubs, 'target')} with more than {most:,} actors showed only a sample of them to rings")
    rings, communities = ([group for group in found if group.kind == kind] for kind in (RING, COMMUNITY))
    everywhere = np.flatnonzero(profile.audiences).astype(np.int32)
    pile_ons = [group if len(group.targets) else replace(group, targets=everywhere) for group in pile_ons]
    groups = [*rings, *pile_ons_apart(pile_ons, rings), *communities]
    return RingOutcome([replace(g, targets=np.sort(scanner.target_codes[g.targets])) for g in groups], limits)


def _floods(scanner: RingScanner, profile: Profile) -> list[Group]:
    finder = FloodFinder(profile)
    counts = scanner.passers_by(finder)
    return list(
        filter(None, (finder.flood(counts, scanner.passers_by(finder, span), *span) for span in finder.spans(counts)))
    )


def _pile_ons(scanner: RingScanner, profile: Profile, limits: list[str]) -> list[Group]:
    """The bursts on single targets, by evidence."""
    finder, most = BurstFinder(profile), max(profile.settings.most_starts(profile.visits) // profile.settings.far, 1)
    keys, steps, lasts, expected, members = scanner.bursts(finder, most)
    if len(keys) > most:
        limits.append(f"only the strongest {most:,} of {len(keys):,} pile-ons were looked at; --effort raises that")
    cuts, groups = np.searchsorted(members >> 31, np.arange(most + 1)), []
    for n, key in enumerate(keys[:most].tolist()):
        actors, (target, first) = (members[cuts[n] : cuts[n + 1]] % 2**31).astype(np.int32), divmod(key, 2**31)
        facts = int(lasts[n]), len(actors), expected[n] / 1e6, steps[n] / 1e3, PILE_ON
        groups.append(Group(actors, np.array([target], np.int32), first, *facts))
    if sampled := sum(bool(finder.rates[group.targets[0]] < 1) for group in groups):
        limits.append(f"{count(sampled, 'pile-on')} with over {finder.most:,} actors on the target name only a sample")
    return groups


def _starts(scanner: RingScanner, profile: Profile, pile_ons: Sequence[Group], limits: list[str]) -> list[Group]:
    """The sorts take turns, so that a log that is full of one sort leaves room for the others."""
    pairing = Pairing.of(profile)
    if pairing.is_limited:
        limits.append(
            "starts were sought among only some of the busier actors' pairs of targets; --effort looks at more"
        )
    sorts = [*pairing.starts(scanner.shared_actors(pairing)), pile_ons]
    return list(filter(None, chain(*zip_longest(*sorts))))


def _climbed(scanner: RingScanner, profile: Profile, starts: list[Group], limits: list[str]) -> list[Group]:
    """A climb whose members share targets outside its neighbourhood goes on in a wider one."""
    most, found = 2 * profile.settings.most_starts(profile.visits), list[Group]()
    untried, starts, is_whole = starts[most:], starts[:most], profile.visits <= profile.settings.neighbourhood
    if not is_whole and (floods := [start for start in starts if not len(start.targets)]):
        known = (
            replace(flood, targets=own)
            for flood, own in zip(floods, _other_targets(scanner, profile, floods), strict=True)
        )
        starts = [start for start in (*known, *starts) if len(start.targets)]
    for rounds_left in reversed(range(profile.settings.rounds)):
        if not starts:
            break
        neighbourhoods = Neighbourhoods.of(profile, starts)
        outcomes = neighbourhoods.outcomes(*scanner.climbs(neighbourhoods))
        untried += [start for n, start in enumerate(starts) if n not in outcomes]
        found += [start for n, start in enumerate(starts) if n not in outcomes and start.kind in (RING, COMMUNITY)]
        ends = {n: group for n, group in outcomes.items() if group is not None}
        starts = []
        if ends and rounds_left and not is_whole:
            for (n, group), targets in zip(
                list(ends.items()), _other_targets(scanner, profile, [*ends.values()]), strict=True
            ):
                if not places_among(neighbourhoods.targets[neighbourhoods.homes[n]], targets)[1].all():
                    starts.append(replace(ends.pop(n), targets=distinct(group.targets, targets)))
        found += [group for group in ends.values() if group.kind]
    if promising := sum(start.evidence > math.log(profile.visits) for start in untried):
        limits.append(f"{count(promising, 'promising start')} went untried; --effort raises the number that are tried")
    return found


def _other_targets(scanner: RingScanner, profile: Profile, groups: Sequence[Group]) -> list[Codes]:
    keys = scanner.other_targets(Scouts(profile, groups, scanner.actors))
    return np.split((keys % 2**31).astype(np.int32), np.searchsorted(keys >> 31, np.arange(1, len(groups))))
