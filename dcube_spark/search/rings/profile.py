"""What the search knows of the whole log. Every task is given it.

A *moment* is one of the log's distinct times. A *visit* is an (actor, target) pair, at the moment of its first row.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, flagged, hashes
from dcube_spark.core.runs import rows_among, runs_of, sorted_rows, starts_run
from dcube_spark.search.rings.settings import Settings


@dataclass(frozen=True)
class Profile:
    settings: Settings
    # Each moment's time since the first.
    seconds: Array
    # The visits before each moment, and last the number of all.
    before: Array
    # Each target's visits, and all the other visits of its actors, but for crawlers: those with over so many visits.
    audiences: Array
    companions: Array
    crawling: int
    # The number of actors with 0, 1, 2 and so on visits.
    degrees: Array
    # The visits whose pair has a later row too.
    returns: int

    @property
    def moments(self) -> int:
        return len(self.seconds)

    @cached_property
    def visits(self) -> int:
        return int(self.before[-1])

    @cached_property
    def sizes(self) -> tuple[int, int]:
        """The number of actors and of targets."""
        return int(self.degrees.sum()), int(np.count_nonzero(self.audiences))

    @cached_property
    def visits_up_to(self) -> Array:
        """The visits of each target and of all the rarer ones."""
        return np.cumsum(self.audiences)

    @cached_property
    def pairs_by_reach(self) -> Array:
        """The number of pairs if each visit is paired with its actor's next 1, 2 and so on.

        Reaching one step further gives a pair for each visit that is not among an actor's last so many.
        """
        return np.cumsum(np.append(np.cumsum(np.cumsum(self.degrees[self.crawling :: -1]))[::-1][2:], 0))

    @cached_property
    def tick(self) -> float:
        """The shortest time between two moments. Odd ones with few visits, as in a log of dates, do not count."""
        counts = np.diff(self.before)
        usual = self.seconds[counts * self.settings.far >= self._usual_count]
        return float(np.diff(usual if len(usual) > 1 else self.seconds).min()) if self.moments > 1 else 1.0

    @cached_property
    def _usual_count(self) -> float:
        counts = np.diff(self.before)
        return float(np.median(counts[counts > 0]))

    @cached_property
    def extent(self) -> tuple[float, float]:
        """When the log begins and how long it lasts, judged by the middle nine tenths of its moments.

        A moment weighs as its visits do, but no more than a usual one. So neither stray dates nor a flood move it.
        """
        weights = np.cumsum(np.minimum(np.diff(self.before), self._usual_count))
        early, late = self.seconds[np.searchsorted(weights, weights[-1] * np.array([0.05, 0.95]))]
        begins, ends = np.clip([early - (late - early) / 18, late + (late - early) / 18], 0, self.seconds[-1])
        return float(begins), float(ends - begins + self.tick)

    @property
    def duration(self) -> float:
        return self.extent[1]

    @cached_property
    def edges(self) -> Array:
        """The first moment of each stretch, and last the number of moments. Quiet stretches are joined."""
        least, edges = self.settings.stretch_visits, [0]
        count = min(self.visits // least, self.settings.stretches)
        for edge in np.searchsorted(self.seconds, self.extent[0] + self.duration * np.arange(1, count) / max(count, 1)):
            if self.before[edges[-1]] + least <= self.before[edge] <= self.visits - least:
                edges.append(int(edge))
        return np.array([*edges, self.moments])

    @cached_property
    def traffic(self) -> Array:
        """Each stretch's visits."""
        return np.diff(self.before[self.edges])

    @property
    def loads(self) -> Array:
        """The visits that each target brings to a neighbourhood."""
        return np.asarray(np.minimum(self.audiences, self.settings.most_rows))

    @property
    def cost_of_a_span(self) -> float:
        """The log of the number of ways to name a target and a run of its visits, of any of some lengths."""
        return math.log(self.settings.context * self.visits)

    def stretch_of(self, moments: Any) -> Array:
        return np.asarray(np.searchsorted(self.edges, moments, "right") - 1)

    def visits_in(self, first: Any, last: Any) -> Array:
        return np.asarray(self.before[last + 1] - self.before[first])

    def time_in(self, first: Any, last: Any) -> Array:
        return np.asarray(self.seconds[last] - self.seconds[first] + self.tick)

    def is_brief(self, first: Any, last: Any) -> Flags:
        return self.time_in(first, last) <= min(self.settings.together, self.duration / self.settings.well)

    def around(self, first: int, last: int) -> tuple[int, int]:
        """A span with as much time again on either side."""
        earliest, latest = self.seconds[first], self.seconds[last]
        low, high = self.moments_within(2 * earliest - latest, 2 * latest - earliest)
        return min(int(low), first), max(int(high), last)

    def moments_within(self, earliest: Any, latest: Any) -> tuple[Array, Array]:
        """The first and last moment between two times."""
        return np.searchsorted(self.seconds, earliest), np.searchsorted(self.seconds, latest, "right") - 1


def visits_of(columns: Sequence[Codes]) -> list[Codes]:
    """From all the rows of some actors: the actor, target, first moment and end of each visit, in that order.

    The end is twice the pair's last moment, plus 1 if its rows are *steady*: a third of them come well between the two.
    """
    actors, targets, times = sorted_rows(columns)
    is_first = starts_run(actors, targets)
    firsts, lasts = flagged(times, is_first), flagged(times, np.roll(is_first, -1))
    ends, back, edges = lasts << 1, np.flatnonzero(lasts > firsts), np.append(np.flatnonzero(is_first), len(times))
    rows, edge = edges[back + 1] - edges[back], (lasts[back] - firsts[back]) // 8
    early, late = (times.take(edges[back] + thirds * rows // 3) for thirds in (1, 2))
    ends[back[(early > firsts[back] + edge) & (late < lasts[back] - edge)]] |= 1
    return [flagged(actors, is_first), flagged(targets, is_first), firsts, ends]


def count_visits(crawling: int, columns: Sequence[Codes]) -> Iterator[tuple[Array, Array | None]]:
    """The keys and amounts that some actors' visits add to the sums for `profile_of`."""
    actors, targets, firsts, ends = columns
    degrees = runs_of(actors)[1].astype(np.int32)
    others = np.repeat((degrees - 1) * (degrees <= crawling), degrees)
    yield from ((firsts, None), (targets, None), (targets, others), (degrees, None))
    yield np.zeros(1, np.int32), np.array([np.count_nonzero(ends >> 1 > firsts)])


def profile_of(sums: Sequence[Array], seconds: Array, crawling: int, settings: Settings) -> Profile:
    by_moment, audiences, companions, degrees, returns = sums
    before = np.append(0, np.cumsum(by_moment))
    return Profile(settings, seconds - seconds[0], before, audiences, companions, crawling, degrees, int(returns[0]))


def sampling(sizes: Array, most: int) -> Array:
    """For values with so many rows, the share of them that is looked at."""
    return np.asarray(np.minimum(most / np.maximum(sizes, 1), 1), np.float32)


class Busiest(NamedTuple):
    """`sampling` for just the values with too many rows, since a task cannot be sent a number for every actor."""

    codes: Array
    rates: Array

    @staticmethod
    def of(sizes: Array, most: int) -> "Busiest":
        codes = np.flatnonzero(sizes > most).astype(np.int32)
        return Busiest(codes, sampling(sizes[codes], most))

    def rates_of(self, column: Codes) -> Array:
        rates, rows = np.ones(len(column), np.float32), rows_among(self.codes, column)
        rates[rows] = self.rates[np.searchsorted(self.codes, column.take(rows))]
        return rates


def is_sampled(rates: Array, *columns: Codes) -> Flags:
    """Whether each row is in a sample at its rate. A hash of the codes decides, so every engine agrees."""
    chosen = rates >= 1
    thinned = np.flatnonzero(~chosen)
    draws = hashes([column.take(thinned) for column in columns], 1) >> np.uint64(40)
    chosen[thinned] = draws < rates[thinned] * 2.0**24
    return chosen
