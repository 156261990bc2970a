"""The pass that gathers what the report shows of each finding: its grid, and its actors' rows over time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Codes, ValueSets, distinct
from dcube_spark.core.runs import places_among
from dcube_spark.core.text import printable
from dcube_spark.passes.ring_scanner import RingPasses
from dcube_spark.report.exhibits import DETAILED
from dcube_spark.report.timelines import ROUND_SECONDS
from dcube_spark.results.finding import Finding
from dcube_spark.results.values import for_display
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.kernels import Mask, pick
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.sums import Sums

# The grid has up to this many actors and targets, the heaviest.
_ACTORS, _TARGETS = 40, 24
_STEPS = 120


@dataclass(frozen=True)
class _Shown:
    # The codes of the finding's actors, targets and any times, and the places of those in its grid.
    block: ValueSets
    grid: tuple[Array, Array]
    # The first moment of each step of its timeline, and last the moment after the end.
    edges: Array


@dataclass(frozen=True)
class _RingExhibitSums:
    """The sums are each finding's grid, and its actors' rows in each step: all of them, and those inside it."""

    shown: Sequence[_Shown]
    sizes = (DETAILED * _ACTORS * _TARGETS, DETAILED * _STEPS, DETAILED * _STEPS)

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        actors = distinct(*(finding.block[0] for finding in self.shown))
        part = part.take(
            pick(part.columns[0], Mask.of(actors, int(max(actors[-1], part.columns[0].max(initial=0))) + 1))
        )
        for number, finding in enumerate(self.shown):
            theirs = part.take(np.flatnonzero(places_among(finding.block[0], part.columns[0])[1]))
            places, known = zip(*map(places_among, finding.block, theirs.columns), strict=True)
            inside, masses = np.logical_and.reduce(known), theirs.masses
            (down, in_rows), (across, in_columns) = map(places_among, finding.grid, places)
            rows = inside & in_rows & in_columns
            sums[0].add((number * _ACTORS + down[rows]) * _TARGETS + across[rows], masses[rows])
            for times in theirs.columns[2:]:
                steps = np.searchsorted(finding.edges, times, "right") - 1
                near = (steps >= 0) & (steps < len(finding.edges) - 1)
                for total, rows in zip(sums[1:], (near, near & inside), strict=True):
                    total.add(number * _STEPS + steps[rows], masses[rows])


def gather_ring_exhibits(
    scanner: RingPasses, findings: Sequence[Finding], blocks: Sequence[ValueSets], seconds: Array
) -> dict[str, Any]:
    shown, details = [], []
    for finding, block in zip(findings[:DETAILED], blocks, strict=False):
        sides = list(finding.sides.values())
        down, across = (np.sort(side.heaviest(most)) for side, most in zip(sides, (_ACTORS, _TARGETS), strict=True))
        names = [
            for_display(side.values.take(from_numpy(places)))
            for side, places in zip(sides, (down, across), strict=True)
        ]
        detail: dict[str, Any] = {"grid": {"values": [[printable(name, 120) for name in axis] for axis in names]}}
        edges: Array = np.zeros(1)
        if finding.times is not None and pa.types.is_temporal(finding.times.type):
            start, step, steps = _timeline(seconds, block[2])
            detail["timeline"] = {"start": start, "step": step}
            edges = np.searchsorted(seconds, start + step * np.arange(steps + 1))
        shown.append(_Shown(block, (down, across), edges))
        details.append(detail)
    if shown:
        grids, *lines = (sums.all() for sums in scanner.scan_roles("gathering the exhibits", _RingExhibitSums(shown)))
        for number, (exhibit, detail) in enumerate(zip(shown, details, strict=True)):
            detail["grid"]["rows"] = grids.reshape(-1, _ACTORS, _TARGETS)[
                number, : len(exhibit.grid[0]), : len(exhibit.grid[1])
            ].tolist()
            for name, line in zip(("all", "inside"), lines, strict=True) if "timeline" in detail else ():
                detail["timeline"][name] = line[number * _STEPS :][: len(exhibit.edges) - 1].tolist()
    return {"details": details}


def _timeline(seconds: Array, times: Codes) -> tuple[int, int, int]:
    """The start, step and number of steps of a timeline of a span, with half as much again on either side."""
    first, last = int(seconds[times[0]]), int(seconds[times[-1]])
    # A step finer than the log's own times would leave most steps empty.
    finest = int(np.diff(seconds[max(times[0] - 200, 0) : times[0] + 200]).min(initial=86400))
    least = max(2 * (last - first) / (_STEPS - 4), finest)
    step = next((step for step in ROUND_SECONDS if step >= least), 86400 * math.ceil(least / 86400))
    margin = max((last - first) // step // 2, 3)
    return (first // step - margin) * step, step, min(last // step - first // step + 1 + 2 * margin, _STEPS)
