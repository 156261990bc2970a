"""The search for rings gives the local engine's bytes on Spark, and its SQL selects each finding's rows."""

import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

import dcube_spark as dc
from dcube_spark.search.rings.settings import Settings
from engines.spark.cases import assert_same_folder, before_each_job, on
from faults import as_flags
from situations import ROLES, small
from support import ROOT, files_below

DISTRIBUTED = {"engine": "spark", "local_below": 0, "part_size": 512}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rings")
    (folder / "log").mkdir()
    frame = small()
    frame.loc[::97, "actor"] = None
    frame["time"] = frame.time.dt.tz_localize("UTC").dt.as_unit("us")
    for n in range(3):
        frame[n::3].to_parquet(folder / f"log/part-{n}.parquet", index=False)
    assert len(dc.rings(folder / "log", **ROLES, engine="local", out=folder / "expected").blocks) == 3
    return folder / "log"


@pytest.mark.quick_cases("spark-direct")
@pytest.mark.parametrize("route", ["direct", "spark"])
def test_files_on_each_route(session, route, log, request, tmp_path):
    where = on(session, request) | {"route": route, "work_dir": tmp_path / "work", "out": tmp_path / "out"}
    result = dc.rings(log, **ROLES, **DISTRIBUTED, **where)
    assert_same_folder(tmp_path / "out", log.with_name("expected"))
    assert (result.run["engine"], files_below(tmp_path / "work")) == ("spark", [])


@pytest.mark.quick_cases("spark")
def test_neighbourhoods_are_climbed_in_and_widened_by_tasks(session, log, request, monkeypatch):
    monkeypatch.setattr("dcube_spark.workflows.rings.Settings", partial(Settings, neighbourhood=200, pairs=0))
    expected, jobs = dc.rings(log, **ROLES, engine="local"), []
    before_each_job(monkeypatch, jobs.append)
    assert dc.rings(log, **ROLES, **DISTRIBUTED, **on(session, request)).to_json() == expected.to_json()
    assert (len(expected.blocks), "widening neighbourhoods, pass 1" in jobs) == (3, True)


@pytest.mark.quick_cases("spark")
def test_a_dataframe_is_searched_scored_and_selected_alike(session, log):
    frame = session.read.parquet(str(log))
    result = dc.rings(frame, **ROLES)
    assert result.to_json() == (log.with_name("expected") / "result.json").read_text()
    scored = result.score(frame).cache()
    for finding in result.blocks:
        rows = scored.where(finding.sql).select("dcube_block").collect()
        assert [row[0] for row in rows] == [finding.rank] * finding.mass
    assert scored.where("dcube_block IS NOT NULL").count() == sum(finding.mass for finding in result.blocks)
    scored.unpersist()


def test_a_run_that_is_stopped_resumes(spark, log, tmp_path, monkeypatch):
    def stop(job):
        if job == "climbing, pass 1":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        before_each_job(patch, stop)
        dc.rings(log, **ROLES, **DISTRIBUTED, work_dir=tmp_path)
    jobs = []
    before_each_job(monkeypatch, jobs.append)
    result = dc.rings(log, **ROLES, **DISTRIBUTED, work_dir=tmp_path)
    assert result.to_json() == (log.with_name("expected") / "result.json").read_text()
    assert result.run["resumed"]
    assert not [job for job in jobs if job.startswith(("pairing", "finding pile-ons"))]


@pytest.mark.exhaustive
def test_the_job_under_spark_submit(spark_home, log, tmp_path):
    submit = [f"{spark_home}/bin/spark-submit", "--master=local[2]", "--conf=spark.ui.enabled=false"]
    job = [f"--conf=spark.pyspark.python={sys.executable}", ROOT / "jobs/rings.py", log, *as_flags(ROLES)]
    done = subprocess.run([*submit, *job, "--out", tmp_path / "out"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-3000:]
    assert_same_folder(tmp_path / "out", log.with_name("expected"))
    assert dc.load(tmp_path / "out").run["engine"] == "spark"


@pytest.mark.quick_cases("spark-None", "spark-weight")
@pytest.mark.parametrize("measure", [None, "weight"])
def test_k_auto_gives_the_same_verdicts(session, measure, request, tmp_path):
    block = pd.MultiIndex.from_product([list("abcdefghijkl"), list("mnopqrstuv")], names=["actor", "target"])
    rows = pd.concat([small()[["actor", "target"]].astype(str), block.to_frame()], ignore_index=True)
    rows.assign(weight=rows.index % 7 + 0.5).to_parquet(tmp_path / "log.parquet")
    options = {"dims": "actor,target", "measure": measure, "k": "auto"}
    assert dc.detect(tmp_path / "log.parquet", **options, out=tmp_path / "local").blocks
    spark = {"engine": "spark", "local_below": 2000, "part_size": 2048, "work_dir": tmp_path / "work"}
    dc.detect(tmp_path / "log.parquet", **options, **spark, **on(session, request), out=tmp_path / "spark")
    assert_same_folder(tmp_path / "spark", tmp_path / "local")
