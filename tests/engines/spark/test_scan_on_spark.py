"""The search over every column gives the local engine's bytes on Spark.

The workers of `connect` have only NumPy and pyarrow, so its cases also show that no task needs SciPy or pandas.
"""

import subprocess
import sys
import uuid

import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from engines.spark.cases import assert_same_folder, before_each_job, on
from scan_logs import GANG, ROLES, apart, as_planted, gang_log, small_shop, strong_cases
from support import ROOT, files_below

DISTRIBUTED = {"engine": "spark", "local_below": 0}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    (folder / "log").mkdir()
    frame = gang_log()
    frame.loc[:300:97, "account"] = None
    for n in range(2):
        frame[n::2].to_parquet(folder / f"log/part-{n}.parquet", index=False)
    assert strong_cases(dc.scan(folder / "log", "account", engine="local", out=folder / "expected")) == [
        ("strong", GANG)
    ]
    return folder / "log"


def frame_of(session, rows):
    return session.createDataFrame(list(rows.itertuples(index=False)), ", ".join(f"{name} string" for name in rows))


def assert_same(result, expected):
    assert (result.to_json(), result.actors()) == (expected.to_json(), expected.actors())
    assert result.run["engine"] == "spark"


@pytest.mark.quick_cases("spark-direct", "connect-direct")
@pytest.mark.parametrize("route", ["direct", "spark"])
def test_files_on_each_route(session, route, log, request, tmp_path):
    where = on(session, request) | {"route": route, "work_dir": tmp_path / "work", "out": tmp_path / "out"}
    result = dc.scan(log, "account", **DISTRIBUTED, part_size=512, **where)
    assert_same_folder(tmp_path / "out", log.with_name("expected"))
    assert_same(result, dc.load(log.with_name("expected")))
    assert files_below(tmp_path / "work") == []


@pytest.mark.exhaustive
def test_a_log_with_times_and_targets(session, request, tmp_path):
    """Only such a log takes its leads from the searches for rings and for dense blocks."""
    small_shop().to_parquet(tmp_path / "log.parquet")
    expected = dc.scan(tmp_path / "log.parquet", **ROLES, engine="local")
    assert strong_cases(expected) == as_planted()
    where = on(session, request) | {"work_dir": tmp_path / "work"}
    assert_same(dc.scan(tmp_path / "log.parquet", **ROLES, **DISTRIBUTED, **where), expected)


@pytest.mark.exhaustive
def test_transfers_and_profiles(session, request, tmp_path):
    log, profiles = apart(gang_log().drop_duplicates())
    chain = dict(zip(GANG, [*GANG[1:], "only receives"], strict=True))
    log.assign(payee=[chain.get(name, f"u{n * n % 370}") for n, name in enumerate(log.account)]).to_parquet(
        tmp_path / "log.parquet", index=False
    )
    profiles.to_csv(tmp_path / "p.csv", index=False)
    call = {"data": tmp_path / "log.parquet", "actor": "account", "counterparty": "payee"}
    expected = dc.scan(**call, profiles=tmp_path / "p.csv", engine="local")
    assert expected.blocks[0].strong
    assert_same(dc.scan(**call, profiles=tmp_path / "p.csv", **DISTRIBUTED, **on(session, request)), expected)


@pytest.mark.quick_cases("spark-None")
@pytest.mark.parametrize("local_below", [None, 0])
def test_a_dataframe_with_a_struct_and_another_as_its_profiles(session, local_below):
    log, profiles = apart(gang_log())
    frame = frame_of(session, log).selectExpr("account", "struct(device, plan) AS client")
    result = dc.scan(frame, "account", profiles=frame_of(session, profiles), local_below=local_below)
    flat = log.rename(columns={"device": "client.device", "plan": "client.plan"})
    assert_same(result, dc.scan(flat, "account", profiles=profiles, engine="local"))
    assert strong_cases(result) == [("strong", GANG)]


@pytest.mark.quick_cases("spark")
def test_a_dataframe_is_scored_alike_and_so_are_victims(session, tmp_path):
    small_shop().to_parquet(tmp_path / "log.parquet")
    result = dc.scan(tmp_path / "log.parquet", **ROLES, engine="local")
    names = ["account", "ip", "dcube_score", "dcube_block"]
    rows = result.score(session.read.parquet(str(tmp_path / "log.parquet"))).select(*names).collect()
    expected = result.score(pq.read_table(tmp_path / "log.parquet")).select(names).to_pylist()
    assert sorted((row.asDict() for row in rows), key=str) == sorted(expected, key=str)


@pytest.mark.exhaustive
def test_tables_out(session, log):
    name = f"t{uuid.uuid4().hex[:8]}"
    (case,) = dc.scan(session.read.parquet(str(log)), "account", out_tables=name).blocks
    (row,) = session.table(f"{name}_blocks").collect()
    assert (row.kind, row.risk, row.strong, row.victims, row.summary) == ("case", case.risk, True, False, case.summary)
    values, tuples = (session.table(f"{name}_{table}").collect() for table in ("values", "tuples"))
    assert {(row.dimension, row.value) for row in values} == {(d, v) for d, own in case.values.items() for v in own}
    assert (sorted({row.account for row in tuples}), sum(row.mass for row in tuples)) == (GANG, case.mass)
    for table in ("blocks", "values", "tuples"):
        session.sql(f"DROP TABLE {name}_{table}")


def use_the_estimator(spark, folder):
    """It runs in this process for classic Spark, and in one of its own for Connect, where pyspark.ml has no JVM."""
    from dcube_spark.ml import Scan, ScanModel

    log = gang_log().assign(note="left out")
    Scan(actorCol="account", role={"plan": "what"}).setIgnoreCols(["note"]).save(f"{folder}/estimator")
    frame = frame_of(spark, log)
    Scan.load(f"{folder}/estimator").setScoreCol("risk").fit(frame).save(f"{folder}/model")
    model = ScanModel.load(f"{folder}/model")
    expected = dc.scan(log, "account", role={"plan": "what"}, ignore="note", engine="local")
    assert (model.result.to_json(), strong_cases(expected)) == (expected.to_json(), [("strong", GANG)])
    actors = expected.actors().to_pylist()
    assert [row.asDict() for row in model.actors.collect()] == actors
    assert [(row.rank, row.strong) for row in model.blocks.collect()] == [(1, True)]
    scores = {actor["account"]: (actor["risk"], actor["case"]) for actor in actors}
    rows = model.transform(frame).select("account", "risk", "dcube_block").collect()
    assert sorted(map(tuple, rows)) == [(name, *scores.get(name, (0, None))) for name in sorted(log.account)]
    with pytest.raises(ValueError, match="needs actorCol"):
        Scan().fit(frame)


def test_the_estimator_on_classic_spark(spark, tmp_path):
    use_the_estimator(spark, tmp_path)


@pytest.mark.exhaustive
def test_the_estimator_on_connect(connect_url, tmp_path):
    program = (
        "import sys; from pyspark.sql import SparkSession\n"
        "from engines.spark.test_scan_on_spark import use_the_estimator\n"
        "use_the_estimator(SparkSession.builder.remote(sys.argv[1]).getOrCreate(), sys.argv[2])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, connect_url, tmp_path], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.exhaustive
def test_a_run_that_is_stopped_resumes(spark, log, tmp_path, monkeypatch):
    def stop(job):
        jobs.append(job)
        if len(jobs) == 12:
            raise KeyboardInterrupt

    jobs, expected = [], dc.load(log.with_name("expected"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        before_each_job(patch, stop)
        dc.scan(log, "account", **DISTRIBUTED, work_dir=tmp_path)
    result = dc.scan(log, "account", **DISTRIBUTED, work_dir=tmp_path)
    assert_same(result, expected)
    assert (result.run["resumed"], result.run["passes"] < expected.run["passes"]) == (True, True)


@pytest.mark.exhaustive
def test_the_job_under_spark_submit(spark_home, log, tmp_path):
    submit = [f"{spark_home}/bin/spark-submit", "--master=local[2]", "--conf=spark.ui.enabled=false"]
    job = [f"--conf=spark.pyspark.python={sys.executable}", ROOT / "jobs/scan.py", log, "--actor=account"]
    done = subprocess.run([*submit, *job, "--out", tmp_path / "out"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-3000:]
    assert_same_folder(tmp_path / "out", log.with_name("expected"))
    assert dc.load(tmp_path / "out").run["engine"] == "spark"
