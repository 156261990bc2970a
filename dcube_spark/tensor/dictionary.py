"""Dictionaries: the values of a dimension in sorted order, with a missing value last.

A value's code is its place in that order. So codes do not depend on row order or on the engine, and a tie that is
cut by code is cut by value.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core import limits
from dcube_spark.core.arrays import Codes
from dcube_spark.core.errors import InputError
from dcube_spark.storage.location import Location
from dcube_spark.storage.splicing import parquet_bytes
from dcube_spark.tensor.column import TEXT, from_numpy
from dcube_spark.tensor.distinct import Distinct, sorted_order
from dcube_spark.tensor.packing import checksum
from dcube_spark.tensor.values import joined

# A dictionary is stored in files of about this many values, so that no reader needs to hold all of it.
CHUNK = 1 << 20


def common_type(types: Iterable[pa.DataType], dim: str) -> pa.DataType:
    """The type that holds the values of a dimension whose files or batches differ in type."""

    def wider(a: pa.DataType, b: pa.DataType) -> pa.DataType:
        if a == b or pa.types.is_null(b):
            return a
        if pa.types.is_null(a):
            return b
        if pa.types.is_timestamp(a) and pa.types.is_timestamp(b):
            return pa.timestamp("ns" if "ns" in (a.unit, b.unit) else "us", a.tz or b.tz)
        if {a, b} == {pa.large_binary(), TEXT}:  # Old writers do not mark their text as text.
            return pa.large_binary()
        if {a, b} == {pa.int64(), pa.float64()}:
            return pa.float64()
        if all(pa.types.is_decimal128(t) or pa.types.is_integer(t) for t in (a, b)):
            return pa.decimal128(38, max(getattr(t, "scale", 0) for t in (a, b)))
        names = " in one place and ".join("text" if t == TEXT else str(t) for t in (a, b))
        raise InputError(f"column {dim!r} holds {names} in another; cast it to one type first")

    return reduce(wider, types, pa.null())


def widened(values: pa.Array, kind: pa.DataType, dim: str) -> pa.Array:
    """The values in the common type of their dimension."""
    try:
        return values.cast(kind)
    except pa.ArrowInvalid as error:
        raise InputError(f"column {dim!r} holds values of several types that {kind} cannot all hold") from error


class DistinctValues:
    """The distinct values of a dimension in order of first appearance, in a type that widens to hold them all."""

    def __init__(self, dim: str) -> None:
        self._dim = dim
        self.distinct = Distinct.of(pa.null())

    @property
    def values(self) -> pa.Array:
        return self.distinct.values

    def add(self, arrays: Sequence[pa.Array]) -> list[Codes]:
        """Each array as places in `values`, which grows at its end."""
        kind = common_type((array.type for array in (self.values, *arrays)), self._dim)
        earlier, *arrays = (widened(array, kind, self._dim) for array in (self.values, *arrays))
        if kind != self.values.type:
            self.distinct = Distinct.of(kind)
            self.distinct.add([earlier])
        tables = self.distinct.add(arrays)
        check_cardinality(len(self.values), self._dim)
        return tables


def unify(arrays: Sequence[pa.Array], dim: str) -> tuple[pa.Array, list[Codes]]:
    """The distinct values of all arrays in order of first appearance, and each array as codes into them."""
    listing = DistinctValues(dim)
    tables = listing.add(arrays)
    return listing.values, tables


def in_order(values: pa.Array, tables: Sequence[Codes]) -> tuple[pa.Array, list[Codes]]:
    """The distinct values sorted into a dictionary, and each array of places among them as codes into it."""
    values = values.cast(TEXT) if pa.types.is_null(values.type) else values
    order = sorted_order(values)
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    return values.take(from_numpy(order)), [ranks.take(table) for table in tables]


def check_cardinality(cardinality: int, dim: str) -> None:
    if cardinality > limits.VALUES:
        raise InputError(f"column {dim!r} has more than {limits.VALUES:,} distinct values, the limit; try --bucket")


def dictionary_file(dim: int, start: int, values: pa.Array) -> tuple[pa.Buffer, dict[str, Any]]:
    """The Parquet file of the values whose codes begin at `start`, and its entry in the manifest."""
    codes = from_numpy(np.arange(start, start + len(values), dtype=np.int32))
    data = parquet_bytes(pa.table([codes, values], names=["code", "value"]), use_dictionary=False)
    name = f"d{dim}/{start:010d}.parquet"
    return data, {"file": name, "values": len(values), "checksum": checksum([np.frombuffer(data, np.uint8)])}


def write_dictionary(folder: Location, dim: int, chunks: Iterable[pa.Array]) -> list[dict[str, Any]]:
    entries, start = [], 0
    for values in chunks:
        data, entry = dictionary_file(dim, start, values)
        (folder / entry["file"]).write(data)
        entries.append(entry)
        start += len(values)
    return entries


def lookup_in_chunks(sizes: Sequence[int], read: Callable[[int], pa.Array], codes: Codes) -> pa.Array:
    """The values of some codes, in increasing order, from a dictionary that is read a chunk at a time."""
    starts = np.cumsum([0, *sizes])
    cuts = np.searchsorted(codes, starts.astype(codes.dtype))
    needed = np.flatnonzero(np.diff(cuts)).tolist() or [0]
    return joined((read(i).take(from_numpy(codes[cuts[i] : cuts[i + 1]] - starts[i])) for i in needed), len(codes))
