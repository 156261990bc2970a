"""The search over every column: gathers leads, weighs them, merges those of one operation, and ranks the cases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Array
from dcube_spark.core.progress import Progress
from dcube_spark.search.cases import agreements, members
from dcube_spark.search.cases.agreements import Ballots, Scales, Trait, traits_of
from dcube_spark.search.cases.bearing import Agreement, Bearing, typical_of
from dcube_spark.search.cases.habits import Sharers, habits_of
from dcube_spark.search.cases.leads import CHAIN, SCATTERED, SHARED, TRANSFERS, Lead, LeadRows
from dcube_spark.search.cases.members import Members, Roll, earned, members_of
from dcube_spark.search.cases.merging import merged, operations, without_repeats
from dcube_spark.search.cases.norms import Norms
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.sources import leads_in
from dcube_spark.search.cases.verdict import Jury, Weighed
from dcube_spark.search.evidence import BAR

# A merged lead has clearer traits than its pieces had, and may then take in more.
_MERGINGS = 2


@dataclass(frozen=True)
class CaseOutcome:
    # The strong ones first, and each sort by strength.
    cases: list[Weighed]
    # For each, the clear traits whose kind is counted already.
    asides: list[list[Trait]]
    jury: Jury


def find_cases(log: Log, width: int, progress: Progress) -> CaseOutcome:
    """`width` is the number of columns in a row, less its mass."""
    leads = leads_in(log)
    progress.advance(1)
    jury = Jury(log, len(leads))
    court = _Court(log, width, jury)

    def ranked(cases: Sequence[Weighed]) -> list[Weighed]:
        return sorted(cases, key=lambda case: (not jury.is_strong(case), -case.strength, -len(case.members.actors)))

    cases = court.weighed(leads)
    progress.advance(1)
    for _ in range(_MERGINGS):
        whole = [merged(own, jury) for own in operations(ranked(cases), jury)]
        cases, leads = [own for own in whole if isinstance(own, Weighed)], [own for own in whole if isinstance(own, Lead)]
        cases += court.weighed(leads)
        if not leads:
            break
    progress.advance(1)
    cases = ranked(without_repeats(ranked(cases), log.settings.least, log.actors))
    most = sum(map(jury.is_strong, cases)) + log.settings.effort * log.settings.weak_cases
    if cases[most:]:
        log.limits.append(f"the weakest {len(cases) - most:,} cases are not listed; --effort lists more")
    return CaseOutcome(cases[:most], [court.asides(case) for case in cases[:most]], jury)


def rows_of(log: Log, leads: Sequence[Lead], most: Array | None = None) -> LeadRows:
    return LeadRows(leads, log.facets, log.clock_facet, most)


class _Court:
    def __init__(self, log: Log, width: int, jury: Jury) -> None:
        self.log, self.width, self._jury = log, width, jury
        self._norms = Norms(log)
        self._bearing: Bearing | None = None

    def weighed(self, leads: Sequence[Lead]) -> list[Weighed]:
        """The leads that are worth telling, each with the members that earn their place."""
        if not leads:
            return []
        log, traits = self.log, self._traits(leads)
        bearing = self._bearing = self._bearing or Bearing(log, self._habits(), typical_of(log, leads, traits))
        found = [(lead, own, bearing.agreements(lead, own)) for lead, own in zip(leads, traits, strict=True)]
        found = [(lead, own, some) for lead, own, some in found if self._is_news(lead, some)]
        leads, chosen = [lead for lead, _, _ in found], [[a.trait for a in own] for _, _, own in found]
        if not leads:
            return []
        rows = log.scanner.rows("the members", Roll(rows_of(log, leads), leads, chosen, log.facets), members.FIELDS)
        rolls = members_of(rows, chosen)
        cases = (case for entry, roll in zip(found, rolls, strict=True) for case in self._cases(*entry, roll))
        return [case for case in cases if len(case.members.actors) >= log.settings.least]

    def asides(self, case: Weighed) -> list[Trait]:
        return self._bearing.asides(case.lead, case.traits, case.agreements) if self._bearing else []

    def _cases(
        self, lead: Lead, traits: dict[int, Trait], agreements: list[Agreement], everyone: Members
    ) -> Iterator[Weighed]:
        """Those who have what bears a lead out. If it is news without that, its other actors are not lost."""
        kept, nats = earned(everyone, [agreement.trait for agreement in agreements], self.log.settings.purity)
        known = max(np.count_nonzero(~np.isnan(everyone.shares).all(axis=1)), kept.sum())
        case = Weighed(lead, traits, agreements, everyone, nats, float(known / max(kept.sum(), 1))).among(kept)
        if is_borne_out := sum(nats >= self.log.settings.bearing for nats in case.per_member) >= self._needs(lead):
            yield case
        if self._stands_alone(lead) and not is_borne_out:
            yield Weighed(lead, traits, agreements, everyone, nats, 1.0)
        elif self._stands_alone(lead) and kept.mean() < self.log.settings.purity:
            yield Weighed(lead, traits, [], everyone, 0 * nats, 1.0).among(~kept)

    def _is_news(self, lead: Lead, agreements: Sequence[Agreement]) -> bool:
        return self._stands_alone(lead) or sum(a.evidence >= BAR for a in agreements) >= self._needs(lead)

    def _needs(self, lead: Lead) -> int:
        """The audience of one target has a reason to agree on something, such as its rating, so it takes two kinds."""
        return 1 + (lead.origin == SHARED and self.log.is_target(lead.main))

    def _stands_alone(self, lead: Lead) -> bool:
        """Whether a lead is news even if nothing bears it out. A product's buyers, or a browser's users, are not."""
        if lead.origin in (CHAIN, TRANSFERS):
            return lead.size <= self.log.settings.hubs[-1]
        return lead.is_merged or lead.origin != SCATTERED and (lead.origin != SHARED or self.log.is_personal(lead.main))

    def _traits(self, leads: Sequence[Lead]) -> list[dict[int, Trait]]:
        log, settings = self.log, self.log.settings
        sizes = np.array([lead.size for lead in leads])
        voters = np.minimum(sizes, np.rint(np.sqrt(settings.voters * sizes / 2)).clip(settings.voters))
        of_leads, norms = self._norms.of(leads)
        scales = Scales(settings, log.used, norms, of_leads, sizes / voters, np.array([bool(own.span) for own in leads]))
        ballots = Ballots(rows_of(log, leads, voters), log.clock_facet, settings.voting_rows)
        loads = voters.astype(np.int64) * settings.voting_rows * self.width // 16 + 1
        traits: list[dict[int, Trait]] = [{} for _ in leads]
        for number, trait in traits_of(
            log.scanner.regrouped_rows("weighing", ballots, loads, scales, agreements.FIELDS)
        ):
            traits[number][trait.facet] = trait
        return traits

    def _habits(self) -> dict[tuple[int, int], float]:
        log = self.log
        rows = log.scanner.rows("habits", Sharers.of(log.founders, log.usual, log.settings), 2 + self.width)
        return habits_of(rows, log.used, log.usual)
