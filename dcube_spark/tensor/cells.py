"""Sums the tuples of a part that share a cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.runs import runs_of, sort_rows, starts_run
from dcube_spark.tensor import sums
from dcube_spark.tensor.kernels import RowSet, cell_hashes
from dcube_spark.tensor.part import Part, narrowed, new_columns

_PROBE = 1 << 14


def leading_dim(cardinalities: Sequence[int]) -> int | None:
    """The dimension that is worth sorting tuples by, if any is."""
    return int(np.argmax(cardinalities)) if max(cardinalities) >= sums.MANY_KEYS else None


def summed(part: Part, first: int = 0) -> Part:
    """The part with one tuple per cell, in the order of the codes. Those of the dimension `first` lead."""
    return _sum_runs(_sorted(part, first))


def with_cell_masses(part: Part, first: int) -> tuple[Part, RowSet]:
    """A part and some of its rows, which are those of `summed`. Where few cells repeat, the others are left in."""
    return _with_run_masses(_sorted(part, first))


def _with_run_masses(part: Part, differs: Flags | None = None) -> tuple[Part, RowSet]:
    """The first row of each run of one cell, and the part with the run's mass in that row."""
    differs = starts_run(*part.columns) if differs is None else differs
    rows = RowSet.flagged(differs)
    if rows.count == len(part):
        return part, rows
    if 8 * (len(part) - rows.count) >= len(part):
        firsts = rows.numbers
        masses = np.diff(firsts, append=len(part)) if part.measure is None else np.add.reduceat(part.masses, firsts)
        return Part(Part(part.columns).subset(rows).columns, narrowed(masses)), RowSet.all(rows.count)
    repeats = np.flatnonzero(~differs)
    starts, lengths = runs_of(repeats - np.arange(len(repeats)))
    firsts = repeats[starts] - 1
    if part.measure is None:
        measure, more = np.ones(len(part), np.int32), lengths
    else:
        measure, more = part.measure, np.add.reduceat(part.measure[repeats], starts, dtype=np.int64)
        measure = measure.astype(measure.dtype if (measure[firsts] + more).max() < 2**31 else np.int64)
    measure[firsts] += more
    return Part(part.columns, measure), rows


def sorted_by(part: Part, first: int) -> Part:
    """As `summed`, unless the part has no measure and too few repeats to repay one."""
    part = _sorted(part, first)
    is_first = starts_run(*part.columns)
    is_worth_it = part.measure is not None or 4 * np.count_nonzero(is_first) < 3 * len(part)
    return _sum_runs(part, is_first) if is_worth_it else part


class SortedBy(NamedTuple):
    """`sorted_by` as the selection of a pass."""

    dim: int

    def apply(self, part: Part) -> Part:
        return sorted_by(part, self.dim)


def _sorted(part: Part, first: int) -> Part:
    dims = [first, *(n for n in range(len(part.columns)) if n != first)]
    if _is_rising([part.columns[n] for n in dims]):
        return part
    ordered = Part(new_columns(len(dims), len(part)), None if part.measure is None else np.empty_like(part.measure))
    places = [*dims, *range(len(dims), len(part.arrays))]
    sort_rows([part.arrays[n] for n in places], [ordered.arrays[n] for n in places], len(dims))
    return ordered


def _is_rising(columns: Sequence[Array]) -> bool:
    if any(np.any(codes[1:] < codes[:-1]) for codes in (columns[0][:_PROBE], columns[0])):
        return False
    rises = np.ones(max(len(columns[0]) - 1, 0), np.bool_)
    for column in reversed(columns):
        rises &= column[1:] == column[:-1]
        rises |= column[1:] > column[:-1]
    return bool(rises.all())


def shrunk(part: Part) -> Part:
    """The part with most repeats of a cell summed, if a sample shows enough of them to repay the work."""
    if len(part) < 2:
        return part
    middle = max(len(part) // 2 - _PROBE // 2, 0)
    sample = np.sort(cell_hashes([column[middle : middle + _PROBE] for column in part.columns]))
    if np.count_nonzero(sample[1:] == sample[:-1]) < len(sample) // 8:
        return part
    part = _sum_runs(part)
    # Sorting hashes with the row in their low bits is several times faster than an argsort.
    low = np.uint64((1 << len(part).bit_length()) - 1)
    keys = cell_hashes(part.columns) & ~low | np.arange(len(part), dtype=np.uint64)
    keys.sort()
    return _sum_runs(part.take((keys & low).astype(np.intp)))


def _sum_runs(part: Part, differs: Flags | None = None) -> Part:
    return Part.subset(*_with_run_masses(part, differs))
