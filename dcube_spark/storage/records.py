"""Writes a stream of rows in the formats that pyarrow does not: xlsx and JSON."""

import datetime
import decimal
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1 << 20, 1 << 14, 32767
# A spreadsheet keeps this many digits of a number.
_DIGITS = 15
# What XML cannot hold, and the underscore of any text that would read as the format's escape for it.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_CELLS_AT_ONCE = 1 << 16


def write_json(stream: Any, tables: Iterable[pa.Table], lines: bool) -> None:
    """An object for each row: one to a line, and unless `lines` in an array."""
    before, between, after = ("", "\n", "\n") if lines else ("[", ",\n", "]\n")
    stream.write(before.encode())
    gap = ""
    for table in tables:
        if len(set(names := table.column_names)) < len(names):
            raise InputError("two columns have the same name, which JSON cannot hold; write to a .csv file instead")
        for rows in _rows(table):
            objects = (json.dumps(_plain(dict(zip(names, row, strict=True))), ensure_ascii=False) for row in rows)
            stream.write((gap + between.join(objects)).encode())
            gap = between
    stream.write(after.encode() if gap or not lines else b"")


def write_xlsx(stream: Any, tables: Iterable[pa.Table], header: bool) -> None:
    """Text is stored as text, so that no cell is run as a formula or loses its leading zeros."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet, written = book.create_sheet("dcube"), 0

    def cell(value: Any) -> Any:
        value = _for_a_sheet(value)
        if not isinstance(value, str):
            return value
        text_cell = WriteOnlyCell(sheet, escaped := _ESCAPED.sub(lambda match: f"_x{ord(match[0]):04X}_", value))
        if len(escaped) > _CELL_CHARACTERS:
            raise InputError(
                f"{quoted(value)} is too long for a cell of xlsx; write to a .csv or .parquet file instead"
            )
        text_cell.data_type, text_cell.number_format = "s", "@"
        return text_cell

    try:
        for number, table in enumerate(tables):
            head = [table.column_names] * (header and not number)
            written += len(head) + len(table)
            if written > _SHEET_ROWS or table.num_columns > _SHEET_COLUMNS:
                raise InputError(
                    f"xlsx holds at most {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns; "
                    "write to a .csv or .parquet file instead"
                )
            for row in head:
                sheet.append([*map(cell, row)])
            for row in (row for rows in _rows(table) for row in rows):
                sheet.append([*map(cell, row)])
    except BaseException:
        sheet.close()
        raise
    book.save(stream)


def as_json(column: pa.ChunkedArray) -> list[str | None]:
    """Each value of a nested column as JSON text."""
    return [None if value is None else json.dumps(_plain(value), ensure_ascii=False) for value in column.to_pylist()]


def _rows(table: pa.Table) -> Iterator[list[Any]]:
    for batch in table.to_batches(_CELLS_AT_ONCE // table.num_columns + 1):
        if len(batch):
            yield list(zip(*map(_values, batch.columns), strict=True))


def _values(column: pa.Array) -> list[Any]:
    # Python's own times end at the microsecond.
    return list((column.cast(pa.string()) if getattr(column.type, "unit", "") == "ns" else column).to_pylist())


def _plain(value: Any) -> Any:
    """A value as JSON holds it."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    return value.hex() if isinstance(value, bytes) else getattr(value, "isoformat", value.__str__)()


def _for_a_sheet(value: Any) -> Any:
    if isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None and value.year > 1900:
        return value
    if isinstance(value, int | decimal.Decimal) and not isinstance(value, bool):
        return value if len(decimal.Decimal(value).as_tuple().digits) <= _DIGITS else str(value)
    value = _plain(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
