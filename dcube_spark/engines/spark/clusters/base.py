"""The interface to Spark. classic.py implements it with RDDs, and connect.py with DataFrames."""

import contextlib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dcube_spark.core.errors import DCubeError, IntegrityError
from dcube_spark.core.progress import Progress
from dcube_spark.engines.spark.kerberos import refusal_in
from dcube_spark.engines.spark.workers.compact import Compact
from dcube_spark.engines.spark.workers.pipeline import Pipeline, explained
from dcube_spark.engines.spark.workers.records import Record, Task
from dcube_spark.storage.location import redacted

SCHEMA = "key string, data binary"

# Up to this many tasks send their sums straight to the driver, which is quicker than starting a reduce stage.
FEW_TASKS = 4
# What the Python of one task may take, unless the cluster is known to have more.
USUAL_TASK_MEMORY = 512 << 20
_SIGNS_OF_DAMAGE = (
    "FileNotFoundException",
    "FILE_NOT_EXIST",
    "PATH_NOT_FOUND",
    "is not a Parquet file",
    "ChecksumException",
)


class Dataset(ABC):
    """Records in partitions on the cluster. Like an RDD, they are computed lazily."""

    @abstractmethod
    def map(self, task: Task) -> "Dataset":
        """Run a task on each partition."""

    @abstractmethod
    def grouped(self, partitions: int, other: "Dataset | None" = None, firsts: Sequence[str] = ()) -> "Dataset":
        """These records and the other's, shuffled so that each group's are together and in order of key.

        A hash spreads few groups unevenly. `firsts` may name the first group of each partition instead, as a hint.
        """

    @abstractmethod
    def reduced(self, reducers: int | None = None) -> "Dataset":
        """The records, with sums that share a key added up by `reducers` tasks, or by default only if they are many."""

    @abstractmethod
    def collected(self) -> list[Record]:
        """The records on the driver, from one job. They must be small, as answers are."""

    @abstractmethod
    def stream(self) -> Iterator[Record]:
        """The records on the driver, a few partitions at a time."""

    @abstractmethod
    def frame(self) -> Any:
        """The records as a DataFrame of `SCHEMA`."""

    def pinned(self) -> "Dataset":
        """These small records, so that each partition's tasks run on one executor in every job, if Spark allows."""
        return self

    def unpin(self) -> None:  # noqa: B027
        """Let go of what `pinned` holds on the cluster, if anything."""


class Cluster(ABC):
    # How many tasks can run at once.
    parallelism: int
    # Whether the workers are known to run on the driver's machine.
    is_local = False
    # For run.json and the choice of a store. Other callers use the methods, and never branch on this.
    is_connect: bool
    # Whether the driver runs inside the cluster, so that its disk goes when the application ends.
    driver_is_temporary = False
    # Whether the driver can write to the file systems that only the JVM reaches.
    writes_hadoop_files = False
    # Whether stopping the session ends the Spark application.
    ends_with_session = False
    # Whether a run goes on with the cluster's own store if the workers cannot open its work directory.
    forgoes_work_dir = False
    # A task is given at least this many bytes, so that late passes are not all overhead.
    least_per_task = 16 << 20

    def __init__(self, spark: Any) -> None:
        self.spark = spark
        self.work = ""
        self.warn: Callable[[str], None] = Progress().warn

    @abstractmethod
    def spread(self, shares: Sequence[Sequence[Any]]) -> Dataset:
        """A dataset with one partition for each list of small items."""

    @abstractmethod
    def upload(self, records: Sequence[Record]) -> Dataset:
        """Records of any size, from the driver."""

    @abstractmethod
    def batches(self, frame: Any) -> Dataset:
        """A DataFrame as Arrow batches, for a task that makes records of them."""

    @abstractmethod
    def run_plain(self, function: Any, count: int) -> list[str]:
        """The results of calling a function in `count` tasks. It must not need dcube, which workers may lack."""

    @abstractmethod
    def ship(self, archive: str) -> None:
        """Put a zip file of Python code on the workers' path."""

    @abstractmethod
    def file_system(self, root: str) -> Any:
        """A pyarrow handler for a file system that only Spark reaches."""

    @abstractmethod
    def default_file_system(self) -> str | None:
        """Hadoop's fs.defaultFS, if it can be learnt."""

    @abstractmethod
    def working_folder(self) -> str:
        """The folder on the default file system in which Spark looks for a relative path."""

    @abstractmethod
    def clear_model(self, path: str) -> None:
        """Delete a saved pyspark.ml model that is to be overwritten."""

    @property
    @abstractmethod
    def keeps_tokens(self) -> bool:
        """Whether Spark's own JVMs may get tokens for Hadoop that no other process gets, such as renewed ones."""

    def task_memory(self, budget: int) -> int:
        """The bytes that the Python of one task may take. `budget` is the driver's."""
        return USUAL_TASK_MEMORY

    def hadoop_setting(self, key: str) -> str | None:
        return None

    @abstractmethod
    def changed_hadoop_settings(self) -> dict[str, str]:
        """The Hadoop settings that are not at their defaults, as far as the driver can see them."""

    def records(self, frame: Any) -> Dataset:
        """The records of a DataFrame of `SCHEMA`."""
        return self.batches(frame).map(rows_of)

    def share(self, value: Any) -> Any:
        """Send a value to each worker once. A task finds it under `.value`."""
        return Inline(value)

    def unshare(self, shared: Any, for_good: bool) -> None:  # noqa: B027
        """Free a shared value if `for_good`. Otherwise Spark may need it to recompute a lost partition."""

    def describe(self, work: str) -> None:
        self.work = work

    def close(self) -> None:  # noqa: B027
        """Restore the session's job description, and free the shared values."""

    @contextlib.contextmanager
    def job(self) -> Iterator[None]:
        """Wrap Spark calls, so that a failure becomes a one-line error with its cause in place of a stack trace."""
        try:
            yield
        except DCubeError:
            raise
        except Exception as failure:
            if not type(failure).__module__.startswith(("pyspark", "py4j", "grpc")):
                raise
            raise explained(failure) or self._gist(failure) from failure

    def _gist(self, failure: Exception) -> DCubeError:
        """Spark's own message or the last cause that it gives, and never a frame of its stack."""
        if refusal := refusal_in(str(failure)):
            return DCubeError(f"Spark failed in {self.work}: {refusal}")
        lines = [line.strip().removeprefix("Caused by: ") for line in str(failure).splitlines() if line.strip()]
        lines = [line for line in lines if not line.startswith(("at ", "File ", "... ", "JVM stacktrace"))]
        causes = [line for line in lines if re.search(r"(Error|Exception): \S", line)]
        gist = (causes[-1:] or lines or [repr(failure)])[0][:400]
        if (named := re.search(r"(?:reading|footer for) file:? (\S+?)\.?(?:\s|$)", str(failure))) and named[
            1
        ] not in gist:
            gist = f"{named[1]}: {gist}"
        message = redacted(f"Spark failed in {self.work}: {gist}")
        lost = any(sign in str(failure) for sign in _SIGNS_OF_DAMAGE)
        return IntegrityError(message) if lost else DCubeError(message)


@dataclass(frozen=True)
class Inline:
    """Stands for a broadcast, and travels inside the task."""

    value: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return Inline, (Compact(self.value),)


def rows_of(batches: Iterator[Any]) -> Iterator[Record]:
    for batch in batches:
        for key, data in zip(batch.column(0), batch.column(1), strict=True):
            yield key.as_py(), data.as_py()


def arrow_function(pipeline: Pipeline, name: str) -> Any:
    """The pipeline as a function for mapInArrow. Its name is what the Spark UI shows in the query's plan."""

    def function(batches: Iterator[Any]) -> Iterator[Any]:
        import pyarrow as pa

        for key, data in pipeline(batches):
            yield pa.record_batch([pa.array([key]), pa.array([data], pa.binary())], names=["key", "data"])

    function.__name__ = name or "dcube"
    return function
