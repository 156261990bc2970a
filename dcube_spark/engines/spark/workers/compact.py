"""Sends a value to the workers in few bytes. The search for rings, say, tells them two counts for every target."""

import dataclasses
import io
import pickle
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array
from dcube_spark.tensor.packing import pack, unpack

_LARGE = 1 << 14


class Compact:
    """Unpickles as the value itself."""

    def __init__(self, value: Any) -> None:
        stream = io.BytesIO()
        _Pickler(stream).dump(value)
        self._pickled = stream.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Large arrays of whole numbers are squeezed. Those that a dataclass has only cached stay behind."""
        if _is_large(value) and value.ndim == 1 and value.dtype.kind in "if":
            with np.errstate(invalid="ignore"):
                whole = value if value.dtype.kind == "i" else value.astype(np.int64)
            if whole is value or np.array_equal(whole, value):
                return _unpacked, (pack([whole], squeeze=True), value.dtype.str)
        elif dataclasses.is_dataclass(value) and type(value).__reduce__ is object.__reduce__:
            state = getattr(value, "__dict__", {})
            fields = {field.name for field in dataclasses.fields(value)}
            sent = {name: item for name, item in state.items() if name in fields or not _is_large(item)}
            if len(sent) < len(state):
                return object.__new__, (type(value),), sent
        return NotImplemented


def _is_large(value: Any) -> bool:
    return type(value) is np.ndarray and value.size >= _LARGE


def _unpacked(data: bytes, dtype: str) -> Array:
    return np.require(unpack(data)[0][0], dtype, "W")
