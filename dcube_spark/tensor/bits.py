"""Whole numbers in as few bits as most of them need, for work data that crosses a network.

An array is cut into 32 lanes. Each number is kept as its distance from the lowest in its lane, in the same number of
bits. The bits of 32 numbers, one from each lane, fill whole words, so NumPy can shift a lane at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array

_LANES = 32
# A shorter array would take longer to squeeze than to send.
_LEAST = 1 << 11
_SAMPLE = 1 << 10
_MOST_BITS = 28


class Squeezed(NamedTuple):
    words: Array
    # The lowest number of each lane.
    lowest: Array
    # The numbers that are kept whole, and their places: those that need more bits, and the few after the last lane.
    others: Array
    places: Array


def squeezed(array: Array) -> tuple[Squeezed, list[int]] | None:
    """The arrays and the facts that `restored` needs, or None if little would be saved."""
    if array.dtype not in (np.int32, np.int64) or not _LEAST <= len(array) < 2**31:
        return None
    length, unsigned = len(array) // _LANES, f"u{array.itemsize}"
    # Keys rise, and the steps between them are small.
    rises = bool((array[1:_SAMPLE] > array[: _SAMPLE - 1]).all())
    lanes = (numbers := _steps(array) if rises else array)[: _LANES * length].reshape(_LANES, length)
    lowest = np.ones(_LANES, array.dtype) if rises else lanes.min(axis=1)
    step = length * _LANES // _SAMPLE
    bits = _enough_bits((lanes[:, step // 2 :: step] - lowest[:, None]).view(unsigned))
    if bits > _MOST_BITS:
        return None
    words, places = np.zeros((bits, length), np.uint32), []
    for number, lane in enumerate(lanes):
        above = (lane - lowest[number]).view(unsigned)
        if int(above.max()) >> bits:
            far = np.flatnonzero(above >= 1 << bits)
            above[far] = 0
            places.append(far + number * length)
        if bits:
            above, (word, shift) = above.astype(np.uint32, copy=False), divmod(number * bits, 32)
            words[word] |= above << np.uint32(shift)
            if shift + bits > 32:
                np.right_shift(above, np.uint32(32 - shift), out=words[word + 1])
    whole = np.concatenate([*places, np.arange(_LANES * length, len(array))]).astype(np.int32)
    return Squeezed(words.ravel(), lowest, numbers[whole], whole), [len(array), bits, rises]


def restored(data: Squeezed, facts: Sequence[int]) -> Array:
    size, bits, rises = facts
    array, length = np.empty(size, data.lowest.dtype), size // _LANES
    words, above = data.words.reshape(bits, length), np.zeros(length, np.uint32)
    for number, lane in enumerate(array[: _LANES * length].reshape(_LANES, length)):
        if bits:
            word, shift = divmod(number * bits, 32)
            np.right_shift(words[word], np.uint32(shift), out=above)
            if shift + bits > 32:
                above |= words[word + 1] << np.uint32(32 - shift)
            above &= np.uint32((1 << bits) - 1)
        np.add(above.view(np.int32), data.lowest[number : number + 1], out=lane)
    array[data.places] = data.others
    return np.cumsum(array, out=array) if rises else array


def _steps(array: Array) -> Array:
    steps = np.empty_like(array)
    steps[0] = array[0]
    np.subtract(array[1:], array[:-1], out=steps[1:])
    return steps


def _enough_bits(sample: Array) -> int:
    """The number of bits that makes a sample smallest, if each number that needs more takes a hundred or so."""
    needing = np.bincount(np.frexp(sample.ravel().astype(np.float64))[1])
    return int(np.argmin(np.arange(len(needing)) * sample.size + 128 * (sample.size - np.cumsum(needing))))
