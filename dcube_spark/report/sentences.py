"""Findings in plain words, for the terminal and the report."""

from collections import Counter

import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.results.finding import Finding
from dcube_spark.results.phrases import about, bucket_of, called, when
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display
from dcube_spark.search.rings.groups import BUNDLE, PILE_ON, RING, ROUTINE, TASTE, Group


def headline(result: ResultData) -> str:
    """As in "2 rings and 1 pile-on in 40,557 rows"."""
    kinds = Counter(finding.kind for finding in findings_of(result))
    counts = [text.count(kinds[kind], kind) for kind in (RING, PILE_ON) if kinds[kind]]
    return f"{' and '.join(counts) or 'No ring or pile-on'} in {text.count(result.rows, 'row')}"


def filters(result: ResultData) -> list[str]:
    """Which rows were left out. Every count and share is of the rest."""
    reading, said = result.info.reading, []
    if reading.get("where"):
        said.append(f"Only the rows where {text.printable(reading['where'], 300)} were searched.")
    if excluded := result.info.counts.get("excluded"):
        columns = text.printable(" or ".join(map(result.info.label, reading["exclude"])), 200)
        said.append(f"{text.count(excluded, 'row')} {'was' if excluded == 1 else 'were'} excluded by {columns}.")
    return [" ".join([*said, "Counts and shares are of the rows searched."])] if said else []


def findings_of(result: ResultData) -> list[Finding]:
    return [block for block in result.blocks if isinstance(block, Finding)]


def notes(result: ResultData) -> list[str]:
    """What was set aside, and where the search was cut short."""
    said = []
    if not result.blocks and not result.communities and not result.dismissed:
        said.append(f"No group of {noun(result, 0)} acts together more than their own activity explains.")
    elif result.info.evidence.get(result.dims[-1], {}).keys() & {"offset", "zoned"}:
        said.append("Times are in UTC.")
    if result.communities:
        some = "1 community" if result.communities == 1 else f"{result.communities:,} communities"
        where = "Listed last" if result.options["communities"] else "Set aside (--communities lists them)"
        said.append(f"{where}: {some}. These may be honest, as fans, regulars or a page's readers are.")
        if result.strongest_community:
            said[-1] += f" {result.strongest_community} Abuse can look the same."
    return said + [f"Limit of effort: {limit}." for limit in result.limits]


def strongest_community(result: ResultData, group: Group, examples: pa.Array, times: pa.Array | None) -> str:
    """`examples` are some of its targets, and `times` its first and last."""
    (actors, targets), span = map(len, group.sides), when(times, bucket_of(result.info, result.dims[-1]))
    names = " and ".join(f"“{text.printable(name, 48)}”" for name in for_display(examples))
    what = f"{actors:,} {noun(result, 0)} on {targets:,} {noun(result, 1)}, such as {names}{span and ','}{span}"
    why = {
        TASTE: f"A member hits {group.seen / actors:,.0f} of them on average.",
        BUNDLE: "A member comes to several of them in quick succession, at a time of its own.",
        ROUTINE: "Its members come back to them all through the log.",
    }
    counts = f"{group.seen:,} distinct visits, where {about(group.expected)} were expected"
    return f"The strongest is {what}: {counts}. {why[str(group.habit)]}"


def noun(result: ResultData, side: int) -> str:
    return called(result.info, side)
