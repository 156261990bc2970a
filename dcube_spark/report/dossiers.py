"""All that the page knows of one case or finding, as data for its script. assets/case.js draws it.

Names and values are sent as text, since a script would round a large whole number.
"""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.core.arrays import Array
from dcube_spark.report import sentences, words
from dcube_spark.results.block import Side
from dcube_spark.results.case import Case
from dcube_spark.results.decisions import Decision
from dcube_spark.results.finding import Finding
from dcube_spark.results.phrases import about
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display, to_text
from dcube_spark.tensor.column import from_numpy

Dossier = dict[str, Any]
# A finding's rows are set beside all others for so many of its targets.
_COMPARED = 10


def dossier(result: ResultData, group: Case | Finding, most_reasons: int | None = None) -> Dossier:
    """With `most_reasons`, only so many of the riskiest members have a sentence of their own."""
    details = (result.exhibits or {}).get("details", ())
    exhibits = details[group.rank - 1] if group.rank <= len(details) else {}  # An older result has only the first.
    decision = Decision.of(result, group)
    common = {
        "rank": group.rank,
        "id": decision.id,
        "record": decision.rows(),
        "kind": group.verdict,
        "score": group.density,
        "rows": group.mass,
        "summary": group.summary,
        "mark": group.mark,
        "change": _change(group),
        "added": [[dim, [name for name in names if name is not None]] for dim, names in (group.added or {}).items()],
        "earlier": group.decision,
        "timeline": exhibits.get("timeline"),
        "shared": [_shared(column, side) for column, side in list(group.sides.items())[1:]],
        "sql": group.sql,
        "sqlNotes": ["A WHERE clause for Spark SQL or Databricks."] * bool(group.sql) + group.sql_notes,
    }
    if isinstance(group, Case):
        return common | _of_case(group, exhibits, most_reasons)
    return common | _of_finding(result, group, exhibits)


def _change(group: Case | Finding) -> str | None:
    return None if group.new is None else "grown" if group.added else "new" if group.new else "seen"


def _of_case(case: Case, exhibits: dict[str, Any], most_reasons: int | None) -> Dossier:
    order = np.argsort(-case.risks, kind="stable")
    own = {
        "risks": case.risks[order].tolist(),
        "reasons": _abridged(_taken(case.own_reasons, order[:most_reasons]).to_pylist()),
    }
    return {
        "why": case.why,
        "reasons": [
            {"name": reason["column"]} | {key: reason[key] for key in ("kind", "text", "evidence")}
            for reason in case.reasons
        ],
        "comparisons": exhibits.get("comparisons", []),
        "graph": exhibits.get("graph"),
        "members": _members(case.actors, order) | own,
    }


def _of_finding(result: ResultData, finding: Finding, exhibits: dict[str, Any]) -> Dossier:
    (actors, targets), (who, what) = finding.sides.values(), (sentences.noun(result, side) for side in (0, 1))
    why = (
        f"They use {text.share(finding.pairs / math.prod(finding.shape))} of the possible pairs. These rows are "
        f"{text.share(finding.mass / actors.totals.sum())} of the rows searched for these {who}, "
        f"and {text.share(finding.mass / targets.totals.sum())} of those on these {what}."
    )
    actor, target = (words.label(result, dim) for dim in finding.sides)
    said = "is the log of the odds against chance, after allowing for all the groups that were tried."
    return {
        "why": why,
        "reasons": [{"name": "", "text": f"The evidence, {finding.evidence:,.0f}, {said}"}],
        "chance": {
            "of": f"Distinct pairs of {actor} and {target}, allowing for how busy each is.",
            "seen": finding.pairs,
            "expected": finding.expected,
            "about": about(finding.expected or 0),
        },
        "comparisons": [_targets_compared(target, targets, result.mass)],
        "graph": _graph_of_grid(target, exhibits["grid"]) if "grid" in exhibits else None,
        "members": _members(actors, np.lexsort([-actors.masses, -actors.masses / actors.totals])),
    }


def _members(actors: Side, order: Array) -> dict[str, Any]:
    names = [name or "" for name in to_text(_taken(actors.values, order))]
    return {"names": names, "rows": actors.masses[order].tolist(), "totals": actors.totals[order].tolist()}


def _abridged(reasons: list[str]) -> dict[str, Any]:
    """Sentences without the start and the end that they all share."""
    start = _common_start(reasons)
    end = _common_start([reason[len(start) :][::-1] for reason in reasons])[::-1]
    return {"start": start, "end": end, "middles": [reason[len(start) : len(reason) - len(end)] for reason in reasons]}


def _common_start(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    return first[: next((n for n, (a, b) in enumerate(zip(first, last, strict=False)) if a != b), len(first))]


def _shared(column: str, side: Side) -> dict[str, Any]:
    order = side.heaviest(len(side.values))
    counts = {"rows": side.masses[order].tolist(), "totals": side.totals[order].tolist()}
    return {"column": column, "values": for_display(_taken(side.values, order))} | counts


def _targets_compared(name: str, targets: Side, all_rows: float) -> dict[str, Any]:
    """The share of a finding's rows that is on each of its heaviest targets, and the share of all other rows."""
    places, inside = targets.heaviest(_COMPARED), targets.masses.sum()
    ours, theirs = targets.masses / inside, (targets.totals - targets.masses) / max(all_rows - inside, 1)
    which = f"These are the heaviest {len(places)} of {len(ours):,}. " * (len(places) < len(ours))
    return {
        "name": name,
        "ordered": False,
        "labels": for_display(_taken(targets.values, places)),
        "members": [*map(_rounded, ours[places])],
        "others": [*map(_rounded, theirs[places])],
        "marked": [True] * len(places),
        "note": f"{which}Of all other rows, {text.share(theirs.sum())} are on a target of this finding.",
    }


def _graph_of_grid(target: str, grid: dict[str, Any]) -> dict[str, Any]:
    actors, targets = grid["values"]
    links = [[n, m, rows] for n, counts in enumerate(grid["rows"]) for m, rows in enumerate(counts) if rows]
    return {"actors": actors, "values": [[target, name] for name in targets], "links": links}


def _rounded(share: float) -> float:
    return float(f"{share:.4g}")


def _taken(values: pa.Array, places: Array) -> pa.Array:
    return values.take(from_numpy(places))
