"""The NumPy arrays that the layers pass to each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Codes = NDArray[np.int32]
Masses = NDArray[np.int64]
Flags = NDArray[np.bool_]

# The values of a block: for each dimension, their codes in increasing order.
ValueSets = tuple[Codes, ...]

_STEP = 1 << 16


def distinct(*arrays: Array) -> Array:
    """The distinct numbers of some arrays, in order. np.unique hashes them first, which is many times slower."""
    numbers = np.sort(np.concatenate(arrays))
    return np.concatenate([numbers[:1], numbers[1:][numbers[1:] != numbers[:-1]]])


def taken(array: Array, places: Array) -> Array:
    """`array[places]`, a step at a time. NumPy would first make a copy of all the places, in 64 bits."""
    values = np.empty(len(places), array.dtype)
    for start in range(0, len(places), _STEP):
        values[start : start + _STEP] = array.take(places[start : start + _STEP])
    return values


def all_values(cardinalities: Sequence[int]) -> ValueSets:
    """Every code of each dimension. They are views of one array, since there may be a hundred million."""
    codes = np.arange(max(cardinalities), dtype=np.int32)
    return tuple(codes[:size] for size in cardinalities)
