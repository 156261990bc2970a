"""Writes a stream of tables as one Parquet file. Large ones can be encoded beforehand, each on a thread of its own."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.core.batches import gathered
from dcube_spark.storage import splicing
from dcube_spark.storage.splicing import RowGroup, row_groups, splice
from dcube_spark.storage.stored_columns import StoredColumn
from dcube_spark.storage.thrift import items_of

# Each row group's metadata is handled in Python, so tables of fewer rows are joined first, unless the rows are wide.
WORTH_ENCODING_APART = 1 << 16
_WIDE_ROW = 1 << 9
# Metadata in which an input's writer listed its columns. Its reader trusts that list, and would miss any added since.
_OTHER_SCHEMAS = (b"org.apache.spark.sql.parquet.row.metadata", b"parquet.avro.schema", b"iceberg.schema")
_TEXTS = (pa.string(), pa.large_string())
# So many rows are looked at, to tell whether a column has many values.
_PROBE = 1 << 12


class Encoded(NamedTuple):
    table: pa.Table
    groups: list[RowGroup]

    @staticmethod
    def of(table: pa.Table, stored: Mapping[str, StoredColumn] = {}) -> "Encoded":
        """`stored` are some of its columns as another file has them. Those whose type is stored alike are copied."""
        elements = splicing.flat_elements(splicing.empty_footer(table.schema)) if stored else {}
        copied = {
            name: column.chunk for name, column in stored.items() if elements.get(name.encode()) == column.element
        }
        rest = table.select([n for n, name in enumerate(table.column_names) if name not in copied])
        is_distinct = len(set(table.column_names)) == table.num_columns
        if not (copied and rest.num_columns and is_distinct and len(table) <= splicing.MOST_ROWS):
            return Encoded(table, row_groups(table, **_encodings(table)))
        (group,) = row_groups(rest, **_encodings(rest))
        chunks = {name: [copied[name]] if name in copied else [] for name in table.column_names}
        for chunk in group.columns:  # A nested column has several.
            chunks[items_of(chunk.metadata[splicing.PATH])[0].decode()].append(chunk)
        return Encoded(table, [RowGroup(len(table), [*itertools.chain(*chunks.values())])])


def table_of(rows: pa.Table | Encoded) -> pa.Table:
    return rows.table if isinstance(rows, Encoded) else rows


def write_parquet(stream: Any, tables: Iterable[pa.Table | Encoded]) -> None:
    """The tables have one schema."""
    tables = iter(tables)
    first = next(tables)
    schema, tables = table_of(first).schema, itertools.chain([first], tables)
    del first
    if schema.metadata:
        schema = schema.with_metadata(
            {key: value for key, value in schema.metadata.items() if key not in _OTHER_SCHEMAS}
        )
    for piece in splice(schema, _row_groups(tables)):
        stream.write(piece)


def _row_groups(tables: Iterable[pa.Table | Encoded]) -> Iterator[RowGroup]:
    def size_of(table: pa.Table) -> int:
        return max(len(table), table.get_total_buffer_size() // _WIDE_ROW)

    for is_encoded, run in itertools.groupby(tables, lambda rows: isinstance(rows, Encoded)):
        small = gathered(map(table_of, run), size_of, WORTH_ENCODING_APART)
        for encoded in run if is_encoded else (Encoded.of(pa.concat_tables(some)) for some in small):
            yield from encoded.groups


def _encodings(table: pa.Table) -> dict[str, Any]:
    """To save time, a column of many values is spared a dictionary, and text its statistics."""
    if len(table) < 16 * _PROBE or any(pa.types.is_nested(kind) for kind in table.schema.types):
        return {}
    varied = [
        field
        for field, column in zip(table.schema, table.columns, strict=True)
        if (field.type in _TEXTS or pa.types.is_timestamp(field.type)) and _is_varied(column)
    ]
    return {
        "use_dictionary": [field.name for field in table.schema if field not in varied],
        "write_statistics": [field.name for field in table.schema if field not in varied or field.type not in _TEXTS],
        "write_batch_size": 1 << 14,
    }


def _is_varied(column: pa.ChunkedArray) -> bool:
    chunk = max(column.chunks, key=len)
    sample = chunk.take(np.arange(0, len(chunk), len(chunk) // _PROBE + 1))
    return 4 * len(sample.unique()) > max(len(sample), _PROBE // 2)
