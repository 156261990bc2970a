"""Finds the starts: pairs of targets that share surprisingly many actors, over the whole log or within a span.

Pairing all of an actor's targets would take the square of their number. So an actor lists them from the rarest, and
pairs each with the next few. A ring's members all list its targets in the same order, and so give the same pairs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Codes, flagged, taken
from dcube_spark.core.runs import places_in_runs, runs_of, sorted_rows, spans
from dcube_spark.search.evidence import MARGIN, in_steps, surprise
from dcube_spark.search.rings.profile import Profile, is_sampled, sampling
from dcube_spark.search.rings.protocol import Group


@dataclass(frozen=True)
class Pairing:
    profile: Profile
    # With how many of the next targets an actor pairs each one.
    reach: int
    # The number of pairs that all actors give, and that they would give if each paired all its targets.
    given: int
    possible: int

    @staticmethod
    def of(profile: Profile) -> "Pairing":
        # Reaching one step further gives a pair for each visit that is not among an actor's last so many.
        beyond = np.cumsum(np.cumsum(profile.degrees[::-1]))[::-1]
        given = np.cumsum(np.append(beyond[2:], 0))
        budget = profile.settings.effort * (profile.settings.pairs + profile.visits)
        reach = max(int(np.searchsorted(given, budget, "right")), 1)
        return Pairing(profile, reach, int(given[reach - 1]), int(given[-1]))

    @cached_property
    def rates(self) -> Array:
        return sampling(self.profile.audiences, self.profile.settings.neighbourhood // 2)

    @property
    def loads(self) -> Array:
        """About how many records each target has."""
        return np.asarray(self.profile.audiences * self.rates * max(self.given / self.profile.visits, 1))

    @cached_property
    def offers(self) -> int:
        """The starts of each sort that one target may give. It is several if targets are few."""
        settings = self.profile.settings
        return min(max(settings.most_starts(self.profile.visits) // self.profile.sizes[1], 1), settings.far)

    def records(self, visits: Sequence[Codes]) -> list[Codes]:
        """From some actors' visits: the rarer target of each pair, the other, and the moment of the rarer's visit."""
        actors, targets, times = visits[:3]
        is_paired = np.append(actors[1:] == actors[:-1], False)[: len(actors)]
        if self.rates.min() < 1:
            is_paired &= is_sampled(taken(self.rates, targets), actors)
        found = [[flagged(column, is_paired) for column in (targets, np.roll(targets, -1), times)]]
        rows = np.flatnonzero(is_paired) if self.reach > 1 else actors[:0]
        for step in range(2, self.reach + 1):
            rows = rows[: np.searchsorted(rows, len(actors) - step)]
            rows = rows[actors.take(rows + step) == actors.take(rows)]
            if not len(rows):
                break
            found.append([targets.take(rows), targets.take(rows + step), times.take(rows)])
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def best(self, records: Sequence[Codes]) -> list[Array]:
        """From all the records of some targets, their best starts over the whole log and within a span.

        The arrays are a key that is unique to each start, its surprise, its second target, and its first and last moment.
        """
        rarer, commoner, times = sorted_rows(records)
        skip = self.profile.settings.least - 1
        enough = np.flatnonzero((commoner[skip:] == commoner[:-skip]) & (rarer[skip:] == rarer[:-skip]))
        places, lengths = runs_of(enough - np.arange(len(enough)))
        starts, counts = enough[places], lengths + skip
        one, other = rarer.take(starts), commoner.take(starts)
        expected = self._expected(one, other, starts + counts - np.searchsorted(rarer, one))
        whole = surprise(counts, expected), np.zeros_like(starts), np.full_like(starts, self.profile.moments - 1)
        found = []
        for sort, (scores, firsts, lasts) in enumerate([whole, self._closest(times, starts, counts, expected)]):
            steps = in_steps(scores)
            order = np.flatnonzero(steps >= in_steps(np.asarray(self._least_surprise)))
            order = order[np.lexsort([-steps[order], one[order]])]
            places = places_in_runs(runs_of(one[order])[1])
            order, places = order[places < self.offers], places[places < self.offers]
            keys = (one[order].astype(np.int64) * 2 + sort) * self.offers + places
            found.append([keys, steps[order], other[order], firsts[order], lasts[order]])
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def starts(self, best: Sequence[Array]) -> list[list[Group]]:
        """The starts of each sort among the answers of `best`, strongest first. A target's later offers wait."""
        keys, steps, others, firsts, lasts = best
        (targets, sorts), nobody = np.divmod(keys // self.offers, 2), np.empty(0, np.int32)
        pairs = np.stack([targets, others], axis=1).astype(np.int32)
        order = np.argsort(-(steps // (keys % self.offers + 1)), kind="stable")
        return [
            [Group(nobody, pairs[n], int(firsts[n]), int(lasts[n]), evidence=steps[n] / 1000) for n in order[sorts[order] == sort]]
            for sort in (1, 0)
        ]

    @property
    def _least_surprise(self) -> float:
        settings = self.profile.settings
        return settings.start_surprise + math.log(max(self.given / settings.most_starts(self.profile.visits), 1))

    @cached_property
    def _visits_up_to(self) -> Array:
        return np.cumsum(self.profile.audiences)

    def _expected(self, one: Codes, other: Codes, records_so_far: Array) -> Array:
        """The records that chance gives some pairs, at the most. Each of three bounds is the tightest for some."""
        profile, audience = self.profile, self.profile.audiences[other]
        # The nearer a target is in the list, the likelier it is to be reached.
        nearer = records_so_far / (self._visits_up_to[other] - self._visits_up_to[one])
        anyone = 2 * self.possible / profile.visits**2 * profile.audiences[one] * self.rates[one]
        # A ring that is much of the log makes its targets look popular, but few others share most of their visitors.
        return np.asarray(audience * np.minimum(np.minimum(nearer, anyone), self.rates[one] / (2 * MARGIN)))

    def _closest(self, times: Codes, starts: Array, counts: Array, expected: Array) -> tuple[Array, Array, Array]:
        """For each pair, the surprise and the span of its closest run of actors, given how many come at other times."""
        profile, run = self.profile, self.profile.settings.least
        best, firsts, lasts = np.zeros(len(starts)), np.zeros_like(starts), np.zeros_like(starts)
        while profile.moments > 1 and len(pairs := np.flatnonzero(counts >= run)):
            windows = counts[pairs] - run + 1
            rows, ends = spans(starts[pairs], windows), np.cumsum(windows)
            lengths = profile.visits_in(times.take(rows), times.take(rows + run - 1))
            rows = rows[np.minimum.reduceat(lengths * len(rows) + np.arange(len(rows)), ends - windows) % len(rows)]
            first, last = times.take(rows), times.take(rows + run - 1)
            share = profile.visits_in(first, last) / profile.visits
            usual = np.maximum(expected[pairs], counts[pairs] - run)
            scores = np.where(share < 1 / 2, surprise(run, usual * share) + np.log(share), 0)
            better = in_steps(scores) > in_steps(best[pairs])
            for kept, new in ((best, scores), (firsts, first), (lasts, last)):
                kept[pairs[better]] = new[better]
            run += run // 2
        return best, firsts, lasts
