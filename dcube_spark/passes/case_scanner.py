"""Answers the questions of the search over every column. search/cases/protocol.py says what each one means.

The tuples are first regrouped by actor, so that a task sees all the rows of each of its actors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses, distinct, flagged, hashes, taken
from dcube_spark.core.progress import Silent
from dcube_spark.core.runs import rows_among, sorted_rows
from dcube_spark.passes.counting import Passes
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.ring_scanner import RingPasses
from dcube_spark.passes.ring_tasks import Mapped, Roles, Summed
from dcube_spark.passes.scanner import DenseScanner
from dcube_spark.search.cases.census import by_actor
from dcube_spark.search.cases.protocol import RowMaker, SumMaker
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.search.dense.blocks import Measured, find_blocks
from dcube_spark.search.dense.options import AUTO, SearchOptions
from dcube_spark.search.dense.sizes import SizeBounds
from dcube_spark.search.dense.verdict import Judge
from dcube_spark.search.rings.lookout import Focus
from dcube_spark.search.rings.profile import Busiest
from dcube_spark.search.rings.search import RingOutcome, find_rings
from dcube_spark.search.rings.settings import Settings
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, PartScan, Selection, ValueMasses
from dcube_spark.tensor.tensor import Parts, Tensor

# A task must hold all of an actor's rows, so those of one with more than this are thinned first, by a hash.
_MOST_ROWS = 1 << 20
# It may have only a few distinct ones, so this many with the lowest hashes are always kept.
_FEWEST_ROWS = 1 << 10


@dataclass(frozen=True)
class _Thinned:
    """Makes tuples into the rows that have an actor, with their masses as a last column."""

    arrange: RowMaker
    # The actors with too many rows, and those with any.
    busiest: Busiest
    present: Mask

    def apply(self, part: Part) -> Part:
        return Part(self.thinned(self.arrange([*part.columns, np.minimum(part.masses, 2**31 - 1).astype(np.int32)])))

    def by_actor(self, most: int, columns: Sequence[Codes]) -> list[Codes]:
        """Each part kept its own lowest hashes. Only the lowest of them all stay, so that the parts do not matter."""
        return self.thinned(by_actor(most, columns))

    def thinned(self, columns: list[Codes]) -> list[Codes]:
        kept, some = taken(self.present.flags, columns[0]), rows_among(self.busiest.codes, columns[0])
        mixed, actors = hashes([column.take(some) for column in columns[:-1]]), columns[0].take(some)
        for actor, rate in zip(each := distinct(actors), self.busiest.rates_of(each).tolist(), strict=True):
            own = mixed[actors == actor]
            bound = max(distinct(own)[:_FEWEST_ROWS][-1], np.uint64(rate * 2.0**64))
            kept[some[actors == actor]] = own <= bound
        return columns if kept.all() else [flagged(column, kept) for column in columns]


@dataclass(frozen=True)
class _WithMasses:
    function: RowMaker

    def apply(self, part: Part) -> Part:
        *columns, masses = self.function(part.columns)
        return Part(columns, masses)


class CasePasses(Passes):
    def __init__(
        self,
        tensor: Tensor,
        arrange: RowMaker,
        actor_rows: Masses,
        settings: ScanSettings,
        describe: Callable[[str], None],
        replay: Replay,
    ) -> None:
        """`arrange` puts the actor first in the tensor's tuples. One with no `actor_rows` is left out."""
        super().__init__(describe)
        self._tensor, self._arrange, self._actor_rows, self._settings = tensor, arrange, actor_rows, settings
        self._replay, self._asked = replay, 0
        # The time of each moment, for the search for rings.
        self.seconds: Array = np.zeros(1)

    def sums(self, name: str, function: SumMaker, sizes: Sequence[int]) -> list[Array]:
        def scan() -> list[Array]:
            scan = PartScan(Filter({}), Summed(function, sizes))
            return [sums.all() for sums in self._checked_pass(self._table, scan)[0].sums]

        return self._next(name).answer("sums", [], scan)

    def rows(self, name: str, function: RowMaker, width: int) -> list[Codes]:
        return self._next(name).answer("rows", [], lambda: _collected(self._kept(Mapped(function))[1], width))

    def regrouped_rows(self, name: str, first: RowMaker, loads: Array, second: RowMaker, width: int) -> list[Codes]:
        def scan() -> list[Array]:
            return _collected(self._regrouped(self._table, Mapped(first), loads, second), width)

        return self._next(name).answer("rows", [], scan)

    def rings(self, name: str, function: RowMaker, sizes: Sequence[int], focus: Focus | None) -> RingOutcome:
        replay, tensor, outcome = self._next(name), self._derived(Mapped(function), sizes), RingOutcome([], [])
        if tensor.info.mass:
            roles, settings = Roles((0, 1, 2), (*sizes, len(self.seconds))), Settings(effort=self._settings.effort)
            passes = RingPasses(tensor, roles, self.seconds, settings, self._named(name), replay)
            outcome = find_rings(passes, Silent(), focus)
            passes.release()
            self.passes += passes.passes
        tensor.parts.release()
        return outcome

    def blocks(self, name: str, function: RowMaker, sizes: Sequence[int]) -> list[Measured]:
        replay, tensor = self._next(name), self._derived(_WithMasses(function), sizes)
        blocks: list[Measured] = []
        if tensor.info.mass:
            scanner, options = DenseScanner(tensor, self._named(name), replay), SearchOptions(AUTO, method="paper")
            bounds = SizeBounds.of({}, {}, tensor.info.dims, sizes)
            blocks = find_blocks(scanner, options, bounds, Judge(scanner, None), 0, Silent(), list).blocks
            scanner.release()
            self.passes += scanner.passes
        return blocks

    @cached_property
    def _table(self) -> Parts:
        # The code after the last stands for no actor.
        present = Mask.of(np.flatnonzero(self._actor_rows).astype(np.int32), len(self._actor_rows) + 1)
        thinned = _Thinned(self._arrange, Busiest.of(self._actor_rows, _MOST_ROWS), present)
        source = self._tensor.parts
        # The wider the rows, the fewer a task should hold.
        loads = np.minimum(self._actor_rows, _MOST_ROWS) * max(len(self._tensor.info.dims) // 4, 1)
        table = self._regrouped(source, thinned, loads, partial(thinned.by_actor, self._settings.actor_rows))
        source.release()
        return table

    def _next(self, name: str) -> Replay:
        """The search asks the same questions in the same order each time, so a question is known by its number."""
        self.begin(name)
        self._asked += 1
        return self._replay.within(f"{self._asked}-")

    def _named(self, name: str) -> Callable[[str], None]:
        return lambda work: self._describe(f"{name}: {work}")

    def _regrouped(self, source: Parts, selection: Selection, loads: Array, function: RowMaker) -> Parts:
        _, parts = self._regrouped_pass(source, selection, loads, PartScan(Mapped(function), ValueMasses()), keep=True)
        assert parts is not None
        return parts

    def _kept(self, selection: Selection, sizes: Sequence[int] = ()) -> tuple[list[Masses], Parts]:
        totals, parts = self._checked_pass(self._table, PartScan(selection, ValueMasses(sizes)), keep=True)
        assert parts is not None
        return [sums.all() for sums in totals.sums], parts

    def _derived(self, selection: Selection, sizes: Sequence[int]) -> Tensor:
        masses, parts = self._kept(selection, sizes)
        mass, dims = int(masses[0].sum()), [str(n) for n in range(len(sizes))]
        info = replace(self._tensor.info, dims=dims, cardinalities=list(sizes), rows=mass, mass=mass)
        return replace(self._tensor, info=info, value_masses=masses, parts=parts)


def _collected(parts: Parts, width: int) -> list[Array]:
    """The parts' rows in order. The first three columns must tell them apart."""
    pieces = [[np.empty(0, np.int32)] * width, *(part.columns for part in parts if len(part))]
    columns = [np.concatenate(some) for some in zip(*pieces, strict=True)]
    parts.release()
    order = sorted_rows([*columns[:3], np.arange(len(columns[0]), dtype=np.int32)])[-1]
    return [column.take(order) for column in columns]
