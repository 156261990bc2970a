"""Each member earns its place in a case by its own rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags
from dcube_spark.core.runs import runs_of
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.facets import KINDS, Facet
from dcube_spark.search.cases.leads import NONE, Lead, LeadIndex, LeadRows

# A share, as a whole number.
_WHOLE = 1000
_ROUNDS = 3
FIELDS = 7 + 2 * len(KINDS)


class Members(NamedTuple):
    """Some actors of one lead, in order, and what each one's rows show."""

    actors: Codes
    # Its rows in the lead, and all its rows that have a value in the tying facet, or in the fullest of several.
    rows: Array
    comparable: Array
    # A tying facet of its own rows, its value there, and how many of the tying values it has.
    facets: Codes
    values: Codes
    breadth: Codes
    # A column for each trait: the share of its rows that have it, or NaN if it has no value. And one of its values.
    shares: Array
    examples: Array

    def take(self, chosen: Array) -> "Members":
        return Members(*(field[chosen] for field in self))

    @property
    def focus(self) -> Array:
        return np.asarray(self.rows / np.maximum(self.comparable, 1))


class Roll:
    """Makes a row for each actor of each lead, which `members_of` reads."""

    def __init__(
        self, rows: LeadRows, leads: Sequence[Lead], traits: Sequence[Sequence[Trait]], facets: Sequence[Facet]
    ) -> None:
        self._rows, self._count = rows, len(leads)
        self._ties = [
            (
                number,
                facets[number],
                LeadIndex((n, own.ties[number]) for n, own in enumerate(leads) if number in own.ties),
            )
            for number in sorted({number for lead in leads for number in lead.ties})
        ]
        self._tied = {number: np.array([number in lead.ties for lead in leads]) for number, _, _ in self._ties}
        by_facet: dict[int, list[tuple[int, int, Codes]]] = {}
        for n, own in enumerate(traits):
            for place, trait in enumerate(own):
                by_facet.setdefault(trait.facet, []).append((n, place, trait.values))
        self._tests = [_Test.of(facets[number], own, len(leads)) for number, own in sorted(by_facet.items())]

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        leads, rows = self._rows(columns)
        starts, lengths = runs_of(leads, columns[0].take(rows))
        if not len(starts):
            return [NONE] * FIELDS
        member, masses = np.repeat(np.arange(len(starts)), lengths), columns[-1].astype(np.int64)
        firsts = runs_of(columns[0])[0]
        actor = np.searchsorted(firsts, rows.take(starts), "right") - 1
        comparable, facets, values, breadth = np.zeros((4, len(starts)), np.int64)
        for number, facet, index in self._ties:
            codes = facet.of(columns)
            present = np.add.reduceat(masses * (codes < facet.size), firsts).take(actor)
            comparable = np.maximum(comparable, present * self._tied[number].take(leads.take(starts)))
            some = np.flatnonzero(self._tied[number].take(leads))
            some = some[index.has(codes.take(rows.take(some)), leads.take(some))]
            pairs = np.unique(member.take(some) << 31 | codes.take(rows.take(some)))
            places, counts = runs_of(pairs >> 31)
            who = pairs.take(places) >> 31
            facets[who], values[who] = number, pairs.take(places) & (2**31 - 1)
            breadth[who] += counts
        shares, examples = np.full((2, len(KINDS), len(starts)), -1, np.int64)
        for test in self._tests:
            test.fill(shares, examples, columns, leads, rows, member)
        inside = np.add.reduceat(masses.take(rows), starts)
        found = (
            leads.take(starts),
            columns[0].take(rows.take(starts)),
            inside,
            np.maximum(comparable, inside),
            facets,
            values,
            breadth,
        )
        return [np.minimum(column, 2**31 - 1).astype(np.int32) for column in (*found, *shares, *examples)]


@dataclass(frozen=True)
class _Test:
    """The traits of all leads in one facet."""

    facet: Facet
    # For each lead, the trait's place among its own or −1, and the ends of its values.
    places: Array
    ends: Array
    sets: LeadIndex

    @staticmethod
    def of(facet: Facet, traits: Sequence[tuple[int, int, Codes]], leads: int) -> "_Test":
        places, ends = np.full(leads, -1), np.zeros((leads, 2), np.int32)
        for lead, place, values in traits:
            places[lead], ends[lead] = place, values[[0, -1]]
        return _Test(facet, places, ends, LeadIndex((lead, values) for lead, _, values in traits))

    def fill(
        self, shares: Array, examples: Array, columns: Sequence[Codes], leads: Codes, rows: Array, member: Array
    ) -> None:
        some = np.flatnonzero(self.places.take(leads) >= 0)
        values = self.facet.of(columns).take(rows.take(some))
        some, values = some[values < self.facet.size], values[values < self.facet.size]
        if not len(some):
            return
        leads, (starts, lengths) = leads.take(some), runs_of(member.take(some))
        has = (values >= self.ends[leads, 0]) & (values <= self.ends[leads, 1])
        has = has if self.facet.is_ordered else has & self.sets.has(values, leads)
        cells = self.places.take(leads.take(starts)), member.take(some.take(starts))
        shares[cells] = -(-np.add.reduceat(has.astype(np.int64), starts) * _WHOLE // lengths)
        examples[cells] = np.maximum.reduceat(np.where(has, values, -1), starts)


def members_of(rows: Sequence[Codes], traits: Sequence[Sequence[Trait]]) -> list[Members]:
    """For each lead, from the rows that `Roll` made, in order."""
    cuts = np.searchsorted(rows[0], np.arange(len(traits) + 1)).tolist()
    shares, examples = np.column_stack(rows[7 : 7 + len(KINDS)]), np.column_stack(rows[7 + len(KINDS) :])
    shares = np.where(shares < 0, np.nan, shares / _WHOLE)
    return [
        Members(*(column[a:b] for column in rows[1:7]), shares[a:b, : len(own)], examples[a:b, : len(own)])  # type: ignore[call-arg]
        for a, b, own in zip(cuts, cuts[1:], traits, strict=False)
    ]


def earned(members: Members, traits: Sequence[Trait], purity: float) -> tuple[Flags, Array]:
    """Who is likelier to be of the operation than a bystander, and the nats by which each one's traits say so.

    A lead is taken as a mixture of the two. Bystanders have each trait as often as anyone does. Minor traits alone
    earn nobody a place.
    """
    if not traits:
        return np.ones(len(members.actors), np.bool_), np.zeros(len(members.actors))
    known, shares = ~np.isnan(members.shares), np.nan_to_num(members.shares)
    usual, odds = np.array([min(trait.usual, purity) for trait in traits]), 0.0
    evidence = np.array([trait.surprise - trait.cost for trait in traits])
    has_a_main_trait = shares[:, 2 * evidence >= evidence.max()].any(axis=1)
    # At first, the operation is taken to be as large a part of the lead as has the trait with the most evidence.
    likely = np.array([trait.share for trait in traits])
    likely = np.clip(likely / likely[evidence.argmax()], usual, purity)
    for _ in range(_ROUNDS):
        each = shares * np.log(likely / usual) + (known - shares) * np.log((1 - likely) / (1 - usual))
        nats = np.round(each.sum(axis=1), 3)
        kept = (nats > max(-odds, 0)) & has_a_main_trait
        if kept.all() or not kept.any():
            break
        odds = float(np.log(kept.sum() / (~kept).sum()))
        likely = np.clip(shares[kept].sum(axis=0) / np.maximum(known[kept].sum(axis=0), 1), usual, purity)
    return kept, nats
