"""Tables in and out: a Hive metastore, and the catalogs of Iceberg and Delta."""

import json
import shlex

import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from faults import as_flags
from hadoop import cluster, jobs
from support import ROOT

OPTIONS = jobs.READING | jobs.SEARCH


@pytest.fixture
def events(hdfs, folder, tmp_path):
    """A log's rows, and the text of a query that gives them."""
    table = pq.read_table(jobs.write_log(tmp_path / "log"), columns=jobs.READING["dims"])
    pq.write_table(table, tmp_path / "events.parquet")
    hdfs.write(f"{folder}/events.parquet", (tmp_path / "events.parquet").read_bytes())
    return table, f"SELECT * FROM parquet.`{folder}/events.parquet`"


def spark_sql(*statements):
    return f"spark-sql --master 'local[1]' -e {shlex.quote('; '.join(statements))}"


def test_a_job_in_cluster_mode_reads_and_writes_the_metastores_tables(yarn, hdfs, metastore, events, folder, tmp_path):
    yarn.settings |= {"spark.hadoop.hive.metastore.uris": metastore, "spark.sql.warehouse.dir": f"{folder}/warehouse"}
    yarn.run(spark_sql("CREATE SCHEMA fraud", f"CREATE TABLE fraud.events USING parquet AS {events[1]}"))
    arguments = [
        "table:fraud.events",
        *as_flags(OPTIONS),
        *jobs.SPREAD,
        "--out-tables=fraud.daily",
        f"--out={folder}/out",
    ]
    yarn.run(yarn.command("cluster", "detect", *arguments))
    expected = dc.detect(events[0], **OPTIONS)
    assert hdfs.read(f"{folder}/out/result.json").decode() == expected.to_json()
    (said,) = yarn.run(spark_sql("SELECT concat('mass=', sum(mass)) FROM fraud.daily_tuples"))
    assert f"mass={sum(block.mass for block in expected.blocks)}" in said


def test_a_catalog_that_would_not_last_is_refused(yarn, events, folder):
    job = ["detect", f"{folder}/events.parquet", *as_flags(OPTIONS), "--out-tables=daily"]
    yarn.settings |= {"spark.yarn.maxAppAttempts": 1}
    with yarn.started(yarn.command("cluster", *job)) as in_cluster:
        yarn.settings |= {"spark.sql.catalogImplementation": "in-memory"}
        (said,) = yarn.run(yarn.command("local", *job), status=2)
        assert "catalog is in memory, so the tables would vanish" in said and "reading" not in said
        assert "metastore is inside the driver" in in_cluster.finished(status=1)


def test_runs_on_iceberg_and_delta_tables_resume_and_append_until_rows_change(yarn, events, folder, tmp_path):
    yarn.spark_home = cluster.HOME / "spark/pyspark"
    iceberg = {"": "org.apache.iceberg.spark.SparkCatalog", ".type": "hadoop", ".warehouse": f"{folder}/iceberg"}
    yarn.settings |= {f"spark.sql.catalog.lake{name}": value for name, value in iceberg.items()}
    yarn.settings |= {
        "spark.driver.extraClassPath": f"{cluster.HOME}/jars/tables/*",
        "spark.sql.warehouse.dir": f"{folder}/warehouse",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": 1,
    }
    script = ROOT / "tests/hadoop/snapshots_job.py"
    yarn.run(yarn.command("local", script, events[1], f"{folder}/work", json.dumps(OPTIONS), tmp_path / "seen.json"))
    seen = json.loads((tmp_path / "seen.json").read_text())
    whole = dc.detect(events[0], **OPTIONS)
    fewer = dc.detect(events[0], **OPTIONS, where=f"url <> '{seen['deleted']}'")
    for kind in ("iceberg", "delta"):
        assert seen[f"{kind}, retried"] == [True, whole.to_json()]
        resumed, text = seen[f"{kind}, retried after a delete"]
        assert not resumed and json.loads(text)["blocks"] == fewer.to_dict()["blocks"]
        added, error = seen[f"{kind}, appended"]
        assert added == 20 and "were changed or deleted by its snapshot" in error
        rows, error = seen[f"{kind}, rewritten"]
        assert rows == [5, 5, 10] and "would then count twice" in error
    assert seen["iceberg, with a predicate on the clock"][0] is False
    assert seen["mass written"] == sum(block.mass for block in whole.blocks)
