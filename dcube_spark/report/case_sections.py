"""The report's overview of a scan, and each case's section: its reasons, its values and its actors."""

from xml.etree.ElementTree import Element

import numpy as np

from dcube_spark.core import text
from dcube_spark.report import case_sentences, words
from dcube_spark.report.markup import panel, table, tag, value
from dcube_spark.results.actors import cases_of
from dcube_spark.results.block import Side
from dcube_spark.results.case import Case
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display
from dcube_spark.tensor.column import from_numpy

_LISTED, _ROWS = 500, 10


def overview(result: ResultData, detailed: int) -> Element:
    def row(case: Case) -> list[Element]:
        name = case_sentences.title(case)
        link = tag("a", name, href=f"#block-{case.rank}") if case.rank <= detailed else name
        return [tag("td.nowrap", link), tag("td", case.summary)]

    cases, notes = cases_of(result), case_sentences.notes(result)
    if len(cases) > detailed:
        notes.append(f"Only the first {detailed} are shown in detail, and up to {_LISTED} listed; result.json has all.")
    head = [tag("th", "Case"), tag("th", "What it is")]
    listed = tag("div.scroll", table("table.blocks", head, map(row, cases[:_ROWS]))) if cases else None
    rest = tag("div.scroll", table("table.blocks", head, map(row, cases[_ROWS:_LISTED])))
    folded = tag("details", tag("summary", f"{len(cases[_ROWS:_LISTED]):,} more"), rest) if cases[_ROWS:] else None
    kinds = (tag("tr", tag("th", kind), tag("td", names)) for kind, names in case_sentences.columns(result).items())
    columns = panel("What each column was taken for", None, tag("table.settings", *kinds))
    return tag("section", listed, folded, columns, *(tag("p.note", note) for note in notes), id="blocks")


def section(result: ResultData, case: Case) -> Element:
    head = [tag("th", "Column"), tag("th", "Kind"), tag("th", "What to check"), tag("th.number", "Evidence")]
    reasons = [
        [
            tag("td", value(r["column"])),
            tag("td", r["kind"]),
            tag("td", r["text"]),
            tag("td.number", f"{r['evidence']:,.0f}"),
        ]
        for r in case.reasons
    ]
    values = [_values(words.label(result, dim), side) for dim, side in list(case.sides.items())[1:]]
    return tag(
        "section.block",
        tag("p.kicker", case_sentences.title(case), tag("a", "All cases", href="#blocks")),
        tag("h2", case.summary),
        tag("p.lead", case.why),
        panel("Reasons", "Evidence is the log of the odds against chance.", table("table.blocks", head, reasons)),
        _actors(result, case),
        panel("What they share", None, tag("div.values", *values)) if values else None,
        id=f"block-{case.rank}",
    )


def _actors(result: ResultData, case: Case) -> Element:
    risks = case.risks
    places = np.argsort(-risks, kind="stable")[:_ROWS]
    names, reasons = (some.take(from_numpy(places)) for some in (case.actors.values, case.own_reasons))
    rows = [
        [tag("td", value(name)), tag("td.number", f"{risk:.2f}"), tag("td", reason)]
        for name, risk, reason in zip(for_display(names), risks[places], reasons.to_pylist(), strict=True)
    ]
    head = [tag("th", words.label(result, result.dims[0])), tag("th.number", "Risk"), tag("th", "Reason")]
    note = f"The first {len(rows)} of {len(risks):,}. dcube actors lists them all." if len(risks) > _ROWS else None
    return panel("Who", note, table("table.blocks", head, rows))


def _values(name: str, side: Side) -> Element:
    places = side.heaviest(_ROWS)
    rows = [
        [tag("td", value(shown)), tag("td.number", f"{side.masses[n]:,}"), tag("td.number", f"{side.totals[n]:,}")]
        for n, shown in zip(places, for_display(side.values.take(from_numpy(places))), strict=True)
    ]
    head = [tag("th", f"{name} ({text.count(len(side.values), 'value')})")]
    return tag("div", table("table", [*head, tag("th.number", "Rows here"), tag("th.number", "In all")], rows))
