"""Row scores on one machine."""

import csv
import datetime as dt
import io
import json
import math
import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

import dcube_spark as dc
import literal
from dcube_spark.synthetic.reviews import review_log
from support import DATA, as_table, columns_of, random_tuples, shared, write_rows

TUPLES = random_tuples(7, order=3, most_values=15, most_tuples=900, most_mass=9)
TABLE, COLUMNS = as_table(TUPLES), columns_of(TUPLES)


@pytest.fixture(scope="module")
def result():
    return dc.detect(TABLE, **COLUMNS, k=4)


def scores(table):
    return list(zip(table["dcube_score"].to_pylist(), table["dcube_block"].to_pylist(), strict=True))


def by_the_definition(result, tuples, cell):
    """The densest block that holds the cell, and its graded score, as docs/reference/scores.md words them."""

    def holding(cell):
        return [b for b in result.blocks if literal.inside(cell, list(b.values.values()))]

    def of_block(block):
        totals = [sum(m for cell, m in tuples if cell[n] in own) for n, own in enumerate(block.values.values())]
        evenly = result.mass * math.prod(block.shape) / math.prod(result.cardinalities)
        by_chance = result.mass * math.prod(total / result.mass for total in totals)
        return sum(math.log2(max(block.mass / expected, 1)) for expected in (evenly, by_chance)) / 2 * block.stands_out

    levels = {block.rank: of_block(block) for block in result.blocks}

    def level(cell):
        return max([0, *(levels[block.rank] for block in holding(cell))])

    def of_value(n):
        own = [(level(other), mass) for other, mass in tuples if other[n] == cell[n]]
        return sum(a * b for a, b in own) / max(sum(b for _, b in own), 1)

    return next(iter(holding(cell)), None), (level(cell) + sum(map(of_value, range(len(cell))))) / (len(cell) + 1)


@pytest.mark.parametrize("seed", range(30))
def test_both_rules_are_as_defined_for_seen_and_unseen_rows(seed):
    tuples = random_tuples(seed, most_mass=2**56 if seed % 5 == 0 else None)
    result = dc.detect(as_table(tuples), **columns_of(tuples), k=3, part_size=7)
    new = tuples + random_tuples(seed + 100, order=len(tuples[0][0]), most_values=10, most_tuples=20)
    graded, paper = (scores(result.score(as_table(new).drop(["m"]), rule)) for rule in ("graded", "paper"))
    for (cell, _), by_grade, by_paper in zip(new, graded, paper, strict=True):
        block, grade = by_the_definition(result, tuples, cell)
        assert by_paper == ((block.density, block.rank) if block else (0, None))
        assert by_grade == (pytest.approx(grade, abs=0.008), block and block.rank)


def test_a_score_depends_on_the_row_and_the_result_alone(result, tmp_path):
    expected = scores(result.score(TABLE))
    order = np.random.default_rng(0).permutation(len(TABLE))
    assert scores(result.score(TABLE.take(order), part_size=13)) == [expected[n] for n in order]
    assert [scores(result.score(TABLE.slice(n, 1)))[0] for n in range(30)] == expected[:30]
    dc.detect(TABLE.take(order), **COLUMNS, k=4, part_size=11, out=tmp_path / "out")
    loaded = dc.load(tmp_path / "out")
    assert (scores(loaded.score(TABLE)), loaded.exhibits) == (expected, result.exhibits)
    summed = TABLE.group_by(COLUMNS["dims"]).aggregate([("m", "sum")])
    again = dc.detect(summed, COLUMNS["dims"], "m_sum", k=4)
    assert (scores(again.score(TABLE)), again.exhibits) == (expected, result.exhibits)


def test_each_kind_of_frame_comes_back_as_itself(result):
    expected = result.score(TABLE)
    assert expected.drop(["dcube_score", "dcube_block"]) == TABLE
    assert result.score(expected) == expected
    assert result.score(TABLE.to_reader(100)).read_all() == expected
    assert result.score(TABLE.to_batches()[0]) == expected.combine_chunks().to_batches()[0]
    frame = TABLE.to_pandas().assign(odd=object()).set_axis([5] * len(TABLE))
    scored = result.score(frame)
    pd.testing.assert_frame_equal(scored.iloc[:, :-2], frame)
    assert scores(pa.Table.from_pandas(scored.iloc[:, -2:])) == scores(expected)
    polars = pl.DataFrame(TABLE)
    assert scores(result.score(polars).to_arrow()) == scores(expected)
    lazy = result.score(polars.lazy()).filter(pl.col("dcube_block") == 1).select("m")
    assert lazy.collect()["m"].sum() == result.blocks[0].mass
    for empty in (TABLE.slice(0, 0), frame[:0], polars[:0]):
        assert (type(result.score(empty)), result.score(empty).shape) == (type(empty), (0, empty.shape[1] + 2))


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        ([7, 8, 2**62 + 1], ["007", "8.0", str(2**62 + 1)]),
        ([0.1, 1e10, 3.0], ["0.10", "10000000000", "3"]),
        ([True, False, None], ["True", "false", None]),
        ([dt.date(2025, 1, n) for n in (1, 2, 3)], ["2025-01-01", "2025-01-02", "2025-01-03 00:00"]),
    ],
)
def test_text_and_typed_values_match_both_ways(typed, written):
    one, other = (pa.table({"v": values, "m": [100, 10, 1]}) for values in (typed, written))
    for searched, scored in [(one, other), (other, one)]:
        result = dc.detect(searched, "v", "m", k=3)
        assert result.score(scored)["dcube_block"].to_pylist() == [1, 2, 3]
    unseen = pa.table({"v": ["x", str(2**62)]})
    assert scores(dc.detect(one, "v", "m", k=3).score(unseen)) == [(0, None)] * 2


def test_columns_that_cannot_mean_the_same_are_refused(result):
    with pytest.raises(dc.InputError, match="holds date32"):
        result.score(TABLE.set_column(0, "d0", pa.array([dt.date(2025, 1, 1)] * len(TABLE))))
    with pytest.raises(dc.InputError, match="column 1 was 'd0'"):
        dc.detect(TABLE, "1,2").score(TABLE.select(["d1", "d0"]))
    with pytest.raises(dc.InputError, match="rule= must be"):
        result.score(TABLE, "best")


def test_the_saved_bucket_and_order_of_day_and_month_are_heeded():
    def log(*times):
        return pa.table({"t": times})

    result = dc.detect(log(*["03/02/2025 10:15"] * 5, "25/02/2025 10:00"), "t", k=1, bucket="t=1h")
    new = log("03/02/2025 10:59", "02/03/2025 10:15", "2025-02-03T10:01:00")
    assert result.score(new)["dcube_block"].to_pylist() == [1, None, 1]
    assert result.score(log(dt.datetime(2025, 2, 3, 10, 30, tzinfo=dt.timezone.utc)))["dcube_block"][0].as_py() == 1
    with pytest.raises(dc.InputError, match="month first in '02/25/2025'"):
        result.score(log("02/25/2025"))
    unsettled = dc.detect(log(*["2025-02-03"] * 5, "2025-02-04"), "t", k=1, bucket="t=1d")
    with pytest.raises(dc.InputError, match="pass time_format="):
        unsettled.score(log("03/02/2025", "25/02/2025"))
    assert unsettled.score(log("03/02/2025"), time_format="t=%d/%m/%Y")["dcube_block"].to_pylist() == [1]


def test_rows_that_detect_leaves_out_come_back_with_no_score(tmp_path, cli, refused):
    rows = [["u", "n", "kind"], *[["a", 1, "x"]] * 5, ["a", 2, "test"], ["", 1, "x"], ["b", 50, "x"]]
    log = write_rows(tmp_path / "log.csv", rows)
    options = {"dims": "u,n", "bucket": "n=10", "exclude": "kind=test", "k": 2}
    dc.detect(log, **options, missing="drop", out=tmp_path / "out")
    assert dc.load(tmp_path / "out").score(log)["dcube_block"].to_pylist() == [1] * 5 + [None, None, 2]
    assert dc.detect(log, **options | {"k": 3}).score(log)["dcube_block"][6].as_py() is not None
    bad = write_rows(tmp_path / "bad.csv", [*rows[:2], ["a", "many", "x"], ["a"]])
    assert "row 3" in refused("score", tmp_path / "out", bad)
    _, out, err = cli("score", tmp_path / "out", bad, "--bad-rows", "skip")
    assert out.splitlines()[2:] == ['"a","many","x",0,']
    assert "1 bad row could not be split" in err


@pytest.mark.parametrize("name", ["scored.csv", "scored.parquet", "scored"])
def test_the_command_writes_the_rows_in_order(name, result, tmp_path, cli, refused):
    result.save(tmp_path / "out")
    log = write_rows(tmp_path / "log.csv", [TABLE.column_names, *([*cell, mass] for cell, mass in TUPLES)])
    call = "score", tmp_path / "out", log, "--out", tmp_path / name, "--part-size", 50
    assert json.loads(cli(*call, "--json").out) == {"rows": len(TABLE)}
    written = pl.read_csv(tmp_path / name).to_arrow() if name.endswith("csv") else pq.read_table(tmp_path / name)
    assert written.cast(result.score(TABLE).schema) == result.score(TABLE)
    assert "--overwrite" in refused(*call)
    assert "keeps no rows" in refused("score", tmp_path / "out", dc.prepare(TABLE, tmp_path / "tensor", **COLUMNS))


def test_cells_stay_as_they_are_unless_meant_for_a_spreadsheet(tmp_path, cli):
    cells = ["=1+1", "@SUM(A1)", "-2+3", "-", "-1.5", "plain"]
    log = write_rows(tmp_path / "log.csv", [["v", "=w"], *([cell, 1] for cell in cells)])
    dc.detect(log, "v", out=tmp_path / "out")
    plain, safe = (cli("score", tmp_path / "out", log, *more) for more in ([], ["--spreadsheet"]))
    assert [row[0] for row in csv.reader(io.StringIO(plain.out))][1:] == cells
    assert "--spreadsheet" in plain.err
    header, *rows = csv.reader(io.StringIO(safe.out))
    assert [header[1], *(row[0] for row in rows)] == ["'=w", "'=1+1", "'@SUM(A1)", "'-2+3", *cells[3:]]


@pytest.mark.parametrize("rule", ["graded", "paper"])
@pytest.mark.parametrize("seed", range(5))
def test_the_figures_are_those_of_scikit_learn(seed, rule, tmp_path, cli):
    tuples, rng = random_tuples(seed, most_tuples=400), random.Random(seed)
    labels = [0, 1, *(rng.choice([0, 0, 1, 2]) for _ in tuples[2:])]
    table = as_table(tuples).append_column("y", pa.array(labels))
    pq.write_table(table, tmp_path / "log.parquet")
    result = dc.detect(table, **columns_of(tuples), k=3, density=["geo", "es"][seed % 2], out=tmp_path / "out")
    options = "--rule", rule, "--label", "y", "--normal", 0, "--json", "--part-size", 20
    figures = json.loads(cli("score", tmp_path / "out", tmp_path / "log.parquet", *options).out)
    truth, scored = np.array(labels) != 0, result.score(table, rule)["dcube_score"].to_numpy()
    assert figures == {
        "rows": len(labels),
        "anomalies": truth.sum(),
        "auroc": pytest.approx(roc_auc_score(truth, scored), abs=1e-12),
        "average_precision": pytest.approx(average_precision_score(truth, scored), abs=1e-12),
    }


def test_labels_of_one_kind_are_refused(tmp_path, refused):
    log = write_rows(tmp_path / "log.csv", [["v", "y"], ["a", "ok"], ["b", "ok"]])
    dc.detect(log, "v", out=tmp_path / "out")
    assert "every row has 'ok'" in refused("score", tmp_path / "out", log, "--label", "y", "--normal", "ok")
    assert "no row has 'OK'" in refused("score", tmp_path / "out", log, "--label", "y", "--normal", "OK")
    assert "go together" in refused("score", tmp_path / "out", log, "--label", "y")


def test_a_ring_outscores_every_other_review():
    log = review_log()
    frame = dc.detect(log.table, "account,product,time", bucket="time=1d", k=3).score(log.table.to_pandas())
    paid = frame["account"].isin(log.ring) & frame["product"].isin(log.products)
    assert roc_auc_score(paid, frame["dcube_score"]) > 0.999
    assert frame["dcube_score"][frame["dcube_block"] != 1].nunique() > 10


def test_a_ring_outscores_the_rows_of_very_popular_values():
    rng, rows = np.random.default_rng(0), 50_000
    ordinary = np.column_stack([rng.zipf(1.4, rows) % 9000, rng.zipf(1.4, rows) % 3000, rng.integers(200, size=rows)])
    ring = [(user, item, 7) for user in range(5000, 5030) for item in range(2000, 2030)]
    table = pa.table(list(np.concatenate([ordinary, ring]).T), names=["user", "item", "day"])
    scored = dc.detect(table, table.column_names, k=10, method="paper").score(table)
    assert roc_auc_score(np.arange(len(table)) >= rows, scored["dcube_score"].to_numpy()) > 0.95


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("name", "search", "rule", "least", "most"),
    [
        ("darpa", {"method": "paper", "k": 100}, "paper", 0.9295, 0.9305),
        ("kdd", {"method": "paper", "k": 10, "density": "susp"}, "paper", 0.9865, 0.9875),
        ("darpa", {"k": 100}, "graded", 0.94, 1),
        ("darpa", {"k": "auto"}, "graded", 0.97, 1),
        ("kdd", {}, "graded", 0.98, 1),
        ("kdd", {"k": "auto"}, "graded", 0.98, 1),
    ],
)
@pytest.mark.slow
def test_attacks_score_high(name, search, rule, least, most, prepared, tmp_path, cli):
    dc.detect(prepared(name), **search, out=tmp_path / "out")
    label = {"darpa": ["--label=4", "--normal=-"], "kdd": ["--label=42", "--normal=normal."]}[name]
    figures = json.loads(cli("score", tmp_path / "out", shared(DATA[name][0]), "--rule", rule, *label, "--json").out)
    assert least <= figures["auroc"] <= most
