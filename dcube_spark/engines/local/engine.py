"""The local engine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from dcube_spark.cleaning.audit import Audit
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.core.threads import map_ordered
from dcube_spark.engines.base import Engine
from dcube_spark.engines.local.budget import Budget
from dcube_spark.engines.local.encoder import Encoder
from dcube_spark.engines.local.part_store import PartHandle, PartStore
from dcube_spark.engines.local.parts import LocalParts
from dcube_spark.engines.options import RunOptions, is_in_spark
from dcube_spark.passes.checkpoints import Checkpoints
from dcube_spark.sources.base import Source
from dcube_spark.storage.folder import publishing
from dcube_spark.storage.parquet_output import Encoded, table_of
from dcube_spark.tensor.tensor import Parts, Tensor

if TYPE_CHECKING:
    from dcube_spark.scoring.job import Scoring
    from dcube_spark.tensor.stored import StoredPart

# A result keeps this much of its blocks' tuples in memory until it is saved, and the rest in temporary files.
_KEPT_BY_A_RESULT = 64 << 20


class LocalEngine(Engine):
    name = "local"
    checkpoints_as_tensor = True

    def __init__(self, data: Any, options: RunOptions, progress: Progress) -> None:
        if is_in_spark(data):
            raise InputError("a Spark DataFrame or table needs the Spark engine; leave --engine out")
        super().__init__(progress)
        self.budget = Budget.of(options)
        self.store = PartStore(self.budget.for_parts(0, 0), self.budget.memory)

    def start(self, checkpoints: Checkpoints) -> None:
        if checkpoints.folder is not None and checkpoints.folder.is_local:
            self.store.parent_folder = (checkpoints.folder / "scratch").path

    def encode(self, source: Source, audit: Audit) -> Tensor:
        return Encoder(audit, self.store, self.budget).encode(source)

    def stored_parts(self, parts: Sequence["StoredPart"], values: int) -> Parts:
        """They are read when first scanned, and never spilled, being on disk already."""
        self.store.resize(self.budget.for_parts(values, 0))
        return LocalParts([PartHandle(part.tuples, rank=0, fetch=part.read) for part in parts], self.store, self.budget)

    def checkpoint(self, tensor: Tensor, checkpoints: Checkpoints, notes: Any) -> None:
        from dcube_spark.tensor.stored import LAYOUT, write_tensor

        assert checkpoints.folder is not None
        with publishing(checkpoints.folder / "tensor/stored", "tensor", False, LAYOUT) as draft:
            draft.manifest = write_tensor(tensor, draft.folder, is_rounded=True)
        checkpoints.record("tensor", [], {"notes": notes})

    def restore(self, checkpoints: Checkpoints, arrays: list[Any], saved: Any) -> Tensor:
        from dcube_spark.tensor.stored import StoredTensor

        assert checkpoints.folder is not None
        return self.open(StoredTensor.at(checkpoints.folder / "tensor/stored"))

    def detach(self, parts: Parts) -> Parts:
        assert isinstance(parts, LocalParts)
        return LocalParts.of(parts, PartStore(min(self.budget.for_parts(0, 0), _KEPT_BY_A_RESULT)), self.budget)

    def scored_tables(self, scoring: "Scoring", whole_rows: bool) -> Iterator[pa.Table]:
        return map(table_of, self._scored(scoring, whole_rows, for_parquet=False))

    def scored_for_parquet(self, scoring: "Scoring") -> Iterator[pa.Table | Encoded]:
        return self._scored(scoring, whole_rows=True, for_parquet=True)

    def _scored(self, scoring: "Scoring", whole_rows: bool, for_parquet: bool) -> Iterator[pa.Table | Encoded]:
        from dcube_spark.scoring.schemas import conformed

        # Whole rows and their text take several times the room of a chunk's codes.
        request = scoring.task.request(self.budget.chunk_bytes // (2 if whole_rows else 1), whole_rows)
        request, task = replace(request, for_parquet=for_parquet), scoring.task.encoded if for_parquet else scoring.task

        def tables() -> Iterator[pa.Table | Encoded]:
            for rows, fates, keys in map_ordered(task, scoring.source.chunks(request), self.budget.threads):
                scoring.audit.add(fates)
                scoring.counts.add(keys, None)
                yield rows
            scoring.finish()

        return conformed(tables(), scoring.source.schemas(request), self.progress.warn) if whole_rows else tables()

    def facts(self) -> dict[str, Any]:
        return {"threads": self.budget.threads, "memory": self.budget.memory, "spilled": self.store.spilled}

    def release(self) -> None:
        self.store.close()
