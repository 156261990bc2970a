"""Counts what is drawn of each case: its members beside everyone else in each column, and its rows over time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, among, distinct
from dcube_spark.core.runs import runs_of
from dcube_spark.search.cases.census import VOTE
from dcube_spark.search.cases.exhibits import Exhibit
from dcube_spark.search.cases.facets import HOUR, Facet
from dcube_spark.search.cases.leads import NONE, LeadIndex, LeadRows
from dcube_spark.search.cases.protocol import Log

# A chart has a bar for each value if there are this few. Otherwise it has some of the case's, or some ranges.
_FEW, _NAMED, _RANGES = 12, 8, 16


class Bars(NamedTuple):
    """How one facet's values are put into the bars of a chart."""

    facet: int
    # The codes from each edge up to the next go into one bar. The first edge is 0.
    edges: Array
    bars: Array
    # For each bar: its first and last value, or −1 if it holds a mixture. And whether the case shares them.
    ends: Array
    marked: Flags


class Contrast(NamedTuple):
    bars: Bars
    # The share of each bar: of the members' votes in the case's rows, and of all other actors' votes.
    members: Array
    others: Array


class Portrait(NamedTuple):
    # One for each reason.
    comparisons: list[Contrast]
    # For each step of time, its rows and all the rows of its members.
    inside: Array
    all: Array


def spans_of(log: Log, exhibits: Sequence[Exhibit]) -> dict[int, tuple[int, int]]:
    """The first and last moment of each case that has rows with a time."""
    if log.clock_facet is None or not exhibits:
        return {}
    rows = log.rows_of([exhibit.lead for exhibit in exhibits])
    cases, firsts, lasts = log.scanner.rows("the cases' times", partial(_spans, rows, log.clock_facet), 3)
    starts = runs_of(cases)[0]
    ends = zip(firsts.take(starts).tolist(), np.maximum.reduceat(lasts, starts).tolist(), strict=True)
    return dict(zip(cases.take(starts).tolist(), ends, strict=True))


def _spans(lead_rows: LeadRows, clock: Facet, columns: Sequence[Codes]) -> list[Codes]:
    cases, rows = lead_rows(columns)
    times = clock.of(columns).take(rows)
    cases, times = cases[times < clock.size], times[times < clock.size]
    starts = runs_of(cases)[0]
    return [cases.take(starts), np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts)]


def portraits_of(log: Log, exhibits: Sequence[Exhibit], steps: Mapping[int, Array]) -> list[Portrait]:
    """`steps` has for some cases the first moment of each step of a timeline, and last the moment after its end."""
    if not exhibits:
        return []
    below = cache(lambda number: np.append(0, np.cumsum(log.usual[number].votes)))
    ranges = cache(lambda number: _range_edges(log, number, below(number)))
    charts = [
        [
            _range_bars(number, ranges(number), values)
            if log.facets[number].is_ordered
            else _set_bars(log, own, number)
            for number, values in own.told
        ]
        for own in exhibits
    ]
    # Slot 0 takes what is in no bar or step.
    slots, size = {number: _Slots() for own in charts for number, *_ in own}, 1
    for case, bars in ((case, bars) for case, own in enumerate(charts) for bars in own):
        slots[bars.facet].add(case, bars.edges, size + bars.bars)
        size += len(bars.marked)
    times, length = _Slots(), 1
    for case, edges in steps.items():
        times.add(case, np.append(0, edges), np.concatenate([[0], length + np.arange(len(edges) - 1), [0]]))
        length += len(edges) - 1
    leads = [exhibit.lead for exhibit in exhibits]
    task = _PortraitSums(
        log.rows_of(leads),
        LeadIndex((n, own.members.actors) for n, own in enumerate(exhibits)),
        [(log.facets[number], own.joined(len(leads))) for number, own in sorted(slots.items())],
        None if log.clock_facet is None else (log.clock_facet, times.joined(len(leads))),
    )
    votes, rows, all_votes, all_rows = log.scanner.sums("the cases' charts", task, [size, length] * 2)

    def portraits() -> Iterator[Portrait]:
        bar = step = 1
        for case, own in enumerate(charts):
            comparisons = []
            for bars in own:
                some, running = slice(bar, bar := bar + len(bars.marked)), below(bars.facet)
                everyone = np.bincount(bars.bars, np.diff(running[bars.edges], append=running[-1]), len(bars.marked))
                # The members' votes were rounded down row by row, which leaves a trace where nobody else has any.
                others = np.where(everyone > 1.001 * all_votes[some], everyone - all_votes[some], 0)
                comparisons.append(Contrast(bars, *(of / max(of.sum(), VOTE / 2) for of in (votes[some], others))))
            some = slice(step, step := step + len(steps.get(case, [0])) - 1)
            yield Portrait(comparisons, rows[some], all_rows[some])

    return list(portraits())


def _range_edges(log: Log, number: int, below: Array) -> Array:
    """Times are cut into spans of one length, and amounts into ranges that are equally common."""
    scale = log.seconds.get(number, below[:-1])
    return np.append(np.unique(np.searchsorted(scale, np.linspace(scale[0], scale[-1], _RANGES + 1)[:-1])), len(scale))


def _range_bars(number: int, edges: Array, shared: Codes) -> Bars:
    ends = np.column_stack([edges[:-1], edges[1:] - 1])
    return Bars(number, edges[:-1], np.arange(len(ends)), ends, (ends[:, 0] <= shared[-1]) & (ends[:, 1] >= shared[0]))


def _set_bars(log: Log, exhibit: Exhibit, number: int) -> Bars:
    facet, (shared, masses) = log.facets[number], exhibit.values.get(number, (NONE, NONE))
    if facet.size <= _FEW or facet.form == HOUR:
        named = np.flatnonzero((log.usual[number].sharers > 0) | (facet.form == HOUR)).astype(np.int32)
        edges = np.append(0, named[1:])
        return Bars(number, edges, np.arange(len(named)), np.column_stack([named, named]), among(named, shared))
    named = shared[np.argsort(-masses, kind="stable")[:_NAMED]]
    # After the named values come the case's other ones, if it has any, and then all the rest.
    count = len(named) + (len(shared) > len(named)) + 1
    edges = distinct(np.zeros(1, np.int32), shared, shared + 1)
    bars = np.where(among(edges, shared), len(named), count - 1)
    bars[np.searchsorted(edges, named)] = np.arange(len(named))
    ends = np.append(named, [-1] * (count - len(named)))
    return Bars(number, edges, bars, np.column_stack([ends, ends]), np.arange(count) < count - 1)


class _Lookup(NamedTuple):
    """Where a case's value is summed: in the slot of the last key that is not above theirs."""

    keys: Array
    slots: Array
    has_case: Flags

    def of(self, facet: Facet, columns: Sequence[Codes], cases: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Of some pairs of a case and a row, those that count, with their slots."""
        some = np.flatnonzero(self.has_case.take(cases))
        values = facet.of(columns).take(rows.take(some))
        some, values = some[values < facet.size], values[values < facet.size]
        places = np.searchsorted(self.keys, cases.take(some).astype(np.int64) << 31 | values, "right") - 1
        return cases.take(some), rows.take(some), self.slots.take(places)


class _Slots:
    """Gathers a `_Lookup`, in order of case."""

    def __init__(self) -> None:
        self._keys, self._slots = [NONE.astype(np.int64)], [NONE]

    def add(self, case: int, edges: Array, slots: Array) -> None:
        self._keys.append(case << 31 | edges.astype(np.int64))
        self._slots.append(slots.astype(np.int32))

    def joined(self, cases: int) -> _Lookup:
        keys = np.concatenate(self._keys)
        return _Lookup(keys, np.concatenate(self._slots), np.bincount(keys >> 31, minlength=cases) > 0)


@dataclass(frozen=True)
class _PortraitSums:
    """The votes in each bar and the rows in each step: of the cases' rows, and then of all their members' rows."""

    rows: LeadRows
    members: LeadIndex
    charts: Sequence[tuple[Facet, _Lookup]]
    clock: tuple[Facet, _Lookup] | None

    def __call__(self, columns: Sequence[Codes]) -> Iterator[tuple[Array, Array]]:
        columns = self.members.rows_of_any(columns)
        rows, cases = self.members.leads_of(columns[0])
        order = np.argsort(cases, kind="stable")
        for pairs in (self.rows(columns), (cases.take(order), rows.take(order))):
            slots, votes = [NONE], [NONE.astype(np.int64)]
            for facet, lookup in self.charts:
                cases, rows, some = lookup.of(facet, columns, *pairs)
                lengths = runs_of(cases, columns[0].take(rows))[1]
                slots.append(some)
                votes.append(np.repeat(VOTE // lengths, lengths))
            yield np.concatenate(slots), np.concatenate(votes)
            _, rows, some = (NONE,) * 3 if self.clock is None else self.clock[1].of(self.clock[0], columns, *pairs)
            yield some, columns[-1].take(rows).astype(np.int64)
