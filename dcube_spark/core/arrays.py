"""The NumPy arrays that the layers pass to each other. Some loops over them have a compiled form in _arrays.c."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcube_spark.core.native import compiled
from dcube_spark.core.paging import end_to_end, is_paged, new_array

Array = NDArray[Any]
Codes = NDArray[np.int32]
Masses = NDArray[np.int64]
Flags = NDArray[np.bool_]

# The values of a block: for each dimension, their codes in increasing order.
ValueSets = tuple[Codes, ...]

_native = compiled("dcube_spark.core._arrays")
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
    return flagged(np.arange(size, dtype=np.int32), flags)


def taken(array: Array, places: Array) -> Array:
    """`array[places]`, for places from 0. NumPy would first make a copy of all the places, in 64 bits."""
    values = new_array(len(places), array.dtype)
    if _native is not None and places.dtype == np.int32 and _are_plain(array, places):
        _native.gather(values, array, places, array.itemsize)
        return values
    for start in range(0, len(places), _STEP):
        values[start : start + _STEP] = array.take(places[start : start + _STEP])
    return values


def flagged(array: Array, flags: Flags) -> Array:
    """`array[flags]`."""
    if _native is None or not _are_plain(array, flags):
        return array.compress(flags)
    items = new_array(int(np.count_nonzero(flags)) + 1, array.dtype)
    _native.compress(items, array, flags, array.itemsize)
    return items[:-1]


def set_bits(bits: Array, codes: Codes) -> None:
    """Set the bit of each code in some bytes that are zero, lowest bit first."""
    if _native is not None and codes.dtype == np.int32 and _are_plain(codes):
        _native.set_bits(bits, codes)
    else:
        flags = np.zeros(8 * len(bits), np.bool_)
        flags[codes] = True
        bits[:] = np.packbits(flags, bitorder="little")


def flagged_mass(masses: Masses, flags: Flags) -> int:
    """As exact as `masses[flags].sum()`, with no copy and no branch to mispredict."""
    return int(np.einsum("i,i", masses, flags))


def count_small(masses: Masses, limit: int) -> tuple[Array, Masses]:
    """How often each number from 0 to `limit` − 1 is among the masses, and the masses that are larger."""
    if _native is not None and masses.dtype == np.int64 and _are_plain(masses):
        lanes, large = np.zeros((limit, 4), np.int64), np.empty_like(masses)
        others = _native.count_small(lanes, large, masses)
        return lanes.sum(axis=1), large[:others]
    counts = np.zeros(limit + 1, np.int64)
    for start in range(0, len(masses), _STEP):
        counts += np.bincount(np.minimum(masses[start : start + _STEP], limit), minlength=limit + 1)
    return counts[:-1], masses[masses >= limit] if counts[-1] else masses[:0]


def merged(one: tuple[Codes, Masses], other: tuple[Codes, Masses], sign: int = 1) -> tuple[Codes, Masses]:
    """One list of masses plus or minus another. In all three the codes rise, and no mass is zero."""
    if not len(other[0]):
        return one
    if _native is not None and _is_list(*one) and _is_list(*other):
        room = len(one[0]) + len(other[0])
        codes, masses = new_array(room, np.int32), new_array(room, np.int64)
        length = _native.merge(codes, masses, *one, *other, sign)
        for array in (codes, masses):
            if array.flags.owndata:
                array.resize(length, refcheck=False)
        return codes[:length], masses[:length]
    codes = union([one[0], other[0]])
    places, masses = Places(codes), np.zeros(len(codes), np.int64)
    masses[places.of(one[0])] = one[1]
    masses[places.of(other[0])] += sign * other[1]
    return codes[masses != 0], masses[masses != 0]


def lookup(keys: Array, masses: Masses, wanted: Array) -> Masses:
    """The mass of each wanted key among `keys`, and 0 for one that is absent. Both rise, with no repeats."""
    found, (fewer, more) = new_array(len(wanted), np.int64, zeroed=True), sorted([len(keys), len(wanted)])
    if not fewer:
        return found
    are_codes = _is_list(keys, masses) and _is_list(wanted, masses)
    if _native is not None and are_codes and more <= _SPARSE * fewer:
        _native.align(found, wanted, keys, masses)
        return found
    if len(keys) >= len(wanted):
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, masses[places], 0)
    # In the type of the wanted keys, the others can be sought among them without a copy of those.
    places = np.minimum(np.searchsorted(wanted, keys.astype(wanted.dtype)), len(wanted) - 1)
    hit = wanted[places] == keys
    found[places[hit]] = masses[hit]
    return found


def join_bits(keys: Array, codes: Codes, low: int, shift: int) -> None:
    """Put each code less `low` into the bits of its 64-bit key from `shift` up, which are zero so far."""
    if _native is not None and codes.dtype == np.int32 and _are_plain(codes):
        _native.move_bits(keys, codes, low, shift, 0, True)
    else:
        keys |= np.subtract(codes, low, dtype=np.int64).view(np.uint64) << np.uint64(shift)


def split_bits(keys: Array, codes: Codes, low: int, shift: int, width: int) -> None:
    """Fill `codes` with what `join_bits` put into so many bits of the keys."""
    if _native is not None and codes.dtype == np.int32:
        _native.move_bits(keys, codes, low, shift, width, False)
    else:
        codes[:] = (keys >> np.uint64(shift) & np.uint64((1 << width) - 1)).view(np.int64) + low


def _is_list(codes: Array, masses: Array) -> bool:
    return codes.dtype == np.int32 and masses.dtype == np.int64 and _are_plain(codes, masses)


def _are_plain(*arrays: Array) -> bool:
    """Whether the compiled loops can read them."""
    return all(a.ndim == 1 and a.flags.c_contiguous and a.dtype.kind in "biuf" and a.itemsize != 2 for a in arrays)


class Places:
    """Finds where codes stand among some known ones, which rise."""

    def __init__(self, known: Codes) -> None:
        self._known, self._size = known, int(known[-1] + 1 if len(known) else 0)
        self._table: Codes | None = None

    def of(self, codes: Codes) -> Codes:
        known = self._known
        if len(known) == self._size:
            return codes
        if self._table is None:
            if self._size > _SPARSE * len(codes):
                return np.searchsorted(known, codes).astype(np.int32)
            table = np.full(self._size, len(known), np.int32)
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
    codes = end_to_end(codes) if is_paged(codes.nbytes) else codes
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
