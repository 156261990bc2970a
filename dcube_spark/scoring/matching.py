"""Finds new values among a result's, though one side may have been read as text and the other with types."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.lists import has_arrays
from dcube_spark.cleaning.times import parse_times
from dcube_spark.core.arrays import Codes, taken
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.results.values import as_text
from dcube_spark.tensor.column import TEXT, to_numpy
from dcube_spark.tensor.dictionary import DistinctValues
from dcube_spark.tensor.distinct import Distinct

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$|^-?inf$"
_types = pa.types


class HashedValues:
    """Some distinct values, which are hashed once however many batches are looked up in them."""

    def __init__(self, values: pa.Array, column: str) -> None:
        self._values, self._column = values, column
        self._gap = pc.index(values.is_null(), True).as_py()
        # For each type of new values: the known ones in a common type, and the place of each if it has another.
        self._indexes: dict[pa.DataType, tuple[Distinct, Codes | None]] = {}

    @staticmethod
    def among(arrays: Sequence[pa.Array], column: str) -> tuple["HashedValues", list[Codes]]:
        """The values of some arrays, and each array as places among them."""
        listing = DistinctValues(column)
        places = listing.add(arrays)
        known = HashedValues(listing.values, column)
        known._indexes[listing.values.type] = listing.distinct, None
        return known, places

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def has_arrays(self) -> bool:
        return has_arrays(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return HashedValues, (self._values, self._column)  # Each process hashes with a seed of its own.

    def places_of(self, values: pa.Array) -> Codes:
        """Each value's place among the known ones, or their count if it is unknown. Missing matches missing."""
        known = self._values
        if values.null_count == len(values) or known.null_count == len(known):
            places = np.full(len(values), len(known), np.int32)
        else:
            convert = _conversion(known.type, values.type, self._column)
            if values.type not in self._indexes:
                self._indexes[values.type] = _index(convert(known))
            distinct, firsts = self._indexes[values.type]
            places = distinct.find(convert(values))
            places = np.require(places, requirements="W") if firsts is None else taken(firsts, places)
            if (known.type, values.type) == (pa.large_binary(), TEXT):  # Release 7c50a16 read an ENUM as bytes.
                places = np.minimum(places, self.places_of(values.cast(known.type)))
        if values.null_count:
            places[to_numpy(values.is_null())] = len(known) if self._gap < 0 else self._gap
        return places


def _index(values: pa.Array) -> tuple[Distinct, Codes]:
    """The distinct values, and the first place of each. After those comes the place for any other value."""
    distinct = Distinct.of(values.type)
    (codes,) = distinct.add([values])
    # Codes are given in order of first appearance, so their running maximum rises at each first place.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return distinct, np.append(firsts, len(values)).astype(np.int32)


def _conversion(known: pa.DataType, new: pa.DataType, column: str) -> Callable[[pa.Array], pa.Array]:
    """A function that casts either type to a common one, with a null for each value that has no counterpart."""
    if known == new:
        return lambda values: values
    families = {_family(known), _family(new)} - {"text"}
    if len(families) > 1:
        raise InputError(f"column {column!r} holds {new}, where the result has {known}; cast it first")
    if families == {"time"}:
        return partial(_as_times, column=column)
    if families == {"number"}:
        return _as_floats if pa.float64() in (known, new) else _as_digits
    return lambda values: pc.utf8_lower(as_text(values))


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
    text = as_text(values) if _types.is_decimal(values.type) else values.cast(TEXT)
    text = pc.replace_substring_regex(text, r"^\+?(-?)0*(\d)", r"\1\2")
    return pc.replace_substring_regex(text, r"\.0*$|(\.\d*[1-9])0+$", r"\1")
