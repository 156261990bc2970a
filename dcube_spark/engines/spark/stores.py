"""Where the records that one job writes are kept for later jobs.

Workers that can open the work directory keep them there as files, and Spark carries only receipts. Otherwise the data
travels as packed rows, and rests in Parquet files, a table or the executors' disks.
"""

import contextlib
import json
import math
import re
import uuid
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import DCubeError, IntegrityError, first_line
from dcube_spark.engines.spark import tasks
from dcube_spark.engines.spark.cluster import SCHEMA, Cluster, Dataset
from dcube_spark.engines.spark.jvm_files import is_through_jvm
from dcube_spark.engines.spark.readers import spark_uri, strict_reader
from dcube_spark.engines.spark.records import Record, Task, record_kind
from dcube_spark.engines.spark.worker_disk import MOST_COPIED
from dcube_spark.formats.files import is_hidden
from dcube_spark.storage.location import Location

T = TypeVar("T")
Receipts = dict[str, dict[str, Any]]

MOST_PER_TASK = 1 << 30

# Parquet's writer looks at its buffer only every 100 rows by default, which is a gigabyte of packed rows.
_FOR_LARGE_ROWS = {
    "compression": "none",
    "parquet.block.size": str(32 << 20),
    "parquet.enable.dictionary": "false",
    "parquet.page.size.row.check.min": "1",
    "parquet.page.size.row.check.max": "1",
    "parquet.column.statistics.enabled": "false",
    "parquet.statistics.truncate.length": "64",
}


def balanced_shares(
    items: Sequence[T], sizes: Sequence[int], parallelism: int, least: int, most: int = MOST_PER_TASK
) -> list[list[T]]:
    """The items in order, in shares of about equal size, a share for each task."""
    total = max(sum(sizes), 1)
    waves = math.ceil(total / (parallelism * most))
    count = max(min(waves * parallelism, total // least), 1)
    shares: list[list[T]] = [[] for _ in range(count)]
    before = 0
    for item, size in zip(items, sizes, strict=True):
        shares[min((before + size // 2) * count // total, count - 1)].append(item)
        before += size
    return [share for share in shares if share]


@dataclass
class Kept(ABC):
    """The records that one job left on the cluster. The driver holds a receipt for each: size, tuples and seal."""

    cluster: Cluster
    receipts: Receipts = field(default_factory=dict, kw_only=True)

    @property
    def size(self) -> int:
        return sum(receipt["bytes"] for receipt in self.receipts.values())

    @property
    def tuples(self) -> int:
        return sum(receipt["tuples"] for receipt in self.receipts.values())

    @abstractmethod
    def handles(self, kind: str) -> Dataset:
        """The records of one kind, or their receipts where those are cheaper to shuffle. `loader` reads either."""

    def loader(self, kind: str) -> Task:
        """A task that turns the handles of one kind into checked records, and lets other records through."""
        seals = {key: receipt["seal"] for key, receipt in self.receipts_of(kind).items()}
        return partial(tasks.check_seals, self.cluster.share(seals), kind)

    def records(self, kind: str) -> Dataset:
        return self.handles(kind).map(self.loader(kind))

    def fetch(self, kind: str, in_small_jobs: bool = False) -> Iterator[Record]:
        """The records of one kind on the driver, each exactly once. Small jobs stay below Spark's cap on results."""
        keys = []
        for key, data in self._fetch(kind, in_small_jobs):
            keys.append(key)
            yield key, data
        if sorted(keys) != list(self.receipts_of(kind)):
            raise IntegrityError(f"some work data of the kind {kind} was lost or doubled")

    def _fetch(self, kind: str, in_small_jobs: bool) -> Iterator[Record]:
        return self.records(kind).stream()

    def receipts_of(self, kind: str) -> Receipts:
        return {key: receipt for key, receipt in sorted(self.receipts.items()) if record_kind(key) == kind}

    @abstractmethod
    def release(self) -> None: ...

    def to_json(self) -> dict[str, Any]:
        """The JSON from which `FolderStore.restore` finds these records again."""
        raise NotImplementedError


class Store(ABC):
    # Its name in run.json.
    route = "spark"
    # Whether the workers read and write its records as files, so that Spark carries only their receipts.
    in_files = False
    # Whether Spark may have to run a job again to replace lost data.
    recomputes = False
    # Whether the input may give other rows, or the same in another order, if it is read again.
    input_may_vary = False

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._open: list[Kept] = []

    def keep(
        self, dataset: Dataset, lasting: bool = False, gather: Callable[[Dataset], list[Record]] | None = None
    ) -> tuple[list[Record], Kept]:
        """Compute the dataset once. Returns its answers and its kept records. `lasting` ones hold the tensor.

        `gather` brings the answers to the driver, if they are more than can simply be collected.
        """
        with self.cluster.job():
            answers, kept = self._keep(dataset, lasting)
        try:
            records = answers.collected() if gather is None else gather(answers)
        except DCubeError:
            with contextlib.suppress(Exception):  # Spark may be what failed.
                self.release(kept)
            raise
        kept.receipts = {k.removeprefix("@kept/"): json.loads(data) for k, data in records if record_kind(k) == "@kept"}
        return [record for record in records if record_kind(record[0]) != "@kept"], kept

    @abstractmethod
    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]: ...

    def narrow(self, kept: Kept, kind: str) -> Kept:
        """The same lasting records, with all but one kind freed."""
        if (
            kept.size - sum(receipt["bytes"] for receipt in kept.receipts_of(kind).values())
            < self.cluster.least_per_task
        ):
            return kept  # Not worth a job.
        _, narrower = self.keep(kept.records(kind), lasting=True)
        self.release(kept)
        return narrower

    def release(self, kept: Kept) -> None:
        self._open = [other for other in self._open if other is not kept]
        kept.release()

    def close(self) -> None:
        for kept in self._open:
            with contextlib.suppress(Exception):  # Spark may be what failed.
                kept.release()


class Outlasting(NamedTuple):
    """Records that outlast their run, the store for any further work on them, and what frees them."""

    store: Store
    records: Callable[[], Dataset]
    release: Callable[[], None]


class FolderStore(Store):
    """Keeps records in a work folder, by either route. The tensor's outlive a failed run, so that it can resume."""

    def __init__(self, cluster: Cluster, folder: Location, in_files: bool) -> None:
        super().__init__(cluster)
        self.route = "direct" if in_files and not is_through_jvm(folder) else "spark"
        self.in_files = in_files
        self._folder = folder

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]:
        folder = self._folder / ("tensor" if lasting else "scratch") / uuid.uuid4().hex[:12]
        kept = (_KeptFiles if self.in_files else _KeptParquet)(self.cluster, folder)
        if not lasting:
            self._open.append(kept)
        if self.in_files:
            return dataset.map(partial(tasks.with_receipts, folder)), kept
        _writer(dataset).parquet(spark_uri(folder))
        assert isinstance(kept, _KeptParquet)
        kept.files = folder.files()
        return kept.handles("@"), kept

    def narrow(self, kept: Kept, kind: str) -> Kept:
        assert isinstance(kept, _KeptFiles | _KeptParquet)
        kept.receipts = kept.receipts_of(kind)
        for info in kept.folder.children():
            if info.base_name != tasks.folder_of_kind(kind):
                kept.folder.at(info.path).delete()
        return kept

    def restore(self, saved: dict[str, Any]) -> Kept:
        """The lasting data of a run that was cut short."""
        folder = self._folder / "tensor" / saved["folder"]
        if saved.get("in_files") != self.in_files or not saved["files"].items() <= folder.files().items():
            raise IntegrityError(f"files in {folder} are missing or cut short")
        if self.in_files:
            return _KeptFiles(self.cluster, folder, receipts=saved["receipts"])
        return _KeptParquet(self.cluster, folder, saved["files"], receipts=saved["receipts"])


@dataclass
class _KeptFiles(Kept):
    folder: Location

    def handles(self, kind: str) -> Dataset:
        sizes = [receipt["bytes"] for receipt in self.receipts_of(kind).values()]
        # A byte of values or codes takes many times the work of a byte of tuples.
        least = self.cluster.least_per_task // (8 if kind in ("values", "tables") else 1)
        return self.cluster.spread(balanced_shares(self._receipt_records(kind), sizes, self.cluster.parallelism, least))

    def loader(self, kind: str) -> Task:
        # Passes over more than an executor keeps would only push out each copy before its next use.
        worth_copies = kind == "part" and is_through_jvm(self.folder) and self.size <= MOST_COPIED // 2
        return partial(tasks.load_files, self.folder, kind, worth_copies)

    def _fetch(self, kind: str, in_small_jobs: bool) -> Iterator[Record]:
        return tasks.load_files(self.folder, kind, False, iter(self._receipt_records(kind)))

    def release(self) -> None:
        self.folder.delete()

    def to_json(self) -> dict[str, Any]:
        files = {receipt["file"]: receipt["bytes"] for receipt in self.receipts.values()}
        return {"in_files": True, "folder": self.folder.name, "files": files, "receipts": self.receipts}

    def _receipt_records(self, kind: str) -> list[Record]:
        return [(key, json.dumps(receipt).encode()) for key, receipt in self.receipts_of(kind).items()]


class _KeptRows(Kept):
    """Records that are kept as the rows of a DataFrame."""

    @abstractmethod
    def _frame(self) -> Any: ...

    @abstractmethod
    def _check_whole(self, kind: str) -> None:
        """A task sees only the rows that it is given, so the driver makes sure that Spark will find them all."""

    def handles(self, kind: str, keys: tuple[str, str] | None = None) -> Dataset:
        with self.cluster.job():
            if kind != "@" and keys is None:
                self._check_whole(kind)
            frame = self._frame()
            frame = frame.where(frame["kind"] == ("answer" if kind == "@" else kind))
            frame = frame if keys is None else frame.where(frame["key"].between(*keys))
            return self.cluster.records(frame.select("key", "data"))

    def _fetch(self, kind: str, in_small_jobs: bool) -> Iterator[Record]:
        if not in_small_jobs:
            return super()._fetch(kind, in_small_jobs)
        # Connect computes all that it streams in one job, and a partition of files may be large.
        check, receipts = self.loader(kind), self.receipts_of(kind)
        jobs = gathered(receipts, lambda key: receipts[key]["bytes"], 8 * self.cluster.least_per_task)
        return (record for keys in jobs for record in self.handles(kind, (keys[0], keys[-1])).map(check).collected())


@dataclass
class _KeptParquet(_KeptRows):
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


class TableStore(Store):
    """Keeps data in managed tables: all that a Connect client can make and delete without reaching a file system.

    Given a work directory, the tables go into a schema of their own there.
    """

    def __init__(self, cluster: Cluster, work_dir: str | None, warn: Callable[[str], None]) -> None:
        super().__init__(cluster)
        self._work_dir, self._warn = work_dir, warn
        self._schema: str | None = None

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]:
        name = f"dcube_scratch_{uuid.uuid4().hex[:12]}"
        if self._work_dir is not None and self._schema is None:
            location = f"{self._work_dir}/{name}".replace("\\", "\\\\").replace("'", "\\'")
            try:
                with self.cluster.job():
                    self.cluster.spark.sql(f"CREATE SCHEMA {name} LOCATION '{location}'")
                self._schema = name
            except DCubeError as error:  # Unity Catalog has no such statement.
                self._warn(
                    f"no schema can be made in {self._work_dir}, so work data goes to tables of the current schema "
                    f"({first_line(error)})"
                )
                self._work_dir = None
        kept = _KeptTable(self.cluster, f"{self._schema}.{name}" if self._schema else name)
        self._open.append(kept)
        try:
            with self.cluster.job():
                _writer(dataset).saveAsTable(kept.name)
        except DCubeError as error:
            if type(error) is not DCubeError or not re.search("(?i)table|schema|permission|denied", str(error)):
                raise
            raise DCubeError(
                f"{error.with_flags} (with no shared --work-dir, Spark Connect needs the right to create a table)"
            ) from error
        return kept.handles("@"), kept

    def close(self) -> None:
        super().close()
        if self._schema is not None:
            with contextlib.suppress(Exception):
                self.cluster.spark.sql(f"DROP SCHEMA {self._schema} CASCADE")


@dataclass
class _KeptTable(_KeptRows):
    name: str

    def _frame(self) -> Any:
        return self.cluster.spark.table(self.name)

    def _check_whole(self, kind: str) -> None:
        if kind != "part":  # Every pass counts the tuples that it read, which spares this job.
            frame = self._frame()
            found = Counter(key for (key,) in frame.where(frame["kind"] == kind).select("key").collect())
            for key in (key for key in self.receipts_of(kind) if found[key] != 1):
                raise IntegrityError(f"the work data {key} in the table {self.name} was lost or doubled")

    def release(self) -> None:
        self.cluster.spark.sql(f"DROP TABLE IF EXISTS {self.name}")


def _writer(dataset: Dataset) -> Any:
    frame = dataset.map(partial(tasks.with_receipts, None)).frame()
    kind = "CASE WHEN startswith(key, '@') THEN 'answer' ELSE substring_index(key, '/', 1) END AS kind"
    return frame.selectExpr("key", "data", kind).write.options(**_FOR_LARGE_ROWS).partitionBy("kind")
