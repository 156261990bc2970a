"""The NumPy arrays that the layers pass to each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Codes = NDArray[np.int32]
Masses = NDArray[np.int64]
Flags = NDArray[np.bool_]

# The values of a block: for each dimension, their codes in increasing order.
ValueSets = tuple[Codes, ...]

_STEP = 1 << 16
# Past this many possible codes for each one that is sought, a search costs less than a table of them all.
_SPARSE = 16


def distinct(*arrays: Array) -> Array:
    """The distinct numbers of some arrays, in order. np.unique hashes them first, which is many times slower."""
    numbers = np.sort(np.concatenate(arrays))
    return np.concatenate([numbers[:1], numbers[1:][numbers[1:] != numbers[:-1]]])


def union(sets: Sequence[Codes]) -> Codes:
    """`distinct`, of sets of codes. Where they are many they are marked, not sorted."""
    size = max((int(codes[-1]) + 1 for codes in sets if len(codes)), default=0)
    if size >= _SPARSE * sum(map(len, sets)):
        return distinct(np.empty(0, np.int32), *sets)
    flags = np.zeros(size, np.bool_)
    for codes in sets:
        flags[codes] = True
    return np.flatnonzero(flags).astype(np.int32)


def taken(array: Array, places: Array) -> Array:
    """`array[places]`, a step at a time. NumPy would first make a copy of all the places, in 64 bits."""
    values = np.empty(len(places), array.dtype)
    for start in range(0, len(places), _STEP):
        values[start : start + _STEP] = array.take(places[start : start + _STEP])
    return values


class Places:
    """Finds where codes stand among some known ones, which rise and hold them all."""

    def __init__(self, known: Codes) -> None:
        self._known = known
        self._table: Codes | None = None

    def of(self, codes: Codes) -> Codes:
        known = self._known
        if len(known) and known[-1] == len(known) - 1:
            return codes
        if self._table is None:
            if not len(codes) or known[-1] > _SPARSE * len(codes):
                return np.searchsorted(known, codes).astype(np.int32)
            table = np.empty(known[-1] + 1, np.int32)
            table[known] = np.arange(len(known), dtype=np.int32)
            self._table = table
        return taken(self._table, codes)


def among(codes: Codes, others: Codes) -> Flags:
    """Which of the codes are among the others. Both are in increasing order."""
    if not len(codes) or not len(others):
        return np.zeros(len(codes), np.bool_)
    size = int(max(codes[-1], others[-1])) + 1
    if size > _SPARSE * len(codes):
        return np.asarray(others.take(np.searchsorted(others, codes), mode="clip") == codes)
    flags = np.zeros(size, np.bool_)
    flags[others] = True
    return taken(flags, codes)


def all_values(cardinalities: Sequence[int]) -> ValueSets:
    """Every code of each dimension. They are views of one array, since there may be a hundred million."""
    codes = np.arange(max(cardinalities), dtype=np.int32)
    return tuple(codes[:size] for size in cardinalities)


def hashes(columns: Sequence[Array], salt: int = 0) -> Array:
    """A 64-bit hash of each row, the same on every machine. Its high bits are the best mixed."""
    mixed = np.full(len(columns[0]), salt, np.uint64)
    for column in columns:
        mixed += column.astype(np.uint64)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return mixed
