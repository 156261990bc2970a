"""The keywords of `rings`, `watch`, `alerts`, `members` and `ml.Rings`. test_keywords.py sees that none is left out."""

import logging

import openpyxl
import pyarrow as pa
import pyarrow.csv
import pytest

import dcube_spark as dc
from dcube_spark.core.progress import Progress
from growing import RING, ROLES, story, write_all
from releases import find

REVIEWS = pa.concat_tables(story()[:5])
WATCHING = {"window": "4d", "every": "1d", "once": True}


class Stages(Progress):
    def __init__(self):
        super().__init__()
        self.names = []

    def stage(self, name, total=None):
        self.names.append(name)


def result_of(name, log, folder, **given):
    """The result of `rings`, or of the watch's window in which the ring first acts."""
    if name == ":rings":
        return dc.rings(log, **ROLES, **given)
    first, *_ = dc.watch(log, **ROLES | WATCHING, state=folder / "state", **given)
    return dc.load(folder / "state" / first["result"])


both = pytest.mark.parametrize("name", [":rings", ":watch"])

# None is a default. test_keywords.py shows what each does to a reading.
READING = {"sep": ",", "encoding": "cp1252", "header": True, "decimal": ",", "quotes": False, "sheet": "reviews"}
READING |= {"time_format": {"time": "%Y-%m-%d %H:%M:%S"}, "bucket": {"time": "1h"}, "fold": ["user"]}
READING |= {"bad_rows": "skip", "missing": "drop", "exclude": {"user": ["user1"]}, "where": "user != 'user1'"}


@pytest.mark.slow
@both
@pytest.mark.parametrize("keyword", READING)
def test_a_keyword_for_reading(name, keyword, tmp_path):
    rows = [REVIEWS.column_names, *([*map(str, row.values())] for row in REVIEWS.to_pylist())]
    if keyword == "sheet":
        book = openpyxl.Workbook()
        sheet = book.create_sheet("reviews")
        for row in rows:
            sheet.append(row)
        book.save(log := tmp_path / "log.xlsx")
    else:
        (log := tmp_path / "log.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    result = result_of(name, log, tmp_path, **{keyword: READING[keyword]})
    assert result.blocks[0].values["user"] == RING
    assert str(READING[keyword]) in str(result.info.reading[keyword]).replace("(", "[").replace(",)", "]")


LOCAL = {"engine": "local", "threads": 3, "memory": "1GB", "part_size": 500}
CLASSIC = {"master": "local[2]", "route": "spark", "local_below": 10_000}


@both
class TestRunning:
    def run_with(self, name, folder, **running):
        result = result_of(name, write_all(folder / "log", story()[:5]), folder, **running)
        assert result.blocks[0].values["user"] == RING
        return result.run

    def test_on_one_machine(self, name, tmp_path):
        run = self.run_with(name, tmp_path, **LOCAL, work_dir=tmp_path / "work")
        assert (run["engine"], run["threads"], run["memory"]) == ("local", 3, 2**30)

    def test_on_classic_spark(self, name, spark, tmp_path):
        run = self.run_with(name, tmp_path, **CLASSIC)
        assert (run["engine"], run["route"]) == ("spark", "spark")

    @pytest.mark.quick_cases(":rings")
    def test_on_connect(self, name, connect_url, tmp_path):
        assert self.run_with(name, tmp_path, remote=connect_url, work_dir=tmp_path / "work")["engine"] == "spark"


SEARCHING = {"density": "es", "alpha": 2.5, "method": "paper", "policy": "cardinality", "theta": 1.5}
SEARCHING |= {"min_size": {"user": 2}, "max_size": {"user": 30}}


@pytest.mark.parametrize("keyword", SEARCHING)
def test_a_keyword_for_a_watch_of_dense_blocks(keyword, tmp_path):
    log = write_all(tmp_path / "log", [day.append_column("stars", [[5] * len(day)]) for day in story()[:5]])
    reading = {"dims": "user,item,time", "time": "time", "measure": "stars", "bucket": "time=1d"}
    dc.watch(log, **reading, **WATCHING, state=tmp_path / "state", **{keyword: SEARCHING[keyword]})
    result = dc.load(max((tmp_path / "state/windows").iterdir()))
    assert (result.options[keyword], result.mass) == (SEARCHING[keyword], 5 * result.rows)


PASSED = {
    ":rings": {"data", *ROLES, "communities", "baseline", "baseline_dims", "out", "overwrite", "savable", "quiet"},
    ":watch": {"data", *ROLES, *WATCHING, "state", "lateness", "until", "poll", "keep", "quiet"},
    ":alerts": {"state", "after"},
    ":members": {"result", "block", "dim", "out", "overwrite", "verbatim", "progress"},
    ":Result.members": {"block", "dim", "out", "overwrite", "verbatim"},
    "ml:RingsModel": {"result", "spark"},
}


def call(name, *instance, **keywords):
    assert keywords.keys() >= PASSED[name]
    return find(name)(*instance, **keywords)


def test_the_other_keywords_of_rings(tmp_path, caplog):
    earlier = dc.rings(REVIEWS, **ROLES, progress=(progress := Stages()))
    caplog.set_level(logging.INFO, "dcube_spark")
    given = {"data": REVIEWS, **ROLES, "communities": True, "baseline": earlier, "baseline_dims": ["user"]}
    for _ in range(2):
        result = call(":rings", **given, out=tmp_path / "out", overwrite=True, savable=False, quiet=True)
    assert progress.names and [record for record in caplog.records if record.levelno < logging.WARNING] == []
    assert (result.options["communities"], result.blocks[0].seen_as) == (True, 1)
    assert dc.load(tmp_path / "out").blocks == result.blocks


def test_rings_writes_tables(spark):
    dc.rings(REVIEWS, **ROLES, out_tables="promised_rings")
    assert spark.table("promised_rings_blocks").first().kind == "ring"
    for name in ("blocks", "values", "tuples"):
        spark.sql(f"DROP TABLE promised_rings_{name}")


def test_the_other_keywords_of_watch_and_alerts(tmp_path):
    state, given = tmp_path / "state", {"data": write_all(tmp_path / "log", story()), **ROLES, **WATCHING}
    given |= {"lateness": "1h", "until": "2025-03-12", "poll": 0.5, "keep": 1, "quiet": True}
    alerts = call(":watch", **given, state=state, progress=(progress := Stages()))
    assert progress.names and [alert["event"] for alert in alerts] == ["new", "grown", "ended"]
    assert sorted(window.name[:8] for window in (state / "windows").iterdir()) == ["20250310", "20250312"]
    assert call(":alerts", state=state, after=1) == alerts[1:]


@pytest.mark.parametrize("name", [":members", ":Result.members"])
def test_the_keywords_of_members(name, tmp_path):
    result, out = dc.detect(pa.table({"v": ["=x", "=x", "y"], "w": [1, 1, 2]}), "v,w", k=2), tmp_path / "members.csv"
    out.write_text("earlier")
    given = {"block": 1, "dim": "v", "out": out, "overwrite": True, "verbatim": True}
    listed = (
        call(name, result=result, progress=Stages(), **given) if name == ":members" else call(name, result, **given)
    )
    assert listed["value"].to_pylist() == pyarrow.csv.read_csv(out)["value"].to_pylist() == ["=x"]


PARAMS = {"actorCol": "user", "targetCol": "item", "timeCol": "time", "communities": True, "bucket": {"time": "1h"}}
PARAMS |= {"timeFormat": {"time": "epoch-s"}, "exclude": {"user": RING[0]}, "missing": "drop", "badRows": "skip"}
PARAMS |= {"workDir": "work", "localBelow": 10_000, "scoreCol": "risk", "blockCol": "finding"}


@pytest.mark.parametrize("name", ["ml:Rings", "ml:RingsModel"])
@pytest.mark.parametrize("param", PARAMS)
def test_a_param_is_set_and_got(name, param):
    title, value = param[0].upper() + param[1:], PARAMS[param]
    for instance in getattr(find(name)(), f"set{title}")(value=value), find(name)().setParams(**{param: value}):
        assert instance.isSet(param)
        assert getattr(instance, f"get{title}")() == value


def test_the_estimator_fits_with_every_param(spark, tmp_path):
    frame = spark.createDataFrame(REVIEWS).selectExpr("user", "item", "unix_timestamp(time) AS time")
    model = find("ml:Rings")(**PARAMS | {"workDir": str(tmp_path)}).fit(frame)
    assert (model.result.blocks[0].values["user"], model.result.options["communities"]) == (RING[1:], True)
    assert {row.user for row in model.transform(frame).where("finding = 1 AND risk > 0").collect()} == set(RING[1:])
    assert call("ml:RingsModel", result=model.result, spark=spark).blocks.first().kind == "ring"


_SHARED = {*READING, *LOCAL, *CLASSIC, "work_dir", "remote", "progress"}
TRIED = PASSED | {
    ":rings": PASSED[":rings"] | _SHARED | {"out_tables"},
    ":watch": PASSED[":watch"] | _SHARED | {*SEARCHING, "dims", "measure"},
    "ml:Rings": set(PARAMS),
}
