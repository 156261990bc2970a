"""Chooses the traits that bear a lead out: at most one of each kind, and none that repeats what is known already."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dcube_spark.core.arrays import Array
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.facets import BORN, HOUR, WHEN, Facet
from dcube_spark.search.cases.leads import Lead

_DAY = 86400


class Agreement(NamedTuple):
    trait: Trait
    # The nats that it adds, after its cost and its discount.
    evidence: float

    @property
    def per_voter(self) -> float:
        return self.evidence / self.trait.voters


@dataclass(frozen=True)
class Bearing:
    facets: Sequence[Facet]
    habits: Mapping[tuple[int, int], float]
    # The number of the log's own time, and the seconds of each value of every facet of times.
    clock: int | None
    seconds: Mapping[int, Array]

    def founding(self, lead: Lead) -> set[str]:
        """The kinds that found a lead, which cannot also bear it out."""
        return {self.facets[number].kind for number in lead.ties} | ({WHEN} if lead.span else set())

    def agreements(self, lead: Lead, traits: Mapping[int, Trait]) -> list[Agreement]:
        """Strongest first."""
        kinds, known, chosen = self.founding(lead), list(lead.ties), list[Agreement]()
        while rest := [trait for trait in traits.values() if self.facets[trait.facet].kind not in kinds]:
            weighed = (Agreement(t, round(self._news(t, known, kinds, traits) - t.cost, 3)) for t in rest)
            best = max(weighed, key=lambda agreement: agreement.evidence)
            if best.evidence <= 0:
                break
            chosen.append(best)
            kinds.add(self.facets[best.trait.facet].kind)
            known.append(best.trait.facet)
        return chosen

    def _news(self, trait: Trait, known: Sequence[int], kinds: set[str], traits: Mapping[int, Trait]) -> float:
        """A trait's surprise, less what the known facets foretell."""
        facet, surprise = self.facets[trait.facet], trait.surprise
        when = None if self.clock is None else traits.get(self.clock)
        if when is not None and facet.form == HOUR:
            # What happens within a day has an hour for that reason alone.
            first, last = self._ends(when)
            surprise *= 1 - when.share * min(_DAY / (last - first + 1), 1)
        if when is not None and trait.facet in self.seconds:
            # Newcomers act when they come, so one span of days counts once.
            births = [traits[n] for n in known if self.facets[n].kind == BORN and n in traits and n in self.seconds]
            for other in births if trait is when else [when] * (facet.kind == BORN and WHEN in kinds):
                (first, last), (begins, ends) = self._ends(trait), self._ends(other)
                if first <= ends + (ends - begins) and begins <= last + min(last - first, _DAY):
                    surprise -= other.surprise * trait.voters / other.voters * (first <= ends)
        return surprise * (1 - max((self.habits.get((number, trait.facet), 0.0) for number in known), default=0))

    def _ends(self, trait: Trait) -> list[float]:
        return list(self.seconds[trait.facet][trait.values].tolist())
