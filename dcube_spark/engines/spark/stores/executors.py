"""Work data on the executors' disks, for classic Spark."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.clusters.classic import RddDataset
from dcube_spark.engines.spark.files.readers import spark_uri
from dcube_spark.engines.spark.stores.base import KeptRecords, Store
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.workers.records import Record
from dcube_spark.storage.location import Location


class ExecutorStore(Store):
    """Keeps data on the executors' disks, for classic Spark with no work directory."""

    recomputes = True

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, KeptRecords]:
        from pyspark import StorageLevel

        assert isinstance(dataset, RddDataset)
        # What cannot be computed again has a copy on a second executor.
        level = (
            StorageLevel.DISK_ONLY_2 if self.input_may_vary and not self.cluster.is_local else StorageLevel.DISK_ONLY
        )
        rdd = dataset.map(partial(tasks.with_receipts, None)).rdd.persist(level)
        kept = _KeptOnExecutors(self.cluster, RddDataset(dataset.cluster, rdd), rdd.unpersist)
        self._open.append(kept)
        return kept.handles("@"), kept


@dataclass
class _KeptOnExecutors(KeptRecords):
    dataset: RddDataset
    free: Callable[[], object]

    def handles(self, kind: str) -> Dataset:
        dataset = self.dataset
        if self.receipts:
            dataset = dataset.coalesced(self.weight // self.cluster.least_per_task + 1)
        return dataset.map(partial(tasks.of_kind, kind))

    def release(self) -> None:
        self.free()


def write_whole_files(cluster: Cluster, files: Dataset, folder: Location) -> list[Record]:
    """Have executors write ready-made Parquet files to a file system that only the JVM reaches.

    Spark has no writer for whole files. But its text writer puts down a row's bytes as they are, and then a line
    separator. A Parquet file ends in "PAR1", so each is written as one row less its last byte, with "1" as the
    separator. The driver then renames each file.
    """
    store = ExecutorStore(cluster)
    staging = folder / f"_staging-{uuid.uuid4().hex[:8]}"
    try:
        answers, kept = store.keep(files)
        with cluster.job():
            rows = kept.handles("file").frame()
            rows = rows.selectExpr("hex(substring(key, 6)) AS name", "string(substring(data, 1, length(data) - 1))")
            rows.write.partitionBy("name").text(spark_uri(staging), compression="none", lineSep="1")
        for path, size in staging.files().items():
            if path.startswith("name=") and not path.rpartition("/")[2].startswith("."):
                name = bytes.fromhex(path.partition("/")[0].removeprefix("name=")).decode()
                if kept.receipts.pop(f"file/{name}", {}).get("bytes") != size:
                    raise IntegrityError(f"Spark did not write {folder / name} as it was given")
                (folder / name).parent.make_folder()
                (staging / path).move_to(folder / name)
        if kept.receipts:
            raise IntegrityError(f"Spark did not write all the files of {folder}")
    finally:
        staging.delete()
        store.close()
    return answers
