"""The part of the report of `scan` and `rings` that is plain HTML, and so shows with scripts off."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from dcube_spark.core import text
from dcube_spark.report import case_sentences, changes, sentences, words
from dcube_spark.report.document import lead, run_section
from dcube_spark.report.markup import tag
from dcube_spark.report.ranks import spell_ranks
from dcube_spark.results.case import Case
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData

Groups = Sequence[Case | Finding]
# The sentences of so many cases that are too large are given in their place.
_DESCRIBED = 3


def noun(result: ResultData) -> str:
    return "case" if result.is_of_cases else "finding"


def headline(result: ResultData) -> str:
    return case_sentences.headline(result) if result.is_of_cases else sentences.headline(result)


def header(result: ResultData, title: str, notices: Sequence[Element]) -> Element:
    if result.is_of_cases:
        meaning = lead("A case is a group of", sentences.noun(result, 0), "that agree where strangers would not")
    else:
        dims = " × ".join(words.label(result, dim) for dim in result.dims)
        meaning = lead("A finding is a group in", dims, "that acts together far more than chance explains")
    filters = (tag("p.notice.filters", said) for said in sentences.filters(result))
    return tag("header", tag("div.heading", tag("h1", title), meaning), *filters, *notices)


def notices(result: ResultData, shown: Groups, too_large: Groups, beyond: Groups, framed: bool) -> list[Element]:
    """Which cases the page lacks, and the command that shows them."""

    def notice(said: str, groups: Groups) -> Element:
        ranks = spell_ranks([group.rank for group in groups])
        in_python = f'import pathlib; pathlib.Path("more.html").write_text(result.to_html(case="{ranks}"), "utf-8")'
        command = in_python if framed else f"dcube report RESULT --case {ranks}"
        return tag("p.notice.omitted", f"{said} Run ", tag("code", command))

    name, found = noun(result), []
    for group in too_large[:_DESCRIBED]:
        found.append(notice(f"{name.capitalize()} {group.rank} is too large for this page: {group.summary}", [group]))
    if rest := too_large[_DESCRIBED:]:
        found.append(notice(f"Too large as well: {text.count(len(rest), f'more {name}')}.", rest))
    if beyond:
        following = beyond[: max(len(shown), 1)]
        said = f"This page has no room for the last {text.count(len(beyond), name)}."
        found.append(
            notice(said + f" The next {len(following):,} fit on another." * (len(following) < len(beyond)), following)
        )
    if not found and len(shown) < len(result.blocks):
        said = f"This page has {len(shown):,} of the {text.count(len(result.blocks), name)}, as --case chose them."
        found.append(tag("p.notice.omitted", said))
    return found


def summary(result: ResultData, shown: Groups, single: bool) -> Element:
    own = case_sentences.notes if result.is_of_cases else sentences.notes
    notes = [] if single else [*changes.notes(result), *own(result)]
    off = "With scripts off, this page shows only its summary. Allow them for the charts, the members and decisions."
    return tag(
        "main",
        tag("noscript", tag("p.notice.unscripted", off)) if shown else None,
        tag("section", tag("h2", "Notes"), *(tag("p", note) for note in notes), id="notes") if notes else None,
        _columns(result) if result.is_of_cases else None,
        _listed(result, shown) if shown else None,
        _reasons(shown[0]) if single and isinstance(shown[0], Case) else None,
        None if single else run_section(result),
        id="summary",
    )


def _columns(result: ResultData) -> Element:
    kinds = (tag("tr", tag("th", kind), tag("td", names)) for kind, names in case_sentences.columns(result).items())
    return tag("section", tag("h2", "What each column was taken for"), tag("table.settings", *kinds), id="columns")


def _listed(result: ResultData, groups: Groups) -> Element:
    """assets/summary.js fills in each row's last cell."""

    def row(group: Case | Finding) -> Element:
        cells = [
            tag("td", str(group.rank)),
            tag("td", tag(f"span.badge.{group.verdict}", group.verdict.capitalize())),
            tag("td.number", f"{group.risk:.2f}" if isinstance(group, Case) else f"{group.evidence:,.0f}"),
            tag("td.said", group.summary, tag("span.mark", group.mark) if group.mark else None),
            tag("td"),
        ]
        return tag("tr", *cells, data_rank=str(group.rank))

    score = tag("th.number", "Risk" if result.is_of_cases else "Evidence")
    head = tag("tr", tag("th", "Rank"), tag("th", "Kind"), score, tag("th", "What it is"), tag("th", "Decision"))
    table = tag("table", tag("thead", head), tag("tbody", *map(row, groups)))
    return tag(
        "section", tag("h2", f"The {text.count(len(groups), noun(result))}"), tag("div.scroll", table), id="cases"
    )


def _reasons(case: Case) -> Element:
    said = (tag("p", sentence) for sentence in (case.why, *(reason["text"] for reason in case.reasons)))
    return tag("section.unscripted", tag("h2", "Reasons"), *said)
