"""Findings in plain words, for the terminal and the report."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.buckets import Bucket, TimeBucket, parse_bucket
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.times import parse_times
from dcube_spark.core import text
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display, to_text
from dcube_spark.search.rings.groups import BUNDLE, PILE_ON, RING, ROUTINE, TASTE, Group

_DAY = 86400 * 10**6
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905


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
    if not result.blocks and not result.communities:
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
    (actors, targets), span = map(len, group.sides), when(times, bucket_of(result, result.dims[-1]))
    names = " and ".join(f"“{text.printable(name, 48)}”" for name in for_display(examples))
    what = f"{actors:,} {noun(result, 0)} on {targets:,} {noun(result, 1)}, such as {names}{span and ','}{span}"
    why = {
        TASTE: f"A member hits {group.seen / actors:,.0f} of them on average.",
        BUNDLE: "A member comes to several of them in quick succession, at a time of its own.",
        ROUTINE: "Its members come back to them all through the log.",
    }
    counts = f"{group.seen:,} distinct visits, where {about(group.expected)} were expected"
    return f"The strongest is {what}: {counts}. {why[str(group.habit)]}"


def sentence(result: ResultData, finding: Finding) -> str:
    """As in "27 accounts hit the same 12 products between 3 and 9 March 2025: 310 rows, where 0.8 were expected."."""
    (actors, targets), rows = finding.shape, text.count(int(finding.mass), "row")
    hit = "hit" if 2 * finding.pairs >= actors * targets else f"each hit about {finding.pairs / actors:,.0f} of"
    what = f"{hit} the same {targets:,} {noun(result, 1)}" + ", each in a wave of its own," * finding.in_waves
    if finding.kind == PILE_ON and targets > 2:
        what = f"that are seen at no other time piled onto {targets:,} {noun(result, 1)}"
    elif finding.kind == PILE_ON:
        names = for_display(finding.sides[result.dims[1]].values)
        what = "piled onto " + " and ".join(f"“{text.printable(name, 48)}”" for name in names)
    if finding.mass >= 1.5 * finding.pairs:
        rows += f" on {finding.pairs:,} pairs"
    expected = about(finding.expected)
    span = when(finding.times, bucket_of(result, result.dims[-1]))
    return f"{actors:,} {noun(result, 0)} {what}{span}: {rows}, where {expected} were expected."


def about(expected: float) -> str:
    return "under 0.01" if expected < 0.01 else f"{float(f'{expected:.{2 if expected < 100 else 3}g}'):,.15g}"


def noun(result: ResultData, side: int) -> str:
    return plural(result.info.label(result.dims[side])) or ("actors", "targets")[side]


def plural(column: str) -> str | None:
    """The plural of a column's name, such as "users" for user_id, if that is one plain word."""
    name = re.sub(r"[_ ](id|ID)$|(?<=[a-z])I[dD]$", "", column)
    if not re.fullmatch(r"[A-Za-z]{2,20}", name) or name.lower() in ("src", "dst", "from", "to"):
        return None
    name = name if name.isupper() else name.lower()
    if re.search(r"(ss|x|ch|sh)$", name):
        return name + "es"
    return name if name.endswith("s") else re.sub(r"(?<=[^aeiou])y$", "ie", name) + "s"


def bucket_of(result: ResultData, dim: str) -> Bucket | None:
    specs = [spec for name, spec in result.info.reading["bucket"].items() if matches(name, [dim])]
    return parse_bucket(dim, specs[0], None) if specs else None


def when(times: pa.Array | None, bucket: Bucket | None) -> str:
    """A span with no more detail than its length calls for, and with a space before it. It covers its last bucket."""
    if times is None:
        return ""
    if isinstance(bucket, TimeBucket) and (bucket.months or bucket.micros > 10**6):
        edges = parse_times(times, None, "").month_first
        in_days = bucket.months or bucket.micros % _DAY == 0
        edges = np.array([edges[0], bucket.following(edges)[1] - (_DAY if in_days else 10**6)])
        times = pa.array(edges).cast(pa.timestamp("us"))
    if not pa.types.is_temporal(times.type):
        first, last = for_display(times)
        return f" at time {first}" if first == last else f" between times {first} and {last}"
    first, last = (str(spelled).ljust(19, "0") for spelled in to_text(times))

    def day(time: str) -> list[str]:
        return [str(int(time[8:10])), _MONTHS[int(time[5:7]) - 1], time[:4]]

    one, other = day(first), day(last)
    seconds = np.ptp(parse_times(times, None, "").month_first) / 1e6
    if seconds < 86400 and (first[11:19] + last[11:19]).strip("0:"):
        start, end = (time[11 : 19 if seconds < 600 else 16] for time in (first, last))
        if one != other:
            return f" between {start} on {' '.join(one)} and {end} on {' '.join(other)}"
        return f" on {' '.join(one)} " + (f"at {start}" if start == end else f"between {start} and {end}")
    if one == other:
        return f" on {' '.join(one)}"
    return (
        f" between {' '.join(one[: 3 if one[2] != other[2] else 2 if one[1] != other[1] else 1])} and {' '.join(other)}"
    )
