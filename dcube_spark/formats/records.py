"""Where the whole records of a growing text file end, and what a later part of it needs from its start."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from dcube_spark.formats.contents import BLOCK, Contents
from dcube_spark.formats.delimited.headers import looks_like_header
from dcube_spark.formats.grammar import Grammar, count_lines, line_start
from dcube_spark.formats.json.brackets import Brackets
from dcube_spark.formats.json.values import parsed
from dcube_spark.formats.streams import HEAD

# A record that is longer than this is not waited for.
LONGEST = 1 << 20
_FIELDS = re.compile(rb"(?m)^(?:#[^\n]*\n)*?#(?:fields[\t,|]|Fields:)[^\n]*\n(?:#[^\n]*\n)*")
_SHOWN_ROWS, _SHOWN_BYTES = 8, 1 << 10


class Scanned(NamedTuple):
    """A file's bytes up to `end`: their line breaks, their checksum, and the last directives that name columns."""

    end: int = 0
    lines: int = 0
    checksum: int = 0
    directives: bytes = b""


@dataclass(frozen=True)
class LineFormat:
    """How a file is written, if rows can be added to its end."""

    grammar: Grammar
    # All that stands above its first row.
    header: bytes = b""
    is_json: bool = False
    has_directives: bool = False

    def lead(self, head: bytes) -> bytes:
        """Its header and a few rows. Put before later rows, they make those be read as they are in the whole file."""
        rows = head[len(self.header) :]
        rows = b"" if self.has_directives else rows[: self.grammar.boundary(rows)[0]]
        ends = [record.end for record in islice(self.grammar.records(rows), _SHOWN_ROWS)]
        return self.header + rows[: max([end for end in ends if end <= _SHOWN_BYTES] or ends[:1] or [0])]

    def scan(self, contents: Contents, before: Scanned, end: int, is_boundary: bool = False) -> Scanned:
        """Go on to the last whole record that ends by `end`, or to `end` itself if it is known to end one."""
        place, lines, checksum, directives = before
        while place < end:
            data = contents.read(place, stop := min(place + BLOCK, end))
            whole = len(data) if is_boundary and stop == end else self.grammar.boundary(data)[0]
            if len(data) - whole > LONGEST:  # A quote that is never closed is the reader's to report.
                whole = line_start(data, len(data)) or len(data)
            data = data[:whole]
            if self.has_directives and (b"#fields" in data or b"#Fields" in data):
                directives = (_FIELDS.findall(data) or [directives])[-1]
            place, lines, checksum = place + whole, lines + count_lines(data), zlib.crc32(data, checksum)
            if stop == end:
                break
        return Scanned(place, lines, checksum, directives)

    def last_boundary(self, contents: Contents, end: int) -> int:
        """Where the last whole record ends, judged by the file's last lines alone."""
        start = max(end - LONGEST, 0)
        start += contents.read(start, end).find(b"\n") + 1 if start else 0
        return self.scan(contents, Scanned(start), end).end

    def is_whole(self, line: bytes) -> bool:
        """Whether a line shows by itself that nothing of it is missing."""
        return self.is_json and isinstance(parsed(line.decode(errors="replace")), dict)

    def is_above(self, head: bytes) -> bool:
        """Whether a file that starts so has only rows, which go on below this header."""
        if not self.header or head.startswith((b"#", b'{"', b"\xef\xbb\xbf")):
            return False
        if self.has_directives:
            return True
        names = (self._cells(self.header) or [[]])[-1]
        rows = self._cells(head[: head.find(b"\n", 1 << 12) + 1 or None])
        if not rows or any(2 * len(set(names) & set(row)) >= len(names) for row in rows[: count_lines(self.header)]):
            return False
        return len(rows[0]) < len(names) or looks_like_header(rows[0], rows[1:]) != (True, True)

    def _cells(self, text: bytes) -> list[Sequence[str]]:
        return [[cell.decode(errors="replace").casefold() for cell in row.cells] for row in self.grammar.records(text)]

    def to_json(self) -> list[Any]:
        return [self.grammar.sep.hex(), self.grammar.quotes, self.header.decode("latin-1"), self.has_directives]

    @staticmethod
    def from_json(saved: list[Any]) -> "LineFormat":
        return LineFormat(
            Grammar(bytes.fromhex(saved[0]), saved[1]), saved[2].encode("latin-1"), has_directives=saved[3]
        )


def written_length(contents: Contents) -> int:
    """The length less the NULs that IIS sets aside at the end of a log that is still open."""
    end = contents.length
    while end and (block := contents.read(max(end - HEAD, 0), end)).endswith(b"\0"):
        end -= len(block) - len(block.rstrip(b"\0"))
    return end


def is_cut_short(contents: Contents) -> bool:
    """Whether a file of Parquet, zip or JSON lacks its end."""
    head, last = contents.head, contents.read(max(contents.length - HEAD, 0), contents.length)
    if head.startswith(b"PAR1"):
        return not last.endswith(b"PAR1") or contents.length < 12
    if head.startswith(b"PK\x03\x04"):
        return not re.search(rb"(?s)PK\x05\x06.{18}", last)
    if not (opening := re.match(rb"(?:\xef\xbb\xbf)?\s*([\[{])", head)):
        return False
    if not last.rstrip().endswith(b"]" if opening[1] == b"[" else b"}"):
        return True
    # It may have stopped just after an inner bracket.
    opens = Brackets.of(contents.read(0, contents.length) if contents.length <= 16 * BLOCK else b"[]").opens
    return len(opens) != 2 * int(opens.sum())
