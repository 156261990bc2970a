"""The names of all an input's columns, for a search that is not told which to read."""

import contextlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from dcube_spark.formats.nested import elements_of, is_text, nested_paths

# So many cells of a column are looked at for the keys of maps and of JSON.
_LOOKED_AT = 2000
# An object with more keys is keyed by values, such as ids, and its keys are no columns.
_MOST_KEYS = 200


def heading_of(fields: Iterable[pa.Field], rows: pa.Table | None = None) -> dict[str, bool]:
    """Each column, and whether it can be read. A struct gives its fields, and with `rows` a map or JSON its keys."""
    fields, heading = list(fields), dict[str, bool]()
    counts = Counter(field.name.strip().casefold() for field in fields)
    for place, field in enumerate(fields):
        name, kind = field.name.strip(), elements_of(field.type)  # Options name a column without its padding.
        if counts[name.casefold()] > 1 or not name:
            heading[str(place + 1)] = not pa.types.is_nested(kind)
        elif pa.types.is_struct(kind):
            heading |= dict.fromkeys(nested_paths([field], ()), True)
        elif rows is not None and (keys := _keys_in(rows.column(place))):
            heading |= {f"{name}.{key}": True for key in keys}
        else:
            heading[name] = not (pa.types.is_nested(kind) or pa.types.is_interval(kind))
    return heading


def _keys_in(column: pa.ChunkedArray) -> list[str]:
    is_map = pa.types.is_map(column.type) and is_text(column.type.key_type)
    if not (is_map or is_text(column.type)):
        return []
    column, keys = column.drop_null(), dict[str, None]()
    for cell in column.take(list(range(0, len(column), len(column) // _LOOKED_AT + 1))).to_pylist() if column else ():
        if is_map:
            keys |= dict.fromkeys(key for key, _ in cell)
        elif cell.startswith(("{", "[{")):
            with contextlib.suppress(ValueError, RecursionError):
                keys |= dict.fromkeys(_leaves(json.loads(cell), ""))
    # A key that holds an object in some rows is known by what is inside it.
    leaves = [key for key in keys if key and not any(other.startswith(f"{key}.") for other in keys)]
    return leaves if len(keys) <= _MOST_KEYS else []


def _leaves(item: Any, name: str) -> Iterator[str]:
    if isinstance(item, dict):
        yield from (leaf for key, inner in item.items() for leaf in _leaves(inner, f"{name}.{key}" if name else key))
    elif isinstance(item, list):
        yield from (leaf for inner in item for leaf in _leaves(inner, name))
    elif item is not None:
        yield name
