"""One block's section of the report."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any
from xml.etree.ElementTree import Element

from dcube_spark.core import text
from dcube_spark.report import headlines, words
from dcube_spark.report.markup import brief, meter, panel, table, tag, times, value
from dcube_spark.results import sql
from dcube_spark.results.block import Block
from dcube_spark.results.levels import log2_affinity
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display
from dcube_spark.tensor.column import from_numpy

# A dimension's values are all shown if there are no more than the first number, and otherwise the second.
_ALL_VALUES, _VALUES = 100, 12
_DIMENSIONS = 12
_TIMELINES = 2
_LONGEST_VALUE = 1000


def section(result: ResultData, block: Block) -> Element:
    exhibits = result.exhibits["details"][block.rank - 1] if result.exhibits else {}
    summary = (
        f"Its {headlines.named_shape(result, block)} hold {text.share(block.mass / result.mass)} of the total, which "
        f"is {times(log2_affinity(block, result.mass))} times what equally busy values would by chance."
    )
    sample = _sample(result, exhibits["sample"]) if exhibits else None
    charts = tag("div", *_timelines(result, block, exhibits))
    rest = [_values_panel(result, block), tag("div.pair", sample, _sql_panel(result, block))]
    if block.is_background:  # Any busy values look like a ring on a heat map, so it has none.
        body = [tag("details", tag("summary", "Its busiest values, and its SQL"), charts, *rest)]
    else:
        heat_map = _heat_map(result, exhibits["heat_map"]) if "heat_map" in exhibits else None
        body = [tag("div.pair", heat_map, charts), *rest]
    return tag(
        "section.block" + ".background" * block.is_background,
        tag("p.kicker", f"Block {block.rank}", tag("a", "All blocks", href="#blocks")),
        tag("h2", headlines.headline(result, block)),
        tag("p.lead", summary),
        *body,
        tag("details.search", tag("summary", "How the search found it"), *_search(result, block)),
        id=f"block-{block.rank}",
    )


def _timelines(result: ResultData, block: Block, exhibits: dict[str, Any]) -> Iterator[Element]:
    # A driver that got this package as a zip file may lack the library, and a long search must still be saved.
    if find_spec("leather") is None:
        yield tag("p.note", "The charts are left out. To draw them, pip install leather and run dcube report.")
        return
    from dcube_spark.report import charts

    lines = exhibits.get("timelines")
    if lines is None:  # A result of format 1 has one timeline for all its blocks.
        shared = (result.exhibits or {}).get("timelines", {})
        lines = {dim: line | {"own": line["blocks"][block.rank - 1]} for dim, line in shared.items()}
    for dim, line in list(lines.items())[:_TIMELINES]:
        chart = charts.mass_over_time(line["start"], line["step"], line["all"], line["own"])
        title = f"{words.mass_heading(result)} per {words.span(line['step'])}, by {words.label(result, dim)}"
        yield panel(title, None, _legend(("own", "this block"), ("other", "all rows searched")), chart)


def _search(result: ResultData, block: Block) -> Iterator[Element]:
    lift, density = words.lift(result, block), text.amount(block.density)
    yield tag("p", f"Its density is {density}. It holds {lift} times what an even spread would put there.")
    if block.trace and math.isfinite(block.density) and find_spec("leather") is not None:
        from dcube_spark.report import charts

        key = _legend(("line", "as light values are peeled off"), ("own.dot", "the block chosen"))
        note = None
        if not any(math.isclose(density, block.density) for _, density in block.trace):
            note = "The block is off the line, since it was refined afterwards or also holds rows of earlier blocks."
        chart = charts.peeling(block.trace, sum(block.shape), block.density)
        yield panel("Density along the search", None, key, chart, tag("p.note", note) if note else None)


def _legend(*entries: tuple[str, str]) -> Element:
    return tag("p.note.legend", *(tag("span", tag(f"i.{style}"), name) for style, name in entries))


def _heat_map(result: ResultData, heat: dict[str, Any]) -> Element:
    (down, across), (own_down, own_across) = heat["values"], heat["own"]
    heaviest = max(map(max, heat["mass"])) or 1
    lightest = min((mass for row in heat["mass"] for mass in row if mass), default=1)

    def cell(row: int, column: int) -> Element:
        mass, edge = heat["mass"][row][column], ".edge" * (column == own_across)
        if not mass:
            return tag(f"td{edge}")
        depth = 1 - math.log(heaviest / mass) / math.log(max(heaviest / lightest, 16))
        hue = "194,65,12" if row < own_down and column < own_across else "51,65,85"
        shade = f"background:rgba({hue},{0.25 + 0.75 * depth:.2f})"
        return tag(f"td{edge}", style=shade, title=f"{down[row]} × {across[column]}: {text.amount(mass)}")

    def heading(is_member: bool, name: str, edge: bool = False) -> Element:
        return tag("th" + ".own" * is_member + ".edge" * edge, value(name))

    head = tag("tr", tag("th"), *(heading(n < own_across, name, n == own_across) for n, name in enumerate(across)))
    rows = [
        tag("tr" + ".edge" * (n == own_down), heading(n < own_down, name), *(cell(n, m) for m in range(len(across))))
        for n, name in enumerate(down)
    ]
    one, two = (words.label(result, dim) for dim in heat["dims"])
    rest = ", whatever the other columns hold" if len(result.dims) > 2 else ""
    note = f"{words.mass_heading(result)} for each pair{rest}. Darker is heavier, up to {brief(heaviest)}."
    key = _legend(("own", "the block's heaviest values"), ("dark", "a sample of ordinary ones"))
    grid = tag("div.scroll", tag("table.heat", tag("thead", head), tag("tbody", *rows)))
    return panel(f"{one} (down) by {two} (across)", None, key, grid, tag("p.note", note))


def _values_panel(result: ResultData, block: Block) -> Element:
    tables = []
    for (dim, side), cardinality in list(zip(block.sides.items(), result.cardinalities, strict=False))[:_DIMENSIONS]:
        places = side.heaviest(_ALL_VALUES if len(side.values) <= _ALL_VALUES else _VALUES)
        names = for_display(side.values.take(from_numpy(places)))
        rows = [
            [
                tag("td.name", value(name, _LONGEST_VALUE)),
                tag("td.number", text.amount(mass)),
                meter(mass / total if total else 0),
            ]
            for name, mass, total in zip(names, side.masses[places].tolist(), side.totals[places].tolist(), strict=True)
        ]
        head = [tag("th", words.label(result, dim)), tag("th.number", words.mass_heading(result))]
        note = f"{len(side.values):,} of the {text.count(cardinality, 'value')} searched"
        note += f"; {len(side.values) - len(rows):,} not shown." if len(side.values) > len(rows) else "."
        tables.append(tag("div", table("table", [*head, tag("th.number", "Inside")], rows), tag("p.note", note)))
    note = "“Inside” is the share of a value's searched rows that fall in here. dcube members lists every value."
    if len(result.dims) > _DIMENSIONS:
        note += f" Only the first {_DIMENSIONS} dimensions are shown, here and in the sample."
    return panel("Heaviest values" if block.is_background else "Members", note, tag("div.values", *tables))


def _sample(result: ResultData, sample: dict[str, Any]) -> Element:
    head = [tag("th", words.label(result, dim)) for dim in result.dims[:_DIMENSIONS]]
    rows = [
        [*(tag("td", value(name)) for name in names), tag("td.number", text.amount(mass))]
        for *names, mass in zip(*sample["values"][:_DIMENSIONS], sample["mass"], strict=True)
    ]
    grid = table("table.sample", [*head, tag("th.number", words.mass_heading(result))], rows)
    return panel("Sample tuples", "Drawn at random. The result's tuples folder has them all.", tag("div.scroll", grid))


def _sql_panel(result: ResultData, block: Block) -> Element:
    title = "Select this block"
    if made := sql.beyond_sql(result.info):
        rows = tag("pre", tag("code", "dcube score RESULT INPUT --out scored.parquet"))
        return panel(title, f"{sql.why_no_sql(made)} These rows get {block.rank} in dcube_block.", rows)
    found = sql.where_clause(block, result.info)
    code = tag("div.sql", tag("button", "Copy", type="button"), tag("pre", tag("code", found.text)))
    return panel(title, " ".join(["A WHERE clause for Spark SQL or Databricks.", *found.notes]), code)
