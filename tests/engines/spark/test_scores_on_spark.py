"""Row scores and the report's exhibits on Spark, against the local engine."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

import dcube_spark as dc
from support import as_table, columns_of, random_tuples, write_rows

TUPLES = random_tuples(7, order=3, most_values=15, most_tuples=900, most_mass=9)
TABLE, COLUMNS = as_table(TUPLES), columns_of(TUPLES)
ROWS = [(*cell, mass) for cell, mass in TUPLES]


def test_both_engines_store_the_same_and_score_alike(session):
    frame = session.createDataFrame(ROWS, "d0 int, d1 long, d2 short, m long")
    local = dc.detect(TABLE, **COLUMNS, k=2)
    result = dc.detect(frame, **COLUMNS, k=2, local_below=len(ROWS) - 1, part_size=100)
    expected = local.score(TABLE)
    assert (result.exhibits, result.score(TABLE)) == (local.exhibits, expected)
    scored = result.score(frame)
    assert_df_equality(
        scored, session.createDataFrame([tuple(r.values()) for r in expected.to_pylist()], scored.schema)
    )


def test_other_columns_pass_through_and_old_scores_are_replaced(session):
    log = pa.table({"t.x": ["2025-02-03 10:15"] * 3 + ["2025-02-04 00:00"]})
    result = dc.detect(log, "t.x", k=1, bucket="t.x=1h")
    frame = session.sql(
        "SELECT timestamp(t) AS `t.x`, array(1) AS a, 2 AS a, named_struct('k', map('x', 1.5)) AS s, 'old' AS "
        "dcube_score FROM VALUES ('2025-02-03 10:59:00Z'), ('2025-02-03 11:00:00Z'), (NULL) AS log(t)"
    )
    scored = result.score(frame, "paper")
    assert scored.columns == ["t.x", "a", "a", "s", "dcube_score", "dcube_block"]
    kept = [tuple(row)[:4] for row in frame.collect()]
    added = [(3, 1), (0, None), (0, None)]
    assert [tuple(row) for row in scored.collect()] == [a + b for a, b in zip(kept, added, strict=True)]
    assert result.score(frame.limit(0)).collect() == []


def test_the_frame_is_lazy_and_names_a_bad_value(spark):
    result = dc.detect(pa.table({"n": [1, 2, 30]}), "n", k=1, bucket="n=10")
    frame = spark.sql("SELECT 'many' AS n")
    scored = result.score(frame)
    with pytest.raises(Exception, match="'many' in column 'n'"):
        scored.collect()
    assert [tuple(row) for row in result.score(frame, bad_rows="skip").collect()] == [("many", 0, None)]
    with pytest.raises(dc.InputError, match="has no column 'n'"):
        result.score(frame.toDF("other"))


def test_vectors_pass_through(spark):
    from pyspark.ml.linalg import Vectors

    frame = spark.createDataFrame([(1, Vectors.dense(1, 2)), (2, Vectors.sparse(2, {1: 3}))], ["n", "features"])
    assert_df_equality(dc.detect(pa.table({"n": [1]}), "n").score(frame).select("n", "features"), frame)


@pytest.mark.parametrize(("name", "route"), [("scored", "auto"), ("s.parquet", "auto"), ("s.parquet", "spark")])
def test_the_command_gives_the_local_rows_and_figures(name, route, spark, tmp_path, cli):
    log = write_rows(tmp_path / "log.csv", [TABLE.column_names, *ROWS])
    dc.detect(log, **COLUMNS, k=3, out=tmp_path / "out")
    call = "score", tmp_path / "out", log, "--label", "m", "--normal", 1, "--json", "--part-size", 50
    local = cli(*call, "--out", tmp_path / "local.parquet")
    on_spark = "--engine", "spark", "--route", route, "--work-dir", tmp_path / "work"
    done = cli(*call, *on_spark, "--out", tmp_path / name)
    assert done.status == 0, done.err
    assert json.loads(done.out) == json.loads(local.out) == json.loads(cli(*call, "--engine", "spark").out)
    assert pq.read_table(tmp_path / name) == pq.read_table(tmp_path / "local.parquet")
    assert not any(path.is_file() for path in (tmp_path / "work").rglob("*"))
