"""Rows held as columns of codes: sorting them, and finding the runs of equal ones."""

from collections.abc import Sequence

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags


def sorted_rows(columns: Sequence[Codes]) -> list[Codes]:
    """The rows in order of the first column, then the second, and so on."""
    if not len(columns[0]):
        return list(columns)
    least = [int(column.min()) for column in columns]
    bits = [(int(column.max()) - low).bit_length() for column, low in zip(columns, least, strict=True)]
    if sum(bits) > 64:
        order = np.lexsort(columns[::-1])
        return [column.take(order) for column in columns]
    # Sorting one packed key is many times faster than sorting by several.
    keys = np.zeros(len(columns[0]), np.uint64)
    for column, low, width in zip(columns, least, bits, strict=True):
        keys <<= np.uint64(width)
        keys |= (column - np.int32(low)).view(np.uint32)
    keys.sort()
    unpacked = []
    for low, width in zip(least[::-1], bits[::-1], strict=True):
        unpacked.append((keys.astype(np.uint32) & np.uint32((1 << width) - 1)).view(np.int32) + np.int32(low))
        keys >>= np.uint64(width)
    return unpacked[::-1]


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
