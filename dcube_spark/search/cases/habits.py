"""How much actors who share one thing usually agree on another.

A price follows from its product, and a family shares a card and a surname. Such an agreement says little of any one
lead, so its evidence is discounted by how common it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Array, Codes, flagged, hashes, taken
from dcube_spark.core.runs import places_in_runs, runs_of, starts_run
from dcube_spark.search.cases.census import Usual
from dcube_spark.search.cases.facets import Facet
from dcube_spark.search.cases.leads import NONE
from dcube_spark.search.cases.settings import ScanSettings

# Two times or amounts agree if they fall in the same one of so many equally common ranges.
_RANGES = 32
# Pairs that are counted as disagreeing, so that a few leads cannot explain themselves.
_DOUBT = 10
# So many of a value's actors are picked on average, so that there are two to compare.
_PICKED = 4


@dataclass(frozen=True)
class Sharers:
    """Picks a row for each of a few actors of some shared values. The facet's number and the value come first."""

    facets: Mapping[int, Facet]
    # For each value of those facets, the share of its actors that is picked.
    rates: Mapping[int, Array]

    @staticmethod
    def of(facets: Mapping[int, Facet], usual: Sequence[Usual], settings: ScanSettings) -> "Sharers":
        rates = {}
        for number, facet in facets.items():
            shared = np.flatnonzero(usual[number].sharers > 1)
            shared = shared[np.argsort(hashes([shared]))[: settings.habit_values]]
            rates[number] = np.zeros(facet.size + 1, np.float32)
            rates[number][shared] = _PICKED / usual[number].sharers[shared]
        return Sharers(facets, rates)

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        found = [[NONE] * (len(columns) + 1)]
        for number, facet in self.facets.items():
            values = facet.of(columns)
            rows = np.flatnonzero(taken(self.rates[number], values))
            actors, values = columns[0].take(rows), values.take(rows)
            picked = hashes([actors, values], 3) >> np.uint64(40) < self.rates[number].take(values) * 2.0**24
            firsts = np.unique(flagged(actors.astype(np.int64) << 31 | values, picked), return_index=True)[1]
            rows, values = (flagged(some, picked).take(firsts) for some in (rows, values))
            found.append([np.full(len(rows), number, np.int32), values, *(c.take(rows) for c in columns[:-1])])
        return [np.concatenate(some) for some in zip(*found, strict=True)]


def habits_of(
    rows: Sequence[Codes], facets: Mapping[int, Facet], usual: Sequence[Usual]
) -> dict[tuple[int, int], float]:
    """For a shared facet and another, from 0 for no more agreement than chance to 1, by the rows of `Sharers`."""
    kept = places_in_runs(runs_of(*rows[:2])[1]) < 2
    founders, shared, *cells = (flagged(column, kept) for column in rows)
    habits = {}
    for number, facet in facets.items():
        values = facet.of(cells)
        present = values < facet.size
        values = flagged(values, present)
        if facet.is_ordered:
            running = np.cumsum(usual[number].votes)
            values = (running - usual[number].votes).take(values) * _RANGES // running[-1]
        of_rows = flagged(founders, present)
        follows = ~starts_run(of_rows, flagged(shared, present))
        for start, length in zip(*runs_of(of_rows), strict=True):
            own, pairs = values[start : start + length], follows[start + 1 : start + length]
            counts = np.unique(own, return_counts=True)[1]
            chance = int((counts * (counts - 1)).sum()) / max(length * (length - 1), 1)
            beyond = np.count_nonzero(pairs & (own[1:] == own[:-1])) - chance * pairs.sum()
            habit = max(beyond, 0) / (pairs.sum() * (1 - chance) + _DOUBT)
            habits[int(of_rows[start]), number] = round(float(min(habit, 1)) ** 2, 3)
    return habits
