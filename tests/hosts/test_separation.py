"""The other tests prove something only if the hosts are as separate and as bare as they are meant to be."""

import json
import os
import subprocess
import sys

import psutil
import pytest

from engines.spark import servers
from hosts.cluster import HOSTS, MASTER_PORT, PYTHON, S3_PORT, WORKERS
from hosts.network import SUBNET
from support import ROOT

_PACKAGES = """
import json, pkgutil, sysconfig, zoneinfo
library = sysconfig.get_path("stdlib")
found = [module.name for module in pkgutil.iter_modules() if not module.module_finder.path.startswith(library)]
print(json.dumps([found, list(zoneinfo.available_timezones())]))
"""
_CONNECT = "import socket; s = socket.socket(); s.settimeout(2); print(s.connect_ex({}))"
_TWO_HOSTS = """
import pathlib, sys, time
from hosts.network import Network
network = Network(pathlib.Path(sys.argv[1]), ["one", "other"])
for name in ("one", "other"):
    network.enter_context(network.boot(name, {}, [], {}).running("sleep", 600))
print("up", flush=True)
time.sleep(600)
"""


def test_no_two_hosts_share_a_namespace_or_a_file(cluster):
    hosts = [cluster.hosts[name] for name in HOSTS]
    for kind in ("net", "mnt", "pid", "uts", "ipc"):
        spaces = {host.run("readlink", f"/proc/self/ns/{kind}").strip() for host in hosts}
        assert len(spaces - {os.readlink(f"/proc/self/ns/{kind}")}) == len(HOSTS)
    for host in hosts:
        host.run("touch", f"/tmp/made-on-{host.name}")
    for host in hosts:
        assert host.run("sh", "-c", "uname -n; ls /tmp/made-on-*").split() == [host.name, f"/tmp/made-on-{host.name}"]
        mounts = (line.split() for line in host.run("cat", "/proc/mounts").splitlines())
        assert {own[2] for own in mounts if own[3].startswith("rw") and not own[1].startswith("/dev")} == {
            "tmpfs",
            "proc",
        }


def test_no_host_has_a_route_out(cluster):
    for host in cluster.hosts.values():
        assert [route["dst"] for route in json.loads(host.run("ip", "-json", "route"))] == [f"{SUBNET}.0/24"]


@pytest.mark.parametrize("name", WORKERS)
def test_a_worker_has_only_numpy_and_pyarrow(cluster, name):
    worker = cluster.hosts[name]
    assert json.loads(worker.run(PYTHON, "-c", _PACKAGES)) == [["numpy", "pyarrow"], []]
    assert cluster.driver.path(ROOT / "dcube_spark").exists() and not worker.path(ROOT / "dcube_spark").exists()


def test_a_cut_parts_only_two_hosts(cluster):
    def reaches(name, server, port):
        return cluster.hosts[name].run(PYTHON, "-c", _CONNECT.format((server, port))) == "0\n"

    with cluster.cut("worker1", "storage"):
        assert not reaches("worker1", "storage", S3_PORT)
        assert reaches("worker2", "storage", S3_PORT) and reaches("worker1", "master", MASTER_PORT)
    servers.wait_for(lambda: reaches("worker1", "storage", S3_PORT), "the link was back", seconds=30)


def test_a_killed_test_leaves_nothing(tmp_path):
    def of_this_machine():
        return psutil.net_if_addrs(), psutil.disk_partitions(all=True)

    before = of_this_machine()
    with subprocess.Popen(
        [sys.executable, "-c", _TWO_HOSTS, tmp_path], cwd=ROOT / "tests", stdout=subprocess.PIPE
    ) as test:
        try:
            assert test.stdout.readline() == b"up\n"
            family = psutil.Process(test.pid).children
            servers.wait_for(lambda: sum(own.name() == "sleep" for own in family(True)) == 2, "both slept", test)
            processes = family(True)
            assert of_this_machine() == before
        finally:
            test.kill()
    assert psutil.wait_procs(processes, timeout=60)[1] == []
