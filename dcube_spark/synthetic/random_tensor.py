"""The synthetic tensors of section 4.1 of the paper: a random binary tensor with dense blocks injected."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, hashes
from dcube_spark.core.errors import InputError
from dcube_spark.tensor.column import from_numpy

_SIDE = 10
_BATCH = 1 << 19


@dataclass(frozen=True)
class Planted:
    values: list[list[int]]
    mass: int

    @property
    def shape(self) -> list[int]:
        return [len(side) for side in self.values]


class RandomTensor:
    """`tuples` distinct random cells of mass 1, and then the tuples of the blocks.

    A block has ten values in each dimension, and 10 to 100 times the arithmetic density of the random cells.
    """

    def __init__(self, tuples: int, order: int, cardinality: int, blocks: int, seed: int) -> None:
        if tuples > cardinality**order:
            raise InputError(
                f"{tuples:,} distinct tuples do not fit in {cardinality**order:,} cells; raise --cardinality"
            )
        self.names = [f"d{n + 1}" for n in range(order)] + ["mass"]
        self._tuples, self._sizes, self._seed = tuples, [cardinality] * order, seed
        random = np.random.default_rng(seed)
        side = min(_SIDE, cardinality)
        density = tuples / (-cardinality * math.expm1(-tuples / cardinality))

        def sides() -> list[Array]:
            """One dimension's values for each block. Blocks share none, unless there are too few."""
            if blocks * side <= cardinality:
                return list(random.choice(cardinality, (blocks, side), replace=False))
            return [random.choice(cardinality, side, replace=False) for _ in range(blocks)]

        self.planted = [
            Planted([sorted(values.tolist()) for values in block], round(random.uniform(10, 100) * density * side))
            for block in zip(*(sides() for _ in range(order)), strict=True)
        ]
        self.rows = tuples + sum(min(block.mass, math.prod(block.shape)) for block in self.planted)

    def batches(self) -> Iterator[pa.RecordBatch]:
        for _, cells in _distinct_cells(self._tuples, self._sizes, self._seed):
            yield self._batch(cells, np.ones(len(cells[0]), np.int64))
        for number, block in enumerate(self.planted, 1):
            filled = min(block.mass, math.prod(block.shape))
            for indices, cells in _distinct_cells(filled, block.shape, self._seed + number):
                columns = [np.array(values)[column] for values, column in zip(block.values, cells, strict=True)]
                yield self._batch(columns, block.mass // filled + (indices < block.mass % filled))

    def _batch(self, columns: Sequence[Array], masses: Array) -> pa.RecordBatch:
        arrays = [from_numpy(column.astype(np.int32)) for column in columns]
        return pa.record_batch([*arrays, from_numpy(masses.astype(np.int64))], names=self.names)


def _distinct_cells(count: int, sizes: Sequence[int], seed: int) -> Iterator[tuple[Array, list[Array]]]:
    """The first cells of a random permutation of all cells, with their indices, in bounded memory.

    Shifting one coordinate by a hash of the others can be undone. So rounds of such shifts, a Feistel network, keep
    distinct cells distinct without remembering any.
    """
    salts = np.random.default_rng([seed, 1]).integers(2**63, size=3 * len(sizes)).tolist()
    for start in range(0, count, _BATCH):
        indices = rest = np.arange(start, min(start + _BATCH, count))
        cells = []
        for size in sizes:
            rest, coordinate = np.divmod(rest, size)
            cells.append(coordinate)
        for step, salt in enumerate(salts):
            n = (step + 1) % len(sizes)
            others = [cells[n - back] for back in (1, 2) if back < len(sizes)] or [np.zeros(len(indices), np.int64)]
            shift = ((hashes(others, salt) >> np.uint64(32)) * np.uint64(sizes[n]) >> np.uint64(32)).view(np.int64)
            cells[n] = cells[n] + shift
            cells[n] -= sizes[n] * (cells[n] >= sizes[n])
        yield indices, cells
