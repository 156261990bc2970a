"""What every store does: keep a job's records once, hand out receipts, and check the records against them."""

import contextlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from dcube_spark.core.errors import DCubeError, IntegrityError
from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.workers.records import Record, Task, record_kind

T = TypeVar("T")
Receipts = dict[str, dict[str, Any]]

MOST_PER_TASK = 1 << 30
# The bytes of a usual tuple, unsqueezed. Parts are shared among tasks by this weight.
PER_TUPLE = 12
# A task that sorts its share of a shuffle in memory is given at most so many parts' worth.
PARTS_SORTED = 32


def weight_of(receipt: Mapping[str, int]) -> int:
    """The bytes of a record in a task, where its tuples are no longer squeezed."""
    return max(receipt["bytes"], PER_TUPLE * receipt["tuples"])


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


def first_groups(sizes: Mapping[str, int], parallelism: int, least: int, most: int) -> list[str]:
    """The first group of each task, for tasks of about equal size, and no larger than `most` if groups allow."""
    names = sorted(sizes)
    return [share[0] for share in balanced_shares(names, [sizes[name] for name in names], parallelism, least, most)]


@dataclass
class KeptRecords(ABC):
    """The records that one job left on the cluster. The driver holds a receipt for each: size, tuples and seal."""

    cluster: Cluster
    receipts: Receipts = field(default_factory=dict, kw_only=True)

    @property
    def size(self) -> int:
        return sum(receipt["bytes"] for receipt in self.receipts.values())

    @property
    def tuples(self) -> int:
        return sum(receipt["tuples"] for receipt in self.receipts.values())

    @property
    def weight(self) -> int:
        return sum(map(weight_of, self.receipts.values()))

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
    # Whether those files are on HDFS or an object store.
    is_remote = False
    # Whether Spark may have to run a job again to replace lost data.
    recomputes = False
    # Whether the input may give other rows, or the same in another order, if it is read again.
    input_may_vary = False

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._open: list[KeptRecords] = []

    def keep(
        self, dataset: Dataset, lasting: bool = False, gather: Callable[[Dataset], list[Record]] | None = None
    ) -> tuple[list[Record], KeptRecords]:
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
    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, KeptRecords]: ...

    def narrow(self, kept: KeptRecords, kind: str) -> KeptRecords:
        """The same lasting records, with all but one kind freed."""
        if (
            kept.size - sum(receipt["bytes"] for receipt in kept.receipts_of(kind).values())
            < self.cluster.least_per_task
        ):
            return kept  # Not worth a job.
        _, narrower = self.keep(kept.records(kind), lasting=True)
        self.release(kept)
        return narrower

    def release(self, kept: KeptRecords) -> None:
        self._open = [other for other in self._open if other is not kept]
        kept.release()

    def close(self) -> None:
        for kept in self._open:
            with contextlib.suppress(Exception):  # Spark may be what failed.
                kept.release()
