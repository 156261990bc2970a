"""A group's values in sorted order: where to cut them, and a form in which they take a third of their bytes."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array
from dcube_spark.core.runs import spans
from dcube_spark.tensor.column import TEXT, from_numpy
from dcube_spark.tensor.distinct import sorted_order
from dcube_spark.tensor.packing import values_from_bytes, values_to_bytes

_STEP = 64


def places_of(splitters: pa.Array, values: pa.Array) -> list[int]:
    """How many of the values sort before each splitter. Arrow has no such search, so a few are sorted again."""
    marks = np.arange(0, len(values), _STEP)
    starts = np.unique(np.maximum(_ranks(splitters, values, marks) - 1, 0)) * _STEP
    rows = spans(starts, np.minimum(starts + _STEP + 1, len(values)) - starts)
    return list(np.append(rows, len(values))[_ranks(splitters, values, rows)].tolist())


def _ranks(splitters: pa.Array, values: pa.Array, rows: Array) -> Array:
    # A splitter sorts before the values that equal it, since its row is earlier.
    order = sorted_order(pa.concat_arrays([splitters, values.take(from_numpy(rows))]))
    return np.flatnonzero(order < len(splitters)) - np.arange(len(splitters))


def as_arrays(values: pa.Array) -> list[Array]:
    """Arrays to be squeezed. Sorted text shares its beginnings, and sorted numbers rise by small steps."""
    plain = values[: len(values) - values.null_count]
    is_text = values.type in (TEXT, pa.large_binary())
    is_number = values.type == pa.int64() or pa.types.is_timestamp(values.type)
    if not len(plain) or plain.null_count or not (is_text or is_number):
        # An empty slice would bring along the buffers of all the values.
        return [values_to_bytes(values if len(values) else pa.nulls(0, values.type))]
    missing = values_to_bytes(pa.nulls(values.null_count, values.type))
    numbers = np.frombuffer(plain.buffers()[1], np.int64, len(plain) + is_text, 8 * plain.offset)
    if not is_text:
        return [missing, numbers]
    text = (plain.buffers()[2] or pa.py_buffer(b""))[numbers[0] : numbers[-1]]
    return [missing, numbers - numbers[0], np.frombuffer(pa.compress(text, "lz4"), np.uint8)]


def from_arrays(arrays: Sequence[Array]) -> pa.Array:
    last, *others = values_from_bytes(arrays[0]), *map(pa.py_buffer, arrays[1:])
    if not others:
        return last
    length = len(arrays[1])
    if len(others) == 2:
        length, others[1] = length - 1, pa.decompress(others[1], int(arrays[1][-1]), "lz4")
    plain = pa.Array.from_buffers(last.type, length, [None, *others])
    return pa.concat_arrays([plain, last]) if len(last) else plain
