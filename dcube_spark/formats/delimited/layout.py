"""Infers a text file's separator, header, and any titles or comments above its rows, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from dcube_spark.cleaning import names
from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.buckets import is_subnet
from dcube_spark.cleaning.numbers import infer_decimal
from dcube_spark.core import limits
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count, quoted
from dcube_spark.formats.delimited.headers import look_like_rows, looks_like_header
from dcube_spark.formats.delimited.placeholders import placeholder_of
from dcube_spark.formats.delimited.separators import SEPARATORS, Sample, choose, usual_width
from dcube_spark.formats.delimited.trailers import is_trailer
from dcube_spark.formats.grammar import WHITESPACE, Grammar, TextRecord

_SEP_LINE = re.compile(rb'"?sep=([^\r\n])"?[^\r\n]*?(?:\r\n?|\n)', re.I)
_CLOCK = re.compile(rb"\d:\d\d([.,]\d+)?\Z")
_OFFSET = re.compile(rb"[-+][01]\d:?[0134][05]\]?")
# W3C logs have a date and a time of day in two columns. The column of this name joins them.
JOINED_NAME = "datetime"
_SAMPLE = 300
_SAMPLE_OF_SIBLING = 12


@dataclass(frozen=True)
class Layout:
    origin: str
    grammar: Grammar
    # The cells in a usual row. It is more than `width` where rows end with a separator.
    cells: int
    width: int
    header: list[str] | None
    columns: dict[str, int]
    # The bytes and lines above the first row.
    start: int
    lines: int
    decimal: tuple[str, bool] = (".", False)
    warnings: list[str] = field(default_factory=list)
    # The columns that are two cells, such as a time and its offset.
    joined: dict[str, tuple[int, int]] = field(default_factory=dict)
    # What the format writes for a missing value.
    placeholder: str | None = None
    # The first cells of rows that look like a trailer, but come too often to be one.
    labelling: frozenset[bytes] = frozenset()
    # The columns that lie in JSON within a cell, each with its path from that cell's column on.
    inner: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # The columns that the format declares to be lists, each with its separator.
    separators: dict[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> dict[str, str]:
        plain = {name: self.header[place] for name, place in self.columns.items()} if self.header else {}
        return plain | {name: ".".join(path) for name, path in self.inner.items()}

    def to_json(self) -> dict[str, Any]:
        """What another file's layout is compared with."""
        plain = {name: getattr(self, name) for name in ("origin", "cells", "width", "header", "columns", "decimal")}
        return plain | {"sep": self.grammar.sep.hex(), "quotes": self.grammar.quotes}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> "Layout":
        plain = {name: saved[name] for name in ("origin", "cells", "width", "header", "columns")}
        grammar = Grammar(bytes.fromhex(saved["sep"]), saved["quotes"])
        return Layout(grammar=grammar, start=0, lines=0, decimal=(saved["decimal"][0], saved["decimal"][1]), **plain)


def sniff(head: bytes, request: Request, origin: str, like: Layout | None = None) -> Layout | None:
    """The layout of the file that starts with these whole lines, or None if they are blank.

    `like` is the layout of another file of the same input, which this one must agree with.
    """
    warnings: list[str] = []
    sample = _sample(head, request, origin, like, warnings)
    if not sample.records:
        return None
    header, first = _find_start(sample, request.options.header, like, origin, warnings)
    layout = _layout_of(sample, header, first, request, origin)
    if like is not None:
        _check_alike(layout, like)
    rows = [row.cells for row in sample.rows if row.start >= layout.start]
    firsts = Counter(cells[0] for cells in rows if len(cells) == layout.cells)
    return replace(
        layout,
        decimal=_decimal(sample, layout, like, request),
        joined=_offsets(rows, layout, request, warnings),
        labelling=frozenset(cell for cell, times in firsts.items() if times > 1 and is_trailer([cell, b""])),
        warnings=warnings,
    )


def _offsets(
    rows: list[list[bytes]], layout: Layout, request: Request, warnings: list[str]
) -> dict[str, tuple[int, int]]:
    """The times whose offset a space has put in the next cell. Under another separator that is unsure."""
    joined = {}
    for name, place in layout.columns.items():
        pairs = [cells[place : place + 2] for cells in rows if len(cells) > place + 1]
        fits = sum(bool(_CLOCK.search(time) and _OFFSET.fullmatch(offset)) for time, offset in pairs)
        if not names.matches(name, request.timed) or 2 * fits <= len(pairs):
            continue
        if layout.grammar.sep == WHITESPACE:
            joined[name] = place, place + 1
        else:
            warnings.append(
                f"the times of column {name!r} are read as UTC, though the next cell of {layout.origin} looks like "
                "their offset; if it is, join the two cells first"
            )
    return joined


def _sample(head: bytes, request: Request, origin: str, like: Layout | None, warnings: list[str]) -> Sample:
    options = request.options
    declared = _SEP_LINE.match(head)
    sep = options.sep.encode() if options.sep else declared and declared[1]
    needs = [name for name in request.columns if name not in request.optional]
    wanted = needs if options.header is not False else ()

    def sample_with(sep: bytes, size: int = _SAMPLE) -> Sample:
        return Sample(head, Grammar(sep, options.quotes), wanted, size, skip=bool(declared))

    if like is not None and (sample := sample_with(sep or like.grammar.sep, _SAMPLE_OF_SIBLING)).cells == like.cells:
        return sample
    if sep:
        return sample_with(sep)
    dims = [dim for dim in options.dims if dim in needs]
    needed = max([len(dims), *(int(name) for name in request.columns if names.is_position(name))])
    sample, rival = choose([sample_with(s) for s in SEPARATORS if s in head or s in (b",", WHITESPACE)], needed)
    if rival is not None:
        chosen, other = (repr(s.grammar.sep.decode()) for s in (sample, rival))
        warnings.append(f"{origin} is read as separated by {chosen}, though {other} would fit too; --sep settles it")
    return sample


def numeric_columns(layout: Layout, request: Request) -> list[int]:
    """The places of the columns that are read as numbers."""
    options = request.options
    widths = [
        *(name for name, spec in options.bucket.items() if not spec[-1:].isalpha() and not is_subnet(spec)),
        *request.numeric,
    ]
    return [place for name, place in layout.columns.items() if name == options.measure or names.matches(name, widths)]


def _decimal(sample: Sample, layout: Layout, like: Layout | None, request: Request) -> tuple[str, bool]:
    options = request.options
    if options.decimal:
        return options.decimal, True
    numeric = numeric_columns(layout, request)
    cells = [r.cells[n] for r in sample.rows if r.start >= layout.start for n in numeric if n < len(r.cells)]
    return infer_decimal(cells, like.decimal if like else ("," if sample.grammar.sep == b";" else ".", False))


def _find_start(
    sample: Sample, header: bool | None, like: Layout | None, origin: str, warnings: list[str]
) -> tuple[TextRecord | None, TextRecord | None]:
    """The header, if any, and the first row, unless that is the line after the header."""
    if sample.header is not None:
        return sample.header, _row_above(sample, sample.header, origin, warnings)

    def is_remark(record: TextRecord) -> bool:
        spaced = sample.head[record.start + 1 : record.start + 2] in (b" ", b"#", b"\t", b"\r", b"\n")
        return sample.is_comment(record) and (spaced or len(record.cells) != sample.cells)

    def is_title(record: TextRecord) -> bool:
        filled = sum(map(bool, record.cells))
        return len(record.cells) < sample.cells - 1 or (filled == 1 and sample.cells > 1 and bool(record.cells[0]))

    records = [record for record in sample.records if not is_remark(record)]
    if not records:
        return None, None
    full = [r for r in records if len(r.cells) == sample.cells and not is_title(r)] or records
    if sample.named and header is not False:
        rows = [sample.texts(record) for record in records[:50]]
        nearest = max(rows, key=lambda row: sum(bool(names.matches(name, row)) for name in sample.named))
        if not any(names.matches(name, nearest) for name in sample.named):
            nearest = sample.texts(full[0])
        error = names.unknown(next(n for n in sample.named if not names.matches(n, nearest)), nearest, origin)
        if looks_like_header(nearest, [sample.texts(record) for record in full[1:]]) == (False, True):
            raise InputError(f"{error.with_flags}; that is no header, so give positions, or move the header to the top")
        raise error
    if header is None:
        if like and like.header and names.are_same(like.header, sample.texts(full[0])[: like.width]):
            return full[0], None
        header, sure = looks_like_header(sample.texts(full[0]), [sample.texts(record) for record in full[1:]])
        if like is not None and like.header is None and not sure:
            header = False
        elif not sure:
            read_as, option = ("a header", "--no-header") if header else ("data", "--header")
            warnings.append(
                f"the first row of {origin}, {quoted(full[0].text(sample.head))}, is read as {read_as}; "
                f"if that is wrong, pass {option}"
            )
    if header:
        return full[0], None
    # With no header to mark the start, a line that might be a damaged row is left to be reported as one.
    titles = 0
    while records[titles] is not full[0] and is_title(records[titles]) and b" " in records[titles].cells[0]:
        if any(records[titles].cells[1:]) or re.match(rb"\W?\d", records[titles].cells[0]):
            break
        titles += 1
    if titles:
        warnings.append(
            f"{origin}: {count(titles, 'line')} above the rows passed over as a title, "
            f"starting with {quoted(records[0].text(sample.head))}"
        )
    return None, records[titles]


def _row_above(sample: Sample, header: TextRecord, origin: str, warnings: list[str]) -> TextRecord | None:
    """The first row, if sorting has moved the header down among the rows."""
    full = [
        row for row in sample.rows if len(row.cells) == sample.cells and 2 * sum(map(bool, row.cells)) > sample.cells
    ]
    if not (above := [row for row in full if row.start < header.start]) or sample.is_comment(header):
        return None
    below = [sample.texts(row) for row in full if row.start > header.start]
    if look_like_rows([sample.texts(row) for row in above], below):
        if sample.cells == 1:
            raise InputError(f"{origin} has rows above its header, which is in row {header.line}; move that to the top")
        warnings.append(f"{origin} has its header in row {header.line}; the lines above it are read as rows")
        return above[0]
    if sample.cells > 1:
        lines, text = count(len(above), "full line"), quoted(above[0].text(sample.head))
        warnings.append(f"{origin}: {lines} above the header passed over as a title, starting with {text}")
    return None


def _underline(sample: Sample, header: TextRecord) -> TextRecord | None:
    """The row of dashes that a database's shell prints below the names."""
    below = next((record for record in sample.records if record.start > header.start), None)
    if below is None or len(below.cells) != len(header.cells):
        return None
    pairs = zip(below.cells, header.cells, strict=True)
    return below if all(not cell.strip(b"-") and len(cell) >= max(len(name), 1) for cell, name in pairs) else None


def _layout_of(
    sample: Sample, header: TextRecord | None, first: TextRecord | None, request: Request, origin: str
) -> Layout:
    if first is not None:
        start, lines = first.start, first.line - 1
    elif header is not None:
        last = _underline(sample, header) or header
        start, lines = last.end, last.line - 1 + max(len(sample.head[last.start : last.end].splitlines()), 1)
    else:
        start, lines = sample.records[-1].end, sample.records[-1].line
    rows = [record for record in sample.rows if record.start >= start]
    cells = usual_width(rows)
    if cells > limits.COLUMNS or (header is not None and len(header.cells) > limits.COLUMNS):
        raise InputError(f"{origin} has more than {limits.COLUMNS:,} columns, the limit")
    texts = None if header is None else sample.texts(header)
    if texts is None:
        width = cells if rows else max((int(n) for n in request.columns if names.is_position(n)), default=1)
    else:
        while len(texts) > max(cells, 1) and not texts[-1]:
            texts.pop()
        width = len(texts)
    known = texts or []
    held = {
        name: at
        for name in (*sample.named, *request.optional)
        if name in request.columns and not names.matches(name, known) and (at := names.holder_of(name, known))
    }
    lacking = [name for name in request.optional if not names.matches(name, known)]
    columns = names.resolve([name for name in request.columns if name not in (*held, *lacking)], texts, width, origin)
    names.check_distinct(request.options.dims, columns, origin)
    columns |= {name: place for name, (place, _) in held.items()}
    cells = max(cells, width)
    layout = Layout(origin, replace(sample.grammar, width=cells), cells, width, texts, columns, start, lines)
    inner = {name: (known[place], *steps) for name, (place, steps) in held.items()}
    return replace(layout, inner=inner, placeholder=placeholder_of(known, rows[0].cells if rows else []))


def _check_alike(layout: Layout, like: Layout) -> None:
    """Refuse a file in which a position means another column than in the first file."""
    if layout.header and like.header:
        names.check_same_positions(layout.labels, layout.origin, like.labels, like.origin)
    elif layout.width != like.width and any(map(names.is_position, layout.columns)):
        raise InputError(f"{layout.origin} has {count(layout.width, 'column')}, but {like.origin} has {like.width}")
