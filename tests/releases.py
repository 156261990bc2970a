"""The releases that promises/record.py has recorded, and the ways of looking at the package that both share."""

import importlib
import inspect
import json
import shutil
import tempfile
from functools import reduce
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

import dcube_spark as dc
from support import ROOT

RELEASES = sorted(path.parent for path in ROOT.glob("tests/fixtures/releases/*/python.json"))
# The first release's DAG and notebook run `detect`. Those of later ones run `watch`.
FIRST = ROOT / "tests/fixtures/releases/e7b3e98"
LATER = [release for release in RELEASES if release != FIRST]
# The stored watch and the appended tensor have read so many days of the reviews. The ring is then being followed.
DAYS_STORED = 5
WATCHING = {"actor": "user", "target": "item", "time": "time", "window": "4d", "every": "1d", "keep": 1, "once": True}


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


def days_of(folder):
    return sorted((folder / "reviews").iterdir())


def reviews_of(folder):
    types = pyarrow.csv.ConvertOptions(column_types={"time": pa.timestamp("us")})
    return pa.concat_tables(pyarrow.csv.read_csv(day, convert_options=types) for day in days_of(folder))


def facts_of_format_2(result, folder):
    """Also the verdicts or findings, the members, and the score of each row of the reviews that has one."""
    names = ["expected", "stands_out", "verdict", "kind", "pairs", "evidence", "in_waves", "span"]
    rows = result.score(reviews_of(folder)).to_pylist()
    return facts_of(result) | {
        "weighed": [{name: getattr(block, name) for name in names if hasattr(block, name)} for block in result.blocks],
        "members": result.members().to_pydict(),
        "scores": [
            f"{n} {row['dcube_score']:.9g} {row['dcube_block']}" for n, row in enumerate(rows) if row["dcube_block"]
        ],
    }


def read_rings(folder):
    result = dc.load(folder / "rings")
    more = {"run": result.run, "communities": result.communities, "limits": result.limits}
    return as_json(facts_of_format_2(result, folder) | more)


def read_verdicts(folder):
    return as_json(facts_of_format_2(dc.load(folder / "verdicts"), folder))


def read_appended(folder):
    """Its blocks, those of one segment's days, and those of a copy that is given the whole log to append from."""

    def found(tensor, **options):
        return dc.detect(tensor, k=2, method="paper", **options).to_dict()

    with tempfile.TemporaryDirectory() as temporary:
        copy = shutil.copytree(folder / "appended", Path(temporary, "appended"))
        grown = found(dc.prepare(folder / "reviews", copy, append=True))
    some = found(folder / "appended", where="time >= '2025-03-04' AND time < '2025-03-05'")
    return as_json({"whole": found(folder / "appended"), "some": some, "grown": grown})


def read_watch(folder):
    """Its alerts and their results, and what becomes of its groups when a copy goes on through the whole log."""
    alerts = dc.alerts(folder / "watch")
    results = [facts_of(dc.load(folder / "watch" / alert["result"])) for alert in alerts]
    with tempfile.TemporaryDirectory() as temporary:
        copy = shutil.copytree(folder / "watch", Path(temporary, "watch"))
        later = dc.watch(str(folder / "reviews"), **WATCHING, state=copy)
        rows = dc.load(max((copy / "windows").iterdir())).rows
    # The search may improve, so only what any search must say of the ring is compared.
    followed = [
        {"event": alert["event"], "id": alert["id"], "actors": alert["block"]["values"]["user"]}
        for alert in later
        if alert["id"] in {earlier["id"] for earlier in alerts}
    ]
    later = {"followed": followed, "first_number": later[0]["number"], "rows_of_last_window": rows}
    return as_json({"alerts": alerts, "results": results} | later)


def facts_of_model(model, scored):
    frames = {"scored": scored, "blocks": model.blocks, "values": model.blockValues}
    rows = {name: [row.asDict() for row in frame.collect()] for name, frame in frames.items()}
    params = {param.name: value for param, value in model.extractParamMap().items()}
    return as_json({"uid": model.uid, "params": params, "result": facts_of(model.result)} | rows)


def read_model(folder, spark):
    from dcube_spark.ml import DCubeModel
    from engines.spark.cases import ROWS, SCHEMA

    model = DCubeModel.read().session(spark).load(str(folder / "model"))
    return facts_of_model(model, model.transform(spark.createDataFrame(ROWS, SCHEMA)))


def read_rings_model(folder, spark):
    from dcube_spark.ml import RingsModel

    model = RingsModel.read().session(spark).load(str(folder / "rings-model"))
    scored = model.transform(spark.createDataFrame(reviews_of(folder))).where("finding IS NOT NULL")
    return facts_of_model(model, scored.groupBy("finding", "dcube_score").count().orderBy("finding", "dcube_score"))


# By the name of the folder in a release's stored/. The first release has only a tensor, a result and a model.
READERS = {
    "tensor": read_tensor,
    "result": read_result,
    "rings": read_rings,
    "verdicts": read_verdicts,
    "appended": read_appended,
    "watch": read_watch,
}
MODEL_READERS = {"model": read_model, "rings-model": read_rings_model}


def within(today, then):
    """`today`, less the keys that were added since `then`, at any depth."""
    if isinstance(today, dict) and isinstance(then, dict):
        return {key: within(value, then[key]) for key, value in today.items() if key in then}
    if isinstance(today, list) and isinstance(then, list) and len(today) == len(then):
        return [within(*pair) for pair in zip(today, then, strict=True)]
    return today
