"""Finds characters in a chunk and cuts it into cells, without a step of Python for each."""

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.formats.grammar import Bytes
from dcube_spark.tensor.column import from_numpy


def unescaped_quotes(data: Bytes) -> Flags:
    """Which bytes are quotes that no backslash escapes."""
    if b"\\" in data and b'\\"' in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    return np.asarray(np.frombuffer(data, np.uint8) == ord('"'))


def odd_before(flags: Flags, places: Array) -> Flags:
    """Whether an odd number of the flags are set before each place. It goes through them 64 at a time."""
    packed = np.packbits(flags, bitorder="little")
    words = np.concatenate([packed, np.zeros(8 - len(packed) % 8, np.uint8)]).view("<u8")
    word = places >> 6
    bits = np.bitwise_xor.accumulate(words)[word] ^ (words[word] >> (places & 63).astype(np.uint64))
    for shift in (32, 16, 8, 4, 2, 1):
        bits ^= bits >> np.uint64(shift)
    return np.asarray(bits & np.uint64(1) == 1)


def slices(data: Bytes, starts: Array, ends: Array) -> pa.Array:
    """The bytes from each start to its end. The slices are in order, and do not overlap."""
    offsets = np.empty(2 * len(starts) + 1, np.int64)
    offsets[0], offsets[1::2], offsets[2::2] = 0, starts, ends
    every = pa.Array.from_buffers(
        pa.large_binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    )
    return every.take(from_numpy(np.arange(1, len(every), 2)))


def end_to_end(cells: pa.Array) -> bytes:
    """All the bytes of an array that `slices` or a kernel has just made."""
    size = int(np.frombuffer(cells.buffers()[1], np.int64)[len(cells)]) if len(cells) else 0
    return bytes(cells.buffers()[2][:size]) if size else b""
