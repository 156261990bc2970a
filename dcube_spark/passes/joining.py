"""Makes one tensor of a ledger's segments, with the codes and masses that reading their rows in one go would give.

Each segment's codes are read as following on from the earlier segments'. One pass finds what a predicate leaves of
them, the driver merges the dictionaries, and a second pass recodes the tuples.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.predicate import Predicate
from dcube_spark.core import limits
from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.errors import InputError, IntegrityError, NoRows
from dcube_spark.passes.unions import Union, cached_union, narrowed
from dcube_spark.storage.location import Location
from dcube_spark.tensor import kernels
from dcube_spark.tensor.dictionary import DistinctValues, in_order
from dcube_spark.tensor.ledger import Ledger, Segment
from dcube_spark.tensor.measure import Rounding, check_total, decimals_for, exact_total
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, PartScan, Sieve
from dcube_spark.tensor.stored import SegmentPart, StoredPart, StoredTensor
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import HeldDictionaries, Parts, Tensor, TensorInfo

# Any sum of floats is a whole multiple of 2^−1074. It is added up in digits of 31 bits.
_SCALE, _BITS, _DIGITS = 2**1074, 31, 72

Loader = Callable[[Sequence[StoredPart], int], Parts]


@dataclass(frozen=True)
class View:
    """Some of a ledger's rows."""

    ledger: Ledger
    where: str | None = None
    # Just these of its segments, and just so many of its dimensions.
    segments: Sequence[Segment] | None = None
    order: int | None = None
    # A folder in which merged dictionaries are kept for the next view of this ledger.
    cache: Location | None = None
    # What `where` says, if that is known without loading the parser of SQL.
    parsed: Predicate | None = None


@dataclass(frozen=True)
class Census:
    """The rows of each value. With a measure, also its exact total, whether it is real, and its largest values."""

    cardinalities: Sequence[int]
    has_measure: bool

    @property
    def sizes(self) -> Sequence[int]:
        return [*self.cardinalities, _DIGITS, 1, 2**63]

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        *rows, digits, real, largest = sums
        for counts, column in zip(rows, part.columns, strict=False):
            counts.add(column, None if self.has_measure else part.measure)
        if self.has_measure and len(part):
            measure = part.masses if part.measure is None else part.measure
            total = int(exact_total(measure) * _SCALE)
            digits.add(np.arange(_DIGITS), np.array([(total >> _BITS * n) % 2**_BITS for n in range(_DIGITS)]))
            real.add(np.zeros(int(measure.dtype.kind == "f" and (measure != np.rint(measure)).any()), np.int64), None)
            largest.add(np.array([measure.max()], np.float64).view(np.int64), None)


@dataclass(frozen=True)
class _Recoding:
    sieve: Sieve
    tables: Sequence[Codes]
    rounding: Rounding

    def apply(self, part: Part) -> Part:
        kept = self.sieve.apply(part)
        recoded = Part(kept.columns[: len(self.tables)], kept.measure)
        if kept is part or len(recoded.columns) < len(kept.columns):
            recoded = recoded.copy()
        for column, table in zip(recoded.columns, self.tables, strict=True):
            kernels.recode(column, table)
        return self.rounding.apply(recoded)


class Joiner:
    def __init__(self, view: View, warn: Callable[[str], None]) -> None:
        """Chooses the segments and the parts that may have rows of the view."""
        ledger = view.ledger.listed()
        if ledger.info is None or not ledger.segments:
            raise NoRows(f"the tensor {ledger.folder} has no rows")
        self._view, self._info, self._warn = view, ledger.info, warn
        self._sieve: Sieve = Filter({})
        self._is_cut = False
        segments = ledger.segments if view.segments is None else view.segments
        if view.where is None:
            self._stored = [ledger.open(segment) for segment in segments]
            chosen = [stored.parts for stored in self._stored]
        else:
            chosen = self._choose(view.where, segments)
        self._starts = np.cumsum([[0] * len(self._info.dims), *(s.info.cardinalities for s in self._stored)], axis=0)
        if self._starts.max() > limits.VALUES:
            raise InputError(
                f"the segments of {ledger.folder} list more than {limits.VALUES:,} values of one column, the limit; "
                "choose a range of time with --where, or prepare the input in one go"
            )
        self._parts = [
            SegmentPart(**vars(part), offsets=starts, decimals=stored.info.decimals)
            for stored, parts, starts in zip(self._stored, chosen, self._starts.tolist(), strict=False)
            for part in parts
        ]

    def _choose(self, where: str, segments: Sequence[Segment]) -> list[list[StoredPart]]:
        from dcube_spark.passes.choosing import Choice, Chooser

        chooser = Chooser(self._view.parsed or where, self._info, self._warn)
        opened = map(self._view.ledger.open, filter(chooser.may_hold, segments))
        chosen = [(stored, choice) for stored in opened if (choice := chooser.choice(stored)).may_hold()]
        parts = [[part for part in stored.parts if choice.may_hold(part.spans)] for stored, choice in chosen]
        if not any(parts):
            raise self._no_match()
        self._stored = [stored for stored, _ in chosen]
        self._is_cut = not all(choice.always_holds for _, choice in chosen)
        if self._is_cut:
            self._sieve = Choice.joined([choice for _, choice in chosen])
        self._info = replace(self._info, evidence=self._info.evidence | chooser.evidence)
        return parts

    def tensor(self, load: Loader, is_for_storing: bool) -> Tensor:
        """`load` is the engine's `stored_parts`."""
        order, cache, writes = self._view.order or len(self._info.dims), self._view.cache, list[Future[None]]()
        with ThreadPoolExecutor(2) as threads:

            def later(work: Callable[[], None]) -> None:
                writes.append(threads.submit(work))

            unions = [threads.submit(cached_union, cache, self._stored, later, dim) for dim in range(order)]
            tensor = self._joined(load, is_for_storing, unions)
        for write in writes:
            write.result()
        return tensor

    def _joined(self, load: Loader, is_for_storing: bool, unions: Sequence[Future[Union | None]]) -> Tensor:
        sizes, order = self._starts[-1].tolist(), len(unions)
        raw, measure = load(self._parts, sum(sizes)), self._info.reading["measure"]
        present: list[Array | None] = [None] * order
        rows, decimals, evidence = sum(stored.info.rows for stored in self._stored), 0, self._info.evidence
        if self._is_cut or measure is not None:
            *counts, digits, real, largest = self._pass(raw, PartScan(self._sieve, Census(sizes, measure is not None)))[
                0
            ]
            present, rows = (
                [of_dim.all() > 0 for of_dim in counts[:order]],
                self._rows(counts[0].all(), measure is not None),
            )
            if measure is not None:
                total = Fraction(sum(n << _BITS * place for place, n in enumerate(digits.all().tolist())), _SCALE)
                check_total(total)
                decimals = decimals_for(total) if real.all()[0] else 0
                # A tuple of the first release may be the sum of several rows.
                bound = float(evidence.get(measure, {}).get("heaviest", "inf"))
                heaviest = min(float(largest.items()[0].view(np.float64)[-1]), bound)
                evidence = evidence | {measure: evidence.get(measure, {}) | {"heaviest": repr(heaviest)}}
        with ThreadPoolExecutor(2) as threads:
            dictionaries, tables = zip(*threads.map(self._merged, range(order), present, unions), strict=True)
        rounding = Rounding([len(values) for values in dictionaries], decimals, is_for_storing)
        sums, parts = self._pass(raw, PartScan(_Recoding(self._sieve, tables, rounding), rounding), keep=True)
        raw.release()
        masses = [of_dim.all() for of_dim in sums]
        if measure is None and masses[0].sum() != rows:
            raise IntegrityError(
                f"the segments gave {masses[0].sum():,} of {rows:,} rows, so a part was lost or doubled"
            )
        info = self._described(order, rows)
        info = replace(info, cardinalities=list(rounding.sizes), mass=int(masses[0].sum()), decimals=decimals)
        return Tensor(replace(info, evidence=evidence), masses, parts, HeldDictionaries(list(dictionaries)))

    @staticmethod
    def _pass(parts: Parts, scan: PartScan, keep: bool = False) -> tuple[list[Sums], Any]:
        totals, kept = parts.scan(scan, keep)
        if totals.read != parts.tuples or (kept is not None and kept.tuples != totals.kept):
            raise IntegrityError(
                f"a pass read {totals.read:,} of {parts.tuples:,} tuples, so a part was lost or doubled"
            )
        return totals.sums, kept

    def _rows(self, counts: Array, has_measure: bool) -> int:
        """The rows that the view has, from the census of the first dimension."""
        rows = 0
        for stored, (start, end) in zip(self._stored, pairwise(self._starts[:, 0]), strict=True):
            in_view, tuples = int(counts[start:end].sum()), sum(part.tuples for part in stored.parts)
            if has_measure and in_view and tuples < stored.info.rows:
                if in_view == tuples:
                    in_view = stored.info.rows
                else:
                    self._warn(
                        f"{stored.folder} has summed some rows, so the count of rows is too low; masses are right"
                    )
            rows += in_view
        if not rows:
            raise self._no_match()
        return rows

    def _merged(self, dim: int, present: Array | None, cached: Future[Union | None]) -> Union:
        """A dimension's dictionary, and the code in it for each segment's codes."""
        # With nothing but the missing value, a dictionary must lose its type.
        if (union := cached.result()) and (union := narrowed(union, present))[0].null_count < len(union[0]):
            return union
        spans = [slice(*ends) for ends in pairwise(self._starts[:, dim])]
        wanted = [None if present is None or present[span].all() else np.flatnonzero(present[span]) for span in spans]
        table, listing = np.zeros(self._starts[-1, dim], np.int32), DistinctValues(self._info.dims[dim])
        for stored, span, codes in zip(self._stored, spans, wanted, strict=True):
            table[span][slice(None) if codes is None else codes] = listing.add([_values(stored, dim, codes)])[0]
        values, (table,) = in_order(listing.values, [table])
        return values, table

    def _described(self, order: int, rows: int) -> TensorInfo:
        info, where = self._info, self._view.where
        dims, reading, counts = info.dims[:order], dict(info.reading), info.counts | {"used": rows}
        if order < len(info.dims):
            reading |= {"dims": dims, "bucket": {c: span for c, span in reading["bucket"].items() if matches(c, dims)}}
        if where is not None:
            # Where Spark has applied the first predicate, no count says so, and both stay Spark's SQL.
            if reading["where"] is None or "filtered" in counts:
                counts["filtered"] = counts.get("filtered", 0) + self._view.ledger.rows - rows
            both = [f"({sql}\n)" if "--" in sql else f"({sql})" for sql in (reading["where"], where) if sql]
            reading["where"] = " AND ".join(both) if reading["where"] else where
        counts["read"] = sum(number for fate, number in counts.items() if fate != "read")
        return replace(info, dims=dims, rows=rows, reading=reading, counts=counts)

    def _no_match(self) -> NoRows:
        return NoRows(f"no row of the tensor {self._view.ledger.folder} matches --where")


def _values(stored: StoredTensor, dim: int, codes: Array | None) -> pa.Array:
    """A dictionary of nothing but the missing value has the type of text, which must not count."""
    values = stored.values_of(dim, codes)
    return pa.nulls(len(values)) if values.null_count == len(values) else values
