"""The driver's side of encoding. encoding_tasks.py describes the stages."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Array, Codes, Masses
from dcube_spark.engines.spark import encoding_tasks as stages
from dcube_spark.engines.spark.cluster import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.records import group_of, kind_of
from dcube_spark.engines.spark.stores import Kept, share_out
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
# A task that puts the codes into parts is sent the tables of them all, which may be twice their size.
_PARTS_PER_TASK = 32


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
    cluster, store, dims = context.cluster, context.store, audit.cleaner.options.dims
    answers, raw = store.keep(groups)
    for report in stages.reports_in(answers):
        audit.add(report)
    audit.finish()

    cluster.describe("building the dictionaries")
    samples = [unpack(data) for key, data in sorted(answers) if kind_of(key) == "@sample"]
    placed = [_splitters(samples, dim, audit, context) for dim in range(len(dims))]
    splitters = [own for own, _ in placed]
    ranges = [len(own) + 1 for own in splitters]
    sent = {
        stages.range_name(dim, number): values // count + 1
        for dim, ((_, values), count) in enumerate(zip(placed, ranges, strict=True))
        for number in range(count)
    }
    firsts = _firsts(sent, context, _PARTS_PER_RANGE * context.part_size)
    with context.shared(stages.Ranges(audit.cleaner, audit.evidence, splitters)) as shared:
        pieces = raw.records("values").map(partial(stages.split_values, shared)).grouped(len(firsts), firsts=firsts)
        answers, built = store.keep(pieces.map(partial(stages.build_ranges, dims, context.part_size)), lasting=True)
    starts, sizes = {}, [0] * len(dims)
    for key, data in sorted(answers):
        dim = int(group_of(key).partition("-")[0])
        starts[group_of(key)] = sizes[dim]
        sizes[dim] += json.loads(data)
        check_cardinality(sizes[dim], dims[dim])

    cluster.describe("encoding the tuples")
    held = Counter[str]()
    for key, receipt in raw.of_kind("raw").items():
        held[group_of(key)] += receipt["tuples"]
    tuples, firsts = held.total(), _firsts(held, context, _PARTS_PER_TASK * context.part_size)
    tasks = len(firsts)
    codes = built.records("tables").map(partial(stages.explode_tables, starts))
    recode = partial(stages.recode_groups, ranges, sizes, audit.decimals, context.part_size, tuples // tasks + 1)
    recoded = codes.grouped(tasks, raw.handles("raw"), firsts).map(raw.loader("raw")).map(recode)
    totals = Totals(Scan(Filter({}), ValueMasses(sizes)), max(sizes))
    _, parts = store.keep(recoded, lasting=True, gather=partial(context.add_up, totals, tuples))
    store.release(raw)
    built = store.narrow(built, "dictionary")
    for counted in (totals.read, parts.tuples):
        if counted != tuples:
            raise IntegrityError(f"encoding gave {counted:,} of {tuples:,} tuples, so a part was lost or doubled")
    return parts, RangeDictionaries(context, built, starts), [sums.all() for sums in totals.sums]


def _firsts(sizes: Mapping[str, int], context: Context, most: int) -> list[str]:
    """The first group of each task, for tasks of about equal size, and no larger than `most` if groups allow."""
    names = sorted(sizes)
    shares = share_out(names, [sizes[name] for name in names], context.cluster.parallelism, context.part_size, most)
    return [share[0] for share in shares]


def _splitters(
    samples: Sequence[tuple[list[Array], list[int]]], dim: int, audit: Audit, context: Context
) -> tuple[pa.Array, int]:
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
