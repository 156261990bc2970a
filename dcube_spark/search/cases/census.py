"""The log as the search reads it, with each actor's rows together, and what is usual in each facet of it.

Each actor has one *vote* in a facet, which it divides among its rows. So a busy actor counts no more than a quiet one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, flagged, hashes
from dcube_spark.core.runs import places_in_runs, runs_of, sorted_rows, starts_run
from dcube_spark.search.cases.facets import Facet
from dcube_spark.search.cases.settings import ScanSettings

# One vote, in the whole numbers that are summed.
VOTE = 1 << 20
# What `count_facets` sums for each facet: three arrays by value, and one of totals.
SUMS = 4


def by_actor(most: int, columns: Sequence[Codes]) -> list[Codes]:
    """From all the rows of some actors, with their masses last: each distinct row once, up to `most` of an actor.

    An actor's rows are in the order of a hash. So the first few are a fair sample, and the same one on any engine.
    """
    *cells, masses = columns
    if not len(masses):
        return list(columns)
    mixed = hashes(cells)
    order = np.argsort(mixed)
    order = order[np.sort(cells[0].take(order).astype(np.int64) << 32 | np.arange(len(order))) & (2**32 - 1)]
    starts = np.flatnonzero(starts_run(cells[0].take(order), mixed.take(order)))
    masses = np.minimum(np.add.reduceat(masses.take(order), starts, dtype=np.int64), 2**31 - 1).astype(np.int32)
    rows = order.take(starts)
    kept = places_in_runs(runs_of(cells[0].take(rows))[1]) < most
    rows = flagged(rows, kept)
    return [*(column.take(rows) for column in cells), flagged(masses, kept)]


def uses(facet: Facet, columns: Sequence[Codes]) -> tuple[Codes, Codes, Array]:
    """Each distinct pair of an actor and a value, in order, and its number of rows."""
    values = facet.of(columns)
    present = values < facet.size
    actors, values = sorted_rows([flagged(columns[0], present), flagged(values, present)])
    starts, rows = runs_of(actors, values)
    return actors.take(starts), values.take(starts), rows


def first_rows(clock: Facet, columns: Sequence[Codes]) -> Iterator[tuple[Array, Array]]:
    """Each actor's first moment plus 1, its last moment, and its number of rows with a time."""
    times, starts = clock.of(columns), runs_of(columns[0])[0]
    actors, has_time = columns[0].take(starts), times < clock.size
    yield actors, np.minimum.reduceat(times, starts) + 1
    yield actors, np.maximum.reduceat(times * has_time, starts)
    yield actors, np.add.reduceat(has_time, starts, dtype=np.int64)


def regulars_of(seconds: Array, firsts: Array, lasts: Array, rows: Array, settings: ScanSettings) -> Flags:
    """Who was probably there before the log began, from the sums of `first_rows`.

    An account that posts every hour first appears in the log's first hours, however old it is.
    """
    first, last = seconds.take(firsts - 1, mode="clip"), seconds.take(lasts)
    wait = first - seconds[0]
    is_early = wait <= settings.opening * (seconds[-1] - seconds[0])
    return np.asarray(is_early & (rows > 1) & (wait * (rows - 1) < settings.pauses * (last - first)))


def count_facets(facets: Sequence[Facet], columns: Sequence[Codes]) -> Iterator[tuple[Array, Array | None]]:
    """The keys and amounts that some actors' rows add to the sums for each facet's `Usual`."""
    return (pair for facet in facets for pair in _count_facet(facet, columns))


def _count_facet(facet: Facet, columns: Sequence[Codes]) -> Iterator[tuple[Array, Array | None]]:
    actors, values, rows = uses(facet, columns)
    starts, lengths = runs_of(actors)
    totals, alike = (np.add.reduceat(some, starts) for some in (rows, rows * (rows - 1)))
    yield values, rows * VOTE // np.repeat(totals, lengths)
    yield values, None
    codes = facet.of(columns)
    yield flagged(codes, codes < facet.size), flagged(columns[-1], codes < facet.size)
    again = totals > 1
    loyalty = alike[again] * VOTE // (totals * (totals - 1))[again]
    yield np.arange(3, dtype=np.int32), np.array([len(totals), np.count_nonzero(again), loyalty.sum()])


@dataclass(frozen=True, eq=False)
class Usual:
    """What all actors do in one facet."""

    # For each value: its votes, its actors and its rows.
    votes: Array
    sharers: Array
    rows: Array
    # The actors that have a value, and those with several rows that do.
    actors: int
    returning: int
    # How often two rows of one actor have the same value.
    loyalty: float

    @staticmethod
    def of(sums: Sequence[Array]) -> "Usual":
        actors, returning, loyalty = sums[3].tolist()
        return Usual(sums[0], sums[1], sums[2], actors, returning, loyalty / VOTE / max(returning, 1))

    @cached_property
    def values(self) -> int:
        return int(np.count_nonzero(self.sharers))

    @cached_property
    def all_rows(self) -> int:
        return int(self.rows.sum())

    @cached_property
    def pairs(self) -> int:
        """The distinct pairs of an actor and a value."""
        return int(self.sharers.sum())

    @cached_property
    def is_constant(self) -> bool:
        """Whether each actor keeps to one value, but for a stray few."""
        return self.pairs <= 1.01 * self.actors

    @cached_property
    def stickiness(self) -> float:
        """1 if an actor always keeps its value, and 0 if it does so no more than two strangers' values agree."""
        chance = float(np.square(self.votes / max(self.votes.sum(), 1)).sum())
        return (self.loyalty - chance) / max(1 - chance, 1e-9)

    @cached_property
    def is_personal(self) -> bool:
        """Whether most actors have their values to themselves."""
        return bool(2 * self.votes[self.sharers == 1].sum() > self.votes.sum())
