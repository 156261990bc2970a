"""What workers do to give values their codes: step 4 of section 3.3, with no dictionary on the driver.

1. `read_groups` codes a few million rows at a time by a sorted vocabulary of their own, as a *group*.
2. `split_values` cuts each vocabulary into ranges of the sorted order, and `build_ranges` merges each range.
3. `explode_tables` sends the codes back, and `recode_groups` puts them into the group's parts.

Only distinct values are shuffled. The tuples are only if Spark carries them as packed rows. A dimension that is small
whole numbers in every group skips step 2: `count_numbers` finds those that occur, and each task ranks them itself.
"""

import json
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk, Reject
from dcube_spark.cleaning.buckets import Evidence
from dcube_spark.cleaning.cleaner import Cleaner, RowFates
from dcube_spark.core.arrays import Codes, taken
from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.spark.clusters.base import USUAL_TASK_MEMORY
from dcube_spark.engines.spark.encoding.numbers import Numbers
from dcube_spark.engines.spark.encoding.sorted_values import as_arrays, from_arrays, places_of
from dcube_spark.engines.spark.files.worker_disk import scratch_folder
from dcube_spark.engines.spark.workers.passes import ScanTask
from dcube_spark.engines.spark.workers.records import Record, as_part, group_of, record_kind
from dcube_spark.engines.spark.workers.sum_records import totals_records
from dcube_spark.engines.spark.workers.tasks import packed
from dcube_spark.tensor import kernels
from dcube_spark.tensor.coding import Coder, ProvisionalPart, Rows
from dcube_spark.tensor.column import TEXT, Column, from_numpy
from dcube_spark.tensor.dictionary import dictionary_file, in_order, unify, widened
from dcube_spark.tensor.distinct import sorted_order
from dcube_spark.tensor.packing import pack, unpack, values_from_bytes, values_to_bytes
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, PartScan, Totals, ValueMasses

# A group ends at this many parts' worth of tuples or of values, which keeps a task within the usual memory. A task with
# more makes larger groups, up to `_MOST_ROOM` times, since each group shuffles its distinct values.
_PARTS_PER_GROUP = 16
_VALUES_PER_GROUP = 2
_MOST_ROOM = 8
# Values count by their bytes if they are longer than this.
_LONG_VALUE = 32
# pyspark hands the JVM about ten records at a time, and it is slow with arrays of many megabytes.
_VALUES_PER_RECORD = 1 << 16
_LARGEST_NUMBER = 1 << 27
# The driver is sent one value in _SAMPLING, and at most _MOST_SAMPLED of a dimension from one task.
_SAMPLING = 1 << 13
_MOST_SAMPLED = 1 << 8

# A chunk, with a name that sorts in the order of the input.
NamedChunk = tuple[str, Chunk]


class _RangeCodes(NamedTuple):
    """For some values of a group, their codes in one range and their `rows` in the group's own dictionary."""

    group: str
    codes: Codes
    rows: Codes


def read_groups(
    cleaner: Cleaner,
    part_size: int,
    chunks: Iterator[NamedChunk],
    keeps_rows: bool = False,
    memory: int = USUAL_TASK_MEMORY,
) -> Iterator[Record]:
    group: _RowsCodedTogether | None = None
    samples, room = _Samples(cleaner.options.dims), min(memory / USUAL_TASK_MEMORY, _MOST_ROOM)
    for name, chunk in chunks:
        clean = cleaner.clean(chunk())
        yield fates_record(name, clean.fates)
        if clean.fates.rejects and cleaner.options.bad_rows == "fail":
            return  # The driver has the counts of all earlier chunks, so it can number the row.
        if clean.fates.used:
            group = group or _RowsCodedTogether(name, cleaner.options.dims, part_size, room, keeps_rows)
            if group.add(clean.columns, clean.measure):
                yield from group.records(samples)
                group = None
    if group is not None:
        yield from group.records(samples)
    yield from samples.records()


def fates_record(name: str, fates: RowFates) -> Record:
    return f"@fates/{name}/", json.dumps(vars(fates) | {"mass": str(fates.mass)}).encode()


def fates_in(answers: Iterable[Record]) -> Iterator[RowFates]:
    """What became of each chunk's rows, in the order of the input."""
    for _, data in sorted(record for record in answers if record_kind(record[0]) == "@fates"):
        fields = json.loads(data)
        yield RowFates(
            **fields | {"mass": Fraction(fields["mass"]), "rejects": [Reject(*r) for r in fields["rejects"]]}
        )


class _Samples:
    """A few of the values that one task's groups will send to the ranges, for the driver to place the ranges by."""

    def __init__(self, dims: Sequence[str]) -> None:
        self._dims, self._name = dims, ""
        self._drawn: list[list[pa.Array]] = [[] for _ in dims]
        self._counts = [0] * len(dims)
        # For each dimension, the largest number under each type that a group of only numbers had; "" for other groups.
        self._forms: list[dict[str, int]] = [{} for _ in dims]

    def add(self, name: str, dim: int, values: pa.Array, number_type: pa.DataType | None = None) -> None:
        self._name, drawn = name, _sampled(values, len(values) // _SAMPLING + 1)
        self._drawn[dim].append(drawn if number_type is None else drawn.cast(number_type))
        self._counts[dim] += len(values)
        form, largest = ("", 0) if number_type is None else (str(number_type), values[-1].as_py())
        self._forms[dim][form] = max(self._forms[dim].get(form, 0), largest)

    def records(self) -> Iterator[Record]:
        if self._name:
            drawn = [_joined(arrays, dim) for arrays, dim in zip(self._drawn, self._dims, strict=True)]
            arrays = [values_to_bytes(_sampled(values, _MOST_SAMPLED)) for values in drawn]
            yield f"@sample/{self._name}/", pack(arrays, self._counts)
            yield f"@forms/{self._name}/", json.dumps(self._forms).encode()


def _sampled(values: pa.Array, most: int) -> pa.Array:
    rows = np.random.default_rng(len(values)).choice(len(values), min(most, len(values)), replace=False)
    return values.take(from_numpy(rows))


def _joined(arrays: Sequence[pa.Array], dim: str) -> pa.Array:
    values, tables = unify(arrays, dim)
    return values.take(from_numpy(np.concatenate(tables)))


class _RowsCodedTogether:
    def __init__(self, name: str, dims: Sequence[str], part_size: int, room: float, keeps_rows: bool) -> None:
        self._name, self._part_size, self._room = name, part_size, room
        self._coder = Coder(dims, _LARGEST_NUMBER, part_size, keeps_rows)
        self._provisional: list[ProvisionalPart] = []
        self._tuples = 0

    def add(self, columns: Sequence[Column], measure: Any) -> bool:
        """Add rows, and return whether the group is now full."""
        rows = self._coder.admit(columns, measure)
        self._tuples += len(rows.columns[0])
        if self._coder.add(rows):
            self._absorb()
        full = self._tuples * len(columns) >= 3 * _PARTS_PER_GROUP * self._room * self._part_size
        values = max(self._coder.listed, sum(listed.nbytes for listed in self._coder.vocabularies) // _LONG_VALUE)
        return full or values >= _VALUES_PER_GROUP * self._room * max(self._part_size, 1 << 10)

    def records(self, samples: _Samples) -> Iterator[Record]:
        self._absorb()
        for dim, vocabulary in enumerate(self._coder.vocabularies):
            if (only := vocabulary.only_numbers()) is not None:  # They stay in the parts as they are.
                numbers, kind = only
                samples.add(self._name, dim, from_numpy(numbers), kind)
                yield f"values/{self._name}/{dim}", pack([Numbers.of(numbers, kind == TEXT).packed], kind == TEXT, True)
                continue
            values, of_numbers, of_listed = vocabulary.finish(sort=False)
            if not pa.types.is_null(values.type):  # Sorting would give it a type, which another group may not have.
                values, (of_numbers, of_listed) = in_order(values, [of_numbers, of_listed])
            for part, are_numbers in self._provisional:
                kernels.recode(part.columns[dim], of_numbers if are_numbers[dim] else of_listed)
            samples.add(self._name, dim, values)
            yield f"values/{self._name}/{dim}", pack(as_arrays(values), squeeze=True)
        parts = ((f"raw/{self._name}/{n:04d}", held.part) for n, held in enumerate(self._provisional))
        yield from packed(parts, self._part_size)

    def _absorb(self) -> None:
        for dim in range(len(self._coder.vocabularies)):
            self._coder.absorb(dim)
        self._provisional += self._coder.take_parts()


@dataclass(frozen=True)
class Ranges:
    """For each dimension, the values at which each range after the first begins. They have the dictionary's type.

    A dimension of numbers has None.
    """

    cleaner: Cleaner
    evidence: dict[str, Evidence]
    splitters: Sequence[pa.Array | None]


def count_numbers(sizes: Sequence[int], records: Iterator[Record]) -> Iterator[Record]:
    """How many groups have each number, in the dimensions whose size is not 0."""
    totals = Totals(PartScan(Filter({}), ValueMasses(sizes)), max(sizes))
    for key, data in records:
        if sizes[dim := int(key.rpartition("/")[2])]:
            (numbers,), is_text = unpack(data)
            totals.sums[dim].add(Numbers(numbers, is_text).increasing, None)
    yield from totals_records(totals)


def range_name(dim: int, number: int) -> str:
    return f"{dim}-{number:05d}"


def split_values(shared: Any, records: Iterator[Record]) -> Iterator[Record]:
    """Cut each group's values into a piece per range. Their codes in the group go along, to come back paired."""
    ranges: Ranges = shared.value
    for key, data in records:
        dim = int(key.rpartition("/")[2])
        name, splitters = ranges.cleaner.options.dims[dim], ranges.splitters[dim]
        if splitters is None:
            continue
        arrays, is_text = unpack(data)
        if is_text is None:
            values = from_arrays(arrays)
            codes = np.arange(len(values), dtype=np.int32)
        else:
            numbers = Numbers(arrays[0], is_text)
            values = numbers.values(codes := numbers.dictionary)
        if (settled := ranges.cleaner.settle(name, values, ranges.evidence)) is not values:
            order = sorted_order(settled)
            values, codes = settled.take(from_numpy(order)), codes.take(order)
        values = widened(values, splitters.type, name)
        for number, (start, end) in enumerate(pairwise([0, *places_of(splitters, values), len(values)])):
            cuts = [*range(start, max(end, start + 1), _VALUES_PER_RECORD), end]
            for low, high in pairwise(cuts):
                piece = pack([codes[low:high], *as_arrays(values[low:high])], end - start, squeeze=True)
                yield f"piece/{range_name(dim, number)}/{group_of(key)}", piece


def build_ranges(dims: Sequence[str], part_size: int, records: Iterator[Record]) -> Iterator[Record]:
    for name, pieces in groupby(records, lambda record: group_of(record[0])):
        coder = Coder([dims[int(name.partition("-")[0])]], 0, part_size)
        # Provisional codes grow with the tuples, and become codes only once the range is sorted. So they wait on disk.
        with tempfile.SpooledTemporaryFile(64 * part_size, dir=scratch_folder()) as waiting:
            sizes = [waiting.write(data) for data in _packed_tables(_provisionally_coded(pieces, coder), 4 * part_size)]
            dictionary, _, listed = coder.vocabularies[0].finish()
            yield f"dictionary/{name}/", pack([values_to_bytes(dictionary)])
            yield f"@size/{name}/", json.dumps(len(dictionary)).encode()
            waiting.seek(0)
            for number, size in enumerate(sizes):
                (provisional, rows), groups = unpack(waiting.read(size))
                yield f"tables/{name}/{number}", pack([listed.take(provisional), rows], groups, squeeze=True)


def _provisionally_coded(pieces: Iterable[Record], coder: Coder) -> Iterator[_RangeCodes]:
    tables = []
    for key, of_group in groupby(pieces, lambda record: record[0]):
        arrays, counts = zip(*(unpack(data) for _, data in of_group), strict=True)
        rows, values = np.concatenate([a[0] for a in arrays]), pa.concat_arrays([from_arrays(a[1:]) for a in arrays])
        if len(rows) != counts[0]:
            raise IntegrityError("a part of a dictionary was lost or doubled")
        tables.append(_RangeCodes(key.rpartition("/")[2], np.arange(len(rows), dtype=np.int32), rows))
        if coder.add(Rows([Column(tables[-1].codes, values)], None)):
            coder.absorb(0)
            coder.take_parts()
            yield from tables
            tables = []
    coder.absorb(0)
    yield from tables


def _packed_tables(tables: Iterable[_RangeCodes], size: int) -> Iterator[bytes]:
    """A range's tables, packed for many groups at a time, since a file for each would be too many."""
    for some in gathered(tables, lambda table: len(table.rows), size):
        groups, codes, rows = zip(*some, strict=True)
        yield pack([np.concatenate(codes), np.concatenate(rows)], list(zip(groups, map(len, rows), strict=True)))


def explode_tables(starts: dict[str, int], records: Iterator[Record]) -> Iterator[Record]:
    for key, data in records:
        (codes, rows), groups = unpack(data)
        codes, start = codes + np.int32(starts[group_of(key)]), 0
        for group, length in groups:
            span, start = slice(start, start + length), start + length
            # "codes" sorts before "raw", so a group's tables arrive before its parts.
            yield f"codes/{group}/{group_of(key)}", pack([codes[span], rows[span]], squeeze=True)


def recode_groups(shared: Any, ranges: Sequence[int], task: ScanTask, records: Iterator[Record]) -> Iterator[Record]:
    """`shared` has the Numbers of each dimension that has no ranges."""
    of_numbers = {dim: numbers.table() for dim, numbers in shared.value.items()}

    def parts() -> Iterator[tuple[str, Part]]:
        for name, group in groupby(records, lambda record: group_of(record[0])):
            pieces: list[list[list[Codes]]] = [[] for _ in ranges]
            tables: list[Codes] = []
            for key, data in group:
                if record_kind(key) == "codes":
                    pieces[int(key.rpartition("/")[2].partition("-")[0])].append(unpack(data)[0])
                    continue
                if list(map(len, pieces)) != list(ranges):
                    raise IntegrityError(f"the codes for the group {name} were lost or doubled")
                tables = tables or [
                    _whole_table(of_dim) if of_dim else of_numbers[n] for n, of_dim in enumerate(pieces)
                ]
                part = as_part((key, data))
                yield "part" + key.removeprefix("raw"), Part(list(map(taken, tables, part.columns)), part.measure)

    return task.run(parts())


def _whole_table(pieces: Sequence[Sequence[Codes]]) -> Codes:
    table = np.empty(max(int(rows.max(initial=0)) for _, rows in pieces) + 1, np.int32)
    for codes, rows in pieces:
        table[rows] = codes
    return table


def look_up(shared: Any, starts: dict[str, int], records: Iterator[Record]) -> Iterator[Record]:
    for key, data in records:
        values, start = values_from_bytes(unpack(data)[0][0]), starts[group_of(key)]
        codes = shared.value[int(group_of(key).partition("-")[0])]
        wanted = codes[slice(*np.searchsorted(codes, np.array([start, start + len(values)], codes.dtype)))] - start
        yield f"found/{group_of(key)}/", pack(as_arrays(values.take(from_numpy(wanted))), squeeze=True)


def range_file(starts: dict[str, int], record: Record) -> tuple[str, pa.Buffer, dict[str, Any]]:
    name = group_of(record[0])
    dim = int(name.partition("-")[0])
    data, entry = dictionary_file(dim, starts[name], values_from_bytes(unpack(record[1])[0][0]))
    return entry["file"], data, entry
