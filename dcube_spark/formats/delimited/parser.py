"""Turns a chunk of delimited text into a batch. Every cell stays the text that was written."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.batch import Batch, Reject, Request
from dcube_spark.core import stopping
from dcube_spark.core.arrays import Array
from dcube_spark.core.native import HASH_SEED, compiled
from dcube_spark.core.text import count, quoted
from dcube_spark.formats.arrow import reach
from dcube_spark.formats.chunks import chunks_of
from dcube_spark.formats.delimited.layout import JOINED_NAME, Layout
from dcube_spark.formats.delimited.separators import ADDED_NAME
from dcube_spark.formats.delimited.trailers import is_trailer, passed_over
from dcube_spark.formats.encodings import decoded
from dcube_spark.formats.grammar import UNCLOSED, WHITESPACE, Bytes, TextRecord, count_lines
from dcube_spark.formats.streams import IteratorStream
from dcube_spark.tensor.column import TEXT, Column, to_numpy

_native = compiled("dcube_spark.formats._splitter")
_SKIP, _NUMBER, _TEXT = range(3)
_HIVE_NULL = "\\N"
_MOST_WARNINGS = 5
_PIECE = 1 << 16


class Parser:
    """Tries the compiled splitter, then pyarrow's reader, and leaves irregular text to the slow one in grammar.py."""

    def __init__(self, layout: Layout, request: Request, origin: str) -> None:
        self._layout = layout
        self._request = request
        self._origin = origin
        self._asked = sorted({*layout.columns.values(), *(n for pair in layout.joined.values() for n in pair)})
        self._wanted = list(range(layout.width)) if request.whole_rows else self._asked
        # Cells past the header's width are read too, to see that they are empty.
        self._read = self._wanted + list(range(layout.width, layout.cells))
        self._kinds = bytearray([_SKIP]) * layout.cells
        for n in self._read:
            self._kinds[n] = _NUMBER
        # A repeat of the header is skipped, unless it is so short or numeric that it could be a row of data.
        header = layout.header or []
        is_telling = len(header) > 1 and not "".join(header).isdigit()
        spellings = {form for name in header if is_telling for form in (name, name.lower(), name.upper(), name.title())}
        self._names = {name.encode() for name in spellings}
        self._header = pa.array([name or None for name in spellings], TEXT)

    def batch(self, data: Bytes, regular: bool) -> Batch:
        layout = self._layout
        lines = count_lines(data)
        warnings: list[str] = []
        malformed: list[Reject] = []
        columns = self._quickly(data, lines, warnings) if regular else None
        if columns is None:
            columns = self._piecewise(data, malformed, warnings)
        rows = len(columns[self._wanted[0]])
        if rows != lines and layout.grammar.quotes:
            warnings += self._swallowed_rows(data)

        def describe(indices: Array) -> list[tuple[int, str]]:
            chosen = set(indices.tolist())
            records = enumerate(islice(self._rows(data, None, []), int(indices[-1]) + 1))
            return [(record.line, record.text(data)) for index, record in records if index in chosen]

        lacking = (name for name in self._request.optional if name in self._request.columns)
        named = dict.fromkeys(lacking, Column(np.zeros(rows, np.int32), pa.nulls(1, TEXT)))
        named |= {name: columns[n] for name, n in layout.columns.items()}
        unjoined = {name: named[name] for name in layout.joined if name.casefold() != JOINED_NAME}
        named |= {name: columns[one].followed_by(columns[other]) for name, (one, other) in layout.joined.items()}
        batch = Batch(named, rows, describe, lines, placeholder=layout.placeholder, unjoined=unjoined)
        batch.malformed, batch.warnings, batch.decimal = malformed, warnings, layout.decimal
        batch.labels, batch.separators = layout.labels, layout.separators
        for name, path in layout.inner.items():
            reach(batch, name, pa.table({path[0]: columns[layout.columns[name]].decoded()}), path)
        if self._request.whole_rows:
            header = layout.header or [""] * layout.width
            arrays = [columns[n].decoded().cast(pa.string()) for n in self._wanted]
            batch.table = pa.table(arrays, names=[name or str(n + 1) for n, name in enumerate(header)])
        return batch

    def _quickly(self, data: Bytes, lines: int, warnings: list[str]) -> dict[int, Column] | None:
        grammar = self._layout.grammar
        has_quotes = grammar.quotes and b'"' in data
        text, sep = data, grammar.sep
        if len(sep) > 1:
            if b"\x1f" in data:
                return None
            text, sep = data.replace(sep, b"\x1f"), b"\x1f"
        elif sep == WHITESPACE:
            text = _single_spaced(data)
        raw = None if has_quotes else self._split(text, sep, lines)
        raw = raw or self._read_csv(text, sep)
        if raw is None:
            return None
        columns = {}
        for n, column in raw.items():
            if column.values is not None:
                values = decoded(column.values, self._origin, self._request, warnings)
                trimmed = pc.ascii_trim(values, grammar.padding.decode())
                if has_quotes and not trimmed.equals(values) and re.search(rb'"[ \t]|[ \t]"', data):
                    return None  # Spaces inside quotes belong to the value, and pyarrow does not say which were.
                column = replace(column, values=self._with_nulls(trimmed))
            columns[n] = column
        return None if self._has_odd_rows(columns, data) else columns

    def _split(self, text: Bytes, sep: bytes, lines: int) -> dict[int, Column] | None:
        if _native is None or sep.isdigit():
            return None
        codes = np.empty((len(self._read), lines), np.int32)
        while isinstance(outcome := _native.split(text, sep, bytes(self._kinds), codes, lines, HASH_SEED), int):
            self._kinds[outcome] = _TEXT
        if outcome is None:
            return None
        columns = {}
        for n, column in zip(self._read, codes, strict=True):
            values = None
            if outcome[n] is not None:
                offsets, content = map(pa.py_buffer, outcome[n])
                values = pa.Array.from_buffers(pa.large_binary(), offsets.size // 8 - 1, [None, offsets, content])
            columns[n] = Column(column, values)
        return columns

    def _read_csv(self, text: Bytes, sep: bytes) -> dict[int, Column] | None:
        import pyarrow.csv as csv

        names = [str(n) for n in range(self._layout.cells)]
        read = [names[n] for n in self._read]
        try:
            table = csv.read_csv(
                pa.BufferReader(pa.py_buffer(text)),
                csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
                csv.ParseOptions(
                    delimiter=sep.decode(), quote_char=self._layout.grammar.quotes and '"', newlines_in_values=True
                ),
                csv.ConvertOptions(column_types=dict.fromkeys(read, pa.large_binary()), include_columns=read),
            )
        except (pa.ArrowInvalid, ValueError):
            return None
        return {n: _as_numbers(table[str(n)]) or Column.of(table[str(n)]) for n in self._read}

    def _has_odd_rows(self, columns: dict[int, Column], data: Bytes) -> bool:
        """Whether some row may be blank, too long, a comment or the header over again."""
        layout = self._layout
        values = {n: column.values for n, column in columns.items()}
        for n in range(layout.width, layout.cells):
            if values[n] is None or values[n].null_count < len(values[n]):  # type: ignore[union-attr, arg-type]
                return True
        if b"#" in data and (data.startswith(b"# ") or b"\n# " in data or b"\r# " in data):
            return True
        if all((array := values[n]) is not None and array.null_count for n in self._wanted):
            blank = rb'(?:\A|[\r\n])(?:[ \t"]|' + re.escape(layout.grammar.sep) + rb")+[\r\n]"
            if layout.cells == 1 or re.search(blank, data):
                return True
        # The column with the fewest values is the quickest to rule a header out.
        asked = [values[n] for n in self._asked]
        return bool(self._names) and all(
            listed is not None and pc.any(pc.is_in(listed, self._header)).as_py()
            for listed in sorted(asked, key=lambda listed: 0 if listed is None else len(listed))
        )

    def _piecewise(self, data: Bytes, malformed: list[Reject], warnings: list[str]) -> dict[int, Column]:
        """The columns of an irregular chunk. It is cut into pieces, so that only the irregular ones are read slowly."""
        pieces = []
        above = 0
        for piece, regular in chunks_of(IteratorStream(iter([data]), self._origin), self._layout.grammar, _PIECE):
            stopping.check()
            lines, rejects = count_lines(piece), list[Reject]()
            quick = self._quickly(piece, lines, warnings) if regular and len(piece) < len(data) else None
            pieces.append(quick or self._slowly(piece, rejects, warnings))
            malformed += [reject._replace(row=above + reject.row) for reject in rejects]
            above += lines
            if malformed and self._request.options.bad_rows == "fail" and not self._request.whole_rows:
                break  # The run ends at this row, so the rest would take time and memory for nothing.
        return {n: Column.joined([piece[n] for piece in pieces]) for n in self._wanted}

    def _slowly(self, data: Bytes, malformed: list[Reject], warnings: list[str]) -> dict[int, Column]:
        cells: list[list[bytes]] = [[] for _ in self._wanted]
        for record in self._rows(data, malformed, warnings):
            for column, n in zip(cells, self._wanted, strict=True):
                column.append(record.cells[n])
        columns = {}
        for n, column in zip(self._wanted, cells, strict=True):
            codes, values = Column.of(pa.array(column, pa.large_binary())).listed()
            columns[n] = Column(codes, self._with_nulls(decoded(values, self._origin, self._request, warnings)))
        return columns

    def _rows(self, data: Bytes, malformed: list[Reject] | None, warnings: list[str]) -> Iterator[TextRecord]:
        """The records that are rows of the table. The faulty ones go to `malformed`."""
        layout, width = self._layout, self._layout.width
        for record in layout.grammar.records(data):
            cells = record.cells
            misfit = len(cells) < width or any(cells[width:])
            if not any(cells):
                continue
            if self._is_header(cells):
                if malformed is not None and self._moves_columns(cells):
                    reason = (
                        f"this second header, {quoted(record.text(data))}, moves the columns; make it a file of its own"
                    )
                    malformed.append(Reject(record.line, reason, "", is_fatal=True))
            elif data.startswith(b"#" if misfit else b"# ", record.start):
                said = f"{self._origin} has lines among its rows that start with #; they are passed over as comments"
                if not any(warning.startswith(said) for warning in warnings):
                    warnings.append(f"{said}, as {quoted(record.text(data))} is")
            elif misfit and (is_trailer(cells) or is_trailer([bytes(data[record.start : record.end]).strip()])):
                warnings += [passed_over(self._origin, record.text(data))] * (len(warnings) < _MOST_WARNINGS)
            elif not (record.unclosed or misfit):
                yield record
            elif malformed is not None:
                text = record.text(data)
                reason = f"the row has {count(len(cells), 'cell')} instead of {width}: {quoted(text)}"
                is_open = record.unclosed or len(text.splitlines()) > 1  # The quote that ends it may be another row's.
                malformed.append(Reject(record.line, f"{UNCLOSED}: {quoted(text)}" if is_open else reason, text))

    def _is_header(self, cells: Sequence[bytes]) -> bool:
        """Whether the wanted cells and most others are the header's names, in any order."""
        if not all(n >= len(cells) or cells[n] in self._names for n in self._asked):
            return False
        return 2 * sum(cell in self._names for cell in set(cells)) > max(len(set(cells)), 2)

    def _moves_columns(self, cells: Sequence[bytes]) -> bool:
        header = self._layout.header or []
        return any(
            n >= len(cells) or cells[n].decode(errors="replace").lower() != header[n].lower()
            for n in self._wanted
            if header[n] != ADDED_NAME
        )

    def _swallowed_rows(self, data: Bytes) -> list[str]:
        """A warning if two stray quotes seem to have made one cell of all the rows between them."""
        grammar = self._layout.grammar
        if self._layout.cells > 1 and b'"' in data:
            quotes = np.flatnonzero(np.frombuffer(data, np.uint8) == ord('"'))
            feeds = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            for feed in feeds[np.searchsorted(quotes, feeds) % 2 == 1][:20].tolist():
                start = data.rfind(b"\n", 0, feed) + 1
                record = next(grammar.records(data[start : start + (1 << 18)]), None)
                lines = data[start : start + record.end].splitlines() if record else []
                if len(lines) > 1 and all(line.count(grammar.sep) == self._layout.cells - 1 for line in lines):
                    return [
                        f"{self._origin} has a quoted cell whose lines look like rows, starting at "
                        f"{quoted(lines[0].decode(errors='replace'))}; if they are, pass --no-quotes"
                    ]
        return []

    def _with_nulls(self, values: pa.Array) -> pa.Array:
        missing = to_numpy(pc.binary_length(values)) == 0
        if self._layout.grammar.sep == b"\x01":
            missing |= to_numpy(pc.equal(values, _HIVE_NULL))
        return pc.if_else(missing, pa.scalar(None, TEXT), values) if missing.any() else values


def _as_numbers(cells: pa.ChunkedArray) -> Column | None:
    """The column as numbers, if each gives its text back exactly. Parsing is several times faster than hashing."""
    if cells.num_chunks != 1 or not len(cells) or not cells[0].as_py().isdigit():
        return None
    text = cells.chunk(0).view(TEXT)
    if not pc.all(pc.ascii_is_decimal(text)).as_py():
        return None
    offsets = np.frombuffer(text.buffers()[1], np.int64, len(text) + 1, 8 * text.offset)
    lengths = np.diff(offsets)
    padded = (np.frombuffer(text.buffers()[2], np.uint8).take(offsets[:-1]) == ord("0")) & (lengths > 1)
    return None if lengths.max() > 9 or padded.any() else Column(to_numpy(text.cast(pa.int32())).copy())


def _single_spaced(data: Bytes) -> Bytes:
    """The text with one space between cells, and none before the first or after the last."""
    text = np.frombuffer(data.replace(b"\t", b" ") if b"\t" in data else data, np.uint8)
    spaces = text == ord(" ")
    breaks = (text == ord("\n")) | (text == ord("\r"))
    drop = spaces & np.roll(spaces | breaks, -1)
    if drop.any():
        text, spaces, breaks = text[~drop], spaces[~drop], breaks[~drop]
    drop = spaces & np.roll(breaks, 1)
    return (text[~drop] if drop.any() else text).tobytes()
