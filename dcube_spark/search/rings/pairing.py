"""Starts for the search: pairs of targets that share surprisingly many actors, at any scale of time.

Each actor gives a record for some pairs of its targets. All pairs would cost the square of its activity, so it pairs
its rarest targets, which a ring's members agree on however slow the ring is, and those that it visited one after the
other, which covers a burst however busy the actor is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import places_in_runs, runs_of, sorted_rows, spans, starts_run
from dcube_spark.search.evidence import in_steps, surprise
from dcube_spark.search.rings.profile import ACTORS, LEAST, TARGETS, Clock, Profile
from dcube_spark.search.rings.sampling import is_sampled, target_sampling

# The records that all actors together may give: this many, or so many for each pair of the log if that is more.
_LEAST_BUDGET = 12_000_000
_BUDGET_PER_PAIR = 1.5
_LEAST_RAREST = 6
_MOST_NEIGHBOURS = 8
# Runs of so many shared actors are tested for being close in time.
_RUNS = (3, 4, 6, 9, 14, 21, 32, 48, 72)
# A target offers at most this many starts of either kind, so that a log of few targets can still show many rings.
MOST_OFFERS = 16
# The most popular targets, up to this share of the log, may be mostly a ring's own.
_TOP = 0.25


@dataclass(frozen=True)
class Pairing:
    clock: Clock
    # The targets from the rarest, and each target's place in that order, which the records hold.
    order: Codes
    ranks: Codes
    # By rank: the share of the log's pairs, and of the actors that give records.
    shares: Array
    sampling: Array
    # How many of its rarest targets an actor pairs, and how many steps apart in time the others may be.
    rarest: int
    neighbours: int
    # By rank, about how many records there are.
    loads: Array = field(repr=False)
    # The other visits of a visit's actor, summed over the log.
    companions: float

    @staticmethod
    def of(profile: Profile) -> "Pairing":
        degrees, popularity = profile.visits[0][ACTORS], np.maximum(profile.visits[0][TARGETS], 1)
        order = np.argsort(popularity, kind="stable").astype(np.int32)
        counts = np.bincount(degrees)
        sizes, budget = np.arange(len(counts)), max(_LEAST_BUDGET, _BUDGET_PER_PAIR * profile.totals[0])
        # Raising the cap from c to c + 1 costs c records for each actor with more than c targets.
        records = np.cumsum(sizes * (counts.sum() - np.cumsum(counts)))
        rarest = max(int(np.searchsorted(records, budget, "right")), _LEAST_RAREST)
        busy = int((counts * sizes)[rarest + 1 :].sum())
        neighbours = (
            min(max(int(budget // 2 // busy), 1), _MOST_NEIGHBOURS) if busy and profile.clock.moments > 1 else 0
        )
        sampling = target_sampling(profile)[order]
        loads = popularity[order] * sampling
        loads = loads * ((records[min(rarest, len(records)) - 1] + busy * neighbours) / profile.totals[0])
        shares, ranks = popularity[order] / profile.totals[0], np.argsort(order).astype(np.int32)
        companions = float(sum(int(counts[n]) * n * (n - 1) for n in np.flatnonzero(counts).tolist()))
        return Pairing(profile.clock, order, ranks, shares, sampling, rarest, neighbours, loads, companions)

    def records(self, columns: Sequence[Codes]) -> list[Codes]:
        """From some actors' sorted cells: the rarer target, the other, and when the actor first came to the rarer."""
        firsts = np.flatnonzero(starts_run(*columns[:2]))
        actors, targets, times = (column.take(firsts) for column in columns)
        actors, ranks, times = sorted_rows([actors, self.ranks.take(targets), times])
        starts, degrees = runs_of(actors)
        paired = np.minimum(degrees, self.rarest)
        rows = spans(starts, paired - 1)
        partners = np.repeat(starts + paired - 1, paired - 1) - rows
        is_sampled_row = is_sampled(self.sampling.take(ranks.take(rows)), actors.take(rows))
        rows, partners = rows[is_sampled_row], partners[is_sampled_row]
        found = [
            [
                np.repeat(ranks.take(rows), partners),
                ranks.take(spans(rows + 1, partners)),
                np.repeat(times.take(rows), partners),
            ]
        ]
        if self.neighbours:
            busy = np.flatnonzero(degrees > self.rarest)
            last_paired = np.repeat(ranks.take(starts[busy] + self.rarest - 1), degrees[busy])
            rows = spans(starts[busy], degrees[busy])
            actors, times, ranks = sorted_rows([column.take(rows) for column in (actors, times, ranks)])
            found += self._neighbours(actors, times, ranks, last_paired)
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def _neighbours(self, actors: Codes, times: Codes, ranks: Codes, last_paired: Codes) -> Iterator[list[Codes]]:
        for step in range(1, self.neighbours + 1):
            one, other = ranks[:-step], ranks[step:]
            rarer, commoner = np.minimum(one, other), np.maximum(one, other)
            is_new = (actors[step:] == actors[:-step]) & (commoner > last_paired[step:])
            rows = np.flatnonzero(is_new & is_sampled(self.sampling.take(rarer), actors[step:]))
            yield [rarer.take(rows), commoner.take(rows), np.where(one < other, times[:-step], times[step:]).take(rows)]

    def best(self, columns: Sequence[Codes]) -> list[Array]:
        """From all the records of some targets, their best starts over the whole log and within a span.

        The arrays are a key that is unique to each start, its score, its second target, and its first and last moment.
        """
        rarer, commoner, times = sorted_rows(columns)
        starts, counts = runs_of(rarer, commoner)
        starts, counts = starts[counts >= LEAST], counts[counts >= LEAST]
        one, other = rarer.take(starts), commoner.take(starts)
        records = np.searchsorted(rarer, one, "right") - np.searchsorted(rarer, one)
        expected = records * self.shares[other] / self._commoner_share[one]
        # Where a ring has made its targets the commonest of all, they have few partners to choose but each other.
        anyone = self.companions * self.shares[one] * self.sampling[one] * self.shares[other]
        expected = np.where(self._commoner_share[one] < _TOP, np.minimum(expected, anyone), expected)
        whole = surprise(counts, expected), np.zeros_like(starts), np.full_like(starts, self.clock.moments - 1)
        offers = min(max(4000 // len(self.order), 1), MOST_OFFERS)
        found = []
        for kind, (scores, firsts, lasts) in enumerate([whole, self._closest(times, starts, counts, expected)]):
            steps = in_steps(scores)
            order = np.flatnonzero(steps > 0)
            order = order[np.lexsort([-steps[order], one[order]])]
            places = places_in_runs(runs_of(one[order])[1])
            order, places = order[places < offers], places[places < offers]
            keys = (self.order[one[order]].astype(np.int64) * 2 + kind) * MOST_OFFERS + places
            found.append([keys, steps[order], self.order[other[order]], firsts[order], lasts[order]])
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def _closest(self, times: Codes, starts: Array, counts: Array, expected: Array) -> tuple[Array, Array, Array]:
        """For each pair of targets, the score and the span of its most surprising run of shared actors."""
        best, firsts, lasts = np.zeros(len(starts)), np.zeros_like(starts), np.zeros_like(starts)
        for run in _RUNS if self.clock.moments > 1 else ():
            pairs = np.flatnonzero(counts >= run)
            if not len(pairs):
                break
            windows = counts[pairs] - run + 1
            rows, ends = spans(starts[pairs], windows), np.cumsum(windows)
            lengths = self.clock.arrivals_in(times.take(rows), times.take(rows + run - 1))
            rows = rows[np.minimum.reduceat(lengths * len(rows) + np.arange(len(rows)), ends - windows) % len(rows)]
            first, last = times.take(rows), times.take(rows + run - 1)
            share = self.clock.share_of(first, last)
            scores = np.where(share < 1 / 4, surprise(run, expected[pairs] * share) + np.log(share), 0)
            better = scores > best[pairs]
            best[pairs[better]], firsts[pairs[better]], lasts[pairs[better]] = (
                scores[better],
                first[better],
                last[better],
            )
        return best, firsts, lasts

    @cached_property
    def _commoner_share(self) -> Array:
        return np.cumsum(self.shares[::-1])[::-1]
