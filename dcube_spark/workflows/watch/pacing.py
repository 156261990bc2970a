"""Moves a watch's window by the times in its log, and says where it stands."""

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.windows import spelled
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.passes.joining import Census
from dcube_spark.tensor.column import to_numpy
from dcube_spark.tensor.scan import Filter, PartScan
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.watch.plan import Plan
from dcube_spark.workflows.watch.state import State


class Pacer:
    def __init__(self, progress: Progress, plan: Plan, state: State) -> None:
        self._progress, self._plan, self._state, self._clock = progress, plan, state, state.clock
        self._status = ""

    def count_times(self, tensor: Tensor) -> None:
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
        if late := self._clock.add(known, rows[dim][: len(known)]):
            assert self._clock.judged is not None
            latest = max(int(known[-1]), self._clock.now()[0] or 0)
            self._progress.warn(
                f"{count(late, 'row')} came too late for the window that ended at {spelled(self._clock.judged)}, or an "
                f"earlier one ({self._clock.late:,} so far), and count only in the later windows that cover them; "
                f"the latest row read is of {spelled(latest)}, and --lateness waits longer"
            )
        if mistaken := self._clock.now()[1]:
            self._progress.warn(
                f"the time of {count(mistaken, 'row')} is far in the future, and does not move the window"
            )

    def complete_window(self) -> int | None:
        end = self._clock.next_end(any(group.ended is None for group in self._state.tracker.groups))
        limit, now = self._plan.until, self._clock.now()[0]
        if limit is None and now is not None:
            limit = now - self._plan.lateness
        return end if end is not None and limit is not None and end <= limit else None

    def say_where(self) -> None:
        end, now = self._clock.next_end(bool(self._state.tracker.groups)), self._clock.now()[0]
        status = (
            "the log has no rows to judge yet"
            if end is None or now is None
            else (f"the log has reached {spelled(now)}; the next window waits for {spelled(end + self._plan.lateness)}")
        )
        self._progress.close()
        if status != self._status:
            self._progress.note(status)
        self._status = status
