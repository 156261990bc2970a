"""Cells that hold lists. A row counts once for each element.

Two columns that lie in the same list, such as items.sku and items.price, go through it side by side. Lists that have
nothing to do with each other give every combination. An empty list gives one missing value.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core import limits
from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.errors import InputError
from dcube_spark.tensor.column import TEXT, Column

_NONE = -1


class Level(NamedTuple):
    """Lists end to end, of which list i has the next `lengths[i]` items."""

    # Where the lists lie in a row. It is the same for all columns that lie in them.
    key: str
    lengths: Array


@dataclass(frozen=True)
class ListColumn:
    """The items of each level are the lists of the next, and those of the last are the `leaves`."""

    levels: tuple[Level, ...]
    leaves: Column
    # Each row's list in the first level, or _NONE. Row i has list i, unless this says otherwise.
    places: Array | None = None

    def _places(self) -> Array:
        return np.arange(len(self.levels[0].lengths)) if self.places is None else self.places

    def lengths(self) -> Array:
        return np.append(self.levels[0].lengths, 0)[self._places()]

    def repeated(self, rows: Array) -> "ListColumn":
        return replace(self, places=self._places()[rows])

    def entered(self, rows: Array, steps: Array) -> "ListColumn | Column":
        """One level down: for each of these rows, the item so many steps into its list."""
        firsts = np.concatenate([[0], np.cumsum(self.levels[0].lengths)])[self._places()]
        places = np.where(steps < self.lengths()[rows], firsts[rows] + steps, _NONE)
        if self.levels[1:]:
            return ListColumn(self.levels[1:], self.leaves, places)
        codes, values = self.leaves.listed()
        codes = np.append(codes, np.int32(len(values)))[places]
        # The missing value may now be listed twice.
        return (column := Column(codes, pa.concat_arrays([values, pa.nulls(1, values.type)])).pruned()).mapped(
            column.values
        )


Cells = Column | ListColumn


def expanded(columns: Mapping[str, Cells], wanted: Collection[str]) -> tuple[dict[str, Cells], Array | None]:
    """The columns once the wanted ones hold no lists, and the row that each new row comes from, if any had lists."""
    columns, origins = dict(columns), None
    while name := next((name for name in wanted if isinstance(columns[name], ListColumn)), None):
        lists = {other: cells for other, cells in columns.items() if isinstance(cells, ListColumn)}
        lists = {other: cells for other, cells in lists.items() if cells.levels[0].key == lists[name].levels[0].key}
        counts = np.maximum(np.max([cells.lengths() for cells in lists.values()], axis=0), 1)
        if counts.sum() > limits.LIST_ROWS:
            raise InputError(
                f"the lists of column {name!r} make more than {limits.LIST_ROWS:,} rows of one chunk, the limit; "
                "search fewer columns of lists at once"
            )
        rows = np.repeat(np.arange(len(counts)), counts)
        steps = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        columns = {
            other: lists[other].entered(rows, steps) if other in lists else _repeated(cells, rows)
            for other, cells in columns.items()
        }
        origins = rows if origins is None else origins[rows]
    return columns, origins


def _repeated(cells: Cells, rows: Array) -> Cells:
    return cells.repeated(rows) if isinstance(cells, ListColumn) else replace(cells, codes=cells.codes[rows])


class Elements(NamedTuple):
    """A column that is only tested. A list in it adds no rows: a test holds if it holds for any element."""

    column: Column
    # Each row's first element, if some have several.
    firsts: Array | None

    @staticmethod
    def of(cells: Cells) -> "Elements":
        columns, origins = expanded({"only": cells}, ["only"])
        column = columns["only"]
        assert isinstance(column, Column)
        return Elements(column, None if origins is None else firsts_of(origins))

    def any(self, flags: Flags) -> Flags:
        return flags if self.firsts is None or not len(flags) else np.logical_or.reduceat(flags, self.firsts)

    def all(self, flags: Flags) -> Flags:
        return flags if self.firsts is None else ~self.any(~flags)

    def first(self, flags: Flags, row: int) -> object:
        """The row's first value that is flagged."""
        return self.column.value(row if self.firsts is None else (at := self.firsts[row]) + int(flags[at:].argmax()))


def has_arrays(values: pa.Array) -> bool:
    """Whether some value is the text of a JSON array, which is how release 7c50a16 read one."""
    return values.type == TEXT and bool(pc.any(pc.match_substring_regex(values, r'^\[(".*")?\]$')).as_py())


def firsts_of(origins: Array) -> Array:
    """Where the new rows of each old one begin."""
    return np.flatnonzero(np.diff(origins, prepend=-1))
