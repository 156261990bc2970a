"""Weighs leads: what each one's actors agree on, which of that bears it out, and who earns a place."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dcube_spark.core.arrays import distinct
from dcube_spark.search.cases import agreements, members
from dcube_spark.search.cases.agreements import Ballots, Scales, Trait, traits_of
from dcube_spark.search.cases.bearing import Agreement, Bearing, typical_of
from dcube_spark.search.cases.facets import ADDRESS, WHEN, WHO
from dcube_spark.search.cases.habits import Sharers, habits_of
from dcube_spark.search.cases.leads import BLOCK, CHAIN, SCATTERED, SHARED, TRANSFERS, Lead
from dcube_spark.search.cases.members import Members, Roll, earned, members_of
from dcube_spark.search.cases.norms import Norms
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.verdict import Weighed
from dcube_spark.search.evidence import BAR


class Court:
    def __init__(self, log: Log, bar: float) -> None:
        """`bar` is the evidence that chance seldom gives any of the leads."""
        self.log, self._bar, self._norms = log, bar, Norms(log)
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
        rows = log.scanner.rows("the members", Roll(log.rows_of(leads), leads, chosen, log.facets), members.FIELDS)
        rolls = members_of(rows, chosen)
        cases = (case for entry, roll in zip(found, rolls, strict=True) for case in self._cases(*entry, roll))
        return [case for case in cases if len(case.members.actors) >= log.settings.least and self._is_tied(case)]

    def asides(self, case: Weighed) -> list[Trait]:
        return self._bearing.asides(case.lead, case.traits, case.agreements) if self._bearing else []

    def _cases(
        self, lead: Lead, traits: dict[int, Trait], agreements: list[Agreement], everyone: Members
    ) -> Iterator[Weighed]:
        """Those who have what bears a lead out. If it is news without that, its other actors are not lost."""
        settings, stands_alone = self.log.settings, self._stands_alone(lead)
        kept, nats = earned(everyone, [agreement.trait for agreement in agreements], settings.purity)
        whole = Weighed(settings, lead, traits, agreements, everyone, nats, 1.0)
        known = max(np.count_nonzero(~np.isnan(everyone.shares).all(axis=1)), kept.sum())
        case = replace(whole, dilution=float(known / max(kept.sum(), 1))).among(kept)
        is_sure, is_pure = sum(a.evidence for a in agreements) >= self._bar, kept.mean() >= settings.purity
        if (is_sure or is_pure) and sum(each >= settings.bearing for each in case.per_member) >= self._needs(lead):
            yield case
            if stands_alone and not is_pure:
                yield replace(whole, agreements=[], nats=0 * nats, is_rest=True).among(~kept)
        elif stands_alone:
            yield whole if is_sure else replace(whole, agreements=[], nats=0 * nats)

    def _is_tied(self, case: Weighed) -> bool:
        """Fans who each post from home at one time make a dense block of subnets, but they share none."""
        if case.lead.origin != BLOCK or self.log.facets[case.lead.main].kind != WHO:
            return True
        return 3 * len(distinct(case.members.values)) <= 2 * len(case.members.values)

    def _is_news(self, lead: Lead, agreements: Sequence[Agreement]) -> bool:
        return self._stands_alone(lead) or sum(a.evidence >= BAR for a in agreements) >= self._needs(lead)

    def _needs(self, lead: Lead) -> int:
        """The audience of one target has a reason to agree on something, such as its rating, so it takes two kinds."""
        return 1 + (lead.origin == SHARED and self.log.is_target(lead.main))

    def _stands_alone(self, lead: Lead) -> bool:
        """Whether a lead is news even if nothing bears it out. A product's buyers, or a browser's users, are not."""
        if lead.origin in (CHAIN, TRANSFERS):
            # Addresses are handed on from stranger to stranger.
            return lead.size <= self.log.settings.hubs[-1] and self.log.facets[lead.main].form != ADDRESS
        if lead.origin in (SHARED, SCATTERED) and not lead.is_merged:
            return lead.origin == SHARED and self.log.is_personal(lead.main)
        return True

    def _traits(self, leads: Sequence[Lead]) -> list[dict[int, Trait]]:
        log, settings = self.log, self.log.settings
        sizes = np.array([lead.size for lead in leads])
        voters = np.minimum(sizes, np.rint(np.sqrt(settings.voters * sizes / 2)).clip(settings.voters))
        # The audiences of targets are many and large, and count only if they agree plainly.
        voters = np.where([self._needs(lead) > 1 for lead in leads], np.minimum(voters, settings.voters // 2), voters)
        of_leads, founders, norms = self._norms.of(leads)
        are_timed = np.array([lead.span is not None for lead in leads])
        scales = Scales(settings, log.used, norms, of_leads, sizes / voters, are_timed, log.regulars)
        ballots = Ballots(log.rows_of(leads, voters), log.clock_facet, settings.voting_rows, of_leads, founders)
        loads = voters.astype(np.int64) * settings.voting_rows * log.width // 16 + 1
        rows = log.scanner.regrouped_rows("weighing", ballots, loads, scales, agreements.FIELDS)
        traits: list[dict[int, Trait]] = [{} for _ in leads]
        for number, trait in traits_of(rows):
            traits[number][trait.facet] = trait
        return traits

    def _habits(self) -> dict[tuple[int, int], float]:
        log = self.log
        rows = log.scanner.rows(
            "habits", Sharers.of(log.founders | log.of_kind(WHEN), log.usual, log.settings), 2 + log.width
        )
        return habits_of(rows, log.used, log.usual)
