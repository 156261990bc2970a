"""The inner loops of a pass, in NumPy. Each calls its compiled form in _kernels.c instead where that is built."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, Masses, hashes
from dcube_spark.core.native import compiled
from dcube_spark.core.paging import new_array
from dcube_spark.core.runs import runs_of
from dcube_spark.core.sets import bits_of

_native = compiled("dcube_spark.tensor._kernels")


@dataclass(eq=False)
class Mask:
    """A set of codes as one bit each: small enough to broadcast, and to stay in the processor's cache."""

    bits: Array
    share: float

    @staticmethod
    def of(codes: Codes, cardinality: int) -> "Mask":
        # The compiled loops read whole words.
        return Mask(bits_of(codes, cardinality // 32 * 4 + 4), len(codes) / cardinality)

    @cached_property
    def flags(self) -> Flags:
        return np.unpackbits(self.bits, bitorder="little").view(np.bool_)

    def __reduce__(self) -> tuple[Any, ...]:
        return Mask, (self.bits, self.share)


class RowSet:
    """Some of a part's rows as one bit each, so that joining the outcomes of tests costs next to nothing."""

    def __init__(self, words: Array, among: int) -> None:
        """`among` is the number of rows in the part."""
        self.words, self.among = words, among
        # Before Python 3.12, cached_property would make all threads wait on one lock.
        self._count: int | None = None
        self._numbers: Array | None = None

    @staticmethod
    def all(among: int) -> "RowSet":
        words = np.empty(-(-among // 64), np.uint64)
        words.fill(2**64 - 1)
        if among % 64:
            words[-1] = (1 << among % 64) - 1
        rows = RowSet(words, among)
        rows._count = among
        return rows

    @staticmethod
    def flagged(flags: Flags) -> "RowSet":
        words = np.zeros(-(-len(flags) // 64), np.uint64)
        words.view(np.uint8)[: -(-len(flags) // 8)] = np.packbits(flags, bitorder="little")
        return RowSet(words, len(flags))

    def __or__(self, other: "RowSet") -> "RowSet":
        return RowSet(self.words | other.words, self.among)

    def __and__(self, other: "RowSet") -> "RowSet":
        return RowSet(self.words & other.words, self.among)

    def __sub__(self, other: "RowSet") -> "RowSet":
        return RowSet(self.words & ~other.words, self.among)

    @property
    def count(self) -> int:
        if self._count is None:
            self._count = len(self.numbers) if _native is None else int(_native.count(self.words))
        return self._count

    @property
    def numbers(self) -> Array:
        """The rows, in order."""
        if self._numbers is None:
            if _native is None:
                flags = np.unpackbits(self.words.view(np.uint8), bitorder="little").view(np.bool_)
                self._numbers = flags.nonzero()[0]
            else:
                self._numbers = np.empty(self.count, np.int64)
                _native.take(self._numbers, b"", self.words, 8)
        return self._numbers

    def where(self, column: Codes, mask: Mask) -> "RowSet":
        """Those of the rows whose code is in the mask."""
        if _native is not None:
            words = self.words.copy()
            _native.narrow(words, column, mask.bits)
            return RowSet(words, self.among)
        if self.words[:-1].all():
            flags = mask.flags.take(column)
        else:
            flags = np.zeros(self.among, np.bool_)
            flags[self.numbers] = mask.flags.take(column.take(self.numbers))
        return RowSet(self.words & RowSet.flagged(flags).words, self.among)

    def of(self, array: Array, out: Array | None = None) -> Array:
        """The items of an array of 4 or 8 bytes each in these rows."""
        out = np.empty(self.count, array.dtype) if out is None else out
        if _native is not None:
            _native.take(out, array, self.words, array.itemsize)
        else:
            array.take(self.numbers, out=out, mode="clip")  # The default mode would copy the output once more.
        return out


def pick(column: Codes, mask: Mask) -> Array:
    """The rows whose code is in the mask."""
    return RowSet.all(len(column)).where(column, mask).numbers


def add(sums: Masses, column: Codes, measure: Array | None, rows: RowSet | None = None) -> None:
    """Add each tuple's measure, or 1, to the sum of its code. With `rows`, the other tuples are left out."""
    if _native is not None:
        _native.add(sums, column, b"" if measure is None else measure, b"" if rows is None else rows.words)
    elif rows is not None:
        add(sums, rows.of(column), None if measure is None else rows.of(measure))
    elif measure is None and len(sums) <= len(column):
        sums += np.bincount(column, minlength=len(sums))
    else:
        # bincount would add weights as floats, which are exact only up to 2^53.
        np.add.at(sums, column, 1 if measure is None else measure.astype(np.int64, copy=False))


def sum_runs(column: Codes, measure: Array | None, rows: RowSet | None, size: int) -> tuple[Codes, Masses] | None:
    """What `add` and then `nonzero` would give, with no array of all `size` sums.

    It is None if the rows' codes do not rise, and may be if only those of other rows do not.
    """
    if not len(column) or not column[0] <= column[len(column) // 2] <= column[-1]:
        return None
    if _native is None:
        if rows is not None:
            column, measure = rows.of(column), None if measure is None else rows.of(measure)
        if not len(column) or (column[1:] < column[:-1]).any():
            return None
        starts, sums = runs_of(column)
        sums = sums if measure is None else np.add.reduceat(measure, starts, dtype=np.int64)
        return column[starts[sums != 0]], sums[sums != 0]
    room = min(len(column) if rows is None else rows.count, int(column[-1]) - int(column[0])) + 66
    codes, sums = np.empty(room, np.int32), np.empty(room, np.int64)
    given = b"" if measure is None else measure, b"" if rows is None else rows.words
    if (length := _native.sum_runs(codes, sums, column, *given, size)) is None:
        return None
    return (codes[:length], sums[:length]) if 2 * length > room else (codes[:length].copy(), sums[:length].copy())


def nonzero(sums: Masses) -> tuple[Codes, Masses]:
    """The codes whose sum is not zero, and their sums."""
    if _native is None:
        places = np.flatnonzero(sums != 0)
        return places.astype(np.int32), sums.take(places)
    room = int(np.count_nonzero(sums)) + 1
    codes, masses = new_array(room, np.int32), new_array(room, np.int64)
    _native.nonzero(codes, masses, sums)
    return codes[:-1], masses[:-1]


def dealt(arrays: Sequence[Array], groups: Codes, count: int) -> tuple[list[Array], Array]:
    """The arrays with the rows of each of `count` groups together and in their order, and where each group starts."""
    edges = np.zeros(count + 1, np.int64)
    add(edges[1:], groups, None)
    np.cumsum(edges, out=edges)
    if _native is None:
        order = np.argsort(groups.astype(np.min_scalar_type(count)), kind="stable")  # So narrow, it is a radix sort.
        return [array.take(order) for array in arrays], edges
    outs = [np.empty_like(array) for array in arrays]
    for out, array in zip(outs, arrays, strict=True):
        _native.deal(out, array, groups, edges[:-1].copy())
    return outs, edges


def cell_hashes(columns: Sequence[Codes]) -> Array:
    """`hashes` of columns of codes."""
    if _native is None:
        return hashes(columns)
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        _native.stir(mixed, column)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return mixed


def recode(column: Codes, table: Codes) -> None:
    """Replace each code by its entry in the table, in place."""
    if _native is not None:
        _native.recode(column, table)
    else:
        column[:] = table.take(column)


def mark(flags: Flags, column: Codes, is_shared: bool = False) -> None:
    """Set the flag of each code. `is_shared` says that other threads set the same flags."""
    if _native is not None:
        _native.mark(flags, column, is_shared)
    else:
        flags[column] = True


def pair_buckets(first: Codes, second: Codes, bits: int) -> Codes:
    """A hash of each pair of codes, of 1 to 31 bits."""
    if _native is not None:
        buckets = np.empty(len(first), np.int32)
        _native.pair_buckets(buckets, first, second, bits)
        return buckets
    mixed = first.view(np.uint32) * np.uint32(0x9E3779B1)
    mixed ^= mixed >> np.uint32(15)
    mixed += second.view(np.uint32)
    mixed *= np.uint32(0x85EBCA77)
    return (mixed >> np.uint32(32 - bits)).view(np.int32)
