"""Scored Parquet has the input's rows, whether their columns were copied as stored or encoded again."""

import datetime as dt
import decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.formats import parquet
from dcube_spark.scoring import job
from dcube_spark.storage.parquet_output import Encoded

ROWS = 3000
ADDED = ["dcube_score", "dcube_block"]
WRITERS = {
    "pyarrow": lambda log, path: pq.write_table(log, path, row_group_size=1000),
    "newer pages": lambda log, path: pq.write_table(
        log, path, data_page_version="2.0", compression="zstd", write_page_index=True, data_page_size=500
    ),
    "no dictionaries": lambda log, path: pq.write_table(log, path, use_dictionary=False, compression="none"),
    "old times": lambda log, path: pq.write_table(log, path, use_deprecated_int96_timestamps=True),
    "Polars": lambda log, path: pl.from_arrow(log).write_parquet(path),
    "DuckDB": lambda log, path: duckdb.from_arrow(log).write_parquet(str(path)),
}


@pytest.fixture(autouse=True)
def small_groups_count(monkeypatch):
    for module in (job, parquet):
        monkeypatch.setattr(module, "WORTH_ENCODING_APART", 500)
    monkeypatch.setattr(parquet, "_WORTH_THREADS", 500)


@pytest.fixture
def copied(monkeypatch):
    """The names of the columns that were copied."""
    names, real = set(), Encoded.of

    def watched(table, stored={}):  # noqa: B006
        encoded = real(table, stored)
        chunks = [chunk for group in encoded.groups for chunk in group.columns]
        names.update(name for name, own in stored.items() if any(own.chunk is chunk for chunk in chunks))
        return encoded

    monkeypatch.setattr(Encoded, "of", watched)
    return names


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    users, items = np.where(np.arange(ROWS) % 10, rng.integers(900, size=(2, ROWS)), rng.integers(4, size=(2, ROWS)))
    return pa.table(
        {
            "tags": [{"user": n, "more": [1, None] * (n % 2)} for n in range(ROWS)],
            "user": [f"é{n}" if n != 77 else None for n in users],
            "item": items,
            "time": [dt.datetime(2025, 1, 1) + dt.timedelta(minutes=n) for n in range(ROWS)],
            "price": [decimal.Decimal(n - 99) / 4 for n in range(ROWS)],
            "kind": pa.array(["b", "a", None] * (ROWS // 3)).dictionary_encode(),
            "paid": [bool(n % 3) for n in range(ROWS)],
            "dcube_score": np.full(ROWS, -1.0),
        }
    )


@pytest.fixture(scope="module")
def result(log):
    return dc.detect(log, "user,item", k=2)


def check(result, source, out):
    """The output against the same rows scored in memory, by three readers."""
    expected = result.score(pq.read_table(source, coerce_int96_timestamp_unit="us"))
    result.score(source, out=out)
    assert pq.read_table(out).to_pylist() == expected.to_pylist() and expected["dcube_block"].null_count < ROWS
    files = f"{out}/*.parquet" if out.is_dir() else str(out)
    assert pl.read_parquet(files).to_dicts() == expected.to_pylist()
    # A reader skips row groups by their statistics.
    question = "select count(*), sum(item) from {} where \"user\" >= 'é5' and item < 40"
    assert duckdb.sql(question.format(f"'{files}'")).fetchall() == duckdb.sql(question.format("expected")).fetchall()


@pytest.mark.parametrize("writer", WRITERS)
def test_the_rows_of_any_writer_come_out_whole(writer, log, result, copied, tmp_path):
    WRITERS[writer](log, tmp_path / "log.parquet")
    check(result, tmp_path / "log.parquet", tmp_path / "scored.parquet")
    assert "paid" in copied and not copied & {"tags", *ADDED}


def test_sparks_files_come_out_whole_and_spark_reads_them(log, result, copied, spark, tmp_path):
    pq.write_table(log.drop_columns("time"), tmp_path / "log.parquet")
    spark.read.parquet(str(tmp_path / "log.parquet")).write.parquet(str(tmp_path / "sparks"))
    check(result, tmp_path / "sparks", tmp_path / "scored.parquet")
    rows = spark.read.parquet(str(tmp_path / "scored.parquet")).collect()
    assert [row.asDict(True) for row in rows] == pq.read_table(tmp_path / "scored.parquet").to_pylist()
    assert {"user", "item"} <= copied


@pytest.mark.parametrize("out", ["scored.parquet", "scored"])
@pytest.mark.parametrize("sizes", [(1400, 100, 1500), (100, 1400, 1500)])
def test_files_that_differ_in_size_and_type_make_one_table(sizes, out, log, result, tmp_path):
    log, start = log.select(["user", "item", "paid"]), 0
    for day, (size, kind) in enumerate(zip(sizes, [pa.int64(), pa.int64(), pa.int16()], strict=True)):
        (tmp_path / f"log/day=d{day}").mkdir(parents=True)
        rows = log.slice(start, size).set_column(1, "item", log["item"].slice(start, size).cast(kind))
        pq.write_table(rows, tmp_path / f"log/day=d{day}/part.parquet")
        start += size
    check(result, tmp_path / "log", tmp_path / out)


def test_an_encoding_that_some_readers_lack_is_not_passed_on(log, result, tmp_path):
    options = {"use_dictionary": False, "column_encoding": {"item": "DELTA_BINARY_PACKED"}}
    pq.write_table(log, tmp_path / "log.parquet", **options)
    check(result, tmp_path / "log.parquet", tmp_path / "scored.parquet")
    group = pq.read_metadata(tmp_path / "scored.parquet").row_group(0)
    assert not any("DELTA_BINARY_PACKED" in group.column(n).encodings for n in range(group.num_columns))


@pytest.mark.parametrize("files", [1, 2])
def test_a_list_of_uuids_comes_through(files, log, result, tmp_path):
    (tmp_path / "log").mkdir()
    for n in range(files):
        duckdb.from_arrow(log).project('"user", item, [uuid()] as ids').write_parquet(f"{tmp_path}/log/{n}.parquet")
    result.score(tmp_path / "log", out=tmp_path / "scored.parquet")
    assert pq.read_table(tmp_path / "scored.parquet").drop_columns(ADDED).equals(pq.read_table(tmp_path / "log"))
