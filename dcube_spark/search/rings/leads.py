"""Leads from rings, pile-ons and communities, on each column of targets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct, flagged, taken
from dcube_spark.search.cases.facets import DERIVED, HOW, RECEIVER, WHAT, Facet
from dcube_spark.search.cases.leads import Lead
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.rings.lookout import Focus

# A column with at most so many values sorts rows into kinds, as a rating or an event's type does.
_KINDS_OF_ROW = 16


@dataclass(frozen=True)
class Targets:
    """Makes the actor, target and moment of each row. With `sorting`, each kind of row is like a log of its own."""

    facet: Facet
    clock: Facet | None
    sorting: Facet | None = None
    # For each value of `sorting`, its place among the kinds that are searched, or −1.
    places: Array | None = None

    @property
    def kinds(self) -> int:
        return 1 if self.places is None else int(self.places.max()) + 1

    def spread(self, focus: Focus) -> Focus:
        """The focus, with each followed target in every kind of row."""
        kinds = np.arange(self.kinds, dtype=np.int32)
        return replace(focus, followed=[own * self.kinds + kind for own in focus.followed for kind in kinds])

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        actors, targets = columns[0], self.facet.of(columns)
        times = np.zeros_like(targets) if self.clock is None else self.clock.of(columns)
        kept = (targets < self.facet.size) & (times < (self.clock.size if self.clock else 1))
        if self.sorting is not None and self.places is not None:
            places = taken(self.places, self.sorting.of(columns))
            actors, targets, kept = actors * self.kinds + places, targets * self.kinds + places, kept & (places >= 0)
        return [flagged(column, kept) for column in (actors, targets, times)]


def ring_leads(log: Log) -> Iterator[tuple[str, list[Lead]]]:
    searches, most = list(_searches(log)), log.settings.effort * log.settings.ring_searches
    if len(searches) > most:
        log.limits.append(f"only {most} of {len(searches)} searches for rings were made; --effort raises that")
    for name, number, targets in searches[:most]:
        sizes = log.actors * targets.kinds, targets.facet.size * targets.kinds
        focus = None if log.focus is None else targets.spread(log.focus(number))
        groups = log.scanner.rings(name, targets, sizes, focus).groups
        leads = []
        for group in groups:
            actors, values = (distinct(side // targets.kinds) for side in group.sides)
            span = None if log.clock is None else (group.first, group.last)
            leads.append(Lead(str(group.kind), {number: values}, actors, len(actors), span, are_targets_chosen=True))
        yield name, leads


def _searches(log: Log) -> Iterator[tuple[str, int, Targets]]:
    """Each column whole, and then within the rarer kinds of row: one-star reviews would drown among views."""
    clock = log.clock_facet
    facets = {n: f for n, f in log.founders.items() if f.form == RECEIVER or (f.kind == WHAT and f.form not in DERIVED)}
    numbers = sorted(facets, key=lambda number: -log.usual[number].pairs)
    yield from ((f"rings on {facets[n].name}", n, Targets(facets[n], clock)) for n in numbers)
    for number in numbers:
        for other, sorting in log.of_kind(HOW).items():
            rows = log.usual[other].rows
            is_rare = (rows > 0) & (3 * rows < log.usual[number].all_rows)
            is_small = sorting.size <= _KINDS_OF_ROW and sorting.size * max(facets[number].size, log.actors) < 2**31
            if sorting.is_of_rows and sorting.form not in DERIVED and is_small and is_rare.any():
                places = np.append(np.where(is_rare, np.cumsum(is_rare) - 1, -1), -1).astype(np.int32)
                name = f"rings on {facets[number].name} by {sorting.name}"
                yield name, number, Targets(facets[number], clock, sorting, places)
