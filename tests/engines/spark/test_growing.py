"""Appending and watching on Spark, and what feeds them there: catalog tables and a streaming sink."""

import gzip
import time

import pytest

import dcube_spark as dc
from growing import RING, ROLES, appended, put, random_pieces, story, watch, write_all
from rotating import values_in

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")
SEARCH = {"k": 1, "method": "paper", "theta": 3}
# The workers encode, recode and make the first passes.
ON_WORKERS = {"engine": "spark", "local_below": 25, "part_size": 32}
WHERE = "time >= '2025-03-01 12:00' AND (user LIKE 'u%' OR item > 2)"


def found(data, **options):
    return dc.detect(data, **SEARCH, **options).to_json()


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", [3, 4])
def test_either_engine_reads_what_the_other_appended_as_if_prepared_in_one_go(seed, spark, tmp_path):
    pieces, reading = random_pieces(seed)
    by_spark = appended(pieces[:2], tmp_path / "spark", reading, **ON_WORKERS)
    by_one_machine, log = appended(pieces[:2], tmp_path, reading), tmp_path / "log"
    assert found(by_spark) == found(log, **reading)
    assert found(by_one_machine, **ON_WORKERS, where=WHERE) == found(log, **reading, where=WHERE)


@pytest.mark.exhaustive
def test_connect_reads_segments_that_only_spark_reaches(connect, connect_url, viewfs):
    pieces, reading = random_pieces(7)
    appended(pieces, viewfs.path, reading)
    assert found(f"{viewfs.uri}/tensor", remote=connect_url) == found(viewfs.path / "log", **reading)


@pytest.mark.exhaustive
@pytest.mark.parametrize("route", ["local", "helper", "carried"])
def test_the_workers_read_just_the_new_part_of_a_rotated_log(route, spark, viewfs, tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.sources.following.cutter._MOST_HELD", 100)
    if route == "carried":
        monkeypatch.setattr("dcube_spark.engines.spark.files.hadoop_files.HadoopFiles.opens_in_python", False)
    (log := viewfs.path / "log").mkdir()
    data = log if route == "local" else f"{viewfs.uri}/log"
    text = b"user,n\n" + b"".join(b"u%d,%d\n" % (n, n) for n in range(1000))

    def users():
        rows, found = values_in(dc.prepare(data, tmp_path / "tensor", "user,n", append=True, **ON_WORKERS))
        assert rows == len(found)
        return rows

    (log / "app.log").write_bytes(text[: text.index(b"u300,") + 3])
    assert users() == 300
    (log / "app.log").write_bytes(text[: text.index(b"u600,") + 6])
    assert users() == 601
    (log / "app.log.1.gz").write_bytes(gzip.compress(text))
    (log / "app.log").write_bytes(bytes(len(text)) + b"last,1\n")
    assert users() == 1001 and "600" in values_in(tmp_path / "tensor", dim=1)[1]


def test_a_catalog_table_gives_only_its_new_files(spark, tmp_path):
    def insert(mode, user, day):
        spark.sql(f"INSERT {mode} growing PARTITION (day = '{day}') VALUES ('{user}')")

    def append():
        return dc.detect(dc.prepare("table:growing", tmp_path, "user,day", append=True, where="user <> 'x'"), k=1)

    spark.sql("CREATE TABLE growing (user STRING, day STRING) USING parquet PARTITIONED BY (day)")
    insert("INTO", "a", "one")
    append()
    insert("INTO", "x", "one"), insert("INTO", "a", "two [2]%")
    assert append().blocks[0].values == append().blocks[0].values == {"user": ["a"], "day": ["one", "two [2]%"]}
    insert("OVERWRITE", "b", "one")
    with pytest.raises(dc.InputError, match=r"day=one/part-.* is gone from the table growing"):
        append()
    spark.sql("CREATE TEMPORARY VIEW growing_view AS SELECT * FROM growing")
    with pytest.raises(dc.InputError, match="cannot be told from its old ones"):
        dc.prepare("table:growing_view", tmp_path / "other", "user", append=True)
    spark.sql("DROP VIEW growing_view"), spark.sql("DROP TABLE growing")


@pytest.mark.exhaustive
def test_a_streaming_sink_feeds_a_watch_on_spark(spark, tmp_path):
    """As docs/reference/watch.md has it. The alerts are those of one machine that is given the whole log."""
    days, incoming, sink, alerts = story(600)[2:5], tmp_path / "incoming", tmp_path / "sink", []
    incoming.mkdir()
    events = spark.readStream.schema("user STRING, item STRING, time TIMESTAMP_NTZ").parquet(str(incoming))
    query = events.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint")).start(str(sink), "parquet")
    try:
        for n, some in enumerate([days[:2], days[2:]]):
            write_all(tmp_path / "whole" / str(n), some)
            for day in some:
                put(incoming, time.monotonic_ns(), day)
            query.processAllAvailable()
            put(sink, "of-a-failed-batch", story(600)[-1])
            alerts += watch(sink, tmp_path / "state", engine="spark", local_below=700, work_dir=tmp_path / "work")
    finally:
        query.stop()
    assert alerts == watch(tmp_path / "whole", tmp_path / "on-one-machine", engine="local")
    assert [alert["block"]["values"][ROLES["actor"]] for alert in alerts] == [RING]
    assert dc.load(tmp_path / "state" / alerts[0]["result"]).run["engine"] == "spark"
