"""An xlsx sheet as CSV text, so that titles, headers and blank rows are handled as in any text file."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from dcube_spark.cleaning import names
from dcube_spark.cleaning.batch import Chunk
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.formats.archive import ZipArchive, open_archive
from dcube_spark.formats.base import Content
from dcube_spark.formats.delimited.format import Delimited
from dcube_spark.formats.expansion import Expanded
from dcube_spark.formats.streams import IteratorStream
from dcube_spark.formats.text import stored_columns


class Excel(ZipArchive):
    def recognises(self, content: Content) -> bool:
        return super().recognises(content) and "xl/workbook.xml" in open_archive(content).namelist()

    def chunks(self, content: Content) -> Iterator[Chunk]:
        name, request = content.name, stored_columns(content)
        text = IteratorStream(_sheet_as_csv(content.file, name, request.options.sheet, request.columns), name)
        request = replace(content.request, options=replace(request.options, sep=",", encoding="utf-8", quotes=True))
        return self._read(replace(content, stream=Expanded(text, name, content.expansion), request=request), Delimited)


def _sheet_as_csv(file: Any, name: str, sheet: str | None, columns: Sequence[str]) -> Iterator[bytes]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not cells.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        rows = _choose(book, name, sheet, columns).iter_rows()
        width = 0
        while some := [[_text(cell) for cell in row] for row in islice(rows, 5000)]:
            # A sheet stores no trailing empty cells, and that does not make a row short.
            width = width or max(map(len, some))
            text = io.StringIO()
            csv.writer(text).writerows(row + [""] * (width - len(row)) for row in some)
            yield text.getvalue().encode()
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(f"{name} is a truncated or damaged workbook: {first_line(error)}") from error


def _choose(book: Any, name: str, wanted: str | None, columns: Sequence[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"{name} has no sheet {wanted!r}; its sheets are {', '.join(map(repr, sheets))}")
        return sheets[wanted]
    filled = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and any(cell is not None for row in sheet.values for cell in row)
    ]
    if len(filled) > 1 and (named := [column for column in columns if not names.is_position(column)]):
        filled = [title for title in filled if _has_header(sheets[title], named)] or filled
    if len(filled) > 1:
        raise InputError(f"{name} has data in the sheets {', '.join(map(repr, filled))}; choose one with --sheet")
    return sheets[filled[0]] if filled else book.worksheets[0]


def _has_header(sheet: Any, named: Sequence[str]) -> bool:
    rows = ([_text(cell) for cell in row] for row in islice(sheet.iter_rows(), 50))
    return any(all(names.matches(name, row) or names.holder_of(name, row) for name in named) for row in rows)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.datetime):
        shows_clock = re.search("[hs]", re.sub(r"\[.*?\]", "", cell.number_format).lower())
        return value.isoformat(" ") if shows_clock or value.time() != datetime.time() else value.date().isoformat()
    if isinstance(value, int | float) and value == int(value):
        padded = re.fullmatch("0+", cell.number_format or "")  # The format 000 shows 7 as 007.
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return str(value).strip(" \t")
