"""Searches one window of a watch, and commits its alerts."""

import contextlib

from dcube_spark.cleaning.predicate import ColumnTest, Logic, Time
from dcube_spark.cleaning.windows import SECOND, spelled
from dcube_spark.core.errors import NoRows
from dcube_spark.core.progress import Silent
from dcube_spark.core.text import count
from dcube_spark.passes.joining import View
from dcube_spark.passes.unions import CACHE
from dcube_spark.results.options import ResultOptions, WatchOptions
from dcube_spark.results.precedents import Precedents
from dcube_spark.workflows.decide import read_decisions
from dcube_spark.workflows.news import News
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch.plan import Plan
from dcube_spark.workflows.watch.searches import Searched, Window, search_window
from dcube_spark.workflows.watch.state import State


class WindowJudge:
    def __init__(self, run: Run, plan: Plan, options: WatchOptions, state: State) -> None:
        self._run, self._plan, self._options, self._state = run, plan, options, state
        self._progress, self._ledger, self._clock = run.progress, state.ledger, state.clock
        if plan.decisions is not None:
            self._precedents()  # A wrong file is refused at once, and not when the first window is complete.

    def judge(self, end: int) -> list[str]:
        """Returns the warnings of the search."""
        plan, state, quiet, found = self._plan, self._state, Silent(), None
        self._progress.stage(f"judging the window that ends at {spelled(end)}")
        out = state.result_of(end)
        if self._clock.has_rows(end):
            out.delete()
            with self._run.another(quiet, view=self._view(end)) as run, contextlib.suppress(NoRows):
                wanted = ResultOptions(out=out, savable=False, decisions=plan.decisions)
                found = search_window(plan.search, Window(run, wanted, plan.time, end, self._news(end)))
        sightings, communities, limits, dismissed = found or Searched()
        if plan.decisions is not None:
            state.tracker.forget(self._precedents().hides)
        sightings = [sighting._replace(result=out.name) for sighting in sightings]
        events = state.tracker.advance(end, sightings, communities, plan.exclusions.cover)
        state.judged(end, events, None if found is None else out.name, self._options.keep, limits)
        if dismissed:
            self._progress.note(f"the window that ends at {spelled(end)} has {count(dismissed, 'dismissed group')}")
        for limit in limits:
            self._progress.warn(f"limit of effort in the window that ends at {spelled(end)}: {limit}")
        return quiet.warnings

    def _view(self, end: int) -> View:
        plan, start = self._plan, end - self._plan.window
        excluded = list(plan.exclusions.predicates(self._ledger))
        span = Logic("and", (ColumnTest(plan.time, "ge", (Time(start),)), ColumnTest(plan.time, "lt", (Time(end),))))
        where, cache = " AND ".join([plan.since(start, end), *excluded]), self._ledger.folder / CACHE
        return View(self._ledger, where, order=plan.order, cache=cache, parsed=None if excluded else span)

    def _news(self, end: int) -> News | None:
        if (since := self._clock.unsearched_since) is None:
            return None
        groups = [group.members for group in self._state.tracker.groups]
        return News(since / SECOND, groups, end // self._plan.every)

    def _precedents(self) -> Precedents:
        file = read_decisions(self._run.engine.locate(self._plan.decisions))
        return Precedents(file.decisions, self._plan.reading.dims[0])
