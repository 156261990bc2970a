"""What a scanner keeps, sorts or brings up to date changes how long a pass takes, never its answer."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.engines.local.budget import Budget
from dcube_spark.engines.local.part_store import PartStore
from dcube_spark.engines.local.parts import LocalParts
from dcube_spark.passes import scanner
from dcube_spark.passes.moves import Known, Move
from dcube_spark.results import tables
from dcube_spark.search.dense import prefixes
from dcube_spark.tensor import cells, sums
from dcube_spark.tensor.part import Part, concat


def long_tailed(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.permutation([400, 60, 9, 4][: 2 + seed % 3])
    columns = {f"d{n}": (size * rng.random(4000) ** 3).astype(int) for n, size in enumerate(sizes)}
    options = {"dims": list(columns), "k": 3, "part_size": 3000, "density": ["geo", "ari", "susp"][seed // 3 % 3]}
    options |= {"measure": "m"} if seed % 2 else {}
    return pa.table(columns | {"m": rng.integers(0, 4, 4000)}), options


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("seed", range(9))
def test_neighbours_that_follow_a_move_are_those_of_a_fresh_scan(seed, monkeypatch):
    log, options = long_tailed(seed)
    monkeypatch.setattr(scanner, "_SMALL", 0)
    moves = counted(monkeypatch, Move, "neighbours")
    followed = dc.detect(log, **options).to_json()
    monkeypatch.setattr(Known, "nearest", lambda *given: None)
    assert moves and dc.detect(log, **options).to_json() == followed


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(6))
def test_a_sorted_tensor_gives_the_same_result_and_report(seed, monkeypatch, tmp_path):
    log, options = long_tailed(seed)
    dc.detect(log, **options, out=tmp_path / "plain")
    monkeypatch.setattr(sums, "MANY_KEYS", 1)
    monkeypatch.setattr(prefixes, "_COUNTED", 64)
    sorts = counted(monkeypatch, LocalParts, "_joined")
    dc.detect(log, **options, threads=3, out=tmp_path / "sorted")
    assert len(sorts) == 1
    for name in ("result.json", "values.parquet", "model/d0.parquet", "model/exhibits.json"):
        assert (tmp_path / "sorted" / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()


@pytest.mark.parametrize("room", [1 << 30, 100_000])
def test_sorting_leaves_parts_small_though_one_value_has_most_tuples(room, scratch):
    rng, budget = np.random.default_rng(0), Budget(1 << 30, 2, 8000, 1000)
    columns = np.stack([rng.integers(0, 500, 20_000) * (rng.random(20_000) < 0.2), np.arange(20_000)]).astype(np.int32)
    parts = LocalParts.of((Part(list(some)) for some in np.split(columns, 20, axis=1)), PartStore(room), budget)
    parts = parts.in_order(0, np.bincount(columns[0]), may_spill=True)
    assert all(len(part) <= 1000 and (np.diff(part.columns[0]) >= 0).all() for part in parts)
    assert cells.summed(concat(list(parts))).pack() == cells.summed(Part(list(columns))).pack()


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(6))
def test_written_tuples_add_up_to_their_blocks_though_lists_come_in_batches(seed, monkeypatch, tmp_path):
    log, options = long_tailed(seed)
    monkeypatch.setattr(tables, "_ROWS_PER_BATCH", 7)
    result = dc.detect(log, **options, out=tmp_path / "result")
    rows = pq.read_table(tmp_path / "result/tuples").to_pandas()
    assert dc.load(tmp_path / "result").to_json() == result.to_json()
    assert rows.groupby("block").mass.sum().tolist() == [block.mass for block in result.blocks]


@pytest.mark.parametrize(("room", "may_spill"), [(100_000, False), (70_000, True)])
def test_a_tensor_is_not_sorted_through_the_disk_at_once_or_if_most_of_it_spills(room, may_spill, scratch):
    columns = np.stack([np.arange(20_000)[::-1], np.arange(20_000)]).astype(np.int32)
    given = [Part(list(some)) for some in np.split(columns, 20, axis=1)]
    parts = LocalParts.of(given, PartStore(room), Budget(1 << 30, 2, 8000, 1000))
    assert [part.pack() for part in parts.in_order(0, np.ones(20_000), may_spill)] == [part.pack() for part in given]
