"""Sums of masses by integer key: what a task sends back."""

from collections.abc import Iterator
from itertools import compress, pairwise

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses, lookup, taken
from dcube_spark.core.paging import end_to_end, is_paged, new_array
from dcube_spark.core.runs import starts_run
from dcube_spark.tensor import kernels
from dcube_spark.tensor.kernels import RowSet

# Sums become an array of all keys once there are at most this many keys per tuple, both added so far and expected.
_KEYS_PER_TUPLE = 16
_PENDING = 1 << 20
# The sums of this many keys do not fit the processor's cache.
MANY_KEYS = 1 << 18


class Sums:
    """Sums for the keys 0 to `size` − 1, held as an array of all keys or, if few will be seen, of those alone.

    Many keys that come in order, as from a sorted part, are listed as they come. No thread then needs an array of all.
    """

    def __init__(self, size: int, tuples: int) -> None:
        self.size = size
        self._may_be_dense = size < 2**31 and size <= _KEYS_PER_TUPLE * tuples
        self._dense: Masses | None = None
        self._keys: list[Array] = []
        self._masses: list[Array] = []
        self._held = self._settled = 0
        # Lists of rising codes and their sums, and the number of codes in all of them.
        self._runs: list[tuple[Codes, Masses]] = []
        self._in_runs = 0

    @property
    def listed(self) -> int:
        """How many keys it holds beside any array of all."""
        return self._held + self._in_runs

    def add(self, keys: Array, masses: Array | None, rows: RowSet | None = None) -> None:
        """Add each mass, or 1, to its key. With `rows`, the others are left out. Sums of size 0 ignore all."""
        if not self.size or not (len(keys) if rows is None else rows.count):
            return
        may_be_runs = MANY_KEYS <= self.size < 2**31 and self._in_runs <= self.size and keys.dtype == np.int32
        if may_be_runs and self._dense is None and (runs := kernels.sum_runs(keys, masses, rows, self.size)):
            self._runs += [runs] * bool(len(runs[0]))
            self._in_runs += len(runs[0])
        else:
            self._add(keys, masses, rows)

    def add_listed(self, keys: Array, masses: Masses) -> None:
        """`add`, for some of the `items` of other sums. The arrays are kept, and must not change."""
        if self.size >= MANY_KEYS and self._in_runs <= self.size and keys.dtype == np.int32 and self._dense is None:
            self._runs.append((keys, masses))
            self._in_runs += len(keys)
        else:
            self.add(keys, masses)

    def settle(self) -> None:
        """Nothing more will be added. Lists that are large together become one, which can be paged."""
        if is_paged(12 * self._in_runs):
            self._only_runs()

    def _add(self, keys: Array, masses: Array | None, rows: RowSet | None = None) -> None:
        more = len(keys) if rows is None else rows.count
        if self._dense is None and self._may_be_dense and self.size <= _KEYS_PER_TUPLE * (self._held + more):
            self._dense = new_array(self.size, np.int64, zeroed=True)
            for earlier in zip(self._keys, self._masses, strict=True):
                self._add(*earlier)
            self._keys, self._masses, self._held = [], [], 0
        if self._dense is not None:
            kernels.add(self._dense, keys.astype(np.int32, copy=False), masses, None if more == len(keys) else rows)
            return
        if rows is not None:
            keys, masses = rows.of(keys), None if masses is None else rows.of(masses)
        self._keys.append(keys.astype(np.int64))
        self._masses.append(np.ones(len(keys), np.int64) if masses is None else masses.astype(np.int64))
        self._held += len(keys)
        if self._held > 2 * self._settled + _PENDING:
            self._listed()

    def merge(self, other: "Sums") -> None:
        """Add the other's sums, which may not be used afterwards."""
        self._runs += other._runs
        self._in_runs += other._in_runs
        if self._dense is not None and other._dense is not None:
            self._dense += other._dense
        elif other._dense is not None and self._may_be_dense:
            earlier, self._dense = self._listed(), other._dense
            self._keys, self._masses = [], []
            self._add(*earlier)
        elif other._dense is not None or other._held:
            self._add(*other._listed())

    def items(self) -> tuple[Array, Masses]:
        """The keys whose sum is not zero, in increasing order, and their sums."""
        runs = self._only_runs()
        return self._listed() if runs is None else (runs[0].astype(np.int64), runs[1])

    def by_code(self) -> tuple[Codes, Masses]:
        """`items`, for keys that are codes."""
        if (runs := self._only_runs()) is not None:
            return runs
        if self._dense is not None:
            return kernels.nonzero(self._dense)
        keys, masses = self._listed()
        return keys.astype(np.int32), masses

    def _only_runs(self) -> tuple[Codes, Masses] | None:
        """All the sums, if they came as runs that do not overlap. Otherwise the runs join the other sums."""
        if self._runs and self._dense is None and not self._held and (joined := _as_one(self._runs)):
            self._runs = [joined]
            return joined
        runs, self._runs, self._in_runs = self._runs, [], 0
        for run in runs:
            self._add(*run)
        return None

    def _listed(self) -> tuple[Array, Masses]:
        """`items`, less the runs."""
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

    def ranges(self, size: int) -> Iterator[tuple[int, Array, Masses]]:
        """The non-zero sums in ranges of `size` keys: each range's start, its keys, and their sums."""
        if self._only_runs() is None and self._dense is not None:
            for start in range(0, self.size, size):
                codes, sums = kernels.nonzero(self._dense[start : start + size])
                if len(codes):
                    yield start, codes + np.int32(start), sums
            return
        (keys, masses), first = self.by_code() if self.size < 2**31 else self.items(), 0
        while first < len(keys):
            start = int(keys[first]) // size * size
            end = int(np.searchsorted(keys, keys.dtype.type(min(start + size, self.size) - 1), "right"))
            yield start, keys[first:end], masses[first:end]
            first = end

    def all(self) -> Masses:
        sums = new_array(self.size, np.int64, zeroed=True) if self._dense is None else self._dense
        for codes, masses in (*self._runs, *zip(self._keys, self._masses, strict=True)):
            kernels.add(sums, codes.astype(np.int32, copy=False), masses)
        self._dense, self._runs, self._keys, self._masses = sums, [], [], []
        self._held = self._settled = self._in_runs = 0
        return sums

    def at(self, keys: Array) -> Masses:
        """The sums of the given keys, which are in increasing order."""
        if len(keys) == self.size:
            return self.all()
        spans = [slice(np.searchsorted(keys, c[0]), np.searchsorted(keys, c[-1], "right")) for c, _ in self._runs]
        # Runs that overlap would each walk the same keys.
        if self._dense is None and not self._held and sum(s.stop - s.start for s in spans) <= 2 * len(keys):
            found = new_array(len(keys), np.int64, zeroed=True)
            for (codes, masses), span in zip(self._runs, spans, strict=True):
                found[span] += lookup(codes, masses, keys[span])
            return found
        if (runs := self._only_runs()) is not None:
            return lookup(*runs, keys)
        return taken(self._dense, keys) if self._dense is not None else lookup(*self._listed(), keys)


def _as_one(runs: list[tuple[Codes, Masses]]) -> tuple[Codes, Masses] | None:
    """Lists of rising codes as one, or None if they overlap by more than the code at which two meet."""
    if len(runs) == 1:
        return runs[0]
    runs = sorted(runs, key=lambda run: (run[0][0], run[0][-1]))
    steps = [int(after[0]) - int(before[-1]) for (before, _), (after, _) in pairwise(runs)]
    if min(steps) < 0:
        return None
    shared = [False, *(step == 0 for step in steps)]
    pieces = [(codes[first:], sums[first:]) for (codes, sums), first in zip(runs, shared, strict=True)]
    codes, sums = (end_to_end(*arrays) for arrays in zip(*pieces, strict=True))
    meetings = [(np.searchsorted(codes, run[0]), more[0]) for run, more in compress(runs, shared)]
    for place, more in meetings:
        sums[place] += more
    return (codes, sums) if all(sums[place] for place, _ in meetings) else (codes[sums != 0], sums[sums != 0])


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
