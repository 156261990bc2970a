"""What needs no broker: a topic's address, its settings, and which of its offsets are new."""

import sys

import pytest

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError
from dcube_spark.sources.kafka.address import TopicAddress
from dcube_spark.sources.kafka.confluent import ConfluentTopic
from dcube_spark.sources.kafka.topic import TopicState
from dcube_spark.sources.seen import Seen

ADDRESS = "kafka://127.0.0.1:9,[::1]:9/events"


@pytest.fixture
def settings(tmp_path, monkeypatch):
    def of(text):
        (tmp_path / "client.properties").write_text(text)
        monkeypatch.setenv("DCUBE_KAFKA_CONFIG", str(tmp_path / "client.properties"))
        return TopicAddress.of(ADDRESS)

    return of


@pytest.mark.parametrize("rest", ["me:hunter2@127.0.0.1:9/t", "127.0.0.1:9/t?sasl.password=hunter2", "127.0.0.1:9"])
def test_a_wrong_address_is_refused_and_not_quoted(refused, rest):
    error = refused("detect", f"kafka://{rest}", "--dims", "a,b")
    assert "kafka://HOST:PORT[,HOST:PORT]/TOPIC" in error and "hunter2" not in error


def test_the_extra_is_named_where_it_is_missing(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka.admin", None)
    assert "pip install 'dcube-spark[kafka]'" in refused("detect", ADDRESS, "--dims", "a,b")


def test_a_broker_that_is_down_is_not_called_storage(cli, monkeypatch):
    def look(topic):
        raise topic.out_of_reach("timed out")

    monkeypatch.setattr(ConfluentTopic, "look", look)
    status, _, said = cli("detect", ADDRESS, "--dims", "a,b", "--quiet")
    assert status == 1 and said.startswith(f"dcube: error: {ADDRESS} does not answer (timed out;")
    assert said.endswith("DCUBE_KAFKA_CONFIG names)\n")


def test_a_login_in_either_clients_words_serves_the_other(settings, monkeypatch):
    monkeypatch.setenv("SECRET", password := 'a"b\\c')
    plain = settings("# Ours\nsasl.mechanisms = SCRAM-SHA-512\nsasl.username=me\nsasl.password=${SECRET}\n")
    jaas = r'org.apache.kafka.common.security.scram.ScramLoginModule required username="me" password="a\"b\\c";'
    assert plain.for_java()["sasl.jaas.config"] == jaas and plain.for_java()["sasl.mechanism"] == "SCRAM-SHA-512"
    java = settings("isolation.level=read_uncommitted\nsasl.jaas.config=" + jaas.replace(" user", " \\\n  user"))
    found = java.for_librdkafka()
    assert (found["sasl.username"], found["sasl.password"]) == ("me", password) and "sasl.jaas.config" not in found
    assert found["isolation.level"] == "read_committed"
    assert java.without_secrets(f"{jaas} has {password}") == "… has …" and "me" not in repr(java)


@pytest.mark.parametrize(
    ("text", "fault"), [("hunter2", "neither NAME=VALUE nor a comment$"), ("a=${UNSET_}", "UNSET_, which is not set")]
)
def test_a_wrong_file_of_settings_is_refused(settings, text, fault):
    with pytest.raises(InputError, match=fault):
        settings(text)


@pytest.mark.parametrize(
    ("now", "fault", "then"),
    [
        (TopicState("mirror", "new", {0: range(20)}), "in another cluster", {0: range(20)}),
        (TopicState("main", "old", {0: range(8)}), "has lost records and ends at 8", {}),
        (TopicState("main", "old", {0: range(10), 1: range(4, 6)}), "offsets 0 to 3 of partition 1", {1: range(4, 6)}),
    ],
)
def test_reading_goes_on_past_a_loss_only_when_told_to(now, fault, then):
    def new_offsets(address, state):
        topic = ConfluentTopic(address)
        topic.look = lambda: state
        topic.narrow_to_new(seen, InputOptions())
        return topic.offsets

    seen = Seen({}, (warnings := []).append)
    assert new_offsets(ADDRESS, TopicState("main", "old", {0: range(2, 10)})) == {0: range(2, 10)}
    with pytest.raises(InputError, match=fault):
        new_offsets(ADDRESS, now)
    assert new_offsets(f"{ADDRESS}?lost=skip", now) == then and fault in warnings[0]
    assert new_offsets(ADDRESS, now) == {}
