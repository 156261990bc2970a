"""Makes one Parquet file of columns that were encoded apart, since pyarrow writes a file on one thread.

The numbers of the fields are those of parquet.thrift, in Apache Parquet's specification.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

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


class Splicer:
    """Writes row groups to a stream. It is a Parquet file once `finish` is called."""

    def __init__(self, stream: Any, schema: pa.Schema) -> None:
        self._stream, self._footer = stream, _footer(parquet_bytes(schema.empty_table()))
        self._groups: list[bytes] = []
        self._rows = self._place = 0
        self._write(_MAGIC)

    def add(self, group: RowGroup) -> None:
        start, columns = self._place, []
        for pieces, metadata in group.columns:
            columns.append({_UNUSED_OFFSET: Field(I64, 0), _METADATA: Field(STRUCT, _moved(metadata, self._place))})
            self._write(*pieces)
        numbers = {_GROUP_ROWS: group.rows, _GROUP_START: start, _GROUP_STORED: self._place - start}
        numbers[_GROUP_SIZE] = sum(column.metadata[SIZE].value for column in group.columns)
        fields = {_COLUMNS: listed(STRUCT, columns)} | {key: Field(I64, number) for key, number in numbers.items()}
        self._groups.append(encoded(fields))
        self._rows += group.rows

    def finish(self) -> None:
        footer = encoded(self._footer | {_FILE_ROWS: Field(I64, self._rows), _GROUPS: listed(STRUCT, self._groups)})
        self._write(footer, len(footer).to_bytes(4, "little"), _MAGIC)

    def _write(self, *pieces: Any) -> None:
        for piece in pieces:
            self._stream.write(piece)
            self._place += len(piece)


def _footer(file: pa.Buffer) -> Struct:
    end = len(file) - 4 - len(_MAGIC)
    return Reader(file, end - int.from_bytes(file.slice(end, 4).to_pybytes(), "little")).struct()


def _moved(metadata: Struct, by: int) -> Struct:
    starts = (key for key in (DATA_START, DICTIONARY_START) if key in metadata)
    return metadata | {key: Field(I64, metadata[key].value + by) for key in starts}
