"""The grammar of delimited text, one record at a time.

This slow reader defines what a file means. The fast ones in delimited/parser.py take only the chunks on which they
agree with it. Python's csv module cannot stand in, since it does not say whether a cell was quoted and lets an
unclosed quote swallow the rows after it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcube_spark.core import limits
from dcube_spark.core.arrays import Array
from dcube_spark.core.native import compiled

_native = compiled("dcube_spark.formats._splitter")

Bytes = bytes | bytearray

# Any run of spaces and tabs.
WHITESPACE = b" "
UNCLOSED = "a quote is never closed (if quotes are plain characters here, pass --no-quotes)"

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|\Z)")
_SPACES = re.compile(rb"[ \t]+")
_BREAK = re.compile(rb"\r\n?|\n")
_OPEN_TO_END = re.compile(rb'"[^"]*(?:""[^"]*)*\Z')
_DOUBLED = rb'[^"]*(?:""[^"]*)*'
_BACKSLASHED = rb'[^"\\]*(?:\\[\s\S][^"\\]*)*'


class TextRecord(NamedTuple):
    """A row that starts on `line`, counted from 1, and takes the bytes from `start` to `end`."""

    line: int
    start: int
    end: int
    cells: list[bytes]
    unclosed: bool = False

    def text(self, data: Bytes) -> str:
        return data[self.start : self.end].rstrip(b"\r\n").decode(errors="backslashreplace")


class _Parsed(NamedTuple):
    cells: list[bytes]
    end: int
    irregular: bool
    unclosed: bool
    # A quote that is still open where the data ends: more data might close it.
    open_ended: bool


@dataclass(frozen=True)
class Grammar:
    sep: bytes
    quotes: bool = True
    width: int | None = None

    @cached_property
    def padding(self) -> bytes:
        return b" " if b"\t" in self.sep else b" \t"

    @cached_property
    def _blank(self) -> re.Pattern[bytes]:
        return re.compile(rb"[ \t\r\n" + (re.escape(self.sep) if len(self.sep) == 1 else b"") + b"]*")

    def records(self, data: Bytes) -> Iterator[TextRecord]:
        """The records, less the lines of nothing but spaces and separators. Too long a row is cut short."""
        data = bytes(data)
        start, line = 0, 1
        while start < len(data):
            match = _LINE.match(data, start)
            assert match is not None
            if self.quotes and b'"' in match[1]:
                parsed = self._parse(data, start)
                yield TextRecord(line, start, parsed.end, parsed.cells, parsed.unclosed)
                line += len(_BREAK.findall(data, start, parsed.end))
                start = parsed.end
            elif any(cells := self._split(match[1])):
                yield TextRecord(line, start, match.end(), cells)
                line += 1
                start = match.end()
            else:  # A long run of blank lines is passed in one step.
                blank = self._blank.match(data, match.end())
                assert blank is not None
                end = line_start(data, blank.end(), match.end())
                line += 1 + (count_lines(data[match.end() : end]) if end > match.end() else 0)
                start = end

    def boundary(self, data: Bytes) -> tuple[int, bool]:
        """Where the last whole record of the data ends, and whether all quoting before it is regular."""
        end = line_start(data, len(data) - data.endswith(b"\r"))
        if not self.quotes or data.find(b'"', 0, end) < 0:
            return end, True
        quotes = self._regular_quotes(data, end)
        if quotes is not None:
            while (before := int(np.searchsorted(quotes, end))) % 2:
                end = line_start(data, int(quotes[before - 1]))
            return end, True
        whole, start = bytes(data[:end]), 0
        while (quote := whole.find(b'"', start)) >= 0:
            start = line_start(whole, quote, start)
            parsed = self._parse(whole, start)
            if parsed.open_ended:
                return start, False
            start = parsed.end
        return end, False

    def _regular_quotes(self, data: Bytes, end: int) -> Array | None:
        """The places of the quotes, if each opens a cell, closes one or is doubled, as RFC 4180 has it."""
        if len(self.sep) > 1 or self.sep == WHITESPACE or (b"\\" in data and b'\\"' in data):
            return None
        text = np.frombuffer(data, np.uint8, end)
        quotes = np.flatnonzero(text == ord('"'))
        edge = np.zeros(256, np.bool_)
        edge[list(self.sep + b'\r\n"')] = True
        # The data ends with a line break, so a quote at its very start looks back at that one.
        return quotes if edge[text[quotes[0::2] - 1]].all() and edge[text[quotes[1::2] + 1]].all() else None

    def _split(self, line: bytes) -> list[bytes]:
        if self.sep == WHITESPACE:
            return _SPACES.split(line.strip(b" \t"), limits.COLUMNS)
        cells = line.split(self.sep, limits.COLUMNS)
        return [cell.strip(self.padding) for cell in cells] if b" " in line or b"\t" in line else cells

    def _parse(self, data: bytes, start: int) -> _Parsed:
        doubled = self._parse_cells(data, start, backslash=False)
        text = data[start : doubled.end].rstrip(b"\r\n")
        if b'\\"' in text and (doubled.irregular or b"\n" in text or len(doubled.cells) != self.width):
            # Spark's CSV writer escapes a quote with a backslash.
            escaped = self._parse_cells(data, start, backslash=True)
            if not escaped.irregular and self.width in (None, len(escaped.cells)):
                return escaped
        return doubled

    def _parse_cells(self, data: bytes, start: int, backslash: bool) -> _Parsed:
        pattern = self._patterns[backslash]
        cells = []
        irregular = unclosed = open_ended = False
        while True:
            match = pattern.match(data, start)
            assert match is not None
            if match["quoted"] is None:
                cell = match["plain"].rstrip(self.padding)
                if cell.startswith(b'"'):
                    irregular = True
                    unclosed |= cell.count(b'"') == 1
                    open_ended |= bool(_OPEN_TO_END.match(data, match.start("plain")))
            elif backslash:
                cell = re.sub(rb'\\(["\\])', rb"\1", match["quoted"])
            else:
                cell = match["quoted"].replace(b'""', b'"')
            cells.append(cell)
            start = match.end()
            if len(cells) > limits.COLUMNS and (rest := _LINE.match(data, start - (match["more"] is None))):
                return _Parsed(cells, rest.end(), True, unclosed, False)
            if match["more"] is None:
                return _Parsed(cells, start, irregular, unclosed, open_ended)

    @cached_property
    def _patterns(self) -> list[re.Pattern[bytes]]:
        pad = b"[" + self.padding + b"]*"
        sep = rb"[ \t]+(?![ \t\r\n]|\Z)" if self.sep == WHITESPACE else re.escape(self.sep)
        end = rb"(?:(?P<more>" + sep + rb")|" + pad + rb"(?:\r\n?|\n|\Z))"
        after_quote = b"" if self.sep == WHITESPACE else pad
        if len(self.sep) > 1:
            plain = rb"(?:(?!" + sep + rb")[^\r\n])*"
        else:
            plain = rb"[^\r\n" + (rb" \t" if self.sep == WHITESPACE else sep) + rb"]*"
        return [
            re.compile(
                pad + rb'(?:"(?P<quoted>' + inner + rb')"' + after_quote + rb"|(?P<plain>" + plain + rb"))" + end
            )
            for inner in (_DOUBLED, _BACKSLASHED)
        ]


def line_start(data: Bytes, position: int, floor: int = 0) -> int:
    """Where the line that holds `position` starts."""
    feed = data.rfind(b"\n", floor, position)
    return max(feed, data.rfind(b"\r", max(feed, floor), position), floor - 1) + 1


def after_lines(data: bytes, lines: int) -> int:
    """Where the first so many lines end."""
    return sum(map(len, data.splitlines(keepends=True)[:lines]))


def count_lines(data: Bytes) -> int:
    """The number of line breaks, of any kind."""
    has_returns = b"\r" in data
    if _native is not None and not has_returns:
        return int(_native.count_feeds(data))
    text = np.frombuffer(data, np.uint8)
    feeds = text == ord("\n")
    lines = np.count_nonzero(feeds)
    if has_returns:
        returns = text == ord("\r")
        lines += np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & feeds[1:])
    return int(lines)
