"""Reads the files of one input, each in the first format that recognises it."""

import contextlib
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Batch, Chunk, Request
from dcube_spark.formats.archive import ZipArchive
from dcube_spark.formats.base import Content, Division, Format
from dcube_spark.formats.compressed import Compressed
from dcube_spark.formats.delimited.format import Delimited
from dcube_spark.formats.delimited.gluing import SMALL, Glue
from dcube_spark.formats.delimited.layout import Layout
from dcube_spark.formats.encodings import detect_encoding
from dcube_spark.formats.excel import Excel
from dcube_spark.formats.expansion import Expansion
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.grammar import after_lines
from dcube_spark.formats.json.arrays import JsonArrays
from dcube_spark.formats.json.lines import JsonLines
from dcube_spark.formats.logs.access import AccessLog
from dcube_spark.formats.logs.directives import Directed
from dcube_spark.formats.parquet import Parquet
from dcube_spark.formats.records import LineFormat
from dcube_spark.formats.streams import Stream
from dcube_spark.formats.text import TextFormat, stored_columns
from dcube_spark.formats.unreadable import Unreadable

FORMATS: tuple[type[Format], ...] = (
    Compressed,
    Excel,
    ZipArchive,
    Parquet,
    Unreadable,
    JsonArrays,
    Directed,
    JsonLines,
    AccessLog,
    Delimited,
)
_WORTH_GLUING = 32


class Reader:
    def __init__(
        self, request: Request, partition_types: dict[str, pa.DataType], layout: dict[str, Any] | None = None
    ) -> None:
        """`layout` is what `layout_to_follow` gave for earlier files of the same log."""
        self._request, self._partition_types = request, partition_types
        self._formats = {kind: kind(self.read) for kind in FORMATS}
        self._formats[Delimited].first_layout = layout and Layout.from_json(layout)
        self._latest: Content | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def layout_to_follow(self) -> dict[str, Any] | None:
        """As JSON, what later files of delimited text are to agree with. Other formats describe themselves."""
        layout: Layout | None = self._formats[Delimited].first_layout
        return None if layout is None else layout.to_json()

    @property
    def has_layout(self) -> bool:
        """Whether some file has shown how the input's columns are laid out."""
        return any(form.first_layout is not None for form in self._formats.values())

    def chunks(self, split: Split, opened: Any = None) -> Iterator[Chunk]:
        """The chunks of a split. `opened` stands in for a file that cannot be opened by its location."""
        file = split.file
        with contextlib.nullcontext(opened) if opened is not None else file.open() as raw:
            content = self._content(raw, split, None if opened is not None else file.open)
            counted = split.start
            for chunk in self.read(content):
                place = min(raw.tell(), file.size) if raw.seekable() else content.stream.consumed
                yield partial(_weighted, chunk, max(place - counted, 0))
                counted = max(place, counted)

    def chunks_of_files(self, files: Sequence[File]) -> Iterator[Chunk]:
        """The chunks of whole files in turn. Small ones of delimited text may share a chunk."""
        glue: Glue | None = None
        for file in files:
            is_taken = glue is not None and glue.takes(file)
            if glue is not None:
                yield from glue.chunks(must_be_full=is_taken)
            if not is_taken:
                yield from self.chunks(Split(file))
                glue = self._glue_after(file) if file.size <= SMALL and len(files) >= _WORTH_GLUING else None
        yield from glue.chunks() if glue is not None else ()

    def _glue_after(self, file: File) -> Glue | None:
        """For the file that was just read."""
        delimited, content = self._formats[Delimited], self._latest
        assert isinstance(delimited, Delimited) and content is not None
        layout = delimited.latest_layout
        if content.depth or content.name != file.name or layout is None or layout.origin != file.name:
            return None
        return Glue.after(content, layout, delimited.first_layout, content.head) if content.text.was_utf8 else None

    def read(self, content: Content, kind: type[Format] | None = None) -> Iterator[Chunk]:
        """The chunks of some content, in the given format or else in the one that recognises it."""
        self._latest = content
        with content.cleanup:
            yield from (self._formats[kind] if kind else self._format_of(content)).chunks(content)

    def inspect(self, file: File) -> Division:
        """Learn a file's layout, and say how workers can share it."""
        with self._glance(file) as content:
            return self._format_of(content).inspect(content)

    def schema(self, file: File) -> pa.Schema | None:
        """The columns of a file's first whole rows."""
        with self._glance(file) as content:
            return self._format_of(content).schema(content)

    def declared_schema(self, file: File) -> pa.Schema | None:
        """`schema`, if the file is Parquet, which tells it without a row being read."""
        with self._glance(file) as content:
            return self._formats[Parquet].schema(content) if self._formats[Parquet].recognises(content) else None

    def lacking(self, file: File) -> list[str]:
        """The wanted columns that a file lacks, if it is Parquet."""
        with self._glance(file) as content:
            parquet = self._formats[Parquet]
            return parquet.lacking(content) if isinstance(parquet, Parquet) and parquet.recognises(content) else []

    def lines_of(self, file: File, head: bytes) -> LineFormat | None:
        """How a file that starts with these whole lines is written, if it has a record on each line."""
        content = self._content(io.BytesIO(head), Split(file), None)
        if head.startswith((b"PK\x03\x04", b"PAR1")):  # Guessing the encoding of such bytes is slow.
            return None
        encoding = self._request.options.encoding or detect_encoding(head)[0]
        if b"\0" in "\n".encode(encoding) or not isinstance(form := self._format_of(content), TextFormat):
            return None
        if (layout := form.sniff(content.text.stream, stored_columns(content))) is None:
            return None
        header = head[: after_lines(head, layout.lines)]
        return LineFormat(layout.grammar, header, isinstance(form, JsonLines), isinstance(form, Directed))

    def chunks_of_lines(self, file: File, lines: Iterator[bytes], first: bool) -> Iterator[Chunk]:
        """The chunks of a run of lines, from a file that `inspect` found can be shared by lines."""
        form = next(f for f in self._formats.values() if isinstance(f, TextFormat) and file.name in f.inspected)
        return form.chunks_of_lines(self._content(None, Split(file), None), lines, first)

    @contextlib.contextmanager
    def _glance(self, file: File) -> Iterator[Content]:
        with file.open() as raw:
            content = self._content(raw, Split(file), file.open)
            content.request = replace(self._request, size=1 << 12)  # A small chunk keeps the file off the driver.
            with content.cleanup:
                yield content

    def _content(self, raw: Any, split: Split, reopen: Callable[[], Any] | None) -> Content:
        stream = Stream(raw, split.file.name)
        return Content(stream, split, self._request, self._partition_types, Expansion(stream, split.file.size), reopen)

    def _format_of(self, content: Content) -> Format:
        return next(form for form in self._formats.values() if form.recognises(content))


def _weighted(chunk: Chunk, weight: int) -> Batch:
    batch = chunk()
    batch.weight = batch.weight or weight
    return batch
