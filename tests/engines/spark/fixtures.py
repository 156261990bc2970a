"""Each server starts when a test first asks for it, and serves all the tests that follow."""

import os
import sys
import uuid
from pathlib import Path
from typing import NamedTuple

import pytest

from engines.spark import servers

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
for name in ("SPARK_REMOTE", "SPARK_HOME", "SPARK_CONF_DIR", "PYSPARK_DRIVER_PYTHON"):
    os.environ.pop(name, None)


class Mount(NamedTuple):
    """One folder, by the name that only the JVM knows and by its place on the disk."""

    uri: str
    path: Path


@pytest.fixture(scope="session")
def spark_home():
    """Every test that starts a JVM asks for this, itself or through another fixture, and so gets the mark `jvm`."""
    return servers.spark_home()


@pytest.fixture(scope="session")
def mounted(tmp_path_factory):
    return Mount("viewfs://cluster/data", tmp_path_factory.mktemp("viewfs"))


@pytest.fixture(scope="session")
def mount_settings(mounted):
    return {"spark.hadoop.fs.viewfs.mounttable.cluster.link./data": mounted.path.as_uri()}


@pytest.fixture
def viewfs(mounted):
    """An empty folder on a file system that `spark` and `connect` reach and pyarrow does not, as HDFS may be."""
    name = uuid.uuid4().hex[:8]
    (mounted.path / name).mkdir()
    return Mount(f"{mounted.uri}/{name}", mounted.path / name)


@pytest.fixture(scope="session")
def spark(tmp_path_factory, mount_settings, spark_home):
    """A classic session at local[2], in ANSI mode. While it runs, `engine="spark"` in this process uses it."""
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[2]").appName("tests")
    warehouse = {"spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse"))}
    for name, value in (servers.SETTINGS | mount_settings | warehouse).items():
        builder = builder.config(name, value)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = builder.getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def connect_url(tmp_path_factory, mount_settings, spark_home):
    """The address of a Spark Connect server in ANSI mode, whose workers lack this package and pandas."""
    with servers.connect_server(tmp_path_factory.mktemp("connect"), mount_settings) as url:
        yield url


@pytest.fixture(scope="session")
def connect(connect_url):
    """A session on that server. Beside a classic one, take functions from pyspark.sql.connect, or write SQL."""
    from pyspark.sql.connect.session import SparkSession

    session = SparkSession.builder.remote(connect_url).create()
    yield session
    session.stop()


@pytest.fixture(params=["spark", "connect"])
def session(request, spark_home):
    """Each kind of session in turn."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def standalone(tmp_path_factory, spark_home):
    """A master with two one-core workers that lack this package."""
    with servers.standalone_cluster(tmp_path_factory.mktemp("standalone")) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def moto(tmp_path_factory):
    """The endpoint of an S3 server."""
    with servers.moto_server(tmp_path_factory.mktemp("moto")) as endpoint:
        yield endpoint


@pytest.fixture
def bucket(moto, monkeypatch):
    """An empty bucket, as s3://name. The environment points at its server, with dummy credentials."""
    import boto3

    monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
    name = f"bucket-{uuid.uuid4().hex[:8]}"
    boto3.client("s3", endpoint_url=moto).create_bucket(Bucket=name)
    return f"s3://{name}"
