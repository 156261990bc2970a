"""The report's overview of a search for rings, and each finding's section: who, what and when."""

import math
from functools import partial
from importlib.util import find_spec
from typing import Any
from xml.etree.ElementTree import Element

from dcube_spark.core import text
from dcube_spark.report import details, sentences, words
from dcube_spark.report.markup import panel, table, tag, value
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData

_LISTED = 500


def overview(result: ResultData, detailed: int) -> Element:
    def row(finding: Finding) -> list[Element]:
        name = f"{finding.rank}. {finding.kind.capitalize()}"
        link = tag("a", name, href=f"#block-{finding.rank}") if finding.rank <= detailed else name
        mark = tag("span.mark", finding.mark) if finding.mark else None
        return [
            tag("td.nowrap", link, mark),
            tag("td", finding.summary),
            tag("td.number", f"{finding.evidence:,.0f}"),
        ]

    findings, notes = sentences.findings_of(result), sentences.notes(result)
    if findings:
        notes.append(
            "Evidence is the log of the odds against chance, after allowing for all the groups that were tried."
        )
    if len(findings) > detailed:
        notes.append(
            f"Only the first {detailed} are shown in detail, and up to {_LISTED} listed; result.json has them all."
        )
    head = [tag("th", "Finding"), tag("th", "What happened"), tag("th.number", "Evidence")]
    listed = tag("div.scroll", table("table.blocks", head, map(row, findings[:_LISTED]))) if findings else None
    return tag("section", listed, *(tag("p.note" if findings else "p", note) for note in notes), id="blocks")


def section(result: ResultData, finding: Finding) -> Element:
    exhibits = result.exhibits["details"][finding.rank - 1] if result.exhibits else {}
    actors, targets = finding.sides.values()
    lead = (
        f"They use {text.share(finding.pairs / math.prod(finding.shape))} of the possible pairs. These rows are "
        f"{text.share(finding.mass / actors.totals.sum())} of the rows searched for these {sentences.noun(result, 0)}, "
        f"and {text.share(finding.mass / targets.totals.sum())} of those on these {sentences.noun(result, 1)}."
    )
    grid = _grid(result, finding, exhibits["grid"]) if exhibits else None
    return tag(
        "section.block",
        tag("p.kicker", f"{finding.rank}. {finding.kind.capitalize()}", tag("a", "All findings", href="#blocks")),
        tag("h2", finding.summary),
        tag("p.lead", lead),
        tag(
            "div.pair",
            grid,
            tag("div", _timeline(result, exhibits.get("timeline")), details.sql_panel(result, finding)),
        ),
        details.values_panel(result, finding),
        id=f"block-{finding.rank}",
    )


def _timeline(result: ResultData, line: dict[str, Any] | None) -> Element | None:
    if line is None or find_spec("leather") is None:
        return None
    from dcube_spark.report import charts

    legend = details.legend(("own", "in this finding"), ("other", "their other rows searched"))
    title = f"When: rows of these {sentences.noun(result, 0)} per {words.span(line['step'])}"
    return panel(title, None, legend, charts.mass_over_time(line["start"], line["step"], line["all"], line["inside"]))


def _grid(result: ResultData, finding: Finding, grid: dict[str, Any]) -> Element:
    (down, across), most = grid["values"], max(map(max, grid["rows"]))

    def cell(actor: str, target: str, rows: int) -> Element:
        shade = f"background:rgba(194,65,12,{0.55 + 0.45 * math.log1p(rows) / math.log1p(most or 1):.2f})"
        return tag("td", style=shade, title=f"{actor} × {target}: {text.count(rows, 'row')}") if rows else tag("td")

    head = [tag("th"), *(tag("th", value(target)) for target in across)]
    rows = [
        [tag("th", value(actor)), *map(partial(cell, actor), across, counts)]
        for actor, counts in zip(down, grid["rows"], strict=True)
    ]
    is_whole = (len(down), len(across)) == finding.shape
    note = "A filled square has rows in the span." + (
        "" if is_whole else f" The heaviest {len(down)} × {len(across)} are shown."
    )
    title = (
        f"Who and what: {words.label(result, result.dims[0])} (down) by {words.label(result, result.dims[1])} (across)"
    )
    return panel(title, note, tag("div.scroll", table("table.heat", head, rows)))
