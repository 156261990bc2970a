"""One set of columns and types for the scored rows of an input whose files differ in theirs."""

import json
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain

import pyarrow as pa

from dcube_spark.cleaning.batch import MAY_GROW
from dcube_spark.core.errors import InputError, first_line, writing_to
from dcube_spark.core.text import quoted
from dcube_spark.scoring.options import BLOCK, SCORE
from dcube_spark.storage.parquet_output import Encoded, table_of
from dcube_spark.storage.parquet_types import ANNOTATED, INT96, annotations_of, needs_spark_schema, spark_schema

Warn = Callable[[str], None]
# Spark reads dates before 1900 by the calendar that these name.
_SPARK_VERSION, _OLD_CALENDAR = b"org.apache.spark.version", b"org.apache.spark.legacy"
# What pandas is told of a column whose type it is to take from Arrow.
_ANY_OBJECT = {"pandas_type": "object", "numpy_type": "object", "metadata": None}


def conformed(
    tables: Iterable[pa.Table | Encoded], schemas: Sequence[pa.Schema], warn: Warn
) -> Iterator[pa.Table | Encoded]:
    """The tables in one schema. `schemas` are those that the files begin with, where there are several files."""
    tables = iter(tables)
    if (first := next(tables, None)) is None:
        return
    schemas, tables = [table_of(first).schema, *schemas], chain([first], tables)
    del first
    if any(MAY_GROW.keys() <= (schema.metadata or {}).keys() for schema in schemas):
        yield from _once_all_are_known(map(table_of, tables), warn)
        return
    schema = common_schema(schemas, warn)
    for rows in tables:
        table = in_schema(table_of(rows), schema)
        is_as_encoded = isinstance(rows, Encoded) and _have_same_fields(rows.table.schema, schema)
        yield Encoded(table, rows.groups) if is_as_encoded else table


def common_schema(schemas: Iterable[pa.Schema], warn: Warn) -> pa.Schema:
    """Every column, in a type that holds all its values, with the metadata that still holds. Any scores come last."""
    distinct = list({schema.serialize().to_pybytes(): schema for schema in schemas}.values())
    inputs = [pa.schema(field for field in schema if field.name not in (SCORE, BLOCK)) for schema in distinct]
    if all(_have_same_fields(schema, inputs[0]) for schema in inputs):
        return distinct[0].with_metadata(_common_metadata(distinct))
    by_name: dict[str, list[pa.Field]] = {}
    for schema in distinct:
        if len(set(schema.names)) < len(schema):
            raise InputError("the files differ in their columns, and one has a name twice; score them one by one")
        for field in schema:
            by_name.setdefault(field.name, []).append(field)
    common = pa.schema(
        _common_field(by_name[name]) for name in sorted(by_name, key=lambda name: name in (SCORE, BLOCK))
    )
    has_spark_schema = spark_schema(common) is not None
    changed = [
        field for field in common if not all(_is_kept(own, field, has_spark_schema) for own in by_name[field.name])
    ]
    for field in changed:
        warn(f"the files differ, so column {quoted(field.name)} cannot keep its type in all, and becomes {field.type}")
    if len({frozenset(key for key in s.metadata or () if key.startswith(_OLD_CALENDAR)) for s in distinct}) > 1:
        warn("only some of the files use Spark's old calendar, so Spark may read their dates before 1900 otherwise")
    return common.with_metadata(_common_metadata(distinct, [field.name for field in changed]))


def in_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    if table.schema == schema:
        return pa.table(table.columns, schema=schema)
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


def _have_same_fields(one: pa.Schema, other: pa.Schema) -> bool:
    return one == other and all((a.metadata or {}) == (b.metadata or {}) for a, b in zip(one, other, strict=True))


def _agreed(all_metadata: Sequence[Mapping[bytes, bytes] | None]) -> dict[bytes, bytes]:
    first, *others = (metadata or {} for metadata in all_metadata)
    return {key: text for key, text in first.items() if all(other.get(key) == text for other in others)}


def _common_metadata(schemas: Sequence[pa.Schema], changed: Collection[str] = ()) -> dict[bytes, bytes]:
    """What all the files say, Spark's version, and pandas' account of the columns whose types have not `changed`."""
    every = [schema.metadata or {} for schema in schemas]
    common = {key: text for key, text in _agreed(every).items() if key not in MAY_GROW}
    if all(_SPARK_VERSION in metadata for metadata in every):
        common[_SPARK_VERSION] = every[0][_SPARK_VERSION]
    if len(every) > 1 and (accounts := [json.loads(own[b"pandas"]) for own in every if b"pandas" in own]):
        columns = {column["field_name"]: column for own in accounts for column in own["columns"]}
        columns |= {name: columns[name] | _ANY_OBJECT for name in columns.keys() & set(changed)}
        indexes = [[name for name in own["index_columns"] if isinstance(name, str)] for own in accounts]
        index = indexes[0] if all(own == indexes[0] for own in indexes) else []
        common[b"pandas"] = json.dumps(accounts[0] | {"columns": [*columns.values()], "index_columns": index}).encode()
    return common


def _common_field(fields: Sequence[pa.Field]) -> pa.Field:
    fields = [field for field in fields if not pa.types.is_null(field.type)] or fields
    notes, kinds = _agreed([field.metadata for field in fields]), [field.type for field in fields]
    if ANNOTATED not in notes:
        kinds = [_as_instant(field) for field in fields]
    kind = reduce(_wider, kinds)
    is_alike = all(_plain(own) == _plain(kind) for own in kinds)
    return pa.field(fields[0].name, kind, metadata=notes if is_alike else None)


def _as_instant(field: pa.Field) -> pa.DataType:
    """The type that says what INT96 means, for a column that is stored so in only some files."""
    is_int96 = pa.types.is_timestamp(field.type) and any(own.physical == INT96 for own in annotations_of(field))
    return pa.timestamp(field.type.unit, field.type.tz or "UTC") if is_int96 else field.type


def _is_kept(own: pa.Field, common: pa.Field, has_spark_schema: bool) -> bool:
    if pa.types.is_null(own.type):
        return True
    if needs_spark_schema(own) and not (has_spark_schema and needs_spark_schema(common)):
        return False
    if annotations_of(own) != annotations_of(common):
        return bool(_as_instant(own) == common.type != own.type)
    return bool(_plain(own.type) == _plain(common.type))


def _wider(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other:
        return one
    if pa.types.is_dictionary(one) and pa.types.is_dictionary(other) and _plain(one) == _plain(other):
        return pa.dictionary(pa.int32(), _plain(one))
    one, other = _plain(one), _plain(other)
    if pa.types.is_timestamp(one) and pa.types.is_timestamp(other) and one.tz and other.tz and one.tz != other.tz:
        one, other = (pa.timestamp(kind.unit, "UTC") for kind in (one, other))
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


def packed(table: pa.Table) -> pa.Buffer:
    """The table as bytes that give it back with every type and note."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
        writer.write_table(table)
    return sink.getvalue()


def unpacked(data: bytes | pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()


def _once_all_are_known(tables: Iterable[pa.Table], warn: Warn) -> Iterator[pa.Table]:
    """Keeps the tables in a temporary file until the last has shown its columns."""
    with writing_to(tempfile.gettempdir()), tempfile.TemporaryFile() as file:
        schemas, sizes = dict[bytes, pa.Schema](), list[int]()
        for table in tables:
            sizes.append(file.write(packed(table)))
            schemas[table.schema.serialize().to_pybytes()] = table.schema
        schema = common_schema(schemas.values(), warn)
        file.seek(0)
        yield from (in_schema(unpacked(file.read(size)), schema) for size in sizes)
