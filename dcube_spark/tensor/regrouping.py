"""Divides tuples among new parts by ranges of one column, so that each of its values lies in one part."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct, taken
from dcube_spark.tensor.kernels import dealt
from dcube_spark.tensor.part import Part, concat

# Every part sends a piece to every range, so past this many ranges they grow instead of multiplying.
_MOST_RANGES = 1 << 14
_USUAL_WIDTH = 4
# A table gives the range of each code, or of each run of codes if they take more bits than these.
_TABLE_BITS = 22


@dataclass(frozen=True)
class KeyRanges:
    # The first code of each range, and last the code after the last range.
    edges: Array
    dim: int = 0

    @staticmethod
    def of(loads: Array, part_size: int, dim: int = 0, most: int = _MOST_RANGES) -> "KeyRanges":
        """Ranges of about half a part each, since the work on a group takes more memory than a plain scan."""
        running = np.cumsum(loads)
        total = int(running[-1])
        size = max(part_size // 2, min(total // 16, 1 << 16), total // most, 1)
        cuts = np.searchsorted(running, np.arange(size, total, size), "right")
        return KeyRanges(distinct(cuts, np.array([0, len(loads)])), dim)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __reduce__(self) -> tuple[Any, ...]:
        return KeyRanges, (self.edges, self.dim)

    def bundled(self, count: int) -> tuple["KeyRanges", list["KeyRanges"]]:
        """So many wider ranges, and these ranges within each."""
        cuts = np.arange(count + 1) * len(self) // count
        within = [KeyRanges(self.edges[start : end + 1], self.dim) for start, end in pairwise(cuts.tolist())]
        return KeyRanges(self.edges[cuts], self.dim), within

    @cached_property
    def _shift(self) -> int:
        return max(int(self.edges[-1] - self.edges[0]).bit_length() - _TABLE_BITS, 0)

    @cached_property
    def _table(self) -> Array:
        """The range of each run of codes, or the number of ranges for a run that is in several."""
        edges, run = self.edges - self.edges[0], 1 << self._shift
        numbers = np.arange(len(self), dtype=np.uint8 if len(self) < 256 else np.int32)
        table = np.repeat(numbers, np.diff(-(-edges // run)))
        table[edges[1:-1][edges[1:-1] % run > 0] // run] = len(self)
        return table

    def _numbers(self, codes: Codes) -> Codes:
        places = (codes - np.int32(self.edges[0])) >> self._shift if self.edges[0] or self._shift else codes
        numbers = taken(self._table, places).astype(np.int32, copy=False)
        if self._shift:
            unsure = np.flatnonzero(numbers == len(self))
            numbers[unsure] = np.searchsorted(self.edges, codes.take(unsure), "right") - 1
        return numbers

    def split(self, parts: Iterable[Part], enough: int = 0) -> Iterator[tuple[int, Part]]:
        """Pieces of the parts, each with its range's number. Parts go together until they have `enough` tuples.

        A wide tuple counts as several.
        """
        waiting, held = defaultdict[int, list[Part]](list), 0
        for part in parts:
            for number, view in self._views(part):
                waiting[number].append(view)
            if (held := held + len(part) * max(len(part.arrays) // _USUAL_WIDTH, 1)) >= enough:
                yield from _emptied(waiting)
                held = 0
        yield from _emptied(waiting)

    def _views(self, part: Part) -> Iterator[tuple[int, Part]]:
        numbers, order = self._numbers(part.columns[self.dim]), len(part.columns)
        arrays, edges = dealt(part.arrays, numbers, len(self))
        for number, (start, end) in enumerate(pairwise(edges.tolist())):
            if end > start:
                views = [array[start:end] for array in arrays]
                yield number, Part(views[:order], *views[order:])


def _emptied(waiting: dict[int, list[Part]]) -> Iterator[tuple[int, Part]]:
    """Each piece is a copy, which holds on to no other range's tuples."""
    for number in sorted(waiting):
        views = waiting.pop(number)
        yield number, concat(views) if len(views) > 1 else views[0].copy()
