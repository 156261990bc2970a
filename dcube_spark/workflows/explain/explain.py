"""Finds the actors in a result, and puts together what is said of each and of them all."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.lookalikes import folded
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count, listed, printable
from dcube_spark.report.changes import when_and_why
from dcube_spark.report.explanation import Explanation
from dcube_spark.results.actors import groups_of
from dcube_spark.results.case import Case
from dcube_spark.results.finding import Finding
from dcube_spark.results.precedents import Precedents
from dcube_spark.results.result import ResultData
from dcube_spark.results.spelling import as_read
from dcube_spark.results.sql import WhereClause, beyond_sql, why_no_sql
from dcube_spark.results.values import as_text
from dcube_spark.scoring.matching import HashedValues
from dcube_spark.tensor.column import TEXT, to_numpy
from dcube_spark.workflows.explain.cases import CaseWitness
from dcube_spark.workflows.explain.common import in_common
from dcube_spark.workflows.explain.findings import FindingWitness
from dcube_spark.workflows.explain.witness import Witness

Group = Case | Finding


def explain(result: ResultData, given: Sequence[Any]) -> Explanation:
    if not (result.is_of_cases or result.is_of_rings):
        raise InputError("explain takes the result of scan or rings; for one of detect, use members")
    groups = groups_of(result)
    lists = [group.actors.values for group in groups] + ([] if result.ties is None else result.ties.column(0).chunks)
    named = pa.concat_arrays(lists or [pa.array([], TEXT)]).unique()
    actors = _as_listed(result, named, _texts(given))
    seats: dict[str, list[tuple[Group, int]]] = {actor: [] for actor in actors}
    for group in groups:
        texts = as_text(group.actors.values)
        for place in np.flatnonzero(to_numpy(pc.is_in(texts, pa.array(actors, TEXT)))).tolist():
            seats[texts[place].as_py()].append((group, place))
    ranks_of = {actor: [group.rank for group, _ in own] for actor, own in seats.items()}
    ranks = sorted({rank for own in ranks_of.values() for rank in own})
    witness = CaseWitness(result, actors) if result.is_of_cases else FindingWitness(result, ranks)
    earlier = Precedents.of(result)

    def told(actor: str) -> dict[str, Any]:
        tie, decided = _tie(result, actor), list(_decisions(earlier, actor))
        notes = [*([tie or "It has no tie to the known abusers."] if result.ties is not None else []), *decided]
        notes += [] if seats[actor] or tie or decided else [_misspelt(named, actor)]
        cases = [_in_group(witness, actor, *seat) for seat in seats[actor]]
        head = {"actor": actor, "summary": _summary(witness, actor, seats[actor]), "notes": notes, "cases": cases}
        return head | _all_rows(result, _typed(named, actor))

    return Explanation(list(map(told, actors)), in_common(witness, ranks_of) if len(actors) > 1 else None)


def _texts(given: Sequence[Any]) -> pa.Array:
    def items(some: Any) -> Iterator[Any]:
        if isinstance(some, Iterable) and not isinstance(some, str | bytes | pa.Scalar):
            yield from (item for inner in some for item in items(inner))
        elif (item := some.as_py() if isinstance(some, pa.Scalar) else some) is not None:
            yield item.hex() if isinstance(item, bytes) else item

    if not (texts := [str(item) for item in items(given)]):
        raise InputError("explain needs at least one actor")
    return pa.array(texts, TEXT)


def _as_listed(result: ResultData, named: pa.Array, texts: pa.Array) -> list[str]:
    """The actors as the result spells them: it may hold numbers, folded names or subnets."""
    column = result.dims[0]
    texts = as_read(result.info, column, texts)
    places, spelled = HashedValues(named, column).places_of(texts).tolist(), as_text(named)
    own = (spelled[n].as_py() if n < len(named) else text for n, text in zip(places, texts.to_pylist(), strict=True))
    return list(dict.fromkeys(own))


def _summary(witness: Witness, actor: str, seats: Sequence[tuple[Group, int]]) -> str:
    name, noun = printable(actor, 80), witness.noun
    if not seats:
        return f"{name} is in no {noun}."
    rows = count(int(seats[0][0].actors.totals[seats[0][1]]), "row")
    return f"{name} has {rows} among those searched, and is in {_ranks(noun, [group.rank for group, _ in seats])}."


def _ranks(noun: str, ranks: Sequence[int]) -> str:
    return f"{noun}{'s' * (len(ranks) > 1)} {listed(list(map(str, ranks)))}"


def _in_group(witness: Witness, actor: str, group: Group, place: int) -> dict[str, Any]:
    risk = {"risk": float(group.risks[place])} if isinstance(group, Case) else {}
    title = [f"{witness.noun.capitalize()} {group.rank}", group.verdict, *(f"own risk {r:.2f}" for r in risk.values())]
    rows, total = int(group.actors.masses[place]), int(group.actors.totals[place])
    shares, against = witness.testimony(actor, group, place)
    if rows < total:
        against.append(f"{total - rows:,} of its {total:,} rows {'is' if total - rows == 1 else 'are'} not part of it.")
    sql, notes = group.sql_for(group.actors.values.slice(place, 1))
    head = {
        "rank": group.rank,
        "verdict": group.verdict,
        **risk,
        "title": ", ".join(filter(None, [*title, group.mark])),
    }
    return head | {
        "summary": group.summary,
        "rows": rows,
        "shares": shares,
        "against": against,
        "sql": sql,
        "sql_notes": notes,
    }


def _typed(named: pa.Array, actor: str) -> pa.Array:
    """The actor in the type that the log has, if it can have that type."""
    if (place := pc.index(as_text(named), actor).as_py()) >= 0:
        return named.slice(place, 1)
    try:
        is_binary = pa.types.is_large_binary(named.type)
        return pa.array([bytes.fromhex(actor) if is_binary else actor]).cast(named.type)
    except (ValueError, pa.ArrowException):
        return pa.array([actor], TEXT)


def _all_rows(result: ResultData, actor: pa.Array) -> dict[str, Any]:
    parties = [*filter(None, [result.dims[0], result.options.get("counterparty")])]
    if made := beyond_sql(result.info, parties):
        return {"sql": None, "sql_notes": [why_no_sql(made)]}
    clause = WhereClause(result.info)
    tests = [str(clause.among(party, actor)) for party in parties]
    clause.finished([tests[0] if len(tests) == 1 else f"({' OR '.join(tests)})"])
    return {"sql": clause.text, "sql_notes": clause.notes}


def _tie(result: ResultData, actor: str) -> str | None:
    if result.ties is None:
        return None
    actors, risks, known, reasons = result.ties.columns
    if (place := pc.index(as_text(actors.combine_chunks()), actor).as_py()) < 0:
        return None
    rank, risk, reason = place + 1 - pc.sum(known).as_py(), risks[place].as_py(), str(reasons[place].as_py())
    if known[place].as_py():
        return reason
    return f"By its ties to the known abusers it is number {rank:,}, with risk {risk:.2f}. {reason}"


def _decisions(earlier: Precedents, actor: str) -> Iterator[str]:
    for own in (own for own in earlier.standing if actor in own.roster.actors):
        said = f"It was in a group that was {own.decision}{when_and_why(own.date, own.note)}."
        yield f"{said} {printable(own.summary, 400)}".strip()


def _misspelt(named: pa.Array, actor: str) -> str:
    texts = as_text(named)
    alike = texts.filter(pc.equal(folded(texts), folded(pa.array([actor], TEXT))[0])).to_pylist()
    if alike:
        return f"The result does name {listed([printable(own, 80) for own in alike[:3]])}."
    return "A result does not list the log's other actors, so a misspelt name gets the same answer."
