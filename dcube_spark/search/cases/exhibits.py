"""Counts what is told of each case, over the members that it ends with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct
from dcube_spark.core.runs import runs_of
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.facets import KINDS, Facet
from dcube_spark.search.cases.leads import NONE, Lead, LeadIndex, LeadRows
from dcube_spark.search.cases.members import FIELDS, Members, Roll, members_of
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.search import CaseOutcome
from dcube_spark.search.cases.verdict import Weighed


@dataclass(frozen=True)
class Exhibit:
    case: Weighed
    # The traits that are told, and the nats that each adds for a member. One whose kind is counted already adds none.
    traits: Sequence[Trait]
    nats: Sequence[float]
    members: Members
    # For each tying facet, and each whose trait is a set: the values that the members have, and their rows.
    values: Mapping[int, tuple[Codes, Array]]
    # How many members have each of those values, in any of their rows.
    having: Mapping[int, Array]

    @property
    def lead(self) -> Lead:
        """Its rows are the case's."""
        return _of_members(self.case)

    @property
    def ties(self) -> dict[int, Codes]:
        """The tying values that its members have."""
        return {number: self.values[number][0] for number in self.case.lead.ties if number in self.values}

    @property
    def told(self) -> list[tuple[int, Codes]]:
        """The facet and the values of each reason. The first is the one that ties most members."""
        tie = int(np.bincount(self.members.facets).argmax())
        return [(tie, self.values[tie][0]), *((trait.facet, trait.values) for trait in self.traits)]


def exhibits_of(log: Log, outcome: CaseOutcome) -> list[Exhibit]:
    if not (cases := outcome.cases):
        return []
    leads = list(map(_of_members, cases))
    told, rows = list(map(_told, cases, outcome.asides)), log.rows_of(leads)
    traits, nats = ([[pair[n] for pair in own] for own in told] for n in (0, 1))
    members = members_of(log.scanner.rows("the cases' members", Roll(rows, leads, traits, log.facets), FIELDS), traits)
    listed = [
        {**lead.ties, **{trait.facet: trait.values for trait in own if not log.facets[trait.facet].is_ordered}}
        for lead, own in zip(leads, traits, strict=True)
    ]
    indexes = {
        number: LeadIndex((n, own[number]) for n, own in enumerate(listed) if number in own)
        for number in sorted({number for own in listed for number in own})
    }
    task = _ValueRows(rows, LeadIndex((n, own.actors) for n, own in enumerate(members)), log.facets, indexes)
    *keys, masses, counts = log.scanner.rows("the cases' values", task, 5)
    starts = runs_of(*keys)[0]
    masses, counts = (np.add.reduceat(column.astype(np.int64), starts) for column in (masses, counts))
    keys, masses, counts = [column[starts[masses > 0]] for column in keys], masses[masses > 0], counts[masses > 0]
    values: list[dict[int, tuple[Codes, Array]]] = [{} for _ in cases]
    having: list[dict[int, Array]] = [{} for _ in cases]
    for start, length in zip(*runs_of(*keys[:2]), strict=True):
        case, number, some = keys[0][start], int(keys[1][start]), slice(start, start + length)
        values[case][number], having[case][number] = (keys[2][some], masses[some]), counts[some]
    return list(map(Exhibit, cases, traits, nats, members, values, having))


def _of_members(case: Weighed) -> Lead:
    return replace(case.lead, actors=case.members.actors, size=len(case.members.actors))


def _told(case: Weighed, asides: Sequence[Trait]) -> list[tuple[Any, Any]]:
    """An agreement that gives under a tenth of the case's evidence would only distract."""
    counted = zip((agreement.trait for agreement in case.agreements), case.per_member, strict=True)
    clear = [(trait, nats) for trait, nats in counted if nats >= min(sum(case.per_member) / 10, case.settings.bearing)]
    return [*clear, *((trait, 0.0) for trait in asides)][: len(KINDS)]


@dataclass(frozen=True)
class _ValueRows:
    """Makes rows of a case, a facet, a listed value, its mass and its members."""

    rows: LeadRows
    members: LeadIndex
    facets: Sequence[Facet]
    indexes: Mapping[int, LeadIndex]

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        columns, found = self.members.rows_of_any(columns), [[NONE] * 5]
        inside, anywhere = self.rows(columns), self.members.leads_of(columns[0])[::-1]
        for number in self.indexes:
            keys, places, rows = self._listed(number, columns, *inside)
            masses = np.minimum(np.bincount(places, columns[-1].take(rows), len(keys)), 2**31 - 1)
            found.append([keys >> 31, np.full(len(keys), number), keys & (2**31 - 1), masses, 0 * keys])
            keys, places, rows = self._listed(number, columns, *anywhere)
            counts = np.bincount(distinct(places << 31 | columns[0].take(rows)) >> 31, minlength=len(keys))
            found.append([keys >> 31, np.full(len(keys), number), keys & (2**31 - 1), 0 * keys, counts])
        return [np.concatenate(some).astype(np.int32) for some in zip(*found, strict=True)]

    def _listed(self, number: int, columns: Sequence[Codes], cases: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The distinct (case, listed value) keys of some rows of cases. And for those rows, the key and the row."""
        index, values = self.indexes[number], self.facets[number].of(columns).take(rows)
        some = np.flatnonzero(index.may_have(values, self.facets[number].size))
        some = some[index.has(values.take(some), cases.take(some))]
        keys, places = np.unique(cases.take(some).astype(np.int64) << 31 | values.take(some), return_inverse=True)
        return keys, places.astype(np.int64), rows.take(some)
