"""A group's visits, and what two kinds of chance would give it.

Under the first, its actors are as busy as they were in the span, and pick targets by their share of the log. Under
the second, its targets are as busy as they were, and draw actors by their share. A group must beat both, so a crawler
or a viral target explains its own traffic.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import places_among, runs_of, starts_run
from dcube_spark.search.evidence import MARGIN, naming_cost, surprise, surprise_among
from dcube_spark.search.rings.bursts import WaveCensus
from dcube_spark.search.rings.cache import CellCache
from dcube_spark.search.rings.profile import ACTORS, MOST_REPEATS, SIDES, SLOTS, TARGETS, Profile, slots_of
from dcube_spark.search.rings.protocol import Cells, Group

# Where few others are active at the time, the whole log speaks for them with the weight of this many visits.
_PRIOR_VISITS = 100
# However quiet a span is, its actors are taken to have been chosen among this many.
_FEWEST_ACTIVE = 1000


@dataclass(frozen=True)
class Log:
    """All that the driver knows of the log."""

    profile: Profile
    cache: CellCache
    waves: WaveCensus


class Counts:
    """The group's actors and targets must be in the cache."""

    def __init__(self, log: Log, group: Group, level: int | None = None) -> None:
        """Given a `level`, a pair counts once in each of that level's slots, and otherwise once in all."""
        self.log, self.group = log, group
        profile, (first, last) = log.profile, group.span
        self._repeats_level = level
        self.level = profile.level_of(group.usual_length) if level is None else level
        self.shares = [profile.shares(side, codes, self.level) for side, codes in enumerate(group.sides)]
        by, on = (log.cache.of(side, codes) for side, codes in enumerate(group.sides))
        by = by.where((by.times >= first) & (by.times <= last))
        places, is_target = places_among(group.targets, by.other)
        inside = is_target & (by.times >= group.firsts[places]) & (by.times <= group.lasts[places])
        # The visits inside the group, with each target as its place.
        self.inside = self._visits(Cells(by.own, places, by.times).where(inside))
        self.hits = [np.bincount(self.inside[side], minlength=len(group.sides[side])) for side in SIDES]
        self.seen = len(self.inside.own)
        on = self._visits(on.where((on.times >= group.firsts[on.own]) & (on.times <= group.lasts[on.own])))
        # For each target, its visits in its span by anyone.
        self.crowds = np.maximum(
            np.bincount(on.own, minlength=len(group.targets)) / log.cache.sampling[group.targets], self.hits[TARGETS]
        )
        draws = self._over_time(self.shares[TARGETS], by.times)
        active = self._visits(by.where(draws > 0))
        # For each actor, its visits to anything in the spans. For each target, those of all the actors in its span.
        self.activity = np.bincount(active.own, minlength=len(group.actors))
        self.company = np.full(len(group.targets), len(active.own))
        if group.in_waves:
            times = np.sort(active.times)
            self.company = np.searchsorted(times, group.lasts, "right") - np.searchsorted(times, group.firsts)
            self.company = np.maximum(self.company, self.hits[TARGETS])
        draws = self._over_time(self.shares[TARGETS], active.times)
        # For each side and each kind of chance, the hits that each value would have.
        self.chance = [
            (np.bincount(active.own, draws, len(group.actors)), self.shares[ACTORS] * self.crowds.sum()),
            (self.company * self.shares[TARGETS], self.crowds * self.shares[ACTORS].sum()),
        ]

    @property
    def expected(self) -> list[float]:
        return [float(of_targets.sum()) for of_targets in self.chance[TARGETS]]

    def surprises(self, side: int = ACTORS, order: Array | None = None) -> list[Array]:
        """The surprise under each kind of chance. Given an `order` of one side's values, that of each prefix."""

        def total(numbers: Array, of_side: int) -> Any:
            return numbers[order].cumsum() if order is not None and of_side == side else numbers.sum()

        seen = total(self.hits[side], side)
        return [
            surprise_among(seen, MARGIN * total(self.chance[side][busy], side), total(trials, busy))
            for busy, trials in enumerate((self.activity, self.crowds))
        ]

    def costs(self) -> list[Array]:
        """Under each kind of chance, the log of the number of groups like this one that the search might have tried."""
        group, profile = self.group, self.log.profile
        rest = [costs.sum() for costs in self.wave_costs()] if group.in_waves else [span_cost(profile, *group.span)] * 2
        return [own + more for own, more in zip(self.naming_costs(*map(len, group.sides)), rest, strict=True)]

    def naming_costs(self, actors: Any, targets: Any) -> list[Array]:
        """Under each kind of chance, what it costs to name so many actors and, unless they come in waves, targets.

        The first takes the actors' activity as given, so only those with two rows in the span could have been named.
        """
        profile, (first, last) = self.log.profile, self.group.span
        active = min(profile.sizes[ACTORS], max((profile.rows[last + 1] - profile.rows[first]) // 2, _FEWEST_ACTIVE))
        of_targets = 0 if self.group.in_waves else naming_cost(profile.sizes[TARGETS], targets)
        return [naming_cost(among, actors) + of_targets for among in (active, profile.sizes[ACTORS])]

    def wave_costs(self) -> tuple[Array, Array]:
        """What each wave costs: as a target and a run of the actors' visits, or as one of the log's waves."""
        group, profile = self.group, self.log.profile
        visits = profile.visits[self.level][ACTORS][group.actors].sum()
        seconds = profile.clock.seconds[group.lasts] - profile.clock.seconds[group.firsts]
        by_actors = np.log(profile.sizes[TARGETS] * visits * (self.company + 1.0))
        return by_actors, self.log.waves.cost(self.crowds, seconds)

    def expected_of_peers(self) -> float:
        """The hits if the actors picked targets as everyone else did at the time, as where both come and go."""
        group, profile = self.group, self.log.profile
        rows = (
            (profile.rows[group.lasts + 1] - profile.rows[group.firsts]) * profile.totals[self.level] / profile.rows[-1]
        )
        theirs = self.crowds - self.hits[TARGETS]
        others = np.maximum(
            np.maximum(profile.clock.arrivals_in(group.firsts, group.lasts), rows) - self.company, theirs
        )
        return float((self.company * (theirs + _PRIOR_VISITS * self.shares[TARGETS]) / (others + _PRIOR_VISITS)).sum())

    def _visits(self, cells: Cells) -> Cells:
        if self._repeats_level is None:
            return cells.where(starts_run(cells.own, cells.other))
        slots = slots_of(cells.times, self._repeats_level, self.log.profile.clock.moments)
        return cells.where(starts_run(cells.own, cells.other, slots))

    def _over_time(self, of_targets: Array, times: Codes) -> Array:
        """For each time in the group's span, the sum of some numbers over the targets whose span holds it."""
        if not self.group.in_waves:
            return np.full(len(times), of_targets.sum())
        edges = np.concatenate([self.group.firsts, self.group.lasts + 1])
        order = np.argsort(edges, kind="stable")
        sums = np.cumsum(np.concatenate([of_targets, -of_targets])[order])
        return np.where(sums > 1e-13, sums, 0)[np.searchsorted(edges[order], times, "right") - 1]


def span_cost(profile: Profile, first: Any, last: Any) -> Array:
    """The log of the number of spans that differ much from each other, down to this one's length."""
    moments = profile.clock.moments
    return np.asarray(2 * np.log(np.minimum(4 * moments / (last - first + 1), moments)))


def rated(counts: Counts, against_peers: bool = False) -> Group:
    """The group with its visits, their expectation and the evidence."""
    expected, costs = counts.expected, counts.costs()
    surprises = list(map(float, counts.surprises()))
    if against_peers:  # The peers share the group's moment, and with it much of its taste, so they get no margin.
        expected.append(counts.expected_of_peers())
        surprises[0] = min(surprises[0], float(surprise_among(counts.seen, expected[-1], counts.activity.sum())))
    more, most = _repeats(counts)
    evidence = min(max(own, min(own + more, most)) - cost for own, cost in zip(surprises, costs, strict=True))
    return replace(counts.group, seen=counts.seen, expected=max(expected), evidence=round(float(evidence), 3))


def _repeats(counts: Counts) -> tuple[float, float]:
    """The surprise that a group's pairs repeat as often as they do, and the most that its cells allow in all.

    A pair is compared with the log's other pairs, since in some logs everyone comes back. So no one pair, such as a
    health check's, can add more than the log of the number of pairs.
    """
    profile, level = counts.log.profile, counts.level + 1
    if counts.group.in_waves or level == len(SLOTS) or profile.totals[level] == profile.totals[0] or not counts.seen:
        return 0.0, 0.0
    finer = Counts(counts.log, counts.group, level)
    slots = np.minimum(runs_of(finer.inside.own, finer.inside.other)[1], MOST_REPEATS)
    # Under chance each pair's rarity is exponential with mean 1, and this is Chernoff's bound on their mean.
    rarity = max(float(np.log(profile.repeats[level][0] / profile.repeats[level][slots].clip(1)).mean()) / MARGIN, 1)
    return MARGIN * len(slots) * (rarity - 1 - math.log(rarity)), float(surprise(finer.seen, max(finer.expected)))
