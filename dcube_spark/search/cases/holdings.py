"""Lists what each actor in a case shares with anyone at all, so that it can be explained without the log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct
from dcube_spark.core.runs import places_in_runs, runs_of, sorted_rows
from dcube_spark.search.cases.exhibits import Exhibit
from dcube_spark.search.cases.facets import HOUR, Facet
from dcube_spark.search.cases.leads import NONE, LeadIndex
from dcube_spark.search.cases.protocol import Log

# The values that are kept for one actor in one facet. It is the most, unless that could pass the budget for all.
_FEWEST, _MOST, _BUDGET = 4, 64, 1 << 24


class Holdings(NamedTuple):
    """Rows in order of actor, facet and value."""

    actors: Codes
    facets: Codes
    values: Codes
    rows: Codes
    # An actor has up to so many values in a facet: first those that some case lists, and then the rarest.
    most: int


def holdings_of(log: Log, exhibits: Sequence[Exhibit]) -> Holdings:
    if not exhibits:
        return Holdings(NONE, NONE, NONE, NONE, _MOST)
    named = distinct(*(own.members.actors for own in exhibits))
    facets = {number: facet for number, facet in log.used.items() if not facet.is_ordered and facet.form != HOUR}
    most, turns = int(np.clip(_BUDGET // (len(named) * max(len(facets), 1)), _FEWEST, _MOST)), {}
    for number in facets:
        sharers = log.usual[number].sharers
        turns[number] = np.append((2 + 7 * np.log2(np.maximum(sharers, 1))) * (sharers > 1), 0).astype(np.uint8)
        turns[number][distinct(NONE, *(own.values[number][0] for own in exhibits if number in own.values))] = 1
    task = _HeldRows(LeadIndex([(0, named)]), facets, turns, most)
    actors, numbers, values, rows = log.scanner.rows("the members' values", task, 4)
    return Holdings(actors, numbers, values, rows, most)


@dataclass(frozen=True)
class _HeldRows:
    named: LeadIndex
    facets: Mapping[int, Facet]
    # For each value of each facet: the lower, the sooner it is kept. With 0 it never is.
    turns: Mapping[int, Array]
    most: int

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        columns, found = self.named.rows_of_any(columns), [[NONE] * 4]
        for number, facet in self.facets.items():
            turns = self.turns[number].take(values := facet.of(columns)).astype(np.int32)
            some = np.flatnonzero(turns)
            actors, _, values, masses = sorted_rows([c.take(some) for c in (columns[0], turns, values, columns[-1])])
            starts = runs_of(actors, values)[0]
            rows = np.minimum(np.add.reduceat(masses, starts, dtype=np.int64), 2**31 - 1)
            kept = places_in_runs(runs_of(actors.take(starts))[1]) < self.most
            found.append([actors[starts[kept]], np.full(kept.sum(), number), values[starts[kept]], rows[kept]])
        return [np.concatenate(some).astype(np.int32) for some in zip(*found, strict=True)]
