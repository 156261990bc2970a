"""Makes one lead of those that are one operation, and keeps each group of actors from being told twice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from dcube_spark.core.arrays import Array, Codes, among, distinct
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.facets import HOW
from dcube_spark.search.cases.leads import NONE, Lead
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.verdict import Jury, Weighed


def operations(cases: Sequence[Weighed], jury: Jury) -> list[list[Weighed]]:
    """The leads in sets that are one operation each. They come strongest first, and are compared with a set's first.

    Two leads are one if each has what bears the other out, and that is either much or they share half their actors.
    """
    sets: list[list[Weighed]] = []
    owners, telling = np.full(jury.log.actors, -1, np.int32), _Telling(len(cases))
    for case in cases:
        is_telling = _is_telling(case, jury)
        near = [n for n in _overlapping(case, owners, sets) if _are_one(case, sets[n][0], jury, overlap=True)]
        far = (n for n in telling.near(case) if _are_one(case, sets[n][0], jury)) if is_telling else ()
        home = next(chain(near, far), len(sets))
        if home == len(sets):
            sets.append([])
            if is_telling:
                telling.add(home, case)
        sets[home].append(case)
        own = case.members.actors
        owners[own[owners[own] < 0]] = home
    return sets


def _is_telling(case: Weighed, jury: Jury) -> bool:
    """Whether its agreements are enough to know its fellows by. How they act is not: many strangers fail to pay."""
    is_more_than_how = any(jury.log.facets[agreement.trait.facet].kind != HOW for agreement in jury.bearing(case))
    return is_more_than_how and sum(case.per_member) >= 2 * jury.log.settings.bearing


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


def _are_one(case: Weighed, other: Weighed, jury: Jury, overlap: bool = False) -> bool:
    """Two strong leads with the same actors may each have seen a different side of one operation."""
    holds = _holds(case, other, jury), _holds(other, case, jury)
    return all(holds) or (overlap and any(holds) and jury.is_strong(case) and jury.is_strong(other))


def _holds(case: Weighed, other: Weighed, jury: Jury) -> bool:
    """Whether most of what bears one lead out is true of another. It is not, if nothing bears it out."""
    held, likeness = 0.0, jury.log.settings.likeness
    for (trait, _), nats in zip(case.agreements, case.per_member, strict=True):
        if (theirs := other.traits.get(trait.facet)) is not None:
            is_as_common = theirs.share * other.dilution >= likeness * min(trait.share * case.dilution, 1)
            held += nats * (is_as_common and _are_alike(trait, theirs, jury.log))
    return held > likeness * sum(case.per_member)


def _are_alike(one: Trait, other: Trait, log: Log) -> bool:
    """Sets share half of the smaller, and ranges a third of the longer."""
    if not log.facets[one.facet].is_ordered:
        return 2 * int(among(one.values, other.values).sum()) >= min(len(one.values), len(other.values))
    (a, b), (c, d) = (
        (log.seconds[t.facet][t.values] if t.facet in log.seconds else t.values).tolist() for t in (one, other)
    )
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
    for facets in sorted(sorts, key=lambda own: (not jury.is_strong(sorts[own][0]), -_merit(covers[own], sorts[own]))):
        for case in sorts[facets] if _adds(covers[facets], actors, len(actors)) else ():
            # Among the users of a common phone, some honest ones are newcomers too. They must not come along.
            is_pure = (
                case.dilution * jury.log.settings.likeness < 1 or not needed or facets == tuple(needed[0].lead.ties)
            )
            if is_pure and _adds(case.members.actors, actors, len(case.members.actors)):
                actors = distinct(actors, case.members.actors)
                needed.append(case)
    if len(needed) == 1:
        return needed[0]
    leads = [case.lead for case in needed]
    numbers = dict.fromkeys(number for lead in leads for number in lead.ties)
    ties = {n: distinct(*(lead.ties[n] for lead in leads if n in lead.ties)) for n in numbers}
    spans = [lead.span for lead in leads if lead.span]
    span = (min(first for first, _ in spans), max(last for _, last in spans)) if len(spans) == len(leads) else None
    origin = max(needed, key=lambda case: len(case.members.actors)).lead.origin
    return Lead(origin, ties, actors, len(actors), span, leads[0].are_targets_chosen, is_merged=True)


def _merit(cover: Codes, cases: Sequence[Weighed]) -> float:
    """It is best to cover many actors, with few facets and few bystanders, and most of them by one lead."""
    return (len(cover) + len(cases[0].members.actors) / 10) / len(cases[0].lead.ties) / cases[0].dilution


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
            kept.append([replace(case.among(~repeats), is_rest=True) if repeats.any() else case])
    return [case for (case,) in kept]
