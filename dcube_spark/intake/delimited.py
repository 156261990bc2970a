"""Turns a chunk of delimited text into a batch. Every cell stays the text that was written."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark import stopping
from dcube_spark.arrays import Array
from dcube_spark.errors import InputError
from dcube_spark.intake.batch import Batch, Reject, Request
from dcube_spark.intake.chunks import chunks_of
from dcube_spark.intake.layout import Layout
from dcube_spark.intake.records import UNCLOSED, WHITESPACE, Bytes, Record, count_lines
from dcube_spark.intake.streams import Converted
from dcube_spark.native import HASH_SEED, compiled
from dcube_spark.tensor.column import TEXT, Column, to_numpy
from dcube_spark.text import count, quoted

_native = compiled("dcube_spark.intake._splitter")
_SKIP, _NUMBER, _TEXT = range(3)
_HIVE_NULL = "\\N"
_TOTAL = re.compile(rb'(?i)[,;\t|" ]*(grand )?total\b')
_PIECE = 1 << 16


class Parser:
    """Tries the compiled splitter, then pyarrow's reader, and leaves what is odd to the grammar in records.py."""

    def __init__(self, layout: Layout, request: Request, origin: str) -> None:
        self._layout = layout
        self._request = request
        self._origin = origin
        self._wanted = sorted(set(range(layout.width) if request.whole_rows else layout.columns.values()))
        # Cells past the header's width are read too, to see that they are empty.
        self._read = self._wanted + list(range(layout.width, layout.cells))
        self._kinds = bytearray([_SKIP]) * layout.cells
        for n in self._read:
            self._kinds[n] = _NUMBER
        # A header that comes again is passed over, unless a row could well be the same.
        header = layout.header or []
        self._repeated = [name.encode() for name in header] if len(header) > 1 and not "".join(header).isdigit() else []

    def batch(self, data: Bytes, regular: bool) -> Batch:
        layout = self._layout
        lines = count_lines(data)
        warnings: list[str] = []
        malformed: list[Reject] = []
        columns = self._quickly(data, lines, warnings) if regular else None
        if columns is None:
            columns = self._piecewise(data, malformed, warnings)
        rows = len(columns[self._wanted[0]])
        warnings += self._total_row(data)
        if rows != lines and layout.grammar.quotes:
            warnings += self._swallowed_rows(data)

        def describe(indices: Array) -> list[tuple[int, str]]:
            chosen = set(indices.tolist())
            records = enumerate(islice(self._rows(data, None, []), int(indices[-1]) + 1))
            return [(record.line, record.text(data)) for index, record in records if index in chosen]

        batch = Batch({name: columns[n] for name, n in layout.columns.items()}, rows, describe, lines)
        batch.malformed, batch.warnings, batch.decimal = malformed, warnings, layout.decimal
        batch.labels = layout.labels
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
                values = self._decoded(column.values, warnings)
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
        listed = [array for n in self._wanted if (array := values[n]) is not None]
        if len(listed) < len(self._wanted):
            return False
        if all(array.null_count for array in listed):
            blank = rb'(?:\A|[\r\n])(?:[ \t"]|' + re.escape(layout.grammar.sep) + rb")+[\r\n]"
            if layout.cells == 1 or re.search(blank, data):
                return True
        return bool(self._repeated) and all(
            not self._repeated[n] or pc.index(array, self._repeated[n].decode()).as_py() >= 0
            for n, array in zip(self._wanted, listed, strict=True)
        )

    def _piecewise(self, data: Bytes, malformed: list[Reject], warnings: list[str]) -> dict[int, Column]:
        """A chunk with something odd in it, cut up so that only the odd pieces are read slowly."""
        pieces = []
        above = 0
        for piece, regular in chunks_of(Converted(iter([data]), self._origin), self._layout.grammar, _PIECE):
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
            columns[n] = Column(codes, self._with_nulls(self._decoded(values, warnings)))
        return columns

    def _rows(self, data: Bytes, malformed: list[Reject] | None, warnings: list[str]) -> Iterator[Record]:
        """The records that are rows of the table. The faulty ones go to `malformed`."""
        layout, width = self._layout, self._layout.width
        for record in layout.grammar.records(data):
            cells = record.cells
            misfit = len(cells) < width or any(cells[width:])
            if not any(cells) or cells[:width] == self._repeated:
                continue
            if data.startswith(b"#" if misfit else b"# ", record.start):
                warning = f"{self._origin} has lines among its rows that start with #; they are passed over as comments"
                warnings += [] if warning in warnings else [warning]
            elif not (record.unclosed or misfit):
                yield record
            elif malformed is not None:
                text = record.text(data)
                reason = f"the row has {count(len(cells), 'cell')} instead of {width}: {quoted(text)}"
                malformed.append(Reject(record.line, UNCLOSED if record.unclosed else reason, text))

    def _total_row(self, data: Bytes) -> list[str]:
        """A spreadsheet's row of totals would be the densest block of all."""
        last = bytes(data[-1000:]).rstrip(b"\r\n").splitlines()[-1:]
        if last and _TOTAL.match(last[0]) and not all(next(self._layout.grammar.records(last[0])).cells):
            row = quoted(last[0].decode(errors="replace"))
            return [f"{self._origin} has what looks like a row of totals, {row}; --missing drop leaves it out"]
        return []

    def _swallowed_rows(self, data: Bytes) -> list[str]:
        """Two stray quotes make one valid cell of all the rows between them."""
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

    def _decoded(self, values: pa.Array, warnings: list[str]) -> pa.Array:
        try:
            return values.cast(TEXT)
        except pa.ArrowInvalid:
            texts = [_decode(value) for value in values.to_pylist()]
        if self._request.options.encoding is not None:
            example = next(v for v, text in zip(values.to_pylist(), texts, strict=True) if v != text.encode())
            raise InputError(f"{self._origin} holds {example[:80]!r}, which is not UTF-8; check --encoding")
        warnings.append(
            f"{self._origin} has values that are not UTF-8, read as cp1252; if that is wrong, pass --encoding"
        )
        return pa.array(texts, TEXT)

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


def _decode(value: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return value.decode(encoding)
        except UnicodeDecodeError:
            pass
    return value.decode("latin-1")
