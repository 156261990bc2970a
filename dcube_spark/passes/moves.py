"""Brings a large block's neighbours up to date by what a move changed, so that a move costs what it touches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dcube_spark.core.arrays import ValueSets, flagged_mass, merged, taken
from dcube_spark.search.protocol import Neighbours
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import Masks, masks_of
from dcube_spark.tensor.sums import Sums


class Known(NamedTuple):
    values: ValueSets
    neighbours: Neighbours

    @staticmethod
    def nearest(values: ValueSets, known: Sequence["Known"]) -> "tuple[Known, int | None] | None":
        """A known block that differs from this one in at most one dimension, and that dimension.

        A climb keeps the very arrays of the dimensions that it leaves alone, so nothing need be compared.
        """
        ways = [([n for n, codes in enumerate(start.values) if codes is not values[n]], start) for start in known]
        ways = [(dims, start) for dims, start in ways if len(dims) <= 1]
        if not ways:
            return None
        dims, start = min(ways, key=lambda way: sum(1 + abs(len(values[n]) - len(way[1].values[n])) for n in way[0]))
        return start, dims[0] if dims else None


class Move(NamedTuple):
    """A block, which has the values of a known one in all dimensions but `dim`."""

    start: Known
    dim: int
    masks: Masks
    # The values that came or went.
    changed: Mask
    # The mass of the tuples that the block holds, and of those that came or went.
    mass: int
    moved: int

    @staticmethod
    def to(values: ValueSets, start: Known, dim: int, cardinalities: Sequence[int]) -> "Move":
        masks, old = masks_of(values, cardinalities), Mask.of(start.values[dim], cardinalities[dim])
        new = masks.get(dim) or Mask.of(values[dim], cardinalities[dim])
        codes, masses = start.neighbours[dim]
        changed = Mask(new.bits ^ old.bits, 0)
        # Copies, since a mask keeps its flags once they are asked for.
        held, moved = (flagged_mass(masses, taken(replace(mask).flags, codes)) for mask in (new, changed))
        return Move(start, dim, masks | {dim: new}, changed, held, moved)

    def neighbours(self, sums: Sequence[Sums]) -> Neighbours:
        """From the sums of `NeighbourChanges` for this move."""
        return [
            merged(merged(earlier, gained.by_code()), lost.by_code(), -1)
            for earlier, gained, lost in zip(self.start.neighbours, sums[0::2], sums[1::2], strict=True)
        ]
