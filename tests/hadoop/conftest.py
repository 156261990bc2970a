"""The cluster, an S3 server, a metastore and the packed environment, each made once for all the tests."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import uuid

import pytest

from engines.spark import servers
from hadoop import cluster, hdfs
from hadoop.submitting import ARCHIVE, SHARED, Submitter, documented
from support import ROOT

# These run only when named, as by `make test-hadoop`.
collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session")
def hadoop(spark_home):
    """The cluster. One that `make hadoop-up` had started is used, and left running."""
    is_ours = cluster.up()
    yield cluster
    if is_ours:
        cluster.down()


@pytest.fixture(scope="session")
def clone(tmp_path_factory, hadoop):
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
    return Submitter(clone, spark_home, tmp_path)


@pytest.fixture
def folder(hadoop):
    """A new path on HDFS."""
    path = f"/tests/{uuid.uuid4().hex[:8]}"
    yield path
    hdfs.delete(path)


@pytest.fixture(scope="session")
def seaweedfs(tmp_path_factory):
    """The endpoint and keys of an S3 server, which checks them."""
    home, keys = tmp_path_factory.mktemp("seaweedfs"), ("dummy-key-id", f"dummy-{secrets.token_hex(8)}")
    identity = {"name": "tests", "credentials": [{"accessKey": keys[0], "secretKey": keys[1]}], "actions": ["Admin"]}
    (home / "s3.json").write_text(json.dumps({"identities": [identity]}))
    ports = {
        f"{role}.port{kind}": servers.free_port()
        for role in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    }
    options = ports | {"ip": cluster.HOST, "ip.bind": cluster.HOST, "master.telemetry": "false", "s3.port.iceberg": 0}
    options |= {"dir": home, "s3": "true", "s3.config": home / "s3.json", "volume.minFreeSpace": "100MiB"}
    options |= {
        "volume.max": 100,
        "master.volumeSizeLimitMB": 64,
        "s3.localSocket": "s3.sock",
        "filer.localSocket": "filer.sock",
    }
    command = [cluster.HOME / "seaweedfs/bin/weed", "server", *(f"-{name}={value}" for name, value in options.items())]
    env = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with servers.running(command, home / "log", env | {"AWS_EC2_METADATA_DISABLED": "true"}) as process:
        servers.wait_for(lambda: servers.listens(ports["s3.port"]), "SeaweedFS listened", process)
        yield f"http://{cluster.HOST}:{ports['s3.port']}", *keys


@pytest.fixture(scope="session")
def metastore(tmp_path_factory, hadoop, spark_home):
    """The address of a Hive metastore whose tables are on HDFS."""
    home, port = tmp_path_factory.mktemp("metastore"), servers.free_port()
    command = [sys.executable, ROOT / "tests/hadoop/metastore.py", port, f"{cluster.CONF}:{spark_home}/jars/*"]
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(servers.running(command, home / "log"))
        servers.wait_for(lambda: servers.listens(port), "the metastore listened", process)
        yield f"thrift://{cluster.HOST}:{port}"
