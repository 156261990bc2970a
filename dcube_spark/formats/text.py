"""The base of the text formats that have a record on each line. Each supplies its layout and its parser."""

import io
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.batch import Batch, Chunk, Reject, Request
from dcube_spark.cleaning.names import matches
from dcube_spark.core.errors import InputError
from dcube_spark.formats.base import Content, Division, Format
from dcube_spark.formats.chunks import CannotSplit, TooLong, chunks_of, head_of
from dcube_spark.formats.grammar import Bytes, Grammar, after_lines
from dcube_spark.formats.streams import HEAD, IteratorStream, Stream
from dcube_spark.tensor.column import TEXT, Column


class TextLayout(Protocol):
    """What the first lines of a file show of how it is written."""

    @property
    def grammar(self) -> Grammar: ...

    @property
    def start(self) -> int:
        """The number of bytes above the first row."""

    @property
    def lines(self) -> int:
        """The number of lines above the first row."""

    @property
    def warnings(self) -> Sequence[str]: ...


class Extent(NamedTuple):
    """How much of its file a stream has."""

    starts_file: bool
    ends_file: bool

    @property
    def is_whole(self) -> bool:
        return self.starts_file and self.ends_file


class TextFormat(Format):
    def __init__(self, read: Callable[..., Iterator[Chunk]]) -> None:
        super().__init__(read)
        # The layout of each file that was inspected, by its name.
        self.inspected: dict[str, TextLayout] = {}
        self.latest_layout: Any = None

    @abstractmethod
    def sniff(self, stream: Stream, request: Request) -> TextLayout | None:
        """The layout, from a look ahead in the stream, or None if it has only blank lines there."""

    @abstractmethod
    def parser(self, layout: Any, request: Request, name: str) -> Callable[[Bytes, bool], Batch]:
        """A function that parses whole records into a batch, given whether their quoting follows RFC 4180."""

    def pieces(self, stream: Stream, layout: Any, request: Request, extent: Extent) -> Iterator[Chunk]:
        """The chunks of a stream that starts at a row."""
        parse = self.parser(layout, request, stream.name)
        for data, regular in chunks_of(stream, layout.grammar, request.size, extent.ends_file):
            yield partial(parse, data, regular)

    def inspect(self, content: Content) -> Division:
        if (layout := self._layout(content)) is None:
            return "whole"
        self.inspected[content.name] = layout
        return "lines" if content.text.was_utf8 and b"\n" in content.head else "whole"

    def chunks(self, content: Content) -> Iterator[Chunk]:
        stream, split = content.text.stream, content.split
        if (layout := self._layout(content)) is None:
            _check_blank(stream)
            return
        excerpt, above = split.file.excerpt, layout.lines
        if excerpt is not None and excerpt.shown:
            stream.read(after_lines(head_of(stream), excerpt.shown))
            above = excerpt.above
        else:
            stream.read(layout.start)
        offset = above if split.start <= stream.position else None
        if split.start or split.end is not None:
            stream = Stream(_LineRange(stream.raw, stream.position, split.start, split.end), content.name)
        yield from self._parsed(
            stream, layout, content, offset, content.text.warnings, Extent(not split.start, split.end is None)
        )

    def chunks_of_lines(self, content: Content, lines: Iterator[bytes], first: bool) -> Iterator[Chunk]:
        """The chunks of a run of lines from a file that was inspected. `first` says that the run starts the file."""
        layout = self.inspected[content.name]
        above = layout.lines if first else 0
        if len(list(islice(lines, above))) < above:
            raise CannotSplit(f"the lines above the rows of {content.name} are too many to read it in pieces")
        if above:  # The last skipped line stays as a blank, so that a run with no rows still counts its lines.
            lines, above = chain([b""], lines), above - 1
        stream = IteratorStream(
            iter(lambda: b"".join(line + b"\n" for line in islice(lines, 10_000)), b""), content.name
        )
        yield from self._parsed(stream, layout, content, above if first else None, [], Extent(first, False))

    def _layout(self, content: Content) -> TextLayout | None:
        try:
            layout = self.inspected.get(content.name) or self.sniff(content.text.stream, stored_columns(content))
        except InputError as error:  # A wrong guess at the encoding may be the cause.
            raise InputError("; ".join([error.with_flags, *content.text.warnings])) from None
        self.first_layout, self.latest_layout = self.first_layout or layout, layout
        return layout

    def _parsed(
        self,
        stream: Stream,
        layout: TextLayout,
        content: Content,
        offset: int | None,
        warnings: list[str],
        extent: Extent,
    ) -> Iterator[Chunk]:
        request, warnings = stored_columns(content), [*warnings, *layout.warnings]
        try:
            for chunk in self.pieces(stream, layout, request, extent):
                yield partial(placed, chunk, content, offset, warnings)
                offset, warnings = None, []
        except TooLong as error:
            if not extent.is_whole:
                raise CannotSplit(error.with_flags) from None
            yield partial(placed, partial(Batch.failed, request, Reject(1, error.fault, "")), content, offset, warnings)


class _LineRange(io.RawIOBase):
    """The lines of a file that begin from `start` up to `end`, and not before its first row."""

    def __init__(self, file: Any, first_row: int, start: int, end: int | None) -> None:
        self._file, self._first_row = file, first_row
        start = self._next_line(start)
        self._left = None if end is None else self._next_line(end) - start
        file.seek(start)

    def _next_line(self, position: int) -> int:
        if position <= self._first_row:
            return self._first_row
        position -= 1
        self._file.seek(position)
        while (data := self._file.read(HEAD)) and b"\n" not in data:
            position += len(data)
        return position + int(data.find(b"\n")) + 1

    def readinto(self, buffer: Any) -> int:
        got = int(self._file.readinto(buffer[: self._left])) if self._left != 0 else 0
        self._left = None if self._left is None else self._left - got
        return got


def stored_columns(content: Content) -> Request:
    """The request less its partition columns. If none is left it asks for column 1, so that rows are counted."""
    given = _partition_keys(content)
    return replace(content.request, columns=tuple(c for c in content.request.columns if c not in given) or ("1",))


def _partition_keys(content: Content) -> dict[str, str]:
    keys = list(content.partition_types)
    return {name: keys[places[0]] for name in content.request.columns if (places := matches(name, keys))}


def placed(parse: Chunk, content: Content, offset: int | None, warnings: list[str]) -> Batch:
    """The batch with its place in its file, and with the columns that the file's folder names give."""
    batch, partitions = replace(parse(), origin=content.name, offset=offset), content.split.file.partitions
    batch.warnings = warnings + batch.warnings
    for name, key in _partition_keys(content).items():
        batch.columns[name] = Column(np.zeros(batch.rows, np.int32), pa.array([partitions[key]], TEXT)).pruned()
    for key, value in partitions.items():
        if batch.table is not None and key not in batch.table.column_names:
            batch.table = batch.table.append_column(key, pa.repeat(pa.scalar(value, pa.string()), batch.rows))
    return batch


def _check_blank(stream: Stream) -> None:
    while data := stream.read(1 << 22):
        if data.translate(None, b' \t\r\n,;|"').lower() not in (b"", b"sep="):
            raise InputError(f"{stream.name} starts with too many blank lines to find its rows")
