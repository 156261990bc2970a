"""Where the data of a job is kept until the next: the two routes.

On the direct route, workers read and write files with pyarrow, and Spark carries only receipts. On the route through
Spark, the data travels as packed rows, and rests in Parquet files, a table or the executors' disks.
"""

import contextlib
import json
import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from dcube_spark.engines.spark import tasks
from dcube_spark.engines.spark.cluster import SCHEMA, Cluster, Dataset
from dcube_spark.engines.spark.records import Record, Task, kind_of
from dcube_spark.errors import DCubeError, InputError, IntegrityError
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


def share_out(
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
    """The data that one job left. A receipt for each record is on the driver."""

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
        """The records of one kind, or stand-ins for them that are cheap to shuffle."""

    def loader(self, kind: str) -> Task:
        """Turns the handles of one kind into checked records, and lets other records through."""
        seals = {key: receipt["seal"] for key, receipt in self.of_kind(kind).items()}
        return partial(tasks.check_seals, self.cluster.share(seals), kind)

    def records(self, kind: str) -> Dataset:
        return self.handles(kind).map(self.loader(kind))

    def fetch(self, kind: str) -> Iterator[Record]:
        """The records of one kind, on the driver."""
        return self.records(kind).stream()

    def fetch_all(self, kind: str) -> Iterator[Record]:
        """The records of one kind, each exactly once, and from jobs whose results stay well below Spark's cap."""
        keys = []
        for key, data in self._in_small_jobs(kind):
            keys.append(key)
            yield key, data
        if sorted(keys) != list(self.of_kind(kind)):
            raise IntegrityError(f"some work data of the kind {kind} was lost or doubled")

    def _in_small_jobs(self, kind: str) -> Iterator[Record]:
        return self.fetch(kind)

    def of_kind(self, kind: str) -> Receipts:
        return {key: receipt for key, receipt in sorted(self.receipts.items()) if kind_of(key) == kind}

    @abstractmethod
    def release(self) -> None: ...

    def to_json(self) -> dict[str, Any]:
        """What `FolderStore.restore` needs."""
        raise NotImplementedError


class Store(ABC):
    route = "spark"
    # Whether Spark may have to run a job again to replace lost data.
    recomputes = False

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._open: list[Kept] = []

    def keep(
        self, dataset: Dataset, lasting: bool = False, gather: Callable[[Dataset], list[Record]] | None = None
    ) -> tuple[list[Record], Kept]:
        """Compute the dataset once. Returns its answers and its data, which is `lasting` if it is the tensor's.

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
        kept.receipts = {k.removeprefix("@kept/"): json.loads(data) for k, data in records if kind_of(k) == "@kept"}
        return [record for record in records if kind_of(record[0]) != "@kept"], kept

    @abstractmethod
    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]: ...

    def narrow(self, kept: Kept, kind: str) -> Kept:
        """The same lasting data, with all but one kind freed."""
        if kept.size - sum(receipt["bytes"] for receipt in kept.of_kind(kind).values()) < self.cluster.least_per_task:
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


class FolderStore(Store):
    """Keeps data in a work folder, by either route. What is lasting outlives a failed run."""

    def __init__(self, cluster: Cluster, folder: Location, direct: bool) -> None:
        super().__init__(cluster)
        self.route = "direct" if direct else "spark"
        self._folder = folder

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]:
        folder = self._folder / ("tensor" if lasting else "scratch") / uuid.uuid4().hex[:12]
        kept = (_Files if self.route == "direct" else _Parquet)(self.cluster, folder)
        if not lasting:
            self._open.append(kept)
        if self.route == "direct":
            return dataset.map(partial(tasks.with_receipts, folder)), kept
        _writer(dataset).parquet(spark_uri(folder))
        return kept.handles("@"), kept

    def narrow(self, kept: Kept, kind: str) -> Kept:
        assert isinstance(kept, _Files | _Parquet)
        kept.receipts = kept.of_kind(kind)
        for info in kept.folder.children():
            if info.base_name != tasks.folder_of_kind(kind):
                kept.folder.at(info.path).delete()
        return kept

    def restore(self, saved: dict[str, Any]) -> Kept:
        """The lasting data of a run that was cut short."""
        folder = self._folder / "tensor" / saved["folder"]
        if saved["route"] != self.route or not saved["files"].items() <= folder.files().items():
            raise IntegrityError(f"files in {folder} are missing or cut short")
        return (_Files if self.route == "direct" else _Parquet)(self.cluster, folder, receipts=saved["receipts"])


@dataclass
class _Files(Kept):
    folder: Location

    def handles(self, kind: str) -> Dataset:
        sizes = [receipt["bytes"] for receipt in self.of_kind(kind).values()]
        # A byte of values or codes takes many times the work of a byte of tuples.
        least = self.cluster.least_per_task // (8 if kind in ("values", "tables") else 1)
        return self.cluster.spread(share_out(self._receipt_records(kind), sizes, self.cluster.parallelism, least))

    def loader(self, kind: str) -> Task:
        return partial(tasks.load_files, self.folder, kind)

    def fetch(self, kind: str) -> Iterator[Record]:
        return tasks.load_files(self.folder, kind, iter(self._receipt_records(kind)))

    def release(self) -> None:
        self.folder.delete()

    def to_json(self) -> dict[str, Any]:
        files = {receipt["file"]: receipt["bytes"] for receipt in self.receipts.values()}
        return {"route": "direct", "folder": self.folder.name, "files": files, "receipts": self.receipts}

    def _receipt_records(self, kind: str) -> list[Record]:
        return [(key, json.dumps(receipt).encode()) for key, receipt in self.of_kind(kind).items()]


class _Rows(Kept):
    """Data that rests as the rows of a DataFrame."""

    @abstractmethod
    def _frame(self) -> Any: ...

    def handles(self, kind: str, keys: tuple[str, str] | None = None) -> Dataset:
        with self.cluster.job():
            frame = self._frame()
            frame = frame.where(frame["kind"] == ("answer" if kind == "@" else kind))
            frame = frame if keys is None else frame.where(frame["key"].between(*keys))
            return self.cluster.records(frame.select("key", "data"))

    def _in_small_jobs(self, kind: str) -> Iterator[Record]:
        # Connect computes all that it streams in one job, and a partition of files may be large.
        check, receipts = self.loader(kind), self.of_kind(kind)
        for keys in tasks.gathered(receipts, lambda key: receipts[key]["bytes"], 8 * self.cluster.least_per_task):
            yield from self.handles(kind, (keys[0], keys[-1])).map(check).collected()


@dataclass
class _Parquet(_Rows):
    folder: Location

    def _frame(self) -> Any:
        return self.cluster.spark.read.schema(f"{SCHEMA}, kind string").parquet(spark_uri(self.folder, reading=True))

    def release(self) -> None:
        self.folder.delete()

    def to_json(self) -> dict[str, Any]:
        return {"route": "spark", "folder": self.folder.name, "files": self.folder.files(), "receipts": self.receipts}


class TableStore(Store):
    """Keeps data in managed tables: all that a Connect client can make and delete without reaching a file system.

    Given a work directory, the tables go into a schema of their own there.
    """

    def __init__(self, cluster: Cluster, work_dir: str | None = None) -> None:
        super().__init__(cluster)
        self._work_dir = work_dir
        self._schema: str | None = None

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]:
        name = f"dcube_scratch_{uuid.uuid4().hex[:12]}"
        if self._work_dir is not None and self._schema is None:
            location = f"{self._work_dir}/{name}".replace("\\", "\\\\").replace("'", "\\'")
            self.cluster.spark.sql(f"CREATE SCHEMA {name} LOCATION '{location}'")
            self._schema = name
        kept = _Table(self.cluster, f"{self._schema}.{name}" if self._schema else name)
        self._open.append(kept)
        try:
            with self.cluster.job():
                _writer(dataset).saveAsTable(kept.name)
        except DCubeError as error:
            if isinstance(error, InputError | IntegrityError):
                raise
            raise DCubeError(
                f"{error} (with no --work-dir, Spark Connect needs the right to create a table)"
            ) from error
        return kept.handles("@"), kept

    def close(self) -> None:
        super().close()
        if self._schema is not None:
            with contextlib.suppress(Exception):
                self.cluster.spark.sql(f"DROP SCHEMA {self._schema} CASCADE")


@dataclass
class _Table(_Rows):
    name: str

    def _frame(self) -> Any:
        return self.cluster.spark.table(self.name)

    def release(self) -> None:
        self.cluster.spark.sql(f"DROP TABLE IF EXISTS {self.name}")


class ExecutorStore(Store):
    """Keeps data on the executors' disks, for classic Spark with no work directory."""

    recomputes = True

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]:
        from pyspark import StorageLevel

        from dcube_spark.engines.spark.classic import RddDataset

        rdd = dataset.map(partial(tasks.with_receipts, None)).rdd.persist(StorageLevel.DISK_ONLY)  # type: ignore[attr-defined]
        kept = OnExecutors(self.cluster, RddDataset(self.cluster, rdd), rdd.unpersist)  # type: ignore[arg-type]
        self._open.append(kept)
        return kept.handles("@"), kept


@dataclass
class OnExecutors(Kept):
    dataset: Dataset
    free: Callable[[], object]

    def handles(self, kind: str) -> Dataset:
        dataset = self.dataset
        if self.receipts:
            dataset = dataset.coalesced(self.size // self.cluster.least_per_task + 1)  # type: ignore[attr-defined]
        return dataset.map(partial(tasks.of_kind, kind))

    def release(self) -> None:
        self.free()


def spark_uri(location: Location, reading: bool = False) -> str:
    """The location as Spark names it. Its readers take a path as a glob."""
    uri = f"file://{location.path}" if location.is_local else str(location)
    return "".join("\\" + c if c in "*?[]{}\\" else c for c in uri) if reading else uri


def _writer(dataset: Dataset) -> Any:
    frame = dataset.map(partial(tasks.with_receipts, None)).frame()
    kind = "CASE WHEN startswith(key, '@') THEN 'answer' ELSE substring_index(key, '/', 1) END AS kind"
    return frame.selectExpr("key", "data", kind).write.options(**_FOR_LARGE_ROWS).partitionBy("kind")
