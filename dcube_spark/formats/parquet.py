"""Parquet, read by row groups."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Batch, Chunk
from dcube_spark.cleaning.names import check_same_positions, is_position, matches
from dcube_spark.core.errors import InputError, first_line, is_storage_failure
from dcube_spark.formats import mapping
from dcube_spark.formats.arrow import select, typed_batch
from dcube_spark.formats.base import Content, Division, Format
from dcube_spark.formats.nested import Path, nested_paths
from dcube_spark.storage.parquet_output import WORTH_ENCODING_APART
from dcube_spark.storage.stored_columns import StoredColumn, StoredColumns

# A table, and those of its columns that can be copied to another file as they are stored.
_Read = Callable[[], tuple[pa.Table, dict[str, StoredColumn]]]
# Below this many rows, starting threads takes longer than reading.
_WORTH_THREADS = 1 << 14


class Parquet(Format):
    def recognises(self, content: Content) -> bool:
        return bool(re.match(rb"PAR1[\x00\x02-\x08\x0e-\x1f]", content.head))

    def inspect(self, content: Content) -> Division:
        super().inspect(content)
        return "row groups"

    def schema(self, content: Content) -> pa.Schema | None:
        parquet = _RowGroups(content.file, content.name, None)
        return _Columns(parquet.schema, content).completed(pa.Table.from_batches([], parquet.schema)).schema

    def lacking(self, content: Content) -> list[str]:
        """The columns that are wanted by name, and that the file lacks."""
        columns = _Columns(_RowGroups(content.file, content.name, None).schema, content)
        known = [*columns.header, *columns.paths]
        return [name for name in content.request.columns if not is_position(name) and not matches(name, known)]

    def chunks(self, content: Content) -> Iterator[Chunk]:
        name, request, split = content.name, content.request, content.split
        parquet = _RowGroups(content.file, name, content.reopen)
        # The stored columns are read a second time, which only a local file's cache makes cheap.
        parquet.gives_stored = request.for_parquet and split.file.schema is None and split.file.location.is_local
        columns = _Columns(parquet.schema, content)
        labels = select(request, columns.header, name, columns.paths)
        self.first_layout = self.first_layout or (labels, name)
        check_same_positions(labels, name, *self.first_layout)
        wanted = None if request.whole_rows else [columns.paths.get(label, (label,)) for label in labels.values()]

        def batch(first: int, read: _Read) -> Batch:
            with _read_errors(name):
                table, stored = read()
                table = columns.completed(table, wanted)
            # Row groups are read by their place, so the file's position says nothing of how much is done.
            done = [split.file.size * rows // parquet.metadata.num_rows for rows in (first, first + len(table))]
            weight = 0 if content.reopen is None else done[1] - done[0]
            typed = typed_batch(table, labels, request, columns.paths)
            return replace(typed, origin=name, offset=first, weight=weight, stored=stored)

        for first, read in parquet.tables(
            None if wanted is None else columns.stored(wanted), request.rows, split.start, split.end
        ):
            yield partial(batch, first, read)


class _Columns:
    """A file's columns as the input has them: with those of its folders' names, or as its table has them now."""

    def __init__(self, stored: pa.Schema, content: Content) -> None:
        file = content.split.file
        self._stored, self._partitions, self._is_mapped = stored, file.partitions, file.schema is not None
        added = [
            pa.field(key, content.partition_types[key])
            for key in file.partitions
            if file.schema is None and key not in stored.names
        ]
        self._fields = [*stored, *added] if file.schema is None else list(file.schema)
        self.header = [field.name for field in self._fields]
        inner = nested_paths(self._fields, content.request.columns)
        self.paths = {name: path for name, path in inner.items() if name not in self.header}

    def stored(self, wanted: Sequence[Path]) -> list[str]:
        """What to read for these columns. If that is nothing, the first column is read to count the rows."""
        names = []
        for field, path in ((field, path) for field in self._fields for path in wanted if path[0] == field.name):
            if (source := self._source(field)) is not None:
                is_leaf = not self._is_mapped and "map<" not in str(field.type)
                names.append(".".join(path) if is_leaf else source.name)
        return list(dict.fromkeys(names)) or self._stored.names[:1]

    def completed(self, table: pa.Table, wanted: Sequence[Path] | None = None) -> pa.Table:
        """The table that was read, with the wanted columns or else all of them."""
        fields = [field for field in self._fields if wanted is None or any(path[0] == field.name for path in wanted)]
        if self._is_mapped:
            return pa.table([self._column(table, field) for field in fields], names=[field.name for field in fields])
        for field in (field for field in fields if self._source(field) is None):
            table = table.append_column(field.name, self._column(table, field))
        return table

    def _source(self, field: pa.Field) -> pa.Field | None:
        if self._is_mapped:
            return mapping.source_of(field, self._stored)
        return field if field.name in self._stored.names else None

    def _column(self, table: pa.Table, field: pa.Field) -> pa.Array:
        if (source := self._source(field)) is not None:
            return mapping.converted(table[source.name].combine_chunks(), source.type, field.type)
        if (value := self._partitions.get(field.name)) is None:
            return pa.nulls(len(table), mapping.plain(field.type))
        return pa.repeat(pa.array([value], pa.string()).cast(field.type)[0], len(table))


@contextlib.contextmanager
def _read_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        if is_storage_failure(error):
            raise
        raise InputError(f"{name} is a truncated or damaged file: {first_line(error)}") from error


class _RowGroups:
    """Reads a Parquet file by row groups. `reopen` lets each be read on a thread of its own."""

    def __init__(self, file: Any, name: str, reopen: Callable[[], Any] | None) -> None:
        import pyarrow.parquet as pq

        self._file, self._name, self._reopen = file, name, reopen
        self.gives_stored = False
        self._stored: StoredColumns | None = None
        with _read_errors(name):
            parquet = pq.ParquetFile(file)
            self.metadata, self.schema = parquet.metadata, parquet.schema_arrow

    def tables(
        self, columns: Sequence[str] | None, rows: int, start: int, end: int | None
    ) -> Iterator[tuple[int, _Read]]:
        """The first row and the reader of each table, for the row groups that begin in a range of bytes."""
        first = place = 0
        for group in range(self.metadata.num_row_groups):
            meta = self.metadata.row_group(group)
            if meta.num_rows and start <= place and (end is None or place < end):
                is_worth_opening = self.metadata.num_row_groups > 1 or meta.num_rows >= _WORTH_THREADS
                if self._reopen is not None and meta.num_rows <= 2 * rows and is_worth_opening:
                    if self.gives_stored and meta.num_rows >= WORTH_ENCODING_APART:
                        self._stored = self._stored or StoredColumns(self._file)
                    yield first, partial(self._read_group, self._reopen, group, columns, self._stored)
                else:
                    yield from self._stream_group(group, columns, rows, first)
            first += meta.num_rows
            place += sum(meta.column(n).total_compressed_size for n in range(meta.num_columns))

    def _open(self, file: Any, columns: Sequence[str] | None, group: int | None) -> Any:
        import pyarrow.parquet as pq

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

    def _read_group(
        self, reopen: Callable[[], Any], group: int, columns: Sequence[str] | None, stored: StoredColumns | None
    ) -> tuple[pa.Table, dict[str, StoredColumn]]:
        with _read_errors(self._name), reopen() as file:
            table = self._open(file, columns, group).read_row_group(group, columns, use_threads=False)
            return table, {} if stored is None else stored.of_group(file, group)

    def _stream_group(
        self, group: int, columns: Sequence[str] | None, rows: int, first: int
    ) -> Iterator[tuple[int, _Read]]:
        with _read_errors(self._name):
            threads = self.metadata.row_group(group).num_rows >= _WORTH_THREADS
            for batch in self._open(self._file, columns, None).iter_batches(rows, [group], columns, threads):
                yield first, partial(lambda ready: (pa.Table.from_batches([ready]), {}), batch)
                first += len(batch)
