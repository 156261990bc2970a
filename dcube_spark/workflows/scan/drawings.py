"""Makes what was counted of each case into the data of the report's charts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import places_among, spans
from dcube_spark.report.timelines import steps_around
from dcube_spark.search.cases import facets as forms
from dcube_spark.search.cases.exhibits import Exhibit
from dcube_spark.search.cases.holdings import Holdings
from dcube_spark.search.cases.leads import NONE
from dcube_spark.search.cases.portraits import Contrast, portraits_of, spans_of
from dcube_spark.search.cases.protocol import Log
from dcube_spark.workflows.scan.view import ScanView
from dcube_spark.workflows.scan.wording import Names, full_name

# The most steps of a timeline, and the most actors and values of a graph.
_STEPS, _ACTORS, _VALUES = 72, 60, 30
# Spans of time that are longer than this on average are named by their dates alone.
_DAYS = 2 * 86400


class Drawings:
    def __init__(self, view: ScanView, log: Log, exhibits: Sequence[Exhibit], holdings: Holdings) -> None:
        self._log, self._exhibits, self._holdings = log, exhibits, holdings
        times = None if log.clock is None else view.readings[log.clock].values
        has_dates = times is not None and pa.types.is_temporal(times.type)
        seconds = NONE if log.clock is None else log.seconds[log.clock]
        ends = spans_of(log, exhibits) if has_dates else {}
        self._lines = {place: steps_around(seconds, *own, _STEPS) for place, own in ends.items()}
        steps = {
            place: np.searchsorted(seconds, start + step * np.arange(count + 1))
            for place, (start, step, count) in self._lines.items()
        }
        self._portraits = portraits_of(log, exhibits, steps)

    def codes(self) -> list[tuple[int, Codes]]:
        """The values that must be looked up, by facet."""
        charts = (comparison.bars for portrait in self._portraits for comparison in portrait.comparisons)
        return [(bars.facet, bars.ends[bars.ends >= 0].astype(np.int32)) for bars in charts]

    def of(self, place: int, actors: Names, names: Mapping[int, Names]) -> dict[str, Any]:
        portrait = self._portraits[place]
        found: dict[str, Any] = {"comparisons": [self._chart(own, names) for own in portrait.comparisons]}
        if place in self._lines:
            start, step, _ = self._lines[place]
            line = {"inside": portrait.inside.tolist(), "all": portrait.all.tolist()}
            found["timeline"] = {"start": start, "step": step} | line
        return found | {"graph": self._graph(self._exhibits[place], actors, names)}

    def _chart(self, comparison: Contrast, names: Mapping[int, Names]) -> dict[str, Any]:
        (number, _, _, ends, marked), named = comparison.bars, comparison.bars.ends[:, 0] >= 0
        facet, seconds = self._log.facets[number], self._log.seconds.get(number)
        firsts, lasts = (names[number].shown(side[named]) if named.any() else [] for side in ends.T)
        if facet.is_ordered and seconds is not None and seconds[-1] - seconds[0] > _DAYS * len(ends):
            firsts, lasts = ([time.partition(" ")[0] for time in side] for side in (firsts, lasts))
        labels = [first if first == last else f"{first} to {last}" for first, last in zip(firsts, lasts, strict=True)]
        labels += ["the case's other values" if own else "anything else" for own in marked[~named]]
        return {
            "name": full_name(facet),
            "ordered": facet.is_ordered or facet.form == forms.HOUR,
            "labels": [f"{label:0>2}:00" for label in labels] if facet.form == forms.HOUR else labels,
            "members": _rounded(comparison.members),
            "others": _rounded(comparison.others),
            "marked": marked.tolist(),
        }

    def _graph(self, exhibit: Exhibit, actors: Names, names: Mapping[int, Names]) -> dict[str, Any]:
        """The values that most members have, and the members that have most of those. A rating would link them all."""
        held, facets = self._holdings, self._log.facets
        starts = np.searchsorted(held.actors, exhibit.members.actors)
        rows = spans(starts, np.searchsorted(held.actors, exhibit.members.actors, "right") - starts)
        keys = held.facets[rows].astype(np.int64) << 31 | held.values[rows]
        drawn = [
            n for n in sorted(exhibit.values) if n in exhibit.ties or facets[n].kind not in (forms.HOW, forms.BORN)
        ]
        listed = [number << 31 | exhibit.values[number][0].astype(np.int64) for number in drawn]
        links = np.flatnonzero(places_among(np.concatenate([NONE, *listed]), keys)[1])
        links = links[_among_commonest(keys[links], _VALUES)]
        links = links[_among_commonest(held.actors[rows[links]], _ACTORS)]
        (who, of_actor), (what, of_value) = (
            np.unique(side, return_inverse=True) for side in (held.actors[rows[links]], keys[links])
        )
        values = [
            [full_name(facets[number]), value]
            for number in np.unique(what >> 31).tolist()
            for value in names[number].shown(what[what >> 31 == number] & (2**31 - 1))
        ]
        edges = np.column_stack([of_actor, of_value, held.rows[rows[links]]]).tolist()
        return {"actors": actors.shown(who), "values": values, "links": edges}


def _among_commonest(items: Array, most: int) -> Array:
    _, places, counts = np.unique(items, return_inverse=True, return_counts=True)
    return np.asarray(np.argsort(np.argsort(-counts, kind="stable"))[places] < most)


def _rounded(shares: Array) -> list[float]:
    return [float(f"{share:.3g}") for share in shares.tolist()]
