"""Reads a run of small files that are plainly written alike as one chunk. Alone, each would cost a millisecond."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from dcube_spark.cleaning.batch import Batch, Chunk, GluedFile
from dcube_spark.formats.base import Content
from dcube_spark.formats.delimited.layout import Layout, numeric_columns
from dcube_spark.formats.delimited.parser import Parser
from dcube_spark.formats.delimited.trailers import trailer_start
from dcube_spark.formats.files import File
from dcube_spark.formats.grammar import WHITESPACE, count_lines
from dcube_spark.formats.text import placed, stored_columns

# Files of up to so many bytes are glued.
SMALL = 1 << 18
# A line that may be a comment, a title or blank, or with no header one that counts its columns.
_ODD_START = re.compile(rb'[#\s]|"?(?:0\W+)?1\W+2\W')


class Glue:
    """Takes the files that would be given the layout of one that was just read. Any doubt leaves a file to itself."""

    def __init__(self, leader: Content, layout: Layout, head: bytes) -> None:
        self._leader, self._layout, self._request = leader, layout, stored_columns(leader)
        self._above = head[: layout.start]
        self._has_numbers = not self._request.options.decimal and bool(numeric_columns(layout, self._request))
        self._files: list[GluedFile] = []
        self._bodies: list[bytes] = []
        self._bytes = 0

    @staticmethod
    def after(leader: Content, layout: Layout, first: Layout, head: bytes) -> "Glue | None":
        """`head` is the start of the file that has this layout, and `first` is the layout of the input's first."""
        is_plain = not (layout.warnings or layout.joined or layout.labelling or layout.grammar.sep == WHITESPACE)
        is_plain = is_plain and layout.grammar.sep == first.grammar.sep
        is_like_first = all(getattr(layout, trait) == getattr(first, trait) for trait in ("cells", "header", "decimal"))
        is_bare = layout.lines == (layout.header is not None) and head[: layout.start + 3].isascii()
        return Glue(leader, layout, head) if is_plain and is_like_first and is_bare and layout.width > 1 else None

    def takes(self, file: File) -> bool:
        if file.size > SMALL or file.partitions != self._leader.split.file.partitions:
            return False
        if file.excerpt is not None and file.excerpt.shown:
            return False
        try:
            # pyarrow's calls would each let go of the interpreter's lock, and wait to get it back.
            is_plain = file.location.is_local and file.excerpt is None
            with open(file.location.path, "rb", buffering=0) if is_plain else file.open() as stream:
                data = stream.read()
        except OSError:
            return False
        body = data[len(self._above) :]
        if not data.startswith(self._above) or not self._is_plain(body):
            return False
        self._files.append(GluedFile(file.name, self._layout.lines, count_lines(body)))
        self._bodies.append(body)
        self._bytes += file.size
        return True

    def chunks(self, must_be_full: bool = False) -> Iterator[Chunk]:
        """The chunk of the files taken so far, if there are any."""
        if self._bytes >= (self._request.size if must_be_full else 1):
            yield partial(self._batch, self._files, self._bodies, self._bytes)
            self._files, self._bodies, self._bytes = [], [], 0

    def _batch(self, files: list[GluedFile], bodies: list[bytes], weight: int) -> Batch:
        name = files[0].name if len(files) == 1 else f"one of the files from {files[0].name} to {files[-1].name}"
        parse = partial(Parser(self._layout, self._request, name).batch, bytearray().join(bodies), True)
        return replace(placed(parse, self._leader, 0, []), origin=name, glued=files, weight=weight)

    def _is_plain(self, body: bytes) -> bool:
        layout, grammar = self._layout, self._layout.grammar
        if not body.endswith(b"\n") or b"\0" in body or _ODD_START.match(body) or not _is_utf8(body):
            return False
        row = next(grammar.records(body[: body.index(b"\n") + 1]), None)
        if row is None or len(row.cells) != layout.cells:
            return False
        if layout.header is None and not (any(cell[:1].isdigit() for cell in row.cells) and all(row.cells)):
            return False
        if self._has_numbers:  # A file's own numbers may prove another decimal mark.
            has_commas = b'"' in body if grammar.sep == b"," else b"," in body
            if has_commas or (layout.decimal != (".", True) and b"." in body):
                return False
        is_regular = grammar.boundary(body) == (len(body), True)
        return is_regular and trailer_start(body, grammar, layout.width, ()) == len(body)


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or "\ufeff" not in data.decode()
    except UnicodeDecodeError:
        return False
