"""The page: the blocks side by side, a section for each, and how the run was made."""

import base64
import hashlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, tostring

from dcube_spark import __version__
from dcube_spark.core import text
from dcube_spark.report import case_sections, case_sentences, headlines, ring_sections, sentences, words
from dcube_spark.report.details import section
from dcube_spark.report.exhibits import DETAILED
from dcube_spark.report.markup import listed, meter, table, tag
from dcube_spark.report.style import SCRIPT, STYLE
from dcube_spark.report.terminal import quality
from dcube_spark.results.actors import cases_of
from dcube_spark.results.block import Block
from dcube_spark.results.result import ResultData

_MOST_BYTES = 4_500_000
_LISTED = 500
# Past this many, the overview's other rows are folded away.
_UNFOLDED = 10
# Should a value ever get past the escaping, the browser would still run and load nothing.
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
_POLICY = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{_SCRIPT_HASH}'; form-action 'none'"


def render(result: ResultData, framed: bool = False) -> str:
    """The report."""
    detailed = DETAILED
    while True:
        page = "<!DOCTYPE html>\n" + tostring(_page(result, detailed, framed), "unicode", method="html")
        if not detailed or len(page.encode()) <= _MOST_BYTES:
            return page
        detailed //= 2


def in_notebook(result: ResultData) -> str:
    """The report in a frame, which keeps its styles and the notebook's apart."""
    settings = {"sandbox": "allow-scripts", "style": "width:100%;height:760px;border:0", "title": "Dense blocks"}
    return tostring(tag("iframe", srcdoc=render(result, framed=True), **settings), "unicode", method="html")


def _page(result: ResultData, detailed: int, framed: bool) -> Element:
    dims = " × ".join(words.label(result, dim) for dim in result.dims)
    if result.is_of_cases:
        title, dims = case_sentences.headline(result), sentences.noun(result, 0)
        lead = "A case is a group of ", "that agree in columns where strangers would not"
        cases = (case_sections.section(result, case) for case in cases_of(result)[:detailed])
        sections = [case_sections.overview(result, detailed), *cases]
    elif result.is_of_rings:
        title, lead = (
            sentences.headline(result),
            ("A finding is a group in ", "that acts together far more than chance explains"),
        )
        findings = sentences.findings_of(result)[:detailed]
        sections = [
            ring_sections.overview(result, detailed),
            *(ring_sections.section(result, finding) for finding in findings),
        ]
    else:
        title = headlines.title(result)
        lead = "A block is a group of values of ", "that often occur together"
        sections = [_overview(result, detailed), *(section(result, block) for block in result.blocks[:detailed])]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        # In a frame, a link to a section would otherwise load the notebook.
        tag("base", href="about:srcdoc") if framed else None,
        tag("title", title),
        tag("style", STYLE),
    )
    header = tag(
        "header",
        tag("h1", title),
        tag("p.lead", lead[0], tag("b", dims), f" {lead[1]}. It is a lead, not proof of abuse."),
        *(tag("p.lead", tag("b", said)) for said in sentences.filters(result)),
    )
    body = tag("main", header, *sections, _run(result))
    return tag("html", head, tag("body", body, tag("script", SCRIPT)), lang="en")


def _overview(result: ResultData, detailed: int) -> Element:
    if not result.blocks:
        why = "No group of values occurs together more than their own activity explains."
        return tag("section", tag("p", why if result.mass else "No block was found, since the input has no mass."))
    overlaps = _overlaps(result)

    def row(block: Block) -> list[Element]:
        name = f"Block {block.rank}"
        link = tag("a", name, href=f"#block-{block.rank}") if block.rank <= detailed else name
        return [
            tag("td.nowrap", link, tag("span.mark", block.mark) if block.mark else None),
            tag("td.number", headlines.against_chance(result, block)),
            tag("td.nowrap" + (".background" if block.is_background else ".verdict"), block.verdict.capitalize()),
            tag("td.shape", headlines.named_shape(result, block)),
            tag("td.number", text.amount(block.mass)),
            meter(block.mass / result.mass),
            tag("td.number", text.amount(block.density)),
            tag("td.overlap", overlaps.get(block.rank, "none" if result.exhibits else "")),
        ]

    def blocks(some: list[Block]) -> Element:
        numbers = [words.mass_heading(result), "Share of searched", "Density"]
        head = [tag("th", "Block"), tag("th.number", "Against chance"), tag("th", "Verdict" * result.has_verdicts)]
        head += [tag("th", "Shape"), *(tag("th.number", name) for name in numbers)]
        return tag(
            "div.scroll", table("table.blocks", [*head, tag("th", "Overlap with denser blocks")], map(row, some))
        )

    folded = result.blocks[_UNFOLDED:_LISTED]
    notes = [
        "“Against chance” compares a block with what its values, as busy as they are, would have together by chance.",
        *[headlines.BACKGROUND] * any(block.is_background for block in result.blocks),
        f"Shape counts a block's values in each dimension, out of {text.shape(result.cardinalities)}.",
        f"Density is {result.density.meaning}.",
    ]
    if len(result.blocks) > detailed:
        notes.append(f"Only the {detailed} densest blocks are shown in detail; result.json has them all.")
    if len(result.blocks) > _LISTED:
        notes.append(f"The last {len(result.blocks) - _LISTED:,} are not listed.")
    return tag(
        "section",
        blocks(result.blocks[:_UNFOLDED]),
        tag("details", tag("summary", f"{len(folded):,} more"), blocks(folded)) if folded else None,
        None if result.upper_bound is None else tag("p", quality(result.blocks[0].density, result.upper_bound)),
        tag("p.note", " ".join(notes)),
        id="blocks",
    )


def _overlaps(result: ResultData) -> dict[int, str]:
    """How much of each block's mass denser blocks hold too, and which of them hold the most."""
    shared: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for rank, owner, mass in (result.exhibits or {}).get("owners", ()):
        if owner != rank:
            shared[rank].append((-mass, owner))
    said = {}
    for rank, owners in shared.items():
        names = [str(owner) for _, owner in sorted(owners)]
        names = names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} more"]
        share = text.share(-sum(mass for mass, _ in owners) / result.blocks[rank - 1].mass)
        said[rank] = f"{share} in block{'s' * (len(names) > 1)} {listed(names)}"
    return said


def _run(result: ResultData) -> Element:
    options = dict(result.options)
    if not result.density.takes_alpha:
        options.pop("alpha", None)
    if options.get("method") != "paper":
        options.pop("policy", None)
    reading = {name: given for name, given in result.info.reading.items() if (name, given) != ("quotes", True)}
    rows = {f"rows {fate.replace('_', ' ')}": f"{number:,}" for fate, number in result.info.counts.items() if number}
    groups = {"Search": options, "Input": reading, "Run": rows | {"engine": result.run.get("engine")}}
    lists = [tag("div", tag("h3", name), _settings(group)) for name, group in groups.items()]
    warnings = [tag("li", text.printable(warning, 400)) for warning in result.run.get("warnings", ())[:20]]
    return tag(
        "section",
        tag("h2", "How this was found"),
        tag("div.values", *lists),
        tag("div.panel", tag("h3", "Warnings"), tag("ul", *warnings)) if warnings else None,
        tag("p.note", f"Made by dcube-spark {__version__}."),
        id="run",
    )


def _settings(settings: Mapping[str, Any]) -> Element:
    def spelled(given: Any) -> str:
        if isinstance(given, dict):
            return "; ".join(f"{key or 'all'}={spelled(item)}" for key, item in given.items())
        if isinstance(given, list | tuple):
            return ", ".join(map(spelled, given))
        return f"{given:g}" if isinstance(given, float) else str(given)

    pairs = [(name, spelled(given)) for name, given in settings.items() if given is not None]
    rows = [
        tag("tr", tag("th", name.replace("_", "-")), tag("td", text.printable(said, 300)))
        for name, said in pairs
        if said
    ]
    return tag("table.settings", *rows)
