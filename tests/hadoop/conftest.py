"""The cluster, an S3 server, a metastore and the packed environment, each made once for all the tests."""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import uuid

import pytest

from engines.spark import servers
from hadoop import cluster
from hadoop.hdfs import Hdfs
from hadoop.submitting import ARCHIVE, SHARED, Submitter, documented
from support import ROOT

# These run only when named, as by `make test-hadoop`.
collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session")
def hadoop(spark_home):
    """The cluster. One that `make hadoop-up` had started is used, and left running."""
    is_ours = (hadoop := cluster.Hadoop()).up()
    yield hadoop
    if is_ours:
        hadoop.down()


@pytest.fixture(scope="session")
def hdfs(hadoop):
    return Hdfs(hadoop)


@pytest.fixture(scope="session")
def clone(tmp_path_factory, hdfs):
    """A copy of the project in which docs/reference/platforms.md's commands have packed an environment."""
    folder = tmp_path_factory.mktemp("clone")
    for name in ("pyproject.toml", "setup.py", "README.md", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    for name in ("dcube_spark", "jobs"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env |= {"PIP_CONSTRAINT": "constraints.txt", "PATH": f"{sys.base_prefix}/bin:{env['PATH']}"}
    done = subprocess.run(["bash", "-ec", documented("venv-pack")], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    assert not list(folder.glob("dcube-env/lib/*/site-packages/p[ay][ns][dp]a*")), "it must lack pandas and pyspark"
    shutil.rmtree(folder / "dcube_spark")
    hdfs.write(f"{SHARED}/{ARCHIVE}", (folder / ARCHIVE).read_bytes())
    return folder


@pytest.fixture
def yarn(hadoop, clone, spark_home, tmp_path):
    return Submitter(hadoop, clone, spark_home, tmp_path)


@pytest.fixture
def folder(hdfs):
    """A new path on HDFS."""
    path = f"/tests/{uuid.uuid4().hex[:8]}"
    yield path
    hdfs.delete(path)


@pytest.fixture(scope="session")
def seaweedfs(tmp_path_factory):
    """The endpoint and keys of an S3 server, which checks them."""
    home, keys = tmp_path_factory.mktemp("seaweedfs"), ("dummy-key-id", f"dummy-{secrets.token_hex(8)}")
    ports = [servers.free_port() for _ in range(8)]
    command = [cluster.HOME / "seaweedfs/bin/weed", *servers.seaweedfs_arguments(home, cluster.HOST, ports, keys)]
    env = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with servers.running(command, home / "log", env | {"AWS_EC2_METADATA_DISABLED": "true"}) as process:
        servers.wait_for(lambda: servers.listens(ports[0]), "SeaweedFS listened", process)
        yield f"http://{cluster.HOST}:{ports[0]}", *keys


@pytest.fixture(scope="session")
def metastore(tmp_path_factory, hadoop, spark_home):
    """The address of a Hive metastore whose tables are on HDFS."""
    home, port = tmp_path_factory.mktemp("metastore"), servers.free_port()
    command = [sys.executable, ROOT / "tests/hadoop/metastore.py", port, f"{hadoop.conf}:{spark_home}/jars/*"]
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(servers.running(command, home / "log"))
        servers.wait_for(lambda: servers.listens(port), "the metastore listened", process)
        yield f"thrift://{cluster.HOST}:{port}"
