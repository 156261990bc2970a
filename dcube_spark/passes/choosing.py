"""A predicate on a stored tensor's dimensions: which segments and parts it may hold in, and which tuples it does."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.buckets import Evidence, NumberBucket, TimeBucket, parse_bucket
from dcube_spark.cleaning.comparisons import Comparer
from dcube_spark.cleaning.names import dimension_named, matches
from dcube_spark.cleaning.predicate import (
    ColumnTest,
    Predicate,
    Time,
    Truth,
    as_meant,
    tested_key,
    tests_of,
    time_format_of,
    truth_of,
)
from dcube_spark.cleaning.subnets import SubnetBucket
from dcube_spark.core.arrays import Flags
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.tensor.column import from_numpy, to_numpy, value_at
from dcube_spark.tensor.kernels import RowSet
from dcube_spark.tensor.ledger import Segment
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Sieve
from dcube_spark.tensor.tensor import TensorInfo


@dataclass(frozen=True)
class Choice(Sieve):
    """Keeps the tuples that satisfy a predicate. Each test has its dimension, and its outcome for each code."""

    predicate: Predicate
    dims: dict[ColumnTest, int]
    truths: dict[ColumnTest, Truth]

    def rows(self, part: Part) -> RowSet:
        def of_tuples(test: ColumnTest) -> Truth:
            (true, false), codes = self.truths[test], part.columns[self.dims[test]]
            return true.take(codes), false.take(codes)

        return RowSet.flagged(truth_of(self.predicate, of_tuples)[0])


class Chooser:
    def __init__(self, where: str | Predicate, info: TensorInfo, option: str = "--where") -> None:
        if isinstance(where, str):
            from dcube_spark.cleaning.where import parse_where

            where = parse_where(where)
        self.predicate, self._info, self._option = where, info, option
        self.warnings: list[str] = []
        self.dims = {test: self._dim(test.column) for test in tests_of(self.predicate)}
        # How the tested columns are written, which the report's SQL needs.
        self.evidence: dict[str, Evidence] = {}
        for test in self.dims:
            # Whether any segment has the bucket that a time falls in does not matter, since few are opened.
            if (spec := self._bucket(test)) and isinstance(bucket := parse_bucket(test.column, spec, None), TimeBucket):
                times = [t.micros for x in test.literals if isinstance(t := as_meant(x, test.kind, False), Time)]
                starts = from_numpy(bucket.start_of(np.array(times, np.int64))).cast(pa.timestamp("us"))
                self._warn_of_cut(test, starts, spec)

    def may_hold(self, segment: Segment) -> bool:
        """Whether its range of times leaves it possible that a row satisfies the predicate. No file is read."""

        def possible(test: ColumnTest) -> Truth:
            span = segment.times.get(self._info.dims[self.dims[test]])
            times = [as_meant(literal, test.kind, False) for literal in test.literals]
            true = false = True
            if span is not None and test.has(Time) and all(isinstance(time, Time) for time in times):
                (first, last), at = span, [time.micros for time in times if isinstance(time, Time)]
                orders = {
                    "lt": (first < at[0], last >= at[0]),
                    "le": (first <= at[0], last > at[0]),
                    "gt": (last > at[0], first <= at[0]),
                    "ge": (last >= at[0], first < at[0]),
                }
                true, false = orders.get(test.kind, (any(first <= time <= last for time in at), True))
            return np.array([true]), np.array([false])

        return bool(truth_of(self.predicate, possible)[0][0])

    def choice(self, truths: dict[ColumnTest, Truth]) -> Choice:
        return Choice(self.predicate, self.dims, truths)

    def _dim(self, column: str) -> int:
        dims = self._info.dims
        by_label = matches(column, [self._info.labels.get(dim, dim) for dim in dims])
        is_label = len(by_label) == 1 and not matches(column, dims)
        return by_label[0] if is_label else dims.index(dimension_named(column, dims, f"on a tensor, {self._option}"))

    def _bucket(self, test: ColumnTest) -> str | None:
        dim = self._info.dims[self.dims[test]]
        return next((spec for name, spec in self._info.reading["bucket"].items() if matches(name, [dim])), None)

    def truth(self, test: ColumnTest, values: pa.Array) -> Truth:
        dim, reading = self._info.dims[self.dims[test]], self._info.reading
        spec = self._bucket(test)
        time_format = None if spec else time_format_of(dim, reading["time_format"])
        outcome = Comparer(test, values, (".", False), time_format).outcome()
        for place in np.flatnonzero(np.logical_or(*outcome.possible) & ~np.logical_or(*outcome.sure))[:1].tolist():
            value = value_at(values, place)
            raise InputError(f"for {self._option}, {quoted(value)} in column {dim!r} {outcome.fault(value)}")
        shown = self.evidence.setdefault(tested_key(test.column), {})
        shown |= self._info.evidence.get(dim, {}) if spec else outcome.evidence
        if spec and not pa.types.is_timestamp(values.type):
            self._warn_of_cut(test, values.drop_null(), spec)
        return outcome.sure

    def _warn_of_cut(self, test: ColumnTest, starts: pa.Array, spec: str) -> None:
        """A bucket is tested by its start. Say so where its end, or a value inside it, would come out otherwise."""
        if not len(starts) or test.kind == "null" or test.kind.endswith("like"):
            return
        bucket = parse_bucket(test.column, spec, None)
        if isinstance(bucket, SubnetBucket):
            if not all("/" in str(literal) for literal in test.literals):
                self.warnings.append(
                    f"the tensor has column {test.column!r} only as subnets, such as {starts[0].as_py()}"
                )
            return
        if isinstance(bucket, NumberBucket):
            edges = to_numpy(starts)
            ends = from_numpy(
                edges + (int(bucket.width) - 1 if edges.dtype.kind == "i" else 0.999 * float(bucket.width))
            )
        else:  # A literal seldom has a fraction of a second.
            step = 1 if bucket.micros % 10**6 else 10**6
            ends = from_numpy(bucket.following(to_numpy(starts.cast(pa.int64()))) - step).cast(starts.type)

        def outcome(tried: ColumnTest, values: pa.Array) -> Flags:
            return Comparer(tried, values, (".", False), None).outcome().sure[0]

        cut = outcome(test, starts) != outcome(test, ends)
        for literal in test.literals if test.kind in ("eq", "in") else ():
            below = ColumnTest(test.column, "lt", (literal,))
            cut |= outcome(below, starts) != outcome(below, ends)
        for place in np.flatnonzero(cut)[:1].tolist():
            self.warnings.append(
                f"the tensor has column {test.column!r} only in buckets of {spec}, so {self._option} takes every row "
                f"of the one that starts at {value_at(starts, place)} to have that value"
            )
