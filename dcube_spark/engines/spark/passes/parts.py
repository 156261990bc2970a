"""Passes over parts on a cluster."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Masses
from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.local.parts import LocalParts
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.files.jvm_files import opens_in_python
from dcube_spark.engines.spark.files.readers import spark_uri, strict_reader
from dcube_spark.engines.spark.passes.solving import solve_on_cluster
from dcube_spark.engines.spark.stores.base import PER_TUPLE, KeptRecords, balanced_shares
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.workers.passes import (
    CodeSample,
    Regrouping,
    ScanTask,
    scan_bundles,
    scan_parts,
    send_pieces,
)
from dcube_spark.engines.spark.workers.records import Record, as_part
from dcube_spark.storage.location import Location
from dcube_spark.tensor.cells import SortedBy
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.regrouping import KeyRanges
from dcube_spark.tensor.scan import Filter, PartScan, Selection, Totals, ValueMasses
from dcube_spark.tensor.stored import StoredPart
from dcube_spark.tensor.tensor import Parts, PartWriter, Solver

# A task of a regrouping receives about so many ranges, which it holds in memory. Every task sends a piece to every
# other, so past `_MOST_BUNDLES` tasks they grow instead of multiplying.
_RANGES_PER_BUNDLE = 16
_MOST_BUNDLES = 2048
# To place the ranges of a sort, the codes are counted in about so many runs for each part, from 16 tuples a run.
_RUNS_PER_PART = 64


class SparkParts(Parts):
    def __init__(
        self,
        context: Context,
        tuples: int,
        records: Callable[[], Dataset],
        release: Callable[[], None] = lambda: None,
    ) -> None:
        self.tuples, self.records = tuples, records
        self._context, self._release = context, release
        self.sorted_by: int | None = None
        if context.store.is_remote:
            # Uploading a file costs several times a scan of it, unless it lets the driver take over.
            self.worth_keeping = min(max(1 / 4, context.local_below / max(tuples, 1)), self.worth_keeping)

    def scan(self, scan: PartScan, keep: bool = False) -> tuple[Totals, Parts | None]:
        with self._context.shared(self._task(scan, keep, self.tuples), kept=keep) as shared:
            _, totals, parts = self._finished(self.records().map(partial(scan_parts, shared)), scan, keep, self.tuples)
        return totals, parts

    def regrouped(
        self, selection: Selection, loads: Array, scan: PartScan, keep: bool = False
    ) -> tuple[Totals, Totals, Parts | None]:
        ranges, tuples = KeyRanges.of(loads, self._context.part_size, most=2**31), int(loads.sum())
        return self._regrouped(selection, ranges, [1] * self._bundles(len(ranges)), tuples, scan, keep, is_whole=True)

    def in_order(self, dim: int, masses: Masses, may_spill: bool = False) -> Parts:
        """Each task then sums values of its own, and the sums of a pass no longer grow with the number of tasks."""
        if self.sorted_by == dim:
            return self
        ranges, shares = self._even_ranges(dim, len(masses))
        scan = PartScan(SortedBy(dim), ValueMasses())
        before, after, parts = self._regrouped(Filter({}), ranges, shares, self.tuples, scan, keep=True, is_whole=False)
        assert parts is not None
        if (before.read, before.mass, parts.tuples) != (self.tuples, after.mass, after.kept):
            raise IntegrityError("the tuples changed as they were sorted, so a part was lost or doubled")
        if isinstance(parts, SparkParts):
            parts.sorted_by = dim
        return parts

    def _even_ranges(self, dim: int, cardinality: int) -> tuple[KeyRanges, list[int]]:
        """Ranges of about equal numbers of tuples, which masses do not tell, and how many tasks share each bundle."""
        size = self._context.part_size
        shift = max(cardinality.bit_length() - (_RUNS_PER_PART * (self.tuples // size + 1)).bit_length(), 0)
        sample = CodeSample(dim, cardinality, shift, stride=size // _RUNS_PER_PART // 16 + 1)
        loads = self.scan(PartScan(Filter({}), sample))[0].sums[0].all() * sample.stride
        coarse = KeyRanges.of(loads, size, most=2**31)
        bundles = coarse.bundled(self._bundles(len(coarse)))[0]
        usual = self.tuples / self._bundles(2 * self.tuples // size + 1)
        shares = np.rint(np.add.reduceat(loads, bundles.edges[:-1]) / usual).clip(1).astype(int).tolist()
        return KeyRanges(np.minimum(coarse.edges << shift, cardinality), dim), shares

    def _bundles(self, ranges: int) -> int:
        cores = self._context.cluster.parallelism
        return min(math.ceil(ranges / (_RANGES_PER_BUNDLE * cores)) * cores, ranges, _MOST_BUNDLES)

    def _regrouped(
        self,
        selection: Selection,
        ranges: KeyRanges,
        shares: Sequence[int],
        tuples: int,
        scan: PartScan,
        keep: bool,
        is_whole: bool,
    ) -> tuple[Totals, Totals, Parts | None]:
        context, size = self._context, self._context.part_size
        enough = min(sum(shares) * size // 8, 8 * size)
        plan = Regrouping(selection, ranges, shares, enough, self._task(scan, keep, tuples), is_whole)
        with context.shared(plan, kept=keep) as shared:
            grouped = self.records().map(partial(send_pieces, shared)).grouped(sum(shares), firsts=plan.names)
            answers, totals, parts = self._finished(grouped.map(partial(scan_bundles, shared)), scan, keep, tuples)
        selected = Totals(PartScan(selection, ValueMasses()), 0)
        counts = [json.loads(data) for _, data in answers]
        selected.read, selected.kept, selected.mass = (sum(of_task[n] for of_task in counts) for n in range(3))
        return selected, totals, parts

    def _task(self, scan: PartScan, keep: bool, tuples: int) -> ScanTask:
        context = self._context
        per_task = min(tuples // context.cluster.parallelism + 1, 64 * context.part_size)
        return ScanTask(scan, keep, context.part_size, per_task, context.task_memory)

    def _finished(
        self, scanned: Dataset, scan: PartScan, keep: bool, tuples: int
    ) -> tuple[list[Record], Totals, Parts | None]:
        """Run the job of a pass. Returns any answers that are not sums, and then what `scan` does."""
        context, totals = self._context, Totals(scan, tuples)
        if not keep:
            return context.add_up(totals, tuples, scanned), totals, None
        answers, kept = context.store.keep(scanned, gather=partial(context.add_up, totals, tuples))
        return answers, totals, parts_of(context, kept, partial(context.store.release, kept))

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
    if tuples > context.local_below:
        return SparkParts(context, tuples, partial(kept.records, "part"), release)
    parts = _on_driver(context, kept.fetch("part") if tuples else iter(()), tuples)
    release()
    return parts


def stored_parts(context: Context, stored: Sequence[StoredPart], values: int) -> Parts:
    cluster, tuples, first = context.cluster, sum(part.tuples for part in stored), stored[0].location
    numbered = list(enumerate(stored))
    if tuples <= context.local_below and opens_in_python(first):
        return context.driver.stored_parts(stored, values)
    if context.workers_see(first):
        shares = balanced_shares(
            numbered, [PER_TUPLE * part.tuples for part in stored], cluster.parallelism, cluster.least_per_task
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
    return SparkParts(context, tuples, lambda: dataset)


def _on_driver(context: Context, records: Iterator[Record], tuples: int) -> Parts:
    parts = LocalParts.of(map(as_part, records), context.driver.store, context.driver.budget)
    if parts.tuples != tuples:
        raise IntegrityError(f"the driver got {parts.tuples:,} of {tuples:,} tuples, so a part was lost or doubled")
    return parts
