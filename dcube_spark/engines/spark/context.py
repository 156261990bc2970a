"""What the pieces of the Spark engine share in one run, and how they reach files."""

import contextlib
import json
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.engines.local.engine import LocalEngine
from dcube_spark.engines.spark import tasks
from dcube_spark.engines.spark.cluster import Cluster, Dataset
from dcube_spark.engines.spark.records import Record, add_records, is_answer, kind_of
from dcube_spark.engines.spark.stores import ExecutorStore, Store, spark_uri
from dcube_spark.errors import InputError, IntegrityError
from dcube_spark.storage.location import Location
from dcube_spark.tensor.scan import Totals

# Sums for up to this many parts' worth of keys come to the driver as a job's result, at some 4 bytes each.
_PARTS_OF_SUMS = 16


@dataclass
class Context:
    cluster: Cluster
    # Takes over once few enough tuples survive.
    driver: LocalEngine
    local_below: int
    part_size: int
    # "auto", or the route that the user insists on.
    route: str
    store: Store = field(init=False)

    @contextlib.contextmanager
    def shared(self, value: Any, kept: bool = True) -> Iterator[Any]:
        """A value for the tasks of a job. `kept` says whether that job leaves data behind."""
        shared = self.cluster.share(value)
        yield shared
        self.cluster.unshare(shared, for_good=not (kept and self.store.recomputes))

    def add_up(self, totals: Totals, tuples: int | None, answers: Dataset) -> list[Record]:
        """Add the sums among some answers to the totals, and return the others. They are of so many tuples."""
        # A tally with larger keys than codes sees to it that few of them occur.
        keys = sum(min(sums.size, tuples or sums.size) for sums in totals.sums if sums.size < 2**31)
        if keys <= _PARTS_OF_SUMS * self.part_size:
            few = tuples is not None and tuples <= self.part_size
            records = sorted((answers if few else answers.reduced()).collected(), key=lambda record: record[0])
            add_records(totals, (record for record in records if kind_of(record[0]) == "@sums"))
            return [record for record in records if kind_of(record[0]) != "@sums"]
        # Spark caps what one job may hand the driver, so many sums are kept, and then fetched a few at a time.
        reducers = min(keys // self.part_size, max(keys // (4 * self.part_size), self.cluster.parallelism))
        others, kept = self.store.keep(answers.reduced(reducers).map(tasks.sums_as_data))
        add_records(totals, kept.fetch_all("sums"))
        self.store.release(kept)
        return [(key.removeprefix("@"), data) for key, data in others]

    def workers_see(self, file: Location) -> bool:
        """Whether Python workers can open this existing file themselves."""
        if is_through_jvm(file):
            return False
        if self.cluster.is_local:
            return True
        numbers = [[n] for n in range(min(self.cluster.parallelism, 2))]
        answers = self.cluster.spread(numbers).map(partial(tasks.can_reach, file)).collected()
        return all(data == b"\1" for _, data in answers)

    def workers_share(self, folder: Location) -> bool:
        """Whether a folder is the same one to the driver and to Python workers."""
        if self.cluster.is_local or is_through_jvm(folder):
            return not is_through_jvm(folder)
        probe = folder / f".probe-{uuid.uuid4().hex}"
        probe.write(b"")
        try:
            return self.workers_see(probe)
        finally:
            probe.delete()

    def write_files(
        self, records: Dataset, make: tasks.FileMaker, folder: Location, tuples: int
    ) -> list[dict[str, Any]]:
        """Write a Parquet file for each record. Returns what `make` said of each, in order of key."""
        if self.workers_share(folder):
            answers = records.map(partial(tasks.make_files, make, folder)).collected()
        elif not folder.is_local and self.cluster.is_classic:
            answers = self._write_through_spark(records.map(partial(tasks.make_files, make, None)), folder)
        elif tuples <= self.local_below:
            answers = []
            for key, data in records.map(partial(tasks.make_files, make, None)).stream():
                answers.append((key, data)) if is_answer(key) else (folder / key.removeprefix("file/")).write(data)
        else:
            raise InputError(
                f"the workers cannot write to {folder.parent.parent}, and {tuples:,} tuples are more than "
                "--local-below lets through the driver; write to storage that all machines share"
            )
        entries = [json.loads(data) for _, data in sorted(answers)]
        if missing := {entry["file"] for entry in entries} - folder.files().keys():
            raise IntegrityError(f"a worker wrote {folder / min(missing)}, but the driver does not find it")
        return entries

    def _write_through_spark(self, files: Dataset, folder: Location) -> list[Record]:
        """Have executors write ready-made Parquet files to a file system that only the JVM reaches.

        Spark has no writer for whole files. But its text writer puts down a row's bytes as they are, and then a line
        separator. A Parquet file ends in "PAR1", so each is written as one row less its last byte, with "1" as the
        separator. The driver then renames each file.
        """
        store = ExecutorStore(self.cluster)
        staging = folder / f"_staging-{uuid.uuid4().hex[:8]}"
        try:
            answers, kept = store.keep(files)
            with self.cluster.job():
                rows = kept.handles("file").frame()
                rows = rows.selectExpr("hex(substring(key, 6)) AS name", "string(substring(data, 1, length(data) - 1))")
                rows.write.partitionBy("name").text(spark_uri(staging), compression="none", lineSep="1")
            for path, size in staging.files().items():
                if path.startswith("name=") and not path.rpartition("/")[2].startswith("."):
                    name = bytes.fromhex(path.partition("/")[0].removeprefix("name=")).decode()
                    if kept.receipts.pop(f"file/{name}", {}).get("bytes") != size:
                        raise IntegrityError(f"Spark did not write {folder / name} as it was given")
                    (folder / name).parent.make_folder()
                    folder.fs.move((staging / path).path, (folder / name).path)
            if kept.receipts:
                raise IntegrityError(f"Spark did not write all the files of {folder}")
        finally:
            staging.delete()
            store.close()
        return answers


def is_through_jvm(location: Location) -> bool:
    return isinstance(location.fs, pa.fs.PyFileSystem)
