"""Makes one lead of those that are one operation, and keeps each group of actors from being told twice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from dcube_spark.core.arrays import Array, Codes, among, distinct
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.leads import NONE, Lead
from dcube_spark.search.cases.verdict import Jury, Weighed
from dcube_spark.search.rings.groups import RING


def operations(cases: Sequence[Weighed], jury: Jury) -> list[list[Weighed]]:
    """The leads in sets that are one operation each. They come strongest first, and are compared with a set's first.

    Two leads are one if each has what bears the other out, and that is either much or they share half their actors.
    """
    sets: list[list[Weighed]] = []
    owners, telling = np.full(jury.log.actors, -1, np.int32), _Telling(len(cases))
    for case in cases:
        is_telling = bool(jury.bearing(case)) and sum(case.per_member) >= 2 * jury.log.settings.bearing
        others = chain(_overlapping(case, owners, sets), telling.near(case) if is_telling else ())
        home = next((n for n in others if _holds(case, sets[n][0], jury) and _holds(sets[n][0], case, jury)), len(sets))
        if home == len(sets):
            sets.append([])
            if is_telling:
                telling.add(home, case)
        sets[home].append(case)
        own = case.members.actors
        owners[own[owners[own] < 0]] = home
    return sets


class _Telling:
    """The ends of the traits of the sets that may take in strangers, so that a lead is compared with only a few."""

    def __init__(self, most: int) -> None:
        self._ends = defaultdict[int, Array](lambda: np.full((most, 2), -1, np.int32))
        self._sets = 0

    def add(self, number: int, case: Weighed) -> None:
        self._sets = number + 1
        for trait in case.traits.values():
            self._ends[trait.facet][number] = trait.values[[0, -1]]

    def near(self, case: Weighed) -> list[int]:
        trait = case.agreements[0].trait
        lows, highs = self._ends[trait.facet][: self._sets].T
        return list(np.flatnonzero((lows <= trait.values[-1]) & (highs >= trait.values[0])).tolist())


def _overlapping(case: Weighed, owners: Codes, sets: Sequence[Sequence[Weighed]]) -> Iterator[int]:
    """The sets that have half of the lead's actors, or whose first lead has half of its own in this one."""
    numbers, counts = np.unique(owners[case.members.actors], return_counts=True)
    for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
        if number >= 0 and 2 * count >= min(len(case.members.actors), len(sets[number][0].members.actors)):
            yield number


def _holds(case: Weighed, other: Weighed, jury: Jury) -> bool:
    """Whether most of what bears one lead out is true of another. It is not, if nothing bears it out."""
    held = sum(
        nats
        for (trait, _), nats in zip(case.agreements, case.per_member, strict=True)
        if trait.facet in other.traits
        and _are_alike(trait, other.traits[trait.facet], jury.log.facets[trait.facet].is_ordered)
    )
    return held > jury.log.settings.likeness * sum(case.per_member) or (not case.agreements and jury.is_strong(other))


def _are_alike(one: Trait, other: Trait, is_ordered: bool) -> bool:
    if not is_ordered:
        return 2 * int(among(one.values, other.values).sum()) >= min(len(one.values), len(other.values))
    (a, b), (c, d) = one.values.tolist(), other.values.tolist()
    return bool(3 * (min(b, d) - max(a, c) + 1) >= max(b - a, d - c) + 1)


def merged(cases: Sequence[Weighed], jury: Jury) -> Lead | Weighed:
    """One lead for an operation, from the fewest leads that cover it. If one does, it needs no weighing again.

    Leads with ties in the same facets go together, so that an operation is told by its cards alone if they suffice.
    """
    if len(cases) == 1:
        return cases[0]
    sorts = defaultdict[tuple[int, ...], list[Weighed]](list)
    for case in sorted(cases, key=lambda case: (not jury.is_strong(case), -len(case.members.actors) * case.strength)):
        sorts[tuple(case.lead.ties)].append(case)
    covers = {facets: distinct(*(case.members.actors for case in own)) for facets, own in sorts.items()}
    actors, needed = NONE, list[Weighed]()
    for facets in sorted(sorts, key=lambda own: (not jury.is_strong(sorts[own][0]), -len(covers[own]) / len(own))):
        for case in sorts[facets] if _adds(covers[facets], actors, len(actors)) else ():
            if _adds(case.members.actors, actors, len(case.members.actors)):
                actors = distinct(actors, case.members.actors)
                needed.append(case)
    if len(needed) == 1:
        return needed[0]
    leads = [case.lead for case in needed]
    numbers = dict.fromkeys(number for lead in leads for number in lead.ties)
    ties = {n: distinct(*(lead.ties[n] for lead in leads if n in lead.ties)) for n in numbers}
    spans = [lead.span for lead in leads if lead.span]
    span = (min(first for first, _ in spans), max(last for _, last in spans)) if len(spans) == len(leads) else None
    origin = RING if span and any(lead.origin == RING for lead in leads) else leads[0].origin
    return Lead(origin, ties, actors, len(actors), span, leads[0].are_targets_chosen, is_merged=True)


def _adds(more: Codes, actors: Codes, size: int) -> bool:
    """Whether more than a twentieth of so many are new."""
    return bool(20 * np.count_nonzero(~among(more, actors)) > size)


def without_repeats(cases: Sequence[Weighed], least: int, actors: int) -> list[Weighed]:
    """Strongest first. A case that is largely a stronger one again, or holds one, keeps only its other members."""
    kept: list[list[Weighed]] = []
    owners = np.full(actors, -1, np.int32)
    for case in cases:
        own = owners[case.members.actors]
        repeats = (
            own >= 0
            if 2 * np.count_nonzero(own >= 0) >= len(own)
            else np.isin(own, [*_overlapping(case, owners, kept)])
        )
        if np.count_nonzero(~repeats) >= least:
            owners[case.members.actors[own < 0]] = len(kept)
            kept.append([case.among(~repeats) if repeats.any() else case])
    return [case for (case,) in kept]
