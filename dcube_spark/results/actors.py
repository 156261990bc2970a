"""The actors of a scan's cases, or those that are tied to known abusers, riskiest first."""

import contextlib
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.errors import InputError
from dcube_spark.results.case import Case
from dcube_spark.results.decisions import Decision
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData
from dcube_spark.results.tuples import own_name
from dcube_spark.results.values import as_text
from dcube_spark.tensor.column import TEXT, from_numpy, to_numpy

ACTOR_TYPE = "type"


def cases_of(result: ResultData) -> list[Case]:
    return [block for block in result.blocks if isinstance(block, Case)]


def groups_of(result: ResultData) -> list[Case | Finding]:
    """Its cases or its findings."""
    return [block for block in result.blocks if isinstance(block, Case | Finding)]


def actors_table(result: ResultData) -> pa.Table:
    """The actor, `risk`, `case`, `strong`, `victim` and `reason`. With known abusers, also `known` and `case_risk`."""
    in_cases = actors_in_cases(result)
    return in_cases if result.ties is None else _with_ties(in_cases, result.ties)


def actors_in_cases(result: ResultData) -> pa.Table:
    """A row for each actor, from the case that gives it the highest risk."""
    if not result.is_of_cases:
        raise InputError("actors lists the result of scan; for one of rings or detect, use members")
    cases = cases_of(result)
    sizes = [case.shape[0] for case in cases]

    def by_row(name: str, kind: type) -> pa.Array:
        return pa.array(np.repeat(np.array([getattr(case, name) for case in cases], kind), sizes))

    actors = pa.concat_arrays([case.actors.values for case in cases] or [pa.array([], _actor_type(result))])
    risks = np.concatenate([np.empty(0), *(case.risks for case in cases)])
    columns = {
        "risk": from_numpy(risks),
        "case": by_row("rank", np.int32),
        "strong": by_row("strong", np.bool_),
        "victim": by_row("victims", np.bool_),
        "reason": pa.concat_arrays([case.own_reasons for case in cases] or [pa.array([], pa.string())]),
    }
    order = np.argsort(-risks, kind="stable")
    firsts = np.unique(to_numpy(actors.dictionary_encode().indices).take(order), return_index=True)[1]
    named = {result.dims[0]: actors} | {own_name(name, result.dims[:1]): own for name, own in columns.items()}
    return pa.table(named).take(from_numpy(order[np.sort(firsts)]))


def confirmed_table(result: ResultData, abusers: Mapping[str, Decision]) -> pa.Table:
    """Each confirmed abuser with its decision, whether or not this result has it in a case."""
    actors, kind = pa.array(list(abusers), TEXT), _actor_type(result)
    with contextlib.suppress(pa.ArrowException):
        if as_text(actors.cast(kind)).equals(actors):
            actors = actors.cast(kind)
    names = {"date": "date", "note": "note", "reason": "summary", "id": "id"}
    columns = {
        name: pa.array([getattr(own, of) for own in abusers.values()], pa.string()) for name, of in names.items()
    }
    return pa.table({result.dims[0]: actors} | {own_name(name, result.dims[:1]): c for name, c in columns.items()})


def _with_ties(in_cases: pa.Table, ties: pa.Table) -> pa.Table:
    """The actors that have a tie, and after them the others that are in a case."""
    members, case_risks, cases, strong, victims, case_reasons = (column.combine_chunks() for column in in_cases.columns)
    actors, risks, known, reasons = ties.columns
    members = members.cast(actors.type)
    places = pc.index_in(actors, value_set=members).combine_chunks()
    untied = np.setdiff1d(np.arange(len(members), dtype=np.int32), to_numpy(places.drop_null()))
    rest = from_numpy(untied)
    places = pa.concat_arrays([places, rest])

    def joined(first: pa.ChunkedArray, last: pa.Array) -> pa.ChunkedArray:
        return pa.chunked_array([*first.chunks, last.cast(first.type)], first.type)

    known = joined(known, pa.array(np.zeros(len(rest), np.bool_)))
    columns = {
        "risk": joined(risks, from_numpy(np.zeros(len(rest)))),
        "case": cases.take(places),
        "strong": strong.take(places).fill_null(False),
        # The user's word that an actor is an abuser stands above the scan's guess that it is a victim.
        "victim": pc.and_not(victims.take(places).fill_null(False), known),
        "reason": joined(reasons, case_reasons.take(rest)),
        "known": known,
        "case_risk": case_risks.take(places),
    }
    name = in_cases.column_names[0]
    return pa.table({name: joined(actors, members.take(rest))} | {own_name(n, [name]): c for n, c in columns.items()})


def _actor_type(result: ResultData) -> pa.DataType:
    if result.blocks:
        return result.blocks[0].sides[result.dims[0]].values.type
    try:
        return pa.type_for_alias(result.info.evidence[result.dims[0]][ACTOR_TYPE])
    except (KeyError, ValueError):  # Only a scan notes it, and one with parameters, such as a decimal, has no alias.
        return TEXT
