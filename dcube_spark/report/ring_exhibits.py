"""The pass that gathers what the report shows of each finding: its grid, and its actors' rows over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Flags, ValueSets, distinct
from dcube_spark.core.runs import places_among, runs_of, spans
from dcube_spark.core.text import printable
from dcube_spark.passes.ring_scanner import RingPasses
from dcube_spark.report.timelines import steps_around
from dcube_spark.results.finding import Finding
from dcube_spark.results.values import for_display
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.kernels import Mask, pick
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.sums import Sums

# The grid has up to this many actors and targets, the heaviest.
_ACTORS, _TARGETS = 40, 24
_STEPS = 120
# So many (row, finding) pairs are held at once, however many findings share an actor.
_PAIRS = 1 << 18


class _ListsByFinding:
    """A sorted list of numbers for each finding, held as one so that a part's rows are looked up all at once."""

    def __init__(self, lists: Sequence[Array]) -> None:
        self._starts = np.cumsum([0, *map(len, lists)])
        self.findings = np.repeat(np.arange(len(lists)), np.diff(self._starts))
        self._keys = self.findings << 32 | np.concatenate(lists).astype(np.int64)

    def find(self, findings: Array, numbers: Array) -> tuple[Array, Flags]:
        """Where each number stands in its finding's list, and whether it is there at all."""
        places, known = places_among(self._keys, findings << 32 | numbers)
        return places - self._starts[findings], known

    def interval(self, findings: Array, numbers: Array) -> tuple[Array, Flags]:
        """Which two neighbours in its finding's list each number lies between, and whether there are two."""
        after = np.searchsorted(self._keys, findings << 32 | numbers, "right")
        first, end = self._starts[findings], self._starts[findings + 1]
        return after - 1 - first, (first < after) & (after < end)


class _RingExhibitSums:
    """The sums are each finding's grid, and its actors' rows in each step: all of them, and those inside it."""

    def __init__(self, blocks: Sequence[ValueSets], grids: Sequence[Sequence[Array]], edges: Sequence[Array]) -> None:
        """For each finding: its codes, those of its grid, and the moments that bound its timeline's steps."""
        self.sizes = (len(blocks) * _ACTORS * _TARGETS, len(blocks) * _STEPS, len(blocks) * _STEPS)
        members, *self._others = (_ListsByFinding(codes) for codes in zip(*blocks, strict=True))
        self._down, self._across = (_ListsByFinding(codes) for codes in zip(*grids, strict=True))
        self._edges = _ListsByFinding(edges)
        # Each membership, in order of actor.
        actors = np.concatenate([block[0] for block in blocks])
        order = np.argsort(actors, kind="stable")
        self._actors, self._findings = actors[order], members.findings[order]
        self._step = max(_PAIRS // int(runs_of(self._actors)[1].max()), 1)

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        size = int(max(self._actors[-1], part.columns[0].max(initial=0))) + 1
        theirs = part.take(pick(part.columns[0], Mask.of(distinct(self._actors), size)))
        for start in range(0, len(theirs.masses), self._step):
            actors = theirs.columns[0][start : start + self._step]
            first, end = (np.searchsorted(self._actors, actors, side) for side in ("left", "right"))
            rows = start + np.repeat(np.arange(len(actors)), end - first)
            self._add_pairs(sums, self._findings[spans(first, end - first)], theirs.take(rows))

    def _add_pairs(self, sums: Sequence[Sums], findings: Array, rows: Part) -> None:
        """Each row comes once for each finding that has its actor."""
        actors, targets, *times = rows.columns
        known = [
            listing.find(findings, codes)[1] for listing, codes in zip(self._others, rows.columns[1:], strict=True)
        ]
        inside = np.logical_and.reduce(known)
        (down, in_rows), (across, in_columns) = self._down.find(findings, actors), self._across.find(findings, targets)
        shown = inside & in_rows & in_columns
        sums[0].add(((findings * _ACTORS + down) * _TARGETS + across)[shown], rows.masses[shown])
        for moments in times:
            steps, near = self._edges.interval(findings, moments)
            for total, counted in zip(sums[1:], (near, near & inside), strict=True):
                total.add((findings * _STEPS + steps)[counted], rows.masses[counted])


def gather_ring_exhibits(
    scanner: RingPasses, findings: Sequence[Finding], blocks: Sequence[ValueSets], seconds: Array
) -> dict[str, Any]:
    grids, edges, details = [], [], []
    for finding, block in zip(findings, blocks, strict=True):
        sides = list(finding.sides.values())
        places = [np.sort(side.heaviest(most)) for side, most in zip(sides, (_ACTORS, _TARGETS), strict=True)]
        names = [for_display(side.values.take(from_numpy(some))) for side, some in zip(sides, places, strict=True)]
        detail: dict[str, Any] = {"grid": {"values": [[printable(name, 120) for name in axis] for axis in names]}}
        moments: Array = np.zeros(1, np.int64)
        if finding.times is not None and pa.types.is_temporal(finding.times.type):
            start, step, steps = steps_around(seconds, block[2][0], block[2][-1], _STEPS)
            detail["timeline"] = {"start": start, "step": step}
            moments = np.searchsorted(seconds, start + step * np.arange(steps + 1))
        grids.append([codes[some] for codes, some in zip(block, places, strict=False)])
        edges.append(moments)
        details.append(detail)
    if details:
        tally = _RingExhibitSums(blocks, grids, edges)
        cells, *lines = (sums.all() for sums in scanner.scan_roles("gathering the exhibits", tally))
        for number, (detail, (down, across)) in enumerate(zip(details, grids, strict=True)):
            detail["grid"]["rows"] = cells.reshape(-1, _ACTORS, _TARGETS)[number, : len(down), : len(across)].tolist()
            for name, line in zip(("all", "inside"), lines, strict=True) if "timeline" in detail else ():
                detail["timeline"][name] = line[number * _STEPS :][: len(edges[number]) - 1].tolist()
    return {"details": details}
