"""Sums of masses by integer key: what a task sends back."""

from collections.abc import Iterator

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses, taken
from dcube_spark.core.runs import starts_run
from dcube_spark.tensor import kernels
from dcube_spark.tensor.kernels import RowSet

# Sums become an array of all keys once there are at most this many keys per tuple, both added so far and expected.
_KEYS_PER_TUPLE = 16
_PENDING = 1 << 20


class Sums:
    """Sums for the keys 0 to `size` − 1, held as an array of all keys or, if few will be seen, of those alone."""

    def __init__(self, size: int, tuples: int) -> None:
        self.size = size
        self._may_be_dense = size < 2**31 and size <= _KEYS_PER_TUPLE * tuples
        self._dense: Masses | None = None
        self._keys: list[Array] = []
        self._masses: list[Array] = []
        self._held = self._settled = 0

    def add(self, keys: Array, masses: Array | None, rows: RowSet | None = None) -> None:
        """Add each mass, or 1, to its key. With `rows`, the others are left out."""
        more = len(keys) if rows is None else rows.count
        if not more:
            return
        if self._dense is None and self._may_be_dense and self.size <= _KEYS_PER_TUPLE * (self._held + more):
            self._dense = np.zeros(self.size, np.int64)
            for earlier in zip(self._keys, self._masses, strict=True):
                self.add(*earlier)
            self._keys, self._masses = [], []
        if self._dense is not None:
            kernels.add(self._dense, keys.astype(np.int32, copy=False), masses, None if more == len(keys) else rows)
            return
        if rows is not None:
            keys, masses = rows.of(keys), None if masses is None else rows.of(masses)
        self._keys.append(keys.astype(np.int64))
        self._masses.append(np.ones(len(keys), np.int64) if masses is None else masses.astype(np.int64))
        self._held += len(keys)
        if self._held > 2 * self._settled + _PENDING:
            self.items()

    def __bool__(self) -> bool:
        """Whether anything was added."""
        return self._dense is not None or bool(self._held)

    def merge(self, other: "Sums") -> None:
        """Add the other's sums, which may not be used afterwards."""
        if self._dense is not None and other._dense is not None:
            self._dense += other._dense
        elif other._dense is not None and self._may_be_dense:
            earlier, self._dense = self.items(), other._dense
            self._keys, self._masses = [], []
            self.add(*earlier)
        else:
            self.add(*other.items())

    def items(self) -> tuple[Array, Masses]:
        """The keys whose sum is not zero, in increasing order, and their sums."""
        if self._dense is not None:
            codes, sums = kernels.nonzero(self._dense)
            return codes.astype(np.int64), sums
        if not self._held:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        if len(self._keys) > 1 or self._held != self._settled:
            keys, masses = sum_by_key(np.concatenate(self._keys), np.concatenate(self._masses))
            self._keys, self._masses = [keys], [masses]
            self._held = self._settled = len(keys)
        return self._keys[0], self._masses[0]

    def by_code(self) -> tuple[Codes, Masses]:
        """`items`, for keys that are codes."""
        if self._dense is not None:
            return kernels.nonzero(self._dense)
        keys, masses = self.items()
        return keys.astype(np.int32), masses

    def ranges(self, size: int) -> Iterator[tuple[int, Array, Masses]]:
        """The non-zero sums in ranges of `size` keys: each range's start, its keys less that start, and their sums."""
        if self._dense is not None:
            for start in range(0, self.size, size):
                keys = np.flatnonzero(self._dense[start : start + size] != 0)
                if len(keys):
                    yield start, keys, self._dense[start:].take(keys)
            return
        keys, masses = self.items()
        cuts = np.flatnonzero(np.diff(keys // size)) + 1
        for some, their in zip(np.split(keys, cuts), np.split(masses, cuts), strict=True):
            if len(some):
                start = int(some[0]) // size * size
                yield start, some - start, their

    def all(self) -> Masses:
        if self._dense is not None:
            return self._dense
        sums = np.zeros(self.size, np.int64)
        keys, masses = self.items()
        sums[keys] = masses
        return sums

    def at(self, keys: Array) -> Masses:
        """The sums of the given keys, which are in increasing order."""
        if self._dense is not None:
            return self._dense if len(keys) == len(self._dense) else taken(self._dense, keys)
        return lookup(*self.items(), keys)


def sum_by_key(keys: Array, masses: Masses) -> tuple[Array, Masses]:
    """Each distinct key in increasing order with the sum of its masses, less the keys whose sum is zero."""
    if np.all(keys[1:] > keys[:-1]):
        return keys[masses != 0], masses[masses != 0]
    shift = len(keys).bit_length()
    if int(keys.max()).bit_length() + shift < 64:
        # Sorting keys with the row in their low bits is several times faster than an argsort.
        order = np.sort(keys.astype(np.int64, copy=False) << shift | np.arange(len(keys))) & ((1 << shift) - 1)
    else:
        order = np.argsort(keys)
    keys = keys[order]
    starts = np.flatnonzero(starts_run(keys))
    sums = np.add.reduceat(masses[order], starts)
    return keys[starts][sums != 0], sums[sums != 0]


def lookup(keys: Array, masses: Masses, wanted: Array) -> Masses:
    """The mass of each wanted key among `keys`, and 0 for one that is absent. Both are in increasing order."""
    if len(keys) >= len(wanted):
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, masses[places], 0)
    # In the type of the wanted keys, the others can be sought among them without a copy of those.
    places = np.minimum(np.searchsorted(wanted, keys.astype(wanted.dtype)), len(wanted) - 1)
    found, hit = np.zeros(len(wanted), np.int64), wanted[places] == keys
    found[places[hit]] = masses[hit]
    return found
