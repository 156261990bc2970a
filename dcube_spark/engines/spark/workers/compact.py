"""Sends a value to the workers in few bytes. The search for rings, say, tells them two counts for every target."""

import dataclasses
import io
import pickle
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array
from dcube_spark.tensor.packing import pack, unpack

_LARGE = 1 << 14


class Compact:
    """Unpickles as the value itself. It is compressed, since the mask of a few codes is nearly all zeros."""

    def __init__(self, value: Any) -> None:
        stream = io.BytesIO()
        _Pickler(stream).dump(value)
        self._size, self._data = stream.tell(), pa.compress(stream.getbuffer(), "lz4", asbytes=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (self._data, self._size)


def _loaded(data: bytes, size: int) -> Any:
    return pickle.loads(pa.decompress(data, size, "lz4"))


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Large arrays of whole numbers are squeezed. Those that a dataclass has only cached stay behind."""
        if _is_large(value) and value.ndim == 1 and value.dtype.kind in "if":
            with np.errstate(invalid="ignore"):
                whole = value if value.dtype.kind == "i" else value.astype(np.int64)
            if whole is value or whole.astype(value.dtype).tobytes() == value.tobytes():
                return _unpacked, (pack([whole], squeeze=True), value.dtype.str)
        elif dataclasses.is_dataclass(value) and type(value).__reduce__ is object.__reduce__:
            state = getattr(value, "__dict__", {})
            cached = {name for name in state if isinstance(getattr(type(value), name, None), cached_property)}
            sent = {name: item for name, item in state.items() if not (name in cached and _is_large(item))}
            if len(sent) < len(state):
                return object.__new__, (type(value),), sent
        return NotImplemented


def _is_large(value: Any) -> bool:
    return type(value) is np.ndarray and value.size >= _LARGE


def _unpacked(data: bytes, dtype: str) -> Array:
    return np.require(unpack(data)[0][0], dtype, "W")
