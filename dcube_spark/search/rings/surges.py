"""Finds a ring that is so much of the log that it hides itself.

Such a ring makes its own targets popular and its own actors busy, so the log's shares explain it. It shows instead as
a surge in the whole log's traffic, and is weighed against the log without it.
"""

from dataclasses import replace

import numpy as np

from dcube_spark.core.arrays import Codes
from dcube_spark.core.runs import runs_of, starts_run
from dcube_spark.search.rings.counts import Counts, Log
from dcube_spark.search.rings.moves import MOST_CELLS
from dcube_spark.search.rings.profile import ACTORS, LEAST, SLOTS, TARGETS, Clock
from dcube_spark.search.rings.protocol import Cells, Group, sides_of

# A surge, and a group in it, hold at least this share of the log's pairs.
LEAST_SHARE = 0.05
# Each value of such a group meets at least this share of the other side.
LEAST_FILL = 1 / 3


def surge_start(log: Log) -> Group | None:
    """The crowd of the target that gained most in the surge, with the targets that many of that crowd hit then."""
    span = _surge(log.profile.clock)
    if span is None:
        return None

    def visits(side: int, codes: Codes) -> Cells:
        cells = log.cache.fetched(side, codes)
        cells = cells.where((cells.times >= span[0]) & (cells.times <= span[1]))
        return cells.where(starts_run(cells.own, cells.other))

    def affordable(side: int, codes: Codes) -> Codes:
        return np.sort(codes[np.cumsum(log.cache.sizes[side][codes]) <= MOST_CELLS])

    audiences = log.profile.audiences
    popular = affordable(TARGETS, np.argsort(-audiences, kind="stable").astype(np.int32))
    cells = visits(TARGETS, popular)
    gains = 2 * np.bincount(cells.own, minlength=len(popular)) / log.cache.sampling[popular] - audiences[popular]
    # A viral target's crowd may be larger still, but goes nowhere else.
    is_able = log.profile.visits[0][ACTORS][cells.other] >= LEAST
    gains = np.minimum(gains, np.bincount(cells.own, is_able, len(popular)) / log.cache.sampling[popular])
    actors = affordable(ACTORS, cells.other[(cells.own == gains.argmax()) & is_able])
    hit = np.sort(visits(ACTORS, actors).other)
    starts, hits = runs_of(hit)
    targets = affordable(TARGETS, hit[starts[hits >= max(LEAST_FILL * len(actors), LEAST)]])
    if len(targets) < LEAST:
        return None
    crowd = np.sort(visits(TARGETS, targets).other)
    starts, hits = runs_of(crowd)
    is_member = hits >= max(LEAST_FILL * len(targets), 2)
    if (hits[is_member].sum() / log.cache.sampling[targets].min()) < LEAST_SHARE * log.profile.totals[0]:
        return None
    return Group.of(affordable(ACTORS, crowd[starts[is_member]]), targets, *span)


def without(log: Log, group: Group) -> Log:
    """The log with a group's own visits taken out of each value's share."""

    def visits_left(group: Group) -> list[list[Codes]]:
        left = [[visits.copy() for visits in sides] for sides in log.profile.visits]
        for level in range(len(SLOTS)):
            for visits, codes, hits in zip(left[level], group.sides, Counts(log, group, level).hits, strict=True):
                visits[codes] = np.maximum(visits[codes] - hits, 1)
        return left

    return replace(log, profile=replace(log.profile, visits=log.cache.map(visits_left, [group], sides_of)[0]))


def _surge(clock: Clock) -> tuple[int, int] | None:
    """The span of moments with the most pairs beyond twice the log's mean rate, if they are many."""
    total, seconds = clock.arrivals[-1], clock.seconds - clock.seconds[0]
    rate = 2 * total / (clock.duration + clock.tick)
    opens, closes = clock.arrivals[:-1] - rate * seconds, clock.arrivals[1:] - rate * (seconds + clock.tick)
    excess = closes - np.minimum.accumulate(opens)
    last = int(excess.argmax())
    return (int(opens[: last + 1].argmin()), last) if excess[last] >= LEAST_SHARE * total else None
