"""Frames of any library, with the types that Arrow lacks."""

import datetime as dt
import enum
import ipaddress
import uuid

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from reading import values_of

Colour = enum.Enum("Colour", "RED")
NESTED = pa.table(
    {
        "s": [{"ip": "a", "geo": {"city": "x"}}, None, {"ip": "a", "geo": None}],
        "tags": pa.array([[("k", "1")], [], [("k", "2")]], pa.map_(pa.string(), pa.string())),
    }
)


@pytest.mark.parametrize(
    ("series", "values"),
    [
        (pd.cut([1, 9, 99], [0, 5, 10]), ["(0, 5]", "(5, 10]", None]),
        (pd.arrays.IntervalArray.from_breaks([0, 1]), ["(0, 1]"]),
        (pd.Categorical(pd.period_range("2024-01", periods=1, freq="M")), ["2024-01"]),
        (pd.Series([1, 2**127, None], dtype=object), ["1", str(2**127), None]),
        (pd.Series([1, 2**70], dtype=object), [1, 2**70]),
        (pd.Series([7, "7", "x"], dtype=object), ["7", "x"]),
        (
            pd.Series([dt.date(2024, 1, 1), dt.datetime(2024, 1, 1, 9), None]),
            ["2024-01-01T00:00:00", "2024-01-01T09:00:00", None],
        ),
        (pd.Series([ipaddress.ip_address("::1"), Colour.RED]), ["::1", "Colour.RED"]),
        (pd.Series([uuid.UUID(int=1)]), [str(uuid.UUID(int=1))]),
        (pd.arrays.SparseArray([0, 3]), [0, 3]),
        (pd.Series([1j]), ["1j"]),
        (pl.Series([1, 2**100], dtype=pl.Int128), ["1", str(2**100)]),
        (pl.Series([ipaddress.ip_address("::1")], dtype=pl.Object), ["::1"]),
    ],
    ids=lambda value: str(getattr(value, "dtype", "")),
)
def test_a_column_of_any_type(series, values):
    frame = (pl if isinstance(series, pl.Series) else pd).DataFrame({"v": series})
    assert values_of(frame, "v", part_size=1) == values
    assert set(dc.detect(frame, "v", k=1, density=lambda mass, *_: mass).score(frame)["dcube_block"]) == {1}


def test_the_named_levels_of_an_index_are_columns():
    frame = pd.DataFrame({"a": [1, 1, 2], "b": "x", "c": 0}).set_index(["a", "b"])
    result = dc.detect(frame, "a,b", k=1)
    assert result.blocks[0].values == {"a": [1, 2], "b": ["x"]}
    assert result.score(frame).index.equals(frame.index)


@pytest.mark.parametrize("kind", ["arrow", "pandas", "polars", "lazy", "duckdb", "parquet"])
def test_a_name_with_dots_reaches_into_a_struct(kind, tmp_path):
    pq.write_table(NESTED, tmp_path / "a.parquet")
    frames = {
        "arrow": NESTED,
        "pandas": NESTED.to_pandas(),
        "polars": pl.from_arrow(NESTED),
        "duckdb": duckdb.from_arrow(NESTED),
    }
    data = (frames | {"lazy": frames["polars"].lazy(), "parquet": tmp_path / "a.parquet"})[kind]
    assert values_of(data, "s.geo.city", part_size=1) == ["x", None]
    scored = dc.detect(data, "S.ip", k=1, missing="drop").score(data)
    assert pd.Series((scored.collect() if kind == "lazy" else scored)["dcube_block"]).isna().tolist() == [
        False,
        True,
        False,
    ]
    if kind in ("arrow", "duckdb", "parquet"):
        assert values_of(data, "tags.k") == ["1", "2", None]
    with pytest.raises(dc.InputError, match=r"name a part of it, as in 's\.(ip|geo)'"):
        dc.detect(data, "s")


def test_a_duckdb_relation_is_scored_as_an_arrow_table():
    relation = duckdb.sql("SELECT i % 2 AS a, i::HUGEINT AS b FROM range(5) t(i)")
    assert dc.detect(relation, "a", k=1).score(relation).column_names == ["a", "b", "dcube_score", "dcube_block"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series([1], name="v"), "cannot read a Series"),
        (pl.Series("v", [1]), "cannot read a Series"),
        (pa.chunked_array([[1]]), "gives no stream of rows|cannot read"),
        ({"v": [1]}, "cannot read a dict"),
        (pl.LazyFrame({"v": ["x"]}).cast(pl.Int8), "the frame cannot be read: .*conversion"),
        (duckdb.sql("SELECT error('broken') AS v FROM range(1)"), "broken"),
        (pd.DataFrame({"v": [[1], 2]}), "has no single type"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_no_frame_ends_in_another_librarys_error(data, message):
    with pytest.raises(dc.InputError, match=message):
        dc.detect(data, "v")
