"""Makes one Parquet file of columns that were encoded apart, by pyarrow or by dcube.

The numbers of the fields are those of parquet.thrift, in Apache Parquet's specification.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.storage.thrift import I64, STRUCT, Field, Struct, StructReader, encoded, items_of, listed

_MAGIC = b"PAR1"
# Of FileMetaData.
SCHEMA, _FILE_ROWS, GROUPS, KEYS = 2, 3, 4, 5
# Of SchemaElement.
_NAME, _CHILDREN, _FIELD_ID = 4, 5, 9
# Of RowGroup.
COLUMNS, _GROUP_SIZE, _GROUP_ROWS, _GROUP_START, _GROUP_STORED = 1, 2, 3, 5, 6
# Of ColumnChunk. The first is required, but no reader uses it.
_UNUSED_OFFSET, METADATA = 2, 3
# Of ColumnMetaData.
PATH, SIZE, STORED_SIZE, DATA_START, DICTIONARY_START, STATISTICS = 3, 6, 7, 9, 11, 12
# Of a row group that pyarrow encodes.
MOST_ROWS = 1 << 24


class ColumnChunk(NamedTuple):
    """One column of a row group: its pages in pieces, and its metadata, whose offsets count from the first page."""

    pieces: Sequence[Any]
    metadata: Struct


class RowGroup(NamedTuple):
    rows: int
    columns: list[ColumnChunk]


def parquet_bytes(table: pa.Table, **options: Any) -> pa.Buffer:
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, row_group_size=MOST_ROWS, **options)
    return sink.getvalue()


def row_groups(table: pa.Table, **options: Any) -> list[RowGroup]:
    """The table as pyarrow encodes it with these options."""
    file = parquet_bytes(table, write_page_index=False, **options)

    def column(metadata: Struct) -> ColumnChunk:
        start = metadata.get(DICTIONARY_START, metadata[DATA_START]).value
        return ColumnChunk([file.slice(start, metadata[STORED_SIZE].value)], moved(metadata, -start))

    return [
        RowGroup(group[_GROUP_ROWS].value, [column(chunk[METADATA].value) for chunk in items_of(group[COLUMNS])])
        for group in items_of(_footer(file)[GROUPS])
        if group[_GROUP_ROWS].value
    ]


def splice(footer: Callable[[], Struct], groups: Iterable[RowGroup]) -> Iterator[Any]:
    """The file, in pieces. `footer` gives that of such a file with no rows, once the groups have been gone through."""
    yield _MAGIC
    place, total, described = len(_MAGIC), 0, []
    for rows, columns in groups:
        start, chunks = place, []
        for pages, metadata in columns:
            chunks.append({_UNUSED_OFFSET: Field(I64, 0), METADATA: Field(STRUCT, moved(metadata, place))})
            yield from pages
            place += metadata[STORED_SIZE].value
        numbers = {_GROUP_ROWS: rows, _GROUP_START: start, _GROUP_STORED: place - start}
        numbers[_GROUP_SIZE] = sum(column.metadata[SIZE].value for column in columns)
        described.append(encoded({COLUMNS: listed(STRUCT, chunks)} | {k: Field(I64, n) for k, n in numbers.items()}))
        total += rows
    yield as_tail(encoded(footer() | {_FILE_ROWS: Field(I64, total), GROUPS: listed(STRUCT, described)}))


def as_tail(footer: bytes) -> bytes:
    return footer + len(footer).to_bytes(4, "little") + _MAGIC


def spliced(schema: pa.Schema, groups: Iterable[RowGroup]) -> pa.Buffer:
    # Unlike a join of bytes, this lets other threads run.
    pieces = splice(lambda: empty_footer(schema), groups)
    return pa.py_buffer(np.concatenate([np.frombuffer(piece, np.uint8) for piece in pieces]))


def empty_footer(schema: pa.Schema) -> Struct:
    return _footer(parquet_bytes(pa.Table.from_batches([], schema)))


def flat_elements(footer: Struct) -> dict[bytes, Struct]:
    """By name, how each column that is not nested is stored: its type, and whether it may lack a value."""
    elements, nested = {}, 0
    for element in items_of(footer[SCHEMA])[1:]:
        children = element[_CHILDREN].value if _CHILDREN in element else 0
        if not nested and not children:
            elements[element[_NAME].value] = {
                k: field for k, field in element.items() if k not in (_CHILDREN, _FIELD_ID)
            }
        nested += children - bool(nested)
    return elements


def _footer(file: pa.Buffer) -> Struct:
    end = len(file) - 4 - len(_MAGIC)
    return StructReader(file, end - int.from_bytes(file.slice(end, 4).to_pybytes(), "little")).struct()


def moved(metadata: Struct, by: int) -> Struct:
    starts = (key for key in (DATA_START, DICTIONARY_START) if key in metadata)
    return metadata | {key: Field(I64, metadata[key].value + by) for key in starts}
