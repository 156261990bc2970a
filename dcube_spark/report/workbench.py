"""The report of `scan` and `rings`: a summary in plain HTML, and the data from which its script makes the queue."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.report import overview, sentences
from dcube_spark.report.document import document
from dcube_spark.report.dossiers import dossier
from dcube_spark.report.markup import tag
from dcube_spark.results.actors import groups_of
from dcube_spark.results.case import Case
from dcube_spark.results.decisions import HEADER
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import to_text

# The bytes that the cases and the given decisions may take.
# A file of that size can still be mailed, and a notebook limits what a cell may show.
MOST_BYTES, MOST_FRAMED_BYTES = 16_000_000, 3_000_000
# No case takes more than this share of them. One that would keeps the sentences of only its riskiest members.
_LARGEST_SHARE, _FEW_REASONS = 0.25, 1_000
# A member's name comes at least twice, with its counts. This spares the work on a case that cannot fit.
_LEAST_BYTES_PER_VALUE = 10
# The markup of a case's row in the summary.
_ROW_BYTES = 200
_CLOSEST = 500


@dataclass
class _Fitted:
    shown: list[Case | Finding] = field(default_factory=list)
    # The dossier of each that is shown, as JSON.
    dossiers: list[str] = field(default_factory=list)
    too_large: list[Case | Finding] = field(default_factory=list)
    # Those that came after the room had run out.
    beyond: list[Case | Finding] = field(default_factory=list)


def workbench(result: ResultData, framed: bool, ranks: Sequence[int] | None) -> str:
    """Cases that are asked for by rank are all shown, whatever their size."""
    groups = groups_of(result)
    # A page of one case is made to be passed on, so it says nothing of other groups or actors.
    single = ranks is not None and len(ranks) == 1
    if ranks is None:
        room = MOST_FRAMED_BYTES if framed else MOST_BYTES
        fitted = _fitted(result, groups, max(room - len(result.decisions or ""), room // 4))
    else:
        chosen = [groups[rank - 1] for rank in ranks]
        fitted = _Fitted(chosen, [_json(dossier(result, group)) for group in chosen])
    facts = {
        "id": hashlib.sha256(_json(result.outline()).encode()).hexdigest()[:16],
        "noun": overview.noun(result),
        "score": "risk" if result.is_of_cases else "evidence",
        "actor": result.dims[0],
        "actors": sentences.noun(result, 0),
        "header": HEADER,
        "decisions": None if single else result.decisions,
        "ties": None if single else _closest(result),
        "single": single,
    }
    data = f'{_json(facts)[:-1]},"cases":[\n' + ",\n".join(fitted.dossiers) + "]}"
    title = f"{overview.noun(result).capitalize()} {fitted.shown[0].rank}" if single else overview.headline(result)
    notices = [] if single else overview.notices(result, fitted.shown, fitted.too_large, fitted.beyond, framed)
    body = [
        overview.header(result, title, notices),
        # Were the summary first, the browser would lay out its long list while it still reads the data.
        tag("script", data, type="application/json", id="data"),
        overview.summary(result, fitted.shown, single),
    ]
    return document(title, body, ["workbench.css", "case.css", "print.css"], "workbench.js", framed)


def _fitted(result: ResultData, groups: Sequence[Case | Finding], room: int) -> _Fitted:
    fitted, largest = _Fitted(), int(room * _LARGEST_SHARE)
    for place, group in enumerate(groups):
        if (data := _within(result, group, largest)) is None:
            fitted.too_large.append(group)
        elif (room := room - len(data) - len(group.summary.encode()) - _ROW_BYTES) < 0:
            fitted.beyond += groups[place:]
            break
        else:
            fitted.shown.append(group)
            fitted.dossiers.append(data)
    return fitted


def _within(result: ResultData, group: Case | Finding, most: int) -> str | None:
    if sum(group.shape) * _LEAST_BYTES_PER_VALUE > most:
        return None
    data = _json(dossier(result, group))
    if len(data) > most and isinstance(group, Case):
        data = _json(dossier(result, group, _FEW_REASONS))
    return data if len(data) <= most else None


def _closest(result: ResultData) -> dict[str, Any] | None:
    """The known actors themselves are only counted, since they would fill the list."""
    if result.ties is None:
        return None
    others = result.ties.filter(pc.invert(result.ties.column(2)))
    actors, risks, _, reasons = (column.combine_chunks() for column in others[:_CLOSEST].columns[:4])
    names = actors.to_pylist() if pa.types.is_string(actors.type) else to_text(actors)
    lists = {"names": [name or "" for name in names], "risks": risks.to_pylist(), "reasons": reasons.to_pylist()}
    return {"total": len(others), "known": len(result.ties) - len(others)} | lists


def _json(data: Any) -> str:
    """JSON in ASCII and with no "<", so that no value can end its element or start a comment."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
