"""Parquet files that were written from codes read back the same in other programs."""

import datetime
import decimal
import io

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dcube_spark.results import coded_parquet
from dcube_spark.results.coded_parquet import coded_parquet_bytes
from dcube_spark.tensor.column import Column

DAY = datetime.datetime(2025, 3, 1)
VALUES = {
    "text": pa.array([f"é{n}" * (n % 3) + str(n) for n in range(30_000)], pa.large_string()),
    "bytes": pa.array([bytes([n, 0, 255]) for n in range(256)], pa.large_binary()),
    "one": pa.array([""], pa.large_string()),
    "whole": pa.array([-(2**62), 0, 7, 2**62]),
    "real": pa.array([-1.5, 0.0, 2.25, float("inf")]),
    "flag": pa.array([False, True]),
    "time": pa.array([DAY + datetime.timedelta(hours=n) for n in range(257)], pa.timestamp("us")),
    "day": pa.array([DAY.date(), datetime.date(2026, 1, 1)]),
    "money": pa.array([decimal.Decimal("-1.25"), decimal.Decimal("1e20")], pa.decimal128(30, 2)),
}


def tables(rows, with_gaps):
    """The same rows as coded columns and as plain ones. With gaps, the first thousand have no value."""
    random, given, plain = np.random.default_rng(rows), {}, {}
    for name, values in VALUES.items():
        values = pa.concat_arrays([values, pa.nulls(with_gaps, values.type)])
        codes = random.integers(len(values), size=rows, dtype=np.int32)
        codes[: with_gaps * 1000] = len(values) - 1
        given[name], plain[name] = Column(codes, values), values.take(codes)
    others = {"count": random.integers(50, size=rows), "below": np.arange(rows) - 1, "large": np.arange(rows) << 40}
    others |= {"runs": np.arange(rows) // 2500 * 300, "edge": 2**63 - 1 - np.arange(rows) % 3}
    others |= {"tiny": random.integers(-128, 128, rows, np.int8)}
    others = {name: pa.chunked_array(np.array_split(own, 3)) for name, own in others.items()}
    for name, step in (("few", 1), ("sparse", 10**6)):
        codes = random.integers(9, size=rows, dtype=np.int32) * step
        given[name], plain[name] = Column(codes, None, pa.int64()), pa.array(codes, pa.int64())
    given["nothing"] = Column(np.zeros(rows, np.int32), pa.nulls(1, pa.large_string()))
    return given | others, pa.table(plain | {"nothing": pa.nulls(rows, pa.large_string())} | others)


@pytest.mark.parametrize("with_gaps", [0, 1])
@pytest.mark.parametrize("rows", [0, 1, 4096, 20_003])
def test_other_readers_find_the_same_rows(rows, with_gaps, tmp_path):
    (given, plain), path = tables(rows, with_gaps), tmp_path / "t.parquet"
    path.write_bytes(coded_parquet_bytes(given))
    assert pq.read_table(path).equals(plain)
    assert pl.read_parquet(path).equals(pl.from_arrow(plain))
    assert duckdb.read_parquet(str(path)).fetchall() == duckdb.from_arrow(plain).fetchall()


def test_a_row_group_has_few_rows_so_that_writing_it_takes_little_memory(monkeypatch):
    monkeypatch.setattr(coded_parquet, "_ROWS_PER_GROUP", 1000)
    given, plain = tables(2500, 1)
    file = pq.ParquetFile(pa.BufferReader(coded_parquet_bytes(given)))
    assert [file.metadata.row_group(n).num_rows for n in range(file.num_row_groups)] == [1000, 1000, 500]
    assert file.read().equals(plain)


def test_the_statistics_are_pyarrows_own():
    """A reader skips a file by them, so wrong ones would lose rows without a word."""
    given, plain = tables(70_000, 1)
    pq.write_table(plain, expected := io.BytesIO())
    ours, theirs = (pq.read_metadata(f).row_group(0) for f in (pa.BufferReader(coded_parquet_bytes(given)), expected))
    for name in ("whole", "real", "time", "day", "count", "few"):
        n = plain.column_names.index(name)
        assert ours.column(n).statistics.has_min_max and ours.column(n).statistics == theirs.column(n).statistics
    assert ours.num_rows == 70_000 and ours.total_byte_size > sum(map(len, VALUES["text"].to_pylist())) // 2


def test_a_dictionary_too_large_for_a_page_is_decoded(monkeypatch):
    monkeypatch.setattr(coded_parquet, "_LARGEST_DICTIONARY", 1 << 16)
    given, plain = tables(8000, 0)
    assert pq.read_table(pa.BufferReader(coded_parquet_bytes(given))).equals(plain)
    kinds = [coded_parquet._as_dictionary(given[name]).type for name in ("text", "one")]
    assert list(map(pa.types.is_dictionary, kinds)) == [False, True]


def test_spark_finds_the_same_rows(spark, tmp_path):
    (given, plain), path = tables(9003, 1), tmp_path / "t.parquet"
    path.write_bytes(coded_parquet_bytes(given))
    assert [row.asDict() for row in spark.read.parquet(str(path)).collect()] == plain.to_pylist()
