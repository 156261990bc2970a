"""Classic Spark: RDDs, broadcast value sets and `reduceByKey`."""

import contextlib
import uuid
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.spark import tasks
from dcube_spark.engines.spark.arrow_maps import map_in_arrow
from dcube_spark.engines.spark.cluster import FEW_TASKS, SCHEMA, Cluster, Dataset, arrow_function
from dcube_spark.engines.spark.hadoop_files import HadoopFiles
from dcube_spark.engines.spark.helper_jvm import Recipe
from dcube_spark.engines.spark.pipeline import Pipeline
from dcube_spark.engines.spark.readers import spark_uri
from dcube_spark.engines.spark.records import Record, Task, group_of
from dcube_spark.engines.spark.stores import Kept, Outlasting, Store
from dcube_spark.engines.spark.sum_records import merge_sums
from dcube_spark.storage.location import Location

_DESCRIPTION = "spark.job.description"
_MOST_STREAMED = 16


class ClassicCluster(Cluster):
    is_connect = False
    writes_hadoop_files = ends_with_session = True

    def __init__(self, spark: Any) -> None:
        super().__init__(spark)
        self.context = spark.sparkContext
        self.is_local = self.context.master.startswith("local") and not self.context.master.startswith("local-cluster")
        # On Kubernetes, spark-submit starts the driver's pod, which then submits again in client mode.
        setting = self.context.getConf().get
        in_pod = setting("spark.kubernetes.submitInDriver") == "true"
        self.driver_is_temporary = in_pod or setting("spark.submit.deployMode") == "cluster"
        self.driver_has_room = not self.driver_is_temporary
        self._their_description = self.context.getLocalProperty(_DESCRIPTION)
        self._broadcasts: list[Any] = []

    @property
    def parallelism(self) -> int:  # type: ignore[override]
        return int(self.context.defaultParallelism)

    def spread(self, shares: Sequence[Sequence[Any]]) -> Dataset:
        rdd = self.context.parallelize(shares, max(len(shares), 1))
        return RddDataset(self, rdd, Pipeline([chain.from_iterable]))

    def upload(self, records: Sequence[Record]) -> Dataset:
        return self.spread([[record] for record in records])

    def batches(self, frame: Any) -> Dataset:
        return RddDataset(self, None, Pipeline(), frame)

    def records(self, frame: Any) -> Dataset:
        # Unlike Arrow batches, which can hold a whole partition of large rows, this hands over a few at a time.
        return RddDataset(self, frame.rdd, Pipeline([_from_rows]))

    def run_plain(self, function: Any, count: int) -> list[str]:
        with self.job():
            return list(self.context.parallelize(range(count), count).map(lambda _: function()).collect())

    def ship(self, archive: str) -> None:
        self.context.addPyFile(archive)

    def file_system(self, root: str) -> Any:
        return HadoopFiles(root, self._recipe, self.spark._jvm, self._hadoop_settings)

    def default_file_system(self) -> str | None:
        return self.hadoop_setting("fs.defaultFS")

    def working_folder(self) -> str:
        with self.job():
            fs = self.spark._jvm.org.apache.hadoop.fs.FileSystem.get(self._hadoop_settings)
            return str(fs.getWorkingDirectory().toUri().getPath())

    def hadoop_setting(self, key: str) -> str | None:
        value: str | None = self._hadoop_settings.get(key)
        return value

    def changed_hadoop_settings(self) -> list[str]:
        return [name for name, _ in self._recipe.settings]

    @cached_property
    def _recipe(self) -> Recipe:
        return Recipe.of(self.spark, self._hadoop_settings)

    @cached_property
    def _hadoop_settings(self) -> Any:
        return self.spark._jsparkSession.sessionState().newHadoopConf()

    def own_store(self, work_dir: Location | None) -> Store:
        return ExecutorStore(self)

    def outlasting(self, records: Dataset, partitions: int, work_dir: Location | None, in_files: bool) -> Outlasting:
        # Shuffle files are in no folder or cache of the user's, and Spark deletes them with the last reference.
        shuffled = records.grouped(partitions)
        shuffled.map(lambda _: ()).collected()
        return Outlasting(ExecutorStore(self), lambda: shuffled, lambda: None)

    def write_whole_files(self, files: Dataset, folder: Location) -> list[Record]:
        """Have executors write ready-made Parquet files to a file system that only the JVM reaches.

        Spark has no writer for whole files. But its text writer puts down a row's bytes as they are, and then a line
        separator. A Parquet file ends in "PAR1", so each is written as one row less its last byte, with "1" as the
        separator. The driver then renames each file.
        """
        store = ExecutorStore(self)
        staging = folder / f"_staging-{uuid.uuid4().hex[:8]}"
        try:
            answers, kept = store.keep(files)
            with self.job():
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

    def clear_model(self, path: str) -> None:
        from pyspark.ml.util import MLWriter

        MLWriter().session(self.spark)._handleOverwrite(path)

    def share(self, value: Any) -> Any:
        self._broadcasts.append(self.context.broadcast(value))
        return self._broadcasts[-1]

    def unshare(self, shared: Any, for_good: bool) -> None:
        # Otherwise it is not even unpersisted: a reused Python worker would look for the value where it no longer is.
        if for_good:
            self._broadcasts.remove(shared)
            shared.destroy()

    def describe(self, work: str) -> None:
        super().describe(work)
        self.context.setLocalProperty(_DESCRIPTION, work)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The JVM may be what failed.
            self.context.setLocalProperty(_DESCRIPTION, self._their_description)
            while self._broadcasts:
                self._broadcasts.pop().destroy()


@dataclass(frozen=True)
class RddDataset(Dataset):
    """A pipeline over an RDD, or over the Arrow batches of a DataFrame."""

    cluster: ClassicCluster
    base: Any
    pipeline: Pipeline = Pipeline()  # noqa: RUF009
    base_frame: Any = None

    @property
    def rdd(self) -> Any:
        if self.base is None:
            return self.frame().rdd.mapPartitions(_from_rows)
        return self.base.mapPartitions(self.pipeline) if self.pipeline.tasks else self.base

    def map(self, task: Task) -> "RddDataset":
        return replace(self, pipeline=self.pipeline.then(task))

    def grouped(self, partitions: int, other: Dataset | None = None, firsts: Sequence[str] = ()) -> Dataset:
        rdd, place = self.rdd, partial(_partition_of, firsts)
        if isinstance(other, RddDataset):
            # Shuffling their union would start a second Python for each task. These need no further shuffle.
            rdd = rdd.partitionBy(partitions, place).union(other.rdd.partitionBy(partitions, place))
        return RddDataset(self.cluster, rdd.repartitionAndSortWithinPartitions(partitions, place, keyfunc=_group_first))

    def coalesced(self, partitions: int) -> "RddDataset":
        return replace(self, base=self.base.coalesce(partitions)) if partitions < self.base.getNumPartitions() else self

    def reduced(self, reducers: int | None = None) -> Dataset:
        with self.cluster.job():
            rdd = self.rdd
            count = rdd.getNumPartitions()
            if reducers or count > FEW_TASKS:
                reducers = reducers or min(count // 8 + 1, self.cluster.parallelism)
                # A task sends each key once. Shuffling first keeps Spark from holding and spilling them to combine.
                rdd = rdd.partitionBy(reducers, _hash).reduceByKey(merge_sums, reducers, _hash)
                return RddDataset(self.cluster, rdd, Pipeline([iter]))  # Any pipeline ends by packing its records.
            return RddDataset(self.cluster, rdd)

    def collected(self) -> list[Record]:
        with self.cluster.job():
            return list(self.rdd.collect())

    def stream(self) -> Iterator[Record]:
        # toLocalIterator would run one task at a time.
        with self.cluster.job():
            rdd, wave = self.rdd, min(self.cluster.parallelism, _MOST_STREAMED)
            partitions = range(rdd.getNumPartitions())
            for start in partitions[::wave]:
                yield from self.cluster.context.runJob(rdd, iter, list(partitions[start : start + wave]))

    def frame(self) -> Any:
        if self.base is None:
            return map_in_arrow(self.base_frame, arrow_function(self.pipeline, self.cluster.work), SCHEMA)
        return self.cluster.spark.createDataFrame(self.rdd.mapValues(bytearray), SCHEMA, verifySchema=False)


class ExecutorStore(Store):
    """Keeps data on the executors' disks, for classic Spark with no work directory."""

    recomputes = True

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, Kept]:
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
class _KeptOnExecutors(Kept):
    dataset: RddDataset
    free: Callable[[], object]

    def handles(self, kind: str) -> Dataset:
        dataset = self.dataset
        if self.receipts:
            dataset = dataset.coalesced(self.size // self.cluster.least_per_task + 1)
        return dataset.map(partial(tasks.of_kind, kind))

    def release(self) -> None:
        self.free()


def _from_rows(rows: Iterator[Any]) -> Iterator[Record]:
    return ((key, bytes(data)) for key, data in rows)


def _hash(key: str) -> int:
    return zlib.crc32(key.encode())


def _group_first(key: str) -> tuple[str, str]:
    return group_of(key), key


def _partition_of(firsts: Sequence[str], key: str) -> int:
    return bisect_right(firsts, group_of(key), lo=1) - 1 if firsts else _hash(group_of(key))
