"""The searches that a watch can run on a window, and what it takes from their results."""

from collections.abc import Callable, Iterator, Sequence
from json import dumps
from typing import Any, NamedTuple

import pyarrow as pa

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.times import in_seconds
from dcube_spark.cleaning.windows import SECOND
from dcube_spark.report.headlines import headline
from dcube_spark.results.finding import Finding
from dcube_spark.results.groups import Sighting
from dcube_spark.results.options import ResultOptions
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import to_text
from dcube_spark.search.dense.options import SearchOptions
from dcube_spark.search.rings.options import RingOptions
from dcube_spark.workflows.run import Run


class Window(NamedTuple):
    """A window to search."""

    # It reads the window's rows.
    run: Run
    wanted: ResultOptions
    # The column by which the window slides, and the window's end in microseconds.
    time: str
    end: int


class Searched(NamedTuple):
    """One window: its blocks, the actors of each community, the limits that applied, and the dismissed groups in it."""

    sightings: Sequence[Sighting] = ()
    communities: Sequence[Sequence[str]] = ()
    limits: Sequence[str] = ()
    dismissed: int = 0


def search_window(options: RingOptions | SearchOptions, window: Window) -> Searched:
    """Search a window, and save its result."""
    return _SEARCHES[type(options)](options, window)


def _rings(options: RingOptions, window: Window) -> Searched:
    from dcube_spark.workflows.rings import rings

    communities = list[pa.Array]()
    result = rings(window.run, options, InputOptions(), window.wanted, communities)
    return _searched(result, window)._replace(communities=list(map(_keys, communities)))


def _detect(options: SearchOptions, window: Window) -> Searched:
    from dcube_spark.workflows.detect import detect

    return _searched(detect(window.run, options, window.wanted), window)


_SEARCHES: dict[type, Callable[[Any, Window], Searched]] = {RingOptions: _rings, SearchOptions: _detect}


def _searched(result: ResultData, window: Window) -> Searched:
    return Searched(list(_sightings(result, window)), (), result.limits, len(result.dismissed or ()))


def _sightings(result: ResultData, window: Window) -> Iterator[Sighting]:
    for block in result.blocks:
        sides = {dim: side.values for dim, side in block.sides.items()}
        times = block.times if isinstance(block, Finding) else sides.pop(window.time, None)
        members = {dim: _keys(values) for dim, values in sides.items()}
        summary = block.summary if isinstance(block, Finding) else headline(result, block)
        active = window.end - 1 if times is None else round(in_seconds(times, window.time)[-1] * SECOND)
        yield Sighting(block.to_json(), summary, members, active)


def _keys(values: pa.Array) -> list[str]:
    return [dumps(text) for text in to_text(values)]
