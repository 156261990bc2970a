"""Records that travel and rest as the rows of a DataFrame, where workers cannot open files themselves."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any

from dcube_spark.core.batches import gathered
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.stores.base import KeptRecords
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.workers.records import Record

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


class KeptRows(KeptRecords):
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


def row_writer(dataset: Dataset) -> Any:
    """A DataFrameWriter for the records and their receipts, with a partition for each kind."""
    frame = dataset.map(partial(tasks.with_receipts, None)).frame()
    kind = "CASE WHEN startswith(key, '@') THEN 'answer' ELSE substring_index(key, '/', 1) END AS kind"
    return frame.selectExpr("key", "data", kind).write.options(**_FOR_LARGE_ROWS).partitionBy("kind")
