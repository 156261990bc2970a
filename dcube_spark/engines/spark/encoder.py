"""The driver's side of encoding. encoding_tasks.py describes the stages."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Array, Codes, Masses
from dcube_spark.engines.spark import encoding_tasks as stages
from dcube_spark.engines.spark.cluster import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.records import group_of, kind_of
from dcube_spark.engines.spark.stores import MOST_PER_TASK, Kept, share_out
from dcube_spark.errors import IntegrityError
from dcube_spark.intake.audit import Audit
from dcube_spark.storage.location import Location
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.dictionary import check_cardinality, in_order, unify
from dcube_spark.tensor.packing import unpack, values_from_bytes
from dcube_spark.tensor.scan import Filter, Scan, Totals, ValueMasses
from dcube_spark.tensor.tensor import Dictionaries

# A range is sent about this many parts' worth of values. Every group sends a piece to every range, so past this
# many ranges they grow instead of multiplying.
_PARTS_PER_RANGE = 4
_MOST_RANGES = 1024

# For each dimension, some packed values of one task, and how many they stand for.
_Sample = tuple[list[Array], list[int]]


class RangeDictionaries(Dictionaries):
    """Dictionaries that stay on the cluster. `starts` is the first code of each range, named dimension-number."""

    def __init__(self, context: Context, kept: Kept, starts: dict[str, int]) -> None:
        self.kept, self.starts = kept, starts
        self._context = context

    def lookup(self, codes: Sequence[Codes]) -> list[pa.Array]:
        with self._context.shared(codes, kept=False) as shared:
            answers = sorted(
                self.kept.records("dictionary").map(partial(stages.look_up, shared, self.starts)).collected()
            )
        found = [
            pa.concat_arrays(
                [values_from_bytes(unpack(d)[0][0]) for k, d in answers if group_of(k).startswith(f"{n}-")]
            )
            for n in range(len(codes))
        ]
        if list(map(len, found)) != list(map(len, codes)):
            raise IntegrityError("a part of a dictionary was lost or doubled")
        return found

    def export(self, folder: Location) -> list[list[dict[str, Any]]]:
        entries = self._context.write_files(
            self.kept.records("dictionary"), partial(stages.range_file, self.starts), folder, 0
        )
        order = len({name.partition("-")[0] for name in self.starts})
        return [[entry for entry in entries if entry["file"].startswith(f"d{n}/")] for n in range(order)]


def encode(context: Context, audit: Audit, groups: Dataset) -> tuple[Kept, RangeDictionaries, list[Masses]]:
    """The parts, dictionaries and masses of an input, from the records of `read_groups`. They are computed once."""
    answers, raw = context.store.keep(groups)
    for report in stages.reports_in(answers):
        audit.add(report)
    audit.finish()
    samples = [unpack(data) for key, data in sorted(answers) if kind_of(key) == "@sample"]
    built, range_sizes = _build_dictionaries(context, audit, raw, samples)
    starts = {
        stages.range_name(dim, number): start
        for dim, sizes in enumerate(range_sizes)
        for number, start in enumerate(accumulate(sizes[:-1], initial=0))
    }
    codes = built.records("tables").map(partial(stages.explode_tables, starts))
    parts, masses = _recode(context, raw, codes, range_sizes, audit.decimals)
    context.store.release(raw)
    return parts, RangeDictionaries(context, context.store.narrow(built, "dictionary"), starts), masses


def _build_dictionaries(
    context: Context, audit: Audit, raw: Kept, samples: Sequence[_Sample]
) -> tuple[Kept, list[list[int]]]:
    """The ranges with their tables, and for each dimension the number of values in each range."""
    context.cluster.describe("building the dictionaries")
    dims, part_size = audit.cleaner.options.dims, context.part_size
    splitters, sent = zip(*(_splitters(samples, dim, audit, context) for dim in range(len(dims))), strict=True)
    names = [[stages.range_name(dim, number) for number in range(len(own) + 1)] for dim, own in enumerate(splitters)]
    loads = {name: values // len(own) + 1 for own, values in zip(names, sent, strict=True) for name in own}
    firsts = _firsts(loads, context, part_size // 4 + 1, _PARTS_PER_RANGE * part_size)
    with context.shared(stages.Ranges(audit.cleaner, audit.evidence, splitters)) as shared:
        pieces = raw.records("values").map(partial(stages.split_values, shared)).grouped(len(firsts), firsts=firsts)
        answers, built = context.store.keep(pieces.map(partial(stages.build_ranges, dims, part_size)), lasting=True)
    sizes = {group_of(key): json.loads(data) for key, data in answers}
    if len(answers) != len(loads) or sizes.keys() != loads.keys():
        raise IntegrityError("a part of a dictionary was lost or doubled")
    for dim, own in zip(dims, names, strict=True):
        check_cardinality(sum(sizes[name] for name in own), dim)
    return built, [[sizes[name] for name in own] for own in names]


def _recode(
    context: Context, raw: Kept, codes: Dataset, range_sizes: Sequence[Sequence[int]], decimals: int
) -> tuple[Kept, list[Masses]]:
    """The parts with the dictionaries' codes in place of their groups', and the mass of each value."""
    context.cluster.describe("encoding the tuples")
    loads = Counter[str]()
    for key, receipt in raw.receipts.items():
        loads[group_of(key)] += receipt["bytes"]
    # On the route through Spark the parts themselves are shuffled, and a task sorts its share in memory.
    most = MOST_PER_TASK if context.store.route == "direct" else 24 * context.cluster.least_per_task
    firsts = _firsts(loads, context, context.cluster.least_per_task, most)
    ranges, sizes, tuples = list(map(len, range_sizes)), list(map(sum, range_sizes)), raw.tuples
    recode = partial(stages.recode_groups, ranges, sizes, decimals, context.part_size, tuples // len(firsts) + 1)
    recoded = codes.grouped(len(firsts), raw.handles("raw"), firsts).map(raw.loader("raw")).map(recode)
    totals = Totals(Scan(Filter({}), ValueMasses(sizes)), max(sizes))
    _, parts = context.store.keep(recoded, lasting=True, gather=partial(context.add_up, totals, tuples))
    for counted in (totals.read, parts.tuples):
        if counted != tuples:
            raise IntegrityError(f"encoding gave {counted:,} of {tuples:,} tuples, so a part was lost or doubled")
    return parts, [sums.all() for sums in totals.sums]


def _firsts(sizes: Mapping[str, int], context: Context, least: int, most: int) -> list[str]:
    """The first group of each task, for tasks of about equal size, and no larger than `most` if groups allow."""
    names = sorted(sizes)
    shares = share_out(names, [sizes[name] for name in names], context.cluster.parallelism, least, most)
    return [share[0] for share in shares]


def _splitters(samples: Sequence[_Sample], dim: int, audit: Audit, context: Context) -> tuple[pa.Array, int]:
    """Where a dimension's ranges begin, and how many values the groups will send them."""
    name = audit.cleaner.options.dims[dim]
    drawn = [audit.cleaner.settle(name, values_from_bytes(arrays[dim]), audit.evidence) for arrays, _ in samples]
    sent, lengths = np.array([counts[dim] for _, counts in samples]), [len(values) for values in drawn]
    distinct, tables = in_order(*unify(drawn, name))
    # About how many of the values sent sort no later than each one that was drawn.
    running = np.cumsum(np.bincount(np.concatenate(tables), np.repeat(sent / lengths, lengths)))
    count = min(math.ceil(sent.sum() / (_PARTS_PER_RANGE * context.part_size)), _MOST_RANGES)
    edges = np.unique(np.searchsorted(running, np.arange(1, count) * running[-1] / count, "right"))
    return distinct.take(from_numpy(edges[edges > 0])), int(sent.sum())
