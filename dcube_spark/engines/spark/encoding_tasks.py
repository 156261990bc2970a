"""What workers do to give values their codes: step 4 of section 3.3, with no dictionary on the driver.

1. `read_groups` codes a few million rows at a time by a vocabulary of their own, as a *group*.
2. `split_values` sends each group's values to ranges of the sorted order, and `build_ranges` sorts each range.
3. `explode_tables` sends the codes back, and `recode_groups` puts them into the group's parts.

Only distinct values are shuffled. On the direct route the tuples never are.
"""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Codes
from dcube_spark.engines.spark.records import Record, as_part, group_of, kind_of, totals_records
from dcube_spark.engines.spark.tasks import gathered, packed
from dcube_spark.errors import IntegrityError
from dcube_spark.intake.batch import Chunk, Reject
from dcube_spark.intake.buckets import Evidence
from dcube_spark.intake.cleaning import Cleaner, Report
from dcube_spark.tensor import kernels
from dcube_spark.tensor.column import Column, from_numpy
from dcube_spark.tensor.dictionary import dictionary_file, unify, widened
from dcube_spark.tensor.distinct import sorted_order
from dcube_spark.tensor.drafting import Draft, Drafter, Rows, recode_draft
from dcube_spark.tensor.measure import in_fixed_point
from dcube_spark.tensor.packing import pack, unpack, values_from_bytes, values_to_bytes
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, Scan, Totals, ValueMasses

# A group ends at this many parts' worth of tuples or of values, which keeps a task within a few hundred megabytes.
_PARTS_PER_GROUP = 16
_VALUES_PER_GROUP = 2
_LARGEST_NUMBER = 1 << 24
# The driver is sent one value in this many, and from one task at most that many.
_SAMPLING = 1 << 13
_MOST_SAMPLED = 1 << 8

# A chunk, with a name that sorts in the order of the input.
NamedChunk = tuple[str, Chunk]


class _Table(NamedTuple):
    """The codes in a range for some rows of a group's own dictionary."""

    group: str
    codes: Codes
    rows: Codes


def read_groups(cleaner: Cleaner, part_size: int, chunks: Iterator[NamedChunk]) -> Iterator[Record]:
    group: _Group | None = None
    samples = _Samples(cleaner.options.dims)
    for name, chunk in chunks:
        clean = cleaner.clean(chunk())
        yield report_record(name, clean.report)
        if clean.report.rejects and cleaner.options.bad_rows == "fail":
            return  # The driver has the reports of all that comes before, so it can name the row.
        if clean.report.used:
            group = group or _Group(name, cleaner.options.dims, part_size)
            if group.add(clean.columns, clean.measure):
                yield from group.records(samples)
                group = None
    if group is not None:
        yield from group.records(samples)
    yield from samples.records()


def report_record(name: str, report: Report) -> Record:
    return f"@report/{name}/", json.dumps(vars(report) | {"mass": str(report.mass)}).encode()


def reports_in(answers: Iterable[Record]) -> Iterator[Report]:
    """The reports of all chunks, in the order of the input."""
    for _, data in sorted(record for record in answers if kind_of(record[0]) == "@report"):
        fields = json.loads(data)
        yield Report(**fields | {"mass": Fraction(fields["mass"]), "rejects": [Reject(*r) for r in fields["rejects"]]})


class _Samples:
    """A few of the values that one task's groups will send to the ranges, for the driver to place the ranges by."""

    def __init__(self, dims: Sequence[str]) -> None:
        self._dims, self._name = dims, ""
        self._drawn: list[list[pa.Array]] = [[] for _ in dims]
        self._counts = [0] * len(dims)

    def add(self, name: str, dictionaries: Sequence[pa.Array]) -> None:
        self._name = name
        for dim, values in enumerate(dictionaries):
            self._drawn[dim].append(_drawn(values, len(values) // _SAMPLING + 1))
            self._counts[dim] += len(values)

    def records(self) -> Iterator[Record]:
        if self._name:
            drawn = [_joined(arrays, dim) for arrays, dim in zip(self._drawn, self._dims, strict=True)]
            arrays = [values_to_bytes(_drawn(values, _MOST_SAMPLED)) for values in drawn]
            yield f"@sample/{self._name}/", pack(arrays, self._counts)


def _drawn(values: pa.Array, most: int) -> pa.Array:
    rows = np.random.default_rng(len(values)).choice(len(values), min(most, len(values)), replace=False)
    return values.take(from_numpy(rows))


def _joined(arrays: Sequence[pa.Array], dim: str) -> pa.Array:
    values, tables = unify(arrays, dim)
    return values.take(from_numpy(np.concatenate(tables)))


class _Group:
    def __init__(self, name: str, dims: Sequence[str], part_size: int) -> None:
        self._name, self._part_size = name, part_size
        self._drafter = Drafter(dims, _LARGEST_NUMBER, part_size)
        self._drafts: list[Draft] = []
        self._tuples = 0

    def add(self, columns: Sequence[Column], measure: Any) -> bool:
        """True once the group is full."""
        rows = self._drafter.admit(columns, measure)
        self._tuples += len(rows.columns[0])
        if self._drafter.add(rows):
            self._absorb()
        full = self._tuples * len(columns) >= 3 * _PARTS_PER_GROUP * self._part_size
        return full or self._drafter.listed >= _VALUES_PER_GROUP * max(self._part_size, 1 << 10)

    def records(self, samples: _Samples) -> Iterator[Record]:
        self._absorb()
        finished = [vocabulary.finish(sort=False) for vocabulary in self._drafter.vocabularies]
        parts = ((f"raw/{self._name}/{n:04d}", recode_draft(d, finished)) for n, d in enumerate(self._drafts))
        yield from packed(parts, self._part_size)
        dictionaries = [values for values, _, _ in finished]
        samples.add(self._name, dictionaries)
        for dim, values in enumerate(dictionaries):
            yield f"values/{self._name}/{dim}", pack([values_to_bytes(values)])

    def _absorb(self) -> None:
        for dim in range(len(self._drafter.vocabularies)):
            self._drafter.absorb(dim)
        self._drafts += self._drafter.take_drafts()


@dataclass(frozen=True)
class Ranges:
    """For each dimension, the values at which each range after the first begins. They have the dictionary's type."""

    cleaner: Cleaner
    evidence: dict[str, Evidence]
    splitters: Sequence[pa.Array]


def range_name(dim: int, number: int) -> str:
    return f"{dim}-{number:05d}"


def split_values(shared: Any, records: Iterator[Record]) -> Iterator[Record]:
    """Each piece has the values' codes in their group too, which come back beside their codes in the dictionary."""
    ranges: Ranges = shared.value
    for key, data in records:
        dim = int(key.rpartition("/")[2])
        name, splitters = ranges.cleaner.options.dims[dim], ranges.splitters[dim]
        values = ranges.cleaner.settle(name, values_from_bytes(unpack(data)[0][0]), ranges.evidence)
        values = widened(values, splitters.type, name)
        for number, rows in enumerate(_rows_by_range(values, splitters)):
            piece = values_to_bytes(values.take(from_numpy(rows)))
            yield f"piece/{range_name(dim, number)}/{group_of(key)}", pack([piece, rows])


def _rows_by_range(values: pa.Array, splitters: pa.Array) -> list[Codes]:
    if not len(splitters):
        return [np.arange(len(values), dtype=np.int32)]
    # A splitter sorts before the values that equal it, since its row is earlier.
    order = sorted_order(pa.concat_arrays([splitters, values]))
    rows = (order - len(splitters)).astype(np.int32)
    first, *others = np.split(rows, np.flatnonzero(rows < 0))
    return [first, *(some[1:] for some in others)]


def build_ranges(dims: Sequence[str], part_size: int, records: Iterator[Record]) -> Iterator[Record]:
    for name, pieces in groupby(records, lambda record: group_of(record[0])):
        drafter = Drafter([dims[int(name.partition("-")[0])]], 0, part_size)
        # Draft codes grow with the tuples, and become codes only once the range is sorted. So they wait on disk.
        with tempfile.SpooledTemporaryFile(64 * part_size, dir=_scratch_folder()) as waiting:
            sizes = [waiting.write(bundle) for bundle in _bundles(_drafted(pieces, drafter), 4 * part_size)]
            dictionary, _, listed = drafter.vocabularies[0].finish()
            yield f"dictionary/{name}/", pack([values_to_bytes(dictionary)])
            yield f"@size/{name}/", json.dumps(len(dictionary)).encode()
            waiting.seek(0)
            for number, size in enumerate(sizes):
                (drafts, rows), groups = unpack(waiting.read(size))
                yield f"tables/{name}/{number}", pack([listed.take(drafts), rows], groups)


def _scratch_folder() -> str | None:
    """One of the folders in which Spark itself spills, since a worker's root disk is often small."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0]
    return folder if os.access(folder, os.W_OK) else None


def _drafted(pieces: Iterable[Record], drafter: Drafter) -> Iterator[_Table]:
    tables = []
    for key, data in pieces:
        (packed_values, rows), _ = unpack(data)
        tables.append(_Table(key.rpartition("/")[2], np.arange(len(rows), dtype=np.int32), rows.copy()))
        if drafter.add(Rows([Column(tables[-1].codes, values_from_bytes(packed_values))], None)):
            drafter.absorb(0)
            drafter.take_drafts()
            yield from tables
            tables = []
    drafter.absorb(0)
    yield from tables


def _bundles(tables: Iterable[_Table], size: int) -> Iterator[bytes]:
    """A range's tables for many groups are kept together, since a file for each would be too many."""
    for bundle in gathered(tables, lambda table: len(table.rows), size):
        groups, codes, rows = zip(*bundle, strict=True)
        yield pack([np.concatenate(codes), np.concatenate(rows)], list(zip(groups, map(len, rows), strict=True)))


def explode_tables(starts: dict[str, int], records: Iterator[Record]) -> Iterator[Record]:
    for key, data in records:
        (codes, rows), groups = unpack(data)
        codes, start = codes + np.int32(starts[group_of(key)]), 0
        for group, length in groups:
            span, start = slice(start, start + length), start + length
            # "codes" sorts before "raw", so a group's tables arrive before its parts.
            yield f"codes/{group}/{group_of(key)}", pack([codes[span], rows[span]])


def recode_groups(
    ranges: Sequence[int], sizes: Sequence[int], decimals: int, part_size: int, tuples: int, records: Iterator[Record]
) -> Iterator[Record]:
    totals = Totals(Scan(Filter({}), ValueMasses(sizes)), tuples)

    def parts() -> Iterator[tuple[str, Part]]:
        for name, group in groupby(records, lambda record: group_of(record[0])):
            pieces: list[list[list[Codes]]] = [[] for _ in sizes]
            tables: list[Codes] = []
            for key, data in group:
                if kind_of(key) == "codes":
                    pieces[int(key.rpartition("/")[2].partition("-")[0])].append(unpack(data)[0])
                    continue
                if list(map(len, pieces)) != list(ranges):
                    raise IntegrityError(f"the codes for the group {name} were lost or doubled")
                tables = tables or [_whole_table(own) for own in pieces]
                part = as_part((key, data)).copy()
                for column, table in zip(part.columns, tables, strict=True):
                    kernels.recode(column, table)
                yield "part" + key.removeprefix("raw"), totals.visit(in_fixed_point(part, decimals))

    yield from packed(parts(), part_size)
    yield from totals_records(totals)


def _whole_table(pieces: Sequence[Sequence[Codes]]) -> Codes:
    table = np.empty(sum(len(rows) for _, rows in pieces), np.int32)
    for codes, rows in pieces:
        table[rows] = codes
    return table


def look_up(shared: Any, starts: dict[str, int], records: Iterator[Record]) -> Iterator[Record]:
    for key, data in records:
        values, start = values_from_bytes(unpack(data)[0][0]), starts[group_of(key)]
        codes = shared.value[int(group_of(key).partition("-")[0])]
        wanted = codes[slice(*np.searchsorted(codes, [start, start + len(values)]))] - start
        yield f"@values/{group_of(key)}/", pack([values_to_bytes(values.take(from_numpy(wanted)))])


def range_file(starts: dict[str, int], record: Record) -> tuple[str, pa.Buffer, dict[str, Any]]:
    name = group_of(record[0])
    dim = int(name.partition("-")[0])
    data, entry = dictionary_file(dim, starts[name], values_from_bytes(unpack(record[1])[0][0]))
    return entry["file"], data, entry
