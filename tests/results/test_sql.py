"""The SQL predicate selects a block's rows in Spark, and no others."""

import datetime as dt
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.results import sql
from support import write_rows

TEXTS = [
    "a\\",
    "') OR 1=1 --",
    "\\' OR true --",
    "${spark.app.name}",
    "{{x}}",
    "\\u0041",
    "\n\0\u202e\U000e0001",
    "é😀%_",
]
UTC = dt.timezone.utc
# For each column, the block's values and then one that is just outside it.
CASES = {
    "plain": (
        {
            "odd `name`.x": [*TEXTS, None, "A"],
            "n": [-(2**63), 2**62 + 1, 2**62],
            "f": pa.array([0.1, float("inf"), float("nan"), 1e-7, 0.2], pa.float32()),
            "d": [Decimal("1.50"), Decimal("1.51")],
            "day": [dt.date(2025, 1, 1), dt.date(2025, 1, 2)],
            "at": [dt.datetime(2025, 1, 1, 1, 0, 0, 5, UTC), dt.datetime(2025, 1, 1, 1, tzinfo=UTC)],
            "raw": [b"\xff'", b"\xff"],
            "flag": [True, False],
        },
        {},
    ),
    "bucketed": (
        {
            "value": ["2025-01-01T10:00:00", "2025-01-01T11:59:59", "2025-01-01T14:10:00", "2025-01-01T12:00:00"],
            "month": [dt.datetime(2025, 2, 28, 23, 59, tzinfo=UTC), dt.datetime(2025, 3, 1, tzinfo=UTC)],
            "epoch": [1_700_000_040, 1_700_000_099, 1_700_000_100],
            "block": ["0.3", "-0.01", "0.4"],
        },
        {"bucket": ["value=1h", "month=1mo", "epoch=1m", "block=0.1"], "time_format": "epoch=epoch-s"},
    ),
}


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_predicate_selects_the_rows_that_score_puts_in_the_block(case, joined, spark, tmp_path, monkeypatch):
    columns, options = CASES[case]
    if joined:
        monkeypatch.setattr(sql, "_MOST_CHARACTERS", 300)
        monkeypatch.setattr(sql, "_spelled", lambda *_: None)
    arrays, inside = {name: pa.array(values) for name, values in columns.items()}, 10
    # Some rows inside, a row outside for each column, and a row that is excluded.
    places = {
        name: [n % (len(array) - 1) for n in range(inside)] + [(len(array) - 1) * (name == other) for other in arrays]
        for name, array in arrays.items()
    }
    table = pa.table({name: array.take([*places[name], 0]) for name, array in arrays.items()})
    table = table.append_column("kind", pa.array([None, *["x"] * (len(table) - 2), "it's"]))
    table = table.append_column("id", pa.array(range(len(table))))
    searched = pa.concat_tables([table[:inside], table[-1:]])
    whole = {"density": lambda mass, *_: mass, "method": "paper", "k": 1, "exclude": {"kind": "it's"}}
    result = dc.detect(searched, list(columns), **whole, **options, out=tmp_path / "out")
    assert result.score(table)["dcube_block"].to_pylist() == [1] * inside + [None] * (len(columns) + 1)

    found = sql.where_clause(result.blocks[0], result.info)
    assert found.joined == list(columns) * joined
    pq.write_table(table, tmp_path / "log.parquet")
    spark.sql(f"CREATE OR REPLACE TEMP VIEW {sql.VIEW} USING parquet OPTIONS (path '{tmp_path}/out/values.parquet')")
    rows = spark.sql(f"SELECT id FROM parquet.`{tmp_path}/log.parquet` WHERE {found.text}").collect()
    assert sorted(row.id for row in rows) == list(range(inside))


FILTERED = [
    ["user", "item", "price", "kind", "at"],
    *[["a", "p", "19.99", "web", "2025-03-02 10:00:00"]] * 9,
    ["a", "p", "9", "web", "2025-03-02 10:00:00"],
    ["a", "p", "100", "it's", "2025-03-02 10:00:00"],
    ["a", "p", "", "", "2025-03-01T23:00:00"],
    ["b", "q", "50", "app", "2025-03-03 10:00:00"],
]


@pytest.mark.parametrize(
    "where",
    [
        "price > 10",
        "kind = 'web' OR price IS NULL",
        r"NOT kind IN ('it\'s', 'app')",
        "kind LIKE 'w%' AND price BETWEEN 10 AND 20",
        "at >= '2025-03-02'",
    ],
)
def test_the_predicate_keeps_to_the_filter_of_a_file(where, spark, tmp_path):
    log = write_rows(tmp_path / "log.csv", FILTERED)
    result = dc.detect(log, "user,item", k=1, where=where, out=tmp_path / "out")
    [block] = dc.load(tmp_path / "out").blocks
    selected = spark.read.csv(str(log), header=True).where(sql.where_clause(block, result.info).text)
    assert selected.count() == block.mass < 12


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('a;p\nx;19.99\nx;"1.200,50 €"\nx;9,5\n', {"where": "p > 10"}),
        ('a,p\nx,"$1,200.50"\nx,$11\nx,($50)\n', {"where": "p > 10"}),
        ("a,p\nx,0\nx,no\nx,1\n", {"where": "NOT p"}),
        ("a,p\nAnn,1\nann\u00a0,1\nbob,1\n", {"fold": "a"}),
        ("a\n133549866050000000\n133549866060000000\n133559866050000000\n", {"bucket": "a=1h"}),
    ],
)
def test_the_predicate_reads_cells_as_the_search_did(text, options, spark, tmp_path):
    (log := tmp_path / "log.csv").write_text(text, encoding="utf-8")
    result = dc.detect(log, "a", k=1, **options)
    frame = spark.read.csv(str(log), header=True, sep=";" if ";" in text else ",")
    assert frame.where(sql.where_clause(result.blocks[0], result.info).text).count() == result.blocks[0].mass == 2


def test_the_predicate_keeps_to_the_filter_of_a_frame(session):
    frame = session.createDataFrame(FILTERED[1:], FILTERED[0])
    result = dc.detect(frame, "user,item", k=1, where="length(kind) = 3 OR user = 'b' -- any SQL")
    assert frame.where(sql.where_clause(result.blocks[0], result.info).text).count() == result.blocks[0].mass == 10
