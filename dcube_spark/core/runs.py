"""Rows held as columns of codes: sorting them, and finding the runs of equal ones."""

from collections.abc import Sequence

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, join_bits, split_bits, taken

# So many rows on either side of a row are looked at sooner than its run is sought.
_NEAR = 4
_MOST_FLAGS = 1 << 22


def sorted_rows(columns: Sequence[Codes]) -> list[Codes]:
    """The rows in order of the first column, then the second, and so on."""
    ordered = [np.empty(len(column), column.dtype) for column in columns]
    sort_rows(columns, ordered)
    return ordered


def sort_rows(columns: Sequence[Array], outs: Sequence[Array], keys: int | None = None) -> None:
    """Write `sorted_rows` of whole numbers to `outs`. Only the first `keys` columns need be in order."""
    if not len(columns[0]):
        return
    lows = [int(column.min()) for column in columns]
    widths = [(int(column.max()) - low).bit_length() for column, low in zip(columns, lows, strict=True)]
    if sum(widths) >= 64:
        joined = [key for key, _ in _packed(columns[:keys], lows, widths)]
        order = np.argsort(joined[0]) if len(joined) == 1 else np.lexsort(joined[::-1])
        for column, out in zip(columns, outs, strict=True):
            column.take(order, out=out, mode="clip")  # The default mode would copy the output once more.
        return
    # With every column in one key no order of rows is needed, and that is several times faster.
    ((key, shifts),) = _packed(columns, lows, widths)
    key.sort()
    for unpacking in zip(outs, lows, shifts, widths, strict=True):
        split_bits(key, *unpacking)


def _packed(columns: Sequence[Array], lows: Sequence[int], widths: Sequence[int]) -> list[tuple[Array, list[int]]]:
    """Keys that sort as the columns do, and the shift of each column in them. Columns share a key while they fit."""
    keys: list[tuple[Array, list[int]]] = []
    room = -1
    for column, low, width in zip(columns, lows, widths, strict=False):
        if width > room:
            keys.append((np.zeros(len(column), np.uint64), []))
            room = 63
        room -= width
        join_bits(keys[-1][0], column, low, room)
        keys[-1][1].append(room)
    return keys


def starts_run(*columns: Array) -> Flags:
    """Whether each row differs from the one before."""
    differs = np.zeros(len(columns[0]), np.bool_)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return differs


def runs_of(*columns: Array) -> tuple[Array, Array]:
    """The first row and the length of each run of equal rows."""
    starts = np.flatnonzero(starts_run(*columns))
    return starts, np.diff(starts, append=len(columns[0]))


def in_runs_over(column: Array, rows: Array, most: int) -> Flags:
    """Whether each of some rows of a sorted column is in a run of more than so many equal values."""
    values = column.take(rows)
    if most <= _NEAR:
        others = (rows + step for step in range(-most, most + 1) if step)
        alike = ((column.take(some, mode="clip") == values) & (some >= 0) & (some < len(column)) for some in others)
        return np.asarray(sum(alike, np.zeros(len(rows), np.int8)) >= most)
    # Such a run has one of every so many rows.
    marks = column[::most]
    lengths = np.searchsorted(column, marks, "right") - np.searchsorted(column, marks)
    return places_among(marks[lengths > most], values)[1]


def spans(starts: Array, lengths: Array) -> Array:
    """The numbers of each range of `lengths` from `starts`, end to end."""
    ends = np.cumsum(lengths)
    return np.asarray(np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0))


def places_in_runs(lengths: Array) -> Array:
    """Each row's place in its run, from 0."""
    return spans(np.zeros(len(lengths), np.int64), lengths)


def places_among(codes: Array, wanted: Array) -> tuple[Array, Flags]:
    """Where each wanted number stands among some sorted `codes`, and whether it is there at all."""
    if not len(codes):
        return np.zeros(len(wanted), np.intp), np.zeros(len(wanted), np.bool_)
    places = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
    return places, codes.take(places) == wanted


def rows_among(codes: Codes, column: Codes) -> Array:
    """The rows of a column that have one of some sorted codes. It takes no memory for the codes that there could be."""
    if not len(codes):
        return np.empty(0, np.intp)
    low = np.int32(min(1 << (64 * len(codes)).bit_length(), _MOST_FLAGS) - 1)
    flags = np.zeros(int(low) + 1, np.bool_)
    flags[codes & low] = True
    rows = np.flatnonzero(taken(flags, column & low))
    return np.asarray(rows[places_among(codes, column.take(rows))[1]])
