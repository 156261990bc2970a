"""A weighed lead: whether it is strong, how risky it and its members are, and whether they look like victims."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.bearing import Agreement
from dcube_spark.search.cases.facets import BORN, DERIVED, FIRSTS, HOUR, PLAIN, WHEN, WHO, WHOLE
from dcube_spark.search.cases.leads import Lead
from dcube_spark.search.cases.members import Members
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.search.evidence import BAR
from dcube_spark.search.rings.groups import RING

RECYCLED = "recycled identifiers"
# The nats that every member has, so that cases with nothing else to tell them apart are in order of size.
_LEAST = 0.1
# So many nats for each member are halfway up the scale of risk, for strong cases and for weak ones.
_HALFWAY = 2.0


@dataclass(frozen=True, eq=False)
class Weighed:
    settings: ScanSettings
    lead: Lead
    # All that its actors favour, by facet, and those traits that bear it out.
    traits: Mapping[int, Trait]
    agreements: Sequence[Agreement]
    # Those who earned their place, with the nats of each one's own traits.
    members: Members
    nats: Array
    # How many of the lead's actors there are for each of them. The evidence is theirs alone.
    dilution: float
    # Whether it was merged from strong cases that hold most of its members.
    has_strong_parts: bool = False
    # Whether others have been taken from it, so that its traits may no longer be those of its members.
    is_rest: bool = False

    def among(self, chosen: Flags) -> "Weighed":
        return replace(self, members=self.members.take(chosen), nats=self.nats[chosen])

    @cached_property
    def per_member(self) -> list[float]:
        """The nats that each agreement gives for each member. One with no value in its column adds none."""
        known = np.count_nonzero(~np.isnan(self.members.shares), axis=0) / max(len(self.nats), 1)
        return [
            min(agreement.per_voter * self.dilution, -math.log(agreement.trait.usual)) * share
            for agreement, share in zip(self.agreements, known.tolist(), strict=False)
        ]

    @cached_property
    def devotion(self) -> Array:
        """For each member, most if it has many of a ring's targets and no others. It orders cases with little else."""
        devotion = self.members.focus * (1 - 1 / np.maximum(self.members.breadth, 1))
        return np.asarray(devotion * self.lead.are_targets_chosen * self.settings.devotion + _LEAST)

    @cached_property
    def _trust(self) -> float:
        """A small group is more often chance, or a circle of friends."""
        return len(self.nats) / (len(self.nats) + self.settings.friends)

    @cached_property
    def strength(self) -> float:
        return round(self._trust * (sum(self.per_member) + float(np.median(self.devotion))), 4)

    @cached_property
    def own_strengths(self) -> Array:
        """A member whose traits say less than the others' has less than the case's."""
        lack = np.minimum(self.nats - np.median(self.nats), 0) / max(float(np.median(self.nats)), 1)
        devotion = np.median(self.devotion) + self.settings.own_devotion * (self.devotion - np.median(self.devotion))
        return np.asarray(self._trust * (sum(self.per_member) + devotion) * np.exp(lack))


@dataclass(frozen=True)
class Jury:
    log: Log
    # How many leads were weighed. The best of many looks good by chance.
    leads: int

    @cached_property
    def bar(self) -> float:
        return BAR + math.log(max(self.leads, 1))

    @cached_property
    def _kinds(self) -> int:
        return len({facet.kind for facet in self.log.used.values() if facet.form not in DERIVED})

    def needed(self, case: Weighed) -> int:
        """The kinds that a strong case needs. In a log of only two, both will do if one is a personal identifier."""
        kinds = self.log.settings.kinds
        return min(max(self._kinds, 2), kinds) if self.log.is_personal(case.lead.main) else kinds

    def bearing(self, case: Weighed) -> list[Agreement]:
        pairs = zip(case.agreements, case.per_member, strict=True)
        clear = (a for a, nats in pairs if nats >= self.log.settings.bearing and a.evidence >= self.bar)
        return [agreement for agreement in clear if not self._is_commonplace(agreement.trait)]

    def _is_commonplace(self, trait: Trait) -> bool:
        """Colleagues and clubs keep hours too, and fans have a country and a language."""
        facet = self.log.facets[trait.facet]
        return facet.form == HOUR or (facet.kind == WHO and trait.usual > self.log.settings.broad)

    def kinds(self, case: Weighed) -> list[str]:
        """The kinds in which its members clearly agree. The first found it, unless it found only a crowd."""
        kind, main = self.log.facets[case.lead.main].kind, case.lead.main
        is_crowd = kind == WHO and not self.log.is_personal(main) and self._dilution(case) > self.log.settings.crowd
        kinds, when = [kind] * (not is_crowd), None if self.log.clock is None else case.traits.get(self.log.clock)
        # No habit explains a ring, so its time counts if that is unusual. A crowd's time is one event with its targets.
        if case.lead.origin == RING and when and when.surprise - when.cost >= self.log.settings.bearing * when.voters:
            kinds.append(WHEN)
        kinds += [self.log.facets[agreement.trait.facet].kind for agreement in self.bearing(case)]
        return kinds + [RECYCLED] * (WHO in kinds and any(self._is_recycled(case, t) for t in case.traits.values()))

    def _dilution(self, case: Weighed) -> float:
        """The actors on its main value for each member. A lead that was merged or cut has lost sight of the others."""
        if not self.log.settings.is_window or (values := case.lead.ties.get(case.lead.main)) is None:
            return case.dilution
        sharers = int(self.log.usual[case.lead.main].sharers[values].max(initial=0))
        return max(case.dilution, sharers / max(len(case.nats), 1))

    def _is_recycled(self, case: Weighed, trait: Trait) -> bool:
        """Whether most members are on several cards or devices, each with more than a family. An office has one."""
        facet, least = self.log.facets[trait.facet], self.log.settings.least
        is_own = facet.kind == WHO and facet.form in (PLAIN, WHOLE) and self.log.is_personal(trait.facet)
        is_crowded = is_own and np.count_nonzero(self.log.usual[trait.facet].sharers[trait.values] > least) >= least
        return bool(is_crowded and 2 * trait.share * case.dilution > 1)

    def is_strong(self, case: Weighed) -> bool:
        kinds = self.kinds(case)
        return case.has_strong_parts or (len(kinds) >= self.needed(case) and bool(set(kinds) - {WHO, RECYCLED}))

    def has_victims(self, case: Weighed) -> bool:
        """Whether something of someone else's came to many accounts that have lives of their own."""
        settings, bearing = self.log.settings, [self.log.facets[a.trait.facet] for a in self.bearing(case)]
        if any(self.log.facets[number].kind != WHO for number in case.lead.ties):
            return False
        elsewhere, births = case.members.focus <= 1 / 2, [facet for facet in bearing if facet.kind == BORN]
        is_burst = any(facet.kind == WHEN or facet.form in FIRSTS for facet in bearing)
        if settings.is_window and is_burst and RECYCLED not in self.kinds(case):
            needed = min(max(settings.least, settings.seen_elsewhere * len(elsewhere)), len(elsewhere) / 4)
            return all(facet.form in FIRSTS for facet in births) and bool(np.count_nonzero(elsewhere) >= needed)
        return not births and bool(np.mean(elsewhere) >= 1 / 4)


def risk_of(strength: Array | float, is_strong: bool) -> Array:
    """From 0 to 0.5 for a weak case, and from there to 1 for a strong one."""
    return np.asarray(np.round((is_strong + strength / (strength + _HALFWAY)) / 2, 6))
