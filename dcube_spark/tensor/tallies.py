"""What passes sum for local search, seeds and proofs. Each sum is linear in the masses, so parts cannot change it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcube_spark.arrays import Array, Codes, ValueSets, distinct
from dcube_spark.tensor import kernels
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.part import Part, hashes
from dcube_spark.tensor.scan import Filter, Masks, rows_in
from dcube_spark.tensor.sums import Sums

Kind = tuple[int, int]


def rows_near(block: Masks, part: Part) -> tuple[Array, dict[int, Array]]:
    """The rows in a block, and for each tested dimension the rows that are in it as to all the other dimensions."""
    order = sorted(block, key=lambda n: block[n].share)
    near, rows = {}, None
    for place, n in enumerate(order):
        # `rows` have passed the dimensions before n, so only two columns are ever read in full.
        near[n] = rows_in({m: block[m] for m in order[place + 1 :]}, part, rows)
        rows = rows_in({n: block[n]}, part, rows)
    return np.arange(len(part)) if rows is None else rows, near


@dataclass(frozen=True)
class Near:
    """Keeps the tuples that miss a block in at most one dimension, and then pass a filter."""

    block: Masks
    rest: Filter

    def apply(self, part: Part) -> Part:
        inside, near = rows_near(self.block, part)
        return self.rest.apply(part.take(distinct(inside, *near.values())))


@dataclass(frozen=True)
class NeighbourMasses:
    """For each block and dimension, the mass that each value has, or would have, inside the block."""

    blocks: Sequence[Masks]
    cardinalities: Sequence[int]

    @property
    def sizes(self) -> Sequence[int]:
        return [*self.cardinalities] * len(self.blocks)

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        totals = iter(sums)
        for block in self.blocks:
            inside, near = rows_near(block, part)
            for n, column in enumerate(part.columns):
                _add_rows(next(totals), column, part, near.get(n, inside))


@dataclass(frozen=True)
class PairSketch:
    """For each kind of pair, the mass that hashes to each bucket. No pair is heavier than its bucket."""

    kinds: Sequence[Kind]
    bits: int

    @property
    def sizes(self) -> Sequence[int]:
        return [1 << self.bits] * len(self.kinds)

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        for total, (i, j) in zip(sums, self.kinds, strict=True):
            total.add(kernels.pair_buckets(part.columns[i], part.columns[j], self.bits), part.measure)


@dataclass(frozen=True)
class PairMasses:
    """The exact mass of each pair in the chosen buckets, keyed by first × 2^31 + second."""

    sketch: PairSketch
    buckets: Sequence[Mask]

    @property
    def sizes(self) -> Sequence[int]:
        return [1 << 62] * len(self.buckets)

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        for total, (i, j), mask in zip(sums, self.sketch.kinds, self.buckets, strict=True):
            rows = kernels.pick([(kernels.pair_buckets(part.columns[i], part.columns[j], self.sketch.bits), mask)])
            keys = part.columns[i].take(rows).astype(np.int64) << 31 | part.columns[j].take(rows)
            total.add(keys, None if part.measure is None else part.measure.take(rows))


@dataclass(frozen=True)
class SliceMasses:
    """For each pair of values and each dimension, the mass of each value among the tuples that have the pair."""

    # For each kind, the masks of all its first and second values, and its pairs with their numbers.
    kinds: dict[Kind, tuple[Masks, list[tuple[int, tuple[int, int]]]]]
    cardinalities: Sequence[int]

    @property
    def sizes(self) -> Sequence[int]:
        return [*self.cardinalities] * sum(len(pairs) for _, pairs in self.kinds.values())

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        for (i, j), (masks, pairs) in self.kinds.items():
            some = part.take(rows_in(masks, part))
            for number, (first, second) in pairs if len(some) else ():
                rows = np.flatnonzero((some.columns[i] == first) & (some.columns[j] == second))
                for n, column in enumerate(some.columns):
                    _add_rows(sums[number * len(self.cardinalities) + n], column, some, rows)


@dataclass(frozen=True)
class CellSample:
    """The mass of one cell in 2^halvings, chosen and keyed by its hash."""

    halvings: int
    sizes = (1 << 62,)

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        keys = (hashes(part.columns) >> np.uint64(2)).view(np.int64)
        _add_rows(sums[0], keys, part, np.flatnonzero(keys >> (62 - self.halvings) == 0))


@dataclass(frozen=True)
class Loads:
    """Each value's load, in 1/unit of a mass, when a tuple is shared among its values by their weights, rounding up."""

    values: ValueSets
    weights: Sequence[Array]
    unit: int
    sizes: Sequence[int]

    @cached_property
    def _by_code(self) -> list[Array]:
        """Made by each task, since an array for all values would be too large to broadcast."""
        spread = [np.zeros(size) for size in self.sizes]
        for everywhere, codes, own in zip(spread, self.values, self.weights, strict=True):
            everywhere[codes] = own
        return spread

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        weights = [own.take(column) for own, column in zip(self._by_code, part.columns, strict=True)]
        whole = sum(weights)
        for total, column, weight in zip(sums, part.columns, weights, strict=True):
            share = np.minimum((weight / whole * self.unit).astype(np.int64) + 1, self.unit)
            total.add(column, share * part.masses)


def _add_rows(total: Sums, keys: Codes | Array, part: Part, rows: Array) -> None:
    if len(rows):
        total.add(keys.take(rows), None if part.measure is None else part.measure.take(rows))
