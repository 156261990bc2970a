"""Reads a source into parts, on one machine.

The first stage streams the source and stores parts of provisional codes. Once every value is known, the second turns
them into the dictionaries' codes, scales the measure and sums the masses, in one pass.
"""

from collections.abc import Iterator
from functools import partial, reduce

import pyarrow as pa

from dcube_spark.cleaning.audit import Audit
from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.cleaning.cleaner import RowFates
from dcube_spark.core.arrays import Codes
from dcube_spark.core.threads import drain_on_threads, map_ordered
from dcube_spark.engines.base import tensor_info
from dcube_spark.engines.local.budget import Budget
from dcube_spark.engines.local.part_store import PartHandle, PartStore
from dcube_spark.engines.local.parts import LocalParts, store_parts
from dcube_spark.sources.base import Source
from dcube_spark.tensor.coding import Coder, ProvisionalPart, Rows, with_final_codes
from dcube_spark.tensor.measure import Rounding
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import PartScan, Totals
from dcube_spark.tensor.tensor import HeldDictionaries, Tensor

# While a list of values is hashed, each takes this many bytes on top of a few copies of itself.
_HASHING = 80


class Encoder:
    def __init__(self, audit: Audit, store: PartStore, budget: Budget) -> None:
        self._audit, self._store, self._budget = audit, store, budget
        self._dims = audit.cleaner.options.dims
        self._coder = Coder(self._dims, budget.largest_number(len(self._dims)), budget.part_size, audit.keeps_rows)
        self._provisional: list[tuple[PartHandle, list[bool]]] = []

    def encode(self, source: Source) -> Tensor:
        options = self._audit.cleaner.options
        chunks = source.chunks(Request.of(options, self._budget.chunk_bytes))
        for fates, rows in map_ordered(self._read, chunks, self._budget.threads):
            self._audit.add(fates)
            if fates.used and self._coder.add(rows):
                self._absorb()
        self._audit.finish()
        self._absorb()
        return self._finish()

    def _read(self, chunk: Chunk) -> tuple[RowFates, Rows]:
        clean = self._audit.cleaner.clean(chunk())
        return clean.fates, self._coder.admit(clean.columns, clean.measure)

    def _absorb(self) -> None:
        coder = self._coder
        if coder.waiting_values:
            threads = self._make_room_to_hash(coder.listed + coder.waiting_values)
            list(map_ordered(coder.absorb, range(len(self._dims)), threads))
        self._provisional += [(self._store.put(part, rank=0), numbers) for part, numbers in coder.take_parts()]

    def _finish(self) -> Tensor:
        vocabularies = self._coder.vocabularies

        def finish(n: int) -> tuple[pa.Array, Codes, Codes]:
            return vocabularies[n].finish(
                partial(self._audit.cleaner.settle, self._dims[n], evidence=self._audit.evidence)
            )

        threads = self._make_room_to_hash(sum(vocabulary.size for vocabulary in vocabularies))
        finished = list(map_ordered(finish, range(len(self._dims)), threads))
        vocabularies.clear()
        dictionaries = [dictionary for dictionary, _, _ in finished]
        sizes = [len(dictionary) for dictionary in dictionaries]
        pa.default_memory_pool().release_unused()
        self._store.resize(self._budget.for_parts(sum(sizes), sum(dictionary.nbytes for dictionary in dictionaries)))
        rounding = Rounding(sizes, self._audit.decimals, self._audit.is_for_storing)

        def recoded(handle: PartHandle, numbers: list[bool]) -> Part:
            part = self._store.get(handle, cache=False)
            self._store.drop(handle)
            return with_final_codes(ProvisionalPart(part, numbers), finished)

        def work(provisional: Iterator[tuple[PartHandle, list[bool]]]) -> tuple[Totals, list[PartHandle]]:
            totals = Totals(PartScan(rounding, rounding), max(sizes))
            return totals, store_parts(
                (totals.visit(recoded(*pair)) for pair in provisional), self._store, self._budget.part_size, 0
            )

        shares = drain_on_threads(work, self._provisional, self._budget.scan_threads(sum(sizes)))
        masses = [sums.all() for sums in reduce(Totals.merge, (totals for totals, _ in shares)).sums]
        parts = LocalParts([handle for _, some in shares for handle in some], self._store, self._budget)
        return Tensor(tensor_info(self._audit, masses), masses, parts, HeldDictionaries(dictionaries))

    def _make_room_to_hash(self, values: int) -> int:
        """Spill parts to make room for hashing this many values. Returns how many dimensions to hash at once."""
        text = sum(vocabulary.nbytes for vocabulary in self._coder.vocabularies)
        self._store.resize(self._budget.for_parts(0, 5 * text + values * _HASHING))
        return self._budget.threads if 1 << 15 < values < self._budget.memory // (4 * _HASHING) else 1
