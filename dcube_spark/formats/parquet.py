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
from dcube_spark.formats.delimited.placeholders import placeholder_of
from dcube_spark.formats.files import Split
from dcube_spark.formats.nested import Path, nested_paths, through_structs
from dcube_spark.formats.parquet_footer import Footer
from dcube_spark.storage.parquet_output import WORTH_ENCODING_APART
from dcube_spark.storage.parquet_types import ANNOTATED, SPARK, is_variant, with_instants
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
        schema = _RowGroups(content, None).footer.schema
        return _Columns(schema, content).completed(pa.Table.from_batches([], schema)).schema

    def lacking(self, content: Content) -> list[str]:
        """The columns that are wanted by name, and that the file lacks."""
        columns = _Columns(_RowGroups(content, None).footer.schema, content)
        known = [*columns.header, *columns.paths]
        return [name for name in content.request.columns if not is_position(name) and not matches(name, known)]

    def chunks(self, content: Content) -> Iterator[Chunk]:
        name, request, split = content.name, content.request, content.split
        parquet = _RowGroups(content, content.reopen)
        footer = parquet.footer
        # The stored columns are read a second time, which only a local file's cache makes cheap.
        parquet.gives_stored = request.for_parquet and split.file.schema is None and split.file.location.is_local
        columns = _Columns(footer.schema, content)
        labels = select(request, columns.header, name, columns.paths)
        self.first_layout = self.first_layout or (labels, name)
        check_same_positions(labels, name, *self.first_layout)
        wanted = None if request.whole_rows else [columns.paths.get(label, (label,)) for label in labels.values()]
        stored_names = None if wanted is None else columns.stored(wanted)
        for path in footer.encrypted:
            if stored_names is None or any(f"{path}.".startswith(f"{own}.") for own in stored_names):
                raise InputError(f"column {path!r} of {name} is encrypted; read it with Spark and its keys instead")
        warnings = [f"{name} {footer.warning}"] if footer.warning else []

        def batch(first: int, read: _Read) -> Batch:
            with _read_errors(name):
                table, stored = read()
                table = columns.completed(table, wanted)
            # Row groups are read by their place, so the file's position says nothing of how much is done.
            done = [split.file.size * rows // parquet.rows for rows in (first, first + len(table))]
            weight = 0 if content.reopen is None else done[1] - done[0]
            typed = typed_batch(with_instants(table), labels, request, columns.paths)
            typed.table = table if request.whole_rows else None
            typed.warnings, typed.placeholder = list(warnings), placeholder_of(columns.header)
            return replace(typed, origin=name, offset=first, weight=weight, stored=stored)

        for first, read in parquet.tables(stored_names, request.rows, split):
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
                names.append(source.name if self._is_mapped else ".".join(through_structs(field.type, path)))
        return list(dict.fromkeys(names)) or self._stored.names[:1]

    def completed(self, table: pa.Table, wanted: Sequence[Path] | None = None) -> pa.Table:
        """The table that was read, with the wanted columns or else all of them."""
        fields = [field for field in self._fields if wanted is None or any(path[0] == field.name for path in wanted)]
        if self._is_mapped:
            pairs = [self._mapped(table, field) for field in fields]
            return pa.table([column for _, column in pairs], schema=pa.schema(field for field, _ in pairs))
        if wanted is None:
            table = pa.table(table.columns, schema=self._stored)
        else:  # A struct may have been read in part, and text as a dictionary.
            notes = {field.name: field.metadata for field in fields}
            table = pa.table(
                table.columns, schema=pa.schema(f.with_metadata(notes.get(f.name) or {}) for f in table.schema)
            )
        for field in (field for field in fields if self._source(field) is None):
            table = table.append_column(field.name, self._constant(field, len(table)))
        return table

    def _mapped(self, table: pa.Table, field: pa.Field) -> tuple[pa.Field, pa.Array]:
        if (source := self._source(field)) is None:
            column = self._constant(field, len(table))
            return pa.field(field.name, column.type), column
        column = table[source.name].combine_chunks()
        column = column if is_variant(source) else mapping.converted(column, source.type, field.type)
        notes = {key: note for key, note in (source.metadata or {}).items() if key in (ANNOTATED, SPARK)}
        return pa.field(field.name, column.type, metadata=notes if column.type == source.type else None), column

    def _source(self, field: pa.Field) -> pa.Field | None:
        if self._is_mapped:
            return mapping.source_of(field, self._stored)
        return field if field.name in self._stored.names else None

    def _constant(self, field: pa.Field, rows: int) -> pa.Array:
        if (value := self._partitions.get(field.name)) is None:
            return pa.nulls(rows, mapping.plain(field.type))
        return pa.repeat(pa.array([value], pa.string()).cast(field.type)[0], rows)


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

    def __init__(self, content: Content, reopen: Callable[[], Any] | None) -> None:
        self._file, self._name, self._reopen = content.file, content.name, reopen
        self.gives_stored = False
        self._stored: StoredColumns | None = None
        with _read_errors(self._name):
            self.footer = Footer(self._file)
            if content.request.whole_rows and not self.footer.encrypted:
                self.footer.keep_nanoseconds()
            self.metadata, self.schema = self.footer.metadata, self.footer.schema
        # Some writers leave the file's own count at 0.
        self._sizes = [self.metadata.row_group(group).num_rows for group in range(self.metadata.num_row_groups)]
        self.rows = sum(self._sizes)

    def tables(self, columns: Sequence[str] | None, rows: int, split: Split) -> Iterator[tuple[int, _Read]]:
        """The first row and the reader of each table, for the row groups that begin in a split's share of the rows."""
        first = 0
        for group, size in enumerate(self._sizes):
            place = size and split.file.size * first // self.rows
            if size and split.start <= place and (split.end is None or place < split.end):
                is_worth_opening = len(self._sizes) > 1 or size >= _WORTH_THREADS
                if self._reopen is not None and size <= 2 * rows and is_worth_opening:
                    if self.gives_stored and size >= WORTH_ENCODING_APART:
                        self._stored = self._stored or StoredColumns(self._file)
                    yield first, partial(self._read_group, self._reopen, group, columns, self._stored)
                else:
                    yield from self._stream_group(group, columns, rows, first)
            first += size

    def _open(self, file: Any, columns: Sequence[str] | None, group: int | None) -> Any:
        return self.footer.open(
            file,
            # A group that is streamed is left out, since each of its batches would carry the whole dictionary so far.
            read_dictionary=self._held_as_dictionaries(columns or (), group) if group is not None else None,
            buffer_size=0 if group is not None else 1 << 20,
        )

    def _held_as_dictionaries(self, columns: Sequence[str], group: int) -> list[str]:
        """The text columns that need not be hashed again. Writers give up on a dictionary once it grows large."""
        text = {field.name for field in self.schema if field.name in columns and pa.types.is_string(field.type)}
        meta = self.metadata.row_group(group)
        chunks = (meta.column(n) for n, leaf in enumerate(self.metadata.schema) if leaf.path in text)
        # Plain text takes four bytes for its length alone.
        return [chunk.path_in_schema for chunk in chunks if chunk.total_uncompressed_size < 4 * meta.num_rows]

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
