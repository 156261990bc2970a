"""What a watch reads of a log that comes in pieces, and what it keeps."""

import itertools
import json
import random

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.formats.files import File
from growing import (
    day_of_reviews,
    put,
    rows_kept,
    story,
    watch,
)  # fmt: skip
from support import files_below

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")


def test_feeding_the_log_in_steps_gives_the_same_alerts_and_reads_each_file_once(told, tmp_path, monkeypatch):
    rows, rng, alerts, opened = pa.concat_tables(story(600)).sort_by("time"), random.Random(0), [], []
    start = File.open
    monkeypatch.setattr(File, "open", lambda file: (opened.append(file.location.name), start(file))[1])
    for n, (first, last) in enumerate(itertools.pairwise([0, *sorted(rng.sample(range(len(rows)), 9)), len(rows)])):
        put(tmp_path / "log", n, rows[first:last])
        opened.clear()
        alerts += watch(tmp_path / "log", tmp_path / "state")
        assert set(opened) == {f"{n}.parquet"}
    assert alerts == told[2] and watch(tmp_path / "log", tmp_path / "state") == []


def test_the_state_stays_bounded_while_old_files_go(tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.workflows.watch.keeping._MOST_SEGMENTS", 2)
    monkeypatch.setattr("dcube_spark.workflows.watch.keeping._JOINED", 2)
    log, state, sizes = tmp_path / "log", tmp_path / "state", []
    for day in range(24):
        put(log, day, day_of_reviews(day)[:20])
        (log / f"{day - 2}.parquet").unlink(missing_ok=True)
        watch(log, state, keep=2)
        ledger = json.loads(max(state.glob("dcube-segments/versions/*")).read_text())
        sizes.append((rows_kept(state), len(files_below(state)), len(ledger["seen"]["trails"])))
    assert all(max(own[17:]) <= max(own[:17]) + own[0] for own in zip(*sizes, strict=True))
    assert [dc.load(window).rows for window in sorted(state.glob("windows/*"))] == [80, 80]
