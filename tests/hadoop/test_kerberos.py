"""The jobs on YARN and HDFS under Kerberos, with delegation tokens that expire while they run."""

import os
import re
import shlex
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import psutil
import pytest

import dcube_spark as dc
from dcube_spark.storage.location import locate
from engines.spark import servers
from engines.spark.cases import assert_same_folder
from faults import as_flags
from hadoop import jobs
from hadoop.cluster import HOST
from hadoop.hdfs import Hdfs
from hadoop.kerberized import TOKEN_LIFE, USERS, Kerberized
from hadoop.submitting import Submitter
from support import ROOT

SEARCH = jobs.READING | {"k": 1, "method": "paper"}
CARRIED = "so it carries the data"


@pytest.fixture(scope="module")
def secure(tmp_path_factory, spark_home):
    with Kerberized(tmp_path_factory.mktemp("kerberos")).running() as hadoop:
        for user in USERS:
            Hdfs(hadoop).give(f"/user/{user}", user)
        yield hadoop


@pytest.fixture
def hdfs(secure):
    return Hdfs(secure, "alice")


@pytest.fixture
def root(hdfs, tmp_path):
    """A folder of alice's that holds the logs."""
    hdfs.put(jobs.write_logs(tmp_path / "logs"), path := f"/user/alice/{uuid.uuid4().hex[:8]}")
    return path


@pytest.fixture
def yarn(secure, spark_home, tmp_path):
    yarn = Submitter(secure, ROOT, spark_home, tmp_path)
    yarn.settings |= {"spark.pyspark.python": sys.executable, "spark.yarn.maxAppAttempts": 1}
    # By default Spark gets new tokens when a quarter of their life is left, which a busy machine might sleep through.
    yarn.settings |= {"spark.security.credentials.renewalRatio": 0.4}
    return yarn


def with_keytab(secure, mode, job, *arguments):
    options = ["--master=yarn", f"--deploy-mode={mode}", "--principal=alice", f"--keytab={secure.keytab('alice')}"]
    return shlex.join(["spark-submit", *options, f"jobs/{job}.py", *arguments])


def outlive_the_first_tokens(secure, submission, has_begun):
    """Hold up the driver's Python in mid-run, until HDFS refuses the tokens that YARN gave the executor at its start.

    Returns the time of that refusal.
    """
    servers.wait_for(has_begun, "the workers wrote work data", submission.process, seconds=400)
    roots = [submission.process.pid, *submission.processes("ApplicationMaster")]
    below = [child for pid in roots for child in psutil.Process(pid).children(recursive=True)]
    (driver,) = (child for child in below if child.name().startswith("python"))
    driver.suspend()
    try:
        (executor,) = map(psutil.Process, submission.processes("YarnCoarseGrainedExecutorBackend"))
        assert not list(Path(executor.cwd()).glob("*keytab*"))
        given = Path(executor.environ()["HADOOP_TOKEN_FILE_LOCATION"]).stat().st_mtime
        time.sleep(max(given + TOKEN_LIFE - time.time(), 0))
        listing = ["java", "-cp", secure.class_path, "org.apache.hadoop.fs.FsShell", "-ls", "/user/alice"]
        listed = subprocess.run(listing, env=executor.environ(), capture_output=True, text=True)
        assert re.search(r"Token +has expired", listed.stderr), listed
        return time.time()
    finally:
        driver.resume()


def run_beyond_the_first_tokens(yarn, scripts, status=0):
    """Runs them side by side, and gives what each printed. With each script comes a function that lists its work."""

    def run(script):
        with yarn.started(script) as submission:
            expired = outlive_the_first_tokens(yarn.hadoop, submission, lambda: "kind=" in str(scripts[script]()))
            said = submission.finished(status)
        starts = [start for _, start in submission.spark_jobs()]
        assert status or min(starts) < expired < max(starts)
        assert "dcube: warning" not in said
        return said

    with ThreadPoolExecutor() as pool:
        return list(pool.map(run, scripts))


def test_the_kdc_and_every_daemon_listen_on_loopback_alone(secure):
    sockets = [own for pid in [secure.kdc.pid, *secure.processes()] for own in psutil.Process(pid).net_connections()]
    assert {own.laddr.ip for own in sockets if not own.raddr} == {HOST}


def test_the_jobs_outlive_their_tokens_and_give_the_local_engines_bytes(yarn, hdfs, root, bucket, moto, tmp_path):
    """The five jobs have everything on HDFS. A sixth has its work data on S3, which the workers still open."""
    keys = {"access.key": os.environ["AWS_ACCESS_KEY_ID"], "secret.key": os.environ["AWS_SECRET_ACCESS_KEY"]}
    settings = keys | {"endpoint": moto, "endpoint.region": "us-east-1"}
    yarn.settings |= {f"spark.hadoop.fs.s3a.{name}": value for name, value in settings.items()}
    stages = [
        {
            with_keytab(yarn.hadoop, mode, *job): partial(hdfs.files, f"{root}/work/{job[0]}")
            for job, mode in zip(stage, ["cluster", "client", "client"], strict=False)
        }
        for stage in jobs.stages(f"hdfs://{root}")
    ]
    mixed = ["detect", f"{root}/log", *as_flags(SEARCH), f"--work-dir={bucket}/work", f"--out={root}/mixed"]
    stages[0][with_keytab(yarn.hadoop, "cluster", *mixed, *jobs.SPREAD)] = locate(bucket).files
    for scripts in stages:
        assert all(CARRIED in said for said in run_beyond_the_first_tokens(yarn, scripts))
    jobs.assert_as_on_one_machine(fetched := hdfs.get(root, tmp_path / "fetched"), tmp_path / "expected")
    jobs.assert_passes_on_executors(yarn, fetched)
    dc.detect(fetched / "log", **SEARCH, out=tmp_path / "mixed")
    assert_same_folder(fetched / "mixed", tmp_path / "mixed")
    assert [jobs.facts(fetched / name)["route"] for name in ("blocks", "mixed")] == ["spark", "direct"]


def test_with_only_a_ticket_the_workers_open_hdfs_until_the_one_token_expires(secure, yarn, hdfs, root):
    """The job has no way to get another, so it must say what would."""
    job = ["jobs/detect.py", f"{root}/log", *as_flags(SEARCH), f"--work-dir={root}/work", *jobs.SPREAD]
    script = f"KRB5CCNAME={secure.ticket('alice')} spark-submit --master yarn {shlex.join(job)}"
    (said,) = run_beyond_the_first_tokens(yarn, {script: partial(hdfs.files, f"{root}/work")}, status=1)
    assert CARRIED not in said
    assert re.search(r"(?m)^dcube: error: .*delegation token is no longer valid.*a keytab", said)


def test_a_job_in_cluster_mode_needs_only_a_ticket(spark_home, tmp_path, tmp_path_factory):
    """Its driver has tokens and no ticket. This cluster's tokens outlast any run, however busy the machine."""
    with Kerberized(tmp_path_factory.mktemp("kerberos"), token_life=3600).running() as hadoop:
        Hdfs(hadoop).give(root := "/user/alice", "alice")
        (hdfs := Hdfs(hadoop, "alice")).put(log := jobs.write_log(tmp_path / "log"), f"{root}/log")
        yarn = Submitter(hadoop, ROOT, spark_home, tmp_path)
        yarn.settings |= {"spark.pyspark.python": sys.executable, "spark.yarn.maxAppAttempts": 1}
        job = [f"{root}/log", *as_flags(SEARCH), f"--work-dir={root}/work", f"--out={root}/found", *jobs.SPREAD]
        submit = "spark-submit --master yarn --deploy-mode cluster jobs/detect.py"
        (said,) = yarn.run(f"KRB5CCNAME={hadoop.ticket('alice')} {submit} {shlex.join(job)}")
        found = hdfs.get(f"{root}/found", tmp_path / "found")
    dc.detect(log, **SEARCH, out=tmp_path / "expected")
    assert_same_folder(found, tmp_path / "expected")
    assert CARRIED not in said and "dcube: warning" not in said


def test_a_missing_or_wrong_ticket_is_named_in_one_line(secure, yarn, root, tmp_path):
    (tmp_path / "conf").mkdir()
    detect = f"{sys.executable} -m dcube_spark detect hdfs://{secure.address('hdfs')}{root}/log --dims=ip,url -q"
    expired = secure.ticket("alice", life="1s")
    time.sleep(2)
    causes = {
        f"{detect} --master=yarn": "there is no valid ticket; run kinit",
        f"KRB5CCNAME={expired} {detect} --master=local": "there is no valid ticket; run kinit",
        f"KRB5CCNAME={secure.ticket('bob')} {detect} --master=local": "Permission denied: user=bob",
        f"HADOOP_CONF_DIR={tmp_path}/conf {detect} --master=local": "point HADOOP_CONF_DIR at the cluster's",
    }
    for said, cause in zip(yarn.run(*causes, status=2), causes.values(), strict=True):
        (line,) = said.splitlines()
        assert line.startswith("dcube: error: ") and cause in line
