"""Keeps a watch's stored rows few, and in few segments."""

from dcube_spark.core.progress import Silent
from dcube_spark.passes.joining import View
from dcube_spark.passes.unions import CACHE
from dcube_spark.tensor.ledger import Segment
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.workflows.prepare import store
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch.plan import Plan
from dcube_spark.workflows.watch.state import State

# Past so many segments, this many neighbours become one.
_MOST_SEGMENTS, _JOINED = 48, 16


class Keeper:
    def __init__(self, run: Run, plan: Plan, state: State) -> None:
        self._run, self._plan, self._state, self._ledger, self._clock = run, plan, state, state.ledger, state.clock
        self._has_swept = False

    def tidy(self) -> None:
        """Keep no more than two windows' rows behind the next window's end, and in few segments."""
        ledger, horizon = self._ledger, self._clock.horizon
        before = ledger.segments
        for segment in before:
            times = segment.times.get(self._plan.time)
            if times is None or (horizon is not None and times[1] < horizon):
                ledger.drop([segment])
            elif horizon is not None and times[0] < horizon - self._plan.window and segment in self._lasting():
                self._rewrite([segment], self._plan.since(horizon))
        while len(lasting := self._lasting()) > _MOST_SEGMENTS:
            neighbours = (lasting[n : n + _JOINED] for n in range(len(lasting) - _JOINED + 1))
            self._rewrite(min(neighbours, key=lambda pair: sum(segment.rows for segment in pair)), None)
        if ledger.segments != before:
            self._state.commit()
        if ledger.segments != before or not self._has_swept:
            ledger.sweep(0)
        if not self._has_swept:
            (ledger.folder / CACHE).delete_drafts()
        self._has_swept = True

    def _lasting(self) -> list[Segment]:
        """The segments but that of unfinished lines, which may have to be taken back."""
        return [segment for segment in self._ledger.segments if segment.name != self._ledger.provisional]

    def _rewrite(self, segments: list[Segment], where: str | None) -> None:
        ledger = self._ledger
        with self._run.another(Silent(), view=View(ledger, where, segments)) as run:
            store(run, run.read_stored("rewrite", is_for_storing=True), folder := ledger.new_folder())
        ledger.drop(segments)
        digests = [digest for segment in segments for digest in segment.digests][-_MOST_SEGMENTS:]
        ledger.add(StoredTensor.at(folder), [segments[0].batches[0], segments[-1].batches[1]], digests)
