"""Passes over parts on a cluster."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from dcube_spark.arrays import Array
from dcube_spark.engines.local.parts import LocalParts
from dcube_spark.engines.spark import tasks
from dcube_spark.engines.spark.cluster import Dataset
from dcube_spark.engines.spark.context import Context, is_through_jvm
from dcube_spark.engines.spark.records import Record, as_part
from dcube_spark.engines.spark.solving import solve_on_cluster
from dcube_spark.engines.spark.stores import Kept, share_out, spark_uri
from dcube_spark.errors import IntegrityError
from dcube_spark.storage.location import Location
from dcube_spark.tensor.scan import Scan, Totals
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.tensor.tensor import Parts, PartWriter, Solver


class SparkParts(Parts):
    def __init__(
        self, context: Context, tuples: int, records: Callable[[], Dataset], release: Callable[[], None] = lambda: None
    ) -> None:
        self.tuples, self.records = tuples, records
        self._context, self._release = context, release

    def scan(self, scan: Scan, keep: bool = False) -> tuple[Totals, Parts | None]:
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

    def export(self, folder: Location, write: PartWriter) -> list[dict[str, Any]]:
        context = self._context
        with context.shared(write, kept=False) as shared:
            return context.write_files(self.records(), partial(tasks.part_file, shared), folder, self.tuples)

    def solve(self, solver: Solver, mass: int) -> list[Array]:
        return solve_on_cluster(self.records(), solver, mass)

    def release(self) -> None:
        self._release()


def parts_of(context: Context, kept: Kept, release: Callable[[], None]) -> Parts:
    """The parts that a job kept. If they are few, the driver takes them over: late passes are all overhead on Spark."""
    tuples = kept.tuples
    if tuples > context.local_below:
        return SparkParts(context, tuples, partial(kept.records, "part"), release)
    parts = _on_driver(context, kept.fetch("part") if tuples else iter(()), tuples)
    release()
    return parts


def stored_parts(context: Context, stored: StoredTensor) -> Parts:
    cluster, tuples = context.cluster, sum(part.tuples for part in stored.parts)
    numbered = list(enumerate(stored.parts))
    if tuples <= context.local_below and not is_through_jvm(stored.folder):
        return context.driver.parts_of(stored)
    if (context.route != "spark" or stored.folder.is_local) and context.workers_see(stored.parts[0].location):
        shares = share_out(
            numbered, [12 * part.tuples for part in stored.parts], cluster.parallelism, cluster.least_per_task
        )
        dataset = cluster.spread(shares).map(tasks.read_stored)
    elif stored.folder.is_local:
        _, kept = context.store.keep(
            cluster.upload([(key, part.pack()) for key, part in tasks.read_stored(iter(numbered))])
        )
        dataset = kept.records("part")
    else:
        # A file system of the driver's cannot be sent to a worker, and only the names are needed there.
        named = {p.location.name: (n, replace(p, location=replace(p.location, fs=None))) for n, p in numbered}
        with cluster.job():
            files = cluster.spark.read.format("binaryFile").load(spark_uri(stored.folder / "parts", reading=True))
            dataset = cluster.records(files.selectExpr("path AS key", "content AS data"))
        dataset = dataset.map(partial(tasks.parse_stored, named))
    if tuples <= context.local_below:
        return _on_driver(context, dataset.stream(), tuples)
    return SparkParts(context, tuples, lambda: dataset)


def _on_driver(context: Context, records: Iterator[Record], tuples: int) -> Parts:
    parts = LocalParts.of(map(as_part, records), context.driver.shelf, context.driver.budget)
    if parts.tuples != tuples:
        raise IntegrityError(f"the driver got {parts.tuples:,} of {tuples:,} tuples, so a part was lost or doubled")
    return parts
