"""A store that Hadoop's settings guard is never opened by pyarrow, and a session may hide its settings."""

import contextlib
from unittest.mock import MagicMock

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.engines import saved
from dcube_spark.engines.spark import paths
from dcube_spark.engines.spark.catalog import SparkTable
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.hadoop_settings import beyond_pyarrow

LOG = pa.table({"a": [1, 2]})
PROVIDER = "fs.s3a.aws.credentials.provider"


@pytest.mark.parametrize(
    ("settings", "is_guarded"),
    [
        ({"fs.s3a.encryption.algorithm": "SSE-KMS"}, True),
        ({"fs.s3a.server-side-encryption-algorithm": "AES256"}, True),
        ({"fs.s3a.bucket.logs.acl.default": "BucketOwnerFullControl"}, True),
        ({"fs.s3a.assumed.role.arn": "arn:aws:iam::1:role/r"}, True),
        ({"hadoop.security.credential.provider.path": "jceks://hdfs/keys"}, True),
        ({"fs.s3.enableServerSideEncryption": "true"}, True),
        ({PROVIDER: "com.example.Vault"}, True),
        ({PROVIDER: "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"}, True),
        ({PROVIDER: "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider", "fs.s3a.access.key": "dummy"}, False),
        ({"fs.s3a.bucket.other.encryption.algorithm": "SSE-KMS", "fs.s3a.endpoint": "127.0.0.1"}, False),
        ({"fs.s3.enableServerSideEncryption": "false", "fs.gs.auth.type": "dummy"}, False),
    ],
)
def test_which_settings_guard_a_bucket(settings, is_guarded):
    assert (beyond_pyarrow("s3a", "logs", settings) is not None) == is_guarded


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("spark-defaults.conf", "spark.hadoop.fs.s3a.encryption.algorithm  SSE-KMS\n"),
        ("core-site.xml", "<c><property><name>fs.s3a.encryption.algorithm</name><value>SSE-KMS</value></property></c>"),
    ],
)
def test_the_local_engine_refuses_an_s3a_address_that_the_machines_settings_guard(name, text, tmp_path, monkeypatch):
    (tmp_path / name).write_text(text)
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    monkeypatch.setattr(saved, "_paths_of_session", lambda _: None)
    with pytest.raises(dc.InputError, match=r"fs\.s3a\.encryption\.algorithm guards s3a://bucket/out"):
        dc.prepare(LOG, "s3a://bucket/out", "a")


@pytest.mark.parametrize("kind", ["spark", "connect"])
def test_a_guarded_bucket_is_refused_if_hadoop_cannot_reach_it(kind, request, spark, connect, monkeypatch, tmp_path):
    session = request.getfixturevalue(kind)
    monkeypatch.setattr("dcube_spark.engines.spark.session.active_session", lambda: session)
    monkeypatch.setattr(paths.PathResolver, "_by_pyarrow", lambda *_: pytest.fail("pyarrow would not encrypt"))
    loaded = dc.load(dc.detect(LOG, "a", out=tmp_path / "result") and tmp_path / "result")
    session.conf.set(key := "fs.s3a.encryption.algorithm", "SSE-KMS")
    try:
        for write in (
            lambda uri: dc.prepare(session.range(3), uri, "id"),
            lambda uri: dc.prepare(LOG, uri, "a"),
            loaded.save,
        ):
            with pytest.raises(dc.InputError, match=r"only Hadoop may open it|client cannot write"):
                write("s3://bucket/out")
    finally:
        session.conf.unset(key)


def delta_table_in(spark):
    cluster = MagicMock(job=contextlib.nullcontext, spark=spark)
    spark.read.option().table.return_value = spark.table()
    spark.sql().collect.return_value, spark.sql().select().first.return_value = [("Provider", "delta")], [7]
    return SparkTable(cluster, "events", None, True)


def test_a_table_is_followed_where_the_session_raises_for_every_setting():
    spark, seen = MagicMock(), Seen({}, print, must_follow=True)
    spark.conf.get.side_effect = RuntimeError("[CONFIG_NOT_AVAILABLE]")
    assert delta_table_in(spark).narrow_to_new(seen, None) and seen.record["table"]["at"] == 7


def test_a_table_that_cannot_be_followed_gives_the_true_cause():
    spark = MagicMock()
    spark.read.option().table.side_effect = RuntimeError("a row filter forbids time travel")
    with pytest.raises(dc.InputError, match="a row filter forbids time travel"):
        delta_table_in(spark).narrow_to_new(Seen({}, print, must_follow=True), None)
