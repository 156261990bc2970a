"""A step on a large window searches only where rows are new, and keeps its merged dictionaries."""

import datetime as dt
import random
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.core.progress import Silent
from dcube_spark.core.runs import in_runs_over
from dcube_spark.engines.local.engine import LocalEngine
from dcube_spark.engines.options import RunOptions
from dcube_spark.passes.joining import Joiner, View
from dcube_spark.search.rings.lookout import Lookout
from dcube_spark.search.rings.settings import Settings
from dcube_spark.storage.location import locate
from dcube_spark.tensor.ledger import Ledger
from dcube_spark.tensor.stored import StoredTensor
from growing import RING, START, appended, day_of_reviews, put, random_pieces, watch, write_all

SLOW, CROWD = [f"slow{n:02d}" for n in range(24)], [f"crowd{n:02d}" for n in range(30)]


def rows(users, items, times):
    return pa.table([users, items, times], names=["user", "item", "time"])


def days():
    """Twelve days: a slow ring from day 6 in which nobody has two rows a day, a quick one, and a pile-on."""
    rng, found = random.Random(0), []
    for day in range(12):
        own = [day_of_reviews(day, RING * (day == 7), 500)]
        times = [START + dt.timedelta(day, rng.randrange(86400)) for _ in SLOW]
        if day >= 6:
            own.append(rows(SLOW, [f"item{100 + (n + day) % 6}" for n in range(len(SLOW))], times))
        if day == 9:
            own.append(rows(CROWD, ["item300"] * 30, [START + dt.timedelta(9, 3600 + 20 * n) for n in range(30)]))
        found.append(pa.concat_tables(own))
    return found


@pytest.fixture
def chosen(monkeypatch):
    """Makes small logs large, with no turns for targets. Gives the share of the targets that each step chose."""
    shares, choose = [], Lookout.chosen
    settings = partial(Settings, neighbourhood=2000, turns=10**6)
    monkeypatch.setattr("dcube_spark.workflows.rings.Settings", settings)
    monkeypatch.setattr("dcube_spark.passes.case_scanner.Settings", settings)
    monkeypatch.setattr(Lookout, "chosen", lambda *given: (shares.append((flags := choose(*given)).mean()), flags)[1])
    return shares


def groups(alerts):
    return sorted((a["block"]["kind"], a["block"]["values"]["user"][0][:4]) for a in alerts if a["event"] == "new")


@pytest.mark.slow
def test_steps_that_start_from_few_targets_announce_what_whole_searches_do(chosen, tmp_path, monkeypatch):
    log = write_all(tmp_path / "log", days())
    alerts = watch(log, tmp_path / "steps", window="8d", until="2025-03-13")
    assert len(chosen) >= 7 and max(chosen) < 0.1
    monkeypatch.setattr(Lookout, "of", lambda *_: None)
    whole = watch(log, tmp_path / "whole", window="8d", until="2025-03-13")
    assert groups(alerts) == groups(whole) and {name for _, name in groups(alerts)} == {"ring", "slow", "crow"}
    # The quick ring has had no row for days, and is still found and weighed as in a search of the whole window.
    last = [(tmp_path / name / "windows/20250313T000000Z/result.json").read_text() for name in ("steps", "whole")]
    assert last[0] == last[1] and RING[0] in last[0]


def test_a_ring_that_comes_late_is_announced(chosen, tmp_path):
    log = write_all(tmp_path / "log", [day_of_reviews(day, rows=500) for day in range(9)])
    assert watch(log, tmp_path / "state", window="8d") == []
    put(log, "late", pa.concat_tables([day_of_reviews(7, RING, 0), day_of_reviews(9, rows=500)]))
    assert groups(watch(log, tmp_path / "state", window="8d")) == [("ring", "ring")]


@pytest.mark.exhaustive
def test_a_scan_takes_its_rings_from_few_targets_too(chosen, tmp_path, monkeypatch):
    log, options = write_all(tmp_path / "log", days()), {"window": "8d", "until": "2025-03-09", "target": None}

    def cases(state):
        watch(log, tmp_path / state, **options)
        result = dc.load(tmp_path / state / "windows/20250309T000000Z")
        return [case.to_json()["values"]["user"] for case in result.blocks]

    found = cases("steps")
    assert chosen and max(chosen) < 0.1 and RING in found
    monkeypatch.setattr(Lookout, "of", lambda *_: None)
    assert found == cases("whole")


@pytest.mark.exhaustive
def test_the_workers_of_spark_choose_the_same_targets(chosen, spark, tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.passes.unions._WORTH_KEEPING", 0)
    log, options = write_all(tmp_path / "log", days()), {"window": "8d", "every": "1d"}
    for state in ("local", "spark"):
        watch(log, tmp_path / state, **options, until="2025-03-09")
    chosen.clear()
    expected = watch(log, tmp_path / "local", **options, until="2025-03-11")
    on_workers = {"engine": "spark", "local_below": 0, "part_size": 2048}
    assert watch(log, tmp_path / "spark", **options, until="2025-03-11", **on_workers) == expected != []
    assert chosen[:2] == chosen[2:]


def joined(view):
    engine = LocalEngine(None, RunOptions(), Silent())
    tensor = Joiner(view, print).tensor(engine.merger, False)
    values = tensor.dictionaries.lookup([np.arange(size, dtype=np.int32) for size in tensor.info.cardinalities])
    return tensor.info, values, sorted(row for part in tensor.parts for row in zip(*part.columns, strict=True))


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("seed", range(24))
def test_a_view_is_the_same_with_any_cache(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.passes.unions._WORTH_KEEPING", 0)
    pieces, reading = random_pieces(seed)
    ledger, rng = Ledger.at(locate(appended(pieces, tmp_path, reading))), random.Random(seed)
    for _ in range(6):
        segments = [segment for segment in ledger.segments if rng.random() < 0.7] or ledger.segments
        view = View(ledger, rng.choice([None, "user <> 'u1' OR user IS NULL"]), segments)
        assert joined(replace(view, cache=locate(tmp_path / "cache"))) == joined(view)
        for file in (tmp_path / "cache").iterdir() if rng.random() < 0.3 else ():
            file.write_bytes(file.read_bytes()[: rng.randrange(200)])


def test_only_the_new_segment_has_its_dictionaries_read(tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.passes.unions._WORTH_KEEPING", 0)
    ledger = Ledger.at(locate(appended(days()[:3], tmp_path, {"dims": "user,item"})))
    joined(View(ledger, None, ledger.segments[:2], cache=locate(tmp_path / "cache")))
    read, values_of = set(), StoredTensor.values_of
    monkeypatch.setattr(StoredTensor, "values_of", lambda s, *more: (read.add(s.folder.name), values_of(s, *more))[1])
    joined(View(ledger, None, ledger.segments[1:], cache=locate(tmp_path / "cache")))
    assert read == {ledger.segments[2].name}


@pytest.mark.parametrize("most", [1, 2, 4, 5, 9, 40])
def test_rows_in_long_runs_are_told_from_the_others(most):
    rng = np.random.default_rng(most)
    for runs in (0, 1, 2, 30):
        lengths = rng.integers(1, 2 * most + 2, runs)
        column = np.repeat(np.arange(runs, dtype=np.int32), lengths)
        assert in_runs_over(column, np.arange(len(column)), most).tolist() == (lengths[column] > most).tolist()
