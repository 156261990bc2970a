"""Brings a large block's neighbours up to date by what a move changed, so that a move costs what it touches."""

from collections.abc import Sequence
from typing import NamedTuple

from dcube_spark.core.arrays import Array, Codes, Masses, ValueSets
from dcube_spark.search.protocol import Neighbours
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import Masks
from dcube_spark.tensor.sums import Sums


class Known(NamedTuple):
    values: ValueSets
    masks: Masks
    neighbours: Neighbours


class Move(NamedTuple):
    """A block, which has the values of a known one in all dimensions but one."""

    start: Known
    masks: Masks
    # The values that came or went, unless there are none.
    changed: Masks

    @staticmethod
    def to(values: ValueSets, known: Sequence[Known], cardinalities: Sequence[int]) -> "Move | None":
        """A climb keeps the very arrays of the dimensions that it leaves alone, so nothing need be compared."""
        ways = [([n for n, own in enumerate(start.values) if own is not values[n]], start) for start in known]
        ways = [(dims, start) for dims, start in ways if len(dims) <= 1]
        if not ways:
            return None
        dims, start = min(ways, key=lambda way: sum(1 + abs(len(values[n]) - len(way[1].values[n])) for n in way[0]))
        if not dims:
            return Move(start, start.masks, {})
        (dim,) = dims
        new = Mask.of(values[dim], cardinalities[dim])
        old = start.masks.get(dim) or Mask.of(start.values[dim], cardinalities[dim])
        return Move(start, start.masks | {dim: new}, {dim: Mask(old.bits ^ new.bits, 0)})

    def neighbours(self, sums: Sequence[Sums]) -> Neighbours:
        """From the sums of `NeighbourChanges` for this move."""
        return [
            _updated(*own, gained, lost)
            for own, gained, lost in zip(self.start.neighbours, sums[0::2], sums[1::2], strict=True)
        ]


def touched(moves: Sequence[Move]) -> list[Masks]:
    """Blocks that hold every tuple with a value that came or went."""
    bits: dict[int, Array] = {}
    for dim, mask in (pair for move in moves for pair in move.changed.items()):
        bits[dim] = bits.get(dim, 0) | mask.bits
    return [{dim: Mask(own, 0)} for dim, own in bits.items()]


def _updated(codes: Codes, masses: Masses, gained: Sums, lost: Sums) -> tuple[Codes, Masses]:
    if not gained and not lost:
        return codes, masses
    gained.add(codes, masses)
    fewer, minus = lost.by_code()
    gained.add(fewer, -minus)
    return gained.by_code()
