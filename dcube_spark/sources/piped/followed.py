"""A pipe as a log that grows: each look gives the whole records that have come since the last."""

import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from typing import Any

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.cleaning.names import is_position
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core import limits
from dcube_spark.core.errors import InputError, NoRows
from dcube_spark.core.text import quoted
from dcube_spark.formats.grammar import count_lines, line_start
from dcube_spark.formats.streams import HEAD, IteratorStream
from dcube_spark.sources.base import GLANCE, Source, heading_in
from dcube_spark.sources.pipe import chunks_of_pipe
from dcube_spark.sources.piped.opening import NotLines, Opening
from dcube_spark.sources.piped.spool import Spool
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.location import Location

# With fewer lines than this, a header that seems to lack a column may be only a title, and none can be guessed.
_TELLING_LINES = 8
# Two streams that begin with this many of the same bytes are not alike by chance.
_TELLING_BYTES = 1 << 10

Rows = Callable[[Request], Iterator[Chunk]]


@dataclass
class _Prefix:
    """The first bytes of a stream, known by checksums: of them all, and of the first 1, 2, 4 and so on."""

    size: int = 0
    checksum: int = 0
    marks: list[int] = field(default_factory=list)

    def add(self, data: bytes) -> None:
        while 0 < (more := (1 << len(self.marks)) - self.size) <= len(data):
            self.marks = [*self.marks, zlib.crc32(data[:more], self.checksum)]
        self.size, self.checksum = self.size + len(data), zlib.crc32(data, self.checksum)


@dataclass
class _Place:
    """How far the streams have been read. Bytes are kept as Latin-1."""

    stream: int = 0
    read: _Prefix = field(default_factory=_Prefix)
    lines: int = 0
    # The header and the first rows.
    opening: str = ""
    # The start of the next record, which came at the end of the stream before.
    half: str = ""

    @staticmethod
    def of(record: dict[str, Any]) -> "_Place":
        saved = record.get("pipe", {"read": {}})
        return _Place(**saved | {"read": _Prefix(**saved["read"])})


class FollowedPipe(Source):
    knows_its_past = True

    def __init__(self, name: str, folder: Location, record: dict[str, Any], warn: Callable[[str], None]) -> None:
        self.name, self._record, self._warn = name, record, warn
        self.spool = Spool(folder, _Place.of(record).stream)
        self._rows: Rows | None = None
        # What has been compared of each stream that may repeat the one before it.
        self._compared: dict[int, _Prefix] = {}
        # Whether the rows of the latest look were left by an earlier run.
        self.is_behind = False

    def look(self, record: dict[str, Any]) -> None:
        self._record, self._rows, self.is_behind = record, None, False
        self.spool.look()

    def committed(self, record: dict[str, Any]) -> None:
        place = _Place.of(record)
        self.spool.release(place.stream, place.read.size)

    def columns(self, options: InputOptions) -> dict[str, bool]:
        request = Request.of(options, GLANCE, whole_rows=True)
        rows = self._rows or self._next(_Place.of(self._record), request)[1]
        if rows is None or not (heading := heading_in(rows(request))):
            raise NoRows(f"{self.name} has given no rows yet")
        return heading

    def narrow_to_new(self, seen: Seen, options: InputOptions) -> bool:
        place, self._rows = self._next(_Place.of(seen.record), Request.of(options))
        seen.record["pipe"] = asdict(place)
        self.is_behind = self._rows is not None and place.stream != self.spool.live
        return self._rows is not None

    def chunks(self, request: Request) -> Iterator[Chunk]:
        return iter(()) if self._rows is None else self._rows(request)

    def _next(self, place: _Place, request: Request) -> tuple[_Place, Rows | None]:
        """The next rows, which are all of one stream, and the place after them."""
        while True:
            try:
                rows = self._records(place, request)
            except NotLines:
                rows = self._whole(place)
            if rows is not None or (following := self._following(place, request)) is None:
                return place, rows
            place = following

    def _records(self, place: _Place, request: Request) -> Rows | None:
        """The whole records from a place on, which is moved past them."""
        spool, stream, start = self.spool, place.stream, place.read.size
        half, kept, lines = place.half.encode("latin-1"), place.opening.encode("latin-1"), place.lines
        if not (head := self._head(stream, start, half)):
            return None
        sample = kept if len(kept) >= HEAD // 4 else kept + head
        is_early = not kept and spool.may_grow(stream) and count_lines(head) < _TELLING_LINES
        try:
            opening = Opening.of(sample, request, self.name)
        except InputError:
            if is_early:
                return None
            raise
        if opening is None or (is_early and all(map(is_position, request.columns))):
            return None
        above, rest = max(opening.above - len(kept), 0), half

        def take(size: int) -> None:
            nonlocal rest, kept
            records, rest = rest[:size], rest[size:]
            if records:
                place.read.add(records[len(place.half) :])
                place.lines, place.half, kept = place.lines + count_lines(records), "", opening.kept(kept, records)

        for data in spool.read(stream, start):
            rest += data
            take(opening.layout.grammar.boundary(rest)[0])
        if spool.has_ended(stream) or len(rest) > limits.LINE_BYTES:  # The reader will say what is wrong with it.
            take(len(rest))
        place.opening, end = kept.decode("latin-1"), place.read.size
        if end == start:
            return None

        def rows(request: Request) -> Iterator[Chunk]:
            data = chain([half[above:]], spool.read(stream, start + max(above - len(half), 0), end))
            if (for_request := Opening.of(sample, request, self.name)) is not None:
                yield from for_request.chunks(data, lines + count_lines(head[:above]))

        return rows

    def _head(self, stream: int, start: int, half: bytes = b"") -> bytes:
        """The first whole lines from a place on."""
        head = half
        for data in self.spool.read(stream, start):
            if len(head := head + data) > HEAD and (end := head.find(b"\n", HEAD) + 1):
                return head[:end]
        return head if self.spool.has_ended(stream) else head[: line_start(head, len(head))]

    def _whole(self, place: _Place) -> Rows | None:
        spool, stream, start = self.spool, place.stream, place.read.size
        if spool.may_grow(stream):
            self._warn(f"{self.name} has no record on each line, so its rows are read only when it ends")
            return None
        if not spool.has_ended(stream):
            self._warn(f"an earlier run stopped before {self.name} had ended, and the part that it took cannot be read")
            spool.release(stream, sys.maxsize)
            return None
        for data in spool.read(stream, start):
            place.read.add(data)
        return lambda request: chunks_of_pipe(IteratorStream(spool.read(stream, start), self.name), request, self.name)

    def _following(self, old: _Place, request: Request) -> _Place | None:
        """Where to go on in the next stream, once there is one and it has shown how it begins."""
        spool, stream = self.spool, self.spool.after(old.stream)
        while stream is not None and old.read.size and self._repeats(old.read, stream):
            size = self._compared[stream].size
            if size == old.read.size:
                self._warn(f"{self.name} begins with the {size:,} bytes that were read before, which are passed over")
                return replace(old, stream=stream, half="")
            if spool.may_grow(stream):
                return None
            if size and (spool.has_ended(stream) or size < _TELLING_BYTES):
                break
            stream = spool.after(stream)  # It is empty, or a repeat that was stopped before it came to anything new.
        return None if stream is None else self._start_of(stream, old, request)

    def _start_of(self, stream: int, old: _Place, request: Request) -> _Place | None:
        """For a stream that is no repeat. It may go on with the last one's header, and with its half line."""
        new, head, may_grow = _Place(stream, opening=old.opening), self._head(stream, 0), self.spool.may_grow(stream)
        if may_grow and not head:
            return None
        half = old.half.encode("latin-1") + b"".join(self.spool.read(old.stream, old.read.size))
        if half.strip() and not head.startswith(half):
            opening, text = Opening.of(old.opening.encode("latin-1"), request, self.name), half.decode(errors="replace")
            record = opening and opening.first_record(half + head)
            if record == b"" and may_grow and count_lines(head) < _TELLING_LINES:
                return None
            if opening is None or not head or (record and opening.is_row(record)):
                self._warn(f"{self.name} is taken to go on with the half line {quoted(text)} of an earlier run")
                return replace(new, half=half.decode("latin-1"))
            self._warn(f"passed over the half line {quoted(text)} of an earlier run, since its rest has not come")
        return replace(new, opening="") if self._opens_anew(head, request) else new

    def _repeats(self, read: _Prefix, stream: int) -> bool:
        """Whether a stream, as far as it has come, begins as the one that was read."""
        new = self._compared.setdefault(stream, _Prefix())
        for data in self.spool.read(stream, new.size, read.size):
            new.add(data)
        return new.marks == read.marks[: len(new.marks)] and (new.size < read.size or new.checksum == read.checksum)

    def _opens_anew(self, head: bytes, request: Request) -> bool:
        """Whether a stream can be read without the header of the one before."""
        try:
            return Opening.of(head, request, self.name) is not None and not all(map(is_position, request.columns))
        except NotLines:
            return True
        except InputError:
            return False
