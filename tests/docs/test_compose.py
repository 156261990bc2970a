"""docker-compose.yml without Docker: its schema, and its commands as processes on loopback."""

import contextlib
import graphlib
import json
import os
import re
import shlex
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
import yaml

import dcube_spark as dc
from engines.spark import servers
from support import ROOT

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def schema_check(path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_file_fits_the_compose_schema(tmp_path):
    done = schema_check(COMPOSE)
    assert done.returncode == 0, done.stdout + done.stderr
    (tmp_path / "wrong.yml").write_text(COMPOSE.read_text().replace("service_healthy", "service_well"))
    assert "service_well" in schema_check(tmp_path / "wrong.yml").stdout


def test_ports_are_on_loopback_and_images_are_pinned():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.rsplit(":", 2)[0] for port in ports} == {"127.0.0.1"}
    dockerfile = (ROOT / "Dockerfile").read_text()
    images = [s["image"] for s in SERVICES.values() if "image" in s] + re.findall(r"^FROM (\S+)", dockerfile, re.M)
    assert [image for image in images if not re.search(r":\d+\.\d+\.\d+", image)] == []
    copied = [name for line in re.findall(r"^COPY (.*) \S+$", dockerfile, re.M) for name in line.split()]
    assert "dcube_spark" in copied
    assert [name for name in copied if not (ROOT / name).exists()] == []


class Project:
    """Runs services as Compose would, with each host name turned into loopback and each port into a free one."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.processes = folder, stack, {}
        self.ports = {port: str(servers.free_port()) for port in ("7077", "8080", "9000")}
        (folder / "spark-defaults.conf").write_text("".join(f"{k} {v}\n" for k, v in servers.SETTINGS.items()))

    def here(self, text):
        text = re.sub(r"(?<![\w.-])(master|store|0\.0\.0\.0)(?![\w.])", "127.0.0.1", text)
        return re.sub(rf"\b({'|'.join(self.ports)})\b", lambda port: self.ports[port[0]], text)

    def words(self, *commands):
        return [self.here(word) for c in commands for word in (shlex.split(c) if isinstance(c, str) else c)]

    def environment(self, name):
        kept = {key: value for key, value in os.environ.items() if not key.startswith("AWS_")}
        return kept | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "SPARK_CONF_DIR": str(self.folder),
            "SPARK_DAEMON_JAVA_OPTS": servers.JVM_OPTIONS,
            "AWS_EC2_METADATA_DISABLED": "true",
            **{key: self.here(value) for key, value in SERVICES[name].get("environment", {}).items()},
        }

    def start(self, name):
        service = SERVICES[name]
        for needed, how in service.get("depends_on", {}).items():
            getattr(self, how["condition"])(needed)
        (self.folder / name).mkdir()
        command = self.words(service.get("entrypoint", []), service["command"])
        process = servers.running(command, self.folder / name / "log", self.environment(name))
        self.processes[name] = self.stack.enter_context(process)

    def log(self, name):
        return (self.folder / name / "log").read_text()

    def service_started(self, name):
        assert self.processes[name].poll() is None, self.log(name)

    def service_healthy(self, name):
        check, env = self.words(SERVICES[name]["healthcheck"]["test"][1:]), self.environment(name)
        passes = lambda: subprocess.run(check, env=env, capture_output=True).returncode == 0  # noqa: E731
        servers.wait_for(passes, f"{name} was healthy", self.processes[name])

    def service_completed_successfully(self, name):
        assert self.processes[name].wait(timeout=600) == 0, self.log(name)


@pytest.mark.exhaustive
def test_the_commands_run_the_demo_on_two_workers_and_the_store(spark_home, tmp_path, monkeypatch):
    order = graphlib.TopologicalSorter({name: service.get("depends_on", {}) for name, service in SERVICES.items()})
    with contextlib.ExitStack() as stack:
        project = Project(tmp_path, stack)
        for name in order.static_order():
            project.start(name)
        project.service_completed_successfully("demo")
        assert "Block 1 holds 40 of the 40 accounts of the ring" in project.log("demo")

        monkeypatch.setenv("AWS_ENDPOINT_URL", project.here("http://store:9000"))
        run = dc.load("s3://dcube/demo").run
        assert (run["engine"], run["route"]) == ("spark", "direct")
        (curl,) = re.findall(r"^curl .*", (ROOT / "docs/reference/platforms.md").read_text(), re.M)
        subprocess.run([*project.words(curl), "--noproxy", "*"], cwd=tmp_path, check=True)
        assert "<html" in (tmp_path / "report.html").read_text()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(project.here("http://master:8080/json/")) as page:
            assert json.load(page)["aliveworkers"] == 2
        assert all("Asked to launch executor" in project.log(name) for name in ("worker-1", "worker-2"))
