"""Finds new values among a result's, though one side may have been read as text and the other with types."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.arrays import Codes
from dcube_spark.errors import InputError
from dcube_spark.intake.times import parse_times
from dcube_spark.results.values import to_text
from dcube_spark.tensor.column import TEXT, to_numpy
from dcube_spark.tensor.distinct import Distinct
from dcube_spark.text import quoted

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$|^-?inf$"
_types = pa.types


class Known:
    """Some distinct values, which are hashed once however many batches are looked up in them."""

    def __init__(self, values: pa.Array, column: str) -> None:
        self._values, self._column = values, column
        self._gap = pc.index(values.is_null(), True).as_py()
        self._indexes: dict[pa.DataType, tuple[Distinct, Codes]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Known, (self._values, self._column)  # Each process hashes with a seed of its own.

    def places_of(self, values: pa.Array) -> Codes:
        """The place of each value among the known, or their number for one that is not. Missing matches missing."""
        known, missing = self._values, to_numpy(values.is_null())
        places = np.full(len(values), len(known), np.int32)
        if not missing.all() and known.null_count < len(known):
            convert = _conversion(known.type, values.type, self._column)
            if values.type not in self._indexes:
                self._indexes[values.type] = _index(convert(known))
            distinct, firsts = self._indexes[values.type]
            places = firsts[distinct.find(convert(values))]
        places[missing] = len(known) if self._gap < 0 else self._gap
        return places


def _index(values: pa.Array) -> tuple[Distinct, Codes]:
    """The distinct values, and the first place of each. After those comes the place for any other value."""
    distinct = Distinct.of(values.type)
    (codes,) = distinct.add([values])
    # Codes are given in order of first appearance, so their running maximum rises at each first place.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return distinct, np.append(firsts, len(values)).astype(np.int32)


def _conversion(known: pa.DataType, new: pa.DataType, column: str) -> Callable[[pa.Array], pa.Array]:
    """What brings values of either type to one, with a null for each value that has no counterpart in it."""
    if known == new:
        return lambda values: values
    families = {_family(known), _family(new)} - {"text"}
    if len(families) > 1:
        raise InputError(f"column {column!r} holds {new}, where the result has {known}; cast it first")
    if families == {"time"}:
        return partial(_as_times, column=column)
    if families == {"number"}:
        return _as_floats if pa.float64() in (known, new) else _as_digits
    return lambda values: pc.utf8_lower(pa.array(to_text(values), TEXT))


def _family(kind: pa.DataType) -> str:
    if _types.is_timestamp(kind) or _types.is_date(kind):
        return "time"
    if _types.is_integer(kind) or _types.is_floating(kind) or _types.is_decimal(kind):
        return "number"
    return "text" if kind == TEXT else str(kind)


def _as_times(values: pa.Array, column: str) -> pa.Array:
    times = parse_times(values, None, column)
    if "either order" in times.evidence:
        raise InputError(
            f"column {column!r} is text on one side and times on the other, and "
            f"{quoted(times.evidence['either order'])} does not show whether the day or the month comes first; "
            "give the column the type that it had in detect"
        )
    return pa.array(times.month_first, mask=~times.valid)


def _as_floats(values: pa.Array) -> pa.Array:
    if values.type != pa.float64():
        text = values.cast(pa.string())
        values = pc.if_else(pc.match_substring_regex(text, _NUMBER), pc.ascii_ltrim(text, "+"), None)
    return pc.add(values.cast(pa.float64()), 0.0)


def _as_digits(values: pa.Array) -> pa.Array:
    """Exact numbers in their shortest spelling, since a float would merge long identifiers."""
    text = pa.array(to_text(values), TEXT) if _types.is_decimal(values.type) else values.cast(TEXT)
    text = pc.replace_substring_regex(text, r"^\+?(-?)0*(\d)", r"\1\2")
    return pc.replace_substring_regex(text, r"\.0*$|(\.\d*[1-9])0+$", r"\1")
