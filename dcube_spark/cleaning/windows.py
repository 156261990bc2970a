"""Windows that slide by a log's own time. Times are microseconds since 1970, in UTC.

Each row is a witness that the windows before it are over. One witness is enough to have a window judged, but only the
bulk of the log makes that final. Until then, if more rows arrive for a window than spoke for its end, those witnesses
had a wrong clock: they are overruled, and the window is judged again. After that has happened twice, it takes more
witnesses than the wrong clock has shown. Overruled rows still count in the windows of their own times.
"""

import datetime
import time
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from dcube_spark.cleaning.buckets import TimeBucket
from dcube_spark.core.arrays import Array

SECOND = 10**6
# A step has the bulk of the log if it has so many rows, and this share of a usual step's.
_MANY, _SHARE = 100, 1 / 3
# The fewest rows that can show a long gap to be true.
_FEWEST = 3
# A wrong clock is remembered for so many steps.
_MEMORY = 3
# Once the late rows are so many times all others, it was the others that had the wrong clock.
_OUTNUMBERED = 4


@dataclass
class WindowSchedule:
    """Knows which steps have rows, and so which window is the next to be complete."""

    window: int
    every: int
    # The end of the last window that was judged.
    judged: int | None = None
    # For each step with rows that a window still needs: its end, its rows and its latest time.
    steps: list[list[int]] = field(default_factory=list)
    # How many rows came late, and how many did not. The released states did not count the latter.
    late: int = 0
    on_time: int | None = None
    # The end of the last window that the bulk of the log has passed, and of the last that will not be judged again.
    sure: int | None = None
    final: int | None = None
    # In order of time, for the rows that close the same windows: their latest time and their number.
    witnesses: list[list[int]] = field(default_factory=list)
    # For each step that got rows after a witness had closed it: its end, and those rows.
    objections: list[list[int]] = field(default_factory=list)
    # For each recent time that witnesses were overruled: the end of the last step that objected, and their number.
    overruled: list[list[int]] = field(default_factory=list)
    # The earliest time of a row that the last judged window did not see. None if that is not known.
    unsearched_since: int | None = None
    # When rows last came, by the machine's clock, and whether the user was told that none has come since.
    heard: int | None = None
    is_silent: bool = False
    # This run's options.
    lateness: int = 0
    until: int | None = None

    def __post_init__(self) -> None:
        if self.on_time is None and self.sure is None:  # A new state, or a released one.
            self.witnesses = [[latest, rows] for _, rows, latest in self.steps]
            self.sure = self.final = self.judged
            self.on_time = sum(rows for _, rows, _ in self.steps) if self.judged is None else None

    def add(self, times: Array, rows: Array) -> int:
        """Take in a batch's times, in order, with the rows of each. Returns how many rows came too late.

        If they show that windows were judged too soon, `judged` goes back.
        """
        by_step = self._by_step(times, rows)
        if not self._overrule(by_step) and self.witnesses and by_step:
            # Trust returns once two batches in a row have gone well past the trouble.
            reached = min(self.witnesses[-1][0], int(times[np.searchsorted(np.cumsum(rows), rows.sum() / 2)]))
            self.overruled = [record for record in self.overruled if record[0] >= reached - _MEMORY * self.every]
        late = 0 if self.judged is None else int(rows[times < self.judged].sum())
        if self.on_time is not None:
            self.on_time += int(rows.sum()) - late
            if late and self.late + late > _OUTNUMBERED * self.on_time:
                self.judged = self.final = self.unsearched_since = None
                self.witnesses, self.objections, self.on_time, late = [], [], self.on_time + self.late + late, 0
        self.late += late
        if self.unsearched_since is not None and self.horizon is not None:
            self.unsearched_since = int(times[times >= self.horizon].min(initial=self.unsearched_since))
        self.steps = _merged(self.steps + by_step)
        earlier = [[self._closed_by(latest) + self.every, count, latest] for latest, count in self.witnesses]
        witnesses = _merged(earlier + self._by_step(times, rows, self.lateness))
        self.witnesses = [[latest, count] for _, count, latest in witnesses]
        self._forget()
        self.sure = self._passed_by_the_bulk()
        self._settle()
        return late

    def end_after(self, times: Array) -> Array:
        """The end of the step that a time lies in. As in buckets, weeks start on Monday."""
        return TimeBucket("", self.every, 0, None).start_of(times) + self.every

    def now(self) -> tuple[int | None, int]:
        """The log's own time, and the rows that lie too far beyond all others to be believed."""
        floor = None if self.sure is None else self.sure + self.lateness
        heard = [witness for witness in self.witnesses if floor is None or witness[0] >= floor]
        beyond = list(accumulate(rows for _, rows in reversed(heard)))[::-1]
        wrong = sorted(rows for _, rows in self.overruled)
        needed = 1 + 2 * wrong[-2] if len(wrong) > 1 else 1
        now = floor
        for (latest, _), rows in zip(heard, beyond, strict=True):
            gap = 0 if now is None else latest - now
            if gap > 2 * self.every and latest > time.time() * SECOND:
                return now, rows
            if rows < needed and now is not None:
                return now, rows if gap > self.every else 0
            is_far = gap > 2 * (self.window + self.every)
            if now is not None and is_far and rows < min(max(_FEWEST, _SHARE * _usual(self._counts())), _MANY):
                # They close the last window with new rows, as any later row would, but end no group.
                return int(self.end_after(np.array(now))) + self.lateness, rows
            now = latest
        return now, 0

    def next_end(self, even_if_empty: bool) -> int | None:
        """The end of the next window to judge, complete or not. With no rows at all there is none."""
        if self.judged is None:
            return self.steps[0][0] if self.steps else None
        end = self.judged + self.every
        needed = (max(step_end, end) for step_end, _, latest in self.steps if latest >= end - self.window)
        return end if even_if_empty else next(needed, None)

    def has_rows(self, end: int) -> bool:
        return any(step_end <= end and latest >= end - self.window for step_end, _, latest in self.steps)

    def passed(self, end: int) -> None:
        self.judged = self.unsearched_since = end
        self._settle()

    @property
    def horizon(self) -> int | None:
        """No window that may still be judged has an earlier row."""
        return None if self.final is None else self.final + self.every - self.window

    def _by_step(self, times: Array, rows: Array, delay: int = 0) -> list[list[int]]:
        ends = self.end_after(times - delay)
        lasts = np.flatnonzero(np.diff(ends, append=ends[-1:] + 1))
        counts = np.diff(np.cumsum(rows)[lasts], prepend=0)
        return [list(step) for step in zip(ends[lasts].tolist(), counts.tolist(), times[lasts].tolist(), strict=True)]

    def _closed_by(self, moment: int) -> int:
        """The end of the last window that a row of this time is a witness for."""
        return int(self.end_after(np.array(moment - self.lateness))) - self.every

    def _overrule(self, by_step: list[list[int]]) -> bool:
        """Count a batch's objections, and dismiss the witnesses that they outnumber, if any."""
        if not self.witnesses:
            return False
        objections, last = Counter[int](), self._closed_by(self.witnesses[-1][0])
        for end, rows, *_ in self.objections + by_step:
            if end <= last and (self.final is None or end > self.final):
                objections[end] += rows
        self.objections = [[end, objections[end]] for end in sorted(objections)]
        ends, against = sorted(objections), np.cumsum([rows for _, rows in self.objections])
        firsts = np.searchsorted([latest - self.lateness for latest, _ in self.witnesses], ends)
        in_favour = np.cumsum([0, *(rows for _, rows in reversed(self.witnesses))])[::-1][firsts]
        if not (against > in_favour).any():
            return False
        lost = int((against > in_favour).argmax())
        end, wrong = ends[-1], int(in_favour[lost])
        # An earlier window may have had no other witnesses, or too few.
        if self.judged is not None and ends[int((against >= in_favour - wrong).argmax())] <= self.judged:
            self._reopen(ends[0] - self.every)
        same = sorted([*(record for record in self.overruled if record[0] == end), [end, wrong]])
        self.overruled = [record for record in self.overruled if record[0] != end][-_MEMORY:] + same[-2:]
        self.witnesses, self.objections = self.witnesses[: firsts[lost]], []
        return True

    def _reopen(self, end: int) -> None:
        is_first = self.final is None and not any(step_end <= end for step_end, _, _ in self.steps)
        self.judged, self.unsearched_since = None if is_first else end, None

    def _counts(self) -> list[int]:
        """The rows of each step, but for those that were overruled."""
        past = [rows for end, rows, _ in self.steps if self.final is not None and end <= self.final]
        return past + [rows for _, rows in self.witnesses]

    def _passed_by_the_bulk(self) -> int | None:
        """A full step that follows another shows it. So does half of all rows, in a sparse log or after a flood."""
        counts, sure, last_full = self._counts(), self.final, self.final
        full, half = max(_MANY, _SHARE * _usual(counts)), max(_MANY, sum(counts) / 2)
        beyond = sum(rows for _, rows in self.witnesses)
        for latest, rows in self.witnesses:
            end = self._closed_by(latest)
            if beyond >= half or (rows >= full and last_full is not None and end - last_full <= 2 * self.every):
                sure = end
            beyond, last_full = beyond - rows, end if rows >= full else last_full
        return sure

    def _settle(self) -> None:
        if self.judged is not None and (bounds := [bound for bound in (self.sure, self.until) if bound is not None]):
            final = min(self.judged, int(self.end_after(np.array(max(bounds)))) - self.every)
            self.final = final if self.final is None else max(final, self.final)
            self.sure = self.final if self.sure is None else max(self.sure, self.final)
        self._forget()

    def _forget(self) -> None:
        if self.final is not None and (horizon := self.horizon) is not None:
            self.steps = [step for step in self.steps if step[2] >= horizon]
            self.witnesses = [witness for witness in self.witnesses if witness[0] >= self.final]
            self.objections = [objection for objection in self.objections if objection[0] > self.final]


def _merged(steps: list[list[int]]) -> list[list[int]]:
    merged: dict[int, list[int]] = {}
    for end, rows, latest in sorted(steps):
        _, before, newest = merged.get(end, (end, 0, latest))
        merged[end] = [end, before + rows, max(newest, latest)]
    return list(merged.values())


def _usual(counts: list[int]) -> int:
    """The rows of the step that the median row lies in, when steps are ordered by size."""
    ordered = np.sort([0, *counts])
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])


def spelled(micros: int) -> str:
    """ISO 8601, with no zone. A window may begin before the year 1, or end after 9999."""
    limits = (datetime.datetime.min, datetime.datetime.max)
    least, most = (int(np.datetime64(limit, "us").astype(np.int64)) for limit in limits)
    return str(np.datetime64(min(max(micros, least), most) // SECOND, "s"))
