"""What workers do to give segments one set of codes. A *crew* is some parts of one segment, which one task reads.

1. `survey` samples each dictionary file, so that the driver can divide the sorted order into ranges. It also tests the
   values for a predicate, and keeps the outcomes as *flags*.
2. `take_census`, if there is a predicate or a measure, flags the values that each crew's chosen tuples have.
3. `cut_files` cuts each file, which is sorted, into a piece for each range, and `merge_ranges` merges each range.
4. `recode_crews` gets the codes of its segment's pieces from the ranges, and puts them into the parts.

A task packs all its flags or codes into one record, since a file for each piece would be too many. A group's records
arrive in order of key, so "codes" and "flags" come before the "stored" files that need them.
"""

import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.spark.encoding.sorted_values import as_arrays, from_arrays, places_of
from dcube_spark.engines.spark.encoding.tasks import range_name
from dcube_spark.engines.spark.workers.passes import ScanTask
from dcube_spark.engines.spark.workers.records import Record, group_of, record_kind
from dcube_spark.engines.spark.workers.sum_records import totals_records
from dcube_spark.passes.merging import Census, Recoding, typeless_if_missing
from dcube_spark.passes.outlines import outlined
from dcube_spark.tensor import kernels
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.dictionary import in_order, unify, widened
from dcube_spark.tensor.measure import Rounding
from dcube_spark.tensor.packing import pack, unpack, values_to_bytes
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, PartScan, Sieve, Totals
from dcube_spark.tensor.stored import DictionaryFile, SegmentPart

if TYPE_CHECKING:
    from dcube_spark.passes.choosing import Chooser

# A stretch of a segment's flags or codes: to whom it goes, which array it is of, its first place there, and itself.
Stretch = tuple[str, str, int, Array]


def segment_name(number: int) -> str:
    return f"{number:06d}"


def file_name(segment: str, dim: int, start: int) -> str:
    return f"{segment}-{dim:03d}-{start:010d}"


def segment_of(name: str) -> str:
    """The segment of a dictionary file or a crew."""
    return name.partition("-")[0]


def under_keys(ending: re.Pattern[str], keys: Mapping[str, str], records: Iterator[Record]) -> Iterator[Record]:
    return ((keys[ending.findall(path)[0]], data) for path, data in records)


def _packed_stretches(stretches: Sequence[Stretch]) -> bytes:
    arrays = [np.packbits(array) if array.dtype == np.bool_ else array for *_, array in stretches]
    return pack(arrays, [(to, name, start, len(array)) for to, name, start, array in stretches], squeeze=True)


def deal_out(
    groups: Mapping[str, Sequence[str]], records: Iterator[Record], starts: Mapping[str, int] | None = None
) -> Iterator[Record]:
    """A record of each stretch for each of its `groups`. For codes, `starts` has the first code of each range."""
    for key, data in records:
        kind, origin = "flags" if starts is None else "codes", group_of(key)
        for array, (to, name, start, length) in zip(*unpack(data), strict=True):
            items = array if starts is None else array + np.int32(starts[origin])
            stretch = pack([items], [name, start, length], squeeze=True)
            yield from ((f"{kind}/{group}/{name}-{origin}-{start}", stretch) for group in groups.get(to, ()))


def _opened(record: Record) -> tuple[str, int, Array]:
    (array,), (name, start, length) = unpack(record[1])
    return (
        name,
        start,
        array if record_kind(record[0]) == "codes" else np.unpackbits(array, count=length).view(np.bool_),
    )


def _by_group(records: Iterator[Record]) -> Iterator[tuple[str, Iterator[Record]]]:
    return groupby(records, lambda record: group_of(record[0]))


@dataclass(frozen=True)
class Survey:
    files: Mapping[str, DictionaryFile]
    # The share of each kept dimension's values that is sampled.
    rates: Sequence[float]
    chooser: "Chooser | None"
    # For each segment and tested dimension, the spans of its parts.
    spans: Mapping[tuple[str, int], Sequence[Sequence[int]]]


def survey(shared: Any, records: Iterator[Record]) -> Iterator[Record]:
    """Answers with each file's sample, whether it has the missing value, and its outline."""
    plan: Survey = shared.value
    for key, data in records:
        file, name, outline = plan.files[key], group_of(key), None
        values, segment = file.read(data or None), segment_of(name)
        if plan.chooser is not None and (spans := plan.spans.get((segment, file.dim))) is not None:
            truths, outline = outlined(plan.chooser, file, values, spans)
            sides = [(n, truths[test]) for n, test in enumerate(plan.chooser.dims) if test in truths]
            flags = [(segment, f"{n}.{side}", file.start, truth[side]) for n, truth in sides for side in (0, 1)]
            yield f"flags/{name}/", _packed_stretches(flags)
        count = int(np.ceil(len(values) * plan.rates[file.dim])) if file.dim < len(plan.rates) else 0
        rows = np.random.default_rng(zlib.crc32(key.encode())).integers(0, len(values), count)
        yield f"@survey/{name}/", pack([values_to_bytes(values.take(from_numpy(rows)))], [values.null_count, outline])


@dataclass(frozen=True)
class Crews:
    parts: Mapping[str, SegmentPart]
    # For each segment and dimension, the first code of each dictionary file, and then the number of codes.
    edges: Mapping[str, Sequence[Sequence[int]]]
    order: int
    chooser: "Chooser | None"

    def read(
        self, crew: str, records: Iterator[Record], with_tables: bool
    ) -> tuple[Sieve, list[Array], Iterator[Record]]:
        """A crew's sieve and tables of codes, which are put together from its first records, and its parts."""
        sizes = [edges[-1] for edges in self.edges[segment_of(crew)]]
        tests = {} if self.chooser is None else self.chooser.dims
        arrays: dict[str, Array] = {
            f"{n}.{side}": np.empty(sizes[dim], np.bool_) for n, dim in enumerate(tests.values()) for side in (0, 1)
        }
        arrays |= {f"d{dim}": np.empty(sizes[dim], np.int32) for dim in range(self.order if with_tables else 0)}
        spans: dict[str, list[tuple[int, int]]] = {name: [] for name in arrays}
        while (record := next(records, None)) is not None and record_kind(record[0]) != "stored":
            name, start, stretch = _opened(record)
            arrays[name][start : start + len(stretch)] = stretch
            spans[name].append((start, start + len(stretch)))
        if record is None or not all(_cover(spans[name], len(array)) for name, array in arrays.items()):
            raise IntegrityError(f"the work data of the parts {crew} was lost or doubled")

        def parts(first: Record) -> Iterator[Record]:
            for stored in ([first], records):
                yield from ((key, self.parts[key].read(data or None)) for key, data in stored)

        truths = {test: (arrays[f"{n}.0"], arrays[f"{n}.1"]) for n, test in enumerate(tests)}
        sieve = Filter({}) if self.chooser is None else self.chooser.choice(truths)
        return sieve, [array for name, array in arrays.items() if name.startswith("d")], parts(record)


def _cover(spans: Iterable[tuple[int, int]], size: int) -> bool:
    """Whether the spans have each of so many places once."""
    return all(end == start for (_, end), (start, _) in pairwise([(0, 0), *sorted(spans), (size, size)]))


def take_census(shared: Any, has_measure: bool, records: Iterator[Record]) -> Iterator[Record]:
    """Answers with each crew's rows, and with the least code that they have in each dimension."""
    crews: Crews = shared.value
    totals = Totals(PartScan(Filter({}), Census([], has_measure)), 0)
    for crew, of_crew in _by_group(records):
        (sieve, _, parts), segment, rows = crews.read(crew, of_crew, with_tables=False), segment_of(crew), 0
        present = [np.zeros(edges[-1], np.bool_) for edges in crews.edges[segment][: crews.order]]
        for _, part in parts:
            kept = totals.visit(sieve.apply(part))
            totals.read += len(part) - len(kept)
            rows += len(kept) if has_measure else kept.mass
            for flags, column in zip(present, kept.columns, strict=False):
                kernels.mark(flags, column)
        stretches = [
            (file_name(segment, dim, start), "present", start, flags[start:end])
            for dim, flags in enumerate(present)
            for start, end in pairwise(crews.edges[segment][dim])
        ]
        yield f"flags/{crew}/", _packed_stretches(stretches)
        yield f"@census/{crew}/", json.dumps([rows, [int(flags.argmax()) for flags in present]]).encode()
    yield from totals_records(totals)


@dataclass(frozen=True)
class Cuts:
    files: Mapping[str, DictionaryFile]
    dims: Sequence[str]
    # For each dimension, the values at which each range after the first begins. They have the dictionary's type.
    splitters: Sequence[pa.Array]
    # For each segment, how many crews say which of its values are present. If none does, all are.
    crews: Mapping[str, int]


def cut_files(shared: Any, records: Iterator[Record]) -> Iterator[Record]:
    cuts: Cuts = shared.value
    for name, group in _by_group(records):
        *flags, (key, data) = group
        if key not in cuts.files or [record_kind(own) for own, _ in flags] != ["flags"] * cuts.crews[segment_of(name)]:
            raise IntegrityError(f"the work data of the dictionary {name} was lost or doubled")
        file, present = cuts.files[key], reduce(np.logical_or, (_opened(own)[2] for own in flags)) if flags else None
        values, splitters = file.read(data or None), cuts.splitters[file.dim]
        rows = np.arange(len(values)) if present is None else np.flatnonzero(present)
        values = typeless_if_missing(values if len(rows) == len(values) else values.take(from_numpy(rows)))
        values = widened(values, splitters.type, cuts.dims[file.dim])
        edges = [0, *places_of(splitters, values), len(values)]
        pieces = [(number, *ends) for number, ends in enumerate(pairwise(edges)) if ends[0] < ends[1]] or [(0, 0, 0)]
        # The pieces' codes cover the file, with those of the values that are left out.
        starts = [0, *(int(rows[first]) for _, first, _ in pieces[1:]), file.size]
        for (number, first, end), (start, stop) in zip(pieces, pairwise(starts), strict=True):
            marks = np.empty(0, np.uint8) if present is None else np.packbits(present[start:stop])
            piece = pack([marks, *as_arrays(values[first:end])], [file.start + start, stop - start], squeeze=True)
            yield f"piece/{range_name(file.dim, number)}/{name}", piece


def merge_ranges(dims: Sequence[str], records: Iterator[Record]) -> Iterator[Record]:
    """Answers with the number of values in each range. One with none has no record of a dictionary."""
    for name, group in _by_group(records):
        dim, pieces = int(name.partition("-")[0]), [(key, *unpack(data)) for key, data in group]
        dictionary, tables = in_order(*unify([from_arrays(arrays[1:]) for _, arrays, _ in pieces], dims[dim]))
        stretches = []
        for (key, (marks, *_), (start, length)), table in zip(pieces, tables, strict=True):
            codes = np.zeros(length, np.int32)
            codes[np.unpackbits(marks, count=length).view(np.bool_) if len(marks) else slice(None)] = table
            stretches.append((segment_of(key.rpartition("/")[2]), f"d{dim}", start, codes))
        if len(dictionary):
            yield f"dictionary/{name}/", pack([values_to_bytes(dictionary)])
        yield f"tables/{name}/", _packed_stretches(stretches)
        yield f"@size/{name}/", json.dumps(len(dictionary)).encode()


def recode_crews(shared: Any, rounding: Rounding, task: ScanTask, records: Iterator[Record]) -> Iterator[Record]:
    crews: Crews = shared.value

    def recoded() -> Iterator[tuple[str, Part]]:
        for crew, of_crew in _by_group(records):
            sieve, tables, parts = crews.read(crew, of_crew, with_tables=True)
            recoding = Recoding(sieve, tables, rounding)
            yield from (("part" + key.removeprefix("stored"), recoding.apply(part)) for key, part in parts)

    return task.run(recoded())
