"""The model: how far a group's visits are beyond chance. docs/how/rings.md states it in words.

Chance leaves every actor and every target as busy as it was in each stretch of the log, and deals out who went where.
"""

import math
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.runs import runs_of
from dcube_spark.search.evidence import MARGIN, in_steps, naming_cost, surprise_among, surprise_in_table
from dcube_spark.search.rings.groups import ACTORS, SIDES, TARGETS
from dcube_spark.search.rings.visits import Visits


class Counts:
    """Some actors and targets, with a span of moments for each target, counted against the rest of the log."""

    def __init__(self, visits: Visits, actors: Array, targets: Array, firsts: Array, lasts: Array) -> None:
        self.visits, self.profile, self.sides = visits, visits.profile, (actors, targets)
        self.firsts, self.lasts = firsts, lasts
        # Everyone's visits to the targets, each with its target's place, and whether it is in the span and a member's.
        self.rows = visits.of(TARGETS, targets)
        self.places = np.repeat(np.arange(len(targets)), visits.sizes[TARGETS][targets])
        times = visits.times[self.rows]
        self.is_in_span = (times >= firsts[self.places]) & (times <= lasts[self.places])
        self.is_members = visits.among(ACTORS, actors, self.rows)
        self.inside = self.rows[self.is_in_span & self.is_members]
        self.seen = len(self.inside)
        stretches = np.arange(len(self.profile.traffic))
        lows, highs = (self.profile.stretch_of(moments)[:, None] for moments in (firsts, lasts))
        self._covers = (stretches >= lows) & (stretches <= highs)
        self._touched = self._covers.any(axis=0)
        # In each stretch that a span touches: each value's visits, all the members', all to the targets, and both.
        of_actors, of_targets = visits.marginals
        self._busy = of_actors[actors] * self._touched, of_targets[targets] * self._covers
        self.by, self.on = (busy.sum(axis=0, dtype=float) for busy in self._busy)
        self.both = np.bincount(visits.stretches[self.inside], minlength=len(stretches))

    @property
    def pairs(self) -> int:
        return len(self.sides[ACTORS]) * len(self.sides[TARGETS])

    @property
    def fill(self) -> float:
        """The share of its (actor, target) pairs that it uses."""
        return self.seen / self.pairs

    @cached_property
    def span(self) -> tuple[int, int]:
        times = self.visits.times[self.inside]
        return int(times.min()), int(times.max())

    @property
    def is_brief(self) -> bool:
        return bool(self.profile.is_brief(*self.span))

    @cached_property
    def expected(self) -> float:
        """Its visits if the members chose their targets as everyone else did at the time."""
        return float((self.by * self.pull(self.on, self.by)).sum())

    def pull(self, there: Array, own: Array) -> Array:
        """In each stretch, the share of the visits outside `own` that are among those `there`, and never quite none."""
        rest = np.maximum(self.profile.traffic - own, 0) + 1
        return np.asarray(np.minimum((np.maximum(there - self.both, 0) + there / max(there.sum(), 1)) / rest, 1))

    def pool(self, side: int) -> int:
        """The number of values that the group's could have been chosen from. Actors must be there at the time."""
        size = self.profile.sizes[side]
        others = int(self.profile.visits_in(*self.span)) - self.seen
        return min(size, len(self.sides[side]) + others) if side == ACTORS else size

    @cached_property
    def evidence(self) -> float:
        """The surprise of its visits, less the log of the number of such groups that the search might have tried.

        A very busy value says little, and would water down what the others say. So it is the most that the group has
        with or without its busiest 1, 2, 4 and so on actors and targets.
        """
        visits, profile = self.visits, self.profile
        (by, actors, down), (on, targets, across) = (self._without_busiest(side) for side in SIDES)
        seen = np.bincount(down * len(on) + across, minlength=len(by) * len(on)).reshape(len(by), len(on))
        seen = seen[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
        rows, columns = by.sum(axis=1)[:, None] + 1e-9, on.sum(axis=1) + 1e-9
        dealt = (by[:, None] * on / profile.traffic).sum(axis=2)
        choice = surprise_in_table(seen, rows, columns, rows * columns / np.maximum(dealt, 1e-9))
        # Pairs that come back say more, but only as far as the log's other pairs do not, and never more than twice.
        if returns := np.count_nonzero(visits.lasts[self.inside] > visits.times[self.inside]):
            usual = max(profile.returns / profile.visits, self.expected * self.fill / self.seen)
            choice += np.minimum(surprise_among(returns, MARGIN * usual * self.seen, self.seen), choice)
        cost = naming_cost(self.pool(ACTORS), actors)[:, None] + naming_cost(self.pool(TARGETS), targets)
        cost += 2 * math.log(min(2 * profile.visits / int(profile.visits_in(*self.span)), profile.moments))
        if (self._covers != self._covers[0]).any():
            cost += targets * math.log(len(profile.traffic))
        return round(float((choice - cost).max()), 3)

    def _without_busiest(self, side: int) -> tuple[Array, Array, Array]:
        """For each cut, the values left: their visits by stretch, and their number. Then each visit's last cut."""
        values, busy = self.sides[side], self._busy[side]
        order = np.argsort(-busy.sum(axis=1, dtype=float), kind="stable")
        most = max(min(len(values) // 2, len(values) - self.profile.settings.least), 0)
        cuts = (1 << np.arange(most.bit_length() + 1)) // 2
        lasts = np.empty(len(values), np.intp)
        lasts[order] = np.searchsorted(cuts, np.arange(len(values)), "right") - 1
        left = np.add.reduceat(busy[order], cuts, dtype=float)[::-1].cumsum(axis=0)[::-1]
        return left, len(values) - cuts, lasts[np.searchsorted(values, self.visits.values[side][self.inside])]

    def hits(self, side: int, rows: Array) -> tuple[Array, Array]:
        """The values of one side that have two or more of these rows, and how many each has."""
        values = np.sort(self.visits.values[side][rows])
        starts, hits = runs_of(values)
        return values[starts[hits > 1]], hits[hits > 1]

    def likely_actors(self) -> Array:
        """An outsider meets the targets in their spans as other outsiders do, or picks evenly, as a crawler does."""
        visits, profile, possible = self.visits, self.profile, len(self.sides[TARGETS])
        actors, hits = self.hits(ACTORS, self.rows[self.is_in_span])
        busy = visits.marginals[ACTORS][actors] * self._touched
        crowd = np.bincount(visits.stretches[self.rows[self.is_in_span]], minlength=len(self.both))
        as_others = np.einsum("ij,j", busy, _with_margin(self.pull(crowd, self.by))) / possible
        as_crawler = (busy.sum(axis=1, dtype=float) - hits) / max(profile.sizes[TARGETS] - possible, 1)
        return np.asarray(actors[self._are_members(ACTORS, hits, np.maximum(as_others, as_crawler), self)])

    def likely_targets(self, rows: Array, like: "Counts | None") -> Array:
        """Among some rows of the members. Another target draws them as the rest do, or as it draws any actor."""
        profile, possible = self.profile, len(self.sides[ACTORS])
        targets, hits = self.hits(TARGETS, rows)
        busy = self.visits.marginals[TARGETS][targets] * self._touched
        as_others = np.einsum("ij,j", busy, _with_margin(self.pull(self.by, self.on))) / possible
        as_anyone = _with_margin(profile.audiences[self.visits.codes[TARGETS][targets]] / profile.sizes[ACTORS])
        return np.asarray(targets[self._are_members(TARGETS, hits, np.minimum(as_others, as_anyone), like)])

    def _are_members(self, side: int, hits: Array, chance: Array, like: "Counts | None") -> Flags:
        """Whether each value's hits and misses are likelier for a member than for an outsider with its `chance`.

        They must be so by more than the odds against any one value being a member. A member hits as much of the other
        side as those of the group `like` do, or without one as much as it did. Either way a miss stays possible.
        """
        possible = len(self.sides[1 - side])
        member = hits / (possible + 1) if like is None else like.seen / (like.pairs + 2)
        outsider = np.minimum(np.maximum(chance, 1 / self.profile.visits), member)
        odds = hits * np.log(member / outsider) + (possible - hits) * np.log((1 - member) / (1 - outsider))
        return np.asarray(in_steps(odds - math.log(self.pool(side) / len(self.sides[side]))) > 0)


def _with_margin(chance: Array) -> Array:
    """The chance whose odds are MARGIN times as high."""
    return np.asarray(MARGIN * chance / (1 + (MARGIN - 1) * chance))
