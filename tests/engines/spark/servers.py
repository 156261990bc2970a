"""Starts and stops the servers that the tests run on. All of them listen on loopback, or on a test's own hosts."""

import contextlib
import importlib.util
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
import urllib.request
import venv
from dataclasses import dataclass
from pathlib import Path

from support import ROOT, need

# What keeps a small Spark quick and on loopback. The short-lived JVMs never repay their optimising compiler,
# and would spend a fifth of their start on verifying Spark's classes.
JVM_OPTIONS = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-PrintWarnings -Xverify:none"
SETTINGS = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.extraJavaOptions": JVM_OPTIONS,
    "spark.executor.extraJavaOptions": JVM_OPTIONS,
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.ansi.enabled": "true",
}


def spark_home():
    need(importlib.util.find_spec("pyspark"), "pyspark")
    need(shutil.which("java") or os.environ.get("JAVA_HOME"), "Java 17 or 21")
    return Path(importlib.util.find_spec("pyspark").origin).parent


def as_arguments(settings):
    return [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def wait_for(condition, what, process=None, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert process is None or process.poll() is None, f"the process ended before {what}"
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def listens(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(command, log, env=None):
    """A process in a group of its own, which ends with all its children."""
    with open(log, "ab") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.DEVNULL, stdout=output, stderr=output,
            env=env, cwd=Path(log).parent, start_new_session=True,
        )  # fmt: skip
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def python_with(folder, *packages):
    """A Python that has only these packages, as a cluster's workers might."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    for package in packages:
        home = Path(importlib.util.find_spec(package).origin).parent
        for source in home.parent.glob(f"{package}[.-]*"), [home]:
            for path in source:
                (site / path.name).symlink_to(path)
    return Path(folder) / "bin/python"


def server_environment(folder, **more):
    """Servers do not inherit the way to this package, nor the client's credentials."""
    (folder / "local").mkdir(exist_ok=True)
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONPATH" and "_ACCESS_KEY" not in name}
    places = {"SPARK_HOME": spark_home(), "SPARK_LOCAL_DIRS": folder / "local", "SPARK_LOG_DIR": folder}
    return kept | {name: str(value) for name, value in (places | {"SPARK_PID_DIR": folder} | more).items()}


@contextlib.contextmanager
def connect_server(folder, settings):
    """Gives the server's address. Its workers have NumPy and pyarrow, but not this package."""
    port, home = free_port(), spark_home()
    settings = SETTINGS | settings | {"spark.sql.warehouse.dir": folder / "warehouse"}
    settings |= {"spark.connect.grpc.binding.address": "127.0.0.1", "spark.connect.grpc.binding.port": port}
    # pyspark 3.5 comes with neither the script nor the server's jar.
    need((home / "sbin/start-connect-server.sh").exists(), "the Spark Connect server of pyspark 4")
    command = ["bash", home / "sbin/start-connect-server.sh", "--master", "local[2]", *as_arguments(settings)]
    python = python_with(folder / "python", "numpy", "pyarrow")
    env = server_environment(folder, SPARK_NO_DAEMONIZE=1, PYSPARK_PYTHON=python, PYSPARK_DRIVER_PYTHON=python)
    with running(command, folder / "server.log", env) as process:
        wait_for(lambda: listens(port), "the Connect server listened", process)
        yield f"sc://127.0.0.1:{port}"


@dataclass
class Standalone:
    url: str
    workers: list
    # The workers' Python, which has NumPy and pyarrow but not this package.
    python: Path

    def submit(self, *arguments, settings=None):
        """The command that runs a script on this cluster."""
        pythons = {"spark.pyspark.python": self.python, "spark.pyspark.driver.python": sys.executable}
        settings = SETTINGS | pythons | {"spark.executor.memory": "600m"} | (settings or {})
        command = [spark_home() / "bin/spark-submit", "--master", self.url, *as_arguments(settings), *arguments]
        return list(map(str, command))

    @property
    def environment(self):
        """The environment for that command."""
        return os.environ | {"SPARK_HOME": str(spark_home()), "PYTHONPATH": str(ROOT)}


@contextlib.contextmanager
def standalone_cluster(folder, workers=2, memory="1g"):
    """A master and workers of one core each."""
    port, web = free_port(), free_port()
    url, launch = f"spark://127.0.0.1:{port}", spark_home() / "bin/spark-class"
    options = f"{JVM_OPTIONS} -Dspark.master.rest.enabled=false"
    env = server_environment(folder, SPARK_DAEMON_MEMORY="256m", SPARK_DAEMON_JAVA_OPTS=options)

    def start(role, name, *arguments):
        command = [launch, f"org.apache.spark.deploy.{role.lower()}.{role}", "--host", "127.0.0.1", *arguments]
        return stack.enter_context(running(command, folder / f"{name}.log", env))

    def registered():
        with contextlib.suppress(OSError, ValueError), direct.open(f"http://127.0.0.1:{web}/json/") as page:
            return json.load(page)["aliveworkers"] == workers

    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with contextlib.ExitStack() as stack:
        master = start("Master", "master", "--port", port, "--webui-port", web)
        wait_for(lambda: listens(port), "the master listened", master)
        size = ["--cores", 1, "--memory", memory, "--webui-port", 0]
        started = [start("Worker", f"worker{n}", *size, "--work-dir", folder / f"work{n}", url) for n in range(workers)]
        wait_for(registered, "the workers registered", master)
        yield Standalone(url, started, python_with(folder / "python", "numpy", "pyarrow"))


def seaweedfs_arguments(home, address, ports, keys):
    """Writes the keys into `home`, where `weed` is to run. It takes eight ports, and serves S3 on the first."""
    identity = {"name": "tests", "credentials": [{"accessKey": keys[0], "secretKey": keys[1]}], "actions": ["Admin"]}
    (home / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{role}.port{kind}" for role in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    options = dict(zip(names, ports, strict=True)) | {"ip": address, "ip.bind": address, "master.telemetry": "false"}
    options |= {"dir": ".", "volume.minFreeSpace": "100MiB", "volume.max": 100, "master.volumeSizeLimitMB": 64}
    options |= {"s3": "true", "s3.config": "s3.json", "s3.port.iceberg": 0}
    options |= {"s3.localSocket": "s3.sock", "filer.localSocket": "filer.sock"}
    return ["server", *(f"-{name}={value}" for name, value in options.items())]


@contextlib.contextmanager
def moto_server(folder):
    """Gives the endpoint of an S3 server."""
    need(importlib.util.find_spec("moto"), "moto")
    port = free_port()
    with running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], folder / "moto.log") as process:
        wait_for(lambda: listens(port), "the S3 server listened", process)
        yield f"http://127.0.0.1:{port}"
