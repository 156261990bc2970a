"""Turns a stream of columns into parts of provisional codes, and at the end into parts of the dictionaries' codes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Codes, Flags
from dcube_spark.tensor import kernels
from dcube_spark.tensor.cells import shrunk
from dcube_spark.tensor.column import Column, from_numpy
from dcube_spark.tensor.dictionary import DistinctValues, in_order
from dcube_spark.tensor.part import Part


class Vocabulary:
    """One dimension's values as they stream by, in memory that grows only with the distinct ones.

    Each gets a provisional code: a small whole number is its own, and any other value's is its place in a growing
    list. `finish` gives the tables that turn these into the dictionary's codes.
    """

    def __init__(self, dim: str, largest_number: int) -> None:
        self._dim = dim
        self._seen = np.zeros(largest_number + 1, np.bool_)  # Untouched pages take no memory.
        self._largest: set[int] = set()  # A set, since threads can add to it without a lock.
        self._number_types: set[pa.DataType] = set()
        self._listed = DistinctValues(dim)

    def __len__(self) -> int:
        return len(self._listed.values)

    @property
    def rehashed(self) -> int:
        """How many values each call to `absorb` hashes again. Its caller gathers enough columns to repay that."""
        return len(self) * self._listed.distinct.rehashes

    @property
    def size(self) -> int:
        """The number of values so far, numbers included."""
        return len(self) + int(np.count_nonzero(self._seen_so_far))

    @property
    def _seen_so_far(self) -> Flags:
        return self._seen[: max(self._largest, default=-1) + 1]

    @property
    def nbytes(self) -> int:
        return int(self._listed.values.nbytes)

    def admit(self, column: Column) -> Column:
        """The column as numbers if they can stand as provisional codes, else with its values listed. Thread-safe."""
        if column.values is None and len(column) and (largest := int(column.codes.max())) < len(self._seen):
            self._largest.add(largest | 0xFFFF)
            kernels.mark(self._seen, column.codes, is_shared=True)
            self._number_types.add(column.number_type)
            return column
        return Column(*column.listed())

    def absorb(self, columns: Sequence[Column]) -> None:
        """Turn the codes of admitted columns into provisional codes, in place."""
        columns = [column for column in columns if column.values is not None]
        if columns:
            for column, table in zip(columns, self._listed.add([column.values for column in columns]), strict=True):
                kernels.recode(column.codes, table)

    def only_numbers(self) -> tuple[Array, pa.DataType] | None:
        """The numbers in increasing order and their type, if every value so far is its own provisional code."""
        if len(self) or len(self._number_types) != 1:
            return None
        return np.flatnonzero(self._seen_so_far), next(iter(self._number_types))

    def finish(
        self, settle: Callable[[pa.Array], pa.Array] = lambda values: values, sort: bool = True
    ) -> tuple[pa.Array, Codes, Codes]:
        """The dictionary, and the tables into it for the provisional codes of numbers and of listed values.

        `settle` gives the listed values their final form.
        """
        listing, self._listed = self._listed, DistinctValues(self._dim)
        listed = np.arange(len(listing.values), dtype=np.int32)
        if (settled := settle(listing.values)) is not listing.values:
            listing = DistinctValues(self._dim)
            (listed,) = listing.add([settled])
        numbers = np.flatnonzero(self._seen_so_far)
        spelled = [from_numpy(numbers).cast(kind) for kind in self._number_types]
        if len(spelled) == 1 and not len(listing.values):
            values, tables = spelled[0], [listed, np.arange(len(numbers), dtype=np.int32)]
        else:
            tables = [listed, *listing.add(spelled)]
            values = listing.values
        del listing, listed, spelled  # Sorting needs the room of the hash table.
        if sort:
            values, tables = in_order(values, tables)
        number_table = np.zeros(numbers[-1] + 1 if len(numbers) else 0, np.int32)
        if len(numbers):
            number_table[numbers] = tables[1]
        return values, number_table, tables[0]


class Rows(NamedTuple):
    columns: list[Column]
    measure: Array | None


class ProvisionalPart(NamedTuple):
    part: Part
    # For each dimension, whether its provisional codes are numbers that stand for themselves.
    numbers: list[bool]


class Coder:
    def __init__(self, dims: Sequence[str], largest_number: int, part_size: int, keeps_rows: bool = False) -> None:
        """With `keeps_rows`, each row stays a tuple of its own."""
        self._keeps_rows = keeps_rows
        self.vocabularies = [Vocabulary(dim, largest_number) for dim in dims]
        self.waiting: list[Rows] = []
        self.waiting_values = 0
        self._waiting_tuples = 0
        self._part_size = part_size

    @property
    def listed(self) -> int:
        return sum(map(len, self.vocabularies))

    def admit(self, columns: Sequence[Column], measure: Array | None) -> Rows:
        """The rows with repeated cells summed, ready for `add`. It takes no lock, so any thread may call it."""
        columns = [vocabulary.admit(column) for vocabulary, column in zip(self.vocabularies, columns, strict=True)]
        part = Part([column.codes for column in columns], measure)
        # Real masses are summed only once they are in fixed point.
        part = (
            part if self._keeps_rows or (measure is not None and measure.dtype.kind == "f") else shrunk(part)
        ).copy()
        return Rows([Column(codes, c.values) for codes, c in zip(part.columns, columns, strict=True)], part.measure)

    def add(self, rows: Rows) -> bool:
        """Queue admitted rows. Returns whether enough wait to repay `absorb`, which may rehash the vocabularies."""
        self.waiting.append(rows)
        self.waiting_values += sum(len(column.values) for column in rows.columns if column.values is not None)
        self._waiting_tuples += len(rows.columns[0])
        enough = 2 * sum(vocabulary.rehashed for vocabulary in self.vocabularies)
        return self.waiting_values >= enough or self._waiting_tuples >= max(enough, self._part_size)

    def absorb(self, dim: int) -> None:
        """Give provisional codes to one dimension of the waiting rows. Dimensions may run side by side."""
        self.vocabularies[dim].absorb([rows.columns[dim] for rows in self.waiting])

    def take_parts(self) -> list[ProvisionalPart]:
        """Empty the queue into parts. Every dimension must have been absorbed first."""
        waiting, self.waiting, self.waiting_values, self._waiting_tuples = self.waiting, [], 0, 0
        return [
            ProvisionalPart(Part([c.codes for c in columns], m), [c.values is None for c in columns])
            for columns, m in waiting
        ]


def with_final_codes(provisional: ProvisionalPart, finished: Sequence[tuple[pa.Array, Codes, Codes]]) -> Part:
    """The part with the dictionaries' codes, changed in place. `finished` is from each `Vocabulary.finish`."""
    for column, is_number, (_, numbers, listed) in zip(
        provisional.part.columns, provisional.numbers, finished, strict=True
    ):
        kernels.recode(column, numbers if is_number else listed)
    return provisional.part
