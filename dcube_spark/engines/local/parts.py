"""Passes over the parts in a PartStore."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Masses
from dcube_spark.core.threads import drain_on_threads, map_ordered
from dcube_spark.engines.local.budget import Budget
from dcube_spark.engines.local.part_store import PartHandle, PartStore
from dcube_spark.storage.location import Location
from dcube_spark.tensor.cells import sorted_by
from dcube_spark.tensor.part import Packer, Part, concat
from dcube_spark.tensor.regrouping import KeyRanges
from dcube_spark.tensor.scan import Filter, PartScan, Selection, Totals, ValueMasses
from dcube_spark.tensor.tensor import Parts, PartWriter, Solver, solve_cells

# Later survivors belong to the current block and are scanned soonest, so they outrank earlier ones.
_ranks = itertools.count(1)

# Below this many tuples a pass is over before a thread has started.
_WORTH_THREADS = 1 << 17
# A thread takes parts in about this many batches. Those of a batch follow each other, so what is sorted stays so.
_BATCHES = 16
# Sorting through the disk writes a file for each part and range, so past this many it costs more than it saves.
_MOST_SPILLED_RANGES = 256


class LocalParts(Parts):
    def __init__(self, handles: list[PartHandle], store: PartStore, budget: Budget) -> None:
        self.tuples = sum(item.tuples for item in handles)
        self._handles, self._store, self._budget = handles, store, budget
        self._sorted_by: int | None = None

    @staticmethod
    def of(parts: Iterable[Part], store: PartStore, budget: Budget) -> "LocalParts":
        return LocalParts(store_parts(parts, store, budget.part_size, next(_ranks)), store, budget)

    def __iter__(self) -> Iterator[Part]:
        return (self._store.get(handle, cache=False) for handle in self._handles)

    def scan(self, scan: PartScan, keep: bool = False) -> tuple[Totals, Parts | None]:
        rank = next(_ranks)
        threaded = self.tuples >= min(_WORTH_THREADS, self._budget.part_size)
        threads = self._budget.scan_threads(sum(size for size in scan.tally.sizes if size < 2**31)) if threaded else 1

        size = max(self.tuples // (_BATCHES * threads), min(_WORTH_THREADS, self._budget.part_size))
        batches = list(_groups(self._handles, size if threaded else self.tuples))
        survivors: list[list[PartHandle]] = [[] for _ in batches]

        def work(share: Iterator[int]) -> Totals:
            totals = Totals(scan, self.tuples)
            for number in share:
                parts = map(self._store.get, batches[number])
                if keep:
                    survivors[number] = store_parts(map(totals.visit, parts), self._store, self._budget.part_size, rank)
                else:
                    totals.survey(parts)
            return totals

        totals = reduce(Totals.merge, drain_on_threads(work, range(len(batches)), threads))
        return totals, LocalParts([*itertools.chain(*survivors)], self._store, self._budget) if keep else None

    def regrouped(
        self, selection: Selection, loads: Array, scan: PartScan, keep: bool = False
    ) -> tuple[Totals, Totals, Parts | None]:
        ranges = KeyRanges.of(loads, self._budget.part_size)
        selected, pieces = self._by_ranges(selection, ranges, next(_ranks))
        parts = LocalParts([self._store.joined(of_range) for of_range in pieces if of_range], self._store, self._budget)
        scanned = parts.scan(scan, keep)
        parts.release()
        return selected, *scanned

    def in_order(self, dim: int, masses: Masses, may_spill: bool = False) -> Parts:
        if self._sorted_by == dim:
            return self
        ranges = KeyRanges.of(np.ceil(masses * (self.tuples / masses.sum())), self._budget.part_size, dim)
        first = self._store.get(self._handles[0])
        size = self.tuples * first.nbytes // max(len(first), 1)
        if not self._store.has_room(size // 2 if may_spill and len(ranges) <= _MOST_SPILLED_RANGES else size):
            return self
        del first
        _, pieces = self._by_ranges(Filter({}), ranges, self._handles[0].rank, consumes=True)
        # One busy value, or a skewed measure, can put most tuples in one range. It then becomes several parts.
        groups = (group for of_range in pieces for group in _groups(of_range, self._budget.part_size))
        handles = self._joined(groups, partial(sorted_by, first=dim))
        self.tuples, self._handles, self._sorted_by = sum(item.tuples for item in handles), handles, dim
        return self

    def _by_ranges(
        self, selection: Selection, ranges: KeyRanges, rank: int, consumes: bool = False
    ) -> tuple[Totals, list[list[PartHandle]]]:
        """The tuples in pieces for each range. With `consumes`, each part is given up for its pieces."""
        store = self._store
        # Several parts give one piece for each range, since each piece may become a file.
        enough = self._budget.part_size // 2 if consumes else 4 * self._budget.part_size
        pieces: list[list[PartHandle]] = [[] for _ in range(len(ranges))]

        def read(handle: PartHandle) -> Part:
            part = store.get(handle, cache=not consumes)
            if consumes:
                store.drop(handle)
            return part

        def divide(share: Iterator[PartHandle]) -> Totals:
            totals = Totals(PartScan(selection, ValueMasses()), 0)
            for number, piece in ranges.split(map(totals.visit, map(read, share)), enough):
                pieces[number].append(store.put(piece, rank))
            return totals

        return reduce(Totals.merge, drain_on_threads(divide, self._handles, self._budget.threads)), pieces

    def _joined(self, groups: Iterable[list[PartHandle]], finish: Callable[[Part], Part]) -> list[PartHandle]:
        store = self._store

        def join(handles: list[PartHandle]) -> PartHandle:
            part = concat([store.get(handle, cache=False) for handle in handles])
            for handle in handles:
                store.drop(handle)
            return store.put(finish(part), handles[0].rank)

        return list(map_ordered(join, filter(None, groups), self._budget.threads))

    def export(self, folder: Location, write: PartWriter) -> list[dict[str, Any]]:
        def export_one(numbered: tuple[int, PartHandle]) -> dict[str, Any]:
            name = f"part-{numbered[0]:05d}.parquet"
            data, entry = write(self._store.get(numbered[1], cache=False))
            (folder / name).write(data)
            return {"file": name} | entry

        return list(map_ordered(export_one, enumerate(self._handles), self._budget.threads))

    def solve(self, solver: Solver, mass: int) -> list[Array]:
        return solve_cells(self, solver, mass)

    def release(self) -> None:
        for handle in self._handles:
            self._store.drop(handle)


def _groups(handles: list[PartHandle], size: int) -> Iterator[list[PartHandle]]:
    """The parts in order, in groups of at most `size` tuples, unless one alone has more."""
    start = held = 0
    for end, handle in enumerate(handles):
        if held + handle.tuples > size and end > start:
            yield handles[start:end]
            start, held = end, 0
        held += handle.tuples
    yield handles[start:]


def store_parts(parts: Iterable[Part], store: PartStore, part_size: int, rank: int) -> list[PartHandle]:
    packer = Packer(part_size)
    handles = [store.put(packed, rank) for part in parts for packed in packer.add(part, in_order=True)]
    return handles + [store.put(packed, rank) for packed in packer.flush()]
