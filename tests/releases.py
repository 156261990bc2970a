"""The releases that promises/record.py has recorded, and the ways of looking at the package that both share."""

import importlib
import inspect
import json
from functools import reduce
from pathlib import Path

import pyarrow.csv

import dcube_spark as dc
from support import ROOT

RELEASES = sorted(path.parent for path in ROOT.glob("tests/fixtures/releases/*/python.json"))


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def find(name, *default):
    """What a recorded name stands for. It is "ml:DCube.write" for a name in a module, or ":detect" at the top."""
    module, _, path = name.partition(":")
    if not module.startswith(("builtins", "pyspark")):
        module = f"dcube_spark.{module}".rstrip(".")
    return reduce(lambda owner, step: getattr(owner, step, *default), path.split("."), importlib.import_module(module))


def parameters_of(function):
    return [
        {"name": p.name, "kind": p.kind.name} | ({} if p.default is p.empty else {"default": p.default})
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def as_json(value):
    return json.loads(json.dumps(value, default=str))


def facts_of(result):
    """All that a result's public attributes say."""
    blocks = [
        {name: getattr(block, name) for name in ("values", "trace", "new", "seen_as", "mark")}
        | {"sides": {dim: [side.masses.tolist(), side.totals.tolist()] for dim, side in block.sides.items()}}
        for block in result.blocks
    ]
    bad_rows = result.bad_rows and Path(result.bad_rows).read_text(encoding="utf-8")
    return {"json": result.to_dict(), "options": result.options, "bad_rows": bad_rows, "blocks": blocks}


def read_tensor(folder):
    """The paper's blocks, since those of `best` may come to be denser."""
    result = dc.detect(folder / "tensor", k=3, method="paper")
    facts = {"json": result.to_dict(), "sides": [block["sides"] for block in facts_of(result)["blocks"]]}
    return as_json(facts | {"rows": result.run["rows"], "scores": scores_of(result, folder)["paper"]})


def read_result(folder):
    result = dc.load(folder / "result")
    return as_json(facts_of(result) | {"run": result.run, "scores": scores_of(result, folder)})


def scores_of(result, folder):
    log = pyarrow.csv.read_csv(folder / "log.csv")
    columns = ["dcube_score", "dcube_block"]
    return {rule: result.score(log, rule).select(columns).to_pydict() for rule in ("graded", "paper")}


def read_model(folder, spark):
    from dcube_spark.ml import DCubeModel
    from engines.spark.cases import ROWS, SCHEMA

    model = DCubeModel.read().session(spark).load(str(folder / "model"))
    frames = {"scored": model.transform(spark.createDataFrame(ROWS, SCHEMA))}
    frames |= {"blocks": model.blocks, "values": model.blockValues}
    rows = {name: [row.asDict() for row in frame.collect()] for name, frame in frames.items()}
    params = {param.name: value for param, value in model.extractParamMap().items()}
    return as_json({"uid": model.uid, "params": params, "result": facts_of(model.result)} | rows)


def within(today, then):
    """`today`, less the keys that were added since `then`, at any depth."""
    if isinstance(today, dict) and isinstance(then, dict):
        return {key: within(value, then[key]) for key, value in today.items() if key in then}
    if isinstance(today, list) and isinstance(then, list) and len(today) == len(then):
        return [within(*pair) for pair in zip(today, then, strict=True)]
    return today
