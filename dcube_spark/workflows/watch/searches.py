"""The searches that a watch can run on a window, and what it takes from their results."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.progress import Progress
from dcube_spark.results.case import Case
from dcube_spark.results.options import ResultOptions
from dcube_spark.results.result import ResultData
from dcube_spark.results.sightings import Sighting
from dcube_spark.search.cases.facets import WHAT, WHEN
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.dense.options import SearchOptions
from dcube_spark.search.rings.options import RingOptions
from dcube_spark.workflows.news import News
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch.sighting import keys_of, of_blocks, of_cases

Search = ScanOptions | RingOptions | SearchOptions


class Window(NamedTuple):
    """A window to search."""

    # It reads the window's rows.
    run: Run
    wanted: ResultOptions
    # The column by which the window slides, and the window's end in microseconds.
    time: str
    end: int
    # What the last window's search did not see, if there was one.
    news: News | None


class Searched(NamedTuple):
    """One window: its blocks, the actors of each community or weak case, the limits that applied, the dismissed."""

    sightings: Sequence[Sighting] = ()
    communities: Sequence[Sequence[str]] = ()
    limits: Sequence[str] = ()
    dismissed: int = 0


def search_window(options: Search, window: Window) -> Searched:
    """Search a window, and save its result."""
    return _SEARCHES[type(options)](options, window)


def _scan(options: ScanOptions, window: Window) -> Searched:
    from dcube_spark.workflows.scan.scan import scan

    result = scan(window.run, options, InputOptions(), window.wanted, window.news)
    _warn_of_few_kinds(result, window.run.progress)
    weak = [case.actors.values for case in result.blocks if isinstance(case, Case) and not case.strong]
    return _searched(result, of_cases(result, window.end), weak)


def _warn_of_few_kinds(result: ResultData, progress: Progress) -> None:
    """A watch that can hardly announce anything looks the same as one whose log is quiet."""
    assert result.survey is not None
    roles = result.survey["roles"]
    targets = [column for column, kind in roles.items() if kind == WHAT]
    if targets and set(roles.values()) <= {WHAT, WHEN}:
        progress.warn(
            "the window says only who acted on what and when, so even a plain ring may be a weak case, which gets no "
            f"alert; to watch for rings, give --target {targets[0]} and a new --state"
        )


def _rings(options: RingOptions, window: Window) -> Searched:
    from dcube_spark.workflows.rings import rings

    communities = list[pa.Array]()
    result = rings(window.run, options, InputOptions(), window.wanted, communities, window.news)
    return _searched(result, of_blocks(result, window.time, window.end), communities)


def _detect(options: SearchOptions, window: Window) -> Searched:
    from dcube_spark.workflows.detect import detect

    result = detect(window.run, options, window.wanted)
    return _searched(result, of_blocks(result, window.time, window.end))


_SEARCHES: dict[type, Callable[[Any, Window], Searched]] = {
    ScanOptions: _scan,
    RingOptions: _rings,
    SearchOptions: _detect,
}


def _searched(result: ResultData, sightings: Iterable[Sighting], communities: Sequence[pa.Array] = ()) -> Searched:
    return Searched(list(sightings), list(map(keys_of, communities)), result.limits, len(result.dismissed or ()))
