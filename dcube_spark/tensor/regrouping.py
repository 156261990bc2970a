"""Divides tuples among new parts by ranges of one column, so that each of its values lies in one part."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, distinct, taken
from dcube_spark.tensor.kernels import dealt
from dcube_spark.tensor.part import Part

# Every part sends a piece to every range, so past this many ranges they grow instead of multiplying.
_MOST_RANGES = 1 << 14


@dataclass(frozen=True)
class KeyRanges:
    # The first code of each range, and last the number of codes.
    edges: Array
    dim: int = 0

    @staticmethod
    def of(loads: Array, part_size: int, dim: int = 0) -> "KeyRanges":
        """KeyRanges of about half a part each, since the work on a group takes more memory than a plain scan."""
        running = np.cumsum(loads)
        total = int(running[-1])
        size = max(part_size // 2, min(total // 16, 1 << 16), total // _MOST_RANGES, 1)
        cuts = np.searchsorted(running, np.arange(size, total, size), "right")
        return KeyRanges(distinct(cuts, np.array([0, len(loads)])), dim)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __reduce__(self) -> tuple[Any, ...]:
        return KeyRanges, (self.edges, self.dim)

    @cached_property
    def _of_code(self) -> Array:
        return np.repeat(np.arange(len(self), dtype=np.uint8 if len(self) <= 256 else np.int32), np.diff(self.edges))

    def split(self, part: Part) -> Iterator[tuple[int, Part]]:
        """Each range's number and its tuples of the part, where it has any."""
        numbers = taken(self._of_code, part.columns[self.dim]).astype(np.int32, copy=False)
        (arrays, edges), order = dealt(part.arrays, numbers, len(self)), len(part.columns)
        for number, (start, end) in enumerate(pairwise(edges.tolist())):
            if end > start:  # A copy holds on to no other range's tuples.
                pieces = [array[start:end].copy() for array in arrays]
                yield number, Part(pieces[:order], *pieces[order:])
