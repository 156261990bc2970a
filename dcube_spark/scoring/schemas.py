"""One set of columns and types for the scored rows of an input whose files differ in theirs."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain

import pyarrow as pa

from dcube_spark.cleaning.batch import MAY_GROW
from dcube_spark.core.errors import InputError, first_line, writing_to
from dcube_spark.core.text import quoted
from dcube_spark.scoring.options import BLOCK, SCORE


def conformed(tables: Iterable[pa.Table], schemas: Sequence[pa.Schema]) -> Iterator[pa.Table]:
    """The tables in one schema. `schemas` are those that the files begin with, where there are several files."""
    tables = iter(tables)
    if (first := next(tables, None)) is None:
        return
    schemas, tables = [*schemas, first.schema], chain([first], tables)
    if any(MAY_GROW.keys() <= (schema.metadata or {}).keys() for schema in schemas):
        yield from _once_all_are_known(tables)
    else:
        schema = common_schema([first.schema, *schemas]) if len(schemas) > 1 else first.schema
        yield from (in_schema(table, schema) for table in tables)


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column, in a type that holds all its values. Any scores come last."""
    first, *others = dict.fromkeys(schema.remove_metadata() for schema in schemas)
    added = (SCORE, BLOCK)
    if all([f for f in other if f.name not in added] == [f for f in first if f.name not in added] for other in others):
        return first
    kinds: dict[str, list[pa.DataType]] = {}
    for schema in (first, *others):
        if len(set(schema.names)) < len(schema):
            raise InputError("the files differ in their columns, and one has a name twice; score them one by one")
        for field in schema:
            kinds.setdefault(field.name, []).append(field.type)
    return pa.schema((name, reduce(_wider, kinds[name])) for name in sorted(kinds, key=lambda name: name in added))


def in_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    if table.schema == schema:
        return table.replace_schema_metadata() if table.schema.metadata == MAY_GROW else table
    for name in set(table.column_names) - set(schema.names):
        raise InputError(f"only later rows have the column {quoted(name)}; score the files one by one")
    columns = []
    for field in schema:
        try:
            is_there = field.name in table.column_names
            columns.append(table[field.name].cast(field.type) if is_there else pa.nulls(len(table), field.type))
        except pa.ArrowException as error:
            raise InputError(
                f"the files differ in the type of column {quoted(field.name)}, and {field.type} cannot hold all its "
                f"values ({first_line(error)}); score them one by one"
            ) from error
    return pa.table(columns, schema=schema)


def _wider(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other:
        return one
    one, other = _plain(one), _plain(other)
    for date, time in ((one, other), (other, one)):
        if pa.types.is_date(date) and pa.types.is_timestamp(time):
            return time
    try:
        schemas = [pa.schema({"column": kind}) for kind in (one, other)]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.large_string()


def _plain(kind: pa.DataType) -> pa.DataType:
    """The type less its dictionaries and views, which Arrow does not unify with other types."""
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _plain(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_plain(kind.key_type), _plain(kind.item_type))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.list_(_plain(kind.value_type))
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(kind), kind)


def _once_all_are_known(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Keeps the tables in a temporary file until the last has shown its columns."""
    with writing_to(tempfile.gettempdir()), tempfile.TemporaryFile() as file:
        schemas, sizes = dict[pa.Schema, None](), list[int]()
        for table in tables:
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
                writer.write_table(table)
            sizes.append(file.write(sink.getvalue()))
            schemas[table.schema.remove_metadata()] = None
        schema = common_schema(schemas)
        file.seek(0)
        yield from (in_schema(pa.ipc.open_stream(file.read(size)).read_all(), schema) for size in sizes)
