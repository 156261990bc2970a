"""Gives codes to one dimension's values as they stream by, in memory that grows with the distinct ones alone."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Codes, Flags
from dcube_spark.tensor import kernels
from dcube_spark.tensor.column import Column, from_numpy
from dcube_spark.tensor.dictionary import Listing, in_order


class Vocabulary:
    """Hands out draft codes, and at the end the tables that turn them into the dictionary's codes.

    A small whole number is its own draft code. Any other value gets its place in a growing list.
    """

    def __init__(self, dim: str, largest_number: int) -> None:
        self._dim = dim
        self._seen = np.zeros(largest_number + 1, np.bool_)  # Untouched pages take no memory.
        self._largest: set[int] = set()  # A set, since threads can add to it without a lock.
        self._number_types: set[pa.DataType] = set()
        self._listed = Listing(dim)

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
        """The column as numbers if they can stand as draft codes, else with its values listed. Thread-safe."""
        if column.values is None and len(column) and (largest := int(column.codes.max())) < len(self._seen):
            self._largest.add(largest | 0xFFFF)
            kernels.mark(self._seen, column.codes)
            self._number_types.add(column.number_type)
            return column
        return Column(*column.listed())

    def absorb(self, columns: Sequence[Column]) -> None:
        """Turn the codes of admitted columns into draft codes, in place."""
        columns = [column for column in columns if column.values is not None]
        if columns:
            for column, table in zip(columns, self._listed.add([column.values for column in columns]), strict=True):
                kernels.recode(column.codes, table)

    def finish(
        self, settle: Callable[[pa.Array], pa.Array] = lambda values: values, sort: bool = True
    ) -> tuple[pa.Array, Codes, Codes]:
        """The dictionary, and the tables into it for the draft codes of numbers and of listed values.

        `settle` gives the listed values their final form.
        """
        listing, self._listed = self._listed, Listing(self._dim)
        listed = np.arange(len(listing.values), dtype=np.int32)
        if (settled := settle(listing.values)) is not listing.values:
            listing = Listing(self._dim)
            (listed,) = listing.add([settled])
        numbers = np.flatnonzero(self._seen_so_far)
        tables = [listed, *listing.add([from_numpy(numbers).cast(kind) for kind in self._number_types])]
        values = listing.values
        del listing, listed  # Sorting needs the room of the hash table.
        if sort:
            values, tables = in_order(values, tables)
        number_table = np.zeros(numbers[-1] + 1 if len(numbers) else 0, np.int32)
        if len(numbers):
            number_table[numbers] = tables[1]
        return values, number_table, tables[0]
