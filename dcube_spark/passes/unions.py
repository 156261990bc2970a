"""Keeps the merged dictionary of a ledger's segments, so that the next window need only merge a new segment into it.

The files are a cache. One that is missing, damaged or out of date is made again from the segments.
"""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.arrays import Codes, Flags, flagged, taken
from dcube_spark.core.errors import IntegrityError
from dcube_spark.storage.location import Location
from dcube_spark.tensor import kernels, packing
from dcube_spark.tensor.column import from_numpy, to_numpy
from dcube_spark.tensor.distinct import sorted_order
from dcube_spark.tensor.stored import StoredTensor

# A dictionary, and the code in it of each segment's codes, end to end.
Union = tuple[pa.Array, Codes]

# The folder in a watch's state.
CACHE = "cache"
# Segments that list fewer values in all are merged sooner than a file is written.
_WORTH_KEEPING = 1 << 18


def cached_union(
    folder: Location | None, segments: Sequence[StoredTensor], later: Callable[[Callable[[], None]], None], dim: int
) -> Union | None:
    """`later` is given the work of writing the cache.

    None if there is no cache, or the dictionaries are small, differ in type, or hold floats, which may be NaN.
    """
    sizes = {stored.folder.name: stored.info.cardinalities[dim] for stored in segments}
    if folder is None or sum(sizes.values()) < _WORTH_KEEPING:
        return None
    lists, tables = _read(file := folder / f"d{dim}.bin", sizes)
    for stored in (new := [stored for stored in segments if stored.folder.name not in tables]):
        start = sum(map(len, lists))
        lists.append(stored.values_of(dim))
        tables[stored.folder.name] = np.arange(start, start + len(lists[-1]), dtype=np.int32)
    if len({values.type for values in lists}) > 1 or pa.types.is_floating(lists[0].type):
        return None
    union = _merged(pa.concat_arrays(lists), np.concatenate([tables[name] for name in sizes]))
    if new:
        later(partial(_write, file, union, sizes))
    return union


def narrowed(union: Union, present: Flags | None) -> Union:
    """The union of only those of the segments' codes that are present. The others get any code."""
    values, table = union
    if present is None or (is_used := _marks(len(values), flagged(table, present))).all():
        return union
    codes = np.maximum(np.cumsum(is_used, dtype=np.int32) - 1, 0)
    return values.take(from_numpy(np.flatnonzero(is_used))), taken(codes, table)


def _merged(values: pa.Array, table: Codes) -> Union:
    """The union of the values that the table points to, among which some may be equal."""
    order = sorted_order(values)
    order = flagged(order, _marks(len(values), table).take(order))
    places, values = np.zeros(len(values), np.int32), values.take(from_numpy(order))
    is_first, valid = np.zeros(len(order), np.bool_), len(values) - values.null_count  # Missing values come last.
    is_first[:1] = is_first[valid : valid + 1] = True
    is_first[1:valid] = to_numpy(pc.not_equal(values[1:valid], values[:valid][:-1]))
    places[order] = np.cumsum(is_first, dtype=np.int32) - 1
    kernels.recode(table, places)
    return values.take(from_numpy(np.flatnonzero(is_first))), table


def _marks(size: int, codes: Codes) -> Flags:
    kernels.mark(flags := np.zeros(size, np.bool_), codes)
    return flags


def _write(file: Location, union: Union, sizes: dict[str, int]) -> None:
    with file.create() as stream:
        for piece in packing.pieces([packing.values_to_bytes(union[0]), union[1]], sizes):
            stream.write(piece)


def _read(file: Location, wanted: dict[str, int]) -> tuple[list[pa.Array], dict[str, Codes]]:
    """The stored dictionary, unless it has none of the wanted segments, and the table of each that it has."""
    with contextlib.suppress(FileNotFoundError, IntegrityError):
        (values, table), sizes = packing.unpack(file.read())
        spans = zip(sizes, pairwise(np.cumsum([0, *sizes.values()])), strict=True)
        if tables := {name: table[start:end] for name, (start, end) in spans if name in wanted}:
            return [packing.values_from_bytes(values)], tables
    return [], {}
