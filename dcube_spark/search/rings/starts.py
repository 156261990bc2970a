"""Makes the pairs of targets that share surprisingly many actors into groups to climb from."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import places_among, starts_run
from dcube_spark.search.rings.counts import Log
from dcube_spark.search.rings.moves import FEW_CELLS, MOST_CELLS
from dcube_spark.search.rings.pairing import MOST_OFFERS
from dcube_spark.search.rings.profile import ACTORS, LEAST, TARGETS
from dcube_spark.search.rings.protocol import Group

# How many starts of each kind are climbed from: over the whole log, and within a span.
MOST_STARTS = 600
# A pair of targets with less surprise than this is met by chance in any log.
_LEAST_SCORE = 4
_FAR_BUSIER = 16


class Start(NamedTuple):
    targets: Codes
    first: int
    last: int


def best_starts(offers: Sequence[Array], pairs: int) -> tuple[list[Start], int]:
    """The starts among the answer of `Pairing.best`, and how many that chance hardly explains are left out."""
    keys, scores, others, firsts, lasts = offers
    targets, kinds, places = keys // (2 * MOST_OFFERS), keys // MOST_OFFERS % 2, keys % MOST_OFFERS
    starts, left_out = [], 0
    for kind in (1, 0):
        order = np.flatnonzero((kinds == kind) & (scores >= 1000 * _LEAST_SCORE))
        order = order[np.argsort(-(scores[order] // (places[order] + 1)), kind="stable")]
        left_out += int(
            np.count_nonzero(((scores > 1000 * (2 * math.log(pairs))) & (places == 0))[order[MOST_STARTS:]])
        )
        starts += [
            Start(np.array([targets[n], others[n]], np.int32), int(firsts[n]), int(lasts[n]))
            for n in order[:MOST_STARTS]
        ]
    return starts, left_out


def group_at(log: Log, start: Start) -> Group | None:
    """The actors that came to the first target in the start's span and to the second at any time."""
    cells = log.cache.of(TARGETS, start.targets)
    cells = cells.where((cells.own == 1) | ((cells.times >= start.first) & (cells.times <= start.last)))
    cells = cells.where(starts_run(cells.own, cells.other))
    actors = np.intersect1d(cells.other[cells.own == 0], cells.other[cells.own == 1], assume_unique=True)
    actors = _quietest(log, actors)
    if len(actors) < LEAST:
        return None
    order, clock = np.argsort(start.targets), log.profile.clock
    if start.last - start.first + 1 == clock.moments:
        return Group.of(actors, start.targets[order], start.first, start.last)
    cells = cells.where(places_among(actors, cells.other)[1])
    firsts, lasts = np.array([_closest_most(cells.times[cells.own == n]) for n in order]).T
    first, last = int(firsts.min()), int(lasts.max())
    if 8 * (lasts - firsts + 1).sum() < last - first:
        return Group(actors, start.targets[order], firsts, lasts, in_waves=True)
    slack = last - first + 1
    return Group.of(actors, start.targets[order], max(first - slack, 0), min(last + slack, clock.moments - 1))


def _quietest(log: Log, actors: Codes) -> Codes:
    """Without those far busier than the rest, who turn up in any group and cost the most to follow."""
    actors = actors[np.argsort(log.cache.sizes[ACTORS][actors], kind="stable")]
    sizes = log.cache.sizes[ACTORS][actors].astype(np.int64)
    most = max(_FAR_BUSIER * sizes[(len(sizes) - 1) // 2], FEW_CELLS) if len(sizes) else 0
    return np.sort(actors[(sizes <= most) & (np.cumsum(sizes) <= MOST_CELLS)])


def _closest_most(times: Codes) -> tuple[int, int]:
    """The shortest span that holds three quarters of some times, and at least three."""
    times, count = np.sort(times), max(math.ceil(0.75 * len(times)), LEAST)
    first = int((times[count - 1 :] - times[: len(times) - count + 1]).argmin())
    return int(times[first]), int(times[first + count - 1])
