"""Spark Connect: the same tasks under `mapInArrow`, with a grouped reduce for `reduceByKey`.

Nothing here uses an RDD, the SparkContext, caching, a checkpoint directory or a session setting, all of which
Databricks serverless forbids.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from pyspark.sql import types
from pyspark.sql.connect import functions

from dcube_spark.engines.spark import internals
from dcube_spark.engines.spark.clusters.base import FEW_TASKS, SCHEMA, Cluster, Dataset, arrow_function, rows_of
from dcube_spark.engines.spark.files.binary_files import BinaryFiles
from dcube_spark.engines.spark.workers.pipeline import Pipeline
from dcube_spark.engines.spark.workers.records import Record, Task
from dcube_spark.engines.spark.workers.tasks import reduce_sorted, shares_by_id

# As text, a type would cost a call to the server, and pyspark does not always know which server to ask.
_RECORD = types.StructType().add("key", types.StringType()).add("data", types.BinaryType())


class ConnectCluster(Cluster):
    # A client cannot ask how many cores there are. Large inputs get more tasks by their size.
    parallelism = 8
    is_connect = True
    # On Databricks, whether a worker may open a volume depends on the kind of compute.
    forgoes_work_dir = True

    def spread(self, shares: Sequence[Sequence[Any]]) -> Dataset:
        ids = self.spark.range(0, len(shares), 1, max(len(shares), 1))
        return FrameDataset(self, ids, Pipeline([partial(shares_by_id, shares)]), len(shares))

    def upload(self, records: Sequence[Record]) -> Dataset:
        return self.records(self.spark.createDataFrame([(key, bytearray(data)) for key, data in records], SCHEMA))

    def batches(self, frame: Any) -> Dataset:
        return FrameDataset(self, frame, Pipeline())

    def run_plain(self, function: Any, count: int) -> list[str]:
        with self.job():
            ask = functions.udf(lambda _: function(), types.StringType(), useArrow=False)
            return [row[0] for row in self.spark.range(0, count, 1, count).select(ask("id")).collect()]

    def ship(self, archive: str) -> None:
        with self.job():
            self.spark.addArtifacts(archive, pyfile=True)

    def file_system(self, root: str) -> Any:
        return BinaryFiles(self.spark, root)

    def default_file_system(self) -> str | None:
        return self._asked("fs.defaultFS")

    @cached_property
    def keeps_tokens(self) -> bool:
        """A server outlives any token, so under Kerberos it is taken to renew them."""
        return (self._asked("hadoop.security.authentication") or "").strip().lower() == "kerberos"

    def _asked(self, key: str) -> str | None:
        try:  # SET shows Hadoop's settings too, which spark.conf does not.
            return str(self.spark.sql(f"SET {key}").first()[1])
        except Exception:  # A server may hide its settings.
            return None

    def changed_hadoop_settings(self) -> dict[str, str]:
        return self._hadoop_settings

    @cached_property
    def _hadoop_settings(self) -> dict[str, str]:
        """Those given through Spark, with secrets masked. A client cannot list those in the server's core-site.xml."""
        try:
            listed = {row[0].removeprefix("spark.hadoop."): row[1] for row in self.spark.sql("SET").collect()}
        except Exception:  # A server may hide its settings.
            return {}
        return {name: value for name, value in listed.items() if name.startswith(("fs.", "hadoop.", "google."))}

    def working_folder(self) -> str:
        with self.job():
            return f"/user/{self.spark.sql('SELECT current_user()').first()[0]}"

    def clear_model(self, path: str) -> None:
        internals.clear_connect_model(path)


@dataclass(frozen=True)
class FrameDataset(Dataset):
    cluster: ConnectCluster
    base: Any
    pipeline: Pipeline
    # The number of partitions, where that is known.
    tasks: int | None = None

    def map(self, task: Task) -> Dataset:
        return replace(self, pipeline=self.pipeline.then(task))

    def grouped(self, partitions: int, other: Dataset | None = None, firsts: Sequence[str] = ()) -> Dataset:
        frame = self.frame() if other is None else self.frame().union(other.frame())
        group = functions.split("key", "/")[1]
        shuffled = frame.repartition(partitions, group).sortWithinPartitions(group, "key")
        return FrameDataset(self.cluster, shuffled, Pipeline([rows_of]), partitions)

    def reduced(self, reducers: int | None = None) -> Dataset:
        tasks = self.tasks or 32
        return self.grouped(reducers or tasks // 16 + 1).map(reduce_sorted) if reducers or tasks > FEW_TASKS else self

    def collected(self) -> list[Record]:
        with self.cluster.job():
            return [(key, bytes(data)) for key, data in self.frame().collect()]

    def stream(self) -> Iterator[Record]:
        with self.cluster.job():
            yield from ((key, bytes(data)) for key, data in self.frame().toLocalIterator())

    def frame(self) -> Any:
        if list(self.pipeline.tasks) == [rows_of]:
            return self.base
        return self.base.mapInArrow(arrow_function(self.pipeline, self.cluster.work), _RECORD)
