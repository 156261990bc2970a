"""Windows that slide by a log's own time. Times are microseconds since 1970, in UTC."""

import datetime
import time
from dataclasses import dataclass, field

import numpy as np

from dcube_spark.cleaning.buckets import TimeBucket
from dcube_spark.core.arrays import Array

SECOND = 10**6
_DAY = 86400 * SECOND


@dataclass
class WindowSchedule:
    """Knows which steps have rows, and so which window is the next to be complete."""

    window: int
    every: int
    # The end of the last window that was judged.
    judged: int | None = None
    # For each step with rows that a window still needs: its end, its rows and its latest time.
    steps: list[list[int]] = field(default_factory=list)
    late: int = 0

    def add(self, times: Array, rows: Array) -> int:
        """Take in a batch's times, in order, with the rows of each. Returns how many rows came too late."""
        steps, ends = {end: (count, latest) for end, count, latest in self.steps}, self.end_after(times)
        lasts = np.flatnonzero(np.diff(ends, append=ends[-1:] + 1))
        counts = np.diff(np.cumsum(rows)[lasts], prepend=0)
        for end, count, latest in zip(ends[lasts].tolist(), counts.tolist(), times[lasts].tolist(), strict=True):
            before = steps.get(end, (0, latest))
            steps[end] = before[0] + count, max(before[1], latest)
        self.steps = [[end, *steps[end]] for end in sorted(steps)]
        late = 0 if self.judged is None else int(rows[times < self.judged].sum())
        self.late += late
        self._forget()
        return late

    def end_after(self, times: Array) -> Array:
        """The end of the step that a time lies in. As in buckets, weeks start on Monday."""
        return TimeBucket("", self.every, 0, None).start_of(times) + self.every

    def now(self) -> tuple[int | None, int]:
        """The log's own time, and the rows that are left out of it as mistakes.

        Those lie in the future, and more than two steps after any others. They would make every later row late.
        """
        latest, tomorrow = None, time.time() * SECOND + _DAY
        for n, (_, _, newest) in enumerate(self.steps):
            before = self.judged if latest is None else latest
            if before is not None and newest > max(tomorrow, before + 2 * self.every):
                return latest, sum(rows for _, rows, _ in self.steps[n:])
            latest = newest
        return latest, 0

    def next_end(self, even_if_empty: bool) -> int | None:
        """The end of the next window to judge, complete or not. With no rows at all there is none."""
        if self.judged is not None and even_if_empty:
            return self.judged + self.every
        if not self.steps:
            return None
        return self.steps[0][0] if self.judged is None else max(self.steps[0][0], self.judged + self.every)

    def has_rows(self, end: int) -> bool:
        return any(step_end <= end and latest >= end - self.window for step_end, _, latest in self.steps)

    def passed(self, end: int) -> None:
        self.judged = end
        self._forget()

    @property
    def horizon(self) -> int | None:
        """No window that is still to be judged has an earlier row."""
        return None if self.judged is None else self.judged + self.every - self.window

    def _forget(self) -> None:
        if (horizon := self.horizon) is not None:
            self.steps = [step for step in self.steps if step[2] >= horizon]


def spelled(micros: int) -> str:
    """ISO 8601, with no zone. A window may begin before the year 1, or end after 9999."""
    limits = (datetime.datetime.min, datetime.datetime.max)
    least, most = (int(np.datetime64(limit, "us").astype(np.int64)) for limit in limits)
    return str(np.datetime64(min(max(micros, least), most) // SECOND, "s"))
