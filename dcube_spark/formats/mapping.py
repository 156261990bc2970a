"""Gives a Parquet file of a Delta or Iceberg table the columns that the table has now.

A column may have been renamed, added, dropped or widened since the file was written. Each field of the table's schema
has the id and the names under which files hold it.
"""

import json
from collections.abc import Iterable, Sequence

import pyarrow as pa

_ID, _NAMES = b"PARQUET:field_id", b"dcube:names"


def stored_as(field: pa.Field, number: int | None, names: Sequence[str]) -> pa.Field:
    """The field, for files that hold it under this id, or that have no ids and hold it under one of these names."""
    metadata = {_NAMES: json.dumps(list(names))} | ({} if number is None else {_ID: str(number)})
    return field.with_nullable(True).with_metadata(metadata)


def source_of(field: pa.Field, stored: Iterable[pa.Field]) -> pa.Field | None:
    """The file's field that holds one of the table's."""
    tags, numbered = field.metadata, {(other.metadata or {}).get(_ID): other for other in stored}
    if _ID in tags and numbered.keys() - {None}:
        return numbered.get(tags[_ID])
    names = [name.casefold() for name in json.loads(tags[_NAMES])]
    return next((other for other in stored if other.name.casefold() in names), None)


def plain(kind: pa.DataType) -> pa.DataType:
    """The type less what `stored_as` added."""
    return pa.struct([(field.name, plain(field.type)) for field in kind]) if pa.types.is_struct(kind) else kind


def converted(array: pa.Array, stored: pa.DataType, kind: pa.DataType) -> pa.Array:
    """A file's column in the table's type. `stored` is its type with the ids of its fields. Lists stay as they are."""
    if pa.types.is_struct(kind) and pa.types.is_struct(stored):
        children = []
        for field in kind:
            if (source := source_of(field, stored)) is None:
                children.append(pa.nulls(len(array), plain(field.type)))
            else:
                children.append(converted(array.field(source.name), source.type, field.type))
        return pa.StructArray.from_arrays(children, [field.name for field in kind], mask=array.is_null())
    is_kept = pa.types.is_nested(kind) or pa.types.is_dictionary(array.type) or isinstance(kind, pa.BaseExtensionType)
    return array if is_kept else array.cast(kind)
