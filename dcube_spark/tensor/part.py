"""A part: the unit of tuples that one task scans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses
from dcube_spark.tensor import packing
from dcube_spark.tensor.kernels import RowSet

# A part of this many tuples is kept as it is, since joining it to others would cost more than its overhead.
_LARGE_ENOUGH = 1 << 16


@dataclass(frozen=True, eq=False)
class Part:
    """Tuples as a column of codes per dimension and a measure, which is None where each tuple counts once."""

    columns: Sequence[Codes]
    measure: Array | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def arrays(self) -> list[Array]:
        return [*self.columns] if self.measure is None else [*self.columns, self.measure]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    @property
    def masses(self) -> Masses:
        """The mass of each tuple."""
        return np.ones(len(self), np.int64) if self.measure is None else self.measure.astype(np.int64, copy=False)

    @property
    def mass(self) -> int:
        return len(self) if self.measure is None else int(self.measure.sum(dtype=np.int64))

    def mass_of(self, rows: RowSet) -> int:
        return rows.count if self.measure is None else int(rows.of(self.measure).sum(dtype=np.int64))

    def take(self, rows: Array) -> "Part":
        columns = new_columns(len(self.columns), len(rows))
        for source, target in zip(self.columns, columns, strict=True):
            source.take(rows, out=target, mode="clip")  # The default mode would copy the output once more.
        return Part(columns, None if self.measure is None else self.measure.take(rows))

    def subset(self, rows: RowSet) -> "Part":
        return self if rows.count == len(self) else self.subsets([rows])

    def subsets(self, sets: Sequence[RowSet]) -> "Part":
        """The tuples of each set of rows, end to end."""
        edges = list(accumulate((rows.count for rows in sets), initial=0))
        measure = None if self.measure is None else np.empty(edges[-1], self.measure.dtype)
        joined = Part(new_columns(len(self.columns), edges[-1]), measure)
        for source, target in zip(self.arrays, joined.arrays, strict=True):
            for rows, start in zip(sets, edges, strict=False):
                rows.of(source, target[start : start + rows.count])
        return joined

    def copy(self) -> "Part":
        """The part in memory of its own, which holds on to no larger buffer."""
        columns = new_columns(len(self.columns), len(self))
        for source, target in zip(self.columns, columns, strict=True):
            target[:] = source
        return Part(columns, None if self.measure is None else self.measure.copy())

    def slices(self, size: int) -> Iterator["Part"]:
        for start in range(0, len(self), size):
            span = slice(start, start + size)
            yield Part([c[span] for c in self.columns], None if self.measure is None else self.measure[span])

    def pieces(self, squeeze: bool = False) -> list[Any]:
        return packing.pieces(self.arrays, len(self.columns), squeeze)

    def pack(self) -> bytes:
        """The part as few bytes, for a network."""
        return b"".join(self.pieces(squeeze=True))

    @staticmethod
    def unpack(data: Any, name: str = "a part") -> "Part":
        arrays, order = packing.unpack(data, name)
        return Part(arrays[:order], arrays[order] if len(arrays) > order else None)


def new_columns(order: int, tuples: int) -> list[Codes]:
    """Empty columns in one allocation, which is large enough for NumPy to ask for huge pages."""
    return list(np.empty((order, tuples), np.int32))


def narrowed(measure: Array) -> Array | None:
    """Whole masses in the smallest form that the kernels take: None if all are 1, else int32 or int64."""
    if not len(measure):
        return None
    largest = measure.max()
    if largest == 1 and measure.min() == 1:
        return None
    return np.array(measure, np.int32 if largest < 2**31 else np.int64)


def concat(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    columns = new_columns(len(parts[0].columns), sum(map(len, parts)))
    for n, column in enumerate(columns):
        np.concatenate([part.columns[n] for part in parts], out=column)
    if all(part.measure is None for part in parts):
        return Part(columns)
    return Part(columns, np.concatenate([np.ones(len(p), np.int32) if p.measure is None else p.measure for p in parts]))


class Packer:
    """Joins small parts, since each part costs a fixed overhead in every pass."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._waiting: list[Part] = []
        self._tuples = 0

    def add(self, part: Part, in_order: bool = False) -> list[Part]:
        """Take a part, and return the parts, joined or as they came, that are now large enough to keep.

        With `in_order` no part overtakes the small ones that wait.
        """
        if self.is_large(part):
            return [*(self.flush() if in_order else []), part]
        if len(part):
            self._waiting.append(part)
            self._tuples += len(part)
        return self.flush() if 2 * self._tuples >= self._size else []

    def is_large(self, part: Part) -> bool:
        return len(part) >= min(self._size / 4, _LARGE_ENOUGH)

    def flush(self) -> list[Part]:
        waiting, self._waiting, self._tuples = self._waiting, [], 0
        return [concat(waiting)] if waiting else []
