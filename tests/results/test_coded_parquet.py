"""Parquet files whose pages of codes dcube wrote itself read back the same in other programs."""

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
from dcube_spark.storage.thrift import varint
from dcube_spark.tensor import kernels
from dcube_spark.tensor.column import Column
from support import need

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
    """The same rows as coded columns and as plain ones. With gaps, the first page has no value at all."""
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
@pytest.mark.parametrize("rows", [0, 4095, 4096, 20_003])
def test_other_readers_find_the_same_rows(rows, with_gaps, tmp_path, monkeypatch):
    monkeypatch.setattr(coded_parquet, "_ROWS_PER_PAGE", 1000)
    monkeypatch.setattr(coded_parquet, "_ROWS_PER_GROUP", 10_000)
    (given, plain), path = tables(rows, with_gaps), tmp_path / "t.parquet"
    path.write_bytes(coded_parquet_bytes(given))
    assert pq.read_table(path).equals(plain)
    assert pl.read_parquet(path).equals(pl.from_arrow(plain))
    assert duckdb.read_parquet(str(path)).fetchall() == duckdb.from_arrow(plain).fetchall()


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
    file = pq.ParquetFile(io.BytesIO(b"".join(coded_parquet.coded_parquet_pieces([given], use_dictionary=False))))
    assert file.read().equals(plain)
    assert [file.metadata.row_group(0).column(n).has_dictionary_page for n in (0, 1)] == [False, True]


@pytest.mark.parametrize("width", range(1, 32))
def test_both_forms_pack_the_same_bits(width, monkeypatch):
    need(kernels._native, "the compiled kernels")
    codes = np.random.default_rng(width).integers(1 << width, size=60 + width, dtype=np.int32)
    number = sum(int(code) << width * n for n, code in enumerate(codes))
    expected = number.to_bytes(-(-len(codes) // 8) * width, "little")
    assert kernels.packed_bits(codes - 5, -5, width).tobytes() == expected
    monkeypatch.setattr(kernels, "_native", None)
    assert kernels.packed_bits(codes - 5, -5, width).tobytes() == expected


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_both_forms_pack_the_same_runs(size, monkeypatch):
    need(kernels._native, "the compiled kernels")
    lengths = [1, 63, 64, 1, 1, 65, 8191, 8192, 2, 100_000, 1]
    values = [n % 2 * (2 ** min(8 * size, 30) - 1) for n in range(len(lengths))]
    codes = np.repeat(values, lengths).astype(np.int32) + 7
    expected = b"".join(
        varint(2 * n) + value.to_bytes(size, "little") for n, value in zip(lengths, values, strict=True)
    )
    for form in (kernels._native, None):
        monkeypatch.setattr(kernels, "_native", form)
        assert kernels.packed_runs(codes, 7, size, len(expected)).tobytes() == expected
        assert kernels.packed_runs(codes, 7, size, len(expected) - 1) is None


def test_files_that_share_their_dictionaries_each_read_back():
    shared, (given, plain) = {}, tables(130_000, 0)
    for rows in (slice(None), slice(None, None, -1), slice(5000)):
        some = {name: Column(given[name].codes[rows].copy(), given[name].values) for name in VALUES}
        file = pa.BufferReader(coded_parquet_bytes(some, shared))
        assert pq.read_table(file).equals(plain.select(list(VALUES))[rows])
    assert {"text", "bytes"} <= shared.keys()


def test_spark_finds_the_same_rows(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(coded_parquet, "_ROWS_PER_PAGE", 1000)
    monkeypatch.setattr(coded_parquet, "_ROWS_PER_GROUP", 5000)
    (given, plain), path = tables(9003, 1), tmp_path / "t.parquet"
    path.write_bytes(coded_parquet_bytes(given))
    assert [row.asDict() for row in spark.read.parquet(str(path)).collect()] == plain.to_pylist()
