"""The Spark engine. It chooses the route and the store, and hands each job to the module for it."""

import contextlib
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.audit import Audit
from dcube_spark.cleaning.batch import Request
from dcube_spark.core.errors import InputError
from dcube_spark.core.paging import paging
from dcube_spark.core.progress import Progress
from dcube_spark.engines.base import Engine, tensor_info
from dcube_spark.engines.local.engine import LocalEngine
from dcube_spark.engines.options import LOCAL_BELOW, TABLE, RunOptions, is_in_spark
from dcube_spark.engines.saved import locate_guarded
from dcube_spark.engines.spark.catalog import SparkTable
from dcube_spark.engines.spark.clusters.base import USUAL_TASK_MEMORY
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding.encoder import RangeDictionaries, encode
from dcube_spark.engines.spark.encoding.numbers import Numbers
from dcube_spark.engines.spark.encoding.tasks import read_groups
from dcube_spark.engines.spark.files.jvm_files import is_through_jvm
from dcube_spark.engines.spark.files.readers import leniencies
from dcube_spark.engines.spark.inputs import sources
from dcube_spark.engines.spark.inputs.frames import SparkFrame, filtered
from dcube_spark.engines.spark.inputs.topics import SparkTopic
from dcube_spark.engines.spark.joining.merger import ClusterMerger
from dcube_spark.engines.spark.outputs.scoring import scored_frame, scored_tables, write_scored
from dcube_spark.engines.spark.outputs.tables import check_lasting, check_tables, save_tables
from dcube_spark.engines.spark.passes.parts import SparkParts, parts_of, stored_parts
from dcube_spark.engines.spark.paths import PathResolver
from dcube_spark.engines.spark.session import cluster_of, find_session
from dcube_spark.engines.spark.shipping import ready_workers
from dcube_spark.engines.spark.stores.base import KeptRecords, Store
from dcube_spark.engines.spark.stores.choosing import outlasting, store_in_spark
from dcube_spark.engines.spark.stores.folders import FolderStore
from dcube_spark.passes.checkpoints import Checkpoints
from dcube_spark.passes.merging import Merger
from dcube_spark.results.result import ResultData
from dcube_spark.scoring.job import Scoring
from dcube_spark.scoring.scorer import Scorer
from dcube_spark.sources.base import Source
from dcube_spark.sources.frames import library_of
from dcube_spark.sources.kafka.address import is_topic
from dcube_spark.storage.location import Location, PathLike, locate
from dcube_spark.tensor.stored import StoredPart, StoredTensor
from dcube_spark.tensor.tensor import Parts, Tensor, TensorInfo

_PART_SIZE = 1 << 20
# A driver's machine may be far larger than its container, whose limit YARN does not show.
_USUAL_DRIVER_MEMORY = 6 << 30


class SparkEngine(Engine):
    name = "spark"
    keeps_scored_rows = True

    def __init__(self, data: Any, options: RunOptions, progress: Progress, spark: Any = None) -> None:
        super().__init__(progress)
        with_catalog = options.needs_catalog or is_in_spark(data)
        self.session = data.sparkSession if library_of(data) == "pyspark" else None
        spark = spark or self.session
        self._spark, self._own_session = (spark, False) if spark else find_session(options, with_catalog)
        self._cluster = cluster = cluster_of(self._spark)
        cluster.warn = progress.warn
        self._may_resume = options.work_dir is not None
        self._cleanup = contextlib.ExitStack()
        self._stopped = False
        # Those of the session, once it is stopped. A result may still be saved then.
        self._hadoop_settings: dict[str, str] = {}
        self._work_dir: Location | None = None
        self._parts: KeptRecords | None = None
        driver = LocalEngine(None, options, progress)
        local_below = LOCAL_BELOW if options.local_below is None else options.local_below
        self.context = Context(cluster, driver, local_below, options.part_size or _PART_SIZE, options.route)
        self._driver_memory = options.memory or min(driver.budget.memory, _USUAL_DRIVER_MEMORY)
        if options.part_size is None:  # Otherwise the user has chosen how much a task holds.
            self.context.task_memory = cluster.task_memory(driver.budget.memory)
        self._paths = PathResolver(cluster, data, options.route, progress)
        cluster.least_per_task = 16 * self.context.part_size

    def another(self, data: Any, options: RunOptions, progress: Progress) -> Engine:
        return SparkEngine(data, options, progress, self._spark)

    def locate(self, uri: PathLike) -> Location:
        if isinstance(uri, Location):
            return uri
        return locate_guarded(uri, self._hadoop_settings) if self._stopped else self._paths.locate(uri)

    def locate_result(self, uri: PathLike) -> Location:
        return self._paths.locate(uri, is_result=True)

    def checkpoint_obstacle(self, work_dir: Location) -> str | None:
        self._work_dir = work_dir
        try:
            work_dir.check_writable()
        except InputError:
            return f"only Spark can write to {work_dir}"
        if self._cluster.forgoes_work_dir and work_dir.is_local and self.context.route != "direct":
            ready_workers(self._cluster)
            with contextlib.suppress(OSError):  # The checkpoints will say why it cannot be written.
                if not self.context.workers_share(work_dir):
                    self._work_dir = None
                    return f"the workers cannot open {work_dir}, and work data goes to temporary tables instead"
        return None

    def start(self, checkpoints: Checkpoints) -> None:
        context = self.context
        ready_workers(context.cluster)
        context.driver.start(checkpoints)
        self._cleanup.enter_context(paging(self._driver_memory, self.progress.warn))
        context.store = self._store(checkpoints.folder)
        self._cleanup.callback(context.store.close)
        if context.route == "direct" and context.store.route != "direct":
            raise InputError("--route direct needs a --work-dir that the Python workers can read and write")

    def source(self, data: Any, where: str | None = None) -> Source:
        if is_topic(data):
            return SparkTopic(self._cluster, data)
        if not is_in_spark(data):
            return super().source(data)
        if isinstance(data, str):
            return SparkTable(self._cluster, data.removeprefix(TABLE), where, self._may_resume)
        with self._cluster.job():
            return SparkFrame(filtered(data, where, "the DataFrame"))

    def encode(self, source: Source, audit: Audit) -> Tensor:
        context, options = self.context, audit.cleaner.options
        request = Request.of(options, 8 * context.part_size)
        # A group's values are one record, which must stay small if it passes through an executor's heap.
        memory = context.task_memory if context.store.in_files else USUAL_TASK_MEMORY
        task = partial(read_groups, audit.cleaner, context.part_size, keeps_rows=audit.keeps_rows, memory=memory)
        self._parts, dictionaries, masses = sources.read(
            context, source, request, task, partial(encode, context, audit)
        )
        return Tensor(tensor_info(audit, masses), masses, parts_of(context, self._parts, lambda: None), dictionaries)

    def stored_parts(self, parts: Sequence[StoredPart], values: int) -> Parts:
        return stored_parts(self.context, parts, values)

    def merger(self, segments: Sequence[StoredTensor], order: int, cache: Location | None) -> Merger:
        """The driver merges the dictionaries if the values are few, or if it will take over the tuples anyway."""
        values = sum(sum(stored.info.cardinalities) for stored in segments)
        if min(values, sum(part.tuples for stored in segments for part in stored.parts)) <= self.context.local_below:
            return super().merger(segments, order, cache)
        return ClusterMerger(self.context, segments, order)

    def checkpoint(self, tensor: Tensor, checkpoints: Checkpoints, notes: Any) -> None:
        ranges = tensor.dictionaries
        assert isinstance(ranges, RangeDictionaries) and self._parts is not None
        saved: dict[str, Any] = {
            "parts": self._parts.to_json(),
            "ranges": ranges.kept and ranges.kept.to_json(),
            "starts": ranges.starts,
        }
        saved |= {"numbers": [(dim, ids.is_text) for dim, ids in ranges.numbers.items()], "info": asdict(tensor.info)}
        arrays = [*tensor.value_masses, *(ids.packed for ids in ranges.numbers.values())]
        checkpoints.record("tensor", arrays, saved | {"notes": notes})

    def restore(self, checkpoints: Checkpoints, arrays: list[Any], saved: Any) -> Tensor:
        store, info = self.context.store, TensorInfo(**saved["info"])
        assert isinstance(store, FolderStore)
        masses, packed = arrays[: len(info.dims)], arrays[len(info.dims) :]
        numbers = {
            n: Numbers(bits, is_text) for (n, is_text), bits in zip(saved.get("numbers", ()), packed, strict=True)
        }
        kept = saved["ranges"] and store.restore(saved["ranges"])
        parts = parts_of(self.context, store.restore(saved["parts"]), lambda: None)
        return Tensor(info, masses, parts, RangeDictionaries(self.context, kept, saved["starts"], numbers))

    def detach(self, parts: Parts) -> Parts:
        if not isinstance(parts, SparkParts):
            return self.context.driver.detach(parts)
        self._own_session = False  # The result needs it.
        context, partitions = replace(self.context, route="auto"), parts.tuples // (8 * self.context.part_size) + 1
        in_files = self.context.store.in_files
        context.store, records, release = outlasting(
            self._cluster, parts.records(), partitions, self._work_dir, in_files
        )
        detached = SparkParts(context, parts.tuples, records)
        weakref.finalize(detached, release)
        return detached

    def scored_tables(self, scoring: Scoring, whole_rows: bool) -> Iterator[pa.Table]:
        return scored_tables(self.context, scoring, whole_rows)

    def write_scored(self, scoring: Scoring, folder: Location, overwrite: bool) -> None:
        write_scored(self.context, scoring, folder, overwrite)

    def scored_frame(self, scorer: Scorer, frame: Any) -> Any:
        ready_workers(self._cluster)
        for name in leniencies(self._spark):  # The frame is computed later, under the user's own settings.
            self.progress.warn(f"{name} is on, so the scored frame may lack the rows of a damaged or missing file")
        return scored_frame(scorer, frame)

    def check_tables(self, prefix: str, overwrite: bool) -> None:
        if self._own_session:
            check_lasting(self._cluster, prefix)
        check_tables(self._spark, prefix, overwrite)

    def write_tables(self, result: ResultData, prefix: str, overwrite: bool) -> None:
        save_tables(result, self._spark, prefix, overwrite)

    def describe(self, work: str) -> None:
        super().describe(work)
        self._cluster.describe(work)

    def facts(self) -> dict[str, Any]:
        return {"route": self.context.store.route, "connect": self._cluster.is_connect}

    def release(self) -> None:
        self._cleanup.close()
        self.context.driver.release()

    def close(self) -> None:
        self._cluster.close()
        if self._own_session:
            self._stopped = True
            with contextlib.suppress(Exception):
                self._hadoop_settings = self._cluster.changed_hadoop_settings()
            with contextlib.suppress(Exception):
                self._spark.stop()

    def _store(self, folder: Location | None) -> Store:
        context, cluster = self.context, self._cluster
        if folder is not None:
            shared = context.workers_share(folder)
            if not shared and folder.is_local:
                raise InputError(
                    f"the workers cannot see --work-dir {folder.parent}; give a folder that all machines share"
                )
            return FolderStore(cluster, folder, shared and (context.route != "spark" or is_through_jvm(folder)))
        if cluster.is_local and context.route != "spark":
            temporary = self._cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="dcube-", ignore_cleanup_errors=True)
            )
            return FolderStore(cluster, locate(temporary), in_files=True)
        return store_in_spark(cluster, self._work_dir)
