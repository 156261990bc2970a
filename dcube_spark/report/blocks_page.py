"""The report of `detect`: the blocks side by side, and a section for each."""

from collections import defaultdict
from xml.etree.ElementTree import Element

from dcube_spark.core import text
from dcube_spark.report import changes, headlines, sentences, words
from dcube_spark.report.details import section
from dcube_spark.report.document import document, lead, run_section
from dcube_spark.report.exhibits import DETAILED
from dcube_spark.report.markup import meter, table, tag
from dcube_spark.report.terminal import quality
from dcube_spark.results.block import Block
from dcube_spark.results.result import ResultData

_MOST_BYTES = 4_500_000
_LISTED = 500
# Past this many, the overview's other rows are folded away.
_UNFOLDED = 10


def blocks_page(result: ResultData, framed: bool) -> str:
    detailed = DETAILED
    while True:
        page = _page(result, detailed, framed)
        if not detailed or len(page.encode()) <= _MOST_BYTES:
            return page
        detailed //= 2


def _page(result: ResultData, detailed: int, framed: bool) -> str:
    title, dims = headlines.title(result), " × ".join(words.label(result, dim) for dim in result.dims)
    header = tag(
        "header",
        tag("h1", title),
        lead("A block is a group of values of", dims, "that often occur together"),
        *(tag("p.lead", tag("b", said)) for said in sentences.filters(result)),
        *(tag("p.lead", said) for said in changes.notes(result)),
    )
    sections = (section(result, block) for block in result.blocks[:detailed])
    body = tag("main", header, _overview(result, detailed), *sections, run_section(result))
    return document(title, [body], ["blocks.css"], "blocks.js", framed)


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
        said[rank] = f"{share} in block{'s' * (len(names) > 1)} {text.listed(names)}"
    return said
