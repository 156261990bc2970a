"""Columns that lie inside others: in a struct, a map, a list, or JSON text. Their names have dots."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.lists import Level
from dcube_spark.cleaning.names import holder_of, matches
from dcube_spark.core.arrays import Array
from dcube_spark.formats.json.values import picked
from dcube_spark.tensor.column import to_numpy

# The names that lead to a column. In a list, a number is a place from 0, and a name goes on in every element.
Path = tuple[str, ...]


def nested_paths(fields: Iterable[pa.Field], wanted: Sequence[str]) -> dict[str, Path]:
    """By name, each field of a struct, and whatever else the wanted names may lead to."""

    def below(kind: pa.DataType, path: Path) -> Iterator[Path]:
        kind = elements_of(kind)
        if pa.types.is_struct(kind):
            for field in kind:
                yield from below(field.type, (*path, field.name))
        elif len(path) > 1 and not pa.types.is_map(kind):
            yield path

    fields = list(fields)
    paths = {".".join(path): path for field in fields for path in below(field.type, (field.name,))}
    unknown = [name for name in wanted if not matches(name, [*(field.name for field in fields), *paths])]
    return paths | {name: path for name in unknown if (path := _way(pa.struct(fields), name))}


def _way(kind: pa.DataType, name: str) -> Path | None:
    """The path for a name, if the type allows one."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    kind = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    first, _, rest = name.partition(".")
    if _is_list(kind):
        if not first.isdecimal():
            return _way(kind.value_type, name)
        inner = kind.value_type
    elif pa.types.is_struct(kind):
        keys = [field.name for field in kind]
        if places := matches(name, keys):
            return (keys[places[0]],)
        if (held := holder_of(name, keys)) is None:
            return None
        first, rest, inner = keys[held[0]], ".".join(held[1]), kind[held[0]].type
    elif pa.types.is_map(kind):
        return (name,) if is_text(kind.key_type) else None
    else:
        return tuple(name.split(".")) if is_text(kind) else None
    further = _way(inner, rest) if rest else ()
    return None if further is None else (first, *further)


def through_structs(kind: pa.DataType, path: Path, maps: bool = False) -> Path:
    """The start of a path into a column of this type that passes only through structs, and if asked maps."""
    for n, step in enumerate(path[1:], 1):
        if pa.types.is_struct(kind):
            kind = kind[kind.get_all_field_indices(step)[0]].type
        elif maps and pa.types.is_map(kind):
            kind = kind.item_type
        else:
            return path[:n]
    return path


def column_at(table: pa.Table, path: Path) -> tuple[list[Level], pa.ChunkedArray, bool]:
    """The lists on the way, the values at its end, and whether these were taken from JSON text."""
    column, levels = table[path[0]], list[Level]()
    for n in range(1, len(path) + 1):
        step, key = path[n] if n < len(path) else None, ".".join(path[:n])
        while _is_list(column.type) and not (step and step.isdecimal()):
            levels.append(Level(key := f"{key}[]", _lengths(column)))
            column = pc.list_flatten(column)
        if step is None:
            break
        if isinstance(column.type, pa.BaseExtensionType):
            column = pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
        if _is_list(column.type):
            lengths = _lengths(column)
            places = pa.array(np.cumsum(lengths) - lengths + int(step), mask=lengths <= int(step))
            column = pc.list_flatten(column).take(places)
        elif pa.types.is_map(column.type):
            column = pc.map_lookup(column, pa.scalar(step, column.type.key_type), "last")
        elif pa.types.is_struct(column.type) and (places := column.type.get_all_field_indices(step)):
            column = pc.struct_field(column, places[:1])
        elif is_text(column.type):
            deeper, cells = picked(column.to_pylist(), path, n)
            return levels + deeper, pa.chunked_array([cells]), True
        else:  # pandas gives a piece of a column only the fields that the piece has.
            return levels, pa.chunked_array([pa.nulls(len(column))]), False
    return levels, column, False


def _lengths(lists: pa.ChunkedArray) -> Array:
    return to_numpy(pc.list_value_length(lists).fill_null(0).cast(pa.int64()))


def elements_of(kind: pa.DataType) -> pa.DataType:
    return elements_of(kind.value_type) if _is_list(kind) else kind


def _is_list(kind: pa.DataType) -> bool:
    return str(kind).startswith(("list", "large_list", "fixed_size_list"))


def is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return str(kind) in ("string", "large_string", "string_view")
