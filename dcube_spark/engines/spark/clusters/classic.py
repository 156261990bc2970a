"""Classic Spark: RDDs, broadcast value sets and `reduceByKey`."""

import contextlib
import re
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

from dcube_spark.engines.spark import internals
from dcube_spark.engines.spark.clusters.base import (
    FEW_TASKS,
    SCHEMA,
    USUAL_TASK_MEMORY,
    Cluster,
    Dataset,
    arrow_function,
)
from dcube_spark.engines.spark.files.hadoop_files import HadoopFiles
from dcube_spark.engines.spark.files.helper_jvm import Recipe
from dcube_spark.engines.spark.internals import map_in_arrow
from dcube_spark.engines.spark.workers.compact import Compact
from dcube_spark.engines.spark.workers.pipeline import Pipeline
from dcube_spark.engines.spark.workers.records import Record, Task, group_of
from dcube_spark.engines.spark.workers.sum_records import merge_sums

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
        self._their_description = self.context.getLocalProperty(_DESCRIPTION)
        self._broadcasts: list[Any] = []
        self.persisted: list[Any] = []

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
        return HadoopFiles(root, self._recipe, internals.jvm_of(self.spark), self._hadoop_settings)

    def default_file_system(self) -> str | None:
        return self.hadoop_setting("fs.defaultFS")

    def working_folder(self) -> str:
        with self.job():
            fs = internals.jvm_of(self.spark).org.apache.hadoop.fs.FileSystem.get(self._hadoop_settings)
            return str(fs.getWorkingDirectory().toUri().getPath())

    @cached_property
    def keeps_tokens(self) -> bool:
        setting = self.context.getConf().get
        if setting("spark.security.directCredentialProviders.enabled", "").lower() == "true":
            return True
        if (self.hadoop_setting("hadoop.security.authentication") or "").strip().lower() != "kerberos":
            return False
        is_renewing = setting("spark.kerberos.keytab") or setting("spark.kerberos.renewal.credentials") == "ccache"
        # If Spark gets no new ones, a worker has what its executor has: the user's ticket, or YARN's file of tokens.
        return bool(is_renewing) or not (self.is_local or self.context.master == "yarn")

    def task_memory(self, budget: int) -> int:
        """In local mode the tasks share the budget. On a cluster they share what an executor has outside its JVM."""
        if self.is_local:
            return max(budget // self.parallelism, USUAL_TASK_MEMORY)
        setting = self.context.getConf().get
        size = setting("spark.executor.pyspark.memory") or setting("spark.executor.memoryOverhead") or ""
        given = re.fullmatch(r"(\d+)(?:([kmgt])b?)?", size.strip().lower())
        # Only YARN and Kubernetes give an executor one core by default.
        cores = setting("spark.executor.cores") or ("1" if self.context.master.startswith(("yarn", "k8s")) else None)
        if given is None or cores is None:
            return USUAL_TASK_MEMORY
        tasks = max(int(cores) // int(setting("spark.task.cpus") or 1), 1)
        return max((int(given[1]) << 10 * " kmgt".index(given[2] or "m")) // tasks, USUAL_TASK_MEMORY)

    def hadoop_setting(self, key: str) -> str | None:
        value: str | None = self._hadoop_settings.get(key)
        return value

    def changed_hadoop_settings(self) -> dict[str, str]:
        return dict(self._recipe.settings)

    @cached_property
    def _recipe(self) -> Recipe:
        return Recipe.of(self.spark, self._hadoop_settings)

    @cached_property
    def _hadoop_settings(self) -> Any:
        return internals.hadoop_settings_of(self.spark)

    def clear_model(self, path: str) -> None:
        internals.clear_classic_model(self.spark, path)

    def share(self, value: Any) -> Any:
        self._broadcasts.append(self.context.broadcast(Compact(value)))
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
            while self.persisted:
                self.persisted.pop().unpersist()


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

    def pinned(self) -> Dataset:
        # Spark runs a task where its partition is cached.
        self.cluster.persisted.append(self.base.persist())
        return self

    def unpin(self) -> None:
        if self.base in self.cluster.persisted:
            self.cluster.persisted.remove(self.base)
            self.base.unpersist()

    def coalesced(self, partitions: int) -> "RddDataset":
        return replace(self, base=self.base.coalesce(partitions)) if partitions < self.base.getNumPartitions() else self

    def reduced(self, reducers: int | None = None) -> Dataset:
        with self.cluster.job():
            rdd = self.rdd
            count = rdd.getNumPartitions()
            if reducers or count > FEW_TASKS:
                reducers = reducers or min(count // 8 + 1, self.cluster.parallelism)
                # A task seldom sends a key twice. Shuffling first keeps Spark from holding records to combine them.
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


def _from_rows(rows: Iterator[Any]) -> Iterator[Record]:
    return ((key, bytes(data)) for key, data in rows)


def _hash(key: str) -> int:
    return zlib.crc32(key.encode())


def _group_first(key: str) -> tuple[str, str]:
    return group_of(key), key


def _partition_of(firsts: Sequence[str], key: str) -> int:
    return bisect_right(firsts, group_of(key), lo=1) - 1 if firsts else _hash(group_of(key))
