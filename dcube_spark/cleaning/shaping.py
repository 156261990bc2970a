"""Gives a batch the shape that is searched: text split into lists, dates joined to times, a row for each element."""

import ast
import contextlib
import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.batch import Batch
from dcube_spark.cleaning.lists import Cells, Level, ListColumn, expanded
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import time_format_of
from dcube_spark.cleaning.times import has_no_date, parse_times
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.tensor.column import TEXT, Column, cast_to_text, from_numpy

_BETWEEN = re.compile(r"[\s,;|]+")
# A link may have a comma or the like inside it.
_BETWEEN_LINKS = re.compile(r"[,;|]*(?:\s+|$)|[,;|]+(?=\w+://)")
# Python prints a list's texts with commas between them, and NumPy an array's with none.
_IN_QUOTES = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*["]""")
_NUMBERS = re.compile(r"[-+\d.e\s]*")
_ELEMENT = re.compile(rf"\s*(?:{_IN_QUOTES.pattern})\s*(?=,|$)|[^,]+")
# Zeek's word for an empty set.
_EMPTY = "(empty)"


class Shaper:
    def __init__(self, options: InputOptions) -> None:
        read = options.columns

        def column(name: str, option: str) -> str:
            if not (places := matches(name, read)):
                raise InputError(f"{option} names {name!r}, which is not one of the columns used: {', '.join(read)}")
            return read[places[0]]

        self._separators = {column(name, "--split"): sep for name, sep in options.split.items()}
        self._dates = {column(name, "--date-from"): date for name, date in options.date_from.items()}
        self._searched = [*options.dims, *filter(None, [options.measure])]
        self._formats = options.time_format
        # A format for a date, or for a time of day alone, is used up in joining the two.
        self.time_formats = {
            name: form
            for name, form in options.time_format.items()
            if not (matches(name, list(self._dates)) and has_no_date(form))
            and (matches(name, list(options.bucket)) or not matches(name, list(self._dates.values())))
        }

    def __call__(self, batch: Batch) -> tuple[Batch, Array | None]:
        """The batch, and if lists have added rows, the row that each comes from. Only tested columns keep lists."""
        separators = dict(batch.separators) | self._separators
        if not (separators or self._dates or batch.lists):
            return batch, None
        cells: dict[str, Cells] = {**batch.columns, **batch.lists}
        cells |= {name: _split(cells[name], name, sep) for name, sep in separators.items()}
        listed = [name for name, own in cells.items() if isinstance(own, ListColumn)]
        cells, origins = expanded(cells, [*self._searched, *self._dates, *self._dates.values()])
        columns = {name: own for name, own in cells.items() if isinstance(own, Column)}
        lists = {name: own for name, own in cells.items() if isinstance(own, ListColumn)}
        shaped = replace(batch, columns=columns, lists=lists, reshaped=[*batch.reshaped, *listed])
        if origins is not None:
            shaped = _with_rows(shaped, origins)
        for name, date in self._dates.items():
            shaped.unjoined = {name: columns[name]} | shaped.unjoined
            columns[name] = self._joined(columns[date], date, shaped.unjoined[name], name)
        return shaped, origins

    def _joined(self, dates: Column, date: str, clocks: Column, name: str) -> Column:
        """As text, so that the whole input still settles whether the day or the month comes first."""
        date_format, clock_format = (time_format_of(own, self._formats) for own in (date, name))
        clock_format = clock_format if clock_format and has_no_date(clock_format) and "%z" not in clock_format else None
        dates = _rewritten(dates, date, date_format, r"[ T](0?0:00(:00(\.0+)?)?Z?|12:00(:00)? ?AM)$")
        clocks = _rewritten(clocks, name, clock_format, r"^\d{4}-\d\d-\d\d[ T]")
        return dates.followed_by(clocks, needs_both=True)


def _rewritten(column: Column, name: str, time_format: str | None, unwanted: str) -> Column:
    """The column as text, in ISO 8601 where its type or format says how, less the half of a time that is not meant."""
    codes, values = column.listed()
    if pa.types.is_duration(values.type):
        values = values.cast(pa.int64()).cast(pa.timestamp("us"))
    text = cast_to_text(values)
    if time_format is not None:
        times = parse_times(values, time_format, name)
        text = pc.if_else(times.valid, from_numpy(times.month_first).cast(pa.timestamp("us")).cast(TEXT), text)
    return Column(codes, pc.replace_substring_regex(text, unwanted, ""))


def _with_rows(batch: Batch, origins: Array) -> Batch:
    def describe(indices: Array) -> list[tuple[int, str]]:
        rows, places = np.unique(origins[indices], return_inverse=True)
        described = batch.describe(rows)
        return [described[place] for place in places.tolist()]

    unjoined = {name: replace(column, codes=column.codes[origins]) for name, column in batch.unjoined.items()}
    return replace(batch, rows=len(origins), describe=describe, unjoined=unjoined)


def _split(cells: Cells, name: str, sep: str) -> Cells:
    levels, leaves = (cells.levels, cells.leaves) if isinstance(cells, ListColumn) else ((), cells)
    if leaves.values is None or leaves.type != TEXT:
        return cells
    pieces = pa.array(
        [(text and pieces_of(text, sep)) or [] for text in leaves.values.to_pylist()], pa.large_list(TEXT)
    )
    lists = pieces.take(from_numpy(leaves.codes))
    level = Level(f"{name} split", np.asarray(pc.list_value_length(lists)))
    return ListColumn((*levels, level), Column.of(lists.flatten()))


def pieces_of(text: str, sep: str = "") -> list[str]:
    """The elements of a list in text. With no `sep`, spaces, commas, semicolons and bars part them."""
    if text.startswith("[") and text.endswith("]") and (items := _array_in(text)) is not None:
        texts = (item if isinstance(item, str) else json.dumps(item) for item in items if item is not None)
        return [own.encode(errors="backslashreplace").decode() for own in texts if own]
    # As Spark and PostgreSQL print an array, and NumPy one of numbers.
    if text[:1] + text[-1:] in ("[]", "{}") and sep in ("", ","):
        inner = text[1:-1]
        pieces = inner.split() if _NUMBERS.fullmatch(inner) else _ELEMENT.findall(inner)
        pieces = [piece.strip() for piece in pieces if piece.strip() not in ("NULL", "null")]
        pieces = [re.sub(r"\\(.)", r"\1", own[1:-1]) if _IN_QUOTES.fullmatch(own) else own for own in pieces]
    else:
        pieces = text.split(sep) if sep else (_BETWEEN_LINKS if "://" in text else _BETWEEN).split(text)
        pieces = [piece.strip() for piece in pieces]
    return [piece for piece in pieces if piece and piece != _EMPTY]


def _array_in(text: str) -> list[Any] | None:
    with contextlib.suppress(ValueError, RecursionError):
        return list(json.loads(text, parse_int=str, parse_float=str))
    with contextlib.suppress(ValueError, SyntaxError):
        if not _IN_QUOTES.sub("", text[1:-1]).replace("None", "").strip(", \r\n"):
            return [ast.literal_eval(item) for item in _IN_QUOTES.findall(text)]
    return None
