"""The broker and the Spark sessions, each started once for all the tests."""

import pytest

from engines.spark import servers
from support import ROOT

# These run only when named, as by `make test-kafka`.
collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session")
def broker(tmp_path_factory, spark_home):
    from kafka.broker import Broker

    broker = Broker(tmp_path_factory.mktemp("kafka"))
    try:
        broker.start()
        yield broker
    finally:
        broker.kill()


@pytest.fixture(scope="session")
def mount_settings():
    """In place of the shared sessions' own extra settings, Spark's Kafka source."""
    return {"spark.jars": ",".join(map(str, ROOT.glob(".kafka/spark/*.jar")))}


@pytest.fixture(params=["local", "spark"])
def engine(request, monkeypatch):
    """Each engine in turn. Spark's must do without confluent-kafka."""
    if request.param == "spark":
        request.getfixturevalue("spark")
        monkeypatch.delattr("dcube_spark.sources.kafka.confluent._library")
    return request.param


@pytest.fixture
def spark_conf(tmp_path, monkeypatch):
    """Sets the settings of the Spark that a command of its own starts."""

    def set_to(more):
        settings = servers.SETTINGS | more
        (tmp_path / "spark-defaults.conf").write_text("".join(f"{name} {value}\n" for name, value in settings.items()))
        monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))

    return set_to
