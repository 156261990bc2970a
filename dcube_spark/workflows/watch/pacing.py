"""Moves a watch's window by the times in its log, and says where it stands."""

import time

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.windows import SECOND, spelled
from dcube_spark.core.arrays import Array
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.passes.merging import Census
from dcube_spark.tensor.column import to_numpy
from dcube_spark.tensor.scan import Filter, PartScan
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.watch.plan import Plan
from dcube_spark.workflows.watch.state import State


class Pacer:
    def __init__(self, progress: Progress, plan: Plan, state: State, silence: int) -> None:
        """`silence` is how long the log may bring no row before that is said, in microseconds."""
        self._progress, self._plan, self._state, self._clock = progress, plan, state, state.clock
        self._clock.lateness, self._clock.until = plan.lateness, plan.until
        self._silence, self._started, self._status = silence, _wall_clock(), ""
        # For each kind of warning, the last judged window when it was last given.
        self._warned: dict[str, int | None] = {}

    def count_times(self, tensor: Tensor) -> None:
        clock = self._clock
        if clock.is_silent:
            self._progress.warn(f"the log is back: new rows came at {spelled(_wall_clock())} UTC")
        clock.heard, clock.is_silent = _wall_clock(), False
        judged, latest = clock.judged, max((latest for _, _, latest in clock.steps), default=0)
        late = clock.add(*self._times_of(tensor))
        if judged is not None and clock.judged != judged:
            self._state.tracker.reopen(clock.judged)
            self._progress.warn(
                f"the windows up to {spelled(judged)} were closed too soon, by a few rows as far ahead as "
                f"{spelled(latest)}; most new rows came too late for them, so they will be judged again"
            )
        if late and clock.judged is not None:
            self._warn_once_a_step(
                "late",
                f"{count(late, 'row')} came too late for the window that ended at {spelled(clock.judged)}, or an "
                f"earlier one ({clock.late:,} so far), and count only in the later windows that cover them; "
                f"the latest row read is of {spelled(max((step[2] for step in clock.steps), default=latest))}, "
                "and --lateness waits longer",
            )
        if ahead := clock.now()[1]:
            self._warn_once_a_step(
                "ahead",
                f"the time of {count(ahead, 'row')} is far in the future of the log's other rows, as far as "
                f"{spelled(clock.steps[-1][2])}; the window goes there only when more rows follow, or with --until",
            )

    def count_last_lines(self) -> None:
        """A row with no line break yet may be the one that closes a window. Half a time may lie in the future."""
        ledger, now = self._state.ledger, _wall_clock()
        times = next((own.times for own in ledger.segments if own.name == ledger.provisional), {}).get(self._plan.time)
        reached = max((latest for _, _, latest in self._clock.steps if latest <= now), default=None)
        if times is not None and reached is not None and reached < times[1] <= now:
            self._clock.add(np.array(times[1:]), np.array([1]))

    def complete_window(self) -> int | None:
        end, limit = self._next_end(), self._plan.until
        if limit is None and (now := self._clock.now()[0]) is not None:
            limit = now - self._plan.lateness
        return end if end is not None and limit is not None and end <= limit else None

    def say_where(self) -> None:
        clock, end, now = self._clock, self._next_end(), self._clock.now()[0]
        status = (
            "the log has no rows to judge yet"
            if end is None or now is None
            else f"the log has reached {spelled(now)}; the next window waits for {spelled(end + self._plan.lateness)}"
        )
        self._progress.close()
        if status != self._status:
            self._progress.note(status)
        self._status, before = status, (clock.heard, clock.is_silent)
        clock.heard = clock.heard or self._started
        if not clock.is_silent and _wall_clock() - clock.heard >= self._silence:
            clock.is_silent = True
            self._progress.warn(
                f"the log has gone silent: no new row has come since {spelled(clock.heard)} UTC, and no window is "
                f"judged until one does ({status})"
            )
        if before != (clock.heard, clock.is_silent) and self._state.ledger.info is not None:
            self._state.commit()

    def _next_end(self) -> int | None:
        return self._clock.next_end(bool(self._state.tracker.groups))

    def _times_of(self, tensor: Tensor) -> tuple[Array, Array]:
        """A batch's times, in order, and the rows of each."""
        info = tensor.info
        dim, rows = info.dims.index(self._plan.time), tensor.value_masses
        if info.reading["measure"] is not None:
            totals, _ = tensor.parts.scan(PartScan(Filter({}), Census(info.cardinalities, has_measure=True)))
            rows = [sums.all() for sums in totals.sums[: len(info.dims)]]
        codes = [np.arange(size * (n == dim), dtype=np.int32) for n, size in enumerate(info.cardinalities)]
        times = tensor.dictionaries.lookup(codes)[dim]
        if times.null_count:
            self._progress.warn(f"{count(int(rows[dim][-1]), 'row')} with no time can be in no window")
        known = to_numpy(times.drop_null().cast(pa.int64()))
        return known, rows[dim][: len(known)]

    def _warn_once_a_step(self, kind: str, message: str) -> None:
        """A host with a wrong clock has rows in every batch, and a live log has a batch every few seconds."""
        if kind not in self._warned or self._warned[kind] != self._clock.judged:
            self._warned[kind] = self._clock.judged
            self._progress.warn(message)


def _wall_clock() -> int:
    return round(time.time() * SECOND)
