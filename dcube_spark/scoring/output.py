"""Readies scored rows to be written."""

from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.progress import Progress
from dcube_spark.core.text import printable
from dcube_spark.formats.arrow import unwrapped
from dcube_spark.results.values import to_text
from dcube_spark.storage.records import as_json
from dcube_spark.tensor.column import Column, from_numpy

# A sign is harmless alone or on a plain number.
_FORMULA = r"^ *[-+=@\t\r\n]"
_HARMLESS = r"^[-+]?[\d.,]*([eE][-+]?\d+)?$"


def guarded(spreadsheet: bool, terminal: bool, progress: Progress, table: pa.Table) -> pa.Table:
    """The table for CSV. Cells stay as they are unless a spreadsheet or a terminal is to show them."""

    def guard(cells: pa.Array) -> pa.Array:
        formulas = pc.and_not(pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _HARMLESS))
        if pc.any(formulas).as_py():
            if spreadsheet:
                cells = pc.if_else(formulas, pc.replace_substring_regex(cells, "^", "'", max_replacements=1), cells)
            elif not terminal:
                progress.warn("a spreadsheet would run some of these cells as formulas; --spreadsheet makes them text")
        return pa.array([cell and printable(cell) for cell in cells.to_pylist()], pa.string()) if terminal else cells

    columns = [_as_text(column, guard) for column in table.columns]
    return pa.table(columns, names=guard(pa.array(table.column_names, pa.string())).to_pylist())


def _as_text(column: pa.ChunkedArray, guard: Callable[[pa.Array], pa.Array]) -> pa.ChunkedArray:
    if isinstance(column.type, pa.BaseExtensionType):
        column = unwrapped(column)
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_nested(kind):
        return guard(pa.array(as_json(column), pa.string()))
    is_bytes = "binary" in str(kind)
    if not is_bytes and "string" not in str(kind):
        return column
    codes, values = Column.of(column.cast(pa.large_binary() if is_bytes else pa.large_string())).listed()
    values = pa.array(to_text(values), pa.string()) if is_bytes else values.cast(pa.string())
    return guard(values).take(from_numpy(codes))
