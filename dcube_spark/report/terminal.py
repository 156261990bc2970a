"""A result as text for a person."""

import math
import textwrap
from collections.abc import Sequence
from itertools import groupby, islice

from dcube_spark.core import text
from dcube_spark.report import case_sentences, changes, headlines, known_sentences, sentences
from dcube_spark.results.actors import cases_of
from dcube_spark.results.block import Block, Side
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display
from dcube_spark.search.rings.groups import COMMUNITY
from dcube_spark.tensor.column import from_numpy

_MOST_VALUES = 6
_MOST_DETAILED = 20
_MOST_WEAK = 5


def summary(result: ResultData, width: int = 110) -> str:
    """The table of blocks, and then the heaviest values of each."""
    told = _cases if result.is_of_cases else _findings if result.is_of_rings else _blocks
    notes = [line for note in changes.notes(result) for line in wrapped(note, width)]
    return "\n".join([told(result, width), *[""] * bool(notes), *notes])


def wrapped(said: str, width: int, first: str = "") -> list[str]:
    """Lines that keep each value whole. The first begins with `first`, and the others are indented as far."""
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.wrap(said, width, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _blocks(result: ResultData, width: int) -> str:
    lines = [
        f"{headlines.title(result)} ({text.shape(result.cardinalities)} values), by {result.options['density']} density"
        + (f" (α = {result.options['alpha']:.6g})" if result.density.takes_alpha else "")
    ]
    lines += _filters(result, width)
    if result.blocks:
        head = ["Block", "Against chance", "Verdict" * result.has_verdicts, "Mass", "Share", "Density", "Shape"]
        rows = [
            [
                str(b.rank),
                headlines.against_chance(result, b),
                ", ".join(filter(None, [b.verdict, b.mark])),
                text.amount(b.mass),
                text.share(b.mass / result.mass),
                text.amount(b.density),
                headlines.named_shape(result, b),
            ]
            for b in result.blocks
        ]
        lines += ["", *_aligned([head, *rows], left={2, 6})]
    if any(block.is_background for block in result.blocks):
        lines += ["", *textwrap.wrap(headlines.BACKGROUND, width, break_on_hyphens=False)]
    if result.blocks and result.upper_bound is not None:
        lines += ["", quality(result.blocks[0].density, result.upper_bound)]
    for block in result.blocks[:_MOST_DETAILED]:
        said = f"Block {block.rank}: {headlines.headline(result, block)}"
        if block.is_background:
            said = f"Block {block.rank} is background. Its heaviest values, with their mass:"
        lines += ["", *wrapped(said, width)]
        lines += [*_values(block, result, width), *_gains(block, width)]
    if len(result.blocks) > _MOST_DETAILED:
        lines += ["", "The values of the other blocks are in the JSON (--json) and the saved result (--out)."]
    return "\n".join(lines)


def _findings(result: ResultData, width: int) -> str:
    lines = [sentences.headline(result), *_filters(result, width)]
    # Communities come last, and are shown however many findings there are.
    sorts = groupby(sentences.findings_of(result), lambda finding: finding.kind == COMMUNITY)
    shown = [finding for _, some in sorts for finding in islice(some, _MOST_DETAILED)]
    for finding in shown:
        title = ", ".join(filter(None, [f"{finding.rank}. {finding.kind.capitalize()}", finding.mark]))
        lines += [
            "",
            *textwrap.wrap(f"{title}: {finding.summary}", width),
            *_values(finding, result, width),
            *_gains(finding, width),
        ]
    if len(result.blocks) > len(shown):
        lines += [
            "",
            f"The other {len(result.blocks) - len(shown):,} are in the JSON (--json) and the saved result (--out).",
        ]
    for note in sentences.notes(result):
        lines += ["", *textwrap.wrap(note, width, break_on_hyphens=False)]
    return "\n".join(lines)


def _cases(result: ResultData, width: int) -> str:
    lines, cases = [case_sentences.headline(result), *_filters(result, width), ""], cases_of(result)
    for kind, names in (columns := case_sentences.columns(result)).items():
        lines += wrapped(names, width, f"  {kind.ljust(max(map(len, columns)))}  ")
    shown = [case for case in cases if case.strong][:_MOST_DETAILED]
    shown += [case for case in cases if not case.strong][:_MOST_WEAK]
    shown += [case for case in cases if case.decision and case.rank > len(shown)][:_MOST_WEAK]
    for case in shown:
        lines += ["", *wrapped(f"{case_sentences.title(case)}: {case.summary}", width)]
        for reason in case.reasons if case.strong or case.rank <= _MOST_WEAK // 2 else ():
            lines += wrapped(reason["text"], width, "  - ")
        lines += [*wrapped(case.why, width, "  "), *_values(case, result, width)[: None if case.strong else 1]]
        lines += _gains(case, width)
    if rest := len(cases) - len(shown):
        lines += ["", f"The other {rest:,} are in the JSON (--json) and the saved result (--out)."]
    if result.ties is not None:
        heading, *closest = known_sentences.lines(result)
        lines += ["", *wrapped(heading, width), *(line for said in closest for line in wrapped(said, width, "  "))]
    for note in case_sentences.notes(result):
        lines += ["", *wrapped(note, width)]
    return "\n".join(lines)


def _gains(block: Block, width: int) -> list[str]:
    return [line for said in changes.gains(block) for line in wrapped(said, width, "  ")]


def _filters(result: ResultData, width: int) -> list[str]:
    return [line for said in sentences.filters(result) for line in textwrap.wrap(said, width, break_on_hyphens=False)]


def quality(density: float, upper_bound: float) -> str:
    if density >= upper_bound:
        return "Block 1 is optimal: no block is denser."
    gap = math.ceil(1000 * (1 - density / upper_bound)) / 10
    return f"Block 1 is within {gap:g}% of optimal: no block is denser than {text.amount(upper_bound)}."


def _aligned(rows: Sequence[Sequence[str]], left: set[int]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(w) if n in left else cell.rjust(w) for n, (cell, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _values(block: Block, result: ResultData, width: int) -> list[str]:
    labels = [text.printable(result.info.label(dim), 24) for dim in block.sides]
    indent = max(map(len, labels))
    return [
        f"  {label.ljust(indent)}  {_heaviest(side, width - indent - 4)}"
        for label, side in zip(labels, block.sides.values(), strict=True)
    ]


def _heaviest(side: Side, width: int) -> str:
    places = side.heaviest(_MOST_VALUES)
    values = for_display(side.values.take(from_numpy(places)))
    items = [
        f"{text.printable(v, 200)} ({text.amount(m)})"
        for v, m in zip(values, side.masses[places].tolist(), strict=True)
    ]
    while True:
        rest = len(side.values) - len(items)
        line = ", ".join(items) + (f" and {rest:,} more" if rest else "")
        if len(line) <= width or len(items) == 1:
            return line
        items.pop()
