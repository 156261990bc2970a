"""Makes the search's cases into a result's: codes become values, and counts become sentences."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes, distinct
from dcube_spark.results.block import Side
from dcube_spark.results.case import Case
from dcube_spark.results.hindsight import Hindsight
from dcube_spark.results.phrases import plural
from dcube_spark.results.values import as_text
from dcube_spark.search.cases import facets as forms
from dcube_spark.search.cases.exhibits import Exhibit
from dcube_spark.search.cases.holdings import holdings_of
from dcube_spark.search.cases.leads import NONE, TRANSFERS
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.verdict import Jury, risk_of
from dcube_spark.workflows.scan.conditions import Conditions
from dcube_spark.workflows.scan.drawings import Drawings
from dcube_spark.workflows.scan.recording import records_of
from dcube_spark.workflows.scan.view import ScanView
from dcube_spark.workflows.scan.wording import Names, Teller


class Decoded(NamedTuple):
    cases: list[Case]
    # What the report draws, and what `explain` reads.
    exhibits: dict[str, Any]
    records: dict[str, pa.Table]


def decoded(
    view: ScanView, log: Log, options: ScanOptions, jury: Jury, exhibits: Sequence[Exhibit], hindsight: Hindsight
) -> Decoded:
    """Dismissed cases are left out only here, so that no pass and no number depends on the decisions."""
    holdings = holdings_of(log, exhibits)
    drawings = Drawings(view, log, exhibits, holdings)
    held = ((number, holdings.values[holdings.facets == number]) for number in np.unique(holdings.facets).tolist())
    everyone = distinct(NONE, *(own.members.actors for own in exhibits))
    codes = _named_codes(log, exhibits, [*held, *drawings.codes()])
    spelled, values = view.values(everyone, codes)
    actors, names = Names(everyone, spelled), {number: Names(some, values[number]) for number, some in codes.items()}
    teller = Teller(log, jury, names, plural(options.actor) or "actors", int(view.actor_rows.sum()))
    conditions = Conditions(view, log, options, names, exhibits)

    def case(rank: int, exhibit: Exhibit) -> Case:
        members, is_strong, is_victim = exhibit.members, jury.is_strong(exhibit.case), teller.is_victim(exhibit)
        # A victim comes after everyone else in a strong case.
        risks = risk_of(exhibit.case.own_strengths * (not is_victim), is_strong)
        own = Side(actors.values(members.actors), members.rows.astype(np.int64), view.actor_rows[members.actors], risks)
        return Case(
            rank,
            rank,
            int(members.rows.sum()),
            float(risk_of(exhibit.case.strength, is_strong)),
            {options.actor: own} | _sides(log, exhibit, names),
            strong=is_strong,
            victims=is_victim,
            summary=teller.summary(exhibit),
            why=teller.why(exhibit),
            reasons=list(teller.reasons(exhibit)),
            own_reasons=pa.array(teller.own_reasons(exhibit, rank), pa.string()),
            **conditions.of(exhibit),
        )

    cases = [case(rank, exhibit) for rank, exhibit in enumerate(exhibits, 1)]
    if len(shown := hindsight.to_show(cases)) < len(cases):
        cases = [case(rank, exhibits[place]) for rank, place in enumerate(shown, 1)]
    details = [drawings.of(place, actors, names) for place in shown]
    records = records_of(log, [exhibits[place] for place in shown], holdings, actors, names)
    return Decoded(cases, {"details": details, "held": holdings.most}, records)


def _named_codes(log: Log, exhibits: Sequence[Exhibit], more: Sequence[tuple[int, Codes]]) -> dict[int, Codes]:
    named = defaultdict[int, list[Codes]](list)
    for number, codes in more:
        named[number].append(codes)
    for exhibit in exhibits:
        for number, (codes, _) in exhibit.values.items():
            named[number].append(codes)
        for trait, examples in zip(exhibit.traits, exhibit.members.examples.T, strict=True):
            named[trait.facet] += [trait.values, examples[examples >= 0]]
        if exhibit.case.lead.span is not None and log.clock is not None:
            named[log.clock].append(np.array(exhibit.case.lead.span, np.int32))
    return {number: distinct(*named[number]) for number in sorted(named)}


def _sides(log: Log, exhibit: Exhibit, names: dict[int, Names]) -> dict[str, Side]:
    """The values that a case names, as text. A subnet or a mail domain stands among its column's own values."""
    by_column = defaultdict[str, dict[str, tuple[int, int]]](dict)
    for number, (codes, masses) in exhibit.values.items():
        facet = log.facets[number]
        if facet.form != forms.HOUR and not (facet.form == forms.SENDER and exhibit.case.lead.origin == TRANSFERS):
            counts = zip(masses.tolist(), log.usual[number].rows[codes].tolist(), strict=True)
            by_column[facet.column] |= zip(as_text(names[number].values(codes)).to_pylist(), counts, strict=True)

    def side(counts: dict[str, tuple[int, int]]) -> Side:
        values = sorted(counts)
        masses, totals = np.array([counts[value] for value in values], np.int64).T.copy()
        return Side(pa.array(values, pa.large_string()), masses, totals, np.zeros(len(values)))

    return {column: side(counts) for column, counts in by_column.items()}
