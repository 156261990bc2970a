"""The search over every column: gathers leads, weighs them, merges those of one operation, and ranks the cases."""

from collections.abc import Sequence
from dataclasses import dataclass

from dcube_spark.core.progress import Progress
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.court import Court
from dcube_spark.search.cases.leads import Lead
from dcube_spark.search.cases.merging import merged, operations, without_repeats
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.sources import leads_in
from dcube_spark.search.cases.verdict import Jury, Weighed

# A merged lead has clearer traits than its pieces had, and may then take in more.
_MERGINGS = 2


@dataclass(frozen=True)
class CaseOutcome:
    # The strong ones first, and each sort by strength.
    cases: list[Weighed]
    # For each, the clear traits whose kind is counted already.
    asides: list[list[Trait]]
    jury: Jury


def find_cases(log: Log, progress: Progress) -> CaseOutcome:
    leads = leads_in(log)
    progress.advance(1)
    jury = Jury(log, len(leads))
    court = Court(log)

    def ranked(cases: Sequence[Weighed]) -> list[Weighed]:
        return sorted(cases, key=lambda case: (not jury.is_strong(case), -case.strength, -len(case.members.actors)))

    cases = court.weighed(leads)
    progress.advance(1)
    for _ in range(_MERGINGS):
        whole = [merged(own, jury) for own in operations(ranked(cases), jury)]
        leads = [own for own in whole if isinstance(own, Lead)]
        cases = [own for own in whole if isinstance(own, Weighed)]
        cases += court.weighed(leads)
        if not leads:
            break
    progress.advance(1)
    cases = ranked(without_repeats(ranked(cases), log.settings.least, log.actors))
    most = sum(map(jury.is_strong, cases)) + log.settings.effort * log.settings.weak_cases
    if cases[most:]:
        log.limits.append(f"the weakest {len(cases) - most:,} cases are not listed; --effort lists more")
    return CaseOutcome(cases[:most], [court.asides(case) for case in cases[:most]], jury)
