"""Retries and appends, on an Iceberg and a Delta table: snapshots_job.py QUERY WORK_DIR OPTIONS REPORT"""

import contextlib
import json
import sys
from pathlib import Path

from pyspark.sql import SparkSession

import dcube_spark as dc
from dcube_spark.core.progress import Progress


class Interrupting(Progress):
    def stage(self, name, total=None):
        if name == "searching":
            raise KeyboardInterrupt


def retried(table, between=None, **more):
    given = json.loads(options) | {"work_dir": work_dir} | more
    with contextlib.suppress(KeyboardInterrupt):
        dc.detect(f"table:{table}", **given, progress=Interrupting())
    if between:
        spark.sql(between)
    result = dc.detect(f"table:{table}", **given)
    return result.run["resumed"], result.to_json()


def appended(table, compaction):
    """The rows in a tensor after the table gains some and is compacted, and what a delete then brings."""
    tensor, insert = f"{work_dir}-{table}", f"INSERT INTO {table} SELECT * FROM ({query}) LIMIT 10"
    rows = [dc.detect(dc.prepare(f"table:{table}", tensor, "ip"), k=1, method="paper").rows]
    for statement in (insert, compaction, insert):
        spark.sql(statement)
    rows.append(dc.detect(dc.prepare(f"table:{table}", tensor, append=True), k=1, method="paper").rows)
    spark.sql(f"DELETE FROM {table} WHERE ip = '{spark.table(table).first().ip}'")
    try:
        dc.prepare(f"table:{table}", tensor, append=True)
    except dc.InputError as error:
        return rows[1] - rows[0], str(error)


def rewritten(kind, table):
    """The rows in a tensor after its table loses a day and gains a later one, and what a day written again brings."""
    tensor, rows = f"{work_dir}-{table}", []
    spark.sql(f"CREATE TABLE {table} (ip long, time timestamp, day int) USING {kind} PARTITIONED BY (day)")
    for deleted, added in ((None, 0), (None, 1), (1, 2), (2, 2)):
        if deleted is not None:
            spark.sql(f"DELETE FROM {table} WHERE day = {deleted}")
        spark.sql(
            f"INSERT INTO {table} SELECT id, timestamp_seconds({added} * 86400 + id), {added} FROM range(0, 5, 1, 1)"
        )
        try:
            dc.prepare(f"table:{table}", tensor, "ip,time", append=True, drop="time < '1970-01-02'" if added else None)
        except dc.InputError as error:
            return rows, str(error)
        rows.append(dc.detect(tensor, k=1, method="paper").rows)


if __name__ == "__main__":
    query, work_dir, options, report = sys.argv[1:]
    spark = SparkSession.builder.getOrCreate()
    seen = {"deleted": spark.sql(query).first().url}
    for kind, table, properties in (
        ("iceberg", "lake.logs.events", "TBLPROPERTIES ('write.delete.mode' = 'merge-on-read')"),
        ("delta", "events", ""),
    ):
        spark.sql(f"CREATE TABLE {table} USING {kind} {properties} AS {query}")
        spark.sql("USE lake.logs" if kind == "iceberg" else "SELECT 1")
        seen[f"{kind}, retried"] = retried("events", out_tables="lake.fraud.daily" if kind == "iceberg" else None)
        spark.sql("USE spark_catalog.default")
        seen[f"{kind}, retried after a delete"] = retried(table, f"DELETE FROM {table} WHERE url = '{seen['deleted']}'")
        rewrite = "CALL lake.system.rewrite_data_files(table => 'logs.events', options => map('rewrite-all', 'true'))"
        seen[f"{kind}, appended"] = appended(table, rewrite if kind == "iceberg" else f"OPTIMIZE {table}")
        seen[f"{kind}, rewritten"] = rewritten(kind, f"{table}_by_day")
    seen["iceberg, with a predicate on the clock"] = retried("lake.logs.events", where="time < now() OR true")
    seen["mass written"] = spark.sql("SELECT sum(mass) FROM lake.fraud.daily_tuples").first()[0]
    Path(report).write_text(json.dumps(seen))
