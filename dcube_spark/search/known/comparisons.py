"""A comparison: one way in which two actors can be alike, such as the same card, or sign-up times in one range."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes, flagged
from dcube_spark.core.runs import runs_of, sorted_rows, starts_run
from dcube_spark.search.cases.census import VOTE
from dcube_spark.search.cases.facets import FIRSTS, PARTY, WHEN, WHO, Facet
from dcube_spark.search.cases.leads import NONE
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.known.settings import TieSettings


class HeldKeys(NamedTuple):
    """Each distinct pair of an actor and a key, in order."""

    actors: Codes
    keys: Array
    # The actor's first value within the key's range.
    own: Codes
    # The part of the actor's vote that the key has, and the number of the actor's keys.
    votes: Array
    breadth: Array
    # The first pair of each actor.
    firsts: Array


@dataclass(frozen=True, eq=False)
class KeyComparison:
    """Two rows are alike if they have the same *key*: the same value of one facet, the same range of one, or both."""

    # Of the comparisons of one kind, only an actor's best counts.
    kind: str
    same: Facet | None
    near: Facet | None = None
    # The first code of each range of `near`.
    edges: Codes | None = None
    # Whether one shared value is a tie, whatever else the two actors do.
    is_identifying: bool = False
    # Whether the value is itself the actor that the tie is to, as the receiver of a transfer is.
    is_direct: bool = False

    @property
    def is_timed(self) -> bool:
        return self.same is not None and self.near is not None

    def holdings(self, columns: Sequence[Codes]) -> HeldKeys:
        facets = [facet for facet in (self.same, self.near) if facet is not None]
        codes = [facet.of(columns) for facet in facets]
        present = np.logical_and.reduce([some < facet.size for some, facet in zip(codes, facets, strict=True)])
        actors, *codes = sorted_rows([flagged(some, present) for some in (columns[0], *codes)])
        values = np.zeros_like(actors) if self.same is None else codes[0]
        ranges = np.zeros_like(actors) if self.edges is None else np.searchsorted(self.edges, codes[-1], "right") - 1
        starts, rows = runs_of(actors, values, ranges)
        actors, keys = actors.take(starts), key_of(values.take(starts), ranges.take(starts))
        firsts, lengths = runs_of(actors)
        votes = rows * VOTE // np.repeat(np.add.reduceat(rows, firsts), lengths)
        return HeldKeys(actors, keys, codes[-1].take(starts), votes, np.repeat(lengths, lengths), firsts)

    def ends(self, keys: Array) -> tuple[Codes, Codes]:
        """The first and the last code of each key's range."""
        assert self.near is not None and self.edges is not None
        edges, ranges = np.append(self.edges, self.near.size).astype(np.int32), parts_of(keys)[1]
        return edges.take(ranges), edges.take(ranges + 1) - 1


def key_of(values: Array, ranges: Array) -> Array:
    return np.asarray(values.astype(np.int64) << 31 | ranges)


def parts_of(keys: Array) -> tuple[Codes, Codes]:
    return (keys >> 31).astype(np.int32), (keys & (2**31 - 1)).astype(np.int32)


def comparisons_in(log: Log, settings: TieSettings) -> list[KeyComparison]:
    return [comparison for number in log.used for comparison in _comparisons(log, number, settings)]


def _comparisons(log: Log, number: int, settings: TieSettings) -> Iterator[KeyComparison]:
    facet, usual = log.facets[number], log.usual[number]
    # An actor with few rows acts when it first appears, so the two say the same.
    kind = WHEN if facet.form in FIRSTS else facet.kind
    if facet.is_ordered:
        middles, total = np.cumsum(usual.votes) - usual.votes / 2, usual.votes.sum() + 1
        cuts = [np.floor(middles * ranges / total) for ranges in settings.ranges]
        yield from (KeyComparison(kind, None, facet, edges) for edges in _edges(cuts))
        return
    is_rare = 2 * usual.votes[usual.sharers <= settings.household].sum() > usual.votes.sum()
    yield KeyComparison(kind, facet, is_identifying=log.is_personal(number) or (kind == WHO and bool(is_rare)))
    if kind == PARTY:
        yield KeyComparison(kind, facet, is_identifying=True, is_direct=True)
    if log.clock is not None and facet.is_of_rows and (kind == PARTY or log.is_target(number)):
        cuts = [log.seconds[log.clock] // span for span in settings.spans]
        yield from (KeyComparison(kind, facet, log.clock_facet, edges) for edges in _edges(cuts))


def _edges(cuts: Sequence[Array]) -> Iterator[Codes]:
    """From the range of each code in each cut, the first code of each range. A cut that says nothing new is dropped."""
    last = NONE
    for ranges in cuts:
        edges = np.flatnonzero(starts_run(ranges)).astype(np.int32)
        if len(edges) > 1 and not np.array_equal(edges, last):
            yield (last := edges)
