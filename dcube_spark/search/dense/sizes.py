"""Bounds on the size of a block: on its number of values in all, and in each dimension."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dcube_spark.core.errors import InputError

# The key of the bound on all dimensions together, in a mapping of bounds by dimension.
TOTAL = ""


@dataclass(frozen=True)
class SizeBounds:
    least: tuple[int, ...]
    most: tuple[int, ...]
    least_total: int
    most_total: int

    @staticmethod
    def of(
        least: Mapping[str, int], most: Mapping[str, int], dims: Sequence[str], cardinalities: Sequence[int]
    ) -> "SizeBounds":
        """The bounds, or an error if no block can meet them."""
        lows = tuple(least.get(dim, 1) for dim in dims)
        highs = tuple(min(most.get(dim, size), size) for dim, size in zip(dims, cardinalities, strict=True))
        for dim, low, size in zip(dims, lows, cardinalities, strict=True):
            if low > size:
                raise InputError(f"--min-size {dim}={low} cannot be met: {dim!r} has only {size:,} values")
            if low > most.get(dim, low):
                raise InputError(f"--min-size {dim}={low} is more than --max-size {dim}={most[dim]}")
        low, high = least.get(TOTAL, 0), most.get(TOTAL, sum(highs))
        if high < sum(lows):
            raise InputError(f"--max-size {high} cannot be met: a block needs at least {sum(lows):,} values in all")
        if low > sum(highs):
            raise InputError(f"--min-size {low} cannot be met: a block can have at most {sum(highs):,} values in all")
        if low > high:
            raise InputError(f"--min-size {low} is more than --max-size {high}")
        return SizeBounds(lows, highs, low, high)

    def excess(self, sizes: Sequence[int]) -> int:
        """The fewest values to add or drop to meet the bounds, which is 0 for a block that does."""
        clamped = self._clamped(sizes)
        outside = sum(abs(size - fit) for size, fit in zip(sizes, clamped, strict=True))
        return outside + max(self.least_total - sum(clamped), sum(clamped) - self.most_total, 0)

    def span(self, sizes: Sequence[int], dim: int) -> tuple[int, int]:
        """The least and greatest size of a dimension after one move. A block outside the bounds moves towards them."""
        size, least, most = sizes[dim], self.least[dim], self.most[dim]
        others = sum(self._clamped(sizes)) - min(max(size, least), most)
        low = min(max(self.least_total - others, least), most)
        high = max(min(self.most_total - others, most), least)
        if not self.excess(sizes):
            return low, high
        # Halving or doubling at a time lets the other dimensions take their share of the change.
        if size > high:
            return max(min(size // 2, high), low) if size <= 2 * high else size // 2, max(size // 2, high)
        if size < low:
            return (low, high) if low <= 2 * size else (2 * size, 2 * size)
        return size, size

    def _clamped(self, sizes: Sequence[int]) -> list[int]:
        return [min(max(size, low), high) for size, low, high in zip(sizes, self.least, self.most, strict=True)]
