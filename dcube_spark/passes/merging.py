"""The passes that give segments one set of codes: what an engine must do, and how one machine does it.

There, each segment's codes are read as following on from the earlier segments', so that one table recodes them all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.predicate import ColumnTest, Truth
from dcube_spark.core import limits
from dcube_spark.core.arrays import Array, Codes, Masses
from dcube_spark.core.errors import InputError, IntegrityError
from dcube_spark.passes.unions import Union, cached_union, narrowed
from dcube_spark.storage.location import Location
from dcube_spark.tensor import kernels
from dcube_spark.tensor.dictionary import DistinctValues, in_order
from dcube_spark.tensor.measure import Rounding, exact_total
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, PartScan, Sieve, Totals
from dcube_spark.tensor.stored import SegmentPart, StoredPart, StoredTensor
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import Dictionaries, HeldDictionaries, Parts

if TYPE_CHECKING:
    from dcube_spark.passes.choosing import Chooser
    from dcube_spark.passes.outlines import Outline

# Any sum of floats is a whole multiple of 2^−1074. It is added up in digits of 31 bits.
_SCALE, _BITS, _DIGITS = 2**1074, 31, 72


class Merger(ABC):
    """Merges some segments, whose numbers are their places in `segments`. The methods are called in this order."""

    def __init__(self, segments: Sequence[StoredTensor], order: int) -> None:
        """Only the first `order` dimensions are kept."""
        self.segments, self.order = segments, order

    @abstractmethod
    def outlines(self, chooser: "Chooser") -> list[list["Outline"]]:
        """Test each segment's values, if there is a predicate. The merger keeps the outcomes."""

    @abstractmethod
    def choose(self, parts: dict[int, Sequence[StoredPart]], chooser: "Chooser | None") -> None:
        """From now on, read only these parts of these segments, and with a chooser only the tuples that pass it."""

    @abstractmethod
    def census(self, has_measure: bool) -> tuple[list[int], Sequence[Sums]]:
        """The rows of each chosen segment as `Census` counts them, and its last three sums. It may be skipped.

        After it, the values that no chosen tuple has are left out.
        """

    @abstractmethod
    def merged(self, decimals: int, is_for_storing: bool) -> tuple[list[Masses], Parts, Dictionaries]:
        """The masses, the tuples and the dictionaries, with the measure rounded as `Rounding` does."""

    @abstractmethod
    def close(self) -> None:
        """Give back all but what `merged` gave."""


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


class MeasureFacts(NamedTuple):
    total: Fraction
    is_real: bool
    largest: float

    @staticmethod
    def of(digits: Sums, real: Sums, largest: Sums) -> "MeasureFacts":
        """From the last three sums of a census."""
        total = Fraction(sum(n << _BITS * place for place, n in enumerate(digits.all().tolist())), _SCALE)
        return MeasureFacts(total, bool(real.all()[0]), float(largest.items()[0].view(np.float64)[-1]))


@dataclass(frozen=True)
class Recoding:
    """Keeps the tuples that pass the sieve, in the dimensions that have a table and with its codes."""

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


def check_pass(totals: Totals, tuples: int, kept: int | None = None) -> None:
    """Check a pass over so many tuples, which may have left so many."""
    if totals.read != tuples or kept not in (None, totals.kept):
        raise IntegrityError(f"a pass read {totals.read:,} of {tuples:,} tuples, so a part was lost or doubled")


class MemoryMerger(Merger):
    """Holds the dictionaries in this process. Its passes run wherever `load`, an engine's `stored_parts`, has them."""

    _raw: Parts
    _starts: Array

    def __init__(
        self,
        segments: Sequence[StoredTensor],
        order: int,
        cache: Location | None,
        load: Callable[[Sequence[StoredPart], int], Parts],
    ) -> None:
        super().__init__(segments, order)
        self._cache, self._load = cache, load
        self._threads, self._writes = ThreadPoolExecutor(2), list[Future[None]]()
        # For each segment, the outcomes of the tests on each of its files.
        self._truths: list[list[dict[ColumnTest, Truth]]] = []
        self._sieve: Sieve = Filter({})
        self._present: list[Array | None] = [None] * order

    def outlines(self, chooser: "Chooser") -> list[list["Outline"]]:
        from dcube_spark.passes.outlines import outlined_here

        tested = [list(outlined_here(chooser, stored)) for stored in self.segments]
        self._truths = [[truths for truths, _ in files] for files in tested]
        return [[outline for _, outline in files] for files in tested]

    def choose(self, parts: dict[int, Sequence[StoredPart]], chooser: "Chooser | None") -> None:
        self._chosen = chosen = [self.segments[n] for n in parts]
        dims = chosen[0].info.dims
        self._starts = np.cumsum([[0] * len(dims), *(stored.info.cardinalities for stored in chosen)], axis=0)
        if self._starts.max() > limits.VALUES:
            raise InputError(
                f"the segments list more than {limits.VALUES:,} values of column "
                f"{dims[self._starts[-1].argmax()]!r}, the limit on one machine; choose a range of time with --where, "
                "use Spark, or prepare the input in one go"
            )
        if chooser is not None:
            files = [truths for n in parts for truths in self._truths[n]]
            sides = {test: zip(*(own[test] for own in files if test in own), strict=True) for test in chooser.dims}
            self._sieve = chooser.choice({t: (np.concatenate(a), np.concatenate(b)) for t, (a, b) in sides.items()})
        self._truths = []

        def later(work: Callable[[], None]) -> None:
            self._writes.append(self._threads.submit(work))

        self._cached = [self._threads.submit(cached_union, self._cache, chosen, later, n) for n in range(self.order)]
        moved = [
            SegmentPart(**vars(part), offsets=starts, decimals=stored.info.decimals)
            for stored, some, starts in zip(chosen, parts.values(), self._starts.tolist(), strict=False)
            for part in some
        ]
        self._raw = self._load(moved, int(self._starts[-1].sum()))

    def census(self, has_measure: bool) -> tuple[list[int], Sequence[Sums]]:
        totals, _ = self._raw.scan(PartScan(self._sieve, Census(self._starts[-1].tolist(), has_measure)))
        check_pass(totals, self._raw.tuples)
        self._present = [counts.all() > 0 for counts in totals.sums[: self.order]]
        counts = totals.sums[0].all()
        return [int(counts[start:end].sum()) for start, end in pairwise(self._starts[:, 0])], totals.sums[-3:]

    def merged(self, decimals: int, is_for_storing: bool) -> tuple[list[Masses], Parts, Dictionaries]:
        with ThreadPoolExecutor(2) as threads:
            dictionaries, tables = zip(*threads.map(self._union, range(self.order)), strict=True)
        rounding = Rounding([len(values) for values in dictionaries], decimals, is_for_storing)
        totals, parts = self._raw.scan(PartScan(Recoding(self._sieve, tables, rounding), rounding), keep=True)
        assert parts is not None
        check_pass(totals, self._raw.tuples, parts.tuples)
        self._raw.release()
        for write in self._writes:
            write.result()
        return [sums.all() for sums in totals.sums], parts, HeldDictionaries(list(dictionaries))

    def close(self) -> None:
        self._threads.shutdown()

    def _union(self, dim: int) -> Union:
        """A dimension's dictionary, and the code in it for each segment's codes."""
        present, union = self._present[dim], self._cached[dim].result()
        # With nothing but the missing value, a dictionary must lose its type.
        if union and (union := narrowed(union, present))[0].null_count < len(union[0]):
            return union
        spans = [slice(*ends) for ends in pairwise(self._starts[:, dim])]
        wanted: list[Array | None] = [
            None if present is None or present[span].all() else np.flatnonzero(present[span]) for span in spans
        ]
        table, listing = np.zeros(self._starts[-1, dim], np.int32), DistinctValues(self._chosen[0].info.dims[dim])
        for stored, span, codes in zip(self._chosen, spans, wanted, strict=True):
            values = typeless_if_missing(stored.values_of(dim, codes))
            table[span][slice(None) if codes is None else codes] = listing.add([values])[0]
        values, (table,) = in_order(listing.values, [table])
        return values, table


def typeless_if_missing(values: pa.Array) -> pa.Array:
    """A dictionary of nothing but the missing value has the type of text, which must not count."""
    return pa.nulls(len(values)) if values.null_count == len(values) else values
