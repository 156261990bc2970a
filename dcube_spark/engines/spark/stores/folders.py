"""Work data in a folder: as files that the workers open, or else as Parquet that Spark writes."""

import json
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.spark.clusters.base import SCHEMA, Cluster, Dataset
from dcube_spark.engines.spark.files.jvm_files import is_through_jvm
from dcube_spark.engines.spark.files.readers import spark_uri, strict_reader
from dcube_spark.engines.spark.files.worker_disk import MOST_COPIED
from dcube_spark.engines.spark.stores.base import KeptRecords, Store, balanced_shares, weight_of
from dcube_spark.engines.spark.stores.rows import KeptRows, row_writer
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.workers.records import Record, Task
from dcube_spark.formats.files import is_hidden
from dcube_spark.storage.location import Location

# An executor seldom has more cores.
_MOST_CORES = 8


class FolderStore(Store):
    """Keeps records in a work folder, by either route. The tensor's outlive a failed run, so that it can resume."""

    def __init__(self, cluster: Cluster, folder: Location, in_files: bool) -> None:
        super().__init__(cluster)
        self.route = "direct" if in_files and not is_through_jvm(folder) else "spark"
        self.in_files, self.is_remote = in_files, in_files and not folder.is_local
        self._folder = folder

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, KeptRecords]:
        folder = self._folder / ("tensor" if lasting else "scratch") / uuid.uuid4().hex[:12]
        kept = (_KeptFiles if self.in_files else _KeptParquet)(self.cluster, folder)
        if not lasting:
            self._open.append(kept)
        if self.in_files:
            return dataset.map(partial(tasks.with_receipts, folder, is_near=_is_near(self.cluster, folder))), kept
        row_writer(dataset).parquet(spark_uri(folder))
        assert isinstance(kept, _KeptParquet)
        kept.files = folder.files()
        return kept.handles("@"), kept

    def narrow(self, kept: KeptRecords, kind: str) -> KeptRecords:
        assert isinstance(kept, _KeptFiles | _KeptParquet)
        kept.receipts = kept.receipts_of(kind)
        for info in kept.folder.children():
            if info.base_name != tasks.folder_of_kind(kind):
                kept.folder.at(info.path).delete()
        return kept

    def restore(self, saved: dict[str, Any]) -> KeptRecords:
        """The lasting data of a run that was cut short."""
        folder = self._folder / "tensor" / saved["folder"]
        if saved.get("in_files") != self.in_files:
            raise IntegrityError("its work data was written by another route")
        if not saved["files"].items() <= folder.files().items():
            raise IntegrityError(f"files in {folder} are missing or cut short")
        if self.in_files:
            return _KeptFiles(self.cluster, folder, receipts=saved["receipts"])
        return _KeptParquet(self.cluster, folder, saved["files"], receipts=saved["receipts"])


def _is_near(cluster: Cluster, folder: Location) -> bool:
    return cluster.is_local and folder.is_local


@dataclass
class _KeptFiles(KeptRecords):
    folder: Location

    def __post_init__(self) -> None:
        # Those of the parts, which every pass asks for.
        self._handles: Dataset | None = None

    def handles(self, kind: str) -> Dataset:
        if kind != "part":
            return self._spread(kind)
        if self._handles is None:
            self._handles = self._spread(kind).pinned() if self._is_worth_copies(kind) else self._spread(kind)
        return self._handles

    def _spread(self, kind: str) -> Dataset:
        # A byte of values or codes takes far longer than one of tuples.
        factor = 16 if kind in ("values", "tables") else 1
        sizes = [factor * weight_of(receipt) for receipt in self.receipts_of(kind).values()]
        cluster = self.cluster
        shares = balanced_shares(self._receipt_records(kind), sizes, cluster.parallelism, cluster.least_per_task)
        return cluster.spread(shares)

    def loader(self, kind: str) -> Task:
        is_near = _is_near(self.cluster, self.folder)
        return partial(tasks.load_files, self.folder, kind, is_near=is_near, worth_copies=self._is_worth_copies(kind))

    def _is_worth_copies(self, kind: str) -> bool:
        """Passes over more than the executors keep would only push out each copy before its next use."""
        executors = max(self.cluster.parallelism // _MOST_CORES, 1)
        fits = self.weight <= executors * MOST_COPIED // 2
        return kind == "part" and fits and not _is_near(self.cluster, self.folder)

    def _fetch(self, kind: str, in_small_jobs: bool) -> Iterator[Record]:
        return tasks.load_files(self.folder, kind, iter(self._receipt_records(kind)))

    def release(self) -> None:
        self.folder.delete()
        if self._handles is not None:
            self._handles.unpin()

    def to_json(self) -> dict[str, Any]:
        files = {receipt["file"]: receipt["bytes"] for receipt in self.receipts.values()}
        return {"in_files": True, "folder": self.folder.name, "files": files, "receipts": self.receipts}

    def _receipt_records(self, kind: str) -> list[Record]:
        return [(key, json.dumps(receipt).encode()) for key, receipt in self.receipts_of(kind).items()]


@dataclass
class _KeptParquet(KeptRows):
    folder: Location
    # The size of each file that Spark wrote.
    files: dict[str, int] = field(default_factory=dict)

    def _check_whole(self, kind: str) -> None:
        start = tasks.folder_of_kind(kind) + "/"
        for name, _ in sorted(self.files.items() ^ self.folder.files().items()):
            if name.startswith(start) and not is_hidden(name):
                fault = "is missing or cut short" if name in self.files else "was not written by this run"
                raise IntegrityError(f"the work file {self.folder / name} {fault}")

    def _frame(self) -> Any:
        return (
            strict_reader(self.cluster.spark)
            .schema(f"{SCHEMA}, kind string")
            .parquet(spark_uri(self.folder, reading=True))
        )

    def release(self) -> None:
        self.folder.delete()

    def to_json(self) -> dict[str, Any]:
        return {"in_files": False, "folder": self.folder.name, "files": self.folder.files(), "receipts": self.receipts}
