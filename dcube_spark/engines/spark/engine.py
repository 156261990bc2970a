"""The Spark engine: picks the route, and joins the pieces."""

import contextlib
import os
import tempfile
import uuid
import weakref
from dataclasses import asdict
from functools import partial
from typing import Any

from dcube_spark.engines.base import Engine, tensor_info
from dcube_spark.engines.checkpoints import Checkpoints
from dcube_spark.engines.local.engine import LocalEngine
from dcube_spark.engines.spark import sources
from dcube_spark.engines.spark.context import Context, is_through_jvm
from dcube_spark.engines.spark.encoder import RangeDictionaries, encode
from dcube_spark.engines.spark.encoding_tasks import read_groups
from dcube_spark.engines.spark.jvm_files import locate_in_jvm
from dcube_spark.engines.spark.parts import SparkParts, parts_of, stored_parts
from dcube_spark.engines.spark.session import cluster_of, find_session, ready_workers
from dcube_spark.engines.spark.stores import ExecutorStore, FolderStore, Kept, Store, TableStore
from dcube_spark.errors import InputError
from dcube_spark.intake.audit import Audit
from dcube_spark.intake.batch import Request
from dcube_spark.intake.sources import Source, library_of
from dcube_spark.options import RunOptions, is_in_spark
from dcube_spark.progress import Progress
from dcube_spark.storage.location import Location, PathLike, locate, split_uri
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.tensor.tensor import Parts, Tensor, TensorInfo

_PART_SIZE = 1 << 20
_LOCAL_BELOW = 5_000_000
_S3A_SETTINGS = {
    "endpoint": "endpoint_override",
    "endpoint.region": "region",
    "access.key": "access_key",
    "secret.key": "secret_key",
    "session.token": "session_token",
}


class SparkEngine(Engine):
    name = "spark"

    def __init__(self, data: Any, options: RunOptions, progress: Progress) -> None:
        super().__init__(progress)
        self.spark, self._own_session = find_session(data if library_of(data) == "pyspark" else None, options)
        cluster = cluster_of(self.spark)
        self._classic = cluster.is_classic
        self._cleanup = contextlib.ExitStack()
        self._stopped = False
        self._work_dir: Location | None = None
        self._parts: Kept | None = None
        local_below = _LOCAL_BELOW if options.local_below is None else options.local_below
        driver = LocalEngine(options, progress)
        self.context = Context(cluster, driver, local_below, options.part_size or _PART_SIZE, options.route)
        cluster.least_per_task = 16 * self.context.part_size

    def locate(self, uri: PathLike) -> Location:
        uri = os.fspath(uri)
        scheme = (split_uri(uri) or ("file",))[0]
        if scheme == "file" or self._stopped:
            return locate(uri)
        if scheme.startswith("s3") and self.context.route != "spark":
            return self._on_s3(uri)
        if self.context.route != "spark":
            with contextlib.suppress(InputError):
                return locate(uri)
        return locate_in_jvm(self.spark, uri, self._classic)

    def can_checkpoint_in(self, work_dir: Location) -> bool:
        self._work_dir = work_dir
        return self._classic or not is_through_jvm(work_dir)

    def start(self, checkpoints: Checkpoints) -> None:
        context = self.context
        ready_workers(context.cluster)
        context.driver.start(checkpoints)
        context.store = self._store(checkpoints.folder)
        self._cleanup.callback(context.store.close)
        if context.route == "direct" and context.store.route != "direct":
            raise InputError("--route direct needs a --work-dir that the Python workers can read and write")

    def source(self, data: Any, where: str | None = None) -> Source:
        if not is_in_spark(data):
            return super().source(data)
        return sources.spark_frame(self.context.cluster, data, where)

    def encode(self, source: Source, audit: Audit) -> Tensor:
        context, options = self.context, audit.cleaner.options
        request = Request(options, options.columns, 8 * context.part_size)
        task = partial(read_groups, audit.cleaner, context.part_size)
        self._parts, dictionaries, masses = sources.read(
            context, source, request, task, partial(encode, context, audit)
        )
        return Tensor(tensor_info(audit, masses), masses, parts_of(context, self._parts, lambda: None), dictionaries)

    def open(self, folder: Location) -> Tensor:
        stored = StoredTensor(folder)
        return stored.tensor(stored_parts(self.context, stored))

    def checkpoint(self, tensor: Tensor, checkpoints: Checkpoints, notes: Any) -> None:
        ranges = tensor.dictionaries
        assert isinstance(ranges, RangeDictionaries) and self._parts is not None
        saved = {"parts": self._parts.to_json(), "ranges": ranges.kept.to_json(), "starts": ranges.starts}
        checkpoints.record("tensor", tensor.value_masses, saved | {"info": asdict(tensor.info), "notes": notes})

    def restore(self, checkpoints: Checkpoints, arrays: list[Any], saved: Any) -> Tensor:
        store = self.context.store
        assert isinstance(store, FolderStore)
        dictionaries = RangeDictionaries(self.context, store.restore(saved["ranges"]), saved["starts"])
        parts = parts_of(self.context, store.restore(saved["parts"]), lambda: None)
        return Tensor(TensorInfo(**saved["info"]), arrays, parts, dictionaries)

    def detach(self, parts: Parts) -> Parts:
        if not isinstance(parts, SparkParts):
            return self.context.driver.detach(parts)
        self._own_session = False  # The result needs it.
        cluster = self.context.cluster
        context = Context(cluster, self.context.driver, self.context.local_below, self.context.part_size, "auto")
        if self._classic:
            # Shuffle files are in no folder or cache of the user's, and Spark deletes them with the last reference.
            shuffled = parts.records().grouped(parts.tuples // (8 * context.part_size) + 1)
            shuffled.map(lambda _: ()).collected()
            context.store = ExecutorStore(cluster)
            return SparkParts(context, parts.tuples, lambda: shuffled)
        if self._work_dir is not None and self.context.store.route == "direct":
            folder = self._work_dir / f"dcube-result-{uuid.uuid4().hex[:12]}"
            context.store, release = FolderStore(cluster, folder, direct=True), folder.delete
        else:
            context.store = TableStore(cluster, None if self._work_dir is None else str(self._work_dir))
            release = context.store.close
        detached = SparkParts(context, parts.tuples, partial(context.store.keep(parts.records())[1].records, "part"))
        weakref.finalize(detached, release)
        return detached

    def describe(self, work: str) -> None:
        super().describe(work)
        self.context.cluster.describe(work)

    def facts(self) -> dict[str, Any]:
        return {"route": self.context.store.route, "connect": not self._classic}

    def release(self) -> None:
        self._cleanup.close()
        self.context.driver.release()

    def close(self) -> None:
        self.context.cluster.close()
        if self._own_session:
            self._stopped = True
            with contextlib.suppress(Exception):
                self.spark.stop()

    def _store(self, folder: Location | None) -> Store:
        context, cluster = self.context, self.context.cluster
        if folder is not None:
            shared = context.workers_share(folder)
            if not shared and folder.is_local:
                raise InputError(
                    f"the workers cannot see --work-dir {folder.parent}; give a folder that all machines share"
                )
            return FolderStore(cluster, folder, direct=shared and context.route != "spark")
        if cluster.is_local and context.route != "spark":
            temporary = self._cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="dcube-", ignore_cleanup_errors=True)
            )
            return FolderStore(cluster, locate(temporary), direct=True)
        if self._classic:
            return ExecutorStore(cluster)
        return TableStore(cluster, None if self._work_dir is None else str(self._work_dir))

    def _on_s3(self, uri: str) -> Location:
        """S3 by pyarrow, with any endpoint and keys that Spark's S3A settings give. Failing that, by the JVM."""
        settings = {}
        if self._classic:
            hadoop = self.spark._jsparkSession.sessionState().newHadoopConf()
            bucket = (split_uri(uri) or ("", ""))[1]

            def setting(key: str) -> Any:
                return hadoop.get(f"fs.s3a.bucket.{bucket}.{key}") or hadoop.get(f"fs.s3a.{key}")

            given = {name: setting(key) for key, name in _S3A_SETTINGS.items()}
            settings = {name: value for name, value in given.items() if value and value != "s3.amazonaws.com"}
            if setting("connection.ssl.enabled") == "false":
                settings["scheme"] = "http"
        try:
            location = locate(uri, settings.items())
            location.info()
        except (InputError, OSError) as error:
            try:
                location = locate_in_jvm(self.spark, uri, self._classic)
                location.info()
            except (InputError, OSError):
                raise error from None
        return location
