"""What a reader is asked for, and what it gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.lists import Cells, ListColumn
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import Time, tests_of
from dcube_spark.core.arrays import Array
from dcube_spark.tensor.column import TEXT, Column

if TYPE_CHECKING:
    from dcube_spark.storage.stored_columns import StoredColumn

# The metadata of whole rows from a file whose later rows may have more columns.
MAY_GROW = {b"dcube:may grow": b""}


@dataclass(frozen=True)
class Request:
    """Read `columns` in batches of about `size` bytes. With `whole_rows`, also give every column as a table."""

    options: InputOptions
    columns: tuple[str, ...]
    size: int = 8 << 20
    whole_rows: bool = False
    # Whether the whole rows are bound for Parquet, which can take columns as they are stored.
    for_parquet: bool = False
    # The columns that only some of the input's Parquet files have.
    optional: tuple[str, ...] = ()
    # The columns that --where compares with a time, and with a number. Workers cannot parse it to find out.
    tested: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()

    @staticmethod
    def of(options: InputOptions, size: int = 8 << 20, whole_rows: bool = False) -> "Request":
        """The request for all the columns that the options name."""
        tests = [] if options.predicate is None else tests_of(options.predicate)
        tested, numeric = (tuple(test.column for test in tests if test.has(kind)) for kind in (Time, Decimal))
        return Request(options, options.columns, size, whole_rows, tested=tested, numeric=numeric)

    @property
    def timed(self) -> list[str]:
        """The columns that are read as times."""
        return [*(name for name, spec in self.options.bucket.items() if spec[-1:].isalpha()), *self.tested]

    @property
    def rows(self) -> int:
        """The number of rows in a batch of typed input, such as Parquet or a frame."""
        return max(self.size // 8, 1)


class Reject(NamedTuple):
    """A row that cannot be used. `row` counts from 1, within the batch until the audit places it in its file."""

    row: int
    reason: str
    text: str
    # Whether the rows after it cannot be trusted either, so that --bad-rows skip does not go on.
    is_fatal: bool = False


class GluedFile(NamedTuple):
    name: str
    # The lines above its rows, and those of its rows.
    above: int
    lines: int


@dataclass
class Batch:
    """Consecutive rows of one file or frame."""

    columns: dict[str, Column]
    rows: int
    # The row number and text of some of the rows, by their index. Only a bad row needs them.
    describe: Callable[[Array], list[tuple[int, str]]]
    # How far the batch advances the row numbers. In a text file these are lines, as an editor counts them.
    span: int
    origin: str = ""
    # The row number just before its first, or None if it follows on from the previous batch.
    offset: int | None = None
    malformed: Sequence[Reject] = ()
    # The header's name for each column, where it has one.
    labels: dict[str, str] = field(default_factory=dict)
    # The decimal mark of numbers given as text, and whether the user or the data confirm it.
    decimal: tuple[str, bool] = (".", False)
    warnings: list[str] = field(default_factory=list)
    table: pa.Table | None = None
    # Some of the table's columns as their Parquet file has them.
    stored: Mapping[str, "StoredColumn"] = field(default_factory=dict)
    # Its share of the input's size, for the progress bar.
    weight: int = 0
    # What the format writes for a missing value. It stays as written, but counts as missing.
    placeholder: str | None = None
    # The columns that none of these rows has, each with the error to raise if no other row has it either.
    absent: dict[str, str] = field(default_factory=dict)
    # The columns that have another cell joined to them to be read as times, as they are without it.
    unjoined: dict[str, Column] = field(default_factory=dict)
    # For each column that lies inside another, the names that lead to it.
    paths: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # The files whose rows it has, if it has all of several.
    glued: Sequence[GluedFile] = ()
    # The columns that hold lists. They are not among `columns`.
    lists: dict[str, ListColumn] = field(default_factory=dict)
    # The columns of text that the format declares to be lists, each with its separator.
    separators: Mapping[str, str] = field(default_factory=dict)
    # The columns whose values are not cells of the input as they stand, such as those from JSON in a cell.
    reshaped: Sequence[str] = ()

    def put(self, name: str, cells: Cells) -> None:
        if isinstance(cells, ListColumn):
            self.columns.pop(name, None)
            self.lists[name] = cells
        else:
            self.columns[name] = cells

    def with_more_columns_possible(self) -> "Batch":
        return self if self.table is None else replace(self, table=self.table.replace_schema_metadata(MAY_GROW))

    @staticmethod
    def failed(request: Request, reject: Reject) -> "Batch":
        """No rows, but a fault that the audit will give a line number."""
        columns = dict.fromkeys(request.columns, Column(np.zeros(0, np.int32), pa.nulls(0, TEXT)))
        return Batch(columns, 0, lambda _: [], 0, malformed=[reject._replace(is_fatal=True)])


# Reading is sequential, but a chunk can be turned into its batch on any thread.
Chunk = Callable[[], Batch]


def warned(chunk: Chunk, warning: str) -> Batch:
    batch = chunk()
    batch.warnings = [*batch.warnings, warning]
    return batch
