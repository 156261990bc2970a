"""What the actors that a round starts from have in each comparison, and how common that is in the whole log."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dcube_spark.core.arrays import Array, Codes, flagged, hashes
from dcube_spark.core.runs import places_among, places_in_runs, runs_of, sorted_rows
from dcube_spark.search.cases.census import VOTE
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.known.comparisons import KeyComparison, key_of, parts_of

# What `_count` sums for each comparison: four arrays by key, and one of totals.
_SUMS = 5


@dataclass(frozen=True, eq=False)
class SuspectSet:
    """The actors that a round starts from, in order. The weights are whole numbers from 1."""

    actors: Codes
    weights: Array

    def weights_of(self, actors: Codes) -> Array:
        """Anyone else has 0."""
        places, found = places_among(self.actors, actors)
        return np.asarray(self.weights.take(places) * found)


@dataclass(frozen=True, eq=False)
class Overlap:
    """The keys that suspects have in one comparison, in order."""

    comparison: KeyComparison
    keys: Array
    # For each key: everyone's votes and the actors that have it, and the suspects' weighted votes and their number.
    votes: Array
    sharers: Array
    suspect_votes: Array
    suspects: Array
    # For each key, its two heaviest suspects. If it has only one, that stands twice.
    examples: Array
    # The actors that have any key, and the weight of the suspects among them.
    actors: int
    weight: int


def overlaps_of(
    log: Log, comparisons: Sequence[KeyComparison], suspects: SuspectSet, timed_share: float
) -> list[Overlap]:
    """Only `timed_share` of the pairs of a target and a time are kept."""
    heaviest = suspects.actors[np.argsort(-suspects.weights, kind="stable")]
    ranks = np.argsort(heaviest).astype(np.int32)
    listing = partial(_list_keys, comparisons, suspects.actors, ranks, timed_share)
    numbers, values, ranges, holders = _first_two(log.scanner.rows("listing what the known have", listing, 4))
    keys, examples = [], []
    for number, comparison in enumerate(comparisons):
        own = numbers == number
        found = key_of(values[own], ranges[own])
        starts, lengths = runs_of(found)
        keys.append(key_of(suspects.actors, np.zeros_like(ranks)) if comparison.is_direct else found.take(starts))
        two = heaviest[holders[own][np.stack([starts, starts + lengths - 1])]]
        examples.append(np.stack([suspects.actors] * 2) if comparison.is_direct else two)
    sizes = [size for some in keys for size in (max(len(some), 1),) * (_SUMS - 1) + (2,)]
    sums = log.scanner.sums("counting who shares it", partial(_count, comparisons, keys, suspects), sizes)

    def overlap(n: int) -> Overlap:
        votes, sharers, theirs, holding, (actors, weight) = sums[n * _SUMS : (n + 1) * _SUMS]
        if comparisons[n].is_direct:  # A suspect's one key is itself.
            theirs, holding, weight = suspects.weights * VOTE, np.ones_like(holding), suspects.weights.sum()
        return Overlap(comparisons[n], keys[n], votes, sharers, theirs, holding, examples[n], int(actors), int(weight))

    return [overlap(n) for n in range(len(comparisons))]


def _list_keys(
    comparisons: Sequence[KeyComparison], suspects: Codes, ranks: Codes, timed_share: float, columns: Sequence[Codes]
) -> list[Codes]:
    theirs = places_among(suspects, columns[0])[1]
    columns, found = [flagged(column, theirs) for column in columns], []
    for number, comparison in enumerate(comparisons):
        actors, keys = comparison.holdings(columns)[:2]
        share = 0 if comparison.is_direct else timed_share if comparison.is_timed else 1
        kept = hashes([keys]) >> np.uint64(40) < share * 2.0**24
        actors, keys = actors[kept], keys[kept]
        found.append([np.full_like(actors, number), *parts_of(keys), ranks[np.searchsorted(suspects, actors)]])
    return _first_two([np.concatenate(some) for some in zip(*found, strict=True)])


def _first_two(rows: Sequence[Codes]) -> list[Codes]:
    """Of the rows that differ only in their last column, the first two."""
    rows = sorted_rows(rows)
    kept = places_in_runs(runs_of(*rows[:-1])[1]) < 2
    return [flagged(column, kept) for column in rows]


def _count(
    comparisons: Sequence[KeyComparison], keys: Sequence[Array], suspects: SuspectSet, columns: Sequence[Codes]
) -> Iterator[tuple[Array, Array | None]]:
    for comparison, wanted in zip(comparisons, keys, strict=True):
        held = comparison.holdings(columns)
        places, found = places_among(wanted, held.keys)
        places, votes = places[found].astype(np.int32), held.votes[found]
        weights = suspects.weights_of(held.actors[found])
        yield places, votes
        yield places, None
        yield places[weights > 0], (votes * weights)[weights > 0]
        yield places[weights > 0], None
        weight = suspects.weights_of(held.actors.take(held.firsts)).sum()
        yield np.arange(2, dtype=np.int32), np.array([len(held.firsts), weight], np.int64)
