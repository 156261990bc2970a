"""Holds on the driver the cells of the values that the search is looking at."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from dcube_spark.core.arrays import Codes, distinct
from dcube_spark.core.runs import spans
from dcube_spark.search.rings.profile import ACTORS, SIDES, TARGETS, Profile
from dcube_spark.search.rings.protocol import Cells, RingScanner
from dcube_spark.search.rings.sampling import MOST_CELLS_OF_TARGET, target_sampling

T = TypeVar("T")
R = TypeVar("R")

# The most cells that are held for either side. A log with no more is fetched whole, in one pass.
CAPACITY = 1 << 22


class CellCache:
    def __init__(self, scanner: RingScanner, profile: Profile) -> None:
        self._scanner = scanner
        self.sampling = target_sampling(profile)
        self.sizes = [profile.cells[ACTORS], np.minimum(profile.cells[TARGETS], MOST_CELLS_OF_TARGET)]
        self._clear()
        if profile.cells[ACTORS].sum() <= CAPACITY:
            self._fetch([np.arange(len(sizes), dtype=np.int32) for sizes in self.sizes])

    def of(self, side: int, codes: Codes) -> Cells:
        """The cells of some values that are held. `own` gives each cell's value as its place in `codes`."""
        starts, lengths = self._starts[side][codes], self._lengths[side][codes]
        assert starts.min(initial=0) >= 0
        rows, (other, times) = spans(starts, lengths), self._cells[side]
        return Cells(np.repeat(np.arange(len(codes), dtype=np.int32), lengths), other.take(rows), times.take(rows))

    def fetched(self, side: int, codes: Codes) -> Cells:
        """The cells of some values, at the cost of a pass unless they are held."""
        wanted = [codes if own == side else codes[:0] for own in SIDES]
        return self.map(lambda _: self.of(side, codes), [wanted], list)[0]

    def map(self, work: Callable[[T], R], items: Sequence[T], needs: Callable[[T], Sequence[Codes]]) -> list[R]:
        """Do some work for each item, while the actors and targets that it needs are held. Items share passes."""
        done: list[R] = []
        while len(done) < len(items):
            count = len(items) - len(done)
            while True:
                batch = items[len(done) : len(done) + count]
                wanted = [distinct(*sides) for sides in zip(*map(needs, batch), strict=True)]
                if count == 1 or all(self.sizes[side][wanted[side]].sum() <= CAPACITY for side in SIDES):
                    break
                count //= 2
            missing = [codes[starts[codes] < 0] for codes, starts in zip(wanted, self._starts, strict=True)]
            if any(
                len(missing[s]) and len(self._cells[s][0]) + self.sizes[s][missing[s]].sum() > CAPACITY for s in SIDES
            ):
                self._clear()
                missing = wanted
            if any(map(len, missing)):
                self._fetch(missing)
            done += map(work, batch)
        return done

    def _clear(self) -> None:
        self._starts = [np.full(len(sizes), -1, np.int32) for sizes in self.sizes]
        self._lengths = [np.zeros(len(sizes), np.int32) for sizes in self.sizes]
        self._cells = [[np.empty(0, np.int32)] * 2 for _ in SIDES]

    def _fetch(self, wanted: Sequence[Codes]) -> None:
        for side, (codes, cells) in enumerate(zip(wanted, self._scanner.cells(*wanted), strict=True)):
            starts = np.searchsorted(cells.own, codes)
            self._starts[side][codes] = starts + len(self._cells[side][0])
            self._lengths[side][codes] = np.diff(starts, append=len(cells.own))
            self._cells[side] = [np.concatenate(both) for both in zip(self._cells[side], cells[1:], strict=True)]
