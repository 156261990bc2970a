"""Cuts from a file the whole records that were not read yet, and moves its trail past them."""

import codecs
import re
import time
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from dcube_spark.cleaning.cleaner import Cleaner
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.formats.contents import Contents, Excerpt
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.grammar import count_lines, line_start
from dcube_spark.formats.reader import Reader
from dcube_spark.formats.records import LONGEST, LineFormat, Scanned, is_cut_short, written_length
from dcube_spark.sources.following.rotation import rotated
from dcube_spark.sources.following.trails import FIRST, Tail, Trail, modified
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.location import Location

# A file that nothing has written to for so many seconds is finished.
FINISHED_AFTER = 86400
# While polling, a compressed file that is younger than this is checked to its end, however large it is.
_BEING_PACKED = 600
# One look goes through so many bytes of new files itself, and keeps them. The rest are left for the engine to read.
_MOST_HELD, _MOST_SCANNED_BY_PREPARE = 64 << 20, 8 << 20
# How much a compressed file is expected to hold, for each of its bytes.
_PACKING = 8
# The headers of so many logs are remembered.
_MOST_HEADERS = 256
_HAS_ROW = re.compile(rb"(?m)^[ \t]*[^#\s]")
_JSON_DOCUMENT = re.compile(rb"(\xef\xbb\xbf)?\s*(\[\s*([{\]]|\Z)|\{[ \t]*[\r\n])")


class Unfinished(Exception):
    """A file that cannot be read in part is still being written."""


class Cutter:
    def __init__(self, seen: Seen, options: InputOptions, reader: Callable[[], Reader], is_wary: bool) -> None:
        """`is_wary` says that files have changed under an earlier try, so that each must be read to a set end."""
        self._seen, self._options, self._reader, self.is_wary = seen, options, reader, is_wary
        self._budget = _MOST_HELD if seen.must_follow else _MOST_SCANNED_BY_PREPARE
        self._latest: LineFormat | None = None
        # What is to be read, each with the trail that it leaves.
        self.files: list[tuple[File, Trail]] = []
        self.warnings: list[str] = []
        # By log, for a file that goes on without one after copytruncate.
        self.headers: dict[str, list[Any]] = dict(seen.record.get("headers", {}))

    def whole(self, file: File, trail: Trail) -> Trail:
        self.files.append((file, trail))
        return trail

    def new(self, contents: Contents, trail: Trail, earlier: Tail | None) -> tuple[Trail, bool]:
        """The trail of a new file, and whether the file finishes the `earlier` line, which its log was cut in."""
        file, head, log = contents.file, contents.head, rotated(trail.address).log
        inherited = LineFormat.from_json(self.headers[log]) if log in self.headers and self._seen.must_follow else None
        lead = inherited.header if inherited is not None and inherited.is_above(head) else b""
        is_heavy = contents.is_packed and contents.size * _PACKING > self._budget
        may_be_half = self.is_wary or (self._seen.is_settled is not None and is_recent(file, _BEING_PACKED))
        may_be_half |= self._seen.must_follow and rotated(trail.address).has_suffix and is_recent(file)
        if is_heavy and not (lead or earlier or contents.has_hole or may_be_half):
            return self.whole(file, as_read(contents, trail)), False
        if earlier is not None and (joined := self._joined(contents, trail, earlier)) is not None:
            return joined, not joined.is_blank
        try:
            lines = self._lines(file, lead, contents)
        except InputError:
            if self._seen.must_follow and contents.length <= LONGEST and not _HAS_ROW.search(_whole_lines(head)):
                return self._blank(contents, trail), False
            if head.startswith(b"{") and not head.partition(b"\n")[0].rstrip().endswith(b"}"):
                self._check_finished(contents)
            return self.whole(file, as_read(contents, trail)), False  # The reader will say what is wrong.
        if lines is None:
            if not head.removeprefix(codecs.BOM_UTF8).strip():
                return self._blank(contents, trail), False
            self._check_finished(contents)
            return self._all_of(contents, trail), False
        trail = replace(trail, lead=_text(lead + LineFormat(lines.grammar).lead(head)) if lead else None)
        return self._cut(contents, trail, lines, Scanned(), lead, 0 if lead else len(lines.header)), False

    def rest(self, contents: Contents, trail: Trail) -> Trail | None:
        """The trail of a file that begins with what was read of it. None if it has grown, and cannot."""
        assert trail.read is not None
        start = trail.read + len(trail.counted)
        if contents.length == start or written_length(contents) <= start:
            return replace(trail, tail=None)
        lead = _bytes(trail.lead or "")
        try:
            lines = self._lines(contents.file, lead, None if lead else contents)
        except InputError:
            lines = None
        if lines is None:
            return None
        last, following = contents.read(start - 1, start), contents.read(start, start + LONGEST)
        if last not in b"\r\n" and not (lines.is_json and last == b"}"):
            if (rest := re.match(rb"([^\r\n]*)(\r?\n|\r(?=.))", following)) is None:
                return trail
            if rest[1].strip():
                self.warnings.append(
                    f"a row of {contents.file.name} was counted before its end, {_quoted(rest[1])}, was written"
                )
            start += rest.end()
        is_scanned = trail.lines is not None and trail.checksum is not None
        before = Scanned(trail.read, trail.lines or 0, trail.checksum or 0) if is_scanned else Scanned()
        before = lines.scan(contents, before, start, is_boundary=True)
        trail = replace(trail, counted="", is_live=True, lead=_text(before.directives) or trail.lead)
        lead = _bytes(trail.lead or "") or lines.lead(_head(contents)[:start])
        return self._cut(contents, trail, lines, before, lead, 0)

    def _cut(
        self, contents: Contents, trail: Trail, lines: LineFormat, before: Scanned, lead: bytes, rows: int
    ) -> Trail:
        """Take what follows `before`, to be read below `lead`. The file's rows begin at `rows`."""
        file, end, is_all = contents.file, written_length(contents), self._seen.trusts_last_lines
        if not before.end and end > self._budget:
            after, trail = Scanned(end if is_all else lines.last_boundary(contents, end)), replace(trail, lines=None)
        else:
            after = lines.scan(contents, before, end, is_all)
            trail = replace(trail, lines=after.lines)
        later_lead = after.directives or _bytes(trail.lead or "") or lines.lead(_head(contents)[: after.end])
        if (stop := self._past_doubt(contents, lines, later_lead, after.end, end)) > after.end:
            after = lines.scan(contents, after, stop, is_boundary=True)
        trail = replace(
            trail.up_to(contents, after.end),
            checksum=None if trail.lines is None else after.checksum,
            lines=None if trail.lines is None else after.lines,
            lead=_text(after.directives) if after.directives not in lines.header else trail.lead,
            tail=self._tail(contents, later_lead, contents.read(after.end, end)),
            is_blank=after.end <= rows,
        )
        self._note_header(trail, replace(lines, header=after.directives or lines.header))
        if after.end > max(before.end, rows) or is_all:
            trail = replace(trail, batch=self._seen.batch)
            excerpt = Excerpt(lead, before.end, after.end, count_lines(lead), before.lines)
            may_grow = self.is_wary or (file.location.is_local and is_recent(file) and not contents.is_packed)
            self._take(contents, trail, excerpt, may_grow)
        return trail

    def _past_doubt(self, contents: Contents, lines: LineFormat, lead: bytes, start: int, end: int) -> int:
        """How far to read all the same, of a last record that seems unfinished."""
        if end - start > LONGEST:
            return end
        text = contents.read(start, end)
        whole = _whole_lines(text)
        # A row on a line of its own shows that the quote above it is a stray one.
        if count_lines(whole) > 1 and self._rows_in(contents.file, lead, whole.splitlines(keepends=True)[-1]):
            return start + len(whole)
        return end if lines.is_whole(text) else start

    def _take(self, contents: Contents, trail: Trail, excerpt: Excerpt, may_grow: bool) -> None:
        file, is_all = contents.file, not contents.has_hole and excerpt == Excerpt(b"", 0, contents.length)
        fits = excerpt.size <= self._budget
        self._budget -= excerpt.size * fits
        if fits and self._seen.must_follow:
            excerpt = replace(excerpt, front=excerpt.front + contents.read(excerpt.start, excerpt.end), start=0, end=0)
        elif is_all and not may_grow:
            self.whole(file, trail)
            return
        version = f"{file.version}/{trail.read}/{trail.ends}"
        self.files.append((replace(file, size=excerpt.size, version=version, excerpt=excerpt), trail))

    def _all_of(self, contents: Contents, trail: Trail) -> Trail:
        """For a file that cannot be read in part."""
        if contents.length <= self._budget:
            self._budget -= contents.length
            trail = replace(trail, checksum=contents.checksum(contents.length))
        return self.whole(contents.file, trail.up_to(contents, contents.length))

    def _blank(self, contents: Contents, trail: Trail) -> Trail:
        """For a file that does not show yet how it is written."""
        start, end = len(_whole_lines(contents.head)), written_length(contents)
        tail = self._tail(contents, contents.read(0, start), contents.read(start, end))
        trail = replace(trail.up_to(contents, start), tail=tail, is_blank=True)
        return trail if self._seen.must_follow else self.whole(contents.file, trail)

    def _joined(self, contents: Contents, trail: Trail, earlier: Tail) -> Trail | None:
        """A writer with a buffer may write half a line before copytruncate, and the other half after it."""
        file, lead, half, head = contents.file, _bytes(earlier.lead), _bytes(earlier.line), _head(contents)
        try:
            lines = self._lines(file, lead or _whole_lines(half + head), None)
        except InputError:
            return None
        if lines is None or (lines.header and not lines.is_above(head)):
            return None
        text = half + head
        record = next(lines.grammar.records(text[: lines.grammar.boundary(text)[0]]), None)
        if record is None or record.end <= len(half):
            is_rest = not earlier.is_row and len(text) <= LONGEST
            return replace(trail.up_to(contents, 0), is_blank=True) if is_rest else None
        rest = head[: record.end - len(half)]
        if (earlier.is_row and self._rows_in(file, lead, rest)) or not self._rows_in(file, lead, half + rest):
            return None
        lead = lead or half + rest
        line = earlier._replace(lead=_text(lead), line=_text(half + rest), name=file.name)
        self.files.append((file_of(line, file.location), trail))
        before = lines.scan(contents, Scanned(), len(rest), is_boundary=True)
        return self._cut(contents, replace(trail, lead=_text(lead)), lines, before, lead, 0)

    def _tail(self, contents: Contents, lead: bytes, line: bytes) -> Tail | None:
        file = contents.file
        if not line.strip() or (rows := self._rows_in(file, lead, line)) == 0:
            return None
        # Only after copytruncate may the rest of a compressed file's last line still come.
        is_finished = contents.is_packed and not rotated(str(file.location)).has_suffix
        written = 0 if is_finished else modified(file.version) // 10**9
        return Tail(_text(lead), _text(line), rows is not None, written, file.name, file.partitions)

    def _rows_in(self, file: File, lead: bytes, text: bytes) -> int | None:
        """How many rows the text gives below the lead, or None if one is bad."""
        trial = file_of(Tail(_text(lead), _text(text), True, 0, file.name, file.partitions), file.location)
        try:
            batches = [chunk() for chunk in self._reader().chunks(Split(trial))]
            fates = [self._cleaner.clean(batch).fates for batch in batches]
        except InputError:
            return None
        return None if any(own.rejects for own in fates) else sum(own.read for own in fates)

    @cached_property
    def _cleaner(self) -> Cleaner:
        return Cleaner(self._options)

    def _lines(self, file: File, lead: bytes, contents: Contents | None) -> LineFormat | None:
        head = lead + (b"" if contents is None else _head(contents))
        if self._latest is not None and head.startswith(self._latest.header) and not self._latest.has_directives:
            return self._latest
        if _JSON_DOCUMENT.match(head) or (head.startswith(b"{") and len(head) >= LONGEST and b"\n" not in head):
            return None
        whole = _whole_lines(head)
        is_telling = bool(_HAS_ROW.search(whole))
        lines = self._reader().lines_of(file, whole if is_telling else head + b"\n")
        if lines is not None and lines.header.strip() and is_telling:
            self._latest = lines
        return lines

    def _note_header(self, trail: Trail, lines: LineFormat) -> None:
        log = rotated(trail.address).log
        if lines.header and len(lines.header) <= (trail.read or 0) + len(trail.lead or ""):
            others = [(other, header) for other, header in self.headers.items() if other != log]
            self.headers = dict([*others[-_MOST_HEADERS + 1 :], (log, lines.to_json())])
        elif not lines.header and not trail.is_blank:
            self.headers.pop(log, None)

    def _check_finished(self, contents: Contents) -> None:
        is_settled = self._seen.is_settled
        if is_settled and (not is_settled(contents.file) or (is_recent(contents.file) and is_cut_short(contents))):
            raise Unfinished


def file_of(tail: Tail, location: Location) -> File:
    """The last line as a file of its own."""
    lead = _bytes(tail.lead)
    excerpt = Excerpt(lead + _bytes(tail.line), shown=count_lines(lead), above=count_lines(lead))
    version = str(zlib.crc32(excerpt.front))
    return File(location, tail.name, excerpt.size, version, tail.partitions, excerpt=excerpt)


def as_read(contents: Contents, trail: Trail) -> Trail:
    """The trail of a file that was read to its end. A large compressed one is not opened up to find that."""
    trail = replace(trail, stored=contents.stored_ends)
    if contents.is_packed and contents.size > LONGEST:
        return replace(trail, read=None, first=zlib.crc32(contents.head[:FIRST]))
    return trail.up_to(contents, contents.length)


def is_recent(file: File, seconds: int = FINISHED_AFTER) -> bool:
    return time.time() - modified(file.version) / 10**9 < seconds


def _head(contents: Contents) -> bytes:
    return contents.head.rstrip(b"\0") if b"\n" in contents.head else contents.read(0, LONGEST).rstrip(b"\0")


def _whole_lines(text: bytes) -> bytes:
    return text[: line_start(text, len(text))]


def _text(data: bytes) -> str:
    return data.decode("latin-1")


def _bytes(text: str) -> bytes:
    return text.encode("latin-1")


def _quoted(line: bytes) -> str:
    return quoted(line.decode(errors="replace"))
