"""A call with each keyword of each release runs, and heeds it. A keyword that has no case fails the last test.

test_keywords_for_rings.py has the cases of `rings`, `watch`, and what goes with them.
"""

import datetime as dt
import logging
from functools import cache
from typing import Any, NamedTuple

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from engines.spark.cases import RING, ROWS, SCHEMA
from growing import put, story
from promises import test_keywords_for_rings as for_rings
from promises.test_keywords_for_rings import Stages
from releases import RELEASES, find, recorded
from support import write_rows

TABLE = pa.table(list(zip(*ROWS, strict=True)), names=["user", "product", "day"])
DIMS = ["user", "product"]
IN_RING = [1 if row in RING else None for row in ROWS]


@cache
def promised():
    """The keywords of each function, over all releases."""
    keywords = {}
    for record in (recorded(release, "python") for release in RELEASES):
        for name, parameters in record["signatures"].items():
            own = {p["name"] for p in parameters if p["kind"] in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")}
            keywords.setdefault(name, set()).update(own, record["further_keywords"].get(name, ()))
        for name in record["params"].keys() & {"ml:DCube", "ml:Rings"}:
            keywords[name].update(record["params"][name]["names"])
    return keywords


def pairs(keywords):
    """Each of these keywords, with each function that takes it."""
    return [
        (name, word)
        for name in (":detect", ":prepare", ":Result.score")
        for word in keywords
        if word in promised()[name]
    ]


class Reading(NamedTuple):
    """A file that reads as one row of `value` in its first column, but only with this setting."""

    setting: Any
    text: str | None
    value: Any
    search: dict = {}  # noqa: RUF012


READING = {
    "sep": Reading("~", "v~w\nx~1\n", "x"),
    "encoding": Reading("cp500", "v\nx\n", "x"),
    "header": Reading(True, "7\n8\n", "8", {"dims": "1"}),
    "decimal": Reading(",", "v\tw\n1,500\tx\n", 1, {"bucket": {"v": 1}}),
    "quotes": Reading(False, 'v\n"x"\n', '"x"'),
    "sheet": Reading("second", None, "x"),
    "time_format": Reading({"v": "%d/%m/%Y"}, "v\n01/02/2024\n", dt.datetime(2024, 2, 1), {"bucket": {"v": "1d"}}),
    "bad_rows": Reading("skip", "v,w\nx,1\ny,2,3\n", "x"),
    "bucket": Reading({"v": 10}, "v\n17\n", 10),
    "missing": Reading("drop", "v,w\nx,1\n,2\n", "x"),
    "exclude": Reading({"v": "y"}, "v\nx\ny\n", "x"),
    "where": Reading("w = 1", "v,w\nx,1\ny,2\n", "x"),
    "fold": Reading("v", "v\nX\n", "x"),
}


def write_file(path, keyword):
    if keyword != "sheet":
        path.write_text(READING[keyword].text, encoding="cp500" if keyword == "encoding" else "utf-8")
        return path
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, "y"), (book.create_sheet("second"), "x")):
        sheet.append(["v"])
        sheet.append([value])
    book.save(path)
    return path


@pytest.mark.parametrize(("name", "keyword"), pairs(READING))
def test_a_keyword_for_reading(name, keyword, tmp_path):
    case, path = READING[keyword], write_file(tmp_path / "log", keyword)
    search = {"dims": "v"} | case.search

    def reads_rightly(**given):
        if name == ":Result.score":
            result = dc.detect(pa.table({search["dims"]: [case.value]}), **search, k=1)
            return result.score(path, **given)["dcube_block"].to_pylist() == [1]
        if name == ":prepare":
            result = dc.detect(dc.prepare(path, tmp_path / "tensor", **search, **given, overwrite=True), k=1)
        else:
            result = dc.detect(path, **search, **given, k=1)
        return (result.rows, result.blocks[0].values) == (1, {search["dims"]: [case.value]})

    assert reads_rightly(**{keyword: case.setting})
    try:
        needless = reads_rightly()
    except dc.InputError:
        needless = False
    assert not needless, "the case shows nothing, since the file reads so without the keyword"


SEARCHING = {"k": 2, "density": "es", "alpha": 2.5, "method": "paper", "policy": "cardinality", "theta": 1.5}
SEARCHING |= {"min_size": {"user": 2}, "max_size": {"user": 3}}


@pytest.mark.parametrize("keyword", SEARCHING)
def test_a_keyword_for_the_search(keyword):
    assert dc.detect(TABLE, DIMS, **{keyword: SEARCHING[keyword]}).options[keyword] == SEARCHING[keyword]


def run_with(name, folder, **running):
    """Checks that the function gives its usual answer when it is run so, and gives detect's record of the run."""
    log, expected = folder / "log.parquet", dc.detect(TABLE, DIMS, k=1, method="paper")
    pq.write_table(TABLE, log)
    if name == ":Result.score":
        expected.score(log, out=folder / "scored", **running)
        assert pq.read_table(folder / "scored")["dcube_block"].to_pylist() == IN_RING
        return None
    if name == ":prepare":
        assert dc.detect(dc.prepare(log, folder / "tensor", DIMS, **running), k=1).blocks == expected.blocks
        return None
    result = dc.detect(log, DIMS, k=1, method="paper", **running)
    assert result.blocks == expected.blocks
    return result.run


LOCAL = {"engine": "local", "threads": 3, "memory": "1GB", "part_size": 5}
CLASSIC = {"master": "local[2]", "route": "spark", "local_below": 100}


@pytest.mark.parametrize("name", [":detect", ":prepare", ":Result.score"])
class TestRunning:
    def test_on_one_machine(self, name, tmp_path):
        run = run_with(name, tmp_path, **LOCAL, work_dir=tmp_path / "work")
        assert run is None or (run["engine"], run["threads"], run["memory"]) == ("local", 3, 2**30)

    def test_on_classic_spark(self, name, spark, tmp_path):
        run = run_with(name, tmp_path, **CLASSIC)
        assert run is None or (run["engine"], run["route"]) == ("spark", "spark")

    @pytest.mark.quick_cases(":detect")
    def test_on_connect(self, name, connect_url, tmp_path):
        run = run_with(name, tmp_path, remote=connect_url, work_dir=tmp_path / "work")
        assert run is None or run["engine"] == "spark"


# The keywords that the tests below pass, by function. `call` sees that they do.
PASSED = {
    ":detect": {"data", "dims", "measure", "baseline", "baseline_dims", "out", "overwrite", "quiet"},
    ":prepare": {"data", "tensor", "dims", "measure", "overwrite", "quiet"},
    ":load": {"path"},
    ":Result.save": {"path", "overwrite"},
    ":Result.save_tables": {"prefix", "overwrite", "spark"},
    ":Result.score": {"data", "rule", "out", "overwrite", "quiet", "spreadsheet"},
    "cli.main:main": {"arguments", "own_process"},
    "storage.folder:kind_of": {"folder"},
    "storage.location:locate": {"uri", "s3_defaults"},
    "synthetic.reviews:review_log": {"seed", "reviews", "accounts", "products", "days"},
    "ml:DCubeModel": {"result", "spark"},
}


def call(name, *instance, **keywords):
    assert keywords.keys() >= PASSED[name]
    return find(name)(*instance, **keywords)


def test_the_other_keywords_of_prepare_detect_save_and_load(tmp_path, caplog):
    caplog.set_level(logging.INFO, "dcube_spark")
    given = {"data": TABLE, "dims": DIMS, "measure": "day", "overwrite": True, "quiet": True}
    earlier = dc.detect(TABLE.set_column(1, "product", pa.array([f"{p}!" for _, p, _ in ROWS])), DIMS, quiet=True)
    for _ in range(2):
        tensor = call(":prepare", **given, tensor=tmp_path / "tensor")
        result = call(":detect", **given, k=1, baseline=earlier, baseline_dims=["user"], out=tmp_path / "out")
        call(":Result.save", result, path=tmp_path / "saved", overwrite=True)
    assert [record for record in caplog.records if record.levelno < logging.WARNING] == []
    assert (result.mass, dc.detect(tensor).mass, result.blocks[0].seen_as) == (19, 19, 1)
    assert call(":load", path=tmp_path / "out").blocks == dc.load(tmp_path / "saved").blocks == result.blocks


def test_detect_reports_to_progress_and_need_not_be_savable(tmp_path):
    result = dc.detect(TABLE, DIMS, k=1, progress=(progress := Stages()), savable=False)
    assert progress.names and result.blocks[0].mass == len(RING)
    with pytest.raises(dc.DCubeError, match="cannot be saved"):
        result.save(tmp_path / "saved")


def test_prepare_appends_and_drops(tmp_path):
    log, tensor = tmp_path / "log", tmp_path / "tensor"
    for day in (0, 1):
        put(log, day, story()[day])
        given = {"append": True, "drop": "time < '2025-03-02'"} if day else {"bucket": "time=1d"}
        dc.prepare(log, tensor, "user,time", **given)
    assert dc.detect(tensor, k=1).blocks[0].values["time"] == [dt.datetime(2025, 3, 2)]


def test_the_other_keywords_of_score(tmp_path):
    log, out = write_rows(tmp_path / "log.csv", [["v"], ["=x"], ["=x"]]), tmp_path / "scored.csv"
    out.write_text("earlier")
    given = {"data": log, "rule": "paper", "out": out, "overwrite": True, "quiet": True, "spreadsheet": True}
    call(":Result.score", dc.detect(log, "v", k=1), **given)
    assert out.read_text().replace('"', "").splitlines()[1:] == ["'=x,2,1"] * 2


def test_the_keywords_of_the_helpers(tmp_path, capsys):
    log = call("synthetic.reviews:review_log", seed=1, reviews=500, accounts=7, products=3, days=2)
    assert (len(log.ring), len(log.products), log.table.column_names) == (7, 3, ["account", "product", "time", "stars"])
    pq.write_table(log.table, tmp_path / "log.parquet")
    arguments = ["prepare", str(tmp_path / "log.parquet"), str(tmp_path / "tensor"), "--dims=account"]
    assert call("cli.main:main", arguments=arguments, own_process=False) == 0
    assert f"{len(log.table)} rows" in capsys.readouterr().out
    folder = call("storage.location:locate", uri=tmp_path, s3_defaults=[("region", "us-east-1")])
    kinds = {
        child.base_name: call("storage.folder:kind_of", folder=folder / child.base_name) for child in folder.children()
    }
    assert kinds == {"log.parquet": None, "tensor": "tensor"}
    assert dc.Result.locate(uri=tmp_path, s3_defaults=[]).path == folder.path


def test_the_keywords_for_tables(spark):
    result = dc.detect(TABLE, DIMS, k=1, out_tables="promised")
    assert spark.table("promised_blocks").first().mass == result.blocks[0].mass == 12
    call(":Result.save_tables", dc.detect(TABLE[:3], DIMS, k=1), prefix="promised", overwrite=True, spark=spark)
    assert spark.table("promised_blocks").first().mass == 3
    for name in ("blocks", "values", "tuples"):
        spark.sql(f"DROP TABLE promised_{name}")


PARAMS = {
    "inputCols": ["user", "product", "day"],
    "measureCol": "weight",
    "k": 1,
    "density": "es",
    "alpha": 0.5,
    "method": "best",
    "policy": "cardinality",
    "theta": 1.5,
    "minSize": {"user": 2},
    "maxSize": {"user": 9},
    "bucket": {"day": "1d"},
    "timeFormat": {"day": "epoch-s"},
    "exclude": {"user": "x"},
    "missing": "drop",
    "badRows": "skip",
    "workDir": "work",
    "localBelow": 100,
    "rule": "paper",
    "scoreCol": "risk",
    "blockCol": "ring",
}


@pytest.mark.parametrize("name", ["ml:DCube", "ml:DCubeModel"])
@pytest.mark.parametrize("param", PARAMS)
def test_a_param_is_set_and_got(name, param):
    title, value = param[0].upper() + param[1:], PARAMS[param]
    for instance in getattr(find(name)(), f"set{title}")(value=value), find(name)().setParams(**{param: value}):
        assert instance.isSet(param)
        assert getattr(instance, f"get{title}")() == value


def test_the_estimator_fits_with_every_param(spark, tmp_path):
    frame = spark.createDataFrame([*ROWS, (None, "p0", 1)], SCHEMA).selectExpr("*", "2 AS weight")
    model = find("ml:DCube")(**PARAMS | {"workDir": str(tmp_path)}).fit(frame)
    result = model.result
    assert (result.mass, result.blocks[0].values["day"]) == (2 * (len(ROWS) - 1), [dt.datetime(1970, 1, 1)])
    search = {name: PARAMS[name] for name in ("k", "density", "alpha", "method", "policy", "theta")}
    assert result.options.items() >= (search | {"min_size": {"user": 2}, "max_size": {"user": 9}}).items()
    inside = model.transform(frame).where("ring = 1").collect()
    assert [(*row[:3], row.risk) for row in inside] == [(*row, result.blocks[0].density) for row in RING]
    assert call("ml:DCubeModel", result=result, spark=spark).blocks.first().mass == 2 * len(RING)


def test_every_keyword_has_a_case():
    running = {*LOCAL, *CLASSIC, "work_dir", "remote"}
    tried = PASSED | {name: PASSED[name] | {*READING, *running} for name in (":detect", ":prepare", ":Result.score")}
    tried[":detect"] |= {*SEARCHING, "out_tables", "progress", "savable"}
    tried[":prepare"] |= {"append", "drop"}
    tried |= {":Result.locate": {"uri", "s3_defaults"}, "ml:DCube": set(PARAMS)} | for_rings.TRIED
    for estimator, params in (("ml:DCube", PARAMS), ("ml:Rings", for_rings.PARAMS)):
        titles = [param[0].upper() + param[1:] for param in params]
        tried |= {f"{estimator}{end}.set{title}": {"value"} for end in ("", "Model") for title in titles}
    assert {name: left for name, words in promised().items() if (left := words - tried.get(name, set()))} == {}
