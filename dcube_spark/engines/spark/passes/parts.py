"""Passes over parts on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.local.parts import LocalParts
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.files.jvm_files import opens_in_python
from dcube_spark.engines.spark.files.readers import spark_uri, strict_reader
from dcube_spark.engines.spark.passes.solving import solve_on_cluster
from dcube_spark.engines.spark.stores.base import KeptRecords, balanced_shares
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.workers.records import Record, as_part
from dcube_spark.storage.location import Location
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.regrouping import KeyRanges
from dcube_spark.tensor.scan import PartScan, Selection, Totals, ValueMasses
from dcube_spark.tensor.stored import StoredPart
from dcube_spark.tensor.tensor import Parts, PartWriter, Solver

# A task sorts its share of a shuffle in memory.
_RANGES_PER_TASK = 8


class SparkParts(Parts):
    def __init__(
        self,
        context: Context,
        tuples: int,
        records: Callable[[], Dataset],
        release: Callable[[], None] = lambda: None,
        on_driver: Callable[[], Parts] | None = None,
    ) -> None:
        """`on_driver` gives a copy of the parts, where the driver can read their files itself."""
        self.tuples, self.records = tuples, records
        self._context, self._release, self._on_driver = context, release, on_driver
        if context.store.in_files and context.store.route == "spark":
            # Through Hadoop's client a write costs many times a read, which a worker's own copy mostly serves.
            self.worth_keeping = 1 / 4

    def scan(self, scan: PartScan, keep: bool = False) -> tuple[Totals, Parts | None]:
        context = self._context
        per_task = min(self.tuples // context.cluster.parallelism + 1, 64 * context.part_size)
        totals = Totals(scan, self.tuples)
        with context.shared(scan, kept=keep) as shared:
            scanned = self.records().map(partial(tasks.scan_parts, shared, keep, context.part_size, per_task))
            if not keep:
                context.add_up(totals, self.tuples, scanned)
                return totals, None
            _, kept = context.store.keep(scanned, gather=partial(context.add_up, totals, self.tuples))
        return totals, parts_of(context, kept, partial(context.store.release, kept))

    def regrouped(self, selection: Selection, loads: Array) -> tuple[Totals, Parts]:
        context, scan = self._context, PartScan(selection, ValueMasses())
        ranges, totals = KeyRanges.of(loads, context.part_size), Totals(scan, 0)
        partitions = min(len(ranges), max(context.cluster.parallelism, len(ranges) // _RANGES_PER_TASK))
        with context.shared((scan, ranges)) as shared:
            pieces = self.records().map(partial(tasks.split_parts, shared)).grouped(partitions)
            _, kept = context.store.keep(pieces.map(tasks.join_pieces), gather=partial(context.add_up, totals, 0))
        return totals, parts_of(context, kept, partial(context.store.release, kept))

    def in_order(self, dim: int, loads: Array, may_spill: bool = False) -> Parts:
        """A tensor that is small for the driver is copied there, where a pass takes less than the start of a job."""
        if self._on_driver is None or self.tuples > self._context.copied_below:
            return self
        return self._on_driver().in_order(dim, loads, may_spill)

    def __iter__(self) -> Iterator[Part]:
        return map(as_part, self.records().stream())

    def export(self, folder: Location, write: PartWriter) -> list[dict[str, Any]]:
        context = self._context
        with context.shared(write, kept=False) as shared:
            return context.write_files(self.records(), partial(tasks.file_of_part, shared), folder, self.tuples)

    def solve(self, solver: Solver, mass: int) -> list[Array]:
        return solve_on_cluster(self.records(), solver, mass)

    def release(self) -> None:
        self._release()


def parts_of(context: Context, kept: KeptRecords, release: Callable[[], None]) -> Parts:
    """The parts that a job kept. If they are few, the driver takes them over: late passes are all overhead on Spark."""
    tuples = kept.tuples

    def fetch() -> Parts:
        return _on_driver(context, kept.fetch("part") if tuples else iter(()), tuples)

    if tuples > context.local_below:
        records = partial(kept.records, "part")
        return SparkParts(context, tuples, records, release, fetch if context.store.in_files else None)
    parts = fetch()
    release()
    return parts


def stored_parts(context: Context, stored: Sequence[StoredPart], values: int) -> Parts:
    cluster, tuples, first = context.cluster, sum(part.tuples for part in stored), stored[0].location
    numbered = list(enumerate(stored))
    on_driver = partial(context.driver.stored_parts, stored, values) if opens_in_python(first) else None
    if tuples <= context.local_below and on_driver is not None:
        return on_driver()
    if context.workers_see(first):
        shares = balanced_shares(
            numbered, [12 * part.tuples for part in stored], cluster.parallelism, cluster.least_per_task
        )
        dataset = cluster.spread(shares).map(tasks.read_stored)
    elif first.is_local:
        _, kept = context.store.keep(
            cluster.upload([(key, part.pack()) for key, part in tasks.read_stored(iter(numbered))])
        )
        dataset = kept.records("part")
    else:
        # A file system of the driver's cannot be sent to a worker, and only the names are needed there.
        named = {
            tasks.stored_name(p.location.path): (n, replace(p, location=replace(p.location, fs=None)))
            for n, p in numbered
        }
        with cluster.job():
            paths = [spark_uri(part.location, reading=True) for part in stored]
            files = strict_reader(cluster.spark).format("binaryFile").load(paths)
            dataset = cluster.records(files.selectExpr("path AS key", "content AS data"))
        dataset = dataset.map(partial(tasks.parse_stored, named))
    if tuples <= context.local_below:
        return _on_driver(context, dataset.stream(), tuples)
    return SparkParts(context, tuples, lambda: dataset, on_driver=on_driver)


def _on_driver(context: Context, records: Iterator[Record], tuples: int) -> Parts:
    parts = LocalParts.of(map(as_part, records), context.driver.store, context.driver.budget)
    if parts.tuples != tuples:
        raise IntegrityError(f"the driver got {parts.tuples:,} of {tuples:,} tuples, so a part was lost or doubled")
    return parts
