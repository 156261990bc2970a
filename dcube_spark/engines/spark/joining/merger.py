"""The driver's side of merging segments. tasks.py describes the stages."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import pyarrow as pa

from dcube_spark.core.arrays import Masses
from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding.encoder import RangeDictionaries
from dcube_spark.engines.spark.encoding.ranges import range_count, splitters_of
from dcube_spark.engines.spark.encoding.tasks import range_name
from dcube_spark.engines.spark.joining import tasks
from dcube_spark.engines.spark.joining.files import Carrier
from dcube_spark.engines.spark.passes.parts import parts_of
from dcube_spark.engines.spark.stores.base import PARTS_SORTED, PER_TUPLE, KeptRecords, first_groups
from dcube_spark.engines.spark.workers.passes import ScanTask
from dcube_spark.engines.spark.workers.records import Record, group_of
from dcube_spark.passes.choosing import Chooser
from dcube_spark.passes.merging import Census, Merger, check_pass
from dcube_spark.passes.outlines import Outline, spans_of
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.dictionary import check_cardinality, common_type
from dcube_spark.tensor.measure import Rounding
from dcube_spark.tensor.packing import unpack, values_from_bytes
from dcube_spark.tensor.scan import Filter, PartScan, Totals
from dcube_spark.tensor.stored import DictionaryFile, SegmentPart, StoredPart, StoredTensor
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import Dictionaries, Parts

# A range is sent about this many parts' worth of values.
_PARTS_PER_RANGE = 2
# With so many, few ranges are half as large again as was meant.
_SAMPLED_PER_RANGE = 32
_PARTS_PER_CREW = 16
# A value weighs as much as this many bytes of tuples, in time and in memory.
_VALUE_WEIGHT = 64


class _Surveyed(NamedTuple):
    file: DictionaryFile
    sample: pa.Array
    has_missing: bool


class ClusterMerger(Merger):
    """The driver holds an entry for each file and range, and a sample of values for each range."""

    def __init__(self, context: Context, segments: Sequence[StoredTensor], order: int) -> None:
        super().__init__(segments, order)
        self._context, self._carrier = context, Carrier(context, segments[0].parts[0])
        self._dims = segments[0].info.dims[:order]
        self._surveyed: dict[str, _Surveyed] = {}
        # The outcomes of the tests, and which values each crew has.
        self._truths: KeptRecords | None = None
        self._present: KeptRecords | None = None
        # Each segment's crews, and the bytes that each crew handles.
        self._crews: dict[str, list[str]] = {}
        self._loads: dict[str, int] = {}
        # The chosen tuples, and the least code that they have in each segment and dimension. A census narrows both.
        self._tuples = 0
        self._least: dict[str, list[int]] = {}

    def outlines(self, chooser: Chooser) -> list[list[Outline]]:
        outlines: list[list[Outline]] = [[] for _ in self.segments]
        for name, outline in self._survey(chooser):
            outlines[int(tasks.segment_of(name))].append(outline)
        return outlines

    def choose(self, parts: dict[int, Sequence[StoredPart]], chooser: Chooser | None) -> None:
        files, edges = dict[str, SegmentPart](), {}
        self._tuples = sum(part.tuples for some in parts.values() for part in some)
        for number, some in parts.items():
            stored, segment = self.segments[number], tasks.segment_name(number)
            values, order = sum(stored.info.cardinalities[: self.order]), len(stored.info.dims)
            edges[segment] = [[0, *accumulate(file.size for file in own)] for own in stored.dictionary_files]
            unrounded = [SegmentPart(**vars(part), offsets=[0] * order, decimals=stored.info.decimals) for part in some]
            for place, members in enumerate(gathered(unrounded, lambda part: part.tuples, self._crew_size(values))):
                self._crews.setdefault(segment, []).append(crew := f"{segment}-{place:06d}")
                self._loads[crew] = 4 * (values + order * sum(part.tuples for part in members))
                files |= {f"stored/{crew}/{n:06d}": part for n, part in enumerate(members)}
        self._parts = self._carrier.records(files, {key: PER_TUPLE * part.tuples for key, part in files.items()})
        self._plan = tasks.Crews(self._carrier.readers(files), edges, self.order, chooser)
        self._least = {segment: [0] * self.order for segment in self._crews}

    def census(self, has_measure: bool) -> tuple[list[int], Sequence[Sums]]:
        context, totals = self._context, Totals(PartScan(Filter({}), Census([], has_measure)), 0)
        context.cluster.describe("counting the segments' rows")
        with context.shared(self._plan) as shared:
            counted = self._with_parts(None).map(partial(tasks.take_census, shared, has_measure))
            answers, self._present = context.store.keep(counted, gather=partial(context.add_up, totals, None))
        check_pass(totals, self._tuples)
        rows, self._least, self._tuples = Counter[str](), {}, totals.kept
        for crew, data in _each_once(answers, self._loads):
            segment, (own, least) = tasks.segment_of(crew), json.loads(data)
            rows[segment] += own
            if own:
                self._least[segment] = list(map(min, least, self._least.get(segment, least)))
        return [rows[segment] for segment in self._crews], totals.sums

    def merged(self, decimals: int, is_for_storing: bool) -> tuple[list[Masses], Parts, Dictionaries]:
        context = self._context
        if not self._surveyed:
            self._survey(None)
        ranges, range_sizes = self._merge_ranges()
        starts, sizes = {}, [0] * self.order
        for name, size in sorted(range_sizes.items()):
            dim = int(name.partition("-")[0])
            starts[name] = sizes[dim]
            sizes[dim] += size
        for dim_name, size in zip(self._dims, sizes, strict=True):
            check_cardinality(size, dim_name)
        context.cluster.describe("recoding the segments")
        rounding = Rounding(sizes, decimals, is_for_storing)
        totals = Totals(scan := PartScan(Filter({}), rounding), self._tuples)
        task = ScanTask(scan, True, context.part_size, self._tuples // len(self._firsts()) + 1, context.task_memory)
        codes = ranges.records("tables").map(partial(tasks.deal_out, self._crews, starts=starts))
        with context.shared(self._plan) as shared:
            recoded = self._with_parts(codes).map(partial(tasks.recode_crews, shared, rounding, task))
            _, kept = context.store.keep(recoded, gather=partial(context.add_up, totals, self._tuples))
        check_pass(totals, self._tuples, kept.tuples)
        starts = {name: start for name, start in starts.items() if range_sizes[name]}
        dictionaries = RangeDictionaries(context, context.store.narrow(ranges, "dictionary"), starts, {})
        parts = parts_of(context, kept, partial(context.store.release, kept))
        for flags in filter(None, (self._truths, self._present)):
            context.store.release(flags)
        return [sums.all() for sums in totals.sums], parts, dictionaries

    def close(self) -> None:
        """What a failure leaves goes with the run's store."""

    def _crew_size(self, values: int) -> int:
        """The tuples of a crew, which is sent a code for so many values. The codes should not outweigh the tuples.

        But parts that Spark carries are sorted in a task's memory, so there the crews stay small.
        """
        usual = _PARTS_PER_CREW * self._context.part_size
        size = max(min(usual, self._tuples // self._context.cluster.parallelism), values)
        return size if self._carrier.workers_open_files else min(size, usual)

    def _survey(self, chooser: Chooser | None) -> list[tuple[str, Outline]]:
        context, tested = self._context, set() if chooser is None else set(chooser.dims.values())
        context.cluster.describe("surveying the dictionaries")
        segments = {tasks.segment_name(n): stored for n, stored in enumerate(self.segments)}
        files = {
            f"stored/{tasks.file_name(segment, dim, file.start)}/": file
            for segment, stored in segments.items()
            for dim in sorted({*range(self.order), *tested})
            for file in stored.dictionary_files[dim]
        }
        listed = [sum(stored.info.cardinalities[dim] for stored in self.segments) for dim in range(self.order)]
        rates = [min(_SAMPLED_PER_RANGE * self._ranges_for(values) / values, 1) for values in listed]
        spans = {(segment, dim): spans_of(stored, dim) for segment, stored in segments.items() for dim in tested}
        with context.shared(tasks.Survey(self._carrier.readers(files), rates, chooser, spans)) as shared:
            surveyed = self._dictionaries(files).map(partial(tasks.survey, shared))
            answers, self._truths = context.store.keep(surveyed) if tested else (surveyed.collected(), None)
        outlines = []
        for name, data in _each_once(answers, map(group_of, files)):
            (sample,), (missing, outline) = unpack(data)
            self._surveyed[name] = _Surveyed(files[f"stored/{name}/"], values_from_bytes(sample), bool(missing))
            outlines += [] if outline is None else [(name, Outline(*outline))]
        return outlines

    def _merge_ranges(self) -> tuple[KeptRecords, dict[str, int]]:
        """The ranges' dictionaries and tables, and the number of values in each range that was sent a piece."""
        context = self._context
        context.cluster.describe("merging the dictionaries")
        files = {
            f"stored/{name}/": own.file
            for name, own in self._surveyed.items()
            if tasks.segment_of(name) in self._crews and own.file.dim < self.order
        }
        splitters, loads = [self._splitters(dim) for dim in range(self.order)], dict[str, int]()
        for dim, of_dim in enumerate(splitters):
            load = sum(file.size for file in files.values() if file.dim == dim) // (len(of_dim) + 1) + 1
            loads |= {range_name(dim, number): _VALUE_WEIGHT * load for number in range(len(of_dim) + 1)}
        records, crews = self._dictionaries(files), dict.fromkeys(self._crews, 0)
        if self._present is not None:
            weights = {group_of(key): _VALUE_WEIGHT * file.size for key, file in files.items()}
            flags = self._present.records("flags").map(partial(tasks.deal_out, {name: [name] for name in weights}))
            firsts, crews = self._firsts(weights), {segment: len(own) for segment, own in self._crews.items()}
            records = flags.grouped(len(firsts), records, firsts)
        with context.shared(tasks.Cuts(self._carrier.readers(files), self._dims, splitters, crews)) as shared:
            firsts = self._firsts(loads)
            pieces = records.map(partial(tasks.cut_files, shared)).grouped(len(firsts), firsts=firsts)
            answers, ranges = context.store.keep(pieces.map(partial(tasks.merge_ranges, self._dims)))
        named = map(group_of, ranges.receipts_of("tables"))  # A crew finds out if a range was lost whole.
        return ranges, {name: json.loads(data) for name, data in _each_once(answers, named)}

    def _splitters(self, dim: int) -> pa.Array:
        """Where the dimension's ranges begin, in the type of its dictionary."""
        # A segment whose chosen rows have nothing here but the missing value has no say in the type.
        counted = [
            own
            for name, own in self._surveyed.items()
            if own.file.dim == dim
            and (least := self._least.get(tasks.segment_of(name))) is not None
            and least[dim] < own.file.start + own.file.size - own.has_missing
        ]
        if not counted:
            return pa.array([], TEXT)
        kind = common_type((own.sample.type for own in counted), self._dims[dim])
        # A sampled value that the type cannot hold may be one that no chosen row has, and any splitter is right.
        samples, sizes = [own.sample.cast(kind, safe=False) for own in counted], [own.file.size for own in counted]
        return splitters_of(samples, sizes, self._ranges_for(sum(sizes)), self._dims[dim])

    def _ranges_for(self, values: int) -> int:
        return range_count(self._context, values, _PARTS_PER_RANGE)

    def _dictionaries(self, files: Mapping[str, DictionaryFile]) -> Dataset:
        return self._carrier.records(files, {key: _VALUE_WEIGHT * file.size for key, file in files.items()})

    def _with_parts(self, codes: Dataset | None) -> Dataset:
        """Each crew's parts, after the outcomes of the tests and after these codes."""
        firsts = self._firsts()
        if self._plan.chooser is None or self._truths is None:
            return self._parts.grouped(len(firsts), codes, firsts)
        flags = self._truths.records("flags").map(partial(tasks.deal_out, self._crews))
        before = flags if codes is None else flags.grouped(len(firsts), codes, firsts)
        return self._parts.grouped(len(firsts), before, firsts)

    def _firsts(self, loads: Mapping[str, int] | None = None) -> list[str]:
        """The first of these groups, or of the crews, for each task. A task sorts its share in memory."""
        cluster = self._context.cluster
        most = PARTS_SORTED * PER_TUPLE * self._context.part_size
        return first_groups(loads or self._loads, cluster.parallelism, cluster.least_per_task, most)


def _each_once(answers: Sequence[Record], groups: Iterable[str]) -> list[Record]:
    """The answers in order and by group, if there is one for each of these groups."""
    found = sorted((group_of(key), data) for key, data in answers)
    if [group for group, _ in found] != sorted(groups):
        raise IntegrityError("a task's answer was lost or doubled while the segments were merged")
    return found
