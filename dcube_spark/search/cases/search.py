"""The search over every column: gathers leads, weighs them, merges those of one operation, and ranks the cases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dcube_spark.core.arrays import Array
from dcube_spark.core.progress import Progress
from dcube_spark.search.cases import agreements, members
from dcube_spark.search.cases.agreements import Ballots, Scales, Trait, traits_of
from dcube_spark.search.cases.bearing import Bearing
from dcube_spark.search.cases.facets import HOW, WHO
from dcube_spark.search.cases.habits import Sharers, count_settings, habits_of
from dcube_spark.search.cases.leads import SCATTERED, SHARED, Lead, LeadRows
from dcube_spark.search.cases.members import Roll, earned, members_of
from dcube_spark.search.cases.merging import merged, operations, without_repeats
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.sources import leads_in
from dcube_spark.search.cases.verdict import Jury, Weighed

# What is usual among the rows that have a founder's column is counted for facets of at most so many values.
_FEW_VALUES = 1 << 12


@dataclass(frozen=True)
class CaseOutcome:
    # The strong ones first, and each sort by strength.
    cases: list[Weighed]
    jury: Jury


def find_cases(log: Log, width: int, progress: Progress) -> CaseOutcome:
    """`width` is the number of columns in a row, less its mass."""
    leads = leads_in(log)
    progress.advance(1)
    court, jury = _Court(log, width), Jury(log.facets, log.settings, len(leads))

    def ranked(cases: Sequence[Weighed]) -> list[Weighed]:
        return sorted(cases, key=lambda case: (not jury.is_strong(case), -case.strength, -len(case.members.actors)))

    first = ranked(court.weighed(leads))
    progress.advance(1)
    whole = [merged(own) for own in operations(first, jury, log.actors)]
    cases = [case for case in whole if isinstance(case, Weighed)]
    cases += court.weighed([lead for lead in whole if isinstance(lead, Lead)])
    progress.advance(1)
    return CaseOutcome(ranked(without_repeats(ranked(cases), log.settings.least, log.actors)), jury)


def rows_of(log: Log, leads: Sequence[Lead], most: Array | None = None) -> LeadRows:
    return LeadRows(leads, log.facets, None if log.clock is None else log.facets[log.clock], most)


@dataclass(frozen=True)
class _Court:
    log: Log
    width: int

    def weighed(self, leads: Sequence[Lead]) -> list[Weighed]:
        """The leads that are worth telling, each with the members that earn their place."""
        log, settings = self.log, self.log.settings
        if not leads:
            return []
        traits = self._traits(leads)
        found = [(lead, own, self._bearing.agreements(lead, own)) for lead, own in zip(leads, traits, strict=True)]
        found = [entry for entry in found if entry[2] or self._stands_alone(entry[0])]
        leads, chosen = [lead for lead, _, _ in found], [[a.trait for a in own] for _, _, own in found]
        if not leads:
            return []
        rows = log.scanner.rows(
            "calling the roll", Roll(rows_of(log, leads), leads, chosen, log.facets), members.FIELDS
        )
        cases = []
        for entry, own, everyone in zip(found, chosen, members_of(rows, chosen), strict=True):
            kept, nats = earned(everyone, own, settings.purity)
            if np.count_nonzero(kept) >= settings.least:
                known = max(np.count_nonzero(~np.isnan(everyone.shares).all(axis=1)), kept.sum())
                cases.append(Weighed(*entry, everyone.take(kept), nats[kept], float(known / kept.sum())))
        return cases

    def _stands_alone(self, lead: Lead) -> bool:
        """Whether a lead that nothing bears out is still news. A product's buyers, or a browser's users, are not."""
        tying = [(self.log.facets[number], self.log.usual[number]) for number in lead.ties]
        is_personal = all(facet.kind == WHO and usual.is_personal for facet, usual in tying)
        return lead.origin != SCATTERED and (lead.origin != SHARED or is_personal)

    def _traits(self, leads: Sequence[Lead]) -> list[dict[int, Trait]]:
        log, settings = self.log, self.log.settings
        sizes = np.array([lead.size for lead in leads])
        voters = np.minimum(sizes, np.rint(np.sqrt(settings.voters * sizes / 2)).clip(settings.voters))
        founders, below = self._usual
        of_leads = np.array([founders.get(next(iter(lead.ties)), 0) * (len(lead.ties) == 1) for lead in leads])
        constant = frozenset(number for number in log.used if log.usual[number].is_constant)
        scales = Scales(settings, log.used, below, constant, of_leads, sizes / voters)
        ballots = Ballots(rows_of(log, leads, voters), settings.voting_rows)
        loads = voters.astype(np.int64) * settings.voting_rows * self.width // 16 + 1
        traits: list[dict[int, Trait]] = [{} for _ in leads]
        for number, trait in traits_of(
            log.scanner.regrouped_rows("weighing", ballots, loads, scales, agreements.FIELDS)
        ):
            traits[number][trait.facet] = trait
        return traits

    @cached_property
    def _usual(self) -> tuple[dict[int, int], dict[int, Array]]:
        """The setting of each founder that some rows lack, and for each facet the votes below each value."""
        log = self.log
        rows = max(int(log.usual[number].rows.sum()) for number in log.used)
        founders = {n: facet for n, facet in log.founders.items() if 10 * log.usual[n].rows.sum() < 9 * rows}
        facets = {n: facet for n, facet in log.of_kind(HOW).items() if facet.size <= _FEW_VALUES and facet.source}
        votes = {number: [log.usual[number].votes] for number in log.used}
        if founders and facets:
            function = partial(count_settings, [*founders.values()], [*facets.values()])
            sums = log.scanner.sums(
                "what is usual", function, [facet.size for facet in facets.values()] * len(founders)
            )
            for number, some in zip([*facets] * len(founders), sums, strict=True):
                votes[number].append(some)
        below = {number: np.pad(np.cumsum(own, axis=1), ((0, 0), (1, 0))) for number, own in votes.items()}
        return {number: n + 1 for n, number in enumerate(founders)}, below

    @cached_property
    def _bearing(self) -> Bearing:
        log = self.log
        rows = log.scanner.rows("habits", Sharers.of(log.founders, log.usual, log.settings), 2 + self.width)
        return Bearing(log.facets, habits_of(rows, log.used, log.usual, log.settings), log.clock, log.seconds)
