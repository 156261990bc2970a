"""Arrays as checked bytes, for spill files, checkpoints and Spark records. Nothing here unpickles."""

import json
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import IntegrityError
from dcube_spark.tensor.bits import Squeezed, restored, squeezed

_WORD = 8
_STRIPE = 4096


def checksum(arrays: Sequence[Array]) -> int:
    """A checksum that costs one read of memory: the CRC of the sums of each stripe of words."""
    crc = 0
    for array in arrays:
        data = array.view(np.uint8)
        whole = len(data) - len(data) % _STRIPE
        stripes = data[:whole].view(np.uint64).reshape(-1, _STRIPE // _WORD).sum(axis=1)
        crc = zlib.crc32(data[whole:].data, zlib.crc32(stripes.data, crc))
    return crc


def pieces(arrays: Sequence[Array], meta: Any = None, squeeze: bool = False) -> list[Any]:
    """The buffers that `pack` joins, for a writer that would rather not copy them."""
    arrays = [np.ascontiguousarray(array) for array in arrays]
    forms = [squeezed(array) if squeeze else None for array in arrays]
    arrays = [kept for array, form in zip(arrays, forms, strict=True) for kept in (form[0] if form else [array])]
    facts = [form and form[1] for form in forms] if any(forms) else []
    header = json.dumps([meta, [(a.dtype.str, len(a)) for a in arrays], checksum(arrays), *facts]).encode()
    header += b" " * (-len(header) % _WORD)
    buffers: list[Any] = [len(header).to_bytes(4, "little") + zlib.crc32(header).to_bytes(4, "little"), header]
    for array in arrays:
        buffers += [array.view(np.uint8).data, bytes(-array.nbytes % _WORD)]
    return buffers


def pack(arrays: Sequence[Array], meta: Any = None, squeeze: bool = False) -> bytes:
    """Flat numeric arrays and anything that JSON holds, as bytes. `squeeze` saves bytes, at a nanosecond a number."""
    return b"".join(pieces(arrays, meta, squeeze))


def seal(data: Any) -> str:
    """A fingerprint of packed data: its first bytes, which hold a checksum of all its content."""
    return bytes(memoryview(data)[:_WORD]).hex()


def unpack(data: Any, name: str = "a piece of work data") -> tuple[list[Array], Any]:
    """The arrays and the JSON that were packed. An array that was not squeezed is a view of `data`."""
    raw = np.frombuffer(data, np.uint8)
    offset = _WORD + int.from_bytes(raw[:4].tobytes(), "little")
    header = raw[_WORD:offset].tobytes()
    if header and zlib.crc32(header) == int.from_bytes(raw[4:_WORD].tobytes(), "little"):
        meta, layout, expected, *facts = json.loads(header)
        arrays = []
        for dtype, length in layout:
            size = np.dtype(dtype).itemsize * length
            if offset + size <= len(raw):
                arrays.append(raw[offset : offset + size].view(dtype))
            offset += size + -size % _WORD
        if offset == len(raw) and checksum(arrays) == expected:
            return _restored(iter(arrays), facts) if facts else arrays, meta
    raise IntegrityError(f"{name} is damaged or cut short")


def _restored(arrays: Iterator[Array], facts: Sequence[list[int] | None]) -> list[Array]:
    width = len(Squeezed._fields)
    return [restored(Squeezed(*islice(arrays, width)), of_one) if of_one else next(arrays) for of_one in facts]


def values_to_bytes(values: pa.Array) -> Array:
    """An Arrow array in a form that can be packed."""
    batch = pa.record_batch([values], names=["value"])
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)


def values_from_bytes(data: Array) -> pa.Array:
    return pa.ipc.open_stream(pa.py_buffer(data)).read_next_batch().column(0)
