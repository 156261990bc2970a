"""Finds the short spans in which a target gains far more new actors than it does before and after.

A *throwaway* is an actor with too few targets to be in any ring. Throwaways are also counted on their own, so a burst
of them shows on a target whose regular visitors would drown it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags
from dcube_spark.core.runs import places_in_runs, runs_of, spans, starts_run
from dcube_spark.search.evidence import BAR, MARGIN, in_steps, surprise
from dcube_spark.search.rings.profile import LEAST, Clock, Profile
from dcube_spark.search.rings.sampling import is_sampled

LEAST_ACTORS = 5
# A target's own visitors are named with a burst's, so these must be a small part of it.
_LEAST_LIFT = 5
# A burst is compared with at least this many of the target's moments on either side.
_LEAST_CONTEXT = 16
# A rise that lasts longer than this many seconds is a change in the target's fortunes.
_LONGEST = 14 * 86400
# An arrival is no part of a burst if it lies this many times the burst's length away from it.
_STRAGGLING = 3
MOST_BURSTS = 1000
# A target with more actors than this is seen through a sample of them.
MOST_ARRIVALS = 1 << 21
# The census counts how often any target gains so many actors within 1, 2, 4, 8 and so on seconds.
WAVE_SIZES = (3, 4, 6, 9, 16)
WAVE_WIDTHS = 40


@dataclass(frozen=True)
class BurstFinder:
    clock: Clock
    # What it costs to name a target and a span.
    cost: float
    # For each target, the share of the actors through which it is seen.
    sampling: Array

    @staticmethod
    def of(profile: Profile) -> "BurstFinder":
        sampling = np.minimum(MOST_ARRIVALS / np.maximum(profile.audiences, 1), 1).astype(np.float32)
        return BurstFinder(profile.clock, math.log(16 * profile.clock.arrivals[-1]), sampling)

    def arrivals(self, columns: Sequence[Codes]) -> list[Codes]:
        """From some actors' sorted cells, the (target, moment, actor) of each pair's first. A throwaway is ~actor."""
        firsts = np.flatnonzero(starts_run(*columns[:2]))
        actors, targets, times = (column.take(firsts) for column in columns)
        starts, degrees = runs_of(actors)
        kept = is_sampled(self.sampling.take(targets), actors)
        actors[spans(starts[degrees < LEAST], degrees[degrees < LEAST])] ^= -1
        return [targets, times, actors] if kept.all() else [targets[kept], times[kept], actors[kept]]

    def census(self, targets: Codes, times: Codes) -> Iterator[Array]:
        """From sorted arrivals, a key of size and width for each run of a target's arrivals. Runs do not overlap."""
        starts, lengths = runs_of(targets)
        for place, size in enumerate(WAVE_SIZES):
            rows = np.repeat(starts, lengths // size) + size * places_in_runs(lengths // size)
            widths = self.clock.seconds.take(times.take(rows + size - 1)) - self.clock.seconds.take(times.take(rows))
            yield place * WAVE_WIDTHS + width_class(widths)

    def bursts(self, targets: Codes, times: Codes, throwaways: Codes) -> list[Array]:
        """The bursts among sorted arrivals, where `throwaways` is 1 for a throwaway and otherwise 0.

        The arrays are a key of target and first moment, the evidence, the last moment, the expectation, and whether
        only the throwaways belong to the burst.
        """
        line = _Timelines(self.clock, targets, times, throwaways)
        lows, highs = line.without_stragglers(*line.climbed(*line.likely(self.cost / 2)))
        steps = in_steps(line.surprise(lows, highs) - self.cost)
        (seen, expected), own = (line.counts(before, lows, highs) for before in (line.before, line.throwaways_before))
        # The other actors are bystanders, unless they too came far more often than they usually do.
        others = seen - own[0]
        alone = (surprise(*own) > surprise(seen, expected)) & (others < _LEAST_LIFT * (expected - own[1]))
        alone = (alone | (others < LEAST)) & (own[0] >= LEAST_ACTORS)
        seen, expected = np.where(alone, own, (seen, expected))
        firsts, lasts = line.times[lows], line.times[highs - 1]
        is_short = self.clock.seconds[lasts] - self.clock.seconds[firsts] <= min(self.clock.duration / 4, _LONGEST)
        stands = is_short & (steps >= 1000 * BAR) & (seen >= _LEAST_LIFT * expected)
        taken, chosen = np.zeros(len(line.times), np.bool_), []
        for n in np.flatnonzero(stands)[np.lexsort([highs[stands], lows[stands], -steps[stands]])].tolist():
            if not taken[lows[n] : highs[n]].any():
                taken[lows[n] : highs[n]] = True
                chosen.append(n)
        keys = line.targets[lows[chosen]].astype(np.int64) << 31 | firsts[chosen]
        return [keys, steps[chosen], lasts[chosen], in_steps(1000 * expected[chosen]), alone[chosen].astype(np.int64)]


def width_class(seconds: Array) -> Array:
    return np.asarray(np.minimum(np.frexp(seconds)[1].clip(0), WAVE_WIDTHS - 1))


class _Timelines:
    """Some targets' arrivals, summed by moment. A window is the entries from `low` up to but not including `high`."""

    def __init__(self, clock: Clock, targets: Codes, times: Codes, throwaways: Codes) -> None:
        rows = np.flatnonzero(starts_run(targets, times))
        self.targets, self.times, self.before = targets.take(rows), times.take(rows), np.append(rows, len(targets))
        self.throwaways_before = np.append(0, np.cumsum(throwaways)).take(self.before)
        self._starts, self._lengths = runs_of(self.targets)
        self._start, self._end = (
            np.repeat(edge.astype(np.int32), self._lengths) for edge in (self._starts, self._starts + self._lengths)
        )
        self._clock = clock

    def likely(self, least: float) -> tuple[Array, Array]:
        """The windows with so much surprise, among those of 1, 2, 4 and so on entries that overlap by half."""
        lows, highs = [], []
        opens = self._clock.arrivals.take(self.times)
        for size in (1, 2, 4, 6, *(1 << n for n in range(3, int(self._lengths.max(initial=0)).bit_length()))):
            if size <= 4:
                low = np.flatnonzero(self.before[size:] - self.before[:-size] >= LEAST_ACTORS)
                low = low[low + size <= self._end[low]]
            else:
                windows = np.maximum((self._lengths - size) // (size // 2) + 1, 0)
                low = np.repeat(self._starts, windows) + size // 2 * places_in_runs(windows)
            low = low[self._may_reach(least, opens, low, size)]
            lows.append(low[self.surprise(low, low + size, rough=True) > least])
            highs.append(lows[-1] + size)
        return np.concatenate(lows), np.concatenate(highs)

    def _may_reach(self, least: float, opens: Array, low: Array, size: int) -> Flags:
        """A quick bound from the side before alone, which rules out nearly all the windows of ordinary traffic."""
        earlier = np.minimum(np.maximum(low - max(2 * size, _LEAST_CONTEXT), self._start.take(low) + 1), low)
        begins = opens.take(low)
        lengths = (opens.take(low + size - 1) - begins + 1) / (begins - opens.take(earlier) + 1)
        reaches = np.zeros(len(low), np.bool_)
        for before in (self.before, self.throwaways_before):
            edge = before.take(low)
            seen = before.take(low + size) - edge
            some = np.flatnonzero((seen >= LEAST_ACTORS) & (seen > MARGIN * lengths))
            expected = (edge.take(some) - before.take(earlier.take(some)) + 1) * lengths.take(some)
            above = seen.take(some) > MARGIN * expected
            reaches[some[above]] |= surprise(seen.take(some[above]), expected[above]) > least
        return reaches

    def climbed(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        """The windows once neither edge can move to add surprise, by steps that halve."""
        best, steps = self.surprise(lows, highs), (highs - lows + 1) // 2
        while len(moving := np.flatnonzero(steps)):
            stays = np.ones(len(moving), np.bool_)
            for to_low, to_high in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                low = np.clip(lows[moving] + to_low * steps[moving], self._start[lows[moving]], highs[moving] - 1)
                high = np.clip(highs[moving] + to_high * steps[moving], low + 1, self._end[low])
                rated = self.surprise(low, high)
                better = rated > best[moving] + 1e-6
                lows[moving[better]], highs[moving[better]], best[moving[better]] = (
                    low[better],
                    high[better],
                    rated[better],
                )
                stays &= ~better
            steps[moving[stays]] //= 2
        return lows, highs

    def without_stragglers(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        """The windows less any arrivals that lie far, by the clock, from the middle four fifths."""
        seconds, tenth = self._clock.seconds, (self.before[highs] - self.before[lows]) // 10
        first, last = (
            np.searchsorted(self.before, arrival, "right") - 1
            for arrival in (self.before[lows] + tenth, self.before[highs] - 1 - tenth)
        )
        opens, closes = seconds[self.times[first]], seconds[self.times[last]]
        reach = _STRAGGLING * (closes - opens + self._clock.tick)
        while (is_early := seconds[self.times[lows]] < opens - reach).any():
            lows = lows + is_early
        while (is_late := seconds[self.times[highs - 1]] > closes + reach).any():
            highs = highs - is_late
        return lows, highs

    def surprise(self, low: Array, high: Array, rough: bool = False) -> Array:
        """That of each window's arrivals, or of its throwaways if that is more."""
        best = np.zeros(len(low))
        for before in (self.before, self.throwaways_before):
            some = np.flatnonzero(before[high] - before[low] >= LEAST_ACTORS)
            best[some] = np.maximum(best[some], surprise(*self.counts(before, low[some], high[some], rough)))
        return best

    def counts(self, before: Array, low: Array, high: Array, rough: bool = False) -> tuple[Array, Array]:
        """Of the arrivals that `before` counts, those in each window and those that its busier side would bring.

        The side before begins no earlier than the target's second entry, so a newcomer's first busy days are no burst,
        even after a stray visit. Time is measured in the whole log's arrivals, so that a day on which every target is
        busy is none either. Unless `rough` it is measured by the clock too, since a flood elsewhere makes a side look
        long and quiet.
        """
        clock, reach = self._clock, np.maximum(2 * (high - low), _LEAST_CONTEXT)
        earlier = np.minimum(np.maximum(low - reach, self._start[low] + 1), low)
        later = np.minimum(high + reach, self._end[low])
        seen, sides = before[high] - before[low], (before[low] - before[earlier] + 1, before[later] - before[high] + 1)
        since, first, last = self.times[earlier], self.times[low], self.times[high - 1]
        until = np.where(later < high + reach, clock.moments - 1, self.times[later - 1])

        def expected_by(opens: Array, closes: Array, tick: float) -> Array:
            length, after = closes[last] + tick - opens[first], closes[until] - closes[last]
            # A burst at the end of the log has no after to speak of, and may still be going on.
            later_on = (after > length) * sides[1] / (after + (tick or 1))
            return np.asarray(np.maximum(sides[0] / (opens[first] - opens[since] + (tick or 1)), later_on) * length)

        expected = expected_by(clock.arrivals, clock.arrivals[1:], 0)
        if not rough:
            expected = np.maximum(expected, expected_by(clock.seconds, clock.seconds, clock.tick))
        return seen, expected


class WaveCensus:
    """How rare a wave is in this log."""

    def __init__(self, counts: Array) -> None:
        self._at_most = np.cumsum(counts.reshape(len(WAVE_SIZES), WAVE_WIDTHS), axis=1)

    def cost(self, actors: Array, seconds: Array) -> Array:
        """The log of the number of waves in the log that have at least so many actors within so many seconds."""
        places = np.maximum(np.searchsorted(WAVE_SIZES, actors, "right") - 1, 0)
        # Each counted run stands for those that overlap it, and there are some eight kinds of wave to choose among.
        return np.asarray(np.log(8.0 * np.maximum(actors, 1) * (self._at_most[places, width_class(seconds)] + 1)))
