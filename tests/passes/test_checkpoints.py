"""A killed run of the local engine resumes, and never into another input or other options."""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.fs as pafs
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.core.progress import Progress
from dcube_spark.engines.base import Engine
from dcube_spark.passes.checkpoints import FolderCheckpoints
from dcube_spark.storage import claims
from dcube_spark.storage.location import Location, locate
from faults import SEARCH, as_flags, event_log, killed_at
from situations import small
from support import copy_of_package, files_below, run_dcube, write_rows


@pytest.fixture
def log(tmp_path):
    pq.write_table(event_log(), tmp_path / "log.parquet")
    return tmp_path / "log.parquet"


@pytest.fixture
def work(tmp_path):
    return tmp_path / "work"


def cut_short(point, data, work, *more, **options):
    killed_at(point, "detect", data, *as_flags(SEARCH | options), "--work-dir", work, *more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("point", "spares_passes"),
    [
        ("writing d0.parquet", False),
        ("searching", False),
        ("block 1, pass 3", True),
        ("block 2, pass 1", True),
        ("writing result.json", True),
    ],
)
def test_a_killed_run_resumes_to_the_same_result(point, spares_passes, log, work, tmp_path):
    whole = dc.detect(log, **SEARCH, work_dir=work, out=tmp_path / "whole")
    cut_short(point, log, work, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    resumed = dc.detect(log, **SEARCH, work_dir=work, out=tmp_path / "out")
    assert (tmp_path / "out/result.json").read_text() == whole.to_json()
    assert resumed.run["resumed"]
    assert resumed.run["warnings"] == whole.run["warnings"]
    assert (resumed.run["passes"] < whole.run["passes"]) == spares_passes
    assert files_below(work) == []


@pytest.mark.slow
@pytest.mark.parametrize("point", ["block 2, pass 1", "under the busy core, pass 2", "climbing, pass 1"])
def test_k_auto_resumes(point, work, tmp_path):
    small().to_parquet(log := tmp_path / "log.parquet")
    options = {"dims": ["actor", "target", "time"], "bucket": "time=1d", "k": "auto"}
    whole = dc.detect(log, **options)
    killed_at(point, "detect", log, *as_flags(options), "--work-dir", work)
    resumed = dc.detect(log, **options, work_dir=work)
    assert whole.blocks
    assert (resumed.to_json(), resumed.run["resumed"]) == (whole.to_json(), True)


def test_the_passes_of_a_finished_block_are_deleted_as_the_run_goes(log, work):
    cut_short("block 2, pass 2", log, work)
    names = sorted(path.name for path in work.glob("*/saved/*"))
    assert [name for name in names if not name.startswith("pass-")] == ["step-block-1", "tensor"]
    assert len(names) <= 4


def test_a_changed_input_is_not_resumed_into(work, tmp_path):
    path = write_rows(tmp_path / "log.csv", [(f"u{n * n % 17}", f"i{n**3 % 101 % (n % 9 + 1)}") for n in range(99)])
    options = {"dims": ["1", "2"], "k": 2, "method": "paper"}
    killed_at("block 1, pass 2", "detect", path, *as_flags(options), "--work-dir", work)
    before = path.stat()
    path.write_text(path.read_text().replace("u3", "u4"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    result = dc.detect(path, **options, work_dir=work)
    assert result.to_json() == dc.detect(path, **options).to_json()
    assert not result.run["resumed"]
    assert any("the input has changed" in warning for warning in result.run["warnings"])
    assert files_below(work) == []


def test_changed_options_leave_the_checkpoint_to_its_own_command(log, work):
    cut_short("block 2, pass 1", log, work)
    for changed in ({"density": "ari"}, {"theta": 1}, {"missing": "drop"}, {"measure": None}):
        result = dc.detect(log, **SEARCH | changed, work_dir=work)
        assert not result.run["resumed"]
        assert result.to_json() == dc.detect(log, **SEARCH | changed).to_json()
    assert dc.detect(log, **SEARCH, work_dir=work).run["resumed"]


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["saved/tensor", "saved/step-*", "saved/pass-*", "tensor/stored/parts/*"])
@pytest.mark.parametrize("fault", ["deleted", "truncated"])
def test_a_damaged_checkpoint_is_made_again(fault, pattern, log, work):
    cut_short("block 2, pass 2", log, work)
    victim = next(work.glob(f"*/{pattern}"))
    victim.unlink() if fault == "deleted" else os.truncate(victim, victim.stat().st_size // 2)
    assert dc.detect(log, **SEARCH, work_dir=work).to_json() == dc.detect(log, **SEARCH).to_json()
    assert files_below(work) == []


def test_skipped_rows_survive_a_resumption(work, tmp_path):
    rows = [(f"u{n % 7}", f"i{n * n % 11}", "x" if n == 50 else 1) for n in range(99)]
    path = write_rows(tmp_path / "log.csv", rows)
    options = {"dims": ["1", "2"], "measure": 3, "k": 1, "method": "paper", "bad_rows": "skip"}
    killed_at(
        "searching", "detect", path, *as_flags(options), "--work-dir", work, env=os.environ | {"TMPDIR": str(tmp_path)}
    )
    assert dc.detect(path, **options, work_dir=work, out=tmp_path / "out").run["resumed"]
    assert ",51," in (tmp_path / "out/bad_rows.csv").read_text()


def test_an_interrupted_run_keeps_its_checkpoint(log, work, monkeypatch):
    def interrupt(_, what):
        if what == "block 2, pass 1":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Engine, "describe", interrupt)
        dc.detect(log, **SEARCH, work_dir=work)
    assert dc.detect(log, **SEARCH, work_dir=work).run["resumed"]


def test_runs_share_a_work_directory(log, work):
    densities = ["geo", "geo", "geo", "ari"]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda density: dc.detect(log, **SEARCH, density=density, work_dir=work), densities))
    for density, result in zip(densities, results, strict=True):
        assert result.to_json() == dc.detect(log, **SEARCH, density=density).to_json()
    assert files_below(work) == []


@pytest.mark.parametrize(
    ("owner", "taken_over"),
    [({}, False), ({"born": "an earlier process with this id"}, True), ({"host": "elsewhere", "beat": 0}, True)],
)
def test_only_a_dead_run_is_taken_over(owner, taken_over, work, monkeypatch):
    monkeypatch.setattr(claims, "_HEARTBEAT", 1000.0)
    first = FolderCheckpoints(locate(work), "command", "input", Progress())
    monkeypatch.setattr(claims, "_HEARTBEAT", 0.1)
    file = first.folder / "owner"
    file.write(json.dumps(json.loads(bytes(file.read())) | owner).encode())
    second = FolderCheckpoints(locate(work), "command", "input", Progress())
    assert (second.resumed, second.folder == first.folder) == (taken_over, taken_over)
    first.close(keep=False)
    second.close(keep=False)


def test_a_work_directory_that_is_a_file_is_refused(log, refused):
    assert "--work-dir" in refused("detect", log, *as_flags(SEARCH), "--work-dir", log)


def test_far_storage_does_not_hold_up_a_pass_and_its_errors_are_raised(tmp_path, monkeypatch):
    far = Location("far://", str(tmp_path), pafs.LocalFileSystem())
    saved, write, go_on = FolderCheckpoints(far, "command", "input", Progress()), Location.write, threading.Event()

    def slow(file, *buffers):
        if file.name.startswith("pass-"):
            assert go_on.wait(60)
        if file.name == "pass-3":
            raise OSError("the store is gone")
        write(file, *buffers)

    monkeypatch.setattr(Location, "write", slow)
    saved.offer(lambda: "pass-1", [np.arange(3)], 0)
    saved.offer(lambda: "pass-2", [np.arange(4)], 0)
    go_on.set()
    saved.forget("step-")
    assert saved.recall("pass-1")[0][0].tolist() == [0, 1, 2] and saved.recall("pass-2") is None
    saved.offer(lambda: "pass-3", [np.arange(5)], 0)
    with pytest.raises(OSError, match="the store is gone"):
        saved.forget("pass-")
    saved.close(keep=False)


def test_a_large_answer_is_kept_only_if_its_pass_was_long(tmp_path):
    saved = FolderCheckpoints(locate(tmp_path), "command", "version", Progress())
    for name, seconds in (("quick", 0.5), ("long", 3)):
        saved.offer(lambda name=name: name, [np.arange(1 << 20)], seconds)
    assert saved.recall("quick") is None and saved.recall("long")[0][0][-1] == (1 << 20) - 1
    saved.close(keep=False)


@pytest.mark.slow
def test_a_run_resumes_only_with_the_code_that_began_it(log, work, tmp_path):
    cut_short("block 2, pass 1", log, work)
    with open(copy_of_package(tmp_path / "changed") / "core/limits.py", "a") as module:
        module.write("# The version is the same.\n")
    command = ["detect", log, *as_flags(SEARCH), "--work-dir", work, "--json"]
    changed = run_dcube(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "changed")})
    same = run_dcube(*command)
    assert ["resuming" in done.stderr for done in (changed, same)] == [False, True]
    assert changed.stdout == same.stdout != ""
