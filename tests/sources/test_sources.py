"""Every kind of input gives the same blocks, and values of every type come back as they went in."""

import datetime as dt
import gzip
import zipfile
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.core.progress import Progress
from support import random_tuples, write_rows

ROWS = [(f"u{a}", f"i{b}", f"day{c}", mass) for (a, b, c), mass in random_tuples(3, 3, 12, 400, 9)]
NAMES = ["user", "item", "day", "n"]
TABLE = pa.table(list(zip(*ROWS, strict=True)), names=NAMES)


def detect(data, **options):
    return dc.detect(data, NAMES[:3], "n", **options).to_json()


@pytest.mark.parametrize("sep", [",", "\t"])
@pytest.mark.parametrize("packing", ["plain", "gz", "zip"])
def test_text_files(sep, packing, tmp_path):
    path = write_rows(tmp_path / "log", [NAMES, *ROWS], sep)
    text = path.read_bytes()
    if packing == "gz":
        path.write_bytes(gzip.compress(text[:99]) + gzip.compress(text[99:]))
    elif packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("log.csv", text)
    assert detect(path) == detect(path, part_size=40) == detect(TABLE)


def test_parquet_files_folders_and_globs(tmp_path):
    pq.write_table(TABLE, tmp_path / "one.parquet", row_group_size=50)
    pq.write_to_dataset(TABLE, tmp_path / "hive", partition_cols=["day", "item"])
    ds.write_dataset(TABLE, tmp_path / "text", format="csv", partitioning=["day"], partitioning_flavor="hive")
    expected = detect(TABLE)
    for name in ("one.parquet", "hive", "hive/day=*", "hive/**/*.parquet", "text"):
        assert detect(tmp_path / name) == detect(tmp_path / name, part_size=30) == expected, name
    assert detect((tmp_path / "one.parquet").as_uri()) == expected


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.to_pandas,
        lambda table: (
            table.to_pandas().astype({"user": "category", "item": object, "n": "Int16"}).set_index("n", drop=False)
        ),
        lambda table: table.to_pandas().assign(other=[object()] * len(table)),
        pl.from_arrow,
        lambda table: pl.from_arrow(table).with_columns(pl.col("user").cast(pl.Categorical)),
        lambda table: pl.from_arrow(table).lazy(),
        pa.Table.to_reader,
        lambda table: table.to_batches()[0],
        ds.dataset,
    ],
)
def test_frames(convert):
    assert detect(convert(TABLE), part_size=100) == detect(TABLE)


def test_a_category_that_no_row_has_is_no_value():
    frame = pd.DataFrame({"a": pd.Categorical(["x", "y"], categories=["w", "x", "y", "z"])})
    assert dc.detect(frame, ["a"], k=1).cardinalities == [2]


@pytest.mark.parametrize(
    ("kind", "values", "spelled"),
    [
        (pa.int8(), [-3, 5], [-3, 5]),
        (pa.int64(), [9, 10, 2**62], [9, 10, 2**62]),
        (pa.uint64(), [1, 2**64 - 1], [1, 2**64 - 1]),
        (pa.float32(), [0.1, 2.0], [0.1, 2.0]),
        (pa.float64(), [1e-300, float("inf")], [1e-300, "inf"]),
        (pa.bool_(), [False, True], [False, True]),
        (pa.string(), ["", "007", "7", "Z", "é"], ["", "007", "7", "Z", "é"]),
        (pa.binary(), [b"\x00", b"\xff"], ["00", "ff"]),
        (pa.decimal128(5, 2), [Decimal("1.50"), Decimal("10.00")], ["1.50", "10.00"]),
        (pa.date32(), [dt.date(1999, 1, 2)], ["1999-01-02"]),
        (
            pa.timestamp("ms"),
            [dt.datetime(2020, 1, 1), dt.datetime(2020, 1, 1, 0, 0, 0, 5000)],
            ["2020-01-01T00:00:00", "2020-01-01T00:00:00.005"],
        ),
        (pa.timestamp("ns", "Asia/Tokyo"), [dt.datetime(2020, 1, 1, tzinfo=dt.timezone.utc)], ["2020-01-01T00:00:00"]),
        (pa.time32("s"), [dt.time(1, 2, 3)], ["01:02:03"]),
        (pa.duration("s"), [dt.timedelta(minutes=2)], ["PT120S"]),
    ],
    ids=str,
)
def test_a_dimension_of_any_scalar_type(kind, values, spelled, tmp_path):
    table = pa.table({"a": pa.array([None, *reversed(values)], kind)})
    with pytest.warns(dc.DCubeWarning, match="'a' is missing in 1 row"):
        result = dc.detect(table, ["a"], k=1, part_size=2)
    assert result.blocks[0].values["a"] == [*values, None]
    assert result.to_dict()["blocks"][0]["values"]["a"] == [*spelled, None]
    result.save(tmp_path / "result")
    assert dc.load(tmp_path / "result").blocks[0].values == result.blocks[0].values
    assert dc.detect(dc.prepare(table, tmp_path / "tensor", ["a"]), k=1).to_json() == result.to_json()


@pytest.mark.parametrize(
    ("span", "edges"),
    [
        ("1m", ["1969-12-31T23:59:00", "2024-02-29T10:07:00", "2024-02-29T10:44:00"]),
        ("15min", ["1969-12-31T23:45:00", "2024-02-29T10:00:00", "2024-02-29T10:30:00"]),
        ("1h", ["1969-12-31T23:00:00", "2024-02-29T10:00:00"]),
        ("day", ["1969-12-31T00:00:00", "2024-02-29T00:00:00"]),
        ("1w", ["1969-12-29T00:00:00", "2024-02-26T00:00:00"]),
        ("1mo", ["1969-12-01T00:00:00", "2024-02-01T00:00:00"]),
    ],
)
def test_buckets_of_time(span, edges, tmp_path):
    times = ["1969-12-31 23:59:59", "2024-02-29 10:07:30", "2024-02-29 10:44:00"]
    for data in (
        pa.table({"t": pa.array(times).cast("timestamp[s]")}),
        write_rows(tmp_path / "t.csv", zip(["t", *times])),
    ):
        blocks = dc.detect(data, ["t"], bucket={"t": span}).to_dict()["blocks"]
        assert sorted({value for block in blocks for value in block["values"]["t"]}) == edges


@pytest.mark.parametrize(
    ("width", "numbers", "edges"), [(10, [-1, 0, 19], [-10, 0, 10]), (0.1, [0.3, 0.7, 0.89], [0.3, 0.7, 0.8])]
)
def test_buckets_of_numbers(width, numbers, edges):
    assert dc.detect(pa.table({"x": numbers}), ["x"], k=1, bucket={"x": width}).blocks[0].values["x"] == edges


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pa.table({"a": [{"b": 1}]}), "not single values"),
        (pd.DataFrame({"a": [1, [2]]}), "has no single type"),
        (pa.table({"a": pa.array([], pa.int64())}), "is empty"),
        ([1, 2], "cannot read a list"),
    ],
)
def test_unusable_frames(data, message):
    with pytest.raises(dc.InputError, match=message):
        dc.detect(data, ["a"])


def test_progress_moves_through_a_folder_of_parquet(tmp_path):
    class Recorded(Progress):
        def stage(self, name, total=None):
            stages.append([total])

        def advance(self, amount=0, detail=None):
            stages[-1].append(amount)

    stages = []
    for n in range(4):
        pq.write_table(pa.table({"a": range(1000)}), tmp_path / f"{n}.parquet", row_group_size=300)
    dc.detect(tmp_path, "a", k=1, progress=Recorded())
    total, *steps = stages[0]
    assert sum(steps) == pytest.approx(total, rel=0.01)
    assert max(steps) < total / 3
