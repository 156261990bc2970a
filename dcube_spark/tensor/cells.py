"""Sums the tuples of a part that share a cell."""

from collections.abc import Sequence

import numpy as np

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.runs import starts_run
from dcube_spark.tensor.kernels import RowSet, add, cell_hashes
from dcube_spark.tensor.part import Part, narrowed, new_columns

_PROBE = 1 << 14
# The sums of this many values do not fit the processor's cache.
_MANY_VALUES = 1 << 18


def leading_dim(cardinalities: Sequence[int]) -> int | None:
    """The dimension that is worth sorting tuples by, if any is."""
    return int(np.argmax(cardinalities)) if max(cardinalities) >= _MANY_VALUES else None


def summed(part: Part, first: int = 0) -> Part:
    """The part with one tuple per cell, in the order of the codes. Those of the dimension `first` lead."""
    return _sum_runs(_sorted(part, first))


def sorted_by(part: Part, first: int) -> Part:
    """As `summed`, unless the part has no measure and too few repeats to repay one."""
    part = _sorted(part, first)
    is_first = starts_run(*part.columns)
    is_worth_it = part.measure is not None or 4 * np.count_nonzero(is_first) < 3 * len(part)
    return _sum_runs(part, is_first) if is_worth_it else part


def _sorted(part: Part, first: int) -> Part:
    dims = [first, *(n for n in range(len(part.columns)) if n != first)]
    if _is_rising([part.columns[n] for n in dims]):
        return part
    arrays = [part.arrays[n] for n in (*dims, *range(len(dims), len(part.arrays)))]
    lows = [int(array.min()) for array in arrays]
    widths = [(int(array.max()) - low).bit_length() for array, low in zip(arrays, lows, strict=True)]
    if sum(widths) > 63:
        keys = _joined(arrays[: len(dims)], lows, widths)
        return part.take(np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys[::-1]))
    # With the measure in the key too, no order of rows is needed, and that is several times faster.
    (key,) = _joined(arrays, lows, widths)
    key.sort()
    columns = new_columns(len(dims), len(part))
    measure = None if part.measure is None else np.empty_like(part.measure)
    outs = [*(columns[n] for n in dims), *([] if measure is None else [measure])]
    for out, low, width in reversed([*zip(outs, lows, widths, strict=True)]):
        np.bitwise_and(key, (1 << width) - 1, out=out, casting="unsafe")
        out += low
        key >>= width
    return Part(columns, measure)


def _joined(arrays: Sequence[Array], lows: Sequence[int], widths: Sequence[int]) -> list[Array]:
    """Keys that sort as the arrays do. Sorting by one is many times faster than by several, so they share what fits."""
    keys: list[Array] = []
    room = -1
    for array, low, width in zip(arrays, lows, widths, strict=False):
        if width > room:
            keys.append(np.subtract(array, low, dtype=np.int64))
            room = 63
        else:
            keys[-1] <<= width
            keys[-1] |= array - low if low else array
        room -= width
    return keys


def _is_rising(columns: Sequence[Array]) -> bool:
    if np.any(columns[0][1:] < columns[0][:-1]):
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
    differs = starts_run(*part.columns) if differs is None else differs
    firsts, repeats = RowSet.flagged(differs), np.flatnonzero(~differs)
    if not len(repeats):
        return part
    if 8 * len(repeats) < len(part):
        sums = np.ones(firsts.count, np.int64) if part.measure is None else firsts.of(part.measure).astype(np.int64)
        cells = (repeats - np.arange(1, len(repeats) + 1)).astype(np.int32)
        add(sums, cells, None if part.measure is None else part.measure[repeats])
    elif part.measure is None:
        sums = np.diff(firsts.numbers, append=len(part))
    else:
        sums = np.add.reduceat(part.masses, firsts.numbers)
    return Part(Part(part.columns).subset(firsts).columns, narrowed(sums))
