"""The state that the Spark engine's modules share in one run, and how workers reach files."""

import contextlib
import json
import pickle
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dcube_spark.core.errors import InputError, IntegrityError
from dcube_spark.engines.local.engine import LocalEngine
from dcube_spark.engines.spark.clusters.base import USUAL_TASK_MEMORY, Cluster, Dataset
from dcube_spark.engines.spark.files.jvm_files import is_through_jvm, opens_in_python
from dcube_spark.engines.spark.stores.base import Store
from dcube_spark.engines.spark.stores.executors import write_whole_files
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.workers.records import Record, is_answer, record_kind
from dcube_spark.engines.spark.workers.sum_records import add_records, most_records
from dcube_spark.storage.location import Location
from dcube_spark.tensor.scan import Totals

# Sums for up to this many parts' worth of keys come to the driver as a job's result, at some 4 bytes each.
_PARTS_OF_SUMS = 16


@dataclass
class Context:
    cluster: Cluster
    # The local engine, which takes over once at most `local_below` tuples survive.
    driver: LocalEngine
    local_below: int
    part_size: int
    # "auto", or the route that the user insists on.
    route: str
    # The bytes that the Python of one task may take.
    task_memory: int = USUAL_TASK_MEMORY
    store: Store = field(init=False)
    # Whether the workers' helper JVMs reach a file system, by its root.
    _helpers_reach: dict[str, bool] = field(default_factory=dict)

    @contextlib.contextmanager
    def shared(self, value: Any, kept: bool = True) -> Iterator[Any]:
        """Broadcast a value for one job. `kept` says that the job leaves data, which Spark may have to recompute."""
        shared = self.cluster.share(value)
        yield shared
        self.cluster.unshare(shared, for_good=not (kept and self.store.recomputes))

    def add_up(self, totals: Totals, tuples: int | None, answers: Dataset) -> list[Record]:
        """Add the sums among a job's answers to the totals, and return its other answers.

        `tuples` is how many the job scans, if that is known, which bounds the number of keys.
        """
        # Sums keyed by hashes or pairs are left out, since their tallies keep only a few keys.
        keys = sum(min(sums.size, tuples or sums.size) for sums in totals.sums if sums.size < 2**31)
        if keys <= _PARTS_OF_SUMS * self.part_size:
            few = tuples is not None and tuples <= self.part_size
            records = sorted((answers if few else answers.reduced()).collected(), key=lambda record: record[0])
            add_records(totals, (record for record in records if record_kind(record[0]) == "@sums"))
            return [record for record in records if record_kind(record[0]) != "@sums"]
        # Spark caps what one job may hand the driver, so many sums are kept, and then fetched a few at a time.
        reducers = min(keys // self.part_size, max(keys // (4 * self.part_size), self.cluster.parallelism))
        reducers = min(reducers, most_records(totals))
        others, kept = self.store.keep(answers.reduced(reducers).map(tasks.sums_as_data))
        add_records(totals, kept.fetch("sums", in_small_jobs=True))
        self.store.release(kept)
        return [(key.removeprefix("@"), data) for key, data in others]

    def workers_see(self, file: Location) -> bool:
        """Whether Python workers can open this existing file, for as long as the run lasts."""
        if (known := self._reach_untried(file)) is not None:
            return known
        numbers = [[n] for n in range(min(self.cluster.parallelism, 2))]
        answers = self.cluster.spread(numbers).map(partial(tasks.can_reach, pickle.dumps(file))).collected()
        reason = max(data for _, data in answers).decode()
        if is_through_jvm(file):
            self._helpers_reach[file.root] = not reason
            if reason:
                self.cluster.warn(
                    f"the Python workers cannot open {file.root}/ ({reason}), so Spark carries the data, more slowly"
                )
        return not reason

    def workers_share(self, folder: Location) -> bool:
        """Whether a folder is the same one to the driver and to Python workers."""
        if (known := self._reach_untried(folder)) is not None:
            return known
        probe = folder / f".probe-{uuid.uuid4().hex}"
        probe.write(b"")
        try:
            return self.workers_see(probe)
        finally:
            probe.delete()

    def _reach_untried(self, place: Location) -> bool | None:
        """Whether workers reach a place, or None if they must try."""
        if not opens_in_python(place):
            return False
        if not is_through_jvm(place) and (place.fs.type_name != "hdfs" or self.route == "direct"):
            return self.cluster.is_local or None
        # A worker's own JVM, be it a helper or that of libhdfs, would pass a trial and fail when its token expires.
        if place.root not in self._helpers_reach and self.cluster.keeps_tokens:
            self._helpers_reach[place.root] = False
            self.driver.progress.note(f"only Spark holds lasting tokens for {place.root}/, so it carries the data")
        return self._helpers_reach.get(place.root)

    def write_files(
        self, records: Dataset, make: tasks.FileMaker, folder: Location, tuples: int
    ) -> list[dict[str, Any]]:
        """Write a Parquet file for each record. Returns the manifest entries that `make` gave, in order of key."""
        files, answers = records.map(partial(tasks.make_files, make, None)), None
        if self.workers_share(folder):
            answers = records.map(partial(tasks.make_files, make, folder)).collected()
        elif not folder.is_local and self.cluster.writes_hadoop_files:
            answers = write_whole_files(self.cluster, files, folder)
        if answers is None:
            if tuples > self.local_below:
                raise InputError(
                    f"the workers cannot write to {folder.parent.parent}, and {tuples:,} tuples are more than "
                    "--local-below lets through the driver; write to storage that all machines share"
                )
            answers = []
            for key, data in files.stream():
                answers.append((key, data)) if is_answer(key) else (folder / key.removeprefix("file/")).write(data)
        entries = [json.loads(data) for _, data in sorted(answers)]
        if missing := {entry["file"] for entry in entries} - folder.files().keys():
            raise IntegrityError(f"a worker wrote {folder / min(missing)}, but the driver does not find it")
        return entries
