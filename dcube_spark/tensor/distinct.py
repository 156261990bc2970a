"""Lists and sorts distinct values: with Arrow, or several times faster with _values.c where that is built."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.native import HASH_SEED, compiled
from dcube_spark.core.runs import sorted_rows

_native = compiled("dcube_spark.tensor._values")
# Room is made for this many values at a time, so a table of few stays in the processor's cache.
_STEP = 1 << 16
_types = pa.types


class Distinct(ABC):
    """The distinct values of arrays of one type, in order of first appearance. A missing value is one of them."""

    # Whether each call to `add` hashes all the earlier values again.
    rehashes: bool
    values: pa.Array

    @staticmethod
    def of(kind: pa.DataType) -> "Distinct":
        # Equal floats can differ in their bytes, and Booleans have none of their own.
        is_fixed = (_types.is_integer, _types.is_temporal, _types.is_decimal, _types.is_fixed_size_binary)
        plain = _is_text(kind) or any(test(kind) for test in is_fixed)
        return _Compiled(kind) if plain and _native is not None else _ByArrow(kind)

    @abstractmethod
    def add(self, arrays: Sequence[pa.Array]) -> list[Codes]:
        """Each array as places in `values`, which grows at its end."""

    @abstractmethod
    def find(self, array: pa.Array) -> Codes:
        """Each value's place in `values`, or `len(values)` for one that is missing or absent. Thread-safe."""


class _ByArrow(Distinct):
    rehashes = True

    def __init__(self, kind: pa.DataType) -> None:
        self.values = pa.nulls(0, kind)

    def add(self, arrays: Sequence[pa.Array]) -> list[Codes]:
        lengths = [len(array) for array in arrays]
        if _types.is_null(self.values.type) or not any(lengths):
            self.values = pa.nulls(1) if any(lengths) else self.values
            return [np.zeros(length, np.int32) for length in lengths]
        encoded = pc.dictionary_encode(pa.chunked_array([self.values, *arrays]), null_encoding="encode")
        codes = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])[len(self.values) :]
        self.values = encoded.chunks[-1].dictionary
        return np.split(codes, np.cumsum(lengths[:-1], dtype=int))

    def find(self, array: pa.Array) -> Codes:
        return np.asarray(pc.index_in(array, self.values, skip_nulls=True).fill_null(len(self.values)).to_numpy())


class _Compiled(Distinct):
    rehashes = False

    def __init__(self, kind: pa.DataType) -> None:
        self._kind, self._width = kind, 0 if _is_text(kind) else kind.bit_width // 8
        self._slots, self._offsets, self._bytes = _slots(1), np.zeros(1, np.int64), np.zeros(0, np.uint8)
        self._count = 0
        self._missing: int | None = None
        self.values = pa.nulls(0, kind)

    def add(self, arrays: Sequence[pa.Array]) -> list[Codes]:
        codes = [self._codes(array, adds=True) for array in arrays]
        valid = None
        if self._missing is not None:
            bits = np.full(self._count // 8 + 1, 255, np.uint8)
            bits[self._missing // 8] ^= 1 << self._missing % 8
            valid = pa.py_buffer(bits)
        offsets = [] if self._width else [pa.py_buffer(self._offsets[: self._count + 1])]
        buffers = [valid, *offsets, pa.py_buffer(self._bytes[: self._used])]
        self.values = pa.Array.from_buffers(self._kind, self._count, buffers, int(valid is not None))
        return codes

    def find(self, array: pa.Array) -> Codes:
        return self._codes(array, adds=False)

    @property
    def _used(self) -> int:
        return self._count * self._width if self._width else int(self._offsets[self._count])

    def _codes(self, array: pa.Array, adds: bool) -> Codes:
        assert array.type == self._kind
        codes = np.empty(len(array), np.int32)
        if array.null_count:
            valid = array.is_valid().to_numpy(zero_copy_only=False)
            if adds and self._missing is None:
                self._codes(array[: int(valid.argmin())], adds)
                self._missing = self._list_blank()
            codes.fill(self._missing if adds else self._count)
            codes[valid] = self._codes(array.drop_null(), adds)
            return codes
        assert _native is not None
        for start in range(0, len(array), _STEP):
            offsets, data = _buffers(array[start : start + _STEP], self._width)
            some = codes[start : start + _STEP]
            if adds:
                self._make_room(len(some), len(some) * self._width or int(offsets[-1] - offsets[0]))
            listed = self._slots, self._offsets, self._bytes, self._count
            self._count = _native.code(*listed, offsets, data, self._width, some, HASH_SEED, adds)
        return codes

    def _list_blank(self) -> int:
        self._make_room(1, self._width)
        if self._width:
            self._bytes[self._used :][: self._width] = 0
        else:
            self._offsets[self._count + 1] = self._used
        self._count += 1
        return self._count - 1

    def _make_room(self, values: int, size: int) -> None:
        assert _native is not None
        count = self._count + values
        if 3 * count > 2 * len(self._slots):
            slots = _slots(3 * count)
            _native.move(slots, self._slots, HASH_SEED)
            self._slots = slots
        self._bytes = _grown(self._bytes, self._used, size)
        if not self._width:
            self._offsets = _grown(self._offsets, self._count + 1, values)


def sorted_order(values: pa.Array) -> Array:
    """The rows in order of value, with missing values last and equal ones in the order of their rows."""
    if len(values) and not values.null_count and (values.type == pa.int64() or _types.is_timestamp(values.type)):
        numbers: Array = np.frombuffer(values.buffers()[1], np.int64, len(values), 8 * values.offset)
        if (int(numbers.max()) - int(numbers.min())).bit_length() + len(numbers).bit_length() < 64:
            rows: Array = np.arange(len(numbers))
            return sorted_rows([numbers, rows])[1]
    if _native is None or not _is_text(values.type) or not len(values):
        return np.asarray(pc.sort_indices(values).to_numpy()).view(np.int64)
    if values.null_count:
        valid = values.is_valid().to_numpy(zero_copy_only=False)
        return np.concatenate([np.flatnonzero(valid)[sorted_order(values.drop_null())], np.flatnonzero(~valid)])
    items = np.empty((len(values), 2), np.int64)
    _native.sort(items, *_buffers(values, 0), HASH_SEED)
    return items[:, 1].copy()


def _slots(count: int) -> Array:
    return np.zeros((count, 2), np.uint64)


def _is_text(kind: pa.DataType) -> bool:
    return bool(_types.is_large_string(kind) or _types.is_large_binary(kind))


def _buffers(array: pa.Array, width: int) -> tuple[Any, Any]:
    """The offsets and bytes of an array, which may be a slice."""
    buffers = array.buffers()
    if width:
        return b"", buffers[1].slice(array.offset * width)
    return np.frombuffer(buffers[1], np.int64, len(array) + 1, 8 * array.offset), buffers[2] or b""


def _grown(array: Array, used: int, more: int) -> Array:
    if used + more <= len(array):
        return array
    larger = np.empty(2 * used + more, array.dtype)  # Its pages take no memory until they are written.
    larger[:used] = array[:used]
    return larger
