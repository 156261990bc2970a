"""Levels, of which the graded score is made. docs/reference/scores.md explains them.

A block's level is log2 of how many times heavier it is than expected, or 0 for background. A row has the highest
level of the blocks that hold it, or 0, and a value has the mean level of its rows, by mass.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Masses, ValueSets
from dcube_spark.results.block import Block
from dcube_spark.search.dense.options import AUTO
from dcube_spark.tensor.measure import in_units
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import TensorInfo

# Levels are whole numbers of these steps to a bit, so that their sums do not depend on the order of the rows.
STEPS = 64
_MOST_PER_BIT_OF_ROWS = 1.5


def log2_lift(mass: float, shape: Sequence[int], total: float, cardinalities: Sequence[int]) -> float:
    """log2 of a block's share of the mass over its share of the cells. The ratio itself may not fit a float."""
    if not mass:
        return -math.inf
    return math.log2(mass / total) + math.log2(math.prod(cardinalities)) - math.log2(math.prod(shape))


def log2_affinity(block: Block, total: float) -> float:
    """log2 of a block's mass over what it would be if its values, as busy as they are, met only by chance."""
    if not block.mass:
        return -math.inf
    shares = (side.totals.sum().item() / total for side in block.sides.values())
    return math.log2(block.mass / total) - sum(map(math.log2, shares))


def block_levels(blocks: Sequence[Block], info: TensorInfo, options: Mapping[str, Any]) -> Array:
    """In steps. Lift alone would put popular values on top, and affinity alone misses a flood that fills the log."""
    total = in_units(info.mass, info.decimals)

    def level(block: Block) -> float:
        if block.is_background:
            return 0
        ratios = log2_lift(block.mass, block.shape, total, info.cardinalities), log2_affinity(block, total)
        mean = sum(max(ratio, 0) for ratio in ratios) / 2
        if options.get("k") != AUTO:
            return mean
        # That search goes down to very small blocks, whose ratios are huge only because their values are rare.
        return min(mean, _MOST_PER_BIT_OF_ROWS * math.log2(max(block.mass / total * info.rows, 2)))

    return np.array([round(level(block) * STEPS) for block in blocks], np.int64)


def holders(inside: Sequence[Array], levels: Array, rows: int) -> tuple[Array, Array]:
    """For each row, the rank of the densest block that holds it or 0, and its level. `inside` is in order of rank."""
    ranks, highest = np.zeros(rows, np.int32), np.zeros(rows, np.int64)
    for number in reversed(range(len(inside))):
        ranks[inside[number]] = number + 1
    for number in np.argsort(levels, kind="stable").tolist():
        if levels[number]:
            highest[inside[number]] = levels[number]
    return ranks, highest


@dataclass(frozen=True)
class LevelSums:
    """Sums mass × level for each value. Where that could pass 63 bits, the level is summed a few bits at a time."""

    cardinalities: Sequence[int]
    width: int
    shifts: range

    @staticmethod
    def of(cardinalities: Sequence[int], total_mass: int, levels: Array) -> "LevelSums":
        width = max(63 - total_mass.bit_length(), 1)
        return LevelSums(cardinalities, width, range(0, int(levels.max(initial=1)).bit_length(), width))

    @property
    def sizes(self) -> list[int]:
        return [size for size in self.cardinalities for _ in self.shifts]

    def add(self, sums: Sequence[Sums], part: Part, levels: Array) -> None:
        for n, shift in enumerate(self.shifts):
            weighted = part.masses * (levels >> shift & (1 << self.width) - 1)
            for total, column in zip(sums[n :: len(self.shifts)], part.columns, strict=True):
                total.add(column, weighted)

    def means(self, sums: Sequence[Sums], codes: ValueSets, value_masses: Sequence[Masses]) -> list[Array]:
        """The level of the given values of each dimension, in bits."""
        slots = iter(sums)
        return [
            sum(next(slots).at(some) * 2.0**shift for shift in self.shifts) / np.maximum(masses[some], 1) / STEPS
            for some, masses in zip(codes, value_masses, strict=True)
        ]
