"""A standalone Spark on five hosts, which share nothing but an S3 server."""

import contextlib
import importlib.util
import json
import os
import shutil
import sys
import sysconfig
import uuid
import venv
import zoneinfo
from pathlib import Path

from engines.spark import servers
from hosts.network import Network
from support import ROOT

WORKERS = ["worker1", "worker2"]
HOSTS = ["storage", "master", "driver", *WORKERS]
MASTER_PORT, S3_PORT = 7077, 9000
SPARK, PYTHON, WEED = "/opt/spark", "/opt/python/bin/python", "/opt/weed"
KEYS = "dummy-driver-key-id", "dummy-driver-secret"
SETTINGS = servers.SETTINGS | {
    "spark.driver.host": "driver",
    "spark.driver.bindAddress": "driver",
    "spark.pyspark.python": PYTHON,
    "spark.pyspark.driver.python": sys.executable,
    "spark.executor.memory": "600m",
    # Wait for both workers, and give up on a silent one after 20 seconds in place of 120.
    "spark.cores.max": len(WORKERS),
    "spark.scheduler.minRegisteredResourcesRatio": 1,
    "spark.scheduler.maxRegisteredResourcesWaitingTime": "180s",
    "spark.executor.heartbeatInterval": "2s",
    "spark.network.timeout": "20s",
    "spark.network.timeoutInterval": "2s",
    "spark.eventLog.enabled": "true",
    "spark.eventLog.compress": "false",
    "spark.eventLog.rolling.enabled": "false",
}
_MAKE_BUCKET = "import boto3, sys; boto3.client('s3').create_bucket(Bucket=sys.argv[1])"
_COPY = """
import os, sys, pyarrow.fs as fs
s3 = fs.S3FileSystem(endpoint_override=os.environ["AWS_ENDPOINT_URL"])
way, here, there = sys.argv[1:]
if way == "up":
    fs.copy_files(here, there, destination_filesystem=s3, use_threads=False)
else:
    for file in s3.get_file_info(fs.FileSelector(there, recursive=True)):
        if file.is_file:
            os.makedirs(os.path.dirname(copy := here + file.path.removeprefix(there)), exist_ok=True)
            fs.copy_files(file.path, copy, source_filesystem=s3)
"""


class Cluster(Network):
    def __init__(self, folder):
        super().__init__(folder, HOSTS)
        java = Path(os.environ.get("JAVA_HOME") or Path(shutil.which("java")).resolve().parents[1])
        self._shown = {SPARK: servers.spark_home(), sys.base_prefix: sys.base_prefix, java: java}
        self._bare_python = _bare_python(folder / "python")
        # The keys and the server that these name are wrong. Only the driver has the right ones.
        self._env = {name: value for name, value in os.environ.items() if name.startswith(("AWS_", "OPENBLAS_"))}
        self._env |= {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/tmp", "LANG": "C.UTF-8", "JAVA_HOME": java}
        self._env |= {"SPARK_HOME": SPARK, "SPARK_DAEMON_MEMORY": "256m", "SPARK_SUBMIT_OPTS": servers.JVM_OPTIONS}
        self._env |= {"SPARK_DAEMON_JAVA_OPTS": f"{servers.JVM_OPTIONS} -Dspark.master.rest.enabled=false"}

    def start(self):
        storage = self.boot("storage", {WEED: ROOT / ".hadoop/seaweedfs/bin/weed"}, [], self._env)
        ports = range(S3_PORT, S3_PORT + 8)
        arguments = servers.seaweedfs_arguments(storage.path("/tmp"), self.address("storage"), ports, KEYS)
        weed = self.enter_context(storage.running(WEED, *arguments))
        master = self._daemon("master", "master.Master", "--port", MASTER_PORT)
        s3 = {"AWS_ACCESS_KEY_ID": KEYS[0], "AWS_SECRET_ACCESS_KEY": KEYS[1]}
        s3 |= {"AWS_ENDPOINT_URL": f"http://storage:{S3_PORT}"}
        self.driver = self.boot("driver", self._shown | {ROOT: ROOT, sys.prefix: sys.prefix}, [], self._env | s3)
        servers.wait_for(lambda: self.hosts["master"].listens(MASTER_PORT), "the master listened", master)
        for name in WORKERS:
            self.start_worker(name)
        servers.wait_for(lambda: storage.listens(S3_PORT), "SeaweedFS listened", weed)

    def start_worker(self, name):
        size = ["--cores", 1, "--memory", "1g", "--work-dir", "/tmp/work"]
        self._daemon(name, "worker.Worker", *size, f"spark://master:{MASTER_PORT}")

    def _daemon(self, name, role, *arguments):
        """Its host lacks the checkout, every package but NumPy and pyarrow, and the database of time zones."""
        host = self.boot(name, self._shown | self._bare_python, [ROOT, *zoneinfo.TZPATH], self._env)
        command = [f"{SPARK}/bin/spark-class", f"org.apache.spark.deploy.{role}", "--host", name, *arguments]
        return self.enter_context(host.running(*command))

    def new_bucket(self):
        self.driver.run(sys.executable, "-c", _MAKE_BUCKET, name := f"bucket-{uuid.uuid4().hex[:8]}")
        return name

    def upload(self, folder, bucket):
        """Adds the files of a folder to the bucket."""
        shutil.copytree(folder, self.driver.path(staged := f"/tmp/{uuid.uuid4().hex}"))
        self.driver.run(sys.executable, "-c", _COPY, "up", staged, bucket)
        shutil.rmtree(self.driver.path(staged))

    def download(self, bucket, folder):
        self.driver.run(sys.executable, "-c", _COPY, "down", staged := f"/tmp/{uuid.uuid4().hex}", bucket)
        shutil.copytree(self.driver.path(staged), folder)
        shutil.rmtree(self.driver.path(staged))

    @contextlib.contextmanager
    def submitted(self, job, arguments, log, settings):
        """A script of jobs/, under spark-submit on the driver's host."""
        self.driver.path(events := f"/tmp/events-{uuid.uuid4().hex}").mkdir()
        settings = servers.as_arguments(SETTINGS | settings | {"spark.eventLog.dir": events})
        submit = [f"{SPARK}/bin/spark-submit", f"--master=spark://master:{MASTER_PORT}", *settings]
        with self.driver.running(*submit, ROOT / f"jobs/{job}.py", *arguments, log=log) as process:
            yield Application(process, self.driver.path(events), log)


def _bare_python(folder):
    """The mounts of a Python that has only NumPy and pyarrow."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    home = Path(PYTHON).parents[1]
    shown = {home: folder}
    for package in ("numpy", "pyarrow"):
        for source in Path(importlib.util.find_spec(package).origin).parents[1].glob(f"{package}*"):
            (site / source.name).mkdir()
            shown[home / site.relative_to(folder) / source.name] = source
    return shown


class Application:
    """One spark-submit, and what Spark's log of events says of it so far."""

    def __init__(self, process, events, log):
        self.process, self._events, self._log = process, events, log

    def events(self, kind):
        lines = []
        for file in self._events.glob("app-*"):
            with contextlib.suppress(FileNotFoundError):  # It is renamed at the end.
                lines += file.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith(f'{{"Event":"SparkListener{kind}"')]

    def hosts_of(self, work):
        """For each job with `work` in its description, the hosts on which its tasks succeeded."""
        done = [task for task in self.events("TaskEnd") if task["Task End Reason"]["Reason"] == "Success"]
        jobs = [job for job in self.events("JobStart") if work in job["Properties"].get("spark.job.description", "")]
        return [{task["Task Info"]["Host"] for task in done if task["Stage ID"] in job["Stage IDs"]} for job in jobs]

    def lost_hosts(self):
        hosts = {own["Executor ID"]: own["Executor Info"]["Host"] for own in self.events("ExecutorAdded")}
        return {hosts[own["Executor ID"]] for own in self.events("ExecutorRemoved")}

    def wait_for(self, condition, what):
        servers.wait_for(condition, what, self.process)

    def wait_for_second_pass(self):
        self.wait_for(lambda: len(self.hosts_of("pass")) >= 2, "the second pass")

    def finished(self):
        """What it printed, less Spark's chatter."""
        status = self.process.wait(timeout=900)
        lines = self._log.read_text(errors="replace").splitlines()
        said = [line for line in lines if " INFO " not in line and not line.startswith("\tat ")]
        assert status == 0, "\n".join(said[-60:])
        return "\n".join(said)
