"""Chooses the targets from which a search starts, when all but the latest rows of its log were searched before.

A group that was not there at the last search has new visits. So only those are looked at, and the targets that they
make stand out are chosen. A group that is then found is weighed against the whole log, as in any other search.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, flagged, taken
from dcube_spark.core.runs import in_runs_over, runs_of, sorted_rows, spans
from dcube_spark.search.evidence import in_steps, surprise
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import Profile, is_sampled


@dataclass(frozen=True)
class Focus:
    # The first moment that is new.
    since: int
    # The tensor's codes of the targets of each group that must be found again.
    followed: Sequence[Codes]
    # Counts the searches, so that the other targets can take turns.
    turn: int


@dataclass(frozen=True)
class Lookout:
    pairing: Pairing
    since: int

    @staticmethod
    def of(pairing: Pairing, focus: Focus) -> "Lookout | None":
        """None if the log is so small, or so much of it is new, that it may as well be searched whole."""
        profile, settings = pairing.profile, pairing.profile.settings
        latest = np.searchsorted(profile.before, profile.visits - profile.visits // settings.least_news, "right") - 1
        lookout = Lookout(pairing, min(focus.since, int(latest)))
        return lookout if profile.visits > settings.neighbourhood and lookout.share <= 1 / settings.well else None

    @property
    def profile(self) -> Profile:
        return self.pairing.profile

    @property
    def share(self) -> float:
        """The share of the visits that are new."""
        return 1 - int(self.profile.before[self.since]) / self.profile.visits

    @property
    def loads(self) -> Array:
        return np.asarray(self.profile.audiences * (1 + 2 * self.pairing.rates) * self.share)

    def records(self, visits: Sequence[Codes]) -> list[Codes]:
        """From some actors' visits: a target, a sort of event and a moment, for each new event.

        A visit has the sort −1, and a throwaway's also −2. A pair of targets that stand side by side in an actor's list
        is an event on the rarer one, and its sort is the other.
        """
        actors, targets, times = visits[:3]
        rows = np.flatnonzero(is_new := times >= self.since)
        few = flagged(rows, ~in_runs_over(actors, rows, self.profile.settings.least - 1))
        found = [
            [targets.take(own), np.full(len(own), n, np.int32), times.take(own)] for n, own in ((-1, rows), (-2, few))
        ]
        rows = np.flatnonzero((is_new[:-1] | is_new[1:]) & (actors[:-1] == actors[1:]))
        rows = flagged(rows, ~in_runs_over(actors, rows, self.profile.crawling))
        rows = flagged(rows, is_sampled(taken(self.pairing.rates, targets.take(rows)), actors.take(rows)))
        found.append([targets.take(rows), targets[1:].take(rows), np.maximum(times.take(rows), times[1:].take(rows))])
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def stirred(self, records: Sequence[Codes]) -> Iterator[tuple[Array, Array]]:
        """From all the records of some targets: those targets that stand out at all, and by how many thousandths."""
        profile, (targets, sorts, times) = self.profile, sorted_rows(records)
        starts, counts = runs_of(targets, sorts)
        starts, counts = flagged(starts, counts > 1), flagged(counts, counts > 1)
        one, other = targets.take(starts), sorts.take(starts)
        expected = np.maximum(profile.audiences[one] - counts, 1) * (self.share / (1 - self.share))
        pairs = np.flatnonzero(other >= 0)
        # The records of the same rarer target so far, about. Most of those before them are its visits.
        so_far = (starts + counts)[pairs] - np.searchsorted(targets, one[pairs])
        so_far = np.maximum(so_far - self.share * profile.audiences[one[pairs]], counts[pairs])
        expected[pairs] = self.pairing.expected(one[pairs], other[pairs], so_far, 2 * self.share)
        scores = np.maximum(surprise(counts, expected), self._crowding(times.take(spans(starts, counts)), counts))
        firsts = runs_of(one)[0]
        yield one[firsts], np.maximum.reduceat(in_steps(scores), firsts) if len(firsts) else firsts

    def _crowding(self, times: Codes, counts: Array) -> Array:
        """For each list of so many moments, the surprise of its closest run, going by the rest of the list."""
        profile, best, run = self.profile, np.zeros(len(counts)), self.profile.settings.least
        opens, closes = (profile.before.take(times + side) / (self.share * profile.visits) for side in (0, 1))
        lists = np.repeat(np.arange(len(counts)), counts)
        while len(lists) >= run:
            sizes = counts.take(lists)
            shares = closes[run - 1 :] - opens[: len(opens) - run + 1]
            is_close = profile.settings.well * shares * sizes[run - 1 :] < run
            rows = np.flatnonzero(is_close & (lists[run - 1 :] == lists[: len(shares)]))
            expected = shares[rows] * (sizes[rows] - run + 1)
            np.maximum.at(best, lists[rows], surprise(run, expected) + np.log(shares[rows]))
            run *= 2
            opens, closes, lists = (flagged(column, sizes >= run) for column in (opens, closes, lists))
        return best

    def chosen(self, steps: Array, focus: Focus, codes: Codes) -> Flags:
        """The targets to start from, given what `stirred` says of each, and the tensor's code of each.

        They are those that stand out plainly or whose turn it is, the best of the rest, and those of followed groups.
        """
        profile, settings = self.profile, self.profile.settings
        turns = max(settings.turns // settings.effort, 1)
        chosen = (steps > 1000 * profile.cost_of_a_span / 2) | (codes % turns == focus.turn % turns)
        weaker = np.flatnonzero(~chosen & (steps > 0))
        weaker = weaker[np.argsort(-steps[weaker] / profile.audiences[weaker] ** 0.5, kind="stable")]
        chosen[weaker[np.cumsum(profile.audiences[weaker]) <= profile.visits // turns // 2]] = True
        numbers = np.argsort(codes)
        for targets in focus.followed:
            chosen[np.sort(numbers[targets])[: settings.followed_targets]] = True
        return np.asarray(chosen)
