"""DistinctValues and sorting distinct values, in the compiled form and in Arrow's, against plain Python."""

import random
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.tensor import distinct
from dcube_spark.tensor.dictionary import DistinctValues
from dcube_spark.tensor.distinct import Distinct, sorted_order
from support import need

SPELLINGS = {
    pa.large_string(): lambda n: "é" * (n % 11) + str(n) * (n % 3),
    pa.large_binary(): lambda n: bytes(n % 17) + bytes([255] * (n % 5)),
    pa.int64(): lambda n: n * 10**12 - 5,
    pa.int16(): lambda n: -n,
    pa.float64(): lambda n: n / 7,
    pa.bool_(): lambda n: n % 2 == 0,
    pa.date32(): lambda n: date(2020, 1, 1) + timedelta(n),
    pa.timestamp("us"): lambda n: datetime(2020, 1, 1) + timedelta(seconds=n),
    pa.decimal128(38, 2): lambda n: Decimal(n * 10**20) / 100,
    pa.null(): lambda n: None,
}


@pytest.fixture(params=["compiled", "arrow"], autouse=True)
def form(request, monkeypatch):
    if request.param == "arrow":
        monkeypatch.setattr(distinct, "_native", None)
    else:
        need(distinct._native, "the compiled kernels")


@pytest.mark.parametrize("kind", SPELLINGS, ids=str)
@pytest.mark.parametrize("missing", [0, 0.1])
def test_values_are_listed_in_order_of_first_appearance(kind, missing, monkeypatch):
    monkeypatch.setattr(distinct, "_STEP", 100)
    draw, listed, expected, earlier = random.Random(0), Distinct.of(kind), {}, []
    for lengths in ([0], [1, 0, 300], [0, 0], [900], [70, 2000]):
        lists = [
            [None if draw.random() < missing else SPELLINGS[kind](draw.randrange(1500)) for _ in range(length + 3)]
            for length in lengths
        ]
        tables = listed.add([pa.array(values, kind)[3:] for values in lists])
        assert [table.tolist() for table in tables] == [
            [expected.setdefault(value, len(expected)) for value in values[3:]] for values in lists
        ]
        asked = [None, *map(SPELLINGS[kind], range(1400, 1600))]
        places = [len(expected) if value is None else expected.get(value, len(expected)) for value in asked]
        assert listed.find(pa.array(asked, kind)).tolist() == places
        earlier.append((listed.values, list(expected)))
    for values, as_it_was in earlier:
        values.validate(full=True)
        assert (values.type, values.to_pylist()) == (kind, as_it_was)


def test_values_with_the_same_hash_are_told_apart():
    # Among this many 32-bit hashes, some thirty pairs are equal.
    values = pa.array(np.arange(500_000) * 7919).cast(pa.large_string())
    listed = Distinct.of(values.type)
    assert all(np.array_equal(table, np.arange(len(values))) for table in listed.add([values, values]))


@pytest.mark.parametrize("seed", range(12))
def test_text_is_sorted_by_its_bytes_and_then_by_row(seed):
    draw = random.Random(seed)
    stems = [b"", b"https://example.org/wiki/", b"\0" * 7, b"\xff" * 14]
    values = [
        None if draw.random() < seed % 2 / 20 else draw.choice(stems) + bytes(draw.choices(b"\0a\xff", k=length))
        for length in draw.choices(range(2 + seed), k=[5, 40, 4000][seed % 3])
    ]
    expected = sorted(range(len(values) - 2), key=lambda row: (values[row + 2] is None, values[row + 2]))
    assert sorted_order(pa.array(values, pa.large_binary())[2:]).tolist() == expected


def test_a_long_shared_start_does_not_deepen_the_stack():
    values = ["x" * 1_000_000 + f"{n:02d}" for n in reversed(range(20))]
    assert sorted_order(pa.array(values, pa.large_string())).tolist() == list(reversed(range(20)))


def test_codes_stay_as_a_dimensions_type_widens():
    listing = DistinctValues("amount")
    arrays = [pa.nulls(2), pa.array([3, None, 1]), pa.array([1.0, 2.5, None])]
    assert [listing.add([array])[0].tolist() for array in arrays] == [[0, 0], [1, 0, 2], [2, 3, 0]]
    assert listing.values.to_pylist() == [None, 3.0, 1.0, 2.5]


def test_parquet_whose_writer_gave_up_on_a_dictionary(tmp_path):
    draw = np.random.default_rng(0)
    table = pa.table({"few": draw.integers(3, size=6000), "many": draw.integers(2000, size=6000)})
    table = table.cast(pa.schema({"few": pa.string(), "many": pa.string()}))
    pq.write_table(table, tmp_path / "t.parquet", row_group_size=2000, dictionary_pagesize_limit=512)
    ours, expected = (dc.detect(data, "few,many", k=2).blocks for data in (tmp_path / "t.parquet", table))
    assert [(b.values, b.mass) for b in ours] == [(b.values, b.mass) for b in expected]
