"""notebooks/databricks.py, as it is today and in each release, on a Connect server.

A folder is the volume, and Databricks' own names have stand-ins.
"""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.synthetic.shop import shop_log
from growing import RING, story
from releases import FIRST, LATER
from support import ROOT

NOTEBOOK = "notebooks/databricks.py"
SOURCE = (ROOT / NOTEBOOK).read_text()


def run_notebook(spark, source=SOURCE, **given):
    """What the notebook exits with, and the rows and pages that it displays."""
    widgets, exits, shown = {}, [], []

    def text(name, default, label):
        widgets[name] = given.pop(name, default)

    def dropdown(name, default, choices, label):
        text(name, default, label)
        assert widgets[name] in choices

    dbutils = SimpleNamespace(
        widgets=SimpleNamespace(text=text, dropdown=dropdown, get=widgets.__getitem__),
        library=SimpleNamespace(restartPython=lambda: None),
        notebook=SimpleNamespace(exit=exits.append),
    )
    names = {"spark": spark, "dbutils": dbutils, "displayHTML": shown.append}
    names["display"] = lambda frame: shown.append(frame.collect())
    for number, cell in enumerate(source.split("\n# COMMAND ----------\n")):
        exec(compile(cell, f"cell {number}", "exec"), names)
    assert given == {}
    return json.loads(*exits), shown


def listed(outcome, name):
    return sorted(pq.read_table(outcome["scan"][name])["account"].to_pylist())


def test_it_is_in_the_source_format_and_installs_this_version():
    assert SOURCE.startswith("# Databricks notebook source\n")
    for text in SOURCE, (ROOT / "docs/reference/platforms.md").read_text():
        assert set(re.findall(r"dcube_spark-(\S+)\.tar\.gz", text)) == {dc.__version__}


@pytest.mark.quick_cases("today")
@pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")
@pytest.mark.parametrize("home", [ROOT, *LATER], ids=["today", *(release.name for release in LATER)])
def test_the_sample_and_then_a_table_that_grows(home, connect, tmp_path, monkeypatch):
    source = (home / NOTEBOOK).read_text()
    monkeypatch.setattr("dcube_spark.engines.spark.session.active_session", lambda: connect)  # As on Databricks.
    places = {"volume": str(tmp_path), "out_tables": "default.watched"}
    sample, (*scanned, _, page, blocks, values, rows) = run_notebook(connect, source, **places)
    if home == ROOT:
        report, banned = scanned
        farm = shop_log().planted["review farm"]
        assert "&lt;html" in report and sorted(row.account for row in banned) == listed(sample, "confirmed") == farm
        [office] = dc.load(sample["scan"]["result"]).to_dict()["dismissed"]
        assert "192.0.2.10" in office["summary"]
    assert [(alert["event"], alert["shape"]) for alert in sample["alerts"]] == [("new", [40, 12]), ("ended", [40, 12])]
    [ring] = dc.load(f"{sample['state']}/{sample['alerts'][0]['result']}").blocks
    assert ring.values["account"][0] in page and [row.mass for row in blocks] == [ring.mass]
    assert sorted(row.value for row in values if row.dimension == "account") == ring.values["account"]
    assert {row.dcube_block for row in rows} == {1}

    table = {"table": "default.watched_events", "actor": "user", "target": "item", "window": "4d", "every": "1d"}
    days, events = story(2000), []
    for day in (3, 4):
        connect.createDataFrame(days[day]).write.mode("append").saveAsTable(table["table"])
        events.append(run_notebook(connect, source, **places, **table, until=f"2025-03-0{day + 2}")[0]["alerts"])
    assert not (tmp_path / "scans/default.watched_events").exists()
    assert [[alert["shape"] for alert in own] for own in events] == [[[len(RING), 6]], []]
    assert dc.load(tmp_path / "watches/default.watched_events/windows/20250306T000000Z").rows == 4072
    for name in ("events", "blocks", "values", "tuples"):
        connect.sql(f"DROP TABLE default.watched_{name}")


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")
def test_with_no_target_a_table_is_watched_by_scans(connect, tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.engines.spark.session.active_session", lambda: connect)
    connect.createDataFrame(shop_log().table).write.saveAsTable("default.shop_events")
    widgets = {"table": "default.shop_events", "target": "", "window": "14d", "every": "14d", "until": "2025-04-14"}
    outcome, _ = run_notebook(connect, **widgets, volume=str(tmp_path), out_tables="default.shop")
    new = [(alert["victims"], alert["shape"][0]) for alert in outcome["alerts"] if alert["event"] == "new"]
    assert [victims for victims, _ in new] == [False, True] and new[1][1] == 300
    for name in ("events", "blocks", "values", "tuples"):
        connect.sql(f"DROP TABLE IF EXISTS default.shop_{name}")


@pytest.mark.exhaustive
def test_a_table_is_scanned_on_two_days_with_a_decision_between(connect, tmp_path, capsys):
    log = shop_log()
    connect.createDataFrame(log.table).write.saveAsTable("default.scanned_events")
    farm, widgets = log.planted["review farm"], {"volume": str(tmp_path), "scan_table": "default.scanned_events"}
    first, _ = run_notebook(connect, **widgets, where="time < '2025-03-24'", explain=farm[7])
    assert [*first] == ["scan"] and f"{farm[7]} has" in capsys.readouterr().out
    assert [(case["event"], case["verdict"]) for case in first["scan"]["cases"]] == [("new", "strong")]
    assert (listed(first, "strong"), listed(first, "confirmed")) == (farm, [])

    result = Path(first["scan"]["result"])
    assert dc.load(result).run["engine"] == "spark"
    dc.decide(result, 1, confirm=True, decisions=first["scan"]["decisions"])
    result.rename(result.with_name("2025-03-24"))
    second, _ = run_notebook(connect, **widgets)
    assert [(case["event"], case["verdict"]) for case in second["scan"]["cases"]] == [("new", "victims")]
    assert listed(second, "strong") == listed(second, "confirmed") == farm
    connect.sql("DROP TABLE default.scanned_events")


@pytest.mark.exhaustive
def test_the_first_notebook_on_the_sample_and_then_on_a_table(connect, tmp_path):
    source = (FIRST / NOTEBOOK).read_text()
    places = {"volume": str(tmp_path), "out_tables": "default.notebook", "k": "1"}
    first, (_, page, blocks, values, rows) = run_notebook(connect, source, **places, run="reviews/2025-03-03")
    assert [block["shape"] for block in first["new_blocks"]] == [[40, 12, 1]]
    [ring] = dc.load(first["result"]).blocks
    assert ring.values["account"][0] in page
    assert [row.mass for row in blocks] == [ring.mass]
    assert sorted(row.value for row in values if row.dimension == "account") == ring.values["account"]
    assert {row.dcube_block for row in rows} == {1}

    # The ring comes back a month later.
    later = "SELECT account, product, time + INTERVAL 30 DAYS AS time FROM default.notebook_tuples"
    connect.sql(f"CREATE TABLE default.notebook_events USING parquet AS {later}")
    table = {"table": "default.notebook_events", "where": f"account <> '{ring.values['account'][0]}'"}
    second, (_, _, blocks, _, _) = run_notebook(connect, source, **places, **table, run="reviews/2025-03-05")
    assert second["new_blocks"] == []
    assert [row.shape for row in blocks] == [[39, 12, 1]]
    assert not [path for path in (tmp_path / "work").rglob("*") if path.is_file()]
    for name in ("events", "blocks", "values", "tuples"):
        connect.sql(f"DROP TABLE default.notebook_{name}")


def test_a_volume_that_is_not_there_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"there is no volume at .*/absent"):
        run_notebook(None, volume=str(tmp_path / "absent"))
