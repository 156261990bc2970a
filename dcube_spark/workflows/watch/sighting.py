"""Makes the blocks of a window's result into the sightings by which their groups are followed."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.times import in_seconds
from dcube_spark.cleaning.windows import SECOND
from dcube_spark.report.headlines import headline
from dcube_spark.results.block import Block
from dcube_spark.results.case import Case
from dcube_spark.results.finding import Finding
from dcube_spark.results.records import HELD
from dcube_spark.results.result import ResultData
from dcube_spark.results.sightings import FEWEST, Members, Sighting
from dcube_spark.results.values import as_text, to_text
from dcube_spark.search.cases.facets import PARTY, WHAT, WHO
from dcube_spark.tensor.column import TEXT

# A value is a mark if the window's groups have this share of it, and so many times the share that they have of the log.
_SHARE, _LIFT = 0.2, 5
# One or two marks alone must be what ties the group, and the groups must have nearly all of them.
_NEARLY_ALL = 0.8

# By column and key: how much of a value a group has, and how much there is.
_Holdings = Mapping[str, Mapping[str, tuple[float, float]]]


def keys_of(values: pa.Array) -> list[str]:
    return [json.dumps(text) for text in to_text(values)]


def of_blocks(result: ResultData, time: str, end: int) -> Iterator[Sighting]:
    """For rings and for dense blocks."""
    sides = [{dim: side for dim, side in block.sides.items() if dim != time} for block in result.blocks]
    holdings = [
        {
            dim: dict(zip(keys_of(side.values), zip(side.masses, side.totals, strict=True), strict=True))
            for dim, side in list(own.items())[1:]
        }
        for own in sides
    ]
    tying = [result.dims[1] if isinstance(block, Finding) else None for block in result.blocks]
    whole = result.info.mass / 10**result.info.decimals
    marks = _marks(holdings, tying, [block.mass / whole for block in result.blocks])
    for block, own, marked in zip(result.blocks, sides, marks, strict=True):
        summary = block.summary if isinstance(block, Finding) else headline(result, block)
        members = {dim: keys_of(side.values) for dim, side in own.items()}
        yield Sighting(block.to_json(), summary, members, *_span(block, time, end), marked)


def of_cases(result: ResultData, end: int) -> Iterator[Sighting]:
    """For the strong cases of a scan."""
    cases = {place: case for place, case in enumerate(result.blocks) if isinstance(case, Case) and case.strong}
    if not cases:
        return
    assert result.exhibits is not None
    held = _identifying(result)
    holdings = [_held_by(case, held) for case in cases.values()]
    # Victims swell the log, but use their attacker's browser. With them counted, others would seem to favour the rest.
    actors, victims = result.info.cardinalities[0], sum(case.shape[0] for case in cases.values() if case.victims)
    shares = [case.shape[0] / max(actors - victims * (not case.victims), case.shape[0]) for case in cases.values()]
    marks = _marks(holdings, [case.reasons[0]["column"] for case in cases.values()], shares)
    for (place, case), marked in zip(cases.items(), marks, strict=True):
        sides = {case.actor_column: case.actors} | case.telling_values()
        members = {dim: keys_of(side.values) for dim, side in sides.items()}
        active, began = end - 1, None
        if (line := result.exhibits["details"][place].get("timeline")) and any(line["inside"]):
            edges = line["start"] + (np.flatnonzero(line["inside"])[[0, -1]] + [0, 1]) * line["step"]
            began, active = round(edges[0] * SECOND), min(end, round(edges[1] * SECOND)) - 1
        yield Sighting(case.to_json(), case.summary, members, active, began, marked)


def _span(block: Block, time: str, end: int) -> tuple[int, int | None]:
    """Its last time and its first."""
    times = block.times if isinstance(block, Finding) else block.sides[time].values if time in block.sides else None
    if times is None:
        return end - 1, None
    seconds = in_seconds(times, time)
    return round(seconds[-1] * SECOND), round(seconds[0] * SECOND)


def _identifying(result: ResultData) -> pa.Table:
    """What the cases' members hold in the columns of identifiers and targets. Strangers share ratings and dates."""
    assert result.survey is not None
    kinds = result.survey["roles"] | {f"{own['column']} ({own['as']})": own["kind"] for own in result.survey["derived"]}
    held = result.records[HELD]
    names = [
        name
        for name in pc.unique(held["column"]).to_pylist()
        if (kinds.get(name) or kinds.get(_column_of(name))) in (WHO, WHAT, PARTY)
    ]
    return held.filter(pc.is_in(held["column"], pa.array(names, TEXT)))


def _column_of(name: str) -> str:
    """The column of a facet such as "ip (subnet)"."""
    return name.removesuffix(" like").rsplit(" (", 1)[0]


def _held_by(case: Case, held: pa.Table) -> _Holdings:
    own = held.filter(pc.is_in(held["actor"], as_text(case.actors.values)))
    counts = own.group_by(["column", "value"]).aggregate([("actors", "count"), ("actors", "max")])
    found: dict[str, dict[str, tuple[float, float]]] = {}
    for row in counts.filter(pc.field("actors_count") > 1).sort_by([("column", "ascending")]).to_pylist():
        found.setdefault(row["column"], {})[json.dumps(row["value"])] = row["actors_count"], row["actors_max"]
    return found


def _favoured(group: _Holdings, share: float) -> dict[str, dict[str, float]]:
    """Its part of each value of which it has over twice its share of the log."""
    least = min(2 * share, _NEARLY_ALL)
    return {
        name: {key: own / total for key, (own, total) in values.items() if own > least * total}
        for name, values in group.items()
    }


def _marks(groups: Sequence[_Holdings], tying: Sequence[str | None], shares: Sequence[float]) -> Iterator[Members]:
    """The groups that favour a value count together, since last night's accounts and tonight's may be two of them."""
    favoured = list(map(_favoured, groups, shares))
    together = Counter[tuple[str, str]]()
    for name, parts in (item for group in favoured for item in group.items()):
        together.update({(name, key): part for key, part in parts.items()})
    for group, tie, share in zip(favoured, tying, shares, strict=True):
        marks, least = dict[str, list[str]](), min(max(_SHARE, _LIFT * share), _NEARLY_ALL)
        for name, parts in group.items():
            keys = sorted(key for key in parts if together[name, key] >= least)
            if len(keys) < FEWEST:
                keys = [key for key in keys if together[name, key] >= _NEARLY_ALL and tie in (name, _column_of(name))]
            marks |= {name: keys} if keys else {}
        yield marks
