"""The sums of a pass as records: packed by tasks, added up by reducers, and unpacked on the driver."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from dcube_spark.core.arrays import Array, Masses
from dcube_spark.engines.spark.workers.records import Record, as_bytes, group_of
from dcube_spark.tensor import packing
from dcube_spark.tensor.scan import Totals
from dcube_spark.tensor.sums import Sums

# Sums are sent by range of keys, so that no reducer holds all of a large dimension.
_RANGE_BITS = 20


class RangeSums:
    """The sums for one range of keys. A reducer adds many answers to one of these, and packs it once."""

    def __init__(self, data: bytes) -> None:
        (keys, masses), (self._start, size) = _unpack_sums(data)
        self._sums = Sums(size, size)
        self._sums.add(keys - self._start, masses)

    def add(self, other: "bytes | RangeSums") -> None:
        keys, masses = _unpack_sums(as_bytes(other))[0]
        self._sums.add(keys - self._start, masses)

    def __bytes__(self) -> bytes:
        keys, masses = self._sums.items()
        narrow = self._start + self._sums.size < 2**31
        return _pack_sums(self._start, self._sums.size, (keys + self._start).astype("i4" if narrow else "i8"), masses)


def totals_records(totals: Totals) -> Iterator[Record]:
    """A task's totals as records. They hold only the keys that it saw, never an array of all values."""
    yield "@sums/counts/", _pack_sums(0, 3, np.arange(3), np.array([totals.read, totals.kept, totals.mass]))
    for slot, sums in enumerate(totals.sums):
        size = _range_size(sums)
        for start, keys, masses in sums.ranges(size):
            yield f"@sums/{slot}-{start // size:04d}/", _pack_sums(start, size, keys, masses)


def most_records(totals: Totals) -> int:
    """How many keys the records of such totals can have."""
    return 1 + sum(-(-sums.size // _range_size(sums)) for sums in totals.sums)


def add_records(totals: Totals, records: Iterable[Record]) -> None:
    """Add the sums that tasks sent to the driver's totals."""
    for slot, of_slot in groupby(records, lambda record: group_of(record[0]).partition("-")[0]):
        listed = ([np.require(array, requirements="W") for array in _unpack_sums(data)[0]] for _, data in of_slot)
        for keys, masses in listed:
            if slot == "counts":
                counts = dict(zip(keys.tolist(), masses.tolist(), strict=True))
                totals.read += counts.get(0, 0)
                totals.kept += counts.get(1, 0)
                totals.mass += counts.get(2, 0)
            elif len(keys):
                totals.sums[int(slot)].add_listed(keys, masses)
        if slot != "counts":
            totals.sums[int(slot)].settle()


def merge_sums(one: bytes | RangeSums, other: bytes | RangeSums) -> RangeSums:
    """The reducer, which adds up two records of one key. No records but sums ever share a key."""
    merged = one if isinstance(one, RangeSums) else RangeSums(one)
    merged.add(other)
    return merged


def _range_size(sums: Sums) -> int:
    return min(1 << max(_RANGE_BITS, sums.size.bit_length() - 11), sums.size or 1)


def _pack_sums(start: int, size: int, keys: Array, masses: Masses) -> bytes:
    return packing.pack([keys, masses], [start, size], squeeze=True)


def _unpack_sums(data: bytes) -> tuple[list[Array], list[int]]:
    """The keys and their sums, and the start and size of their range."""
    return packing.unpack(data, "a task's answer")
