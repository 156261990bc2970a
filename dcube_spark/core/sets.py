"""Short forms of a set of codes. A search asks again and again about sets of millions, so their bits are set once."""

import hashlib
import weakref

import numpy as np

from dcube_spark.core.arrays import Array, Codes, set_bits

_MANY = 1 << 12

# The bits of dense sets, by the id of their array and for as long as it lives. No such array is ever changed.
_known: dict[int, Array] = {}


def bits_of(codes: Codes, size: int) -> Array:
    """`size` bytes with a bit for each code, lowest first."""
    bits = np.zeros(size, np.uint8)
    if (dense := _dense_bits(codes)) is None:
        set_bits(bits, codes)
    else:
        bits[: len(dense)] = dense
    return bits


def digest_of(array: Array) -> bytes:
    """It is equal only for arrays with the same items. They need not be codes."""
    dense = _dense_bits(array)
    digest = hashlib.sha256(b"items" if dense is None else b"bits")
    digest.update(np.ascontiguousarray(array if dense is None else dense).data)
    return digest.digest()


def _dense_bits(array: Array) -> Array | None:
    """The bits of many codes that rise, if those take less room than the codes."""
    if len(array) < _MANY or array.dtype != np.int32 or array.ndim != 1:
        return None
    if id(array) not in _known and array[0] >= 0 and array[-1] // 32 < len(array) and (array[1:] > array[:-1]).all():
        set_bits(bits := np.zeros(array[-1] // 8 + 1, np.uint8), array)
        _known[id(array)] = bits
        weakref.finalize(array, _known.pop, id(array), None)
    return _known.get(id(array))
