"""The moves of a climb: the best targets, the best actors and the best span, each given the other two.

A side moves in two steps. It is first widened by the values that look likely from the other side's cells. Once their
own cells are in the cache, the best of them are chosen.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct
from dcube_spark.core.runs import places_among, runs_of, sorted_rows, starts_run
from dcube_spark.search.evidence import MARGIN, in_steps, surprise
from dcube_spark.search.rings.cache import CAPACITY
from dcube_spark.search.rings.counts import Counts, Log, span_cost
from dcube_spark.search.rings.profile import ACTORS, LEAST, TARGETS
from dcube_spark.search.rings.protocol import Cells, Group

# The values that one move considers have at most this many cells.
MOST_CELLS = CAPACITY // 2
# A value with no more cells than this is cheap to look at. Larger ones must promise more.
FEW_CELLS = 1 << 10
# Values are ordered by what each would add to a group of each of these lifts.
_LIFTS = (3, 10, 30, 300)


def widened(log: Log, group: Group, side: int, thrifty: bool = True) -> Group:
    """The group with the values of one side that have two or more hits, and more than their activity explains.

    If `thrifty`, a value needs a further nat of surprise for each factor of e in its cells beyond FEW_CELLS.
    """
    if group.in_waves and side == TARGETS:
        return _with_waves(log, group)
    profile, (first, last) = log.profile, group.span
    cells = log.cache.of(1 - side, group.sides[1 - side])
    if group.in_waves:  # A newcomer may have come a little before or after all the members so far.
        slack = _usual_width(log, group) / 2
        seconds = profile.clock.seconds
        firsts, lasts = (
            np.searchsorted(seconds, seconds[group.firsts] - slack),
            np.searchsorted(seconds, seconds[group.lasts] + slack, "right") - 1,
        )
        group = replace(group, firsts=firsts, lasts=lasts)
        cells = cells.where((cells.times >= firsts[cells.own]) & (cells.times <= lasts[cells.own]))
    else:
        cells = cells.where((cells.times >= first) & (cells.times <= last))
    visited = np.sort(cells.other[starts_run(cells.own, cells.other)])
    starts, hits = runs_of(visited)
    codes, hits = visited[starts[hits > 1]], hits[hits > 1]
    level = profile.level_of(group.usual_length)
    others = profile.shares(1 - side, group.sides[1 - side], level).sum()
    expected = np.maximum(profile.shares(side, codes, level) * len(visited), hits * others)
    scores = surprise(hits, expected)
    if thrifty:
        price = np.log(np.maximum(log.cache.sizes[side][codes] / FEW_CELLS, 1))
        scores *= (in_steps(scores) >= in_steps(price)) | places_among(group.sides[side], codes)[1]
    codes = _likeliest(log, side, codes, scores, len(group.sides[side]))
    # A sampled target does not show all of its actors.
    codes = distinct(codes, group.sides[side]) if side == ACTORS else codes
    return replace(group, actors=codes) if side == ACTORS else Group.of(group.actors, codes, first, last)


def _likeliest(log: Log, side: int, codes: Codes, scores: Array, now: int) -> Codes:
    order = np.argsort(-in_steps(scores), kind="stable")[: min(4 * now + 200, int(np.count_nonzero(scores > 0.1)))]
    return np.sort(codes[order[np.cumsum(log.cache.sizes[side][codes[order]]) <= MOST_CELLS]])


def _usual_width(log: Log, group: Group) -> float:
    seconds = log.profile.clock.seconds
    return float(np.median(seconds[group.lasts] - seconds[group.firsts]))


def _with_waves(log: Log, group: Group) -> Group:
    """Each target that three or more of the actors hit within about the length of the waves so far."""
    seconds, cells = log.profile.clock.seconds, log.cache.of(ACTORS, group.actors)
    targets, times, _ = sorted_rows([cells.other, cells.times, cells.own])
    ends = np.searchsorted(seconds, seconds[times] + 2 * _usual_width(log, group), "right")
    keys = targets.astype(np.int64) << 31
    hits = np.searchsorted(keys | times, keys | ends) - np.arange(len(times))
    order = np.flatnonzero(hits >= LEAST)
    order = order[np.lexsort([-hits[order], targets[order]])]
    rows = order[starts_run(targets[order])]
    rows = rows[
        np.searchsorted(targets[rows], _likeliest(log, TARGETS, targets[rows], hits[rows] * 1.0, len(group.targets)))
    ]
    return Group(group.actors, targets[rows], times[rows], times[rows + hits[rows] - 1], in_waves=True)


def chosen(log: Log, group: Group, side: int) -> Group | None:
    """The group with the three or more values of one side that give the most evidence."""
    if len(group.sides[side]) < LEAST:
        return None
    counts = Counts(log, group)
    hits, (one, other) = counts.hits[side], counts.chance[side]
    if group.in_waves and side == TARGETS:
        costs = counts.wave_costs()
        gains = in_steps(np.minimum(surprise(hits, one) - costs[0], surprise(hits, other) - costs[1]))
        return group.keeping(
            side, np.sort(np.argsort(-gains, kind="stable")[: max(np.count_nonzero(gains > 0), LEAST)])
        )
    sizes = [np.arange(1, len(hits) + 1) if own == side else len(codes) for own, codes in enumerate(group.sides)]
    naming = counts.naming_costs(*sizes)
    options = []
    for lift in _LIFTS:
        order = np.argsort(
            in_steps((lift - 1) * MARGIN * np.maximum(one, other) - hits * math.log(lift)), kind="stable"
        )
        both = counts.surprises(side, order)
        evidence = in_steps(np.minimum(both[0] - naming[0], both[1] - naming[1]))[LEAST - 1 :]
        options.append((evidence.max(), order[: evidence.argmax() + LEAST]))
    return group.keeping(side, np.sort(max(options, key=lambda option: option[0])[1]))


def with_best_span(log: Log, group: Group) -> Group | None:
    """The group with the span that gives the most evidence, or with each wave drawn in to its first and last hit."""
    profile = log.profile
    by, on = (log.cache.of(side, codes) for side, codes in enumerate(group.sides))
    places, inside = places_among(group.targets, by.other)
    if group.in_waves:
        inside &= (by.times >= group.firsts[places]) & (by.times <= group.lasts[places])
        hit, times = sorted_rows([places[inside].astype(np.int32), by.times[inside]])
        starts, lengths = runs_of(hit)
        tight = Group(
            group.actors, group.targets[hit[starts]], times[starts], times[starts + lengths - 1], in_waves=True
        )
        return tight if len(starts) >= LEAST else None
    if not inside.any() or profile.clock.moments == 1:
        return group if inside.any() else None
    edges, level = distinct(by.times[inside]), profile.level_of(group.span[1] - group.span[0] + 1)
    shares = [profile.shares(side, codes, level).sum() for side, codes in enumerate(group.sides)]
    # The cells of a pair share one visit among them, so that visits add up over time.
    of_actors, of_targets = _visit_shares(by), _visit_shares(on) / log.cache.sampling[group.targets][on.own]
    seen, one, other = (
        _running(edges, *cells)
        for cells in (
            (by.times[inside], of_actors[inside]),
            (by.times, of_actors * shares[TARGETS]),
            (on.times, of_targets * shares[ACTORS]),
        )
    )

    def evidence(low: Any, high: Any) -> Array:
        hits, *expected = (through[high] - before[low] for before, through in (seen, one, other))
        # Both kinds of chance count. Where the actors do nothing else, the first alone would let a span stretch freely.
        mean = (surprise(hits, expected[0]) + surprise(hits, expected[1])) / 2
        return in_steps(mean - span_cost(profile, edges[low], edges[high]))

    high = max(int(np.searchsorted(edges, group.span[1], "right")) - 1, 0)
    for _ in range(2):
        low = int(evidence(np.arange(high + 1), high).argmax())
        high = low + int(evidence(low, np.arange(low, len(edges))).argmax())
    return Group.of(group.actors, group.targets, int(edges[low]), int(edges[high]))


def _visit_shares(cells: Cells) -> Array:
    lengths = runs_of(cells.own, cells.other)[1]
    return np.repeat(1 / lengths, lengths)


def _running(edges: Codes, times: Codes, weights: Array) -> tuple[Array, Array]:
    """The weight before each edge, and that up to and including it."""
    places = np.searchsorted(edges, times)
    through = np.cumsum(np.bincount(places, weights, len(edges) + 1))[:-1]
    on_edge = np.bincount(places, weights * (edges.take(places, mode="clip") == times), len(edges) + 1)[:-1]
    return through - on_edge, through
