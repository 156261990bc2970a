"""Today's DAG and each release's under `airflow dags test`, with a real spark-submit. `make test-airflow` runs this."""

import json
import os
import random
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.synthetic.shop import shop_log
from engines.spark import servers
from growing import JOINERS, RING, put, story, watch
from releases import FIRST, LATER
from support import ROOT, write_rows

BIN = Path(os.environ.get("AIRFLOW_VENV", ROOT / ".venv-airflow")) / "bin"
OLD_RING, NEW_RING = ([f"{name}{n:02d}" for n in range(size)] for name, size in (("old", 14), ("new", 9)))

# A job whose driver is killed the first time that it runs.
DYING_JOB = """
import pathlib, runpy, sys
tried = pathlib.Path({tried!r})
if tried.exists():
    runpy.run_path({job!r}, run_name="__main__")
tried.touch()
sys.argv[1:1] = {death!r}
runpy.run_path({faults!r}, run_name="__main__")
"""


def documented_settings(variable="dcube"):
    """The Variable as docs/reference/platforms.md gives it."""
    page = (ROOT / "docs/reference/platforms.md").read_text()
    return json.loads(re.search(rf"variables set {variable} [^\n]*<<'EOF'\n(.*?)\nEOF", page, re.S)[1])


def write_day(folder, day, *rings):
    rng = random.Random(day)
    rows = [(f"user{rng.randrange(900)}", f"item{rng.randrange(700)}", rng.randrange(24)) for _ in range(400)]
    rows += [(user, f"{user[:3]}-item{n}", 3 + len(ring)) for ring in rings for user in ring for n in range(6)]
    rows = [(user, item, f"2025-03-{day:02d} {hour:02d}:00:00") for user, item, hour in rows]
    write_rows(folder / f"{day}.csv", [("account", "product", "time"), *rows])
    return len(rows)


class Airflow:
    def __init__(self, home, jobs, settings, dag_id="dcube"):
        self.home, self.dag_id = home, dag_id
        for name in ("dags", "events"):
            (home / name).mkdir()
        command = "scan" if dag_id == "dcube_scan" else "watch" if "state" in settings else "detect"
        for job in ("dcube_dag.py", f"{command}.py"):
            shutil.copy(jobs / job, home / "dags")
        places = {"input": str(home / "events"), "work_dir": str(home / "work")}
        self.settings = settings | places | {"conf": servers.SETTINGS}
        kept = {name: value for name, value in os.environ.items() if not name.startswith(("AIRFLOW", "SPARK_"))}
        self.env = kept | {
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "SPARK_LOCAL_IP": "127.0.0.1",
            "AIRFLOW_HOME": str(home),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY": "1",
            "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "300",
            "AIRFLOW__CORE__HOSTNAME_CALLABLE": "socket.gethostname",
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__USAGE_DATA_COLLECTION__ENABLED": "false",
            "SCARF_ANALYTICS": "false",
            "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        }
        done = self.call("db", "migrate")
        assert done.returncode == 0, done.stdout

    def call(self, *arguments, **env):
        return subprocess.run(
            [BIN / "airflow", *arguments], env=self.env | env, cwd=self.home, text=True, timeout=600,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip

    def run(self, day, **changes):
        """Runs the interval of that day of March, which is the last whole one at the next midnight."""
        variable = {f"AIRFLOW_VAR_{self.dag_id.upper()}": json.dumps(self.settings | changes)}
        return self.call("dags", "test", self.dag_id, f"2025-03-{day + 1:02d}", **variable)

    def latest(self, column, table, task):
        """What Airflow's database holds on a task of the latest run."""
        run = "SELECT run_id FROM dag_run ORDER BY id DESC LIMIT 1"
        with closing(sqlite3.connect(self.home / "airflow.db")) as database:
            [[value]] = database.execute(f"SELECT {column} FROM {table} WHERE task_id = ? AND run_id = ({run})", [task])
        return value

    def summary(self, day, **changes):
        done = self.run(day, **changes)
        assert done.returncode == 0, done.stdout[-8000:]
        summary = json.loads(self.latest("value", "xcom", "summarize"))
        if self.dag_id == "dcube_scan":
            said = [f"Case {case['rank']} is {case['event']}" for case in summary]
        elif "results" in self.settings:
            said = [f"New block {block['rank']} in" for block in summary["new_blocks"]]
        else:
            said = [f"Group {alert['id']} is {alert['event']}" for alert in summary]
        assert all(words in done.stdout for words in said)
        return summary

    def dying(self, job, point):
        """The path of a job whose first run is killed at a point."""
        paths = {"tried": self.home / "tried", "job": self.home / f"dags/{job}.py", "faults": ROOT / "tests/faults.py"}
        (self.home / "dying.py").write_text(
            DYING_JOB.format(**{k: str(v) for k, v in paths.items()}, death=[point, job])
        )
        return str(self.home / "dying.py")


# A release whose DAG and job are still today's has no run of its own.
JOBS = {
    tuple((home / "jobs" / name).read_text() for name in ("dcube_dag.py", "watch.py")): home / "jobs"
    for home in (*LATER, ROOT)
}


@pytest.mark.parametrize("jobs", JOBS.values(), ids=lambda jobs: str(jobs.relative_to(ROOT)))
def test_intervals_in_turn_with_a_gap_a_retry_and_a_rerun(jobs, tmp_path, spark_home):
    own = {"actor": "user", "target": "item", "window": "4d", "every": "1d", "state": str(tmp_path / "state")}
    airflow, days = Airflow(tmp_path, jobs, documented_settings() | own), story(600)

    def interval(day, **changes):
        for n in (n for n in range(day) if not (tmp_path / f"events/{n}.parquet").exists()):
            put(tmp_path / "events", n, days[n])
        return airflow.summary(day, **changes)

    assert interval(3) == []
    (new,) = interval(4)
    assert (new["event"], new["window"]["last"], new["values"]["user"]) == ("new", "2025-03-04T23:59:59", RING[:10])

    # Two intervals are skipped, and the next one's driver is killed as it saves its first window.
    (grown,) = interval(7, job=airflow.dying("watch", "writing result.json"))
    assert airflow.latest("try_number", "task_instance", "watch") == 2
    assert (grown["event"], grown["id"], grown["values"]["user"][:6]) == ("grown", new["id"], JOINERS)
    assert dc.load(tmp_path / "state" / grown["result"]).run["engine"] == "spark"

    assert interval(4) == []
    assert [(alert["event"], alert["id"]) for alert in interval(10)] == [("ended", new["id"])]
    assert dc.alerts(tmp_path / "state") == watch(tmp_path / "events", tmp_path / "at-once", until="2025-03-11")

    done = airflow.run(11, window="")
    assert done.returncode != 0 and "the Variable dcube needs a string for window" in done.stdout
    assert airflow.latest("try_number", "task_instance", "plan") == 1


def test_with_no_target_the_watch_scans(tmp_path, spark_home):
    own = {"actor": "account", "time": "time", "window": "14d", "every": "7d", "state": str(tmp_path / "state")}
    airflow, log = Airflow(tmp_path, ROOT / "jobs", own), shop_log()
    pq.write_table(log.table, tmp_path / "events/shop.parquet")
    (farm,) = airflow.summary(17)
    assert (farm["event"], farm["victims"], farm["rank"]) == ("new", False, 1)
    assert set(farm["values"]["account"]) <= set(log.planted["review farm"])


def test_a_daily_scan_with_a_decision_a_retry_and_a_rerun(tmp_path, spark_home):
    log, decisions = shop_log(), tmp_path / "decisions.csv"
    places = {"results": str(tmp_path / "results"), "decisions": str(decisions)}
    airflow = Airflow(tmp_path, ROOT / "jobs", documented_settings("dcube_scan") | places, "dcube_scan")
    pq.write_table(log.table, tmp_path / "events/shop.parquet")
    decisions.touch()

    (farm,) = airflow.summary(23)
    assert (farm["event"], farm["actors"]) == ("new", log.planted["review farm"][:10])
    assert dc.load(farm["result"]).run["engine"] == "spark"
    dc.decide(farm["result"], 1, confirm=True, decisions=decisions)
    dc.decide(farm["result"], 2, dismiss=True, decisions=decisions)

    (attack,) = airflow.summary(25, job=airflow.dying("scan", "writing result.json"))
    assert airflow.latest("try_number", "task_instance", "scan") == 2
    assert (attack["event"], attack["verdict"]) == ("new", "victims")
    assert len(dc.load(attack["result"]).to_dict()["dismissed"]) == 1
    lists = json.loads(airflow.latest("value", "xcom", "ban_lists"))
    for name in "strong", "confirmed":
        assert sorted(pq.read_table(lists[name])["account"].to_pylist()) == log.planted["review farm"]

    # A rerun takes neither its own result nor a later one as its baseline.
    (again,) = airflow.summary(23)
    assert (again["event"], again["decision"]["decision"]) == ("new", "confirmed")

    assert airflow.call("dags", "test", "dcube_scan", "2025-03-27").returncode == 0
    assert airflow.latest("state", "task_instance", "scan") == "skipped"


def test_the_first_dag_with_a_gap_a_retry_and_a_rerun(tmp_path, spark_home):
    settings = {
        "dims": "account,product,time",
        "where": "time >= TIMESTAMP '{start}' AND time < TIMESTAMP '{end}'",
        "results": str(tmp_path / "results"),
        "options": ["--bucket", "time=1h", "-k", "2", "--method", "paper"],
    }
    airflow = Airflow(tmp_path, FIRST / "jobs", settings)
    events, results = airflow.home / "events", airflow.home / "results"
    rows = {1: write_day(events, 1, OLD_RING), 3: write_day(events, 3, OLD_RING, NEW_RING)}

    first = airflow.summary(1)
    assert (first["start"], first["end"]) == ("2025-03-01T00:00:00Z", "2025-03-02T00:00:00Z")
    assert (first["baseline"], first["rows"], first["blocks"]) == (None, rows[1], 2)
    assert len(first["new_blocks"]) == 2
    assert first["new_blocks"][0]["shape"] == [14, 6, 1]
    assert first["new_blocks"][0]["top_values"]["account"] == OLD_RING[:10]

    # The second day left no whole result, and the driver of the third is killed.
    (results / "20250302T000000Z").mkdir()
    (results / "20250302T000000Z/_dcube_unfinished").touch()
    third = airflow.summary(3, job=airflow.dying("detect", "block 2, pass 1"))
    assert airflow.latest("try_number", "task_instance", "detect") == 2
    run = json.loads(Path(third["result"], "run.json").read_text())
    assert (run["engine"], run["resumed"]) == ("spark", True)
    assert (third["baseline"], third["rows"], third["blocks"]) == (first["result"], rows[3], 2)
    assert [(block["rank"], block["top_values"]["account"]) for block in third["new_blocks"]] == [(2, NEW_RING)]

    # A rerun takes neither its own result nor a later one as its baseline.
    before = {path: path.read_bytes() for path in results.glob("*/result.json")}
    assert airflow.summary(1) == first
    assert {path: path.read_bytes() for path in results.glob("*/result.json")} == before
    assert not [path for path in (airflow.home / "work").rglob("*") if path.is_file()]
