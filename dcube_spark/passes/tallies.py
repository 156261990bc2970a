"""The sums that passes take for local search, seeds and proofs. None depends on how tuples fall into parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

import numpy as np

from dcube_spark.core.arrays import Array, Codes, ValueSets
from dcube_spark.tensor import kernels
from dcube_spark.tensor.kernels import Mask, RowSet
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, Masks, RowTally, Sieve, inside
from dcube_spark.tensor.sums import Sums

DimPair = tuple[int, int]


def rows_near(block: Masks, part: Part, among: RowSet | None = None) -> list[RowSet]:
    """For each dimension, the rows that lie inside a block in all the others."""
    order = sorted(block, key=lambda n: block[n].share)
    near, rows = {}, RowSet.all(len(part)) if among is None else among
    for place, n in enumerate(order):
        # `rows` have passed the dimensions before n, so only two columns are ever read in full.
        near[n] = inside({m: block[m] for m in order[place + 1 :]}, part, rows)
        if place + 1 < len(part.columns):
            rows = rows.where(part.columns[n], block[n])
    return [near.get(n, rows) for n in range(len(part.columns))]


@dataclass(frozen=True)
class Near(Sieve):
    """Keeps the tuples that miss a block in at most one dimension, and then pass a filter."""

    block: Masks
    rest: Filter

    def rows(self, part: Part) -> RowSet:
        return self.rest.rows(part, reduce(or_, rows_near(self.block, part)))


@dataclass(frozen=True)
class BlockMasses:
    """The mass of each block."""

    blocks: Sequence[Masks]

    @property
    def sizes(self) -> Sequence[int]:
        return [len(self.blocks)]

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        masses = [part.mass_of(inside(block, part)) for block in self.blocks]
        sums[0].add(np.arange(len(masses)), np.array(masses, np.int64))


@dataclass(frozen=True)
class NeighbourMasses(RowTally):
    """For each block and dimension, the mass that each value has, or would have, inside the block."""

    # The masks of each block, and any dimension that need not be summed.
    blocks: Sequence[tuple[Masks, int | None]]
    cardinalities: Sequence[int]

    @property
    def sizes(self) -> Sequence[int]:
        return [size * (n != known) for _, known in self.blocks for n, size in enumerate(self.cardinalities)]

    def add(self, sums: Sequence[Sums], part: Part, rows: RowSet | None = None) -> None:
        totals = iter(sums)
        for block, _ in self.blocks:
            for column, near in zip(part.columns, rows_near(block, part, rows), strict=True):
                next(totals).add(column, part.measure, near)


@dataclass(frozen=True)
class NeighbourChanges(RowTally):
    """For each move and dimension, what those masses gain and what they lose among the tuples that pass `rest`."""

    # Of each move: the masks of the block that it leads to, its dimension, and the values that came or went.
    moves: Sequence[tuple[Masks, int, Mask]]
    rest: Filter
    cardinalities: Sequence[int]

    @property
    def sizes(self) -> Sequence[int]:
        return [size for size in self.cardinalities for _ in range(2)] * len(self.moves)

    def add(self, sums: Sequence[Sums], part: Part, rows: RowSet | None = None) -> None:
        touched = [inside({dim: changed}, part, rows) for _, dim, changed in self.moves]
        remaining, totals = self.rest.rows(part, reduce(or_, touched)), iter(sums)
        for (block, dim, _), of_move in zip(self.moves, touched, strict=True):
            moved = of_move & remaining
            came = inside({dim: block[dim]}, part, moved)
            others = {n: mask for n, mask in block.items() if n != dim}
            for n, near in enumerate(rows_near(others, part, moved)):
                gained, lost = next(totals), next(totals)
                if n != dim:
                    gained.add(part.columns[n], part.measure, near & came)
                    lost.add(part.columns[n], part.measure, near - came)


@dataclass(frozen=True)
class PairSketch:
    """For each two dimensions, the mass of the pairs of values in each hash bucket, which bounds each pair's."""

    kinds: Sequence[DimPair]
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
            rows = RowSet.all(len(part)).where(
                kernels.pair_buckets(part.columns[i], part.columns[j], self.sketch.bits), mask
            )
            keys = rows.of(part.columns[i]).astype(np.int64) << 31 | rows.of(part.columns[j])
            total.add(keys, None if part.measure is None else rows.of(part.measure))


@dataclass(frozen=True)
class SliceMasses:
    """For each pair of values and each dimension, the mass of each value among the tuples that have the pair."""

    # For each two dimensions: the masks of the values that occur in their pairs, and each pair with its index.
    kinds: dict[DimPair, tuple[Masks, list[tuple[int, tuple[int, int]]]]]
    cardinalities: Sequence[int]

    @property
    def sizes(self) -> Sequence[int]:
        return [*self.cardinalities] * sum(len(pairs) for _, pairs in self.kinds.values())

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        for (i, j), (masks, pairs) in self.kinds.items():
            some = part.subset(inside(masks, part))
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
        keys = (kernels.cell_hashes(part.columns) >> np.uint64(2)).view(np.int64)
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
        """The weights by code. Each task makes them, since an array for all values is too large to broadcast."""
        spread = [np.zeros(size) for size in self.sizes]
        for everywhere, codes, of_dim in zip(spread, self.values, self.weights, strict=True):
            everywhere[codes] = of_dim
        return spread

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        weights = [of_dim.take(column) for of_dim, column in zip(self._by_code, part.columns, strict=True)]
        whole = sum(weights)
        for total, column, weight in zip(sums, part.columns, weights, strict=True):
            share = np.minimum((weight / whole * self.unit).astype(np.int64) + 1, self.unit)
            total.add(column, share * part.masses)


def _add_rows(total: Sums, keys: Codes | Array, part: Part, rows: Array) -> None:
    if len(rows):
        total.add(keys.take(rows), None if part.measure is None else part.measure.take(rows))
