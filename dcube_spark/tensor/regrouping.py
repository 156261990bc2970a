"""Divides tuples among new parts by ranges of one column, so that each of its values lies in one part."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, distinct, taken
from dcube_spark.tensor.kernels import dealt
from dcube_spark.tensor.part import Part, concat

# Every part sends a piece to every range, so past this many ranges they grow instead of multiplying.
_MOST_RANGES = 1 << 14
_USUAL_WIDTH = 4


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
        numbers = taken(self._of_code, part.columns[self.dim]).astype(np.int32, copy=False)
        (arrays, edges), order = dealt(part.arrays, numbers, len(self)), len(part.columns)
        for number, (start, end) in enumerate(pairwise(edges.tolist())):
            if end > start:
                views = [array[start:end] for array in arrays]
                yield number, Part(views[:order], *views[order:])


def _emptied(waiting: dict[int, list[Part]]) -> Iterator[tuple[int, Part]]:
    """Each piece is a copy, which holds on to no other range's tuples."""
    for number in sorted(waiting):
        views = waiting.pop(number)
        yield number, concat(views) if len(views) > 1 else views[0].copy()
