"""Finds the starts: pairs of targets that share surprisingly many actors, over the whole log or within a span.

Pairing all of an actor's targets would take the square of their number. So an actor lists them from the rarest, and
pairs each with the next few. A ring's members all list its targets in the same order, and so give the same pairs.
"""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, flagged, taken
from dcube_spark.core.runs import in_runs_over, places_in_runs, runs_of, sorted_rows, spans
from dcube_spark.search.evidence import BAR, MARGIN, in_steps, surprise
from dcube_spark.search.rings.groups import ACTORS, TARGETS, Group
from dcube_spark.search.rings.profile import Profile, is_sampled, sampling


@dataclass(frozen=True)
class Pairing:
    profile: Profile
    # The place in a usual actor's list up to which rare targets reach.
    place: int
    # About how many records that makes.
    given: int = 0
    # The targets that give starts, unless all do.
    only: Flags | None = None

    @staticmethod
    def of(profile: Profile) -> "Pairing":
        """Rare targets say the most. They all reach to one place in a usual actor's list, and the rest one step."""

        def given(place: int) -> int:
            return int(Pairing(profile, place).loads.sum())

        settings, last = profile.settings, len(profile.pairs_by_reach) + profile.visits // profile.sizes[ACTORS]
        budget = settings.effort * max(settings.pairs, settings.pairs_per_visit * profile.visits)
        place = bisect(range(1, last + 1), budget, key=given)
        return Pairing(profile, place, given(place))

    @cached_property
    def reach(self) -> Codes:
        """With how many of an actor's next targets each target is paired."""
        places = self.profile.visits_up_to // self.profile.sizes[ACTORS]
        return np.asarray(np.clip(self.place - places, 1, len(self.profile.pairs_by_reach)), np.int32)

    @cached_property
    def rates(self) -> Array:
        """The share of each target's actors that pair it."""
        return sampling(self.profile.audiences, self.profile.settings.effort * self.profile.settings.paired)

    @property
    def loads(self) -> Array:
        """About how many records each target has."""
        each = self.profile.pairs_by_reach[self.reach - 1] / self.profile.visits
        return np.asarray(np.maximum(self.profile.audiences, 1) * self.rates * each)

    @property
    def is_limited(self) -> bool:
        busiest = np.flatnonzero(self.profile.degrees[: self.profile.crawling + 1]).max(initial=0)
        return bool(self.rates.min() < 1 or self.reach.min() < busiest - 1)

    @cached_property
    def offers(self) -> int:
        """The starts of each sort that one target may give. It is several if targets are few."""
        settings = self.profile.settings
        return min(max(settings.most_starts(self.profile.visits) // self.profile.sizes[TARGETS], 1), settings.offers)

    def records(self, visits: Sequence[Codes]) -> list[Codes]:
        """From some actors' visits: the rarer target of each pair, the other, and the moment of the rarer's visit."""
        actors, targets, times = visits[:3]
        if self.only is None:
            degrees = runs_of(actors)[1]
            rows = np.flatnonzero(np.repeat(degrees <= self.profile.crawling, degrees))
        else:
            rows = np.flatnonzero(taken(self.only, targets))
            rows = flagged(rows, ~in_runs_over(actors, rows, self.profile.crawling))
        if self.rates.min() < 1:
            rows = flagged(rows, is_sampled(taken(self.rates, targets.take(rows)), actors.take(rows)))
        found, step = [[targets[:0]] * 3], 1
        while len(rows := rows[: np.searchsorted(rows, len(actors) - step)]):
            rows = flagged(rows, actors[step:].take(rows) == actors.take(rows))
            found.append([targets.take(rows), targets[step:].take(rows), times.take(rows)])
            rows, step = flagged(rows, taken(self.reach, found[-1][0]) > step), step + 1
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def best(self, records: Sequence[Codes]) -> list[Array]:
        """From all the records of some targets, their best starts over the whole log and within a span.

        The arrays are a key for each start, its strength, its second target, and its first and last moment.
        """
        rarer, commoner, times = sorted_rows(records)
        skip = self.profile.settings.least - 1
        enough = np.flatnonzero((commoner[skip:] == commoner[:-skip]) & (rarer[skip:] == rarer[:-skip]))
        places, lengths = runs_of(enough - np.arange(len(enough)))
        starts, counts = enough[places], lengths + skip
        one, other = rarer.take(starts), commoner.take(starts)
        expected = self.expected(one, other, starts + counts - np.searchsorted(rarer, one))
        above = counts > expected + np.sqrt(expected)
        starts, counts, one, other, expected = starts[above], counts[above], one[above], other[above], expected[above]
        # A pair that is surprising only without the margin for shared taste is a start too, but one of the last.
        plain, least = surprise(counts, self._at_any_reach(one, other) / MARGIN), self._least_surprise
        whole = np.maximum(surprise(counts, expected), least + np.tanh(plain / least - 1)), starts, counts
        # The closest run of a pair's actors may be a crowd's, with a ring's still closer within it. That one goes by
        # the clock, since a ring that is so quick is most of the traffic while it lasts.
        profile = self.profile
        close = self._closest(times, starts, counts, expected, profile.visits_in, np.full(len(starts), profile.visits))
        lengths = profile.time_in(times.take(close[1]), times.take(close[1] + close[2] - 1))
        closer = self._closest(times, close[1], close[2], close[2], profile.time_in, lengths)
        found = []
        for sort, (scores, rows, runs) in enumerate([whole, close, closer]):
            # Shared taste makes many actors a little surprising, and a ring makes a few very much so.
            steps, order = in_steps(scores / np.sqrt(runs)), np.flatnonzero(in_steps(scores - least) >= 0)
            order = order[np.lexsort([-steps[order], one[order]])]
            places = places_in_runs(runs_of(one[order])[1])
            order, places = order[places < self.offers], places[places < self.offers]
            keys = (one[order].astype(np.int64) * self.offers + places) << 2 | sort
            span = times.take(rows[order]), times.take(rows[order] + runs[order] - 1)
            span = span if sort else (np.zeros_like(span[0]), np.full_like(span[0], self.profile.moments - 1))
            found.append([keys, steps[order], other[order], *span])
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def starts(self, best: Sequence[Array]) -> list[list[Group]]:
        """The starts over the whole log, and those within a span, strongest first. A target's later offers wait."""
        keys, steps, others, firsts, lasts = best
        (targets, places), in_span, nobody = np.divmod(keys >> 2, self.offers), keys & 3 > 0, np.empty(0, np.int32)
        pairs = np.stack([targets, others], axis=1).astype(np.int32)
        order = np.argsort(-(steps // (places + 1)), kind="stable")
        groups = [Group(nobody, pairs[n], int(firsts[n]), int(lasts[n])) for n in order]
        return [list(compress(groups, flags[order])) for flags in (~in_span, in_span)]

    @property
    def _least_surprise(self) -> float:
        """The more records compete for the starts, the higher the bar."""
        settings = self.profile.settings
        return BAR + math.log(max(self.given / settings.most_starts(self.profile.visits), 1))

    def expected(self, one: Codes, other: Codes, records_so_far: Array, share: float = 1) -> Array:
        """The records that chance gives some pairs, at the most. Each of three bounds is the tightest for some.

        `share` is the share of all records that is counted.
        """
        profile, audience = self.profile, self.profile.audiences[other]
        # The nearer a target is in the list, the likelier it is to be reached.
        nearer = records_so_far / (profile.visits_up_to[other] - profile.visits_up_to[one])
        # A ring that is much of the log makes its targets look popular. But no others share nearly all their actors.
        most = share * self.rates[one] * (1 + audience / profile.sizes[ACTORS]) / 2 / MARGIN
        return np.asarray(np.minimum(audience * np.minimum(nearer, most), share * self._at_any_reach(one, other)))

    def _at_any_reach(self, one: Codes, other: Codes) -> Array:
        profile = self.profile
        return np.asarray(profile.companions[one] * self.rates[one] * (profile.audiences[other] / profile.visits))

    def _closest(
        self, times: Codes, starts: Array, counts: Array, expected: Array, length: Callable[..., Array], among: Array
    ) -> list[Array]:
        """For some records of each pair, the surprise, first row and length of their closest run.

        They lie in a span whose `length` is `among`. Those outside the run show how many come at other times.
        """
        profile, run = self.profile, self.profile.settings.least
        best = [np.zeros(len(starts)), starts.copy(), np.ones_like(starts)]
        while profile.moments > 1 and len(pairs := np.flatnonzero(counts >= run)):
            windows = counts[pairs] - run + 1
            rows, ends = spans(starts[pairs], windows), np.cumsum(windows)
            lengths = length(times.take(rows), times.take(rows + run - 1))
            shortest = np.flatnonzero(lengths == np.repeat(np.minimum.reduceat(lengths, ends - windows), windows))
            shortest = shortest[np.searchsorted(shortest, ends - windows)]
            share, usual = lengths[shortest] / among[pairs], np.maximum(expected[pairs], counts[pairs] - run)
            scores = np.where(share < 1 / 2, surprise(run, usual * share) + np.log(share), 0)
            better = in_steps(scores) > in_steps(best[0][pairs])
            for kept, new in zip(best, (scores[better], rows[shortest[better]], run), strict=True):
                kept[pairs[better]] = new
            run += run // 2
        return best
