"""Parsed JSON, and the cells that a path leads to in it. A value stays as written, so 1e3 is not 1000."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.lists import Level
from dcube_spark.core import limits
from dcube_spark.formats.json.brackets import Brackets


class Number(str):
    """A number as it was written."""


AS_WRITTEN = json.JSONDecoder(parse_int=Number, parse_float=Number, parse_constant=Number)


def parsed(text: str) -> Any:
    """The value with its numbers as text, or None if the text is no JSON or is nested too deep."""
    try:
        return None if is_too_deep(text) else AS_WRITTEN.decode(text)
    except (ValueError, RecursionError):
        return None


def is_too_deep(text: str) -> bool:
    if len(text) <= limits.JSON_DEPTH or text.count("{") + text.count("[") <= limits.JSON_DEPTH:
        return False
    return bool(np.max(Brackets.of(text.encode()).depths, initial=0) >= limits.JSON_DEPTH)


def as_cell(value: Any) -> bytes | None:
    """Bytes are a cell already."""
    if value is None or value == "" or isinstance(value, bytes):
        return value or None
    return encoded(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")  # JSON can spell half a surrogate pair, which UTF-8 cannot hold.


def picked(values: list[Any], path: Sequence[str], done: int) -> tuple[list[Level], pa.Array]:
    """The arrays on the way and the cells at its end, from values that lie so many steps along a path."""
    levels = []
    for n in range(done, len(path) + 1):
        step, key = path[n] if n < len(path) else None, ".".join(path[:n])
        if step is not None:  # A string may hold JSON of its own.
            values = [parsed(value) if isinstance(value, str) else value for value in values]
        while not (step and step.isdecimal()) and any(isinstance(value, list) for value in values):
            lists = [value if isinstance(value, list) else [value] for value in values]
            levels.append(Level(key := f"{key}[]", np.array([len(items) for items in lists], np.int64)))
            values = [item for items in lists for item in items]
        if step is not None:
            values = [_below(value, step, n + 1 < len(path)) for value in values]
    return levels, pa.array([as_cell(value) for value in values], pa.string())


def _below(value: Any, step: str, goes_on: bool) -> Any:
    if isinstance(value, list):
        return value[int(step)] if int(step) < len(value) else None
    if not isinstance(value, dict):
        return value if isinstance(value, bytes) else None
    # Writers spell source.ip as one key or as two.
    dotted = {key[len(step) + 1 :]: value[key] for key in value if key.startswith(f"{step}.")} if goes_on else {}
    found = value.get(step)
    return dotted | (found if isinstance(found, dict) else {}) if dotted and not isinstance(found, list) else found
