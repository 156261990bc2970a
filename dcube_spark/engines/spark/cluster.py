"""The little that the engine needs of Spark. classic.py gives it with RDDs, and connect.py with DataFrames."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dcube_spark.engines.spark.records import Pipeline, Record, Task, explained
from dcube_spark.errors import DCubeError, IntegrityError
from dcube_spark.storage.location import redacted

SCHEMA = "key string, data binary"

# The sums of this many tasks reach the driver sooner than a stage that adds them up could start.
FEW_TASKS = 4
_SIGNS_OF_DAMAGE = ("FileNotFoundException", "FILE_NOT_EXIST", "is not a Parquet file", "ChecksumException")


class Dataset(ABC):
    """Records that are computed when an answer is asked for."""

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
        """The records with the sums that share a key added up, by so many tasks or as far as that is worth it."""

    @abstractmethod
    def collected(self) -> list[Record]:
        """The records on the driver, from one job. They must be small, as answers are."""

    @abstractmethod
    def stream(self) -> Iterator[Record]:
        """The records on the driver, a few partitions at a time."""

    @abstractmethod
    def frame(self) -> Any:
        """The records as a DataFrame of `SCHEMA`."""


class Cluster(ABC):
    # How many tasks can run at once.
    parallelism: int
    # Whether the workers are known to run on the driver's machine.
    is_local = False
    # Whether there are RDDs and a JVM to call, which Connect lacks.
    is_classic = False
    # A task is given at least this many bytes, so that late passes are not all overhead.
    least_per_task = 16 << 20

    def __init__(self, spark: Any) -> None:
        self.spark = spark
        self.work = ""

    @abstractmethod
    def spread(self, shares: Sequence[Sequence[Any]]) -> Dataset:
        """A partition for each share of some small items."""

    @abstractmethod
    def upload(self, records: Sequence[Record]) -> Dataset:
        """Records of any size, from the driver."""

    @abstractmethod
    def batches(self, frame: Any) -> Dataset:
        """A DataFrame as Arrow batches, for a task that makes records of them."""

    @abstractmethod
    def run_plain(self, function: Any, tasks: int) -> list[str]:
        """Call a function that needs nothing of dcube's on some workers."""

    @abstractmethod
    def ship(self, archive: str) -> None:
        """Put a zip file of Python code on the workers' path."""

    def records(self, frame: Any) -> Dataset:
        """The records of a DataFrame of `SCHEMA`."""
        return self.batches(frame).map(rows_of)

    def share(self, value: Any) -> Any:
        """Send a value to each worker once. A task finds it under `.value`."""
        return Inline(value)

    def unshare(self, shared: Any, for_good: bool) -> None:  # noqa: B027
        """Free a shared value if it is `for_good`. Otherwise Spark may need it to recompute a lost partition."""

    def describe(self, work: str) -> None:
        self.work = work

    def close(self) -> None:  # noqa: B027
        """Leave the session as it was."""

    @contextlib.contextmanager
    def job(self) -> Iterator[None]:
        """Turn Spark's pages of stack traces into the line that matters."""
        try:
            yield
        except DCubeError:
            raise
        except Exception as failure:
            if not type(failure).__module__.startswith(("pyspark", "py4j", "grpc")):
                raise
            raise explained(failure) or self._gist(failure) from failure

    def _gist(self, failure: Exception) -> DCubeError:
        lines = [line.strip().removeprefix("Caused by: ") for line in str(failure).splitlines() if line.strip()]
        causes = [
            line
            for line in lines
            if not line.startswith(("at ", "File ")) and ("Error:" in line or "Exception:" in line)
        ]
        message = redacted(f"Spark failed in {self.work}: {(causes or lines or [repr(failure)])[-1][:400]}")
        lost = any(sign in str(failure) for sign in _SIGNS_OF_DAMAGE)
        return IntegrityError(message) if lost else DCubeError(message)


@dataclass(frozen=True)
class Inline:
    value: Any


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
