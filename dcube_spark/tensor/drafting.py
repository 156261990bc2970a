"""Turns a stream of columns into parts of draft codes, and at the end into parts of the dictionaries' codes."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from dcube_spark.arrays import Array, Codes
from dcube_spark.tensor import kernels
from dcube_spark.tensor.column import Column
from dcube_spark.tensor.part import Part, shrunk
from dcube_spark.tensor.vocabulary import Vocabulary


class Rows(NamedTuple):
    columns: list[Column]
    measure: Array | None


class Draft(NamedTuple):
    part: Part
    # For each dimension, whether its draft codes are numbers that stand for themselves.
    numbers: list[bool]


class Drafter:
    def __init__(self, dims: Sequence[str], largest_number: int, part_size: int) -> None:
        self.vocabularies = [Vocabulary(dim, largest_number) for dim in dims]
        self.waiting: list[Rows] = []
        self.waiting_values = 0
        self._waiting_tuples = 0
        self._part_size = part_size

    @property
    def listed(self) -> int:
        return sum(map(len, self.vocabularies))

    def admit(self, columns: Sequence[Column], measure: Array | None) -> Rows:
        """The work that needs no shared table, for any thread to do."""
        columns = [vocabulary.admit(column) for vocabulary, column in zip(self.vocabularies, columns, strict=True)]
        part = Part([column.codes for column in columns], measure)
        # Real masses are summed only once they are in fixed point.
        part = (part if measure is not None and measure.dtype.kind == "f" else shrunk(part)).copy()
        return Rows([Column(codes, c.values) for codes, c in zip(part.columns, columns, strict=True)], part.measure)

    def add(self, rows: Rows) -> bool:
        """Take admitted rows. True once enough wait that hashing the vocabularies again is a small part of the work."""
        self.waiting.append(rows)
        self.waiting_values += sum(len(column.values) for column in rows.columns if column.values is not None)
        self._waiting_tuples += len(rows.columns[0])
        enough = 2 * sum(vocabulary.rehashed for vocabulary in self.vocabularies)
        return self.waiting_values >= enough or self._waiting_tuples >= max(enough, self._part_size)

    def absorb(self, dim: int) -> None:
        """Give draft codes to one dimension of the waiting rows. Dimensions may run side by side."""
        self.vocabularies[dim].absorb([rows.columns[dim] for rows in self.waiting])

    def take_drafts(self) -> list[Draft]:
        """The waiting rows, once every dimension has absorbed them."""
        waiting, self.waiting, self.waiting_values, self._waiting_tuples = self.waiting, [], 0, 0
        return [
            Draft(Part([c.codes for c in columns], m), [c.values is None for c in columns]) for columns, m in waiting
        ]


def recode_draft(draft: Draft, finished: Sequence[tuple[pa.Array, Codes, Codes]]) -> Part:
    """The draft's part, changed in place by the tables that each vocabulary finished with."""
    for column, is_number, (_, numbers, listed) in zip(draft.part.columns, draft.numbers, finished, strict=True):
        kernels.recode(column, numbers if is_number else listed)
    return draft.part
