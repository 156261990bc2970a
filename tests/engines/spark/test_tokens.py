"""The choices under Kerberos that tests/hadoop cannot reach: libhdfs, Connect, and other managers than YARN."""

from types import SimpleNamespace

import pytest

from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.engines.spark import paths
from dcube_spark.engines.spark.clusters.classic import ClassicCluster
from dcube_spark.engines.spark.engine import SparkEngine
from dcube_spark.engines.spark.files.jvm_files import is_through_jvm
from dcube_spark.engines.spark.kerberos import refusal_in
from dcube_spark.storage.location import Location

BY_LIBHDFS = Location("hdfs://cluster", "/log", SimpleNamespace(type_name="hdfs"))


@pytest.mark.parametrize(
    ("authentication", "master", "settings", "expected"),
    [
        ("simple", "k8s://host", {}, False),
        ("simple", "yarn", {"spark.security.directCredentialProviders.enabled": "true"}, True),
        ("kerberos", "local[2]", {}, False),
        ("kerberos", "local[2]", {"spark.kerberos.keytab": "alice.keytab"}, True),
        ("kerberos", "yarn", {}, False),
        ("KERBEROS", "yarn", {"spark.kerberos.renewal.credentials": "ccache"}, True),
        ("kerberos", "k8s://host", {}, True),
    ],
)
def test_whether_only_spark_has_lasting_tokens(authentication, master, settings, expected):
    context = SimpleNamespace(master=master, getConf=lambda: settings, getLocalProperty=lambda _: None)
    cluster = ClassicCluster(SimpleNamespace(sparkContext=context))
    cluster.hadoop_setting = {"hadoop.security.authentication": authentication}.get
    assert cluster.keeps_tokens is expected


@pytest.mark.parametrize("route", ["auto", "direct"])
def test_a_driver_with_a_keytab_uses_libhdfs_only_if_told_to(route, spark, viewfs, monkeypatch):
    monkeypatch.setattr(ClassicCluster, "keeps_tokens", True)
    monkeypatch.setattr(paths, "locate", lambda _: BY_LIBHDFS)
    monkeypatch.setattr(Location, "info", lambda _: None)
    engine = SparkEngine(None, RunOptions(route=route), Progress(), spark)
    assert is_through_jvm(engine.locate(viewfs.uri)) == (route == "auto")
    assert engine.context.workers_see(BY_LIBHDFS) == (route == "direct")


def test_the_workers_of_a_kerberized_connect_server_do_not_try_libhdfs(connect, monkeypatch):
    connect.conf.set("hadoop.security.authentication", "kerberos")
    try:
        context = SparkEngine(None, RunOptions(), Progress(), connect).context
        monkeypatch.setattr(context.cluster, "spread", lambda _: pytest.fail("the workers were asked"))
        assert not context.workers_see(BY_LIBHDFS) and not context.workers_share(BY_LIBHDFS)
    finally:
        connect.conf.unset("hadoop.security.authentication")


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ("RemoteException(token.SecretManager$InvalidToken): Token  has expired, current time", "no longer valid"),
        ("token.SecretManager$InvalidToken: token (token for alice) can't be found in cache", "no longer valid"),
        ("GSSException: No valid credentials (Mechanism level: Failed to find any Kerberos tgt)", "run kinit"),
        ("GSSException: No valid credentials (Mechanism level: Clock skew too great (37))", "Clock skew too great)"),
    ],
)
def test_a_refusal_keeps_its_words_from_a_worker_to_the_driver(said, cause):
    refusal = refusal_in(said)
    assert cause in refusal and refusal_in(f"Traceback:\nPermissionError: [Errno 13] {refusal}\n") == refusal


def test_an_error_that_quotes_a_log_of_logins_is_no_refusal():
    assert refusal_in("[CAST_INVALID_INPUT] The value 'Token has expired' cannot be cast") is None
