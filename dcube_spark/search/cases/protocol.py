"""What the search over every column asks of an engine, and what it knows of the log."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from dcube_spark.core.arrays import Array, Codes, Flags
from dcube_spark.search.cases.census import Usual
from dcube_spark.search.cases.facets import HOW, PARTY, TEXT, WHAT, WHEN, WHO, Facet
from dcube_spark.search.cases.leads import Lead, LeadRows
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.search.dense.blocks import Measured
from dcube_spark.search.rings.lookout import Focus
from dcube_spark.search.rings.search import RingOutcome

# A task's work on the rows of some actors. They come from `census.by_actor`, with the actor first and the mass last.
RowMaker = Callable[[Sequence[Codes]], list[Codes]]
SumMaker = Callable[[Sequence[Codes]], Iterable[tuple[Array, Array | None]]]


class CaseScanner(Protocol):
    """Answers questions by sequential scans. `name` says what a pass is for."""

    def sums(self, name: str, function: SumMaker, sizes: Sequence[int]) -> list[Array]:
        """For each size, the sum at each key of the amounts that the function gives."""

    def rows(self, name: str, function: RowMaker, width: int) -> list[Codes]:
        """The rows of so many columns that the function makes, in order."""

    def regrouped_rows(self, name: str, first: RowMaker, loads: Array, second: RowMaker, width: int) -> list[Codes]:
        """`rows` of the second function, which is given together the first one's rows that share a first code."""

    def rings(self, name: str, function: RowMaker, sizes: Sequence[int], focus: Focus | None) -> RingOutcome:
        """The search for rings, on the actor, target and moment that the function makes of each row.

        `sizes` are the numbers of those actors and targets.
        """

    def blocks(self, name: str, function: RowMaker, sizes: Sequence[int]) -> list[Measured]:
        """The dense blocks that stand out, in the tuples and masses that the function makes."""


@dataclass(frozen=True)
class Log:
    scanner: CaseScanner
    settings: ScanSettings
    actors: int
    # The columns of a row, less its mass.
    width: int
    # One that has no kind is not used.
    facets: Sequence[Facet]
    usual: Sequence[Usual]
    # The seconds of each value of every facet of times.
    seconds: Mapping[int, Array]
    # Each limit of effort that cut the search short, as a sentence.
    limits: list[str]
    # For each actor, whether it was probably there before the log began, so that its first row is no birth.
    regulars: Flags | None = None
    # In a step of a watch: where the search for rings on a facet need look.
    focus: Callable[[int], Focus] | None = None

    def of_kind(self, *kinds: str) -> dict[int, Facet]:
        return {number: facet for number, facet in enumerate(self.facets) if facet.kind in kinds}

    def rows_of(self, leads: Sequence[Lead], most: Array | None = None) -> LeadRows:
        return LeadRows(leads, self.facets, self.clock_facet, most)

    def is_personal(self, number: int) -> bool:
        """Whether a facet holds identifiers or texts that most actors have to themselves."""
        return (self.facets[number].kind == WHO or self.facets[number].form == TEXT) and self.usual[number].is_personal

    def is_target(self, number: int) -> bool:
        return self.facets[number].kind == WHAT and not self.is_personal(number)

    @cached_property
    def used(self) -> dict[int, Facet]:
        return {number: facet for number, facet in enumerate(self.facets) if facet.kind}

    @cached_property
    def clock(self) -> int | None:
        return next(iter(self.of_kind(WHEN)), None)

    @property
    def clock_facet(self) -> Facet | None:
        return None if self.clock is None else self.facets[self.clock]

    @cached_property
    def founders(self) -> dict[int, Facet]:
        """The facets in which leads are sought. If there are too many, the personal ones and then the finest."""
        facets = self.of_kind(WHO, WHAT, PARTY) or {n: f for n, f in self.of_kind(HOW).items() if f.table is None}
        facets = {number: facet for number, facet in facets.items() if self.usual[number].sharers.max() > 1}
        most = self.settings.effort * self.settings.founders
        if len(facets) > most:
            self.limits.append(f"leads were sought in only {most} of {len(facets)} columns; --effort raises that")
        best = sorted(facets, key=lambda n: (not self.is_personal(n), -self.usual[n].values))
        return {number: facets[number] for number in sorted(best[:most])}
