"""Catalog tables and --method best, on classic Spark and on Connect."""

import json
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

import dcube_spark as dc
from engines.spark.cases import RING, ROWS, SCHEMA
from support import as_table, columns_of, random_tuples


@pytest.mark.quick_cases("spark-0", "connect-None")
@pytest.mark.parametrize("local_below", [None, 0])
def test_tables_in_and_out(session, local_below, tmp_path):
    name = f"t{uuid.uuid4().hex[:8]}"
    session.createDataFrame(ROWS, SCHEMA).write.option("path", str(tmp_path / "events")).partitionBy("day").saveAsTable(
        name
    )
    for file in (tmp_path / "events/day=2").glob("*.parquet"):
        file.write_bytes(b"a partition outside the window is never opened")
    options = {"dims": "user,product", "where": "day = 1", "k": 1, "method": "paper", "local_below": local_below}
    result = dc.detect(session.table(name), **options)
    assert (result.rows, result.blocks[0].shape) == (13, (4, 3))
    result.save_tables(name, spark=session)
    expected = session.createDataFrame(
        [(1, u, p, 1) for u, p, _ in RING], "block int, user string, product string, mass long"
    )
    assert_df_equality(session.table(f"{name}_tuples"), expected, ignore_row_order=True, ignore_metadata=True)
    assert (session.table(f"{name}_values").count(), session.table(f"{name}_blocks").first().mass) == (7, 12)
    with pytest.raises(dc.InputError, match="pass overwrite=True"):
        result.save_tables(name, spark=session)
    for table in ("", "_blocks", "_values", "_tuples"):
        session.sql(f"DROP TABLE {name}{table}")


def test_tables_from_the_command_line(spark, cli, refused):
    spark.createDataFrame(ROWS, SCHEMA).createOrReplaceTempView("events")
    call = ["detect", "table:events", "--dims", "user,product", "-k", 1]
    for more in ([], ["--overwrite", "--where", "day = 2"]):
        result = json.loads(cli(*call, "--out-tables", "daily", "--json", *more).out)
        assert spark.table("daily_blocks").first().mass == result["blocks"][0]["mass"] == (3 if more else 12)
    spark.range(1).write.saveAsTable("mine_values")
    assert "dcube did not write the table mine_values" in refused(*call, "--out-tables", "mine", "--overwrite")
    assert "no table or view 'nothing'" in refused("detect", "table:nothing", "--dims", "a")
    assert "--where" in refused(*call, "--where", "dya = 1")
    for table in ("mine_values", "daily_blocks", "daily_values", "daily_tuples"):
        spark.sql(f"DROP TABLE {table}")
    spark.catalog.dropTempView("events")


@pytest.mark.parametrize("options", [{"density": "ari", "max_size": 6}, {"density": "compact"}], ids=["ari", "compact"])
def test_best_gives_the_local_engines_bytes(spark, options):
    tuples = random_tuples(4, order=2, most_values=60, most_tuples=300)
    options = options | columns_of(tuples) | {"k": 2, "theta": 3}
    on_spark = dc.detect(as_table(tuples), **options, engine="spark", local_below=0)
    assert on_spark.to_json() == dc.detect(as_table(tuples), **options).to_json()


@pytest.mark.exhaustive
def test_best_on_connect_workers_that_lack_scipy(connect):
    frame = connect.createDataFrame(ROWS, SCHEMA)
    options = {"dims": "user,product", "k": 1, "density": "ari", "theta": 3}
    assert dc.detect(frame, **options, local_below=0).to_json() == dc.detect(frame.toPandas(), **options).to_json()


def test_parquet_that_only_the_jvm_opens_is_scored_whole(spark, viewfs, tmp_path):
    table = pa.table(list(zip(*ROWS, strict=True)), names=["user", "product", "day"])
    pq.write_table(table, viewfs.path / "log.parquet")
    result = dc.detect(table, "user,product", k=1)
    result.score(f"{viewfs.uri}/log.parquet", engine="spark", out=tmp_path / "scored")
    assert pq.read_table(tmp_path / "scored").to_pylist() == result.score(table).to_pylist()
