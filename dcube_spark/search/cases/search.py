"""The search over every column: gathers leads, weighs them, merges those of one operation, and ranks the cases."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dcube_spark.core.arrays import among, distinct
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
    court = Court(log, jury.bar)

    def ranked(cases: Sequence[Weighed]) -> list[Weighed]:
        return sorted(cases, key=lambda case: (not jury.is_strong(case), -case.strength, -len(case.members.actors)))

    cases = court.weighed(leads)
    progress.advance(1)
    for _ in range(_MERGINGS):
        cases = _merged(court, jury, operations(ranked(cases), jury))
    progress.advance(1)
    cases = without_repeats(ranked(cases), log.settings.least, log.actors)
    rests = [replace(c.lead, actors=c.members.actors, size=len(c.members.actors)) for c in cases if c.is_rest]
    cases = ranked([*(case for case in cases if not case.is_rest), *court.weighed(rests)])
    most = sum(map(jury.is_strong, cases)) + log.settings.effort * log.settings.weak_cases
    if cases[most:]:
        log.limits.append(f"the weakest {len(cases) - most:,} cases are not listed; --effort lists more")
    return CaseOutcome(cases[:most], [court.asides(case) for case in cases[:most]], jury)


def _merged(court: Court, jury: Jury, sets: Sequence[Sequence[Weighed]]) -> list[Weighed]:
    """The cases of each set of leads as one. Merging blurs their traits, but must not undo a strong verdict."""
    whole, by_lead = [merged(own, jury) for own in sets], defaultdict[Lead, list[Weighed]](list)
    for case in court.weighed([own for own in whole if isinstance(own, Lead)]):
        by_lead[case.lead].append(case)
    cases = []
    for one, pieces in zip(whole, sets, strict=True):
        own, strong = [one] if isinstance(one, Weighed) else by_lead[one], list(filter(jury.is_strong, pieces))
        if strong and not any(map(jury.is_strong, own)):
            theirs = distinct(*(piece.members.actors for piece in strong))
            is_mostly_theirs = own and 2 * among(own[0].members.actors, theirs).sum() > len(own[0].members.actors)
            own = [replace(own[0], has_strong_parts=True), *own[1:]] if is_mostly_theirs else own + strong
        cases += own
    return cases
