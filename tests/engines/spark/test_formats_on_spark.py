"""Each format gives the local engine's result and scored rows, whether the workers or only the JVM can open it."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.results import sql
from dcube_spark.storage.location import locate
from lakes import LIVE, delta_table, iceberg_table
from reading import written

CELLS = [(f"10.0.0.{n * n % 23}", f"/p{n % 7}") for n in range(600)]
ON_SPARK = {"engine": "spark", "part_size": 32}


def zeek(folder):
    rows = ["#fields\tsrc\turi\n", *(f"{a}\t{b}\n" for a, b in CELLS), "#fields\turi\tnew\tsrc\n"]
    return written(folder, "".join([*rows, *(f"{b}\t-\t{a}\n" for a, b in CELLS)])), "src,uri"


def access_log(folder):
    line = '{} - - [15/Mar/2024:07:30:05 -0700] "GET {} HTTP/1.1" 200 5{}\n'
    return written(folder, "".join(line.format(*cell, ' "-"' * (n > 500)) for n, cell in enumerate(CELLS))), "1,uri"


def envelopes(folder):
    for n, keys in enumerate([["src"], ["src", "to"]]):
        records = [dict(zip(keys, (a, {"uri": b}), strict=False)) for a, b in CELLS]
        written(folder, json.dumps({"Records": records}), f"{n}.json")
    return folder, "src,to.uri"


def with_a_trailer(folder):
    return written(folder, "".join(f"{a},{b}\n" for a, b in [("src", "uri"), *CELLS, ("TRAILER", 600)])), "src,uri"


def drifting_parquet(folder):
    pq.write_table(pa.table({"s": [{"ip": "A"}] * 3, "fee": [1, 2, 3], "note": pa.nulls(3)}), folder / "0.parquet")
    pq.write_table(pa.table({"s": [{"ip": "a"}], "fee": [1.5], "note": ["x"], "new": [1]}), folder / "1.parquet")
    return folder, "s.ip,new"


def delta(folder):
    return delta_table(folder / "t", "name"), "shop,who.name"


def iceberg(folder):
    return folder / "db/events/metadata" / iceberg_table(folder).metadata_location.rpartition("/")[2], "shop,who.name"


@pytest.mark.quick_cases("zeek-False", "with_a_trailer-True", "drifting_parquet-False", "delta-False", "iceberg-True")
@pytest.mark.parametrize("only_jvm", [False, True])
@pytest.mark.parametrize("make", [zeek, access_log, envelopes, with_a_trailer, drifting_parquet, delta, iceberg])
def test_a_format(make, only_jvm, spark, viewfs, tmp_path):
    path, dims = make(viewfs.path)
    uri = str(path).replace(str(viewfs.path), viewfs.uri) if only_jvm else path
    local, result = dc.detect(path, dims, k=1), dc.detect(uri, dims, k=1, **ON_SPARK, savable=False)
    assert result.to_json() == local.to_json()
    assert (result.run["rows"], len(result.run["warnings"])) == (local.run["rows"], len(local.run["warnings"]))
    local.score(uri, **ON_SPARK, out=tmp_path / "scored")
    # Spark's own reader of Parquet gives the rows in an order of its own.
    assert sorted(map(str, pq.read_table(tmp_path / "scored").to_pylist())) == sorted(
        map(str, local.score(path).to_pylist())
    )


@pytest.mark.slow
@pytest.mark.parametrize("make", [delta, iceberg])
def test_a_table_on_s3(make, bucket, tmp_path):
    path, _ = make(tmp_path)
    for name in (source := locate(tmp_path)).files():
        (source / name).copy_to(locate(bucket) / name)
    assert dc.detect(str(path).replace(str(tmp_path), bucket), "id", k=1).rows == len(LIVE)


@pytest.mark.quick_cases("spark")
def test_a_name_with_dots_reaches_into_a_frame(session):
    frame = session.sql(
        "SELECT named_struct('geo', named_struct('city', city)) AS s, map('k', 1) AS tags "
        "FROM VALUES ('x'), ('x'), ('y') AS log(city)"
    )
    result = dc.detect(frame, "s.geo.city,tags.k", k=1, max_size=2)
    assert result.blocks[0].values == {"s.geo.city": ["x"], "tags.k": [1]}
    assert [row.dcube_block for row in result.score(frame).collect()] == [1, 1, None]
    assert frame.where(sql.where_clause(result.blocks[0], result.info).text).count() == 2


@pytest.mark.exhaustive
def test_columns_that_arrow_cannot_carry_pass_through(session):
    frame = session.sql("SELECT 1 AS n, array(struct(1 AS a, 2 AS a)) AS twice, INTERVAL '1-2' YEAR TO MONTH AS span")
    scored = dc.detect(frame, "n", k=1).score(frame)
    assert scored.dtypes[:3] == frame.dtypes
    assert tuple(scored.selectExpr("string(twice)", "string(span)", "dcube_block").first()) == (
        "[{1, 2}]", "INTERVAL '1-2' YEAR TO MONTH", 1,
    )  # fmt: skip
