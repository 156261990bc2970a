"""Finds the short spans in which a target gains far more new actors than it does before and after.

A *throwaway* is an actor with too few targets to be in any ring. Throwaways are also counted on their own, so a burst
of them shows on a target whose regular visitors would drown it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, flagged, taken
from dcube_spark.core.runs import in_runs_over, places_in_runs, runs_of, spans, starts_run
from dcube_spark.search.evidence import BAR, MARGIN, in_steps, surprise
from dcube_spark.search.rings.profile import Profile, is_sampled, sampling


@dataclass(frozen=True)
class BurstFinder:
    profile: Profile
    # The targets that are looked at, unless all are.
    only: Flags | None = None

    @property
    def most(self) -> int:
        """A target with more actors is seen through a sample. A task holds far less for each than in a climb."""
        return 4 * self.profile.settings.neighbourhood

    @cached_property
    def rates(self) -> Array:
        return sampling(self.profile.audiences, self.most)

    def marked(self, visits: Sequence[Codes]) -> list[Codes]:
        """From some actors' visits: the actor, the target, and twice the moment, plus 1 for a throwaway."""
        (actors, targets, times), least = visits[:3], self.profile.settings.least
        if self.only is None:
            marks, (starts, degrees) = times << 1, runs_of(actors)
            marks[spans(starts[degrees < least], degrees[degrees < least])] |= 1
        else:
            rows = np.flatnonzero(taken(self.only, targets))
            marks = times.take(rows) << 1 | ~in_runs_over(actors, rows, least - 1)
            actors, targets = actors.take(rows), targets.take(rows)
        if self.rates.min() >= 1:
            return [actors, targets, marks]
        kept = is_sampled(taken(self.rates, targets), actors)
        return [flagged(column, kept) for column in (actors, targets, marks)]

    def bursts(self, targets: Codes, times: Codes, throwaways: Codes) -> list[Array]:
        """The bursts among sorted arrivals, where `throwaways` is 1 for a throwaway and otherwise 0.

        The arrays are a key of target and first moment, the evidence, the last moment, the expectation, and whether
        only the throwaways belong to the burst.
        """
        profile, settings = self.profile, self.profile.settings
        line, cost = _Timelines(profile, targets, times, throwaways), profile.cost_of_a_span
        lows, highs = line.without_stragglers(*line.climbed(*line.likely(cost / 2)))
        steps = in_steps(line.surprise(lows, highs) - cost)
        (seen, expected), own = (line.counts(before, lows, highs) for before in (line.before, line.throwaways_before))
        # The other actors are bystanders, unless they too came far more often than they usually do.
        others = seen - own[0]
        alone = (surprise(*own) > surprise(seen, expected)) & (others < settings.pile_on_lift * (expected - own[1]))
        alone = (alone | (others < settings.least)) & (own[0] >= settings.least_crowd)
        seen, expected = np.where(alone, own, (seen, expected))
        firsts, lasts = line.times[lows], line.times[highs - 1]
        longest = min(profile.duration / settings.well, settings.longest_pile_on)
        is_short = profile.seconds[lasts] - profile.seconds[firsts] <= longest
        stands = is_short & (steps >= 1000 * BAR) & (seen >= settings.pile_on_lift * expected)
        is_taken, chosen = np.zeros(len(line.times), np.bool_), []
        for n in np.flatnonzero(stands)[np.lexsort([highs[stands], lows[stands], -steps[stands]])].tolist():
            if not is_taken[lows[n] : highs[n]].any():
                is_taken[lows[n] : highs[n]] = True
                chosen.append(n)
        keys = line.targets[lows[chosen]].astype(np.int64) << 31 | firsts[chosen]
        return [keys, steps[chosen], lasts[chosen], in_steps(1000 * expected[chosen]), alone[chosen].astype(np.int64)]


class _Timelines:
    """Some targets' arrivals, summed by moment. A window is the entries from `low` up to but not including `high`."""

    def __init__(self, profile: Profile, targets: Codes, times: Codes, throwaways: Codes) -> None:
        rows = np.flatnonzero(starts_run(targets, times))
        self.targets, self.times, self.before = targets.take(rows), times.take(rows), np.append(rows, len(targets))
        self.throwaways_before = np.append(0, np.cumsum(throwaways)).take(self.before)
        self._starts, self._lengths = runs_of(self.targets)
        self._start = np.repeat(self._starts.astype(np.int32), self._lengths)
        self._end = np.repeat((self._starts + self._lengths).astype(np.int32), self._lengths)
        self._profile, self._least, self._context = profile, profile.settings.least_crowd, profile.settings.context

    def likely(self, least: float) -> tuple[Array, Array]:
        """The windows with so much surprise, among those of 1, 2, 4 and so on entries that overlap by half."""
        lows, highs = [], []
        opens = self._profile.before.take(self.times)
        for size in (1, 2, 4, 6, *(1 << n for n in range(3, int(self._lengths.max(initial=0)).bit_length()))):
            if size <= 4:
                low = np.flatnonzero(self.before[size:] - self.before[:-size] >= self._least)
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
        earlier = np.minimum(np.maximum(low - max(2 * size, self._context), self._start.take(low) + 1), low)
        begins = opens.take(low)
        lengths = (opens.take(low + size - 1) - begins + 1) / (begins - opens.take(earlier) + 1)
        reaches = np.zeros(len(low), np.bool_)
        for before in (self.before, self.throwaways_before):
            edge = before.take(low)
            seen = before.take(low + size) - edge
            some = np.flatnonzero((seen >= self._least) & (seen > MARGIN * lengths))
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
                moved = moving[better]
                lows[moved], highs[moved], best[moved] = low[better], high[better], rated[better]
                stays &= ~better
            steps[moving[stays]] //= 2
        return lows, highs

    def without_stragglers(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        """The windows less any arrivals that lie far, by the clock, from the middle four fifths."""
        seconds, tenth = self._profile.seconds, (self.before[highs] - self.before[lows]) // 10
        first = np.searchsorted(self.before, self.before[lows] + tenth, "right") - 1
        last = np.searchsorted(self.before, self.before[highs] - 1 - tenth, "right") - 1
        opens, closes = seconds[self.times[first]], seconds[self.times[last]]
        reach = self._profile.settings.well * (closes - opens + self._profile.tick)
        while (is_early := seconds[self.times[lows]] < opens - reach).any():
            lows = lows + is_early
        while (is_late := seconds[self.times[highs - 1]] > closes + reach).any():
            highs = highs - is_late
        return lows, highs

    def surprise(self, low: Array, high: Array, rough: bool = False) -> Array:
        """That of each window's arrivals, or of its throwaways if that is more."""
        best = np.zeros(len(low))
        for before in (self.before, self.throwaways_before):
            some = np.flatnonzero(before[high] - before[low] >= self._least)
            best[some] = np.maximum(best[some], surprise(*self.counts(before, low[some], high[some], rough)))
        return best

    def counts(self, before: Array, low: Array, high: Array, rough: bool = False) -> tuple[Array, Array]:
        """Of the arrivals that `before` counts, those in each window and those that its busier side would bring.

        The side before begins no earlier than the target's second entry, so a newcomer's first busy days are no burst,
        even after a stray visit. Time is measured in the whole log's arrivals, so that a day on which every target is
        busy is none either. Unless `rough` it is measured by the clock too, since a flood elsewhere makes a side look
        long and quiet.
        """
        profile, reach = self._profile, np.maximum(2 * (high - low), self._context)
        earlier = np.minimum(np.maximum(low - reach, self._start[low] + 1), low)
        later = np.minimum(high + reach, self._end[low])
        seen, sides = before[high] - before[low], (before[low] - before[earlier] + 1, before[later] - before[high] + 1)
        since, first, last = self.times[earlier], self.times[low], self.times[high - 1]
        until = np.where(later < high + reach, profile.moments - 1, self.times[later - 1])

        def expected_by(opens: Array, closes: Array, tick: float) -> Array:
            length, after = closes[last] + tick - opens[first], closes[until] - closes[last]
            # A burst at the end of the log has no after to speak of, and may still be going on.
            later_on = (after > length) * sides[1] / (after + (tick or 1))
            return np.asarray(np.maximum(sides[0] / (opens[first] - opens[since] + (tick or 1)), later_on) * length)

        expected = expected_by(profile.before, profile.before[1:], 0)
        if not rough:
            expected = np.maximum(expected, expected_by(profile.seconds, profile.seconds, profile.tick))
        return seen, expected
