"""Parquet and Arrow files as tables of a bounded number of rows."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dcube_spark.errors import InputError, first_line

# Fewer rows than this are read before a thread has started.
_WORTH_THREADS = 1 << 14


@contextlib.contextmanager
def damage_reported(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{name} is a truncated or damaged file: {first_line(error)}") from error


class ParquetTables:
    """Reads a Parquet file by row groups. `reopen` lets each be read on a thread of its own."""

    def __init__(self, file: Any, name: str, reopen: Callable[[], Any] | None) -> None:
        self._file, self._name, self._reopen = file, name, reopen
        with damage_reported(name):
            parquet = pq.ParquetFile(file)
            self.metadata, self.schema = parquet.metadata, parquet.schema_arrow

    def tables(
        self, columns: Sequence[str] | None, rows: int, start: int, end: int | None
    ) -> Iterator[tuple[int, Callable[[], pa.Table]]]:
        """The first row and the reader of each table, for the row groups that begin in a range of bytes."""
        first = place = 0
        for group in range(self.metadata.num_row_groups):
            meta = self.metadata.row_group(group)
            if meta.num_rows and start <= place and (end is None or place < end):
                if self._reopen is not None and meta.num_rows <= 2 * rows and self.metadata.num_row_groups > 1:
                    yield first, partial(self._read_group, self._reopen, group, columns)
                else:
                    yield from self._stream_group(group, columns, rows, first)
            first += meta.num_rows
            place += sum(meta.column(n).total_compressed_size for n in range(meta.num_columns))

    def _open(self, file: Any, columns: Sequence[str] | None, group: int | None) -> pq.ParquetFile:
        return pq.ParquetFile(
            file,
            metadata=self.metadata,
            # A group that is streamed is left out, since each of its batches would carry the whole dictionary so far.
            read_dictionary=self._held_as_dictionaries(columns or (), group) if group is not None else None,
            buffer_size=0 if group is not None else 1 << 20,
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",
        )

    def _held_as_dictionaries(self, columns: Sequence[str], group: int) -> list[str]:
        """The text columns that need not be hashed again. Writers give up on a dictionary once it grows large."""
        text = {field.name for field in self.schema if field.name in columns and pa.types.is_string(field.type)}
        meta = self.metadata.row_group(group)
        chunks = (meta.column(n) for n in range(meta.num_columns))
        # Plain text takes four bytes for its length alone.
        return [
            c.path_in_schema
            for c in chunks
            if c.path_in_schema in text and c.total_uncompressed_size < 4 * meta.num_rows
        ]

    def _read_group(self, reopen: Callable[[], Any], group: int, columns: Sequence[str] | None) -> pa.Table:
        with damage_reported(self._name), reopen() as file:
            return self._open(file, columns, group).read_row_group(group, columns, use_threads=False)

    def _stream_group(
        self, group: int, columns: Sequence[str] | None, rows: int, first: int
    ) -> Iterator[tuple[int, Callable[[], pa.Table]]]:
        with damage_reported(self._name):
            threads = self.metadata.row_group(group).num_rows >= _WORTH_THREADS
            for batch in self._open(self._file, columns, None).iter_batches(rows, [group], columns, threads):
                yield first, partial(pa.Table.from_batches, [batch])
                first += len(batch)
