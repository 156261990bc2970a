"""Which blocks stand out, and `-k auto`."""

import json
import math

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.synthetic.reviews import review_log
from support import DATA, as_table, columns_of, random_tuples, shared

DIMS = ["user", "item", "day"]
RING = {"user": list(range(5000, 5012)), "item": list(range(700, 706)), "day": [17]}


def independent(seed, rows=20_000):
    """Long-tailed columns that have nothing to do with each other."""
    random = np.random.default_rng(seed)

    def column(size):
        shares = 1 / (np.arange(size) + 5.0)
        return random.choice(size, rows, p=shares / shares.sum())

    return pd.DataFrame({"user": column(3000), "item": column(400), "day": random.integers(0, 30, rows)})


def with_ring(frame):
    return pd.concat([frame, pd.MultiIndex.from_product(RING.values(), names=DIMS).to_frame()], ignore_index=True)


@pytest.mark.parametrize("method", ["best", "paper"])
@pytest.mark.parametrize("seed", range(5))
def test_expected_is_the_mass_if_the_values_met_by_chance(seed, method):
    tuples = random_tuples(seed, order=3)
    total = sum(mass for _, mass in tuples)
    for block in dc.detect(as_table(tuples), **columns_of(tuples), k=1, method=method).blocks:
        shares = [sum(m for cell, m in tuples if cell[n] in own) / total for n, own in enumerate(block.values.values())]
        assert block.expected == pytest.approx(total * math.prod(shares), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["best", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_independent_columns_are_background_and_score_nothing(seed, method):
    log = independent(seed)
    result = dc.detect(log, DIMS, method=method)
    assert [block.stands_out for block in result.blocks] == [False] * 5
    assert not result.score(log).dcube_score.any()
    assert dc.detect(log, DIMS, k="auto", method=method).blocks == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_auto_finds_a_ring_under_the_busy_core(seed):
    log = with_ring(independent(seed, 100_000))
    assert dc.detect(log, DIMS, k=1).blocks[0].is_background
    assert [block.values for block in dc.detect(log, DIMS, k="auto").blocks] == [RING]


def test_auto_finds_a_ring_that_has_no_heavy_pair():
    ring = pd.MultiIndex.from_product([RING["user"], range(700, 710)], names=DIMS[:2]).to_frame(index=False)
    log = pd.concat([independent(0), ring.assign(day=np.random.default_rng(0).integers(0, 30, len(ring)))])
    [block] = dc.detect(log, DIMS, k="auto").blocks
    assert (block.values["user"], block.values["item"]) == (RING["user"], list(range(700, 710)))


def test_auto_keeps_to_size_bounds():
    blocks = dc.detect(with_ring(independent(0)), DIMS, k="auto", max_size={"user": 8}).blocks
    assert blocks
    assert all(set(block.values["user"]) <= set(RING["user"]) and block.shape[0] <= 8 for block in blocks)


@pytest.mark.parametrize("k", [3, "auto"])
def test_a_verdict_does_not_depend_on_the_unit(k):
    log = with_ring(independent(1))
    log["cents"] = np.random.default_rng(1).lognormal(6, 1, len(log)).round().astype(int)
    results = [dc.detect(log.assign(m=log.cents * unit), DIMS, measure="m", k=k) for unit in (1, 0.01, 10**6)]
    verdicts = [[(block.values, block.stands_out) for block in result.blocks] for result in results]
    assert verdicts[0] == verdicts[1] == verdicts[2]
    [ring] = [values for values, stands_out in verdicts[0] if stands_out]
    assert set(ring["user"]) <= set(RING["user"])


def test_one_huge_row_is_one_row():
    log = independent(2).assign(m=1)
    log.loc[7, "m"] = 10**9
    [block] = dc.detect(log, DIMS, measure="m", k=1).blocks
    assert (block.shape, block.stands_out) == ((1, 1, 1), False)


def test_a_flood_that_is_most_of_the_log_stands_out():
    flood = pd.DataFrame({"user": 9999, "item": 3, "day": [4] * 80_000})
    [block] = dc.detect(pd.concat([independent(3), flood]), DIMS, k="auto").blocks
    assert block.values == {"user": [9999], "item": [3], "day": [4]}


def test_the_demo_gives_exactly_its_ring():
    log = review_log()
    [block] = dc.detect(log.table, ["account", "product", "time"], bucket={"time": "1d"}, k="auto").blocks
    assert block.values["account"] == sorted(log.ring)


def test_parts_and_threads_change_nothing():
    log = with_ring(independent(4))
    assert (
        dc.detect(log, DIMS, k="auto", part_size=999).to_json() == dc.detect(log, DIMS, k="auto", threads=1).to_json()
    )


def test_each_output_tells_the_verdict(tmp_path, cli):
    with_ring(independent(0, 3000)).to_csv(log := tmp_path / "log.csv", index=False)
    out = cli("detect", log, "--dims", "user,item,day", "-k", 2, "--out", tmp_path / "r").out
    assert "1 of 2 blocks stands out" in out
    assert "Block 2 is background" in out
    assert "12 users × 6 items × 1 day" in out
    assert pq.read_table(tmp_path / "r/blocks.parquet")["stands_out"].to_pylist() == [True, False]
    assert [block.stands_out for block in dc.load(tmp_path / "r").blocks] == [True, False]
    assert "Background" in (tmp_path / "r/report.html").read_text()


def test_nothing_here_is_a_result_like_any_other(tmp_path, cli):
    independent(0).to_csv(log := tmp_path / "log.csv", index=False)
    status, out, _ = cli("detect", log, "--dims", "user,item,day", "-k", "auto", "--out", tmp_path / "r")
    assert (status, out.split(" in ")[0]) == (0, "No block stands out")
    assert json.loads((tmp_path / "r/result.json").read_text())["blocks"] == []
    assert cli("members", tmp_path / "r").out.count("\n") == 1
    assert not dc.load(tmp_path / "r").score(log)["dcube_score"].to_numpy().any()


def test_a_block_that_was_background_yesterday_is_new_once_it_stands_out():
    ring = with_ring(independent(0, 0))
    earlier = dc.detect(ring, DIMS, k=1)
    assert (earlier.blocks[0].values, earlier.blocks[0].stands_out) == (RING, False)
    later = dc.detect(with_ring(independent(0)), DIMS, k="auto", baseline=earlier)
    assert [(block.values, block.new) for block in later.blocks] == [(RING, True)]
    again = dc.detect(with_ring(independent(1)), DIMS, k="auto", baseline=later)
    assert [(block.new, block.seen_as) for block in again.blocks] == [(False, 1)]


def test_any_other_word_for_k_is_refused(tmp_path, refused):
    assert "auto" in refused("detect", tmp_path, "--dims", "a", "-k", "all")


@pytest.mark.slow
def test_darpas_floods_come_first(prepared):
    first, second = dc.detect(prepared("darpa"), k="auto").blocks[:2]
    assert (first.shape, first.mass, second.mass > 600_000) == ((2, 1, 369), 1_522_644, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "dims"),
    [
        (DATA["kdd"][0], [1, 2, 4, 5, 3, 22, 23]),
        ("data/yelpchi.csv.gz", ["user", "product", "rating", "date"]),
        ("data/hdfs.csv.gz", ["block_id", "event", "time"]),
    ],
)
def test_a_real_log_with_its_columns_shuffled_gives_no_block(file, dims):
    log = pd.read_csv(shared(file), header=None if isinstance(dims[0], int) else 0, usecols=dims)
    random = np.random.default_rng(0)
    mixed = pd.DataFrame({f"c{dim}": random.permutation(log[dim].to_numpy()) for dim in dims})
    assert dc.detect(mixed, list(mixed), k="auto").blocks == []
