"""The command and jobs/ in processes of their own: under spark-submit, with a JVM to start, and with none."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import dcube_spark as dc
from engines.spark import servers
from engines.spark.cases import DISTRIBUTED, ONE_BLOCK, assert_same_folder, locally, write_log
from faults import DIMS, SEARCH, as_flags, killed_at
from support import ROOT, files_below, run_dcube

WITHOUT_JAVA = {name: value for name, value in os.environ.items() if name != "JAVA_HOME"} | {"PATH": ""}

# A worker's grandparent is its executor, unless that has died and left it to some other process.
KILLER = """
import os, signal

def kill_own_executor():
    with open(f"/proc/{os.getppid()}/stat") as daemon:
        pid = int(daemon.read().rpartition(")")[2].split()[1])
    with open(f"/proc/{pid}/cmdline") as command:
        assert "CoarseGrainedExecutorBackend" in command.read()
    os.kill(pid, signal.SIGKILL)
"""

# Runs jobs/detect.py. The first task to scan in the second pass kills the executor that it runs in.
SABOTEUR = """
import runpy, sys
from dcube_spark.engines.spark.workers import tasks
from dcube_spark.engines.spark.passes.parts import SparkParts

MARK, JOB = sys.argv.pop(1), sys.argv.pop(1)
plain_scan, passes = SparkParts.scan, []

def kill_executor(records):
    for record in records:
        if not os.path.exists(MARK):
            open(MARK, "w").close()
            kill_own_executor()
        yield record

def scan(parts, *arguments):
    passes.append(parts)
    if len(passes) == 2:
        parts.records = lambda records=parts.records: records().map(kill_executor)
    return plain_scan(parts, *arguments)

SparkParts.scan = scan
runpy.run_path(JOB, run_name="__main__")
"""


def submitted(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-1000:]
    return done


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="finds the executor through /proc")
def test_an_executor_killed_mid_pass_changes_nothing(standalone, tmp_path):
    """With no work directory, the lost executor held the only copy of its parts. Its workers lack the package."""
    assert subprocess.run([standalone.python, "-I", "-c", "import dcube_spark"], capture_output=True).returncode
    log, script = write_log(tmp_path / "log"), tmp_path / "saboteur.py"
    script.write_text(KILLER + SABOTEUR)
    options = ONE_BLOCK | {"local_below": 0, "part_size": 128, "out": tmp_path / "out"}
    command = standalone.submit(script, tmp_path / "killed", ROOT / "jobs/detect.py", log, *as_flags(options))
    done = submitted(command, env=standalone.environment, cwd=tmp_path)
    assert "Lost executor" in done.stderr
    locally(log, **ONE_BLOCK, out=tmp_path / "expected")
    assert_same_folder(tmp_path / "out", tmp_path / "expected")
    assert json.loads((tmp_path / "out/run.json").read_text())["engine"] == "spark"


# Searches two DataFrames, and each time kills an executor once the rows are read. The first frame gives its rows in a
# new order each time, so only their copies can help. The second has no copies, and is read again.
FRAME_SABOTEUR = """
import random, sys
from pyspark import StorageLevel
from pyspark.sql import SparkSession
from pyspark.sql.functions import udf
import dcube_spark as dc
from dcube_spark.engines.spark.encoding import encoder

LOG, MARK, OUT = sys.argv[1:]
spark, build = SparkSession.builder.getOrCreate(), encoder._build_dictionaries

def kill_executor(_):
    if not os.path.exists(mark):
        open(mark, "w").close()
        kill_own_executor()

def after_a_kill(*arguments):
    spark.sparkContext.parallelize([0], 1).foreach(kill_executor)
    return build(*arguments)

encoder._build_dictionaries = after_a_kill
rows = spark.read.parquet(LOG)
shuffled = rows.sortWithinPartitions(udf(lambda: str(random.random())).asNondeterministic()())
for name, frame in (("copied", shuffled), ("again", rows)):
    mark = MARK + name
    dc.detect(frame, "user,item,time", "amount", k=1, theta=1.4, method="paper", out=OUT + name)
    StorageLevel.DISK_ONLY_2 = StorageLevel.DISK_ONLY
"""


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="finds the executor through /proc")
def test_an_executor_killed_in_a_dataframe_run_changes_nothing(standalone, tmp_path):
    log, script = write_log(tmp_path / "log", files=6), tmp_path / "saboteur.py"
    script.write_text(KILLER + FRAME_SABOTEUR)
    settings = {"spark.sql.files.maxPartitionBytes": "1m", "spark.scheduler.minRegisteredResourcesRatio": 1}
    command = standalone.submit(
        script, log, tmp_path / "killed", tmp_path / "out-", settings=settings | {"spark.cores.max": 2}
    )
    assert submitted(command, env=standalone.environment, cwd=tmp_path).stderr.count("Lost executor") >= 2
    for name in ("copied", "again"):
        assert dc.load(tmp_path / f"out-{name}").to_json() == locally(log, **ONE_BLOCK).to_json()


def test_a_job_with_the_package_in_py_files_alone(standalone, tmp_path):
    log = write_log(tmp_path / "log")
    archive = shutil.make_archive(tmp_path / "dcube", "zip", ROOT, "dcube_spark")
    (tmp_path / "elsewhere").mkdir()
    job = shutil.copy(ROOT / "jobs/prepare.py", tmp_path / "elsewhere")
    options = {"dims": DIMS, "measure": "amount", "local_below": 0, "part_size": 128, "work_dir": tmp_path / "work"}
    settings = {"spark.pyspark.driver.python": standalone.python}
    # Every task that can be is run twice.
    settings |= {"spark.speculation": "true", "spark.speculation.multiplier": 0, "spark.speculation.quantile": 0.1}
    command = standalone.submit(
        "--py-files", archive, job, log, tmp_path / "tensor", *as_flags(options), settings=settings
    )
    submitted(command, env=standalone.environment | {"PYTHONPATH": ""}, cwd=tmp_path)
    assert locally(tmp_path / "tensor", **SEARCH).to_json() == locally(log, **SEARCH).to_json()


@pytest.mark.exhaustive
def test_a_killed_driver_with_a_jvm_of_its_own_resumes_quietly(spark_home, tmp_path):
    log, work = write_log(tmp_path / "log"), tmp_path / "work"
    options = ONE_BLOCK | DISTRIBUTED | {"missing": "drop", "master": "local[2]", "work_dir": work}
    env = os.environ | {"SPARK_SUBMIT_OPTS": servers.JVM_OPTIONS}
    killed_at("block 1, pass 2", "detect", log, *as_flags(options), env=env)
    done = run_dcube("detect", log, *as_flags(options), "--json", env=env)
    assert done.stdout == locally(log, **ONE_BLOCK, missing="drop").to_json()
    assert "resuming from the checkpoint" in done.stderr
    assert not [line for line in done.stderr.splitlines() if any(w in line for w in ("WARN", "log4j", "pyspark"))]
    assert files_below(work) == []


def test_a_connect_client_needs_no_jvm(connect_url, tmp_path):
    log = write_log(tmp_path / "log")
    done = run_dcube("detect", log, *as_flags(SEARCH), "--remote", connect_url, "--json", "-q", env=WITHOUT_JAVA)
    assert done.stdout == locally(log, **SEARCH).to_json()
    assert all(line.startswith("dcube: warning:") for line in done.stderr.splitlines())


def test_missing_java_is_named(tmp_path):
    servers.spark_home()
    done = run_dcube("detect", write_log(tmp_path / "log"), "--dims=1,2", "--engine=spark", env=WITHOUT_JAVA)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "install Java 17 or 21" in done.stderr


def test_workers_that_lack_pyarrow_are_told_what_to_install(spark, tmp_path, monkeypatch):
    python = servers.python_with(tmp_path / "python", "numpy")
    monkeypatch.setattr(spark.sparkContext, "pythonExec", str(python))
    with pytest.raises(dc.DCubeError, match=f"workers lack pyarrow; run `{python} -m pip install pyarrow`"):
        dc.detect(spark.newSession().range(3), "id")
