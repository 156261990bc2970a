"""Applies the user's options to a batch: the predicate, exclusions, buckets, the measure and missing values."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.advice import list_among, placeholders_in, texts_in
from dcube_spark.cleaning.batch import Batch, GluedFile, Reject
from dcube_spark.cleaning.buckets import Bucket, Evidence, TimeBucket, parse_bucket
from dcube_spark.cleaning.comparisons import PLACEHOLDERS, Comparer, Comparison
from dcube_spark.cleaning.lists import Cells, Elements
from dcube_spark.cleaning.lookalikes import evidence_in, folded
from dcube_spark.cleaning.names import dimension_named, matches
from dcube_spark.cleaning.numbers import currencies, parse_numbers, why_not_a_number
from dcube_spark.cleaning.options import EVERY_COLUMN, InputOptions
from dcube_spark.cleaning.predicate import ColumnTest, Time, Truth, columns_of, tested_key, time_format_of, truth_of
from dcube_spark.cleaning.shaping import Shaper
from dcube_spark.cleaning.subnets import SubnetBucket
from dcube_spark.cleaning.times import parse_times
from dcube_spark.cleaning.zones import zone_named
from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.tensor.column import TEXT, Column, to_numpy
from dcube_spark.tensor.measure import exact_total
from dcube_spark.tensor.part import narrowed


@dataclass
class RowFates:
    """What became of a batch's rows. `origin`, `offset`, `span` and `weight` are the batch's."""

    origin: str
    offset: int | None
    span: int
    weight: int
    labels: dict[str, str]
    warnings: list[str]
    read: int
    used: int = 0
    excluded: Counter[str] = field(default_factory=Counter)
    filtered: int = 0
    dropped: int = 0
    rejects: list[Reject] = field(default_factory=list)
    missing: Counter[str] = field(default_factory=Counter)
    evidence: dict[str, Evidence] = field(default_factory=dict)
    mass: Fraction = Fraction(0)
    real: bool = False
    heaviest: float = 0.0
    # As in a batch, or None if there were no rows to tell by.
    absent: dict[str, str] | None = None
    glued: Sequence[GluedFile] = ()
    # How many of the rows read are further elements of lists.
    added: int = 0
    # By dimension: one of its values, a value that seems a list with its separator, and the rows of each word for none.
    examples: dict[str, str] = field(default_factory=dict)
    list_like: dict[str, tuple[str, str]] = field(default_factory=dict)
    placeholders: dict[str, dict[str, int]] = field(default_factory=dict)


@dataclass
class CleanRows:
    """The usable rows of a batch. `kept` flags them among the batch's rows, or is None if all are usable."""

    columns: list[Column]
    measure: Array | None
    kept: Flags | None
    fates: RowFates
    # If lists have added rows, `kept` counts those too, and this is the batch's row that each comes from.
    origins: Array | None = None


# The evidence that a column's values are not its cells as they stand.
RESHAPED = "reshaped"
# The rows that have one fault, and a function that describes it for a given row.
_Fault = tuple[Flags, Callable[[int], str]]


class Cleaner:
    def __init__(self, options: InputOptions) -> None:
        self.options = options
        spans = {dimension_named(name, options.dims, "--bucket"): spec for name, spec in options.bucket.items()}
        self._predicate = options.predicate
        self._folded = [dimension_named(name, options.dims, "--fold") for name in options.fold]
        # The dimensions whose values are looked at for advice.
        self.advised: Sequence[str] = options.dims
        self._shape = Shaper(options)
        tested = [] if self._predicate is None else columns_of(self._predicate)
        self._zones = {column: zone_named(options.zone_of(column)) for column in [*spans, *tested]}
        formats = {
            dimension_named(name, options.dims, "--time-format"): form
            for name, form in self._shape.time_formats.items()
            if matches(name, list(spans)) or not matches(name, tested)
        }
        for dim in formats.keys() - spans.keys():
            raise InputError(f"--time-format {dim}=… has no effect without a bucket; add one, as in --bucket {dim}=1h")
        self.buckets: dict[str, Bucket] = {
            dim: parse_bucket(dim, spec, formats.get(dim), self._zones[dim]) for dim, spec in spans.items()
        }
        timed = [*(dim for dim, bucket in self.buckets.items() if isinstance(bucket, TimeBucket)), *tested]
        for name, zone in options.time_zone.items():
            zone_named(zone)
            if not (timed if name == EVERY_COLUMN else matches(name, timed)):
                which = "no column is" if name == EVERY_COLUMN else f"column {name!r} is not"
                raise InputError(
                    f"--time-zone has no effect, since {which} read as a time; "
                    "name the column of times, and give it a --bucket"
                )

    def settle(self, dim: str, values: pa.Array, evidence: dict[str, Evidence]) -> pa.Array:
        """A dimension's values, with the order of day and month in its time buckets settled by the whole input."""
        return self.buckets[dim].settle(values, evidence.get(dim, {})) if dim in self.buckets else values

    def clean(self, batch: Batch) -> CleanRows:
        options, given = self.options, batch.rows
        batch, origins = self._shape(batch)
        read = batch.rows + len(batch.malformed)
        fates = RowFates(batch.origin, batch.offset, batch.span, batch.weight, batch.labels, batch.warnings, read)
        fates.absent, fates.glued = batch.absent if batch.rows else None, batch.glued
        fates.added = batch.rows - given
        faults: list[_Fault] = []
        kept = self._not_excluded(batch, self._matching(batch, faults, fates), fates)
        columns = [self._dimension(batch, dim, kept, faults, fates) for dim in options.dims]
        measure = None if options.measure is None else _measure(batch, options.measure, faults)
        kept = self._without_faults(batch, kept, faults, fates)
        for dim, column in zip(options.dims, columns, strict=True):
            if column.values is not None and (gaps := _gaps(column.values, batch.placeholder)) is not None:
                missing = _both(kept, gaps[column.codes])
                fates.missing[dim] = int(np.count_nonzero(missing))
                if options.missing == "drop":
                    fates.dropped += fates.missing[dim]
                    kept = _both(kept, ~missing)
        if kept is not None:
            columns = [column.select(kept) for column in columns]
            measure = None if measure is None else measure[kept]
        fates.used = len(columns[0])
        for name, shown in self._shown(batch, columns, kept):
            fates.evidence |= {name: fates.evidence.get(name, {}) | shown} if shown else {}
        self._note_doubts(batch, columns, fates)
        if measure is not None:
            fates.real = measure.dtype.kind == "f" and bool(
                np.any((measure != np.rint(measure)) | (measure >= 2.0**63))
            )
            fates.heaviest = float(measure.max(initial=0))
            measure = measure if fates.real else narrowed(measure)
        fates.mass = Fraction(fates.used) if measure is None else exact_total(measure)
        return CleanRows(columns, measure, kept, fates, origins)

    def _note_doubts(self, batch: Batch, columns: list[Column], fates: RowFates) -> None:
        for dim, column in zip(self.options.dims, columns, strict=True):
            if dim in self.buckets or dim not in self.advised or not len(column):
                continue
            if (example := column.value(0)) is not None:
                fates.examples[dim] = str(example)[:200]
            some = [text for text in texts_in(column) if text != batch.placeholder]
            if words := placeholders_in(column, some):
                fates.placeholders[dim] = words
            if like := list_among(column.values, some):
                fates.list_like[dim] = like[0][:200], like[1]

    def _shown(self, batch: Batch, columns: list[Column], kept: Flags | None) -> Iterator[tuple[str, Evidence]]:
        """What the usable rows show of the columns, besides how their times are written."""
        for dim, column in zip(self.options.dims, columns, strict=True):
            if column.values is not None and dim not in self.buckets:
                yield dim, evidence_in(column.values)
        yield from ((name, {"path": json.dumps(path)}) for name, path in batch.paths.items())
        yield from ((name, {RESHAPED: ""}) for name in batch.reshaped)
        if (name := self.options.measure) is not None and batch.columns[name].type == TEXT:
            amounts = batch.columns[name] if kept is None else batch.columns[name].select(kept)
            yield name, {} if amounts.values is None else currencies(amounts.values)

    def _matching(self, batch: Batch, faults: list[_Fault], fates: RowFates) -> Flags | None:
        """The rows that may satisfy --where. Those among them that are not sure to are faulty."""
        if self._predicate is None:
            return None
        outcomes: dict[ColumnTest, tuple[Elements, Array, Comparison]] = {}

        def by_row(test: ColumnTest, sure: bool) -> Truth:
            if test not in outcomes:
                elements = _tested(batch, test.column, is_joined=test.has(Time))
                codes, values = elements.column.listed()
                time_format, zone = time_format_of(test.column, self._shape.time_formats), self._zones[test.column]
                outcome = Comparer(test, values, batch.decimal, time_format, batch.placeholder, zone).outcome()
                outcomes[test] = elements, codes, outcome
                fates.evidence.setdefault(tested_key(test.column), {}).update(outcome.evidence)
            elements, codes, outcome = outcomes[test]
            true, false = outcome.sure if sure else outcome.possible
            return elements.any(true[codes]), elements.all(false[codes])

        def words(test: ColumnTest, unclear: Flags, row: int) -> str:
            value = outcomes[test][0].first(unclear, row)
            return f"for --where, {quoted(value)} in column {test.column!r} {outcomes[test][2].fault(value)}"

        sure = kept = truth_of(self._predicate, partial(by_row, sure=True))[0]
        if doubts := {test: outcome for test, outcome in outcomes.items() if outcome[2].fault is not str}:
            kept = truth_of(self._predicate, partial(by_row, sure=False))[0]
        for test, (elements, codes, outcome) in doubts.items():
            unclear = (np.logical_or(*outcome.possible) & ~np.logical_or(*outcome.sure))[codes]
            faults.append((elements.any(unclear) & kept & ~sure, partial(words, test, unclear)))
        fates.filtered = batch.rows - int(np.count_nonzero(kept))
        return kept if fates.filtered else None

    def _not_excluded(self, batch: Batch, kept: Flags | None, fates: RowFates) -> Flags | None:
        for name, unwanted in self.options.exclude.items():
            elements = _tested(batch, name, is_joined=False)
            codes, values = elements.column.listed()
            buckets = (own for dim, own in self.buckets.items() if matches(name, [dim]))
            subnets = next((own for own in buckets if isinstance(own, SubnetBucket)), None)
            hits = excluded_among(values, unwanted, name, bool(matches(name, self._folded)), subnets)
            hit = _both(kept, elements.any(hits[codes]))
            if hit.any():
                fates.excluded[name] = int(np.count_nonzero(hit))
                kept = _both(kept, ~hit)
        return kept

    def _dimension(self, batch: Batch, dim: str, kept: Flags | None, faults: list[_Fault], fates: RowFates) -> Column:
        column = batch.columns[dim]
        if column.values is not None and pa.types.is_floating(column.type):
            column = Column(column.codes, pc.if_else(pc.is_nan(column.values), None, column.values))
        bucket = self.buckets.get(dim)
        if bucket is None:
            return column.mapped(folded(column.values)) if dim in self._folded and column.values is not None else column
        codes, values = column.listed()
        if batch.placeholder is not None and (gaps := _gaps(values, batch.placeholder)) is not None:
            values = pc.if_else(gaps, pa.scalar(None, values.type), values)
        if kept is not None:  # An excluded row is no evidence of how the others are written.
            present = np.zeros(len(values), np.bool_)
            present[codes[kept]] = True
            values = pc.if_else(present, values, pa.scalar(None, values.type))
        edges, valid, fates.evidence[dim] = bucket.apply(values, batch.decimal)
        bad = ~valid & to_numpy(values.is_valid())
        if bad.any():

            def words(row: int) -> str:
                value = column.value(row)
                if str(value).lower() in PLACEHOLDERS:
                    return f"{quoted(value)} in column {dim!r} has no bucket (--exclude {dim}={value} leaves it out)"
                return f"{quoted(value)} in column {dim!r} {bucket.fault(value, batch.decimal)}"

            faults.append((bad[codes], words))
        return Column(codes, values).mapped(edges)

    def _without_faults(self, batch: Batch, kept: Flags | None, faults: list[_Fault], fates: RowFates) -> Flags | None:
        fates.rejects = list(batch.malformed)
        if faults:
            bad = _both(kept, np.logical_or.reduce([rows for rows, _ in faults]))
            indices = np.flatnonzero(bad)[: 1 if self.options.bad_rows == "fail" else None]
            if len(indices):
                for index, (row, text) in zip(indices.tolist(), batch.describe(indices), strict=True):
                    reason = next(words(index) for rows, words in faults if rows[index])
                    fates.rejects.append(Reject(row, reason, text))
                fates.rejects.sort()
                kept = _both(kept, ~bad)
        return kept


def excluded_among(
    values: pa.Array, unwanted: list[str], name: str, is_folded: bool, subnets: SubnetBucket | None
) -> Flags:
    """Which values of a column its exclusions leave out."""
    hits = np.zeros(len(values), np.bool_)
    if subnets is not None:  # An address is also known by its subnet, which is how a result names it.
        hits = subnets.within(values, [text for text in unwanted if "/" in text])
        unwanted = [text for text in unwanted if "/" not in text]
    others = _as_values(unwanted, values.type, name)
    if is_folded:
        values, others = folded(values), folded(others)
    return np.asarray(hits | to_numpy(pc.is_in(values, others)))


def _tested(batch: Batch, name: str, is_joined: bool) -> Elements:
    cells: dict[str, Cells] = {**batch.columns, **batch.lists, **({} if is_joined else batch.unjoined)}
    return Elements.of(cells[name])


def _measure(batch: Batch, name: str, faults: list[_Fault]) -> Array:
    column = batch.columns[name]
    if column.values is None:
        return column.codes
    numbers, valid = parse_numbers(column.values, batch.decimal, name)
    bad = ~valid | (numbers < 0)

    def words(row: int) -> str:
        value = None if column.value(row) == batch.placeholder else column.value(row)
        fault = "is negative" if valid[column.codes[row]] else why_not_a_number(value, batch.decimal)
        return f"the measure {'' if value is None else quoted(value) + ' '}in column {name!r} {fault}"

    if bad.any():
        faults.append((bad[column.codes], words))
    return numbers[column.codes]


def _as_values(texts: list[str], kind: pa.DataType, name: str) -> pa.Array:
    """Values given as text in a column's own type. The empty text stands for a missing value."""
    values = pa.array([text or None for text in texts], TEXT)
    if pa.types.is_null(kind):
        return pa.nulls(int("" in texts))
    try:
        if pa.types.is_timestamp(kind):
            times = parse_times(values, None, name)
            if np.array_equal(times.valid, to_numpy(values.is_valid())):
                return pa.array(times.month_first, pa.timestamp("us", kind.tz), mask=~times.valid).cast(kind)
        return values.cast(kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(
            f"--exclude {name}=… has a value that column {name!r}, which holds {kind}, cannot hold"
        ) from None


def _gaps(values: pa.Array, placeholder: str | None) -> Flags | None:
    """Which values are missing, or None if none is."""
    if placeholder is not None and values.type == TEXT:
        gaps = to_numpy(pc.equal(values, placeholder).fill_null(True))
        return gaps if gaps.any() else None
    return to_numpy(values.is_null()) if values.null_count else None


def _both(kept: Flags | None, rows: Flags) -> Flags:
    return rows if kept is None else kept & rows
