"""A tensor as an engine holds it: what the driver knows of it, and handles on its tuples and dictionaries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Codes, Masses
from dcube_spark.core.errors import IntegrityError
from dcube_spark.storage.location import Location
from dcube_spark.tensor.cells import summed
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.dictionary import CHUNK, write_dictionary
from dcube_spark.tensor.part import Part, concat
from dcube_spark.tensor.scan import PartScan, Selection, Totals

# Makes a part into the bytes of a Parquet file, and into what a manifest says of that file.
PartWriter = Callable[[Part], tuple[pa.Buffer, dict[str, Any]]]

Solver = Callable[[Sequence[Codes], Masses], list[Array]]


def solve_cells(parts: Iterable[Part], solver: Solver, mass: int) -> list[Array]:
    """Sum the parts into one tuple for each non-empty cell, and give those to the solver."""
    cells = reduce(lambda so_far, part: summed(concat([so_far, part])), map(summed, parts))
    if cells.mass != mass:
        raise IntegrityError(
            f"the solver got a mass of {cells.mass:,} instead of {mass:,}, so a part was lost or doubled"
        )
    cells = cells.take(np.flatnonzero(cells.masses))
    return solver(cells.columns, cells.masses)


@dataclass(frozen=True)
class TensorInfo:
    """What a stored tensor or result says of the input. All of it is JSON."""

    dims: list[str]
    cardinalities: list[int]
    rows: int
    # The total mass, in units of 10^−decimals.
    mass: int
    decimals: int = 0
    # The header's name for each column, for display.
    labels: dict[str, str] = field(default_factory=dict)
    # The options that the input was read with, and what each column's values showed, such as how times are written.
    reading: dict[str, Any] = field(default_factory=dict)
    evidence: dict[str, dict[str, str]] = field(default_factory=dict)
    # What became of the rows that were read.
    counts: dict[str, int] = field(default_factory=dict)

    @property
    def heaviest_row(self) -> float | None:
        """The most mass that one row can have, in the units of `mass`. It is None without a measure."""
        if self.reading.get("measure") is None:
            return None
        return float(self.evidence.get(self.reading["measure"], {}).get("heaviest", "inf")) * 10.0**self.decimals

    def label(self, dim: str) -> str:
        return self.labels.get(dim) or (f"column {dim}" if dim.isdigit() else dim)


class Parts(ABC):
    """Some tuples, in parts, wherever an engine keeps them. Their cells and masses never change."""

    tuples: int
    # Survivors are written out only when they are at most this share of what was scanned. So all the copies made for
    # one block add up to no more than twice the tensor, even if each pass removes just one value.
    worth_keeping = 2 / 3

    @abstractmethod
    def scan(self, scan: PartScan, keep: bool = False) -> tuple[Totals, "Parts | None"]:
        """One pass. With `keep`, the tuples that survive it are given too."""

    @abstractmethod
    def regrouped(
        self, selection: Selection, loads: Array, scan: PartScan, keep: bool = False
    ) -> tuple[Totals, Totals, "Parts | None"]:
        """Select tuples, put those that share their first code in one part, in any order, and `scan` those parts.

        `loads` is about how many tuples the selection gives for each such code. Returns the totals of the selection,
        and then what `scan` does.
        """

    @abstractmethod
    def in_order(self, dim: int, masses: Masses, may_spill: bool = False) -> "Parts":
        """Parts to scan many times in place of these: sorted by one dimension, if that is cheap here.

        Its sums are then runs, and not writes all over memory. Tuples that share a cell may become one.
        `masses` are those of its codes. `may_spill` lets half of the tuples go through the disk.
        """

    @abstractmethod
    def __iter__(self) -> Iterator[Part]:
        """The parts, on the driver."""

    @abstractmethod
    def export(self, folder: Location, write: PartWriter) -> list[dict[str, Any]]:
        """Write each part as a Parquet file. Returns what `write` said of each, with its name under "file"."""

    @abstractmethod
    def solve(self, solver: Solver, mass: int) -> list[Array]:
        """Gather the cells, which are few and must have this mass, on one machine, and call the solver on them."""

    @abstractmethod
    def release(self) -> None:
        """Give back the memory and files. No scan may follow."""


class Dictionaries(ABC):
    """The values that the codes stand for."""

    @abstractmethod
    def lookup(self, codes: Sequence[Codes]) -> list[pa.Array]:
        """For each dimension, the values of some codes, which are in increasing order."""

    @abstractmethod
    def export(self, folder: Location) -> list[list[dict[str, Any]]]:
        """Write the stored form. Returns each dimension's files in order, as "file" and number of "values"."""


class HeldDictionaries(Dictionaries):
    """Dictionaries in the driver's memory."""

    def __init__(self, dictionaries: list[pa.Array]) -> None:
        self._dictionaries = dictionaries

    def lookup(self, codes: Sequence[Codes]) -> list[pa.Array]:
        pairs = zip(self._dictionaries, codes, strict=True)
        return [values if len(wanted) == len(values) else values.take(from_numpy(wanted)) for values, wanted in pairs]

    def export(self, folder: Location) -> list[list[dict[str, Any]]]:
        return [
            write_dictionary(folder, n, (values.slice(start, CHUNK) for start in range(0, len(values), CHUNK)))
            for n, values in enumerate(self._dictionaries)
        ]


@dataclass(frozen=True)
class Tensor:
    """The parts of one that was read for storing keep a real measure as it was read. Others have it in fixed point."""

    info: TensorInfo
    value_masses: Sequence[Masses]
    parts: Parts
    dictionaries: Dictionaries
