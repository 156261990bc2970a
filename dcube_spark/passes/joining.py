"""Makes one tensor of a ledger's segments, with the codes and masses that reading their rows in one go would give.

One pass finds what a predicate leaves of them, their dictionaries are merged, and a second pass recodes the tuples.
An engine's `Merger` does that work.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.predicate import Predicate
from dcube_spark.core.errors import IntegrityError, NoRows
from dcube_spark.passes.merging import MeasureFacts, Merger
from dcube_spark.storage.location import Location
from dcube_spark.tensor.ledger import Ledger, Segment
from dcube_spark.tensor.measure import check_total, decimals_for
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.tensor.tensor import Tensor, TensorInfo

if TYPE_CHECKING:
    from dcube_spark.passes.choosing import Chooser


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


class Joiner:
    def __init__(self, view: View, warn: Callable[[str], None]) -> None:
        """Opens the segments whose range of times may have rows of the view."""
        ledger = view.ledger.listed()
        if ledger.info is None or not ledger.segments:
            raise NoRows(f"the tensor {ledger.folder} has no rows")
        self._view, self._info, self._warn = view, ledger.info, warn
        self._chooser: Chooser | None = None
        segments = ledger.segments if view.segments is None else view.segments
        if view.where is not None:
            from dcube_spark.passes import choosing

            self._chooser = choosing.Chooser(view.parsed or view.where, self._info)
            segments = list(filter(self._chooser.may_hold, segments))
            self._pass_on_warnings(self._chooser)
        if not segments:
            raise self._no_match()
        self._stored = list(map(ledger.open, segments))

    def tensor(
        self, merger_of: Callable[[Sequence[StoredTensor], int, Location | None], Merger], is_for_storing: bool
    ) -> Tensor:
        """`merger_of` is the engine's `merger`."""
        order, measure = self._view.order or len(self._info.dims), self._info.reading["measure"]
        with closing(merger_of(self._stored, order, self._view.cache)) as merger:
            chosen, is_cut = self._choose(merger)
            rows, decimals, evidence = sum(stored.info.rows for stored in chosen), 0, self._info.evidence
            if is_cut or measure is not None:
                counts, sums = merger.census(measure is not None)
                rows = self._rows(chosen, counts, measure is not None)
            if measure is not None:
                total, is_real, largest = MeasureFacts.of(*sums)
                check_total(total)
                decimals = decimals_for(total) if is_real else 0
                # A tuple of the first release may be the sum of several rows.
                heaviest = min(largest, float(evidence.get(measure, {}).get("heaviest", "inf")))
                evidence = evidence | {measure: evidence.get(measure, {}) | {"heaviest": repr(heaviest)}}
            masses, parts, dictionaries = merger.merged(decimals, is_for_storing)
        mass = int(masses[0].sum())
        if measure is None and mass != rows:
            raise IntegrityError(f"the segments gave {mass:,} of {rows:,} rows, so a part was lost or doubled")
        info = replace(self._described(order, rows), cardinalities=list(map(len, masses)), evidence=evidence)
        return Tensor(replace(info, mass=mass, decimals=decimals), masses, parts, dictionaries)

    def _choose(self, merger: Merger) -> tuple[list[StoredTensor], bool]:
        """The segments that may have rows of the view, and whether they may have others too."""
        if (chooser := self._chooser) is None:
            merger.choose({n: stored.parts for n, stored in enumerate(self._stored)}, None)
            return self._stored, False
        from dcube_spark.passes.outlines import reach_of

        tested = zip(self._stored, merger.outlines(chooser), strict=True)
        reaches = {n: reach for n, own in enumerate(tested) if (reach := reach_of(chooser, *own)).parts}
        self._pass_on_warnings(chooser)
        if not reaches:
            raise self._no_match()
        is_cut = not all(reach.is_whole for reach in reaches.values())
        merger.choose({n: reach.parts for n, reach in reaches.items()}, chooser if is_cut else None)
        self._info = replace(self._info, evidence=self._info.evidence | chooser.evidence)
        return [self._stored[n] for n in reaches], is_cut

    def _pass_on_warnings(self, chooser: "Chooser") -> None:
        while chooser.warnings:
            self._warn(chooser.warnings.pop(0))

    def _rows(self, chosen: Sequence[StoredTensor], counts: Sequence[int], has_measure: bool) -> int:
        """The rows that the view has, from the census of each segment."""
        rows = 0
        for stored, in_view in zip(chosen, counts, strict=True):
            tuples = sum(part.tuples for part in stored.parts)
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
