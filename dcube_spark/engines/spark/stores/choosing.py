"""Chooses a store where dcube has no work folder to give it."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.stores.base import Store
from dcube_spark.engines.spark.stores.executors import ExecutorStore
from dcube_spark.engines.spark.stores.folders import FolderStore
from dcube_spark.engines.spark.stores.tables import TableStore
from dcube_spark.storage.location import Location


def store_in_spark(cluster: Cluster, work_dir: Location | None) -> Store:
    """`work_dir` is one that only Spark can write to, if the user gave one."""
    if cluster.is_connect:
        return TableStore(cluster, None if work_dir is None else str(work_dir), cluster.warn)
    return ExecutorStore(cluster)


class Outlasting(NamedTuple):
    """Records that outlast their run, the store for any further work on them, and what frees them."""

    store: Store
    records: Callable[[], Dataset]
    release: Callable[[], None]


def outlasting(
    cluster: Cluster, records: Dataset, partitions: int, work_dir: Location | None, in_files: bool
) -> Outlasting:
    """Keep records of parts beyond the run. `in_files` says that workers can write to the work directory."""
    if not cluster.is_connect:
        # Shuffle files are in no folder or cache of the user's, and Spark deletes them with the last reference.
        shuffled = records.grouped(partitions)
        shuffled.map(lambda _: ()).collected()
        return Outlasting(ExecutorStore(cluster), lambda: shuffled, lambda: None)
    store: Store
    if work_dir is not None and in_files:
        folder = work_dir / f"dcube-result-{uuid.uuid4().hex[:12]}"
        store, release = FolderStore(cluster, folder, in_files=True), folder.delete
    else:
        store = store_in_spark(cluster, work_dir)
        release = store.close
    return Outlasting(store, partial(store.keep(records)[1].records, "part"), release)
