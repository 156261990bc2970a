"""--where, against SQLite and on partitioned folders."""

import datetime as dt
import json
import pickle
import random
import sqlite3

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.cleaner import Cleaner
from dcube_spark.sources.frames import Frame
from reading import files_at, request_for
from support import write_rows


def ids_where(source, where, **options):
    request = request_for(["id"], where=where, size=200, **options)
    cleaner = pickle.dumps(Cleaner(request.options))
    assert b"sqlglot" not in cleaner
    cleaned = [pickle.loads(cleaner).clean(chunk()) for chunk in source.chunks(request)]
    assert all(clean.fates.read == clean.fates.used + clean.fates.filtered for clean in cleaned)
    return sorted(int(value) for clean in cleaned for value in clean.columns[0].decoded().to_pylist())


def condition(rng, depth):
    if depth:
        a, b = condition(rng, depth - 1), condition(rng, rng.randrange(depth))
        return rng.choice([f"({a} AND {b})", f"({a} OR {b})", f"NOT ({a})", f"{a} OR {b}"])
    sign, no, n = rng.choice(["=", "<>", "!=", "<", "<=", ">", ">="]), rng.choice(["", "NOT"]), rng.randint(-2, 12)
    return rng.choice([
        f"n {sign} {n}", f"{n}.5 {sign} n", f"s {sign} 'b'", f"n {no} BETWEEN 2 AND {n}", f"s {no} IN ('a', 'ab')",
        f"n {no} IN (9, {n}, NULL)", f"s IS {no} NULL", f"s {no} LIKE 'a%'", f"day {sign} '2024-01-02'", "n = NULL",
    ])  # fmt: skip


@pytest.mark.parametrize("seed", range(2))
def test_rows_are_those_that_sqlite_selects(seed, tmp_path):
    rng = random.Random(seed)
    choices = [None, -1, 2, 9, 10], [None, "a", "ab", "b", "c"], [f"2024-01-0{day}" for day in (1, 2, 3)]
    names, rows = ["id", "n", "s", "day"], [(n, *map(rng.choice, choices)) for n in range(40)]
    database = sqlite3.connect(":memory:")
    database.execute("CREATE TABLE t (id, n, s, day)")
    database.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows)
    table = pa.table(list(zip(*rows, strict=True)), names=names)
    write_rows(tmp_path / "a.csv", [names, *(["" if cell is None else cell for cell in row] for row in rows)])
    pq.write_to_dataset(table, tmp_path / "hive", partition_cols=["day", "n"] if seed % 2 else ["s"])
    for _ in range(20):
        where = condition(rng, rng.randrange(3))
        expected = [n for (n,) in database.execute(f"SELECT id FROM t WHERE {where}")]
        # With no row to find, every partition may be ruled out, which is an error.
        for source in [Frame(table), files_at(tmp_path / "a.csv"), files_at(tmp_path / "hive")][: 2 + bool(expected)]:
            assert ids_where(source, where) == expected, where
    database.close()


@pytest.mark.parametrize(
    ("values", "where", "options"),
    [
        (["2024-05-01T23:30:00-02:00", "2024-05-01 23:30"], "t >= DATE '2024-05-02'", {}),
        ([1714608000, 1714607999], "t >= '2024-05-02'", {}),
        ([dt.datetime(2024, 5, 2), dt.datetime(2024, 5, 1)], "t = TIMESTAMP '2024-05-02 00:00:00'", {}),
        ([dt.date(2024, 5, 2), dt.date(2024, 5, 1)], "t IN ('2024-05-02')", {}),
        (["02/05/2024", "05/02/2024"], "t > '2024-04-01'", {"time_format": {"t": "%d/%m/%Y"}}),
        (["12345678901234567890", "12345678901234567891"], "t = 12345678901234567890", {}),
        (["007", "7"], "`T` = '007'", {}),
        ([True, False], "t", {}),
        (["Bot/1", "human"], "t ILIKE 'bot%' AND t RLIKE '[0-9]$'", {}),
    ],
)
def test_a_column_is_compared_as_the_constant_suggests(values, where, options):
    assert ids_where(Frame(pa.table({"id": [0, 1], "t": values})), where, **options) == [0]


def test_partitions_that_cannot_match_are_never_opened(tmp_path, cli):
    for day, text in (("2024-01-01", "\0" * 99), ("2024-01-02", "id,n\n1,5\n2,50\n")):
        (tmp_path / f"log/day={day}").mkdir(parents=True)
        (tmp_path / f"log/day={day}/part.csv").write_text(text)
    where = "day > '2024-01-01' AND n < 10"
    assert cli("detect", tmp_path / "log", "--dims", "id", "--where", where, "--out", tmp_path / "out").status == 0
    counts = json.loads((tmp_path / "out/run.json").read_text())["rows"]
    assert (counts["read"], counts["used"], counts["filtered"]) == (2, 1, 1)
    files = files_at(tmp_path / "log")
    files.prune(request_for("id", where=where).options)
    assert len(files.version()) == 1


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("a >", "is not valid SQL"),
        ("lower(a) = 'x'", "cannot use 'LOWER(a)'"),
        ("a = t", "cannot use 't'"),
        ("nope = 1", "no column 'nope'"),
        ("a = 'z'", "no usable rows (1 filtered)"),
        ("t > '2024-03-01'", "whether the day or the month"),
    ],
)
def test_a_predicate_that_cannot_be_used(where, message, tmp_path, refused):
    path = write_rows(tmp_path / "a.csv", [("a", "t"), ("x", "01/05/2024")])
    assert message in refused("detect", path, "--dims", "a", "--where", where)


@pytest.mark.parametrize(
    ("values", "where"),
    [
        (["0", "1"], "NOT t"),
        (["Yes", "no"], "t"),
        (["t", "f"], "t = true"),
        ([2, 0], "t"),
        (["$1,200.00", "$9"], "t > 10"),
        (["11", "NA"], "t > 10"),
        (["2024-03-17", "0000-00-00"], "t > '2024-03-16'"),
        (["80", "http"], "t = 80"),
        (["11", "free"], "id = 0 AND t > 10"),
        (["free", "9"], "id = 0 OR t > 10"),
        (["09", "07"], "t >= '08'"),
    ],
)
def test_flags_amounts_and_words_that_do_not_matter(values, where):
    assert ids_where(Frame(pa.table({"id": [0, 1], "t": values})), where) == [0]


@pytest.mark.parametrize(
    ("cell", "where", "message"),
    [
        ("12 kg", "t > 10", "row 3: for --where, '12 kg' in column 't' is not a number"),
        ('"1,234"', "t = 1234", "may have a decimal mark or a thousands mark"),
        ("http", "t <> 80", "is not a number"),
        ("true", "t = 1", "is not a number"),
        ("maybe", "NOT t", "is neither true nor false"),
        ("soon", "t >= '2024-03-01'", "is not a valid time"),
        ("9:00", "t > '12:00'", "hours need two digits"),
        ("9", "t > '10'", "as text, not as a number"),
        ("03/15/2024", "t <> '2024-03-15'", "spells 2024-03-15 otherwise"),
        ("2024-03-15", "t > '14/03/2024'", "would compare '14/03/2024' as text"),
        ("Mar 15 14:30:05", "t > '2024-03-01'", "has no year"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_an_error(cell, where, message, tmp_path, refused):
    path = write_rows(tmp_path / "a.csv", [("a", "t"), ("x", ""), ("y", cell)])
    assert message in refused("detect", path, "--dims", "a", "--where", where)


def test_such_rows_can_be_skipped(tmp_path):
    path = write_rows(tmp_path / "a.csv", [("a", "t"), ("x", 11), ("y", "free"), ("z", 9)])
    counts = dc.detect(path, "a", k=1, where="t > 10", bad_rows="skip", out=tmp_path / "out").run["rows"]
    assert (counts["used"], counts["bad"], counts["filtered"]) == (1, 1, 1)


@pytest.mark.parametrize(
    "name", ["commit.collection", "from", "select", "order.in", "interval", "current_date", "case"]
)
def test_a_column_may_be_named_like_a_keyword(name):
    log = pa.table({"id": [1, 2, 3], name: ["from = x", "y", None]})
    for where, rows in (
        (f"{name} = 'from = x'", 1),
        (f"id > 0 AND NOT {name} IS NULL", 2),
        (f"{name} NOT IN ('y')", 1),
    ):
        assert dc.detect(log, "id", k=1, where=where).rows == rows
    with pytest.raises(dc.InputError, match="in backticks"):
        dc.detect(log, "id", where="c-ip = 'x'")
