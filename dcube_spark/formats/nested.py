"""Columns that lie inside others, as the fields of a struct and the keys of a map do. Their names have dots."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

# The names that lead to a column.
Path = tuple[str, ...]


def nested_paths(fields: Iterable[pa.Field], wanted: Sequence[str]) -> dict[str, Path]:
    """Each field of a struct, and each wanted key of a map, by its name."""

    def below(kind: pa.DataType, path: Path) -> Iterator[Path]:
        prefix = ".".join(path) + "."
        if pa.types.is_struct(kind):
            for field in kind:
                yield from below(field.type, (*path, field.name))
        elif len(path) > 1 and not pa.types.is_map(kind):
            yield path
        if pa.types.is_map(kind) and "string" in str(kind.key_type):
            yield from ((*path, name.removeprefix(prefix)) for name in wanted if name.startswith(prefix))

    return {".".join(path): path for field in fields for path in below(field.type, (field.name,))}


def column_at(table: pa.Table, path: Path) -> pa.ChunkedArray:
    column = table[path[0]]
    for step in path[1:]:
        if pa.types.is_map(column.type):
            column = pc.map_lookup(column, pa.scalar(step, column.type.key_type), "last")
        elif pa.types.is_struct(column.type) and (places := column.type.get_all_field_indices(step)):
            column = pc.struct_field(column, places[:1])
        else:  # pandas gives a piece of a column only the fields that the piece has.
            return pa.chunked_array([pa.nulls(len(table))])
    return column
