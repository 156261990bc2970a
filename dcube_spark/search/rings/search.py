"""The search for rings: finds starts, has tasks climb from them, and keeps one finding for each event."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

import numpy as np

from dcube_spark.core.arrays import distinct
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.search.rings.bursts import BurstFinder
from dcube_spark.search.rings.floods import FloodFinder
from dcube_spark.search.rings.groups import COMMUNITY, PILE_ON, RING, Group
from dcube_spark.search.rings.lookout import Focus, Lookout
from dcube_spark.search.rings.neighbourhoods import Neighbourhoods
from dcube_spark.search.rings.overlap import pile_ons_apart, without_repeats
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import Profile
from dcube_spark.search.rings.protocol import RingScanner
from dcube_spark.search.rings.scouts import Scouts


@dataclass
class RingOutcome:
    # The rings, then the pile-ons, then the communities, each by evidence.
    groups: list[Group]
    # Each limit of effort that cut the search short, as a sentence.
    limits: list[str]


def find_rings(scanner: RingScanner, progress: Progress, focus: Focus | None = None) -> RingOutcome:
    """With a `focus`, a large log is searched only where its rows are new."""
    profile, limits = scanner.profile(), list[str]()
    if not profile.visits:
        return RingOutcome([], [])
    pairing, only = Pairing.of(profile), None
    if focus is not None and (lookout := Lookout.of(pairing, focus)) is not None:
        only = lookout.chosen(scanner.stirred(lookout), focus, scanner.target_codes)
    finder = BurstFinder(profile, only)
    pile_ons = [*_floods(scanner, profile), *_pile_ons(scanner, finder, limits)] if profile.moments > 1 else []
    progress.advance(1)
    starts = _starts(scanner, replace(pairing, only=only), pile_ons, limits)
    progress.advance(1)
    found = without_repeats(profile, _climbed(scanner, profile, starts, limits))
    progress.advance(1)
    most = profile.settings.most_rows
    if hubs := int(np.count_nonzero(profile.audiences > most)):
        limits.append(f"{count(hubs, 'target')} with more than {most:,} actors showed only a sample of them to rings")
    rings, communities = ([group for group in found if group.kind == kind] for kind in (RING, COMMUNITY))
    everywhere = np.flatnonzero(profile.audiences).astype(np.int32)
    pile_ons = [group if len(group.targets) else replace(group, targets=everywhere) for group in pile_ons]
    groups = [*rings, *pile_ons_apart(pile_ons, rings), *communities]
    groups = [replace(group, targets=np.sort(scanner.target_codes[group.targets])) for group in groups]
    return RingOutcome(groups, list(dict.fromkeys(limits)))


def _floods(scanner: RingScanner, profile: Profile) -> list[Group]:
    finder = FloodFinder(profile)
    counts = scanner.passers_by(finder)
    floods = [finder.flood(counts, scanner.passers_by(finder, span), *span) for span in finder.spans(counts)]
    return [flood for flood in floods if flood]


def _pile_ons(scanner: RingScanner, finder: BurstFinder, limits: list[str]) -> list[Group]:
    """The bursts on single targets, by evidence."""
    most = finder.profile.settings.most_pile_ons(finder.profile.visits)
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


def _starts(scanner: RingScanner, pairing: Pairing, pile_ons: Sequence[Group], limits: list[str]) -> list[Group]:
    """The sorts take turns, so that a log that is full of one sort leaves room for the others."""
    if pairing.is_limited:
        limits.append("not every pair of a busy actor's targets was looked at; a higher --effort looks at more")
    sorts = [*pairing.starts(scanner.shared_actors(pairing)), pile_ons]
    return list(filter(None, chain(*zip_longest(*sorts))))


def _climbed(scanner: RingScanner, profile: Profile, starts: list[Group], limits: list[str]) -> list[Group]:
    """The groups that the starts lead to. One with likely targets outside its neighbourhood goes on in a wider one."""
    most, found = 2 * profile.settings.most_starts(profile.visits), list[Group]()
    floods, starts = ([start for start in starts if bool(len(start.targets)) == has] for has in (False, True))
    # Floods come last, since one may hold several rings.
    untried, starts = starts[most:], [*starts[:most], *_widened(scanner, profile, floods, limits)]
    # What a widened group was before. That stands if nothing comes of the wider one.
    narrower: dict[Group, Group] = {}
    for _ in range(profile.settings.rounds):
        if not starts:
            break
        neighbourhoods = Neighbourhoods.of(profile, starts)
        outcomes = neighbourhoods.outcomes(*scanner.climbs(neighbourhoods))
        untried += [start for n, start in enumerate(starts) if n not in outcomes and len(start.targets)]
        ends = {n: group for n, group in outcomes.items() if group is not None}
        for start in (starts[n] for n, group in outcomes.items() if group is None or group.kind):
            narrower.pop(start, None)
        starts = []
        for (n, group), wider in zip(ends.items(), _widened(scanner, profile, [*ends.values()], limits), strict=True):
            if neighbourhoods.has(n, wider.targets):
                found.append(group)
            else:
                starts.append(wider)
                narrower[wider] = group
    if untried or starts:
        limits.append("some starts went untried, so weaker groups may be missing; a higher --effort tries more")
    return [group for group in (*found, *narrower.values()) if group.kind]


def _widened(scanner: RingScanner, profile: Profile, groups: list[Group], limits: list[str]) -> list[Group]:
    """The groups with the further targets that their members share, unless the whole log is one neighbourhood."""
    if not groups or profile.visits <= profile.settings.neighbourhood:
        return groups
    scouts = Scouts(profile, groups, scanner.actor_rows)
    if any(group.kind and len(own) < profile.settings.least for group, own in zip(groups, scouts.members, strict=True)):
        limits.append("some groups of very busy actors may have more targets; a higher --effort looks for them")
    keys = scanner.other_targets(scouts)
    more = np.split((keys % 2**31).astype(np.int32), np.searchsorted(keys >> 31, np.arange(1, len(groups))))
    return [replace(group, targets=distinct(group.targets, own)) for group, own in zip(groups, more, strict=True)]
