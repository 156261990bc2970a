"""The range of each column in some files of a table. Rows that lie outside it in any column are other rows."""

import datetime
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.predicate import Time
from dcube_spark.cleaning.times import parse_times

# By column, the least and the greatest value as JSON: numbers, text, or times in ISO 8601. Others may hold anything.
Bounds = dict[str, list[Any]]


def hull(files: Iterable[Mapping[str, tuple[Any, Any]]], columns: Iterable[str]) -> Bounds:
    """The bounds of several files, from each one's least and greatest values."""
    files, found = list(files), {}
    for column in columns:
        ends = [_as_json(end) for file in files for end in file.get(column, (None, None))]
        if ends and None not in ends:
            found[column] = [min(ends), max(ends)]
    return found


def may_meet(one: Bounds, other: Bounds) -> bool:
    pairs = ((one[column], other[column]) for column in one.keys() & other.keys())
    return not any(isinstance(a[0], str) == isinstance(b[0], str) and (a[1] < b[0] or b[1] < a[0]) for a, b in pairs)


def covers(one: Bounds, other: Bounds) -> bool:
    """Whether in each column, one of two ranges lies within the other."""
    pairs = [(one[column], other[column]) for column in one.keys() & other.keys()]
    return bool(pairs) and all((a[0] <= b[0] and b[1] <= a[1]) or (b[0] <= a[0] and a[1] <= b[1]) for a, b in pairs)


def trimmed_off(whole: Bounds, rest: Bounds) -> Bounds:
    """The range that files have lost. It is only their start if the rest begins later and ends alike."""
    is_trimmed = {c: c in rest and rest[c][0] > first and rest[c][1] == last for c, (first, last) in whole.items()}
    return {column: [ends[0], rest[column][0]] if is_trimmed[column] else ends for column, ends in whole.items()}


def ends_before(bounds: Bounds, column: str, micros: int, time_format: str | None) -> bool:
    """Whether a column of times is known to lie wholly before that time."""
    last = bounds.get(column, [None, None])[1]
    if isinstance(last, str):  # Other text is not in the order of its times.
        return (time := Time.of(last)) is not None and time.micros < micros
    times = parse_times(pa.array([last]), time_format, column)
    return bool(times.valid[0] and times.month_first[0] < micros)


def _as_json(value: Any) -> Any:
    if isinstance(value, datetime.datetime):  # Delta keeps only the milliseconds of a bound.
        value = value if value.tzinfo is None else value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.date):
        return value.isoformat()
    value = float(value) if isinstance(value, Decimal) else value
    return value if isinstance(value, str | int | float) and value == value else None
