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
# With so much habit, one column follows from another.
_FOLLOWS = 0.7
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
        kinds, chosen = self.founding(lead), list[Agreement]()
        known = list(lead.ties) if lead.origin == CHAIN else [lead.main]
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
        # The addresses of a subnet that is named would only repeat it.
        networks = {facets[number].column for number in counted if facets[number].form == SUBNET}
        clear = []
        for number, trait in traits.items():
            facet = facets[number]
            if (
                number not in counted
                and facet.kind in (WHO, HOW)
                and facet.form != HOUR
                and facet.column not in networks
            ):
                clear.append((self._news(trait, [lead.main] * (facet.kind == HOW), set(), {}) / trait.voters, number))
        return [traits[number] for nats, number in sorted(clear, reverse=True)[:2] if nats >= self.log.settings.bearing]

    def _news(self, trait: Trait, known: Sequence[int], kinds: set[str], traits: Mapping[int, Trait]) -> float:
        """A trait's evidence, less what the known facets foretell."""
        habit = max((self.habits.get((number, trait.facet), 0) for number in known), default=0)
        typical = max((self.typical.get((number, trait.facet), 0) for number in known), default=0)
        surprise = trait.surprise
        if self.log.clock is not None and self.log.clock in traits:
            births = [traits[number] for number in known if number in traits and number in self.log.seconds]
            surprise -= self._told_by_time(trait, traits[self.log.clock], WHEN in kinds, births)
        # Any few of those who have it may be a family, and those count as one.
        strangers = max(1 - (self.log.settings.family - 1) / (trait.share * trait.voters), 0)
        return min(surprise * (1 - habit), surprise - typical * trait.voters) * strangers - trait.cost

    def _told_by_time(self, trait: Trait, when: Trait, is_counted: bool, births: Sequence[Trait]) -> float:
        """The part of a trait's surprise that only repeats when the lead acts, or when its members were born."""
        first, last = self.log.seconds[when.facet][when.values].tolist()

        def overlaps(birth: Trait) -> bool:
            begins, ends = self.log.seconds[birth.facet][birth.values[[0, -1]]].tolist()
            return bool(first - _DAY <= ends and begins <= last)

        if self.log.facets[trait.facet].form == HOUR:  # What happens within a day has an hour for that reason alone.
            return float(trait.surprise * when.share * min(_DAY / (last - first + 1), 1))
        if trait.facet in self.log.seconds:  # Newcomers act when they come, so their birth and their time count once.
            same = list(filter(overlaps, births)) if trait is when else [when] * (is_counted and overlaps(trait))
            return same[0].surprise * trait.voters / same[0].voters if same else 0
        # The number of a batch, or the version of an app, may only tell the time.
        return trait.surprise * (is_counted and self.habits.get((when.facet, trait.facet), 0) >= _FOLLOWS)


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
