"""`watch`: adds what is new in a log to its state, judges each window that is complete, and gives the alerts."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.windows import spelled
from dcube_spark.core.errors import InputError, NoRows, first_line, is_transient
from dcube_spark.core.progress import Silent
from dcube_spark.core.text import count
from dcube_spark.formats.files import File
from dcube_spark.passes.joining import Census, View
from dcube_spark.results.options import WatchOptions
from dcube_spark.results.precedents import Precedents
from dcube_spark.tensor.column import to_numpy
from dcube_spark.tensor.ledger import Segment, writing
from dcube_spark.tensor.scan import Filter, PartScan
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.append import add_batch, log_of
from dcube_spark.workflows.decide import read_decisions
from dcube_spark.workflows.prepare import store
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch_plan import Plan, Searched
from dcube_spark.workflows.watch_state import Alert, State

# While polling, a new file is read once it has stayed the same for so many seconds.
_SETTLING = 1.0
# Past so many segments, this many neighbours become one.
_MOST_SEGMENTS, _JOINED = 48, 16
_MOST_WARNINGS = 1000


def watch(run: Run, plan: Plan, options: WatchOptions, are_sent_at_once: bool = True) -> Iterator[Alert]:
    """An alert counts as sent when the next is asked for, or without `are_sent_at_once` only at the end."""
    with writing(run.engine.locate(options.state), "watch") as ledger:
        state = State(ledger, plan)
        for doubt in plan.doubts:
            run.progress.warn(doubt)
        watcher = _Watcher(run, plan, options, state)
        for _ in watcher.steps():
            if are_sent_at_once:
                yield from state.unsent
                state.sent()
        yield from state.unsent
        state.sent()


class _Watcher:
    def __init__(self, run: Run, plan: Plan, options: WatchOptions, state: State) -> None:
        self._run, self._plan, self._options, self._state = run, plan, options, state
        self._progress, self._ledger, self._clock = run.progress, state.ledger, state.clock
        # When each new file was first seen as it is now, and the same for the look that is under way.
        self._waiting: dict[tuple[str, int, str], float] = {}
        self._still_waiting: dict[tuple[str, int, str], float] = {}
        self._status = ""

    def steps(self) -> Iterator[None]:
        """Does the work, and pauses wherever there may be alerts to send."""
        if self._plan.decisions is not None:
            self._precedents()  # A wrong file is refused at once, and not when the first window is complete.
        yield
        while True:
            self._take_in()
            while (end := self._complete_window()) is not None:
                self._judge(end)
                yield
            self._tidy()
            self._say_where()
            if self._options.once:
                return
            del self._progress.warnings[:-_MOST_WARNINGS]
            time.sleep(min(_SETTLING, self._options.poll) if self._waiting else self._options.poll)

    def _take_in(self) -> None:
        ledger, once = self._ledger, self._options.once
        before, self._still_waiting = ledger.seen, {}
        with self._run.another(self._progress) as run:
            run.read_as(self._plan.reading, may_be_unique=self._plan.reading.dims)
            try:
                source = log_of(run)
            except NoRows as error:
                self._progress.warn(error.with_flags)
                return
            except OSError as error:
                if once or not is_transient(error):
                    raise
                self._progress.warn(f"the input is out of reach, and will be tried again: {first_line(error)}")
                return
            if not once and not source.knows_its_past:
                raise InputError(f"{source.name} cannot grow, so watching it needs --once")
            since = {} if self._clock.horizon is None else {self._plan.time: self._clock.horizon}
            tensor = add_batch(run, ledger, source, None if once else self._is_settled, since)
            if tensor is not None:
                self._count_times(tensor)
            if ledger.info is not None and (tensor is not None or ledger.seen != before):
                self._state.commit()
        self._waiting = self._still_waiting

    def _is_settled(self, file: File) -> bool:
        key = (str(file.location), file.size, file.version)
        if time.monotonic() - (since := self._waiting.get(key, time.monotonic())) >= _SETTLING:
            return True
        self._still_waiting[key] = since
        return False

    def _count_times(self, tensor: Tensor) -> None:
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

    def _complete_window(self) -> int | None:
        end = self._clock.next_end(any(group.ended is None for group in self._state.tracker.groups))
        limit, now = self._plan.until, self._clock.now()[0]
        if limit is None and now is not None:
            limit = now - self._plan.lateness
        return end if end is not None and limit is not None and end <= limit else None

    def _judge(self, end: int) -> None:
        plan, state, quiet, found = self._plan, self._state, Silent(), None
        self._progress.stage(f"judging the window that ends at {spelled(end)}")
        if self._clock.has_rows(end):
            view = View(self._ledger, plan.since(end - plan.window, end), order=plan.order)
            state.result_of(end).delete()
            with self._run.another(quiet, view=view) as run, contextlib.suppress(NoRows):
                found = plan.search_window(run, state.result_of(end), end)
        sightings, communities, limits, dismissed = found or Searched()
        if plan.decisions is not None:
            state.tracker.forget(self._precedents().hides)
        state.judged(end, state.tracker.advance(end, sightings, communities), found is not None, self._options.keep)
        if dismissed:
            self._progress.note(f"the window that ends at {spelled(end)} has {count(dismissed, 'dismissed group')}")
        for limit in limits:
            self._progress.warn(f"limit of effort in the window that ends at {spelled(end)}: {limit}")
        # What is amiss in a log's first small windows, or in old ones, is in their run.json.
        for warning in quiet.warnings if self._complete_window() is None else ():
            self._progress.warn(warning)

    def _precedents(self) -> Precedents:
        file = read_decisions(self._run.engine.locate(self._plan.decisions))
        return Precedents(file.decisions, self._plan.reading.dims[0])

    def _tidy(self) -> None:
        """Keep no more than two windows' rows behind the next window's end, and in few segments."""
        ledger, horizon = self._ledger, self._clock.horizon
        before = ledger.segments
        for segment in before:
            times = segment.times.get(self._plan.time)
            if times is None or (horizon is not None and times[1] < horizon):
                ledger.drop([segment])
            elif horizon is not None and times[0] < horizon - self._plan.window:
                self._rewrite([segment], self._plan.since(horizon))
        while len(ledger.segments) > _MOST_SEGMENTS:
            neighbours = (ledger.segments[n : n + _JOINED] for n in range(len(ledger.segments) - _JOINED + 1))
            self._rewrite(min(neighbours, key=lambda pair: sum(segment.rows for segment in pair)), None)
        if ledger.segments != before:
            self._state.commit()
        if ledger.segments != before or not self._status:
            ledger.sweep(0)

    def _rewrite(self, segments: list[Segment], where: str | None) -> None:
        ledger = self._ledger
        with self._run.another(Silent(), view=View(ledger, where, segments)) as run:
            store(run, run.read_stored("rewrite", is_for_storing=True), folder := ledger.new_folder())
        ledger.drop(segments)
        new = ledger.add(StoredTensor.at(folder), [segments[0].batches[0], segments[-1].batches[1]])
        digests = [digest for segment in segments for digest in segment.digests]
        ledger.segments[ledger.segments.index(new)] = replace(new, digests=digests[-_MOST_SEGMENTS:])

    def _say_where(self) -> None:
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
