"""What tasks do to a part for the search for rings. The arithmetic is in search/rings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct, flagged, taken
from dcube_spark.core.runs import places_among, sorted_rows, spans
from dcube_spark.search.rings.bursts import BurstFinder
from dcube_spark.search.rings.groups import ACTORS, TARGETS, Group
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import Busiest, is_sampled
from dcube_spark.tensor.kernels import Mask, pick
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Masks, inside
from dcube_spark.tensor.sums import Sums

Columns = Callable[[Sequence[Codes]], list[Codes]]
Summing = Callable[[Sequence[Codes]], Iterable[tuple[Array, Array | None]]]


@dataclass(frozen=True)
class Mapped:
    """Replaces a part's tuples by the columns that a function makes of them."""

    function: Columns

    def apply(self, part: Part) -> Part:
        return Part(self.function(part.columns))


@dataclass(frozen=True)
class Summed:
    """Sums the keys and amounts that a function makes of a part's columns, one pair of arrays for each size."""

    function: Summing
    sizes: Sequence[int]

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        for total, (keys, amounts) in zip(sums, self.function(part.columns), strict=True):
            if len(keys):
                total.add(keys, amounts)


@dataclass(frozen=True)
class Roles:
    """The dimensions of the actor, the target and the time, and how many of their codes are not the missing value."""

    dims: tuple[int, ...]
    sizes: tuple[int, ...]
    # The moment of each code of the time, where the two differ.
    moments: Codes | None = None

    def apply(self, part: Part) -> Part:
        return Part(self.columns(part.columns)[: len(self.dims)], part.measure)

    def columns(self, columns: Sequence[Codes]) -> list[Codes]:
        """The actor, target and time of each tuple. A log with no time has one moment."""
        chosen = [columns[dim] for dim in self.dims]
        if len(chosen) == 2:
            return [*chosen, np.zeros(len(chosen[0]), np.int32)]
        return chosen if self.moments is None else [*chosen[:2], self.moments.take(chosen[2])]


def usable(roles: Roles, busiest: Busiest, numbers: Codes, columns: Sequence[Codes]) -> list[Codes]:
    """The tuples that miss no value, with their targets' `numbers`, and with those of the busiest actors sampled."""
    actors, targets, times = roles.columns(columns)
    kept = (actors < roles.sizes[0]) & (targets < roles.sizes[1]) & (times < roles.sizes[2])
    if len(busiest.codes):
        kept &= is_sampled(busiest.rates_of(actors), targets, times)
    found = [actors, taken(numbers, targets), times]
    return found if kept.all() else [flagged(column, kept) for column in found]


def offers(pairing: Pairing, columns: Sequence[Codes]) -> Iterator[tuple[Array, Array]]:
    """Each start is found by one task alone, so summing its fields by its key only carries them."""
    keys, *fields = pairing.best(columns)
    return ((keys, values) for values in fields)


def arrivals(finder: BurstFinder, visits: Sequence[Codes]) -> list[Codes]:
    return finder.marked(visits)[1:]


def bursts(finder: BurstFinder, columns: Sequence[Codes]) -> Iterator[tuple[Array, Array | None]]:
    targets, marks = sorted_rows(columns)
    keys, *fields = finder.bursts(targets, marks >> 1, marks & 1)
    return ((keys, values) for values in fields)


def burst_members(
    finder: BurstFinder, hit: Mask, keys: Array, lasts: Array, alone: Array, visits: Sequence[Codes]
) -> Iterator[tuple[Array, None]]:
    """A key of the burst's place and the actor, for each visit in one of some bursts on the targets `hit`."""
    columns = finder.marked(visits)
    rows = pick(columns[TARGETS], hit)
    actors, targets, marks = (column.take(rows) for column in columns)
    order, times = np.argsort(keys), marks >> 1
    places = order[np.maximum(np.searchsorted(keys[order], targets.astype(np.int64) << 31 | times, "right") - 1, 0)]
    inside = (keys[places] >> 31 == targets) & (times >= keys[places] & (2**31 - 1)) & (times <= lasts[places])
    inside &= (marks & 1 == 1) | (alone[places] == 0)
    yield places[inside] << 31 | actors[inside], None


@dataclass(frozen=True)
class GroupRows:
    """As a selection, keeps the tuples of some groups. As a tally, sums each group's by actor, target and moment."""

    roles: Roles
    groups: Sequence[Group]
    # The actors and the targets of any group.
    masks: Masks

    @property
    def sizes(self) -> Sequence[int]:
        return [1 << 62] * 3

    def apply(self, part: Part) -> Part:
        part = self.roles.apply(part)
        part = part.subset(inside(self.masks, part))
        return part.take(distinct(np.empty(0, np.intp), *self._rows(part)))

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        masses = part.masses
        for number, rows in enumerate(self._rows(part) if len(part) else ()):
            for total, column in zip(sums, part.columns, strict=False):
                total.add(column.take(rows).astype(np.int64) | number << 31, masses.take(rows))

    def _rows(self, part: Part) -> Iterator[Array]:
        order = np.argsort(part.columns[TARGETS], kind="stable")
        targets = part.columns[TARGETS].take(order)
        for group in self.groups:
            starts = np.searchsorted(targets, group.targets)
            rows = order.take(spans(starts, np.searchsorted(targets, group.targets, "right") - starts))
            for times in part.columns[2:]:
                rows = rows[(times.take(rows) >= group.first) & (times.take(rows) <= group.last)]
            yield rows[places_among(group.actors, part.columns[ACTORS].take(rows))[1]]
