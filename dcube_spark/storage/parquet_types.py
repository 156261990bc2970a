"""What a Parquet file says of its columns beyond Arrow's types, carried to another file so that they read the same.

Each reader decides a column's type in its own way: DuckDB by the file's annotations, Spark by a schema in JSON, and
pyarrow, pandas and Polars by a schema of Arrow's. Reading notes all three in each field's metadata. Writing takes
the notes out, and puts them back into the footer. The numbers are those of parquet.thrift.
"""

import base64
import contextlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from dcube_spark.storage import splicing
from dcube_spark.storage.thrift import BINARY, I32, STRUCT, Field, Struct, StructReader, encoded, items_of, listed

# The notes on a field. The last says that its type was lost before it came to Arrow.
ANNOTATED, SPARK, ARROW, LOST = b"dcube:annotated", b"dcube:spark", b"dcube:arrow", b"dcube:lost"
# The note on a schema whose file had none of Arrow's. One that was added might change how Polars reads it.
BARE = b"dcube:bare"
SPARK_SCHEMA, ARROW_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata", b"ARROW:schema"
# Other lists of a file's columns. Their readers trust them, and would miss any column that was added.
_OTHER_SCHEMAS = (SPARK_SCHEMA, ARROW_SCHEMA, b"parquet.avro.schema", b"avro.schema", b"iceberg.schema")
# Of SchemaElement, and the physical type of Spark's and Hive's timestamps.
TYPE, NAME, CHILDREN, CONVERTED, LOGICAL = 1, 4, 5, 6, 10
INT96 = 3
# The annotations that pyarrow writes back by itself: text, maps, lists, decimals, dates, timestamps, integers and null.
_KEPT_LOGICAL, _KEPT_CONVERTED = {1, 2, 3, 5, 6, 8, 10, 11}, {0, 1, 2, 3, 5, 6, *range(11, 19)}
_IN_SPARK = {
    "bool": "boolean", "int8": "byte", "int16": "short", "int32": "integer", "int64": "long", "float": "float",
    "double": "double", "string": "string", "large_string": "string", "binary": "binary", "large_binary": "binary",
    "date32[day]": "date", "timestamp[us]": "timestamp_ntz",
}  # fmt: skip


class Annotation(NamedTuple):
    # The place of a leaf among those of its column, or that of a group's first leaf and the names of its children.
    leaf: int
    children: list[str]
    physical: int | None
    # The element's fields for its logical type, as thrift in hex.
    fields: str


def annotations_of(field: pa.Field) -> list[Annotation]:
    return [Annotation(*item) for item in json.loads((field.metadata or {}).get(ANNOTATED, b"[]"))]


def is_instant(field: pa.Field) -> bool:
    """Whether it is a timestamp that Spark stored as INT96. pyarrow gives it no zone, but it is in UTC."""
    return pa.types.is_timestamp(field.type) and not field.type.tz and _spark_type_noted(field) == "timestamp"


def is_variant(field: pa.Field) -> bool:
    return _spark_type_noted(field) == "variant" or any(own.children and not own.leaf for own in annotations_of(field))


def with_instants(table: pa.Table) -> pa.Table:
    for n, field in enumerate(table.schema):
        if is_instant(field):
            table = table.set_column(n, field.name, table.column(n).cast(pa.timestamp(field.type.unit, "UTC")))
    return table


def spark_note(field: Mapping[str, Any]) -> dict[bytes, bytes]:
    """From a field of Spark's schema. Spark takes every value in a file to be one that may be null."""
    text = json.dumps({"type": field["type"], "metadata": field.get("metadata", {})}, sort_keys=True)
    for key in ("nullable", "containsNull", "valueContainsNull"):
        text = text.replace(f'"{key}": false', f'"{key}": true')
    return {SPARK: text.encode()}


def noted(schema: pa.Schema, elements: Sequence[Struct], keys: Mapping[bytes, bytes]) -> pa.Schema:
    """The schema that pyarrow gives a file, with notes from the file's elements and from the metadata `keys`."""
    notes: list[dict[bytes, bytes]] = [{} for _ in schema]
    found: list[list[Annotation]] = [[] for _ in schema]
    for column, leaf, children, element in _walk(elements):
        if not _is_kept(element):
            fields = encoded({key: element[key] for key in (CONVERTED, LOGICAL) if key in element}).hex()
            found[column].append(Annotation(leaf, children, None if children else element[TYPE].value, fields))
    for own, annotations in zip(notes, found, strict=True):
        own |= {ANNOTATED: json.dumps(annotations).encode()} if annotations else {}
    with contextlib.suppress(
        KeyError, ValueError, TypeError
    ):  # A list that is absent or damaged is one that none reads.
        in_spark = {field["name"]: field for field in json.loads(keys[SPARK_SCHEMA])["fields"]}
        for own, name in zip(notes, schema.names, strict=True):
            own |= spark_note(in_spark[name]) if name in in_spark else {}
    if ARROW_SCHEMA in keys and len(in_arrow := _decoded(keys[ARROW_SCHEMA])) == len(schema):
        for own, field, read in zip(notes, in_arrow, schema, strict=True):
            own |= {} if field.type == read.type else {ARROW: _encoded(pa.schema({"": field.type}))}
    metadata = {key: text for key, text in {**keys, **(schema.metadata or {})}.items() if key not in _OTHER_SCHEMAS}
    return pa.schema(
        [field.with_metadata((field.metadata or {}) | own) for field, own in zip(schema, notes, strict=True)],
        metadata | ({} if ARROW_SCHEMA in keys else {BARE: b""}),
    )


def without_notes(schema: pa.Schema) -> pa.Schema:
    def others(metadata: Mapping[bytes, bytes] | None) -> dict[bytes, bytes] | None:
        return {key: text for key, text in (metadata or {}).items() if not key.startswith(b"dcube:")} or None

    fields = (pa.field(field.name, field.type, field.nullable, others(field.metadata)) for field in schema)
    return pa.schema(fields, others(schema.metadata))


def footer_for(schema: pa.Schema, widened: Collection[str] = ()) -> Struct:
    """The footer of a file with no rows. The columns `widened` get room for any number of categories."""
    plain = without_notes(schema)
    footer = splicing.empty_footer(plain)
    by_column = [annotations_of(field) for field in schema]
    for column, leaf, children, element in _walk(items_of(footer[splicing.SCHEMA])):
        for own in (own for own in by_column[column] if (own.leaf, own.children) == (leaf, children)):
            if children or own.physical in (INT96, element[TYPE].value):
                for key in (CONVERTED, LOGICAL):
                    element.pop(key, None)
                element |= StructReader(bytes.fromhex(own.fields)).struct()
                element |= {TYPE: Field(I32, INT96)} if own.physical == INT96 else {}
    keys = {key: text for key, text in (plain.metadata or {}).items() if key not in _OTHER_SCHEMAS}
    if (in_spark := spark_schema(schema)) is not None:
        keys[SPARK_SCHEMA] = in_spark
    if BARE not in (schema.metadata or {}):
        kinds = [_decoded(f.metadata[ARROW]).types[0] if ARROW in (f.metadata or {}) else f.type for f in schema]
        fields = (f.with_type(_wide(kind) if f.name in widened else kind) for f, kind in zip(plain, kinds, strict=True))
        keys[ARROW_SCHEMA] = _encoded(pa.schema(fields, keys))
    pairs = [{1: Field(BINARY, key), 2: Field(BINARY, text)} for key, text in keys.items()]
    return footer | {splicing.KEYS: listed(STRUCT, pairs)}


def spark_schema(schema: pa.Schema) -> bytes | None:
    """Spark's list of all the columns, if some have its note and the types of the others are known."""
    if not any(SPARK in (field.metadata or {}) for field in schema):
        return None
    try:
        fields = [_spark_field(field) for field in schema]
    except KeyError:
        return None
    return json.dumps({"type": "struct", "fields": fields}, separators=(",", ":")).encode()


def needs_spark_schema(field: pa.Field) -> bool:
    """Whether only that list tells Spark the column's type, as for an interval or a vector."""
    return any(word in json.dumps(_spark_type_noted(field)) for word in ('"interval ', '"udt"', '"variant"'))


def _spark_type_noted(field: pa.Field) -> Any:
    return json.loads((field.metadata or {}).get(SPARK, b"{}")).get("type")


def _spark_field(field: pa.Field) -> dict[str, Any]:
    if (note := (field.metadata or {}).get(SPARK)) is None and annotations_of(field):
        raise KeyError(field.name)
    known = json.loads(note) if note else {"type": _spark_type(field.type), "metadata": {}}
    return {"name": field.name, "nullable": True, **known}


def _spark_type(kind: pa.DataType) -> Any:
    if pa.types.is_struct(kind):
        return {"type": "struct", "fields": [_spark_field(field) for field in kind]}
    if pa.types.is_map(kind):
        types = {"keyType": _spark_type(kind.key_type), "valueType": _spark_type(kind.item_type)}
        return {"type": "map", **types, "valueContainsNull": True}
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return {"type": "array", "elementType": _spark_type(kind.value_type), "containsNull": True}
    if pa.types.is_decimal128(kind):
        return f"decimal({kind.precision},{kind.scale})"
    return "timestamp" if pa.types.is_timestamp(kind) and kind.tz and kind.unit != "ns" else _IN_SPARK[str(kind)]


def _wide(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return kind if kind.index_type.bit_width >= 32 else pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_wide(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        items = kind.value_field.with_type(_wide(kind.value_type))
        return pa.list_(items) if pa.types.is_list(kind) else pa.large_list(items)
    return kind


def _is_kept(element: Struct) -> bool:
    if LOGICAL in element:
        return bool(element[LOGICAL].value.keys() <= _KEPT_LOGICAL)
    if CONVERTED in element:
        return element[CONVERTED].value in _KEPT_CONVERTED
    return TYPE not in element or bool(element[TYPE].value != INT96)


def _walk(elements: Sequence[Struct]) -> list[tuple[int, int, list[str], Struct]]:
    """Each element but the root: its column, its first leaf there, and the names of its children in sorted order."""
    following, found = iter(elements), list[tuple[int, int, list[str], Struct]]()

    def children_of(element: Struct) -> Iterator[Struct]:
        return (next(following) for _ in range(element[CHILDREN].value if CHILDREN in element else 0))

    def enter(column: int, leaf: int, element: Struct) -> int:
        found.append((column, leaf, names := [], element))
        for child in children_of(element):
            names.append(child[NAME].value.decode(errors="replace"))
            leaf = enter(column, leaf, child)
        names.sort()
        return leaf + (not names)

    for column, element in enumerate(children_of(next(following))):
        enter(column, 0, element)
    return found


def leaf_counts(footer: Struct) -> list[int]:
    """How many column chunks each column has in a row group."""
    counts: dict[int, int] = {}
    for column, _, children, _ in _walk(items_of(footer[splicing.SCHEMA])):
        counts[column] = counts.get(column, 0) + (not children)
    return list(counts.values())


def leaves_of(array: pa.Array) -> Iterator[pa.Array]:
    """The arrays of single values within a nested one."""
    if pa.types.is_struct(array.type):
        yield from (leaf for child in array.flatten() for leaf in leaves_of(child))
    elif pa.types.is_nested(array.type):
        yield from leaves_of(array.values)
    else:
        yield array


def _encoded(schema: pa.Schema) -> bytes:
    return base64.b64encode(schema.serialize())


def _decoded(text: bytes) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(text)))
