"""A weighed lead: whether it is strong, how risky it and its members are, and whether they look like victims."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.bearing import Agreement
from dcube_spark.search.cases.facets import BORN, DERIVED, PARTIES, WHO, Facet
from dcube_spark.search.cases.leads import Lead
from dcube_spark.search.cases.members import Members
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.search.evidence import BAR
from dcube_spark.search.rings.groups import RING

# A strength of so many nats for each member is halfway up the scale of risk, for strong cases and for weak ones.
_HALFWAY = 2.0


@dataclass(frozen=True, eq=False)
class Weighed:
    lead: Lead
    # All that its actors favour, by facet, and those traits that bear it out.
    traits: Mapping[int, Trait]
    agreements: Sequence[Agreement]
    # Those who earned their place, with the nats of each one's own traits.
    members: Members
    nats: Array
    # How many of the lead's actors there are for each of them. The evidence is theirs alone.
    dilution: float

    def among(self, chosen: Flags) -> "Weighed":
        return replace(self, members=self.members.take(chosen), nats=self.nats[chosen])

    @cached_property
    def per_member(self) -> list[float]:
        """The nats that each agreement gives for each member."""
        return [min(a.per_voter * self.dilution, -math.log(a.trait.usual)) for a in self.agreements]

    @property
    def evidence(self) -> float:
        return sum(agreement.evidence for agreement in self.agreements)

    @cached_property
    def devotion(self) -> Array:
        """For each member, near 1 if it has many of the tying values and no others. It orders cases with little else."""
        return np.asarray(self.members.focus * (1 - 1 / np.maximum(self.members.breadth, 1)))

    @cached_property
    def strength(self) -> float:
        return round(sum(self.per_member) + float(np.median(self.devotion)), 3)

    @cached_property
    def own_strengths(self) -> Array:
        """A member with less than most of the others has less than the case's."""
        own = np.minimum(self.nats / max(float(np.median(self.nats)), 1e-3), 1) * sum(self.per_member)
        return np.asarray(np.minimum(own + self.devotion, self.strength))


@dataclass(frozen=True)
class Jury:
    facets: Sequence[Facet]
    settings: ScanSettings
    # How many leads were weighed. The best of many looks good by chance.
    leads: int

    @cached_property
    def bar(self) -> float:
        return BAR + math.log(max(self.leads, 1))

    @cached_property
    def needed(self) -> int:
        """The kinds that a strong case needs. A log with fewer needs all that it has."""
        kinds = {facet.kind for facet in self.facets if facet.kind and facet.form not in DERIVED}
        return min(max(len(kinds), 2), self.settings.kinds)

    def bearing(self, case: Weighed) -> list[Agreement]:
        pairs = zip(case.agreements, case.per_member, strict=True)
        return [a for a, nats in pairs if nats >= self.settings.bearing and a.evidence >= BAR]

    def founding(self, case: Weighed) -> int:
        """A ring's timing counts beside its targets, since no habit explains it. A crowd's is one event with them."""
        return 1 + (case.lead.origin == RING and case.lead.span is not None)

    def is_strong(self, case: Weighed) -> bool:
        bearing = self.bearing(case)
        is_sure = not bearing or sum(agreement.evidence for agreement in bearing) >= self.bar
        return is_sure and self.founding(case) + len(bearing) >= self.needed

    def has_victims(self, case: Weighed) -> bool:
        """Whether something of someone else's came to many accounts that have lives of their own."""
        tying = [self.facets[number] for number in case.lead.ties]
        is_foreign = all(facet.kind == WHO and facet.form not in PARTIES for facet in tying)
        is_batch = any(self.facets[a.trait.facet].kind == BORN for a in self.bearing(case))
        return is_foreign and not is_batch and bool(np.mean(case.members.focus <= 1 / 2) >= 1 / 4)


def risk_of(strength: Array | float, is_strong: bool) -> Array:
    """From 0 to 0.5 for a weak case, and from there to 1 for a strong one."""
    return np.asarray(np.round((is_strong + strength / (strength + _HALFWAY)) / 2, 6))
