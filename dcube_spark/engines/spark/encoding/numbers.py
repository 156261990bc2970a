"""Dimensions of small whole numbers. The set of those that occur is their dictionary, so no value is shuffled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Codes, set_bits
from dcube_spark.tensor.column import TEXT, from_numpy
from dcube_spark.tensor.kernels import RowSet

_POWERS = 10 ** np.arange(11, dtype=np.int64)


def ranking_bytes(numbers: Array, is_text: bool) -> int:
    """About how much memory `Numbers.table` takes at its peak."""
    return len(numbers) * (24 if is_text else 12)


@dataclass(frozen=True, eq=False)
class Numbers:
    """A set of whole numbers: listed if they are sparse, and otherwise as a bit for each number up to the largest."""

    packed: Array
    # Whether the column has them as text, in which 10 sorts before 9.
    is_text: bool

    @staticmethod
    def of(numbers: Array, is_text: bool) -> "Numbers":
        """From some numbers in increasing order."""
        if 32 * len(numbers) < numbers[-1]:
            return Numbers(numbers.astype(np.int32), is_text)
        words = np.zeros(numbers[-1] // 64 + 1, np.uint64)
        set_bits(words.view(np.uint8), numbers)
        return Numbers(words, is_text)

    @property
    def increasing(self) -> Codes:
        is_listed = self.packed.dtype == np.int32
        return self.packed if is_listed else RowSet(self.packed, 64 * len(self.packed)).numbers.astype(np.int32)

    @cached_property
    def dictionary(self) -> Codes:
        """The number that each code stands for."""
        numbers = self.increasing
        if not self.is_text:
            return numbers
        # Padded with zeros to one length they sort as their text does. Of equals, the shorter stays first.
        runs = np.split(numbers, np.searchsorted(numbers, _POWERS[1:-1]))
        padded = np.concatenate([run.astype(np.int64) * _POWERS[9 - n] for n, run in enumerate(runs)])
        return numbers[np.argsort(padded, kind="stable")]

    def table(self) -> Codes:
        """The code of each number."""
        numbers = Numbers(self.packed, self.is_text).dictionary  # A task has no use for it afterwards.
        table = np.zeros(int(numbers.max()) + 1, np.int32)
        table[numbers] = np.arange(len(numbers), dtype=np.int32)
        return table

    def values(self, numbers: Array) -> pa.Array:
        return from_numpy(numbers).cast(TEXT if self.is_text else pa.int64())

    def __reduce__(self) -> tuple[Any, ...]:
        return Numbers, (self.packed, self.is_text)
