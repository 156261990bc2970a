"""Every input column reads the same from the scored Parquet, whoever wrote it and whoever reads it."""

import contextlib
import datetime as dt
import json
import random
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from reading import values_of, written
from support import shared

ADDED = ["dcube_score", "dcube_block"]
ROWS = 40
IN_SPARK = [
    "timestamp_micros(1741510800123456 + id * 3600000000)",
    "timestamp'9999-12-30 10:00:00'",
    "date'1500-03-01' + int(id)",
    "timestamp_ntz'2025-03-09 02:30:00' + make_dt_interval(id)",
    "make_dt_interval(id, 1, 2, 3.5)",
    "make_ym_interval(id, 3)",
    "named_struct('at', timestamp_seconds(id), 'clock', timestamp_ntz'2025-01-01 00:00:00', 'tags', array(id, null))",
    "array(timestamp_seconds(id * 86400))",
    "map(string(id), timestamp_seconds(id))",
    "parse_json(to_json(struct(id)))",
    "array(parse_json(string(id)))",
    "cast(id / 7 AS decimal(8, 3))",
    "cast(id / 7 AS decimal(30, 10))",
    "tinyint(id % 100)",
    "float(id / 3)",
    "binary(string(id))",
    "if(id % 3 = 0, null, id)",
    "string(id) COLLATE UTF8_LCASE",
]
IN_DUCKDB = [
    "INTERVAL (id) DAY + INTERVAL 2 MONTH",
    "uuid()",
    "to_json({'k': id})",
    "TIMETZ '10:00:00+00'",
    "TIME '10:00:00.5'",
    "{'k': id}::VARIANT",
    "[INTERVAL (id) HOUR]",
    "{'u': uuid(), 'i': INTERVAL 1 DAY}",
    "id::UTINYINT",
    "id::UBIGINT",
    "to_timestamp(id * 1000)",
    "TIMESTAMP_NS '2025-01-01 00:00:00.123456789'",
    "(id / 7)::DECIMAL(6, 2)",
    "NULL",
    "MAP {id: 'x'}",
    "'a'::ENUM('b', 'a')",
    "nullif(id, 3)",
    "'POINT(1 2)'::GEOMETRY",
]


def arrow_columns(ids):
    times = [dt.datetime(2025, 3, 9, 9) + dt.timedelta(hours=n) for n in ids]
    words = pa.array([f"w{n}" for n in ids])
    return [
        pa.array(times, pa.timestamp("s")),
        pa.array(times, pa.timestamp("ms", "Asia/Tokyo")),
        pa.array(times, pa.date64()),
        pa.array([n * 10**15 + 7 for n in ids], pa.timestamp("ns")),
        pa.array(ids, pa.duration("ms")),
        words.cast("large_string"),
        words.dictionary_encode().cast(pa.dictionary(pa.int8(), pa.string())),
        pa.array(ids).dictionary_encode(),
        pa.array([[n, n] for n in ids], pa.list_(pa.int16(), 2)),
        pa.array([Decimal(n) for n in ids], pa.decimal256(50, 2)),
        pa.array([uuid.UUID(int=n).bytes for n in ids], pa.binary(16)),
        pa.array(ids, pa.uint32()),
        pa.nulls(len(ids)),
        pa.array([dt.time(1, 2, n % 60) for n in ids], pa.time32("s")),
        pa.array([[{"at": time}] for time in times]),
    ]


def pandas_columns(ids):
    words, times = [f"w{n}" for n in ids], pd.Series(pd.to_datetime(ids, unit="h"))
    return [
        pd.Categorical(words),
        pd.Categorical(["low"] * len(ids), ["unused", "low", "high"], ordered=True),
        pd.array([n if n % 3 else None for n in ids], "Int16"),
        times.dt.tz_localize("Europe/Berlin"),
        times.dt.to_period("M"),
        pd.to_timedelta(ids, unit="s"),
        pd.arrays.IntervalArray.from_arrays(ids, [n + 1 for n in ids]),
        pd.array(words, "string"),
        pd.array([n % 2 == 0 if n % 5 else None for n in ids], "boolean"),
    ]


def polars_columns(ids):
    numbers = pl.Series(ids)
    return [
        numbers.cast(pl.String).cast(pl.Categorical),
        pl.Series(["a"] * len(ids), dtype=pl.Enum(["z", "a"])),
        numbers.cast(pl.Datetime("ns", "Asia/Tokyo")),
        numbers.cast(pl.Duration("us")),
        numbers.cast(pl.Time),
        numbers.cast(pl.UInt8),
        pl.Series([[n, 1] for n in ids], dtype=pl.Array(pl.Int32, 2)),
        numbers.cast(pl.Decimal(9, 2)),
        pl.Series([{"k": [str(n)]} for n in ids]),
    ]


def write(writer, path, ids, choose, spark):
    """`choose` names some of a list of columns."""
    if writer in ("spark", "duckdb"):
        columns = choose(IN_SPARK if writer == "spark" else IN_DUCKDB)
        listed = ", ".join(f"{sql} AS {name}" for name, sql in columns.items())
        query = f"SELECT id % 3 AS a, {listed} FROM (SELECT * FROM range({ids[0]}, {ids[-1] + 1}) AS t(id))"
        if writer == "duckdb":
            return duckdb.sql(f"COPY ({query}) TO '{path}'")
        spark.sql(query).coalesce(1).write.parquet(str(folder := path.parents[1] / f"spark-{path.stem}"))
        return next(folder.glob("*.parquet")).rename(path)
    first = {"a": [n % 3 for n in ids]}
    if writer == "pandas":
        return pd.DataFrame(first | choose(pandas_columns(ids))).to_parquet(path)
    if writer == "polars":
        return pl.DataFrame(first | choose(polars_columns(ids))).write_parquet(path)
    old = {"use_deprecated_int96_timestamps": True, "store_schema": False} if writer == "hive" else {}
    return pq.write_table(pa.table(first | choose(arrow_columns(ids))), path, row_group_size=25, **old)


def as_read(reader, path, name, spark):
    """A column's type and values."""
    files = sorted(path.glob("*.parquet")) if path.is_dir() else [path]
    if reader == "spark":
        frame = spark.read.parquet(str(path)).select(name)
        return frame.schema[0].dataType, sorted(row[0] for row in frame.selectExpr(f"string(struct({name}))").collect())
    if reader == "duckdb":
        return duckdb.sql(f"SELECT typeof({name}), {name}::VARCHAR FROM read_parquet({[*map(str, files)]})").fetchall()
    if reader == "polars":
        series = pl.read_parquet(files, columns=[name])[name]
        return series.dtype, repr(series.to_list())
    if reader == "pandas":
        series = pd.read_parquet(path, columns=[name])[name]
        return str(series.dtype), getattr(series.dtype, "ordered", None), repr(series.tolist())
    column = pq.read_table(path, columns=[name])[name]
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return str(kind), column.cast(kind).combine_chunks()


@pytest.fixture(scope="module")
def result():
    return dc.detect(pa.table({"a": [1, 1, 2]}), "a", k=1)


def check(writer, seed, result, folder, spark=None, **running):
    """The first seed has every column in one file, and the second in several. Others have a few."""
    rng, log, out = random.Random(seed), folder / "log", folder / ("scored" if seed % 3 == 2 else "scored.parquet")
    places = range(20) if seed < 2 else rng.sample(range(20), 6)
    log.mkdir()
    for n in range([1, 4][seed] if seed < 2 else rng.randint(1, 3)):
        ids = list(range(n * ROWS, (n + 1) * ROWS))
        write(writer, log / f"{n}.parquet", ids, lambda every: {f"c{p}": every[p % len(every)] for p in places}, spark)
    result.score(log, out=out, **running)
    compared = 0
    for reader in ["pyarrow", "pandas", "polars", "duckdb"] + ["spark"] * bool(spark):
        for name in (f"c{place}" for place in places):
            try:
                given = as_read(reader, log, name, spark)
            except BaseException:  # Not every reader can read every other's types, and Polars may panic.
                continue
            assert as_read(reader, out, name, spark) == given, f"{name} in {reader}"
            compared += 1
    assert compared >= 2 * len(places)
    assert pq.read_table(out).column_names[-2:] == ADDED


@pytest.mark.parametrize("writer", ["pyarrow", "hive", "pandas", "polars", "duckdb"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("error::dcube_spark.DCubeWarning")
def test_columns_read_the_same_on_one_machine(writer, seed, result, tmp_path):
    check(writer, seed, result, tmp_path)


@contextlib.contextmanager
def in_los_angeles(spark):
    zone = spark.conf.get(key := "spark.sql.session.timeZone")
    spark.conf.set(key, "America/Los_Angeles")
    try:
        yield
    finally:
        spark.conf.set(key, zone)


@pytest.mark.quick_cases("spark-local-1", "spark-spark-2")
@pytest.mark.parametrize(("engine", "seed"), [("local", 1), ("spark", 0), ("spark", 2)])
@pytest.mark.parametrize("writer", ["spark", "pyarrow", "hive", "pandas", "polars", "duckdb"])
def test_columns_read_the_same_in_spark_and_from_it(writer, engine, seed, result, spark, tmp_path):
    with in_los_angeles(spark):
        check(writer, seed, result, tmp_path, spark, engine=engine)
        if writer == "spark":
            assert spark.read.parquet(str(next(tmp_path.glob("scored*")))).columns[-2:] == ADDED


@pytest.mark.exhaustive
def test_a_catalog_tables_columns_keep_their_types_or_get_a_warning(result, spark, tmp_path):
    columns = ", ".join(f"{sql} AS c{n}" for n, sql in enumerate(IN_SPARK))
    with in_los_angeles(spark):
        (frame := spark.sql(f"SELECT id % 3 AS a, {columns} FROM range(9)")).createOrReplaceTempView("typed")
        with pytest.warns(dc.DCubeWarning, match="'c5' cannot keep its type"):
            result.score("table:typed", out=tmp_path / "scored.parquet")
        given, scored = (
            own.drop("c5", *ADDED) for own in (frame, spark.read.parquet(str(tmp_path / "scored.parquet")))
        )
        assert given.dtypes == scored.dtypes
        assert len({str(own.selectExpr("string(struct(*))").collect()) for own in (given, scored)}) == 1


def test_sparks_timestamp_is_an_instant_in_text_and_beside_a_file_that_stores_it_otherwise(result, tmp_path):
    (log := tmp_path / "log").mkdir()
    table = pa.table({"a": [1], "at": pa.array([dt.datetime(2025, 3, 1, 17)], pa.timestamp("us", "UTC"))})
    fields = [{"name": name, "type": kind} for name, kind in (("a", "long"), ("at", "timestamp"))]
    with pq.ParquetWriter(
        log / "0.parquet", table.schema, use_deprecated_int96_timestamps=True, store_schema=False
    ) as own:
        own.write_table(table)
        own.add_key_value_metadata({"org.apache.spark.sql.parquet.row.metadata": json.dumps({"fields": fields})})
    assert "2025-03-01 17:00:00.000000Z" in result.score(log, out=tmp_path / "scored.csv").read_text()
    assert result.score(log).drop_columns(ADDED).equals(pq.read_table(log, coerce_int96_timestamp_unit="us"))
    assert values_of(log, "at", bucket="at=1h", time_zone="Asia/Tokyo") == ["2025-03-01T17:00:00"]
    pq.write_table(table, log / "1.parquet")
    assert (
        pq.read_table(result.score(log, out=tmp_path / "scored.parquet"))["at"].to_pylist()
        == table["at"].to_pylist() * 2
    )


def test_a_type_that_cannot_be_kept_gets_a_warning(result, tmp_path):
    (log := tmp_path / "log").mkdir()
    duckdb.sql(f"COPY (SELECT 1 AS a, INTERVAL 1 DAY AS c) TO '{log}/0.parquet'")
    pq.write_table(
        pa.table({"a": pa.array([1], "int32"), "c": pa.array([bytes(12)], pa.binary(12))}), log / "1.parquet"
    )
    with pytest.warns(dc.DCubeWarning, match="column 'c' cannot keep its type"):
        result.score(log, out=tmp_path / "one.parquet")
    pl.DataFrame({"a": [1], "c": pl.Series([5], dtype=pl.Int128)}).write_parquet(wide := tmp_path / "wide.parquet")
    with pytest.warns(dc.DCubeWarning, match="such as Int128"):
        assert result.score(wide)["dcube_block"].to_pylist() == [1]


def test_a_name_that_comes_twice_gets_a_number_in_parquet(result, tmp_path):
    log = written(tmp_path, "a,c,c,c_1\n1,x,y,z\n")
    with pytest.warns(dc.DCubeWarning, match="'c' more than once, so a later one is written as 'c_2'"):
        out = result.score(log, out=tmp_path / "scored.parquet")
    assert pd.read_parquet(out).iloc[0, 1:4].to_dict() == {"c": "x", "c_2": "y", "c_1": "z"}


def test_an_enum_is_searched_as_text_and_stays_an_enum(tmp_path):
    log = shared("cases/files/enum.parquet")
    result = dc.detect(log, "c", k=1, where="c = 'CLICK'")
    assert result.blocks[0].values == {"c": ["CLICK"]}
    assert "c (Enum)" in str(pq.read_metadata(result.score(log, out=tmp_path / "scored.parquet")).schema)
    as_released = dc.detect(pa.table({"c": [b"CLICK"]}), "c", k=1)
    assert as_released.score(log)["dcube_block"].to_pylist() == result.score(log)["dcube_block"].to_pylist()


def test_a_column_whose_files_differ_changes_no_other_in_pandas(result, tmp_path):
    (log := tmp_path / "log").mkdir()
    for n, kind in enumerate(["Int32", "float64"]):
        columns = {"a": 1, "long": pd.array([2**60 + 1, None], "Int64"), "w": pd.array([1, 2], kind), "key": [2 * n, 9]}
        pd.DataFrame(columns).set_index("key").to_parquet(log / f"{n}.parquet")
    scored = pd.read_parquet(result.score(log, out=tmp_path / "scored.parquet"))
    assert scored["long"].dropna().to_dict() == {0: 2**60 + 1, 2: 2**60 + 1} and scored["w"].dtype == "float64"


def test_a_uuid_goes_to_csv_as_its_text(result, tmp_path):
    duckdb.sql(f"COPY (SELECT 1 AS a, '{uuid.UUID(int=7)}'::UUID AS u) TO '{tmp_path}/log.parquet'")
    assert str(uuid.UUID(int=7)) in result.score(tmp_path / "log.parquet", out=tmp_path / "scored.csv").read_text()
