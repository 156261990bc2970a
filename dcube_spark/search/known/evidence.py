"""How strongly each actor is tied to the suspects: in one comparison, and then over all of them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct
from dcube_spark.core.runs import places_among, runs_of, starts_run
from dcube_spark.search.cases.census import VOTE
from dcube_spark.search.known.comparisons import HeldKeys
from dcube_spark.search.known.overlaps import Overlap, SuspectSet
from dcube_spark.search.known.settings import TieSettings

# One nat, in the whole numbers that are summed.
NAT = 1 << 20
# Evidence is counted in so many steps, each of 1/64 of a nat, to compare the known actors' with everyone's.
STEPS, _STEP = 1 << 12, NAT // 64


class TieEvidence(NamedTuple):
    """The actors that have any evidence in one comparison, in order."""

    actors: Codes
    nats: Array
    # The place of the key that gives the most, the actor's own value in it, and the number of keys that give any.
    places: Array
    own: Codes
    shared: Array


class TieRows(NamedTuple):
    """The strongest few ties of each actor, strongest first, and at most one of each kind."""

    actors: Codes
    slots: Codes
    # The evidence of all the actor's ties, and of this one.
    totals: Codes
    nats: Codes
    # The number of its overlap, and then as in `TieEvidence`.
    overlaps: Codes
    places: Codes
    own: Codes
    shared: Codes


def evidence_in(overlap: Overlap, held: HeldKeys, suspects: SuspectSet, settings: TieSettings) -> TieEvidence:
    places, found = places_among(overlap.keys, held.keys)
    pairs, places = np.flatnonzero(found), places[found]
    lifts = _lifts(overlap, places, held.votes.take(pairs), suspects.weights_of(held.actors.take(pairs)))
    pairs, places, lifts = (some[lifts > 1] for some in (pairs, places, lifts))
    actors = held.actors.take(pairs)
    starts, lengths = runs_of(actors)
    breadth = held.breadth[pairs.take(starts)]
    if overlap.comparison.is_identifying:
        parts = _whole(np.log(lifts))
        nats = np.maximum.reduceat(parts, starts) - _whole(np.log(breadth / lengths))
    else:
        parts = _whole(np.log(lifts) * np.sqrt(held.votes.take(pairs) / VOTE))
        nats = (np.add.reduceat(parts, starts) * np.sqrt(np.minimum(settings.breadth / breadth, 1))).astype(np.int64)
    best = np.flatnonzero(parts == np.repeat(np.maximum.reduceat(parts, starts), lengths))
    best = best[starts_run(actors.take(best))]
    columns: Sequence[Array] = actors.take(best), nats, places.take(best), held.own[pairs.take(best)], lengths
    return TieEvidence(*(column[nats > 0] for column in columns))


def _lifts(overlap: Overlap, places: Array, votes: Array, weights: Array) -> Array:
    """How many times more of the suspects' votes than of everyone's go to each key. The actor's own are left out."""
    own = 0 if overlap.comparison.is_direct else votes
    theirs = (overlap.suspect_votes.take(places) - own * weights) / np.maximum(overlap.weight - weights, 1)
    anyones = np.maximum(overlap.votes.take(places) - own, 1) / max(overlap.actors - 1, 1)
    return np.asarray(theirs / anyones)


def _whole(nats: Array) -> Array:
    return np.asarray(np.rint(nats * NAT), np.int64)


def count_steps(
    overlaps: Sequence[Overlap], known: SuspectSet, settings: TieSettings, columns: Sequence[Codes]
) -> Iterator[tuple[Array, None]]:
    """For each overlap, the step of each actor that has any evidence, and then of each known one."""
    for overlap in overlaps:
        found = evidence_in(overlap, overlap.comparison.holdings(columns), known, settings)
        steps = np.minimum(-(-found.nats // _STEP), STEPS - 1).astype(np.int32)
        yield steps, None
        yield steps[known.weights_of(found.actors) > 0], None


def strongest_ties(
    overlaps: Sequence[Overlap],
    weights: Sequence[float],
    suspects: SuspectSet,
    settings: TieSettings,
    columns: Sequence[Codes],
) -> list[Codes]:
    """The columns of `TieRows`, for the actors of some rows."""
    actors, kinds = distinct(columns[0]), sorted({overlap.comparison.kind for overlap in overlaps})
    # For each kind and actor, the last five columns of `TieRows`.
    best = np.zeros((len(kinds), len(actors), 5), np.int32)
    for number, (overlap, weight) in enumerate(zip(overlaps, weights, strict=True)):
        found = evidence_in(overlap, overlap.comparison.holdings(columns), suspects, settings)
        own, rows = best[kinds.index(overlap.comparison.kind)], np.searchsorted(actors, found.actors)
        nats = (found.nats * weight).astype(np.int64)
        is_better = nats > own[rows, 0]
        own[rows[is_better]] = np.stack([nats, np.full_like(nats, number), *found[2:]], axis=1)[is_better]
    order = np.argsort(-best[:, :, 0], axis=0, kind="stable")[: settings.named]
    named = np.take_along_axis(best, order[:, :, None], axis=0)
    slots, rows = np.nonzero(named[:, :, 0])
    ties = actors.take(rows), slots, best[:, :, 0].sum(axis=0).take(rows), *named[slots, rows].T
    return [np.ascontiguousarray(column, np.int32) for column in ties]
