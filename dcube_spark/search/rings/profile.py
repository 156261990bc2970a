"""What the search knows of the whole log.

A *cell* is a distinct (actor, target, moment), where a moment is one of the log's distinct times. A *visit* is a
distinct (actor, target) within some span, so a pair that repeats counts once.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import runs_of, starts_run

ACTORS, TARGETS = SIDES = 0, 1
# Visits are counted with the log's moments divided into each of these numbers of slots. A target that everyone
# visits daily has a small share of the visits of a year, and a large share of those of a day.
SLOTS = (1, 16, 256, 4096, 65536)
# A ring has at least this many actors and targets. A target's visits are those of actors with so many targets,
# since a crowd that came for one viral target says nothing of where the others go.
LEAST = 3
# Pairs are counted by the number of slots that they occur in, up to this many.
MOST_REPEATS = 64
# With fewer such visits than this, a ring would be much of them. The other actors then count too, but on no target
# for more than they do on the one that has this rank among them.
_ENOUGH_VISITS, _NOT_VIRAL = 10_000, 10


@dataclass(frozen=True)
class Clock:
    """The log's time, as tasks need it."""

    # Each moment's time, in seconds or in the numbers of the column.
    seconds: Array
    # The number of pairs that first occur before each moment, and last the number of all pairs.
    arrivals: Array

    @property
    def moments(self) -> int:
        return len(self.seconds)

    @cached_property
    def duration(self) -> float:
        """The length of the log, less the few stray times at either end."""
        stray = self.moments // 200
        return float(self.seconds[-1 - stray] - self.seconds[stray])

    @cached_property
    def tick(self) -> float:
        """The shortest time between two moments."""
        return float(np.diff(self.seconds).min()) if self.moments > 1 else 1.0

    def arrivals_in(self, first: Any, last: Any) -> Array:
        return np.asarray(self.arrivals[last + 1] - self.arrivals[first])

    def share_of(self, first: Any, last: Any) -> Array:
        """The share of the log's activity that falls in a span of moments."""
        return np.asarray(np.maximum(self.arrivals_in(first, last), 1) / self.arrivals[-1])


@dataclass(frozen=True)
class Profile:
    clock: Clock
    # The number of rows before each moment, and last the number of all.
    rows: Array
    # For each side, each value's cells.
    cells: Sequence[Array]
    # Each target's actors.
    audiences: Array
    # For each number of SLOTS and each side, each value's visits.
    visits: Sequence[Sequence[Array]]
    # For each number of SLOTS, how many pairs occur in at least 0, 1, 2 and so on of them.
    repeats: Sequence[Array]
    # The share of the visits that is left once some very large rings are set aside.
    rest: float = 1.0

    @cached_property
    def totals(self) -> list[int]:
        return [max(int(sides[TARGETS].sum()), 1) for sides in self.visits]

    @cached_property
    def sizes(self) -> list[int]:
        """The number of actors and of targets."""
        return [int(np.count_nonzero(cells)) for cells in self.cells]

    def level_of(self, moments: float) -> int:
        """The place in SLOTS whose slots are nearest in length to a span of so many moments."""
        return min(round(math.log(self.clock.moments / moments, 16)), len(SLOTS) - 1)

    def shares(self, side: int, codes: Codes, level: int) -> Array:
        return np.asarray(np.maximum(self.visits[level][side][codes], 1) / (self.totals[level] * self.rest))


def slots_of(times: Codes, level: int, moments: int) -> Array:
    return times.astype(np.int64) * SLOTS[level] // moments


def count_visits(moments: int, columns: Sequence[Codes]) -> Iterator[tuple[Array, Array | None]]:
    """The keys and amounts that some actors' sorted cells add to each of the profile's sums.

    They are the pairs by moment and by target, the visits by side, the further cells by side, and then for each finer
    level the further visits by side and the pairs by their number of slots.
    """
    actors, targets, times = columns
    is_first = starts_run(actors, targets)
    firsts, again = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    yield from ((column.take(firsts), None) for column in (times, targets, actors))
    starts, cells = runs_of(actors)
    counts = np.repeat(np.add.reduceat(is_first, starts, dtype=np.int32) >= LEAST, cells) if len(starts) else is_first
    yield targets[is_first & counts], None
    yield from ((column.take(again), None) for column in (actors, targets))
    pairs = again - np.arange(len(again))  # The same for the cells of one pair, and for no others.
    for level in range(1, len(SLOTS)):
        new = slots_of(times.take(again), level, moments) != slots_of(times.take(again - 1), level, moments)
        yield from ((actors.take(again[new]), None), (targets.take(again[new & counts.take(again)]), None))
        yield np.minimum(runs_of(pairs[new])[1] + 1, MOST_REPEATS), None


def sum_sizes(actors: int, targets: int, moments: int) -> list[int]:
    return [moments, targets, actors, targets, actors, targets, *[actors, targets, MOST_REPEATS + 1] * (len(SLOTS) - 1)]


def profile_of(sums: Sequence[Array], seconds: Array, rows: Array) -> Profile:
    """The profile from the totals of `count_visits`, and each moment's time and rows."""
    arrivals, audiences, pairs, further = sums[0], sums[1], sums[2:4], sums[4:6]
    if pairs[TARGETS].sum() < _ENOUGH_VISITS and len(audiences):
        others = audiences - pairs[TARGETS]
        pairs = [pairs[ACTORS], pairs[TARGETS] + np.minimum(others, np.sort(others)[-_NOT_VIRAL:][0])]

    def plus(more: Sequence[Array]) -> list[Array]:
        return [own + extra if extra.any() else own for own, extra in zip(pairs, more, strict=True)]

    def before(counts: Array) -> Array:
        return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])

    visits, repeats = [list(pairs)], [np.zeros(MOST_REPEATS + 1, np.int64)]
    for start in range(6, len(sums), 3):
        visits.append(plus(sums[start : start + 2]))
        repeats.append(np.cumsum(sums[start + 2][::-1])[::-1])
    for at_least in repeats:
        at_least[:2] = arrivals.sum()
    cells = [pairs[ACTORS] + further[ACTORS], audiences + further[TARGETS]]
    return Profile(Clock(seconds, before(arrivals)), before(rows), cells, audiences, visits, repeats)
