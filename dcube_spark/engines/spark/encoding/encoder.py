"""The driver's side of encoding. tasks.py describes the stages."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.audit import Audit
from dcube_spark.core.arrays import Array, Codes, Masses
from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding import tasks as stages
from dcube_spark.engines.spark.encoding.numbers import Numbers, ranking_bytes
from dcube_spark.engines.spark.encoding.ranges import range_count, splitters_of
from dcube_spark.engines.spark.encoding.sorted_values import from_arrays
from dcube_spark.engines.spark.stores.base import (
    MOST_PER_TASK,
    PARTS_SORTED,
    PER_TUPLE,
    KeptRecords,
    first_groups,
    weight_of,
)
from dcube_spark.engines.spark.workers.passes import ScanTask
from dcube_spark.engines.spark.workers.records import group_of, record_kind
from dcube_spark.storage.location import Location
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.dictionary import CHUNK, check_cardinality, write_dictionary
from dcube_spark.tensor.measure import Rounding
from dcube_spark.tensor.packing import unpack, values_from_bytes
from dcube_spark.tensor.scan import Filter, PartScan, Totals, ValueMasses
from dcube_spark.tensor.tensor import Dictionaries
from dcube_spark.tensor.values import joined

# A range is sent about this many parts' worth of values.
_PARTS_PER_RANGE = 4

# One task's sample: for each dimension, some packed values, and how many values they were drawn from.
_ValueSample = tuple[list[Array], list[int]]


class RangeDictionaries(Dictionaries):
    """Dictionaries that stay on the cluster, but for those of `numbers`. With no others, nothing is `kept`.

    `starts` is the first code of each range, named dimension-number.
    """

    def __init__(
        self, context: Context, kept: KeptRecords | None, starts: dict[str, int], numbers: dict[int, Numbers]
    ) -> None:
        self.kept, self.starts, self.numbers = kept, starts, numbers
        self._context = context

    def lookup(self, codes: Sequence[Codes]) -> list[pa.Array]:
        answers, wanted = [], [some[:0] if n in self.numbers else some for n, some in enumerate(codes)]
        if self.kept is not None:
            with self._context.shared(wanted, kept=False) as shared:
                found = self.kept.records("dictionary").map(partial(stages.look_up, shared, self.starts))
                if sum(map(len, wanted)) <= _PARTS_PER_RANGE * self._context.part_size:
                    answers = sorted(found.collected())
                else:  # Spark caps what one job may hand the driver.
                    _, kept = self._context.store.keep(found)
                    answers = sorted(kept.fetch("found", in_small_jobs=True), key=lambda record: record[0])
                    self._context.store.release(kept)

        def values(dim: int) -> pa.Array:
            if (numbers := self.numbers.get(dim)) is not None:
                return numbers.values(numbers.dictionary.take(codes[dim]))
            of_dim = (data for key, data in answers if group_of(key).startswith(f"{dim}-"))
            return joined((from_arrays(unpack(data)[0]) for data in of_dim), len(codes[dim]))

        arrays = [values(dim) for dim in range(len(codes))]
        if list(map(len, arrays)) != list(map(len, codes)):
            raise IntegrityError("a part of a dictionary was lost or doubled")
        return arrays

    def export(self, folder: Location) -> list[list[dict[str, Any]]]:
        entries = []
        if self.kept is not None:
            make = partial(stages.range_file, self.starts)
            entries = self._context.write_files(self.kept.records("dictionary"), make, folder, 0)
        for dim, numbers in self.numbers.items():
            chunks = np.split(numbers.dictionary, range(CHUNK, len(numbers.dictionary), CHUNK))
            entries += write_dictionary(folder, dim, map(numbers.values, chunks))
        order = len({name.partition("-")[0] for name in self.starts}) + len(self.numbers)
        return [[entry for entry in entries if entry["file"].startswith(f"d{n}/")] for n in range(order)]


def encode(context: Context, audit: Audit, groups: Dataset) -> tuple[KeptRecords, RangeDictionaries, list[Masses]]:
    """The parts, dictionaries and masses of an input, from the records of `read_groups`. They are computed once."""
    answers, raw = context.store.keep(groups)
    for fates in stages.fates_in(answers):
        audit.add(fates)
    audit.finish()
    context.cluster.describe("building the dictionaries")
    numbers = _numbers(context, raw, [json.loads(data) for key, data in answers if record_kind(key) == "@forms"])
    samples = [unpack(data) for key, data in sorted(answers) if record_kind(key) == "@sample"]
    listed = [dim for dim in range(len(audit.cleaner.options.dims)) if dim not in numbers]
    built, range_sizes = _build_dictionaries(context, audit, raw, samples, listed) if listed else (None, {})
    if context.store.in_files:  # Elsewhere it would take a job to free the values.
        context.store.narrow(raw, "raw")
    starts = {
        stages.range_name(dim, number): start
        for dim, sizes in range_sizes.items()
        for number, start in enumerate(accumulate(sizes[:-1], initial=0))
    }
    codes = None if built is None else built.records("tables").map(partial(stages.explode_tables, starts))
    parts, masses = _recode(context, raw, codes, range_sizes, numbers, audit)
    context.store.release(raw)
    kept = None if built is None else context.store.narrow(built, "dictionary")
    return parts, RangeDictionaries(context, kept, starts, numbers), masses


def _numbers(context: Context, raw: KeptRecords, forms: Sequence[list[dict[str, int]]]) -> dict[int, Numbers]:
    """The dimensions that are numbers of one type in every group, and few enough for each task to rank.

    `forms` is what each task saw.
    """
    types, sizes = [], []
    for of_tasks in zip(*forms, strict=True):
        types.append(of_dim := {form for task in of_tasks for form in task})
        sizes.append(0 if len(of_dim) > 1 or "" in of_dim else 1 + max(max(task.values()) for task in of_tasks))
    if not any(sizes):
        return {}
    totals = Totals(PartScan(Filter({}), ValueMasses(sizes)), raw.tuples)
    context.add_up(totals, raw.tuples, raw.records("values").map(partial(stages.count_numbers, sizes)))
    found = {n: (sums.by_code()[0], str(TEXT) in types[n]) for n, sums in enumerate(totals.sums) if sizes[n]}
    return {n: Numbers.of(*given) for n, given in found.items() if ranking_bytes(*given) <= context.task_memory}


def _build_dictionaries(
    context: Context, audit: Audit, raw: KeptRecords, samples: Sequence[_ValueSample], listed: Sequence[int]
) -> tuple[KeptRecords, dict[int, list[int]]]:
    """The sorted ranges with their tables of codes, and for each dimension `listed` the values in each range."""
    dims, part_size = audit.cleaner.options.dims, context.part_size
    edges, sent = zip(*(_splitters(samples, dim, audit, context) for dim in listed), strict=True)
    names = [
        [stages.range_name(n, number) for number in range(len(cuts) + 1)] for n, cuts in zip(listed, edges, strict=True)
    ]
    loads = {name: values // len(of_dim) + 1 for of_dim, values in zip(names, sent, strict=True) for name in of_dim}
    splitters = [edges[listed.index(dim)] if dim in listed else None for dim in range(len(dims))]
    firsts = first_groups(loads, context.cluster.parallelism, part_size // 4 + 1, _PARTS_PER_RANGE * part_size)
    with context.shared(stages.Ranges(audit.cleaner, audit.evidence, splitters)) as shared:
        pieces = raw.records("values").map(partial(stages.split_values, shared)).grouped(len(firsts), firsts=firsts)
        answers, built = context.store.keep(pieces.map(partial(stages.build_ranges, dims, part_size)), lasting=True)
    sizes = {group_of(key): json.loads(data) for key, data in answers}
    if len(answers) != len(loads) or sizes.keys() != loads.keys():
        raise IntegrityError("a part of a dictionary was lost or doubled")
    range_sizes = {dim: [sizes[name] for name in of_dim] for dim, of_dim in zip(listed, names, strict=True)}
    for dim, counts in range_sizes.items():
        check_cardinality(sum(counts), dims[dim])
    return built, range_sizes


def _recode(
    context: Context,
    raw: KeptRecords,
    codes: Dataset | None,
    range_sizes: Mapping[int, Sequence[int]],
    numbers: dict[int, Numbers],
    audit: Audit,
) -> tuple[KeptRecords, list[Masses]]:
    """The parts with the dictionaries' codes in place of their groups', and the mass of each value."""
    context.cluster.describe("encoding the tuples")
    loads = Counter[str]()
    for key, receipt in raw.receipts.items():
        loads[group_of(key)] += weight_of(receipt)
    # As packed rows the parts themselves are shuffled, and a task sorts its share in memory.
    most = MOST_PER_TASK if context.store.in_files else PARTS_SORTED * PER_TUPLE * context.part_size
    firsts = first_groups(loads, context.cluster.parallelism, context.cluster.least_per_task, most)
    dims, tuples = range(len(audit.cleaner.options.dims)), raw.tuples
    sizes = [len(numbers[dim].dictionary) if dim in numbers else sum(range_sizes[dim]) for dim in dims]
    ranges, rounding = (
        [len(range_sizes.get(dim, ())) for dim in dims],
        Rounding(sizes, audit.decimals, audit.is_for_storing),
    )
    handles = raw.handles("raw") if codes is None else codes.grouped(len(firsts), raw.handles("raw"), firsts)
    totals = Totals(scan := PartScan(rounding, rounding), max(sizes))
    with context.shared(numbers) as shared:
        task = ScanTask(scan, True, context.part_size, tuples // len(firsts) + 1, context.task_memory)
        recoded = handles.map(raw.loader("raw")).map(partial(stages.recode_groups, shared, ranges, task))
        _, parts = context.store.keep(recoded, lasting=True, gather=partial(context.add_up, totals, tuples))
    for counted in (totals.read, parts.tuples):
        if counted != tuples:
            raise IntegrityError(f"encoding gave {counted:,} of {tuples:,} tuples, so a part was lost or doubled")
    return parts, [sums.all() for sums in totals.sums]


def _splitters(samples: Sequence[_ValueSample], dim: int, audit: Audit, context: Context) -> tuple[pa.Array, int]:
    """Where a dimension's ranges begin, and how many values the groups will send them."""
    name = audit.cleaner.options.dims[dim]
    drawn = [audit.cleaner.settle(name, values_from_bytes(arrays[dim]), audit.evidence) for arrays, _ in samples]
    sent = [counts[dim] for _, counts in samples]
    return splitters_of(drawn, sent, range_count(context, sum(sent), _PARTS_PER_RANGE), name), sum(sent)
