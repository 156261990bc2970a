"""Classic Spark: RDDs, broadcast value sets and `reduceByKey`."""

import contextlib
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from dcube_spark.engines.spark.cluster import FEW_TASKS, SCHEMA, Cluster, Dataset, arrow_function
from dcube_spark.engines.spark.records import Pipeline, Record, Task, group_of, merge_sums

_DESCRIPTION = "spark.job.description"
_MOST_STREAMED = 16


class ClassicCluster(Cluster):
    is_classic = True

    def __init__(self, spark: Any) -> None:
        super().__init__(spark)
        self.context = spark.sparkContext
        self.is_local = self.context.master.startswith("local") and not self.context.master.startswith("local-cluster")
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

    def run_plain(self, function: Any, tasks: int) -> list[str]:
        with self.job():
            return list(self.context.parallelize(range(tasks), tasks).map(lambda _: function()).collect())

    def ship(self, archive: str) -> None:
        self.context.addPyFile(archive)

    def share(self, value: Any) -> Any:
        self._broadcasts.append(self.context.broadcast(value))
        return self._broadcasts[-1]

    def unshare(self, shared: Any, for_good: bool) -> None:
        # Not even unpersist() otherwise: a reused Python worker would look for the value where it no longer is.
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

    def map(self, task: Task) -> Dataset:
        return replace(self, pipeline=self.pipeline.then(task))

    def grouped(self, partitions: int, other: Dataset | None = None, firsts: Sequence[str] = ()) -> Dataset:
        rdd, place = self.rdd, partial(_partition_of, firsts)
        if isinstance(other, RddDataset):
            # Shuffling their union would start a second Python for each task. Spark sees that these need no more.
            rdd = rdd.partitionBy(partitions, place).union(other.rdd.partitionBy(partitions, place))
        return RddDataset(self.cluster, rdd.repartitionAndSortWithinPartitions(partitions, place, keyfunc=_group_first))

    def coalesced(self, partitions: int) -> Dataset:
        return replace(self, base=self.base.coalesce(partitions)) if partitions < self.base.getNumPartitions() else self

    def reduced(self, reducers: int | None = None) -> Dataset:
        with self.cluster.job():
            rdd = self.rdd
            tasks = rdd.getNumPartitions()
            if reducers or tasks > FEW_TASKS:
                reducers = reducers or min(tasks // 8 + 1, self.cluster.parallelism)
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
            return self.base_frame.mapInArrow(arrow_function(self.pipeline, self.cluster.work), SCHEMA)
        return self.cluster.spark.createDataFrame(self.rdd.mapValues(bytearray), SCHEMA, verifySchema=False)


def _from_rows(rows: Iterator[Any]) -> Iterator[Record]:
    return ((key, bytes(data)) for key, data in rows)


def _hash(key: str) -> int:
    return zlib.crc32(key.encode())


def _group_first(key: str) -> tuple[str, str]:
    return group_of(key), key


def _partition_of(firsts: Sequence[str], key: str) -> int:
    return bisect_right(firsts, group_of(key), lo=1) - 1 if firsts else _hash(group_of(key))
