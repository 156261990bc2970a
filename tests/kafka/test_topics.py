"""Topics of a real broker, on both engines."""

import csv
import json
import random
import time

import pytest

import dcube_spark as dc
from dcube_spark.sources.kafka.topic import Topic
from dcube_spark.storage.location import locate
from dcube_spark.tensor.ledger import Ledger
from engines.spark.servers import wait_for
from growing import FLAGS, watch
from kafka.broker import PASSWORD, USER
from streaming import Watcher, as_json, results_in, rows_of_story, rows_read
from support import run_dcube

ROWS = rows_of_story(600)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The alerts of the same rows in one file."""
    (log := tmp_path_factory.mktemp("whole") / "log.jsonl").write_bytes(b"".join(as_json(ROWS)))
    alerts = watch(log, log.with_name("state"))
    assert {alert["event"] for alert in alerts} == {"new", "grown", "ended"}
    return alerts


@pytest.fixture(scope="module")
def story(broker):
    (topic := broker.topic()).send(as_json(ROWS))
    return topic


def users(*names):
    return [json.dumps({"user": {"id": name}}).encode() for name in names]


@pytest.fixture
def append(tmp_path, engine):
    """Appends what is new in a topic to a tensor, and gives the rows of each user there."""

    def run(address, **options):
        tensor = dc.prepare(address, tmp_path / "tensor", "user.id", append=True, engine=engine, **options)
        return counts_in(tensor)

    return run


def counts_in(tensor):
    ledger = Ledger.at(locate(tensor))
    stored = [ledger.open(segment) for segment in ledger.segments]
    pairs = [zip(own.values_of(0).to_pylist(), own.tensor(None).value_masses[0], strict=True) for own in stored]
    return sorted(name for some in pairs for name, rows in some for _ in range(rows))


def test_a_backlog_gives_the_alerts_of_the_same_rows_in_a_file(story, expected, engine, tmp_path):
    assert watch(story.address, tmp_path / "state", engine=engine) == expected
    assert watch(story.address, tmp_path / "state", engine=engine) == []
    assert rows_read(tmp_path / "state") == len(ROWS)


def test_kills_neither_lose_nor_double_a_record(broker, expected, tmp_path):
    topic, rng, state, sent = broker.topic(1), random.Random(0), tmp_path / "state", 0
    for end in [*sorted(rng.sample(range(len(ROWS)), 7)), len(ROWS)]:
        with Watcher(topic.address, state) as watcher:
            watcher.until(lambda: "dcube:" in watcher.said)
            topic.send(as_json(ROWS[sent:end]), 0)
            time.sleep(rng.random() / 2)
        sent = end
    watch(topic.address, state)
    assert dc.alerts(state) == expected and rows_read(state) == len(ROWS)


def test_a_killed_watch_on_spark_goes_on_with_the_other_engine(broker, expected, tmp_path, spark_conf, mount_settings):
    topic, state = broker.topic(), tmp_path / "state"
    topic.send(as_json(ROWS[:900]))
    spark_conf(mount_settings)
    with Watcher(topic.address, state, "--master=local[2]") as watcher:
        watcher.until_read(900)
        before = watcher.said.count("reading kafka://")
        topic.send(as_json(ROWS[900:]), 1)
        watcher.until(lambda: watcher.said.count("reading kafka://") > before)
    watch(topic.address, state)
    assert dc.alerts(state) == expected and rows_read(state) == len(ROWS)


def test_a_value_is_read_as_json_however_it_is_written(broker, append):
    topic, pretty = broker.topic(), json.dumps({"user": {"id": "pretty"}}, indent=2).replace("\n", "\r\n").encode()
    framed = b"\0\0\0\0\n" + users("framed")[0]
    topic.send([pretty, None, framed, b"", b"\xef\xbb\xbf" + users("marked")[0], b'{"user.id": 7}', *users("7", "é")])
    assert append(topic.address) == ["7", "7", "framed", "marked", "pretty", "é"]


def test_a_bad_record_is_named_by_its_partition_and_offset(broker, append, tmp_path):
    (topic := broker.topic()).send(users("a"), 2)
    assert append(topic.address) == ["a"]
    topic.send([None, b"not\nJSON", *users("b"), b'{"user":', b'{"id": "c"}}'], 2)
    with pytest.raises(dc.InputError, match=f"{topic.name}, partition 2, offset 2: .* not a JSON object"):
        append(topic.address)
    assert append(topic.address, bad_rows="skip") == ["a", "b"]
    with open(next(tmp_path.glob("tensor/bad_rows/*"))) as file:
        assert [row["row"] for row in csv.DictReader(file)] == ["2", "4", "5"]


def test_only_committed_records_count_and_none_waits_for_ever(broker, append):
    topic, producer = broker.topic(1), broker.producer(**{"transactional.id": "writer"})
    producer.init_transactions(60)
    for name, end in [("kept", producer.commit_transaction), ("undone", producer.abort_transaction), ("open", None)]:
        producer.begin_transaction()
        topic.send(users(name), 0, producer)
        if end is not None:
            end(60)
    topic.send(users("behind"), 0)
    assert append(topic.address) == ["kept"]
    producer.commit_transaction(60)
    assert wait_for(lambda: (rows := append(topic.address))[1:] and rows, "the commit") == ["behind", "kept", "open"]


def test_the_gaps_of_a_compacted_topic_are_no_loss(broker, append, engine):
    topic = broker.topic(1, cleanup_policy="compact", segment_ms=100, min_cleanable_dirty_ratio=0)
    topic.send(users("first"), 0, key="first")
    assert append(topic.address) == ["first"]
    topic.send(users("old", "older", "latest"), 0, key="changing")

    def is_compacted():
        topic.send([None], 0, key="tombstone")  # The segment that is being written is never compacted.
        return dc.detect(topic.address, "user.id", k=1, method="paper", engine=engine).rows == 2

    wait_for(is_compacted, "compaction")
    assert append(topic.address) == ["first", "latest"]


def test_a_topic_may_gain_partitions_or_be_made_again(broker, append):
    (topic := broker.topic(1)).send(users("a", "b"), 0)
    assert append(topic.address) == ["a", "b"]
    topic.widen(2)
    topic.send(users("c"), 1)
    assert append(topic.address) == ["a", "b", "c"]
    topic.delete()
    with pytest.raises(dc.InputError, match=f"has no topic '{topic.name}'"):
        append(topic.address)
    broker.topic(1, topic.name).send(users("d", "e", "f"), 0)  # Asking for the topic has not made it.
    with pytest.warns(dc.DCubeWarning, match="was deleted and made again"):
        assert append(topic.address) == list("abcdef")


def test_records_that_expired_unread_get_a_message_with_a_way_on(broker, append):
    (topic := broker.topic(1)).send(users(*"xx"), 0)
    topic.expire(2)  # Those that had gone before the first look are no loss.
    topic.send(users("a"), 0)
    assert append(topic.address) == ["a"]
    topic.send(users(*"xxxx"), 0)
    topic.expire(7)
    topic.send(users("b"), 0)
    with pytest.raises(dc.InputError, match=r"offsets 3 to 6 of partition 0 of .* have expired.*\?lost=skip'"):
        append(topic.address)
    with pytest.warns(dc.DCubeWarning, match="offsets 3 to 6"):
        assert append(f"{topic.address}?lost=skip") == ["a", "b"]
    assert append(topic.address) == ["a", "b"]


def test_records_that_expire_after_the_look_are_not_passed_over(broker, append, monkeypatch):
    (topic := broker.topic(1)).send(users("a", "b"), 0)
    monkeypatch.setattr(Topic, "check", lambda *_: (topic.expire(2), topic.send(users("c"), 0)))
    with pytest.raises(OSError, match="expired or were deleted while they were being read"):
        append(topic.address)


def test_a_password_and_tls_come_from_a_file_and_are_never_shown(broker, append, tmp_path, monkeypatch):
    (topic := broker.topic(1)).send(users("a"), 0)
    address, file = f"kafka://{broker.secure}/{topic.name}", tmp_path / "client.properties"
    file.write_text(
        f"security.protocol=SASL_SSL\nssl.ca.location={broker.certificate}\n"
        f"sasl.mechanism=PLAIN\nsasl.username={USER}\nsasl.password=${{KAFKA_PASSWORD}}\n"
    )
    monkeypatch.setenv("DCUBE_KAFKA_CONFIG", str(file))
    monkeypatch.setenv("KAFKA_PASSWORD", f"wrong-{PASSWORD}")
    with pytest.raises(dc.InputError, match=r"Authentication failed.*DCUBE_KAFKA_CONFIG") as refusal:
        append(address)
    assert PASSWORD not in str(refusal.value)
    monkeypatch.setenv("KAFKA_PASSWORD", PASSWORD)
    assert append(address) == ["a"]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_a_watch_with_scan_reads_every_field_of_a_topic(story, engine, tmp_path):
    (log := tmp_path / "log.jsonl").write_bytes(b"".join(as_json(ROWS)))
    options = {"target": None, "window": "12d", "every": "12d", "until": "2025-03-20"}
    watch(log, tmp_path / "of-file", **options)
    watch(story.address, tmp_path / "of-topic", **options, engine=engine)
    assert results_in(tmp_path / "of-topic") == results_in(tmp_path / "of-file") != []


def test_a_topic_is_read_over_spark_connect(story, connect_url, tmp_path):
    options = {"dims": "user,item", "k": 1, "method": "paper"}
    assert (
        dc.detect(story.address, **options, remote=connect_url).to_json()
        == dc.detect(story.address, **options).to_json()
    )


def test_a_spark_without_its_kafka_source_names_the_package(story, spark_conf, tmp_path):
    spark_conf({})
    done = run_dcube("watch", story.address, *FLAGS, "--state", tmp_path / "state", "--master", "local[1]")
    assert done.returncode == 2 and "add org.apache.spark:spark-sql-kafka-0-10_2.13:4." in done.stderr


def test_a_broker_that_is_down_stops_only_a_single_run(broker, expected, spark, tmp_path, monkeypatch):
    topic, state = broker.topic(), tmp_path / "state"
    topic.send(as_json(ROWS[:900]))
    monkeypatch.setattr("dcube_spark.engines.spark.inputs.topics.PATIENCE", 1)
    with Watcher(topic.address, state) as watcher:
        watcher.until_read(900)
        broker.kill()
        with pytest.raises(TimeoutError, match="does not answer"):
            watch(topic.address, tmp_path / "other", engine="spark")
        watcher.until(lambda: "will be tried again" in watcher.said)
        broker.start()
        topic.send(as_json(ROWS[900:]), 0)
        watcher.until_alerts(len(expected))
        watcher.terminate()
        assert watcher.wait() == 0
    assert dc.alerts(state) == expected
