"""Makes one Parquet file of columns that were encoded apart, by pyarrow or by dcube.

The numbers of the fields are those of parquet.thrift, in Apache Parquet's specification.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.storage.thrift import I64, STRUCT, Field, Reader, Struct, encoded, items_of, listed

_MAGIC = b"PAR1"
# Of FileMetaData.
_FILE_ROWS, _GROUPS = 3, 4
# Of RowGroup.
_COLUMNS, _GROUP_SIZE, _GROUP_ROWS, _GROUP_START, _GROUP_STORED = 1, 2, 3, 5, 6
# Of ColumnChunk. The first is required, but no reader uses it.
_UNUSED_OFFSET, _METADATA = 2, 3
# Of ColumnMetaData.
SIZE, STORED_SIZE, DATA_START, DICTIONARY_START = 6, 7, 9, 11


class ColumnChunk(NamedTuple):
    """One column of a row group: its pages in pieces, and its metadata, whose offsets count from the first page."""

    pieces: Sequence[Any]
    metadata: Struct


class RowGroup(NamedTuple):
    rows: int
    columns: Sequence[ColumnChunk]


def parquet_bytes(table: pa.Table, **options: Any) -> pa.Buffer:
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, row_group_size=1 << 24, **options)
    return sink.getvalue()


def row_groups(table: pa.Table, **options: Any) -> list[RowGroup]:
    """The table as pyarrow encodes it with these options."""
    file = parquet_bytes(table, write_page_index=False, **options)

    def column(metadata: Struct) -> ColumnChunk:
        start = metadata.get(DICTIONARY_START, metadata[DATA_START]).value
        return ColumnChunk([file.slice(start, metadata[STORED_SIZE].value)], _moved(metadata, -start))

    return [
        RowGroup(group[_GROUP_ROWS].value, [column(own[_METADATA].value) for own in items_of(group[_COLUMNS])])
        for group in items_of(_footer(file)[_GROUPS])
        if group[_GROUP_ROWS].value
    ]


def spliced(schema: pa.Schema, groups: Iterable[RowGroup]) -> pa.Buffer:
    pieces, place, described = [_MAGIC], len(_MAGIC), []
    for rows, columns in groups:
        start, chunks = place, []
        for pages, metadata in columns:
            chunks.append({_UNUSED_OFFSET: Field(I64, 0), _METADATA: Field(STRUCT, _moved(metadata, place))})
            pieces += pages
            place += metadata[STORED_SIZE].value
        numbers = {_GROUP_ROWS: rows, _GROUP_START: start, _GROUP_STORED: place - start}
        numbers[_GROUP_SIZE] = sum(column.metadata[SIZE].value for column in columns)
        described.append({_COLUMNS: listed(STRUCT, chunks)} | {key: Field(I64, n) for key, n in numbers.items()})
    rows = sum(group[_GROUP_ROWS].value for group in described)
    fields = _footer(parquet_bytes(schema.empty_table()))
    footer = encoded(fields | {_FILE_ROWS: Field(I64, rows), _GROUPS: listed(STRUCT, described)})
    pieces += [footer, len(footer).to_bytes(4, "little"), _MAGIC]
    # Unlike a join of bytes, this lets other threads run.
    return pa.py_buffer(np.concatenate([np.frombuffer(piece, np.uint8) for piece in pieces]))


def _footer(file: pa.Buffer) -> Struct:
    end = len(file) - 4 - len(_MAGIC)
    return Reader(file, end - int.from_bytes(file.slice(end, 4).to_pybytes(), "little")).struct()


def _moved(metadata: Struct, by: int) -> Struct:
    starts = (key for key in (DATA_START, DICTIONARY_START) if key in metadata)
    return metadata | {key: Field(I64, metadata[key].value + by) for key in starts}
