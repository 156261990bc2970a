"""The first lines of a stream, by which all its later lines are read."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

from dcube_spark.cleaning.batch import Batch, Chunk, Request
from dcube_spark.formats.base import Content
from dcube_spark.formats.encodings import as_text, detect_encoding, is_utf8
from dcube_spark.formats.expansion import Expansion
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.logs.directives import Directed
from dcube_spark.formats.reader import FORMATS
from dcube_spark.formats.streams import IteratorStream, Stream
from dcube_spark.formats.text import Extent, TextFormat, TextLayout
from dcube_spark.storage.location import locate

# So many bytes of rows are kept with a header.
_SAMPLE = 16 << 10
_DIRECTIVES = re.compile(rb"(?m)(?:^#.*\n)+")


class NotLines(Exception):
    """A stream has no record on each line, so it can be read only as a whole."""


@dataclass(frozen=True)
class Opening:
    name: str
    request: Request
    form: TextFormat
    layout: TextLayout
    encoding: str
    # The bytes above the first row.
    above: int
    warnings: list[str]

    @staticmethod
    def of(head: bytes, request: Request, name: str) -> "Opening | None":
        """None if these whole lines are blank."""
        if b"\0" in head[:1024].strip(b"\0"):
            raise NotLines
        stream, split = Stream(io.BytesIO(head), name), Split(File(locate("."), name, 0, ""))
        content = Content(stream, split, request, {}, Expansion(stream, len(head)))
        form = next(form for kind in FORMATS if (form := kind(lambda: iter(()))).recognises(content))
        if not isinstance(form, TextFormat):
            raise NotLines
        if (layout := form.sniff(content.text.stream, request)) is None:
            return None
        encoding = request.options.encoding or detect_encoding(head, request.columns)[0]
        above = sum(map(len, head.splitlines(keepends=True)[: layout.lines]))
        return Opening(name, request, form, layout, encoding, above, [*content.text.warnings, *layout.warnings])

    def chunks(self, rows: Iterator[bytes], lines_above: int) -> Iterator[Chunk]:
        stream: Stream = IteratorStream(rows, self.name)
        if not is_utf8(self.encoding):
            stream = as_text(stream, self.encoding, ()).stream
        for n, chunk in enumerate(self.form.pieces(stream, self.layout, self.request, Extent(True, True))):
            yield partial(self._placed, chunk, None if n else lines_above)

    def _placed(self, chunk: Chunk, offset: int | None) -> Batch:
        batch = chunk()
        return replace(batch, origin=self.name, offset=offset, warnings=[*self.warnings, *batch.warnings])

    def first_record(self, lines: bytes) -> bytes:
        """It is empty if a quote in it is not closed."""
        starts = accumulate(lines.splitlines(keepends=True))
        return next((start for start in starts if self.layout.grammar.boundary(start)[0]), b"")

    def is_row(self, line: bytes) -> bool:
        batches = [chunk() for chunk in self.chunks(iter([line]), 0)]
        return [(batch.rows, len(batch.malformed)) for batch in batches] == [(1, 0)]

    def kept(self, before: bytes, records: bytes) -> bytes:
        """The lines to keep once these records have come after them. New directives replace the old."""
        blocks = _DIRECTIVES.finditer(records) if isinstance(self.form, Directed) else ()
        for start in [block.start() for block in blocks if b"#fields" in block[0].lower()][-1:]:
            before, records = b"", records[start:]
        if (room := self.above + _SAMPLE - len(before)) <= 0:
            return before
        return before + records[: self.layout.grammar.boundary(records[:room])[0]] or records[: records.find(b"\n") + 1]
