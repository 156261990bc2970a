"""Starts and stops HDFS and YARN on loopback, for `make hadoop-up` and `make hadoop-down`.

    python tests/hadoop/cluster.py up|down

Each daemon is a process of its own, so that a test can kill one. All that they write is under .hadoop/.
"""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from string import digits
from xml.sax.saxutils import escape

HOME = Path(__file__).resolve().parents[2] / ".hadoop"
HOST = "127.0.0.1"
_CLASSES = {
    "namenode": "hdfs.server.namenode.NameNode",
    "datanode": "hdfs.server.datanode.DataNode",
    "resourcemanager": "yarn.server.resourcemanager.ResourceManager",
    "nodemanager": "yarn.server.nodemanager.NodeManager",
}
# Every process of a cluster has this in its environment, which is how `down` knows it from any other.
_MARK = "DCUBE_TEST_CLUSTER"
_LOG_SETTINGS = """log4j.rootLogger=INFO,console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.layout=org.apache.log4j.PatternLayout
log4j.appender.console.layout.ConversionPattern=%d %p %c{1}: %m%n
"""
http = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def write_settings(path, settings):
    rows = (f"  <property><name>{k}</name><value>{escape(str(v))}</value></property>\n" for k, v in settings.items())
    path.write_text(f"<configuration>\n{''.join(rows)}</configuration>\n")


def _java_home():
    return os.environ.get("JAVA_HOME") or str(Path(shutil.which("java")).resolve().parents[1])


class Hadoop:
    """A cluster whose settings and data are in `home`."""

    def __init__(self, home=HOME, datanodes=3):
        self.conf, self.run = home / "conf", home / "run"
        self.class_path = f"{self.conf}:{HOME}/jars/cluster/*"
        self.datanodes = [f"datanode{n}" for n in range(datanodes)]
        self.daemons = ["namenode", *self.datanodes, "resourcemanager", "nodemanager"]
        # Of its daemons and containers.
        self.environment = {_MARK: str(self.run), "SPARK_LOCAL_IP": HOST, "AWS_EC2_METADATA_DISABLED": "true"}
        # Of those who submit jobs to it.
        self.client_environment = {"HADOOP_CONF_DIR": str(self.conf)}

    @property
    def superuser(self):
        return self.run.owner()

    def _settings(self, address):
        """Hadoop's files of settings. Left to itself, each daemon would listen on every interface."""
        roles = ("", "scheduler.", "resource-tracker.", "admin.", "webapp.")
        return {
            "core-site": {"fs.defaultFS": f"hdfs://{address('hdfs')}"},
            "hdfs-site": {
                "dfs.namenode.name.dir": (self.run / "namenode").as_uri(),
                "dfs.namenode.http-address": address("namenode"),
                "dfs.namenode.datanode.registration.ip-hostname-check": "false",
                "dfs.datanode.hostname": HOST,
                **{f"dfs.datanode.{kind}address": f"{HOST}:0" for kind in ("", "http.", "ipc.")},
                "dfs.replication": min(len(self.datanodes), 2),
                # A dead DataNode is noticed in 14 seconds, and not in ten minutes.
                "dfs.heartbeat.interval": "1s",
                "dfs.namenode.heartbeat.recheck-interval": 2000,
            },
            "yarn-site": {
                "yarn.resourcemanager.hostname": HOST,
                **{f"yarn.resourcemanager.{role}address": address(f"yarn.{role}") for role in roles},
                "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": 100,
                "yarn.nodemanager.hostname": HOST,
                "yarn.nodemanager.bind-host": HOST,
                **{
                    f"yarn.nodemanager.{role}address": address(f"node.{role}") for role in ("", "localizer.", "webapp.")
                },
                "yarn.nodemanager.local-dirs": self.run / "containers",
                "yarn.nodemanager.log-dirs": self.run / "container-logs",
                "yarn.nodemanager.resource.memory-mb": 16384,
                "yarn.nodemanager.resource.cpu-vcores": 8,
                "yarn.nodemanager.vmem-check-enabled": "false",
                "yarn.nodemanager.disk-health-checker.max-disk-utilization-per-disk-percentage": 100,
                "yarn.nodemanager.env-whitelist": ",".join(
                    [*self.environment, "JAVA_HOME", "HADOOP_CONF_DIR", "PATH", "LANG"]
                ),
                "yarn.application.classpath": self.conf,
            },
            "capacity-scheduler": {
                "yarn.scheduler.capacity.root.queues": "default",
                "yarn.scheduler.capacity.root.default.capacity": 100,
                "yarn.scheduler.capacity.maximum-am-resource-percent": 0.5,
                "yarn.scheduler.capacity.node-locality-delay": -1,
            },
        }

    def _configure(self):
        found = {}
        with contextlib.ExitStack() as held:  # Each port is held until all are chosen, so that they differ.

            def address(name):
                listener = held.enter_context(socket.socket())
                listener.bind((HOST, 0))
                return found.setdefault(name, f"{HOST}:{listener.getsockname()[1]}")

            for name, settings in self._settings(address).items():
                write_settings(self.conf / f"{name}.xml", settings)
        (self.run / "addresses.json").write_text(json.dumps(found))
        (self.run / "log4j.properties").write_text(_LOG_SETTINGS)

    def address(self, name):
        """The host and port of "hdfs", or of the web interface "namenode" or "yarn.webapp."."""
        return json.loads((self.run / "addresses.json").read_text())[name]

    def ask(self, name, path):
        with http.open(f"http://{self.address(name)}/{path}", timeout=30) as answer:
            return json.load(answer)

    def start(self, name, *arguments):
        if name in self.datanodes:
            arguments = [f"-Ddfs.datanode.data.dir={(self.run / name).as_uri()}"]
        command = [f"{_java_home()}/bin/java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        command += ["--add-opens=java.base/java.lang=ALL-UNNAMED", "-Djava.net.preferIPv4Stack=true"]
        command += [f"-Dlog4j.configuration={self.run.as_uri()}/log4j.properties", f"-Djava.io.tmpdir={self.run}/tmp"]
        command += ["-cp", self.class_path, f"org.apache.hadoop.{_CLASSES[name.rstrip(digits)]}", *arguments]
        env = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "PYTHON", "SPARK_"))}
        env |= self.environment | self.client_environment | {"JAVA_HOME": _java_home(), "HADOOP_HOME": str(self.run)}
        with open(self.run / f"{name}.log", "ab") as log:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=env, cwd=self.run, start_new_session=True
            )
        (self.run / f"{name}.pid").write_text(str(process.pid))
        return process

    def processes(self):
        """The command of each process that this cluster started, itself or in a container, by its id."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if f"{_MARK}={self.run}".encode() in (folder / "environ").read_bytes().split(b"\0"):
                    found[int(folder.name)] = (folder / "cmdline").read_bytes().decode(errors="replace").split("\0")
        return found

    def pid_of(self, name):
        """The daemon's process id, or None if it is not running."""
        with contextlib.suppress(FileNotFoundError):
            pid = int((self.run / f"{name}.pid").read_text())
            return pid if pid in self.processes() else None

    def is_ready(self):
        with contextlib.suppress(OSError, ValueError, LookupError):
            (hdfs,) = self.ask("namenode", "jmx?qry=Hadoop:service=NameNode,name=FSNamesystemState")["beans"]
            yarn = self.ask("yarn.webapp.", "ws/v1/cluster/metrics")["clusterMetrics"]
            has_nodes = hdfs["NumLiveDataNodes"] == len(self.datanodes) and yarn["activeNodes"] == 1
            return has_nodes and hdfs["FSState"] == "Operational"
        return False

    def up(self):
        """Start a new cluster, or the daemons that a running one has lost. Returns whether it is a new one."""
        if is_new := self.pid_of("namenode") is None:
            self.down()
            for folder in (self.conf, self.run / "tmp"):
                folder.mkdir(parents=True, exist_ok=True)
            self._configure()
            if self.start("namenode", "-format", "-nonInteractive").wait():
                sys.exit(f"HDFS could not be formatted; see {self.run / 'namenode.log'}")
        started = {name: self.start(name) for name in self.daemons if self.pid_of(name) is None}
        deadline = time.monotonic() + 300
        while not self.is_ready():
            ended = [name for name, process in started.items() if process.poll() is not None]
            if ended or time.monotonic() > deadline:
                self._kill_all()
                sys.exit(f"{ended[0] if ended else 'The cluster'} did not start; see the logs in {self.run}")
            time.sleep(0.3)
        return is_new

    def down(self):
        """Stop every process of the cluster, and delete its data and settings."""
        self._kill_all()
        for folder in (self.run, self.conf):
            shutil.rmtree(folder, ignore_errors=True)

    def _kill_all(self):
        while running := self.processes():
            for pid in running:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            time.sleep(0.1)


if __name__ == "__main__":
    if sys.argv[1:] == ["up"]:
        if sys.platform != "linux":
            sys.exit("The test cluster runs only on Linux.")
        (hadoop := Hadoop()).up()
        print(f"HDFS is at hdfs://{hadoop.address('hdfs')}, and YARN's page at http://{hadoop.address('yarn.webapp.')}")
        print(f"export HADOOP_CONF_DIR={hadoop.conf} SPARK_LOCAL_IP={HOST}")
    elif sys.argv[1:] == ["down"]:
        Hadoop().down()
    else:
        sys.exit(__doc__)
