"""The access logs of Apache, nginx and load balancers. A position counts the cells between spaces, outside quotes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning import names
from dcube_spark.cleaning.batch import MAY_GROW, Batch, Reject, Request
from dcube_spark.core import limits
from dcube_spark.core.arrays import Array
from dcube_spark.core.text import quoted
from dcube_spark.formats.base import Content
from dcube_spark.formats.chunks import head_of
from dcube_spark.formats.encodings import decoded
from dcube_spark.formats.grammar import WHITESPACE, Bytes, Grammar
from dcube_spark.formats.logs.dialects import DIALECTS, Dialect
from dcube_spark.formats.logs.spaced import SpacedLines
from dcube_spark.formats.streams import Stream
from dcube_spark.formats.text import TextFormat
from dcube_spark.tensor.column import TEXT, Column

# A client chooses its user name, which may have this many spaces.
_MOST_SPACES = 8
_SAMPLE = 20


@dataclass(frozen=True)
class AccessLayout:
    dialect: Dialect
    # Each wanted column's place, or its name among the dialect's parts.
    columns: dict[str, int | str]
    grammar, start, lines, warnings = Grammar(WHITESPACE, quotes=False), 0, 0, ()


class AccessLog(TextFormat):
    def recognises(self, content: Content) -> bool:
        options = content.request.options
        is_allowed = options.sep in (None, " ") and options.quotes and not options.header
        return is_allowed and _dialect_of(head_of(content.text.stream)) is not None

    def sniff(self, stream: Stream, request: Request) -> AccessLayout:
        dialect = _dialect_of(head_of(stream))
        assert dialect is not None
        header = [*dialect.names, *dialect.parts]
        named = [name for name in request.columns if not names.is_position(name)]
        places = names.resolve(named, header, len(header), stream.name)
        columns: dict[str, int | str] = {
            name: header[n] if header[n] in dialect.parts else n for name, n in places.items()
        }
        columns |= names.resolve(
            [name for name in request.columns if name not in named], None, limits.COLUMNS, stream.name
        )
        names.check_distinct(request.options.dims, columns, stream.name)
        return AccessLayout(dialect, {name: columns[name] for name in request.columns})

    def parser(self, layout: AccessLayout, request: Request, name: str) -> Callable[[Bytes, bool], Batch]:
        return partial(_batch, layout, request, name)


def _dialect_of(head: bytes) -> Dialect | None:
    """The dialect of most of the first lines, unless a header stands above them."""
    lines = [line for line in head.split(b"\n", _SAMPLE)[:_SAMPLE] if line.strip()]
    found = [next((n for n, dialect in enumerate(DIALECTS) if dialect.start.match(line)), None) for line in lines]
    number, votes = Counter(found).most_common(1)[0] if found else (None, 0)
    has_header = bool(found) and found[0] is None and not any(map(str.isdigit, lines[0].decode(errors="replace")))
    return None if number is None or has_header or 2 * votes <= len(lines) else DIALECTS[number]


def _batch(layout: AccessLayout, request: Request, origin: str, data: Bytes, regular: bool) -> Batch:
    lines, warnings = SpacedLines(data), list[str]()
    rows = _WholeLines(lines, layout.dialect, partial(decoded, origin=origin, request=request, warnings=warnings))

    def column(name: str, place: int | str) -> Column:
        if isinstance(place, str):
            return rows.part(place)
        is_read = not names.is_position(name) or names.matches(name, request.timed)
        return rows.as_meant(place) if is_read else rows.as_written(place)

    def describe(indices: Array) -> list[tuple[int, str]]:
        return [(number + 1, lines.line(number)) for number in rows.numbers[indices].tolist()]

    columns = {name: column(name, place) for name, place in layout.columns.items()}
    batch = Batch(columns, len(rows.numbers), describe, len(lines.widths), malformed=rows.rejects(), warnings=warnings)
    batch.placeholder, batch.decimal = "-", (request.options.decimal or ".", True)
    known, width = layout.dialect.names, rows.width
    batch.labels = {
        name: known[place] if isinstance(place, int) else place
        for name, place in layout.columns.items()
        if isinstance(place, str) or place < len(known)
    }
    batch.absent = {
        name: f"{origin} has no column {name if names.is_position(name) else repr(name)}: its lines have {width} cells"
        for name, place in layout.columns.items()
        if isinstance(place, int) and place >= width
    }
    if request.whole_rows:
        arrays = [rows.as_meant(n).decoded().cast(pa.string()) for n in range(min(width, limits.COLUMNS))]
        header = [known[n] if n < len(known) else str(n + 1) for n in range(len(arrays))]
        batch.table = pa.table(arrays, names=header, metadata=MAY_GROW)
    return batch


class _WholeLines:
    """The lines of a chunk that are whole records."""

    def __init__(self, lines: SpacedLines, dialect: Dialect, decode: Callable[[pa.Array], pa.Array]) -> None:
        self._lines, self._dialect, self._decode = lines, dialect, decode
        # How many cells too many each line has before its time.
        shifts, every = np.zeros(len(lines.widths), np.int64), np.arange(len(lines.widths))
        unsettled = every if dialect.clock is not None else every[:0]
        for shift in range(_MOST_SPACES + 1) if dialect.clock is not None else ():
            shifts[unsettled], clock = shift, (dialect.clock or 0) + shift
            unsettled = unsettled[
                ~(lines.begins(unsettled, clock, "[") & lines.begins(unsettled, clock + dialect.clock_cells, '"'))
            ]
        self._is_whole = ~lines.unclosed & (lines.widths - shifts >= dialect.least)
        self._is_whole[unsettled] = False
        # The cell that has those spaces: the user's name, or the client, if that is a list from X-Forwarded-For.
        spaced, shifted = np.full(len(every), (dialect.clock or 0) - 1), np.flatnonzero(shifts)
        if len(shifted):
            is_list = lines.ends(shifted, spaced[shifted] - 2, ",")
            self._is_whole[shifted[~is_list & ~lines.begins(shifted, spaced[shifted] - 1, "-")]] = False
            spaced[shifted[is_list]] -= 2
        self.numbers = np.flatnonzero(self._is_whole)
        self._shifts, self._spaced = shifts[self.numbers], spaced[self.numbers]
        self.width = int((lines.widths[self.numbers] - self._shifts).max(initial=dialect.least))

    def rejects(self) -> list[Reject]:
        rejects = []
        for number in np.flatnonzero(~self._is_whole & (self._lines.widths > 0)).tolist():
            text = self._lines.line(number)
            fault = (
                "has a quote that is never closed"
                if self._lines.unclosed[number]
                else "is cut short or in another format"
            )
            rejects += [Reject(number + 1, f"the line {fault}: {quoted(text)}", text)] * bool(text.strip())
        return rejects

    def as_written(self, place: int) -> Column:
        first, last = place + self._shifts * (place > self._spaced), place + self._shifts * (place >= self._spaced)
        return self._column(self._lines.cells(self.numbers, first, last))

    def as_meant(self, place: int) -> Column:
        """The cells, but a time with its offset and no brackets, and a body of no bytes as 0."""
        dialect = self._dialect
        if place == dialect.clock and dialect.clock_cells > 1:
            return self._column(self._lines.cells(self.numbers, place + self._shifts, place + self._shifts + 1, "[]"))
        column = self.as_written(place)
        tidying = {"time_offset": (r"\]$", ""), "body_bytes_sent": ("^-$", "0")}
        if place < len(dialect.names) and dialect.names[place] in tidying:
            return column.mapped(pc.replace_substring_regex(column.values, *tidying[dialect.names[place]]))
        return column

    def part(self, name: str) -> Column:
        cell, pattern = self._dialect.parts[name]
        column = self.as_written(self._dialect.names.index(cell))
        assert column.values is not None
        return column.mapped(pc.extract_regex(column.values.cast(pa.string()), pattern).flatten()[0].cast(TEXT))

    def _column(self, cells: pa.Array) -> Column:
        codes, values = Column.of(cells).listed()
        values = self._decode(values)
        if pc.any(pc.match_substring(values, '\\"')).as_py():
            values = pc.replace_substring(values, '\\"', '"')
        return Column(codes, pc.if_else(pc.equal(values, ""), pa.scalar(None, TEXT), values))
