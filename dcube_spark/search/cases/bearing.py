"""Chooses the traits that bear a lead out: at most one of each kind, and none that repeats what is known already."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.facets import HOUR, HOW, SUBNET, WHEN, WHO
from dcube_spark.search.cases.leads import CHAIN, SHARED, Lead
from dcube_spark.search.cases.protocol import Log

_DAY = 86400
# Leads that are counted as agreeing on nothing, so that those of one operation cannot explain each other.
_DOUBT = [0.0] * 32


class Agreement(NamedTuple):
    trait: Trait
    # The nats that it adds, after its cost and its discount.
    evidence: float

    @property
    def per_voter(self) -> float:
        return self.evidence / self.trait.voters


@dataclass(frozen=True)
class Bearing:
    log: Log
    # For a facet that actors share and another: the share of an agreement that is habit, and the usual lead's nats.
    habits: Mapping[tuple[int, int], float]
    typical: Mapping[tuple[int, int], float]

    def founding(self, lead: Lead) -> set[str]:
        """The kinds that found a lead, which cannot also bear it out. A target has its season, so its time is one."""
        kinds = {self.log.facets[number].kind for number in lead.ties}
        return kinds | ({WHEN} if lead.span or self.log.is_target(lead.main) else set())

    def agreements(self, lead: Lead, traits: Mapping[int, Trait]) -> list[Agreement]:
        """Strongest first."""
        kinds, known, chosen = (
            self.founding(lead),
            list(lead.ties)[: None if lead.origin == CHAIN else 1],
            list[Agreement](),
        )
        while rest := [trait for trait in traits.values() if self.log.facets[trait.facet].kind not in kinds]:
            weighed = (Agreement(trait, round(self._news(trait, known, kinds, traits), 3)) for trait in rest)
            best = max(weighed, key=lambda agreement: agreement.evidence)
            if best.evidence <= 0:
                break
            chosen.append(best)
            kinds.add(self.log.facets[best.trait.facet].kind)
            known.append(best.trait.facet)
        return chosen

    def asides(self, lead: Lead, traits: Mapping[int, Trait], agreements: Sequence[Agreement]) -> list[Trait]:
        """Clear traits whose kind is counted already. A second identifier may be the one to block."""
        counted, facets = {*lead.ties, *(agreement.trait.facet for agreement in agreements)}, self.log.facets
        rest = [
            t for n, t in traits.items() if n not in counted and facets[n].kind in (WHO, HOW) and facets[n].form != HOUR
        ]
        news = {t.facet: self._news(t, [lead.main] if facets[t.facet].kind == HOW else [], set(), {}) for t in rest}
        columns = {facets[number].column for number in counted if facets[number].form == SUBNET}
        rest = [
            t
            for t in rest
            if news[t.facet] >= self.log.settings.bearing * t.voters and facets[t.facet].column not in columns
        ]
        return sorted(rest, key=lambda trait: -news[trait.facet] / trait.voters)[:2]

    def _news(self, trait: Trait, known: Sequence[int], kinds: set[str], traits: Mapping[int, Trait]) -> float:
        """A trait's evidence, less what the known facets foretell."""
        habit, typical = (
            max([0.0, *(table.get((number, trait.facet), 0) for number in known)])
            for table in (self.habits, self.typical)
        )
        # Any few of those who have it may be a family, and those count as one.
        strangers = max(1 - (self.log.settings.family - 1) / (trait.share * trait.voters), 0)
        surprise = self._beyond_its_time(trait, known, kinds, traits)
        return min(surprise * (1 - habit), surprise - typical * trait.voters) * strangers - trait.cost

    def _beyond_its_time(
        self, trait: Trait, known: Sequence[int], kinds: set[str], traits: Mapping[int, Trait]
    ) -> float:
        facets, seconds = self.log.facets, self.log.seconds
        if self.log.clock is None or (when := traits.get(self.log.clock)) is None:
            return trait.surprise
        first, last = seconds[when.facet][when.values].tolist()
        if facets[trait.facet].form == HOUR:  # What happens within a day has an hour for that reason alone.
            return float(trait.surprise * (1 - when.share * min(_DAY / (last - first + 1), 1)))
        # Newcomers act when they come, so a birth and a time that overlap count once.
        if trait is when:
            births = [traits[n] for n in known if n in traits and n in seconds]
        else:
            births = [trait] * (trait.facet in seconds and WHEN in kinds)
        for birth in births:
            begins, ends = seconds[birth.facet][birth.values].tolist()
            if first - _DAY <= ends and begins <= last:
                other = birth if trait is when else when
                return trait.surprise - other.surprise * trait.voters / other.voters
        return trait.surprise


def typical_of(log: Log, leads: Sequence[Lead], traits: Sequence[Mapping[int, Trait]]) -> dict[tuple[int, int], float]:
    """The median surprise for each voter, among the leads of one value each. Those of products all agree on a price."""
    by_founder = defaultdict[int, list[Mapping[int, Trait]]](list)
    for lead, own in zip(leads, traits, strict=True):
        if lead.origin == SHARED and not log.is_personal(lead.main):
            by_founder[lead.main].append(own)
    return {
        (founder, number): median(
            [*(t[number].surprise / t[number].voters if number in t else 0 for t in own), *_DOUBT]
        )
        for founder, own in by_founder.items()
        for number in log.used
    }
