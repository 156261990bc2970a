"""Lists of values that may be too long for the driver's memory. core/paging.py says when they go to files."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array
from dcube_spark.core.paging import is_paged, new_array
from dcube_spark.tensor.column import TEXT, from_numpy

_STEP = 1 << 18
# The bytes of a usual value of text, with its offset.
_USUAL = 24


def values_at(values: pa.Array, places: Array) -> pa.Array:
    """`values.take(places)`."""
    step = _STEP if is_paged(_USUAL * len(places)) else max(len(places), 1)
    return joined(
        (values.take(from_numpy(places[n : n + step])) for n in range(0, len(places) or 1, step)), len(places)
    )


def joined(pieces: Iterable[pa.Array], count: int) -> pa.Array:
    """`pa.concat_arrays`, of about `count` values in all. If they are paged, only one piece is held at a time."""
    first = next(pieces := iter(pieces))
    if first.type not in (TEXT, pa.large_binary()) or not is_paged(_USUAL * count):
        others = list(pieces)
        return pa.concat_arrays([first, *others]) if others else first
    offsets, text, present = _Growing(count + 1, np.int64), _Growing(count, np.uint8), []
    offsets.add(np.zeros(1, np.int64))
    for piece in (piece for some in ([first], pieces) for piece in some if len(piece)):
        ends = np.frombuffer(piece.buffers()[1], np.int64, len(piece) + 1, 8 * piece.offset)
        offsets.add(ends[1:] + (text.size - ends[0]))
        text.add(np.frombuffer(piece.buffers()[2] or b"", np.uint8)[ends[0] : ends[-1]], offsets.size / (count + 1))
        present.append(piece.is_valid())
    is_valid = pa.concat_arrays([pa.array([], pa.bool_()), *present])
    buffers = [pa.py_buffer(grown.array[: grown.size]) for grown in (offsets, text)]
    return pa.Array.from_buffers(
        first.type, len(is_valid), [is_valid.buffers()[1] if is_valid.false_count else None, *buffers]
    )


class _Growing:
    def __init__(self, room: int, dtype: type) -> None:
        self.array, self.size = new_array(room, dtype), 0

    def add(self, more: Array, share: float = 1) -> None:
        """`share` is how much of all there will be has then been added."""
        start, self.size = self.size, self.size + len(more)
        if self.size > len(self.array):
            larger = new_array(int(1.2 * self.size / min(share, 1)), self.array.dtype)
            larger[:start], self.array = self.array[:start], larger
        self.array[start : self.size] = more
