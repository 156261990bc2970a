"""A lead: some actors, and the rows that tie them. And how a task finds the rows of many leads at once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, distinct, flagged, hashes, taken
from dcube_spark.core.runs import places_among, runs_of, spans
from dcube_spark.search.cases.facets import Facet

SHARED, SCATTERED, CHAIN = "shared value", "values shared in twos and threes", "chain of shared values"
TRANSFERS, BLOCK = "transfers", "dense block"
NONE = np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Lead:
    """Its rows are those of its actors that have any of its tying values, within its span."""

    # What found it: one of the names above, or the kind of a group that the search for rings found.
    origin: str
    # By the number of a facet, the values that tie its actors, in order. The main one is first.
    ties: Mapping[int, Codes]
    # In order, or None for everyone who has such a row. `size` is then their number, or a little more.
    actors: Codes | None
    size: int
    # Its first and last moment, if its time is part of what found it.
    span: tuple[int, int] | None = None
    # Whether the search for rings found that its actors choose its targets far more than chance explains.
    are_targets_chosen: bool = False
    is_merged: bool = False

    @property
    def main(self) -> int:
        """The facet that ties most of its actors."""
        return next(iter(self.ties))


class LeadIndex:
    """Pairs of a key and a lead's number, to be looked up by key."""

    def __init__(self, keys: Iterable[tuple[int, Codes]]) -> None:
        joined = np.sort(np.concatenate([NONE, *(some.astype(np.int64) << 31 | lead for lead, some in keys)]))
        self._joined, self._keys = joined, (joined >> 31).astype(np.int32)

    def may_have(self, keys: Codes, size: int) -> Flags:
        flags = np.zeros(size + 1, np.bool_)
        flags[self._keys] = True
        return taken(flags, keys)

    def rows_of_any(self, columns: Sequence[Codes]) -> list[Codes]:
        """The rows whose first code is one of the keys."""
        starts, lengths = runs_of(columns[0])
        found = places_among(self._keys, columns[0].take(starts))[1]
        rows = spans(starts[found], lengths[found])
        return [column.take(rows) for column in columns]

    def leads_of(self, keys: Codes) -> tuple[Array, Array]:
        """For each pair of one of these keys, the key's place among them and the lead."""
        starts = np.searchsorted(self._keys, keys)
        lengths = np.searchsorted(self._keys, keys, "right") - starts
        return np.repeat(np.arange(len(keys)), lengths), self._joined.take(spans(starts, lengths)) & (2**31 - 1)

    def has(self, keys: Codes, leads: Array) -> Flags:
        return places_among(self._joined, keys.astype(np.int64) << 31 | leads)[1]


class LeadRows:
    """Finds the rows of some leads."""

    def __init__(self, leads: Sequence[Lead], facets: Sequence[Facet], clock: Facet | None, most: Array | None) -> None:
        """With `most`, each lead shows only about that many of its actors."""
        self._clock, self._tying = clock, []
        self._spans = np.array([lead.span or (0, 2**31) for lead in leads], np.int64).reshape(-1, 2)
        self._rates = None if most is None else most / np.array([lead.size for lead in leads])
        for number in sorted({number for lead in leads for number in lead.ties}):
            own = [(n, lead) for n, lead in enumerate(leads) if number in lead.ties]
            anyone = LeadIndex((n, lead.ties[number]) for n, lead in own if lead.actors is None)
            values = LeadIndex((n, lead.ties[number]) for n, lead in own if lead.actors is not None)
            members = LeadIndex((n, self._shown(n, lead.actors)) for n, lead in own if lead.actors is not None)
            self._tying.append((facets[number], anyone, values, members))

    def __call__(self, columns: Sequence[Codes]) -> tuple[Codes, Array]:
        """Each pair of a lead and one of its rows, in order."""
        found = [NONE.astype(np.int64)]
        for facet, anyone, values, members in self._tying:
            codes = facet.of(columns)
            rows = np.flatnonzero(anyone.may_have(codes, facet.size))
            places, leads = anyone.leads_of(codes.take(rows))
            rows = rows.take(places)
            found.append(flagged(leads << 32 | rows, self._are_shown(leads, columns[0].take(rows))))
            rows = np.flatnonzero(values.may_have(codes, facet.size))
            places, leads = members.leads_of(columns[0].take(rows))
            rows = rows.take(places)
            found.append(flagged(leads << 32 | rows, values.has(codes.take(rows), leads)))
        keys = distinct(*found)
        leads, rows = (keys >> 32).astype(np.int32), keys & (2**32 - 1)
        if self._clock is None:
            return leads, rows
        times = self._clock.of(columns).take(rows)
        within = (times >= self._spans[leads, 0]) & (times <= self._spans[leads, 1])
        return flagged(leads, within), flagged(rows, within)

    def _shown(self, lead: int, actors: Codes) -> Codes:
        if self._rates is None or self._rates[lead] >= 1:
            return actors
        return flagged(actors, self._are_shown(np.full(len(actors), lead), actors))

    def _are_shown(self, leads: Array, actors: Codes) -> Flags:
        if self._rates is None:
            return np.ones(len(leads), np.bool_)
        return np.asarray(hashes([actors], 2) >> np.uint64(40) < self._rates.take(leads) * 2.0**24)
