"""The jobs on YARN and HDFS, in the environment that docs/reference/platforms.md packs."""

import json
import os
import shlex
import signal
import sys

import pytest

import dcube_spark as dc
from engines.spark.cases import assert_same_folder
from growing import watch
from hadoop import cluster, jobs, kills
from hadoop.submitting import MODES, documented
from support import ROOT


def test_every_daemon_listens_on_loopback_alone(hadoop):
    import psutil

    sockets = [own for pid in hadoop.processes() for own in psutil.Process(pid).net_connections()]
    assert {own.laddr.ip for own in sockets if own.status == psutil.CONN_LISTEN} == {cluster.HOST}


def test_the_pages_commands_as_they_stand(yarn, hdfs, tmp_path):
    log = jobs.write_log(tmp_path / "log")
    for path in ("/logs", "/results"):
        hdfs.delete(path)
    hdfs.put(log, "/logs/2025")
    del yarn.settings["spark.executor.instances"]
    yarn.run(*(documented(sign) for sign in MODES.values()))
    for name, options in (("hourly", jobs.READING), ("pairs", {"dims": "ip,url"})):
        dc.detect(log, **options, out=tmp_path / name)
        assert_same_folder(hdfs.get(f"/results/{name}", tmp_path / f"{name}-fetched"), tmp_path / name)
    assert hdfs.files("/tmp/dcube") == []


@pytest.mark.parametrize("mode", MODES)
def test_the_five_jobs_give_the_local_engines_bytes(yarn, hdfs, folder, mode, tmp_path):
    """In cluster mode the paths have no scheme, and so mean HDFS."""
    hdfs.put(jobs.write_logs(tmp_path / "logs"), folder)
    for stage in jobs.stages(folder if mode == "cluster" else f"hdfs://{folder}"):
        for said in yarn.run(*(yarn.command(mode, *job) for job in stage)):
            assert "dcube: warning" not in said
    jobs.assert_as_on_one_machine(hdfs.get(folder, tmp_path / "fetched"), tmp_path / "expected")
    jobs.assert_passes_on_executors(yarn, tmp_path / "fetched")


def test_a_container_a_datanode_and_the_driver_are_killed_in_one_run(yarn, hdfs, folder, tmp_path):
    hdfs.put(jobs.write_log(tmp_path / "log"), f"{folder}/log")
    try:
        with kills.detecting(yarn, f"hdfs://{folder}", lambda: hdfs.files(f"{folder}/work")) as run:
            run.kill_a_container()
            run.after_more_passes()
            os.kill(yarn.hadoop.pid_of(yarn.hadoop.datanodes[0]), signal.SIGKILL)
            run.kill_the_driver()
    finally:
        yarn.hadoop.up()
    kills.assert_resumed_to_the_same_result(hdfs.get(folder, tmp_path / "fetched"), tmp_path / "expected")


def test_killed_appends_and_a_watch_on_hdfs(yarn, hdfs, folder, tmp_path):
    job = shlex.join(map(str, [ROOT / "tests/hadoop/appending_job.py", f"hdfs://{folder}", tmp_path]))
    yarn.run(f"spark-submit --master 'local[2]' --conf spark.pyspark.python={sys.executable} {job}")
    expected = watch(tmp_path / "story", tmp_path / "state")
    assert json.loads((tmp_path / "alerts.json").read_text()) == expected != []
    assert dc.alerts(hdfs.get(f"{folder}/state", tmp_path / "fetched")) == expected
