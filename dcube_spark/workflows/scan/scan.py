"""`scan`: runs the search over every column of a run's input, and makes its cases into a result."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.passes.case_scanner import CasePasses
from dcube_spark.passes.replay import Replay
from dcube_spark.results.actors import ACTOR_TYPE
from dcube_spark.results.block import Block
from dcube_spark.results.options import ResultOptions
from dcube_spark.results.result import ResultData
from dcube_spark.results.tuples import ActorTuples
from dcube_spark.search.cases.exhibits import exhibits_of
from dcube_spark.search.cases.facets import DAY, DERIVED, FIRST_DAY
from dcube_spark.search.cases.kinds import ANOTHER_TIME, LABEL
from dcube_spark.search.cases.leads import NONE
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.search import find_cases
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.search.rings.lookout import Focus
from dcube_spark.tensor.tensor import TensorInfo
from dcube_spark.workflows.delivery import Delivery
from dcube_spark.workflows.news import News
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.scan.cases import decoded
from dcube_spark.workflows.scan.columns import Heading, only_for, resolved
from dcube_spark.workflows.scan.known import ties_of
from dcube_spark.workflows.scan.known_list import known_in
from dcube_spark.workflows.scan.profiles import Profiles
from dcube_spark.workflows.scan.view import ScanView


def scan(
    run: Run, options: ScanOptions, reading: InputOptions, wanted: ResultOptions, news: News | None = None
) -> ResultData:
    """With `news`, rings are sought in a large log only where it is new."""
    delivery, heading = Delivery(run, wanted), Heading.of(run, reading, _named(options))
    settings = ScanSettings(effort=options.effort, is_window=heading.is_window)
    profiles, options, left_out = _with_profiles(run, options, reading, heading)
    hindsight = delivery.hindsight([options.actor], [options.actor])
    given = [] if options.known is None else known_in(options.known, options.actor, run.engine.locate, run.progress)
    known = list(dict.fromkeys([*given, *hindsight.precedents.abusers]))
    if heading.source is not None and options.time and not matches(options.time, list(reading.bucket)):
        reading = replace(reading, bucket=reading.bucket | {options.time: "1s"})
    own = [name for name in options.role if heading.find(name) and not (profiles and name in profiles.columns)]
    columns = [name for name in heading.columns if name not in (*left_out, *reading.date_from.values())]
    listed = {name: given for name, given in vars(options).items() if name not in ("profiles", "known")}
    purpose = ["scan", listed, profiles and profiles.version, hashlib.sha256(json.dumps(known).encode()).hexdigest()]
    tensor = heading.read(run, reading, _named(options), [*columns, *own], purpose)
    with run.stage("search", "searching", 4):
        view = ScanView.of(tensor, options, profiles, run.progress, heading.is_window)
        replay = Replay(run.checkpoints)
        scanner = CasePasses(tensor, view.arrangement, view.actor_rows, settings, run.engine.describe, replay)
        log, useless = view.surveyed(scanner, options, settings)
        log = log if news is None else replace(log, focus=partial(_focus, news, view, scanner.seconds))
        left_out |= useless
        _warn(run.progress, options, useless, log)
        run.progress.advance(1)
        outcome = find_cases(log, run.progress)
        cases, exhibits, records = decoded(view, log, options, outcome.jury, exhibits_of(log, outcome), hindsight)
        ties = ties_of(view, log, known, run.progress, must_match=bool(given)) if known else None
    info = _projected(view, cases, log)
    cases = [replace(c, sides={dim: c.sides[dim] for dim in info.dims if dim in c.sides}, info=info) for c in cases]
    survey = _roles(log) | {"left_out": left_out, "leads": outcome.jury.leads}
    listed |= {"profiles": profiles and profiles.origin} | ({"known": len(known)} if known else {})
    found = ResultData([*cases], info, listed, exhibits=exhibits, survey=survey, limits=log.limits, records=records)
    # Confirmed abusers who are all absent from this log leave nothing to rank by.
    found = replace(found, ties=ties if ties else None, tuples=ActorTuples(options.actor, cases))
    return delivery.deliver(hindsight.marked(found), scanner.passes)


def _focus(news: News, view: ScanView, seconds: Array, number: int) -> Focus:
    facet = view.readings[number].facet
    values = view.values(NONE, {number: np.arange(facet.size, dtype=np.int32)})[1][number]
    return news.focus(seconds, facet.column, values)


def _warn(progress: Progress, options: ScanOptions, left_out: dict[str, str], log: Log) -> None:
    for name, why in left_out.items():
        if why == LABEL:
            progress.warn(f"column {name!r} looks like a label, so it is left out; --role {name}=how would use it")
        elif why == ANOTHER_TIME and options.time is None:
            progress.warn(f"column {name!r} holds times, and is left out; if it says when, name it with --time")
    if not log.founders:
        progress.warn("no column has values that several actors share, so there is nothing to search")


def _named(options: ScanOptions) -> list[str]:
    return list(dict.fromkeys(filter(None, [options.actor, options.time, options.counterparty])))


def _with_profiles(
    run: Run, options: ScanOptions, reading: InputOptions, heading: Heading
) -> tuple[Profiles | None, ScanOptions, dict[str, str]]:
    """The profiles, the options with their columns checked, and the columns that are not to be read."""
    profiles, unusable = None, dict(heading.left_out)
    if options.profiles is None:
        options = resolved(options, heading, None)
    else:
        with run.beside(options.profiles) as other:
            key = heading.find(options.actor) or options.actor
            try:
                theirs = Heading.of(other, InputOptions(), [key])
            except InputError as error:
                raise InputError(f"for --profiles, {error}") from None
            options, key = resolved(options, heading, theirs), theirs.find(key) or key
            own = [
                name
                for name in theirs.columns
                if name not in theirs.left_out and heading.beside(name) not in options.ignore
            ]
            given = only_for(reading, [key, *(name for name in own if not heading.find(name))])
            given = InputOptions(bucket=given.bucket, time_format=given.time_format, fold=given.fold)
            profiles = Profiles.of(
                theirs.read(other, given, [key], own, "profiles"), key, theirs.origin, heading.beside
            )
        unusable |= theirs.left_out
    return profiles, options, unusable | dict.fromkeys(options.ignore, "--ignore names it")


def _roles(log: Log) -> dict[str, Any]:
    facets = log.used.values()
    derived = [
        {"column": f.column, "as": f.form, "kind": f.kind}
        for f in facets
        if f.form in DERIVED and f.form not in (DAY, FIRST_DAY)
    ]
    return {"roles": {f.column: f.kind for f in facets if f.form not in DERIVED}, "derived": derived}


def _projected(view: ScanView, cases: Sequence[Block], log: Log) -> TensorInfo:
    """A result's dimensions are the actor, and the columns whose values some case names."""
    named = {dim for case in cases for dim in case.sides}
    sizes = {facet.column: log.usual[n].values for n, facet in reversed(log.used.items()) if facet.column in named}
    info, actor = view.tensor.info, view.actors.facet.column
    # With no case, nothing else would say what type the list of actors has.
    evidence = info.evidence | {actor: info.evidence.get(actor, {}) | {ACTOR_TYPE: str(view.actor_type)}}
    return replace(
        info, evidence=evidence, dims=[actor, *reversed(sizes)], cardinalities=[log.actors, *reversed(sizes.values())]
    )
