"""Each release's jobs and DAG, copied away from the checkout as a user would, run against today's package.

environments/test_airflow.py runs the same DAGs under a real Airflow.
"""

import csv
import datetime as dt
import inspect
import json
import os
import runpy
import shutil
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.synthetic.shop import shop_log
from engines.spark import servers
from engines.spark.cases import RING, ROWS
from growing import RING as ACCOUNTS
from growing import ROLES, story, write_all
from releases import FIRST, LATER, RELEASES
from support import ROOT, write_rows


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def jobs(request, tmp_path):
    return shutil.copytree(request.param / "jobs", tmp_path / "jobs")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.mark.slow
def test_prepare_detect_and_score_in_turn(jobs, tmp_path):
    write_rows(tmp_path / "log.csv", [("user", "product", "day"), *ROWS])
    python = partial(run, sys.executable, cwd=tmp_path)
    python(jobs / "prepare.py", "log.csv", "tensor", "--dims", "user,product")
    python(jobs / "detect.py", "tensor", "-k", 1, "--out", "result")
    scored = csv.DictReader(python(jobs / "score.py", "result", "log.csv").splitlines())
    assert [(row["user"], row["product"], int(row["day"])) for row in scored if row["dcube_block"]] == RING


@pytest.mark.quick_cases("7c50a16")
def test_detect_under_spark_submit(jobs, spark_home, tmp_path):
    write_rows(tmp_path / "log.csv", [("user", "product", "day"), *ROWS])
    submit = [spark_home / "bin/spark-submit", "--master", "local[2]", *servers.as_arguments(servers.SETTINGS)]
    env = os.environ | {"SPARK_HOME": str(spark_home), "PYSPARK_PYTHON": sys.executable}
    job = [jobs / "detect.py", "log.csv", "--dims", "user,product", "-k", 1, "--work-dir", "work", "--out", "result"]
    run(*submit, *job, cwd=tmp_path, env=env)
    assert json.loads((tmp_path / "result/run.json").read_text())["engine"] == "spark"
    assert json.loads((tmp_path / "result/result.json").read_text())["blocks"][0]["shape"] == [4, 3]


class Skipped(Exception):
    pass


def run_dag(path, settings, day, monkeypatch, dag_id="dcube"):
    """What each task returns for that day of March. These stand-ins for Airflow run each task as it is declared."""
    start, returned = dt.datetime(2025, 3, day, tzinfo=dt.timezone.utc), {}
    context = {"data_interval_start": start, "data_interval_end": start + dt.timedelta(1)}

    def task(function=None, **_):
        def run_task(*arguments):
            wanted = {name: context[name] for name in inspect.signature(function).parameters if name in context}
            returned[function.__name__] = function(*arguments, **wanted)
            return returned[function.__name__]

        return run_task if function else task

    class Submit:
        def __init__(self, application, application_args, **_):
            run(sys.executable, application, *application_args, cwd=path.parent)

        def __rshift__(self, downstream):
            return downstream

    modules = {
        "airflow.providers.apache.spark.operators.spark_submit": SimpleNamespace(SparkSubmitOperator=Submit),
        "airflow.sdk.exceptions": SimpleNamespace(AirflowFailException=RuntimeError, AirflowSkipException=Skipped),
        "airflow.sdk": SimpleNamespace(
            CronDataIntervalTimetable=lambda *_, **__: None,
            Variable=SimpleNamespace(get=lambda name, **_: {dag_id: settings}[name]),
            dag=lambda **_: lambda function: function if function.__name__ == dag_id else lambda: None,
            task=task,
        ),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    runpy.run_path(str(path))
    return returned


later_jobs = pytest.mark.parametrize("jobs", LATER, ids=lambda release: release.name, indirect=True)


@later_jobs
def test_the_job_for_rings(jobs, tmp_path):
    roles = [f"--{role}={column}" for role, column in ROLES.items()]
    found = run(sys.executable, jobs / "rings.py", write_all(tmp_path / "log", story()[:5]), *roles, "--json")
    assert [block["values"]["user"] for block in json.loads(found)["blocks"]] == [ACCOUNTS]


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [*LATER, ROOT], ids=[*(release.name for release in LATER), "today"], indirect=True)
def test_the_dag_hands_on_each_alert_of_its_watch_once(jobs, tmp_path, monkeypatch, capsys):
    places = {
        "input": write_all(tmp_path / "log", story()[:5]),
        "state": tmp_path / "state",
        "work_dir": tmp_path / "w",
    }
    settings = ROLES | {"window": "4d", "every": "1d"} | {name: str(path) for name, path in places.items()}
    [alert] = run_dag(jobs / "dcube_dag.py", settings, 4, monkeypatch)["summarize"]
    assert (alert["event"], alert["values"]["user"]) == ("new", ACCOUNTS[:10])
    assert f"Group {alert['id']} is new" in capsys.readouterr().out
    assert run_dag(jobs / "dcube_dag.py", settings, 5, monkeypatch)["summarize"] == []


@pytest.mark.parametrize("jobs", [FIRST], ids=[FIRST.name], indirect=True)
def test_the_dag_reports_a_ring_only_on_its_first_day(jobs, tmp_path, monkeypatch, capsys):
    old, new = (
        [(f"{name}{u}", f"{name}-item{p}") for u in range(n) for p in range(3)] for name, n in [("a", 6), ("b", 4)]
    )
    rows = [
        (*row, f"2025-03-{time}:00:00")
        for time, ring in [("01 10", old), ("03 10", old), ("03 15", new)]
        for row in ring
    ]
    settings = {
        "input": str(write_rows(tmp_path / "log.csv", [("account", "product", "time"), *rows])),
        "dims": "account,product,time",
        "where": "time >= '{start}' AND time < '{end}'",
        "results": str(tmp_path / "results"),
        "work_dir": str(tmp_path / "work"),
        "options": ["--bucket", "time=1h", "-k", 2, "--method", "paper"],
    }
    first = run_dag(jobs / "dcube_dag.py", settings, 1, monkeypatch)["summarize"]
    assert (first["baseline"], first["rows"], first["new_blocks"][0]["shape"]) == (None, 18, [6, 3, 1])

    (tmp_path / "results/20250302T000000Z").mkdir()  # A day that left no result.
    third = run_dag(jobs / "dcube_dag.py", settings, 3, monkeypatch)["summarize"]
    assert (third["baseline"], third["rows"], third["blocks"]) == (first["result"], 30, 2)
    [block] = third["new_blocks"]
    assert (block["rank"], block["mass"], block["top_values"]["account"]) == (2, 12, ["b0", "b1", "b2", "b3"])
    assert f"New block 2 in {third['result']}: mass 12" in capsys.readouterr().out


@pytest.fixture
def scan_day(tmp_path, monkeypatch):
    """Runs today's `dcube_scan` on the demo's shop, whose farm starts on 16 March and whose attack is on the 25th."""
    pq.write_table(shop_log().table, tmp_path / "shop.parquet")
    (tmp_path / "decisions.csv").touch()
    places = {"input": "shop.parquet", "results": "results", "decisions": "decisions.csv", "work_dir": "work"}
    settings = {"actor": "account", "time": "time"} | {key: str(tmp_path / name) for key, name in places.items()}
    dags = ROOT / "jobs/dcube_dag.py"
    return lambda day, **changes: run_dag(dags, settings | changes, day, monkeypatch, "dcube_scan")


@pytest.mark.slow
def test_the_daily_scan_says_what_is_new_and_bans_what_is_confirmed(scan_day, tmp_path, capsys):
    def banned(tasks, name):
        return sorted(pq.read_table(tasks["ban_lists"][name])["account"].to_pylist())

    farm = shop_log().planted["review farm"]
    quiet = scan_day(9, days=3)
    assert (quiet["summarize"], banned(quiet, "strong"), banned(quiet, "confirmed")) == ([], [], [])

    first = scan_day(17)
    [case] = first["summarize"]
    assert (case["event"], case["verdict"], case["decision"]) == ("new", "strong", None)
    assert f"{case['actors'][0]} has" in capsys.readouterr().out
    assert set(farm) > set(banned(first, "strong")) > set(banned(first, "confirmed")) == set()
    dc.decide(case["result"], 1, confirm=True, decisions=tmp_path / "decisions.csv")

    (tmp_path / "results/20250320T000000Z").mkdir()  # A day that left no result.
    later = scan_day(25)
    news = [(own["event"], own["verdict"], bool(own["decision"])) for own in later["summarize"]]
    assert news == [("grown", "strong", True), ("new", "victims", False)]
    dc.decide(later["plan"]["result"], 2, confirm=True, decisions=tmp_path / "decisions.csv")

    last = scan_day(26)
    assert last["summarize"] == []
    assert (banned(last, "strong"), banned(last, "confirmed")) == (farm, banned(first, "strong"))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"decisions": ""}, "dcube_scan needs a string for decisions"),
        ({"window": "14d"}, "has no use for window"),
        ({"days": "14"}, "days must be a whole number"),
    ],
)
def test_the_daily_scan_names_a_wrong_setting(changes, complaint, scan_day):
    with pytest.raises(RuntimeError, match=complaint):
        scan_day(1, **changes)


def test_those_who_only_watch_see_no_failed_scan(monkeypatch):
    with pytest.raises(Skipped):
        run_dag(ROOT / "jobs/dcube_dag.py", {}, 1, monkeypatch, "dcube_scan")
