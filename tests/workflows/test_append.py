"""`prepare --append`, and --where on a tensor."""

import gzip
import json
import os
import shutil
import threading
import time

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.core.progress import Progress
from dcube_spark.tensor.stored import StoredTensor
from faults import killed_at
from growing import ROLES, appended, assert_appends_are_atomic, day_of_reviews, put, random_pieces, story, write_all
from support import ROOT, files_below, write_rows

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")
DAILY = {"dims": ["user", "item", "time"], "bucket": "time=1d"}
WHERES = [
    "time >= '2025-03-02' AND time < '2025-03-03 12:00'",
    "user LIKE 'u%' OR item IS NULL",
    "NOT (item < 3 AND time < DATE '2025-03-02')",
]


def found(data, **options):
    return dc.detect(data, **{"k": 2, "method": "paper"} | options).to_json()


@pytest.mark.quick_cases(6)
@pytest.mark.parametrize("seed", range(24))
def test_every_search_gives_the_bytes_of_a_tensor_prepared_in_one_go(seed, tmp_path):
    pieces, reading = random_pieces(seed)
    tensor = appended(pieces, tmp_path, reading, part_size=16)
    whole = dc.prepare(tmp_path / "log", tmp_path / "whole", **reading)
    search = [{}, {"method": "best", "density": "ari"}, {"method": "best", "k": "auto"}][seed % 3]
    assert found(tensor, **search) == found(whole, **search) == found(tmp_path / "log", **reading, **search)
    assert found(dc.prepare(tensor, tmp_path / "compact")) == found(whole)
    if reading["measure"] is None:
        assert dc.rings(tensor, **ROLES).to_json() == dc.rings(whole, **ROLES).to_json()
    where = WHERES[seed % 3]
    try:
        expected = found(tmp_path / "log", **reading, where=where)
    except dc.InputError:
        with pytest.raises(dc.InputError, match="no row of the tensor"):
            found(tensor, where=where)
    else:
        assert [found(own, where=where) for own in (tensor, whole, tmp_path / "compact")] == [expected] * 3


def test_a_ring_across_segments_is_found_saved_and_scored_as_in_the_log(tmp_path):
    tensor = appended(story(600)[2:7], tmp_path, {"dims": "user,item,time", "bucket": "time=1s"})
    ours, theirs = (dc.rings(data, **ROLES, where="time >= '2025-03-04'") for data in (tensor, tmp_path / "log"))
    assert ours.blocks and ours.to_json() == theirs.to_json()
    assert ours.score(tmp_path / "log") == theirs.score(tmp_path / "log")
    assert "2025-03-04 00:00:00" in ours.to_html()


def test_the_command_makes_a_tensor_adds_to_it_and_then_adds_nothing(cli, tmp_path):
    log, tensor = write_all(tmp_path / "log", story()[:2]), tmp_path / "tensor"
    command = ["prepare", log, tensor, "--append", "--dims", "user,item,time", "--bucket", "time=1d"]
    assert cli(*command).out == "Added 300 rows. The tensor has 300 rows in 1 segment.\n"
    put(log, "later", day_of_reviews(2))
    assert cli(*command[:4]).out == "Added 150 rows. The tensor has 450 rows in 2 segments.\n"
    before = files_below(tensor)
    assert cli(*command).out == "Added 0 rows. The tensor has 450 rows in 2 segments.\n"
    assert files_below(tensor) == before
    assert json.loads((tensor / "manifest.json").read_text())["format"] == 2  # The first release refuses it.
    assert json.loads(max(tensor.glob("dcube-segments/versions/*")).read_text())["format"] == 3  # So does the second.
    assert cli("prepare", log / "later.parquet", tensor, "--dims", "user", "--overwrite").status == 0
    assert dc.detect(tensor).rows == 150 and not (tensor / "dcube-segments").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--append", "--bucket", "time=1h"], "--bucket cannot change"),
        (["--append", "--where", "item = 'a'"], "--where cannot change"),
        (["--append", "--overwrite"], "not both"),
        (["--drop", "time < '2025-03-02'"], "--drop needs --append"),
        (["--append", "--drop", "stars = 1"], "'stars', which is not one of the dimensions"),
    ],
)
def test_a_wrong_call_is_refused(arguments, words, refused, tmp_path):
    tensor = appended(story()[:2], tmp_path, DAILY)
    assert words in refused("prepare", tmp_path / "log", tensor, *arguments)


def test_a_first_append_that_fails_leaves_nothing(refused, tmp_path):
    log = write_all(tmp_path / "log", story()[:1])
    assert "no column 'usr'" in refused("prepare", log, tmp_path / "tensor", "--append", "--dims", "usr")
    assert "name its columns with --dims" in refused("prepare", log, tmp_path / "tensor", "--append")
    assert "did not write" in refused("prepare", log, log, "--append", "--dims", "user")
    assert files_below(tmp_path) == ["log", "log/000.parquet"]


@pytest.mark.parametrize("change", ["grew", "was edited in place", "went"])
def test_a_file_that_changed_or_went_is_named(change, refused, tmp_path):
    (log := tmp_path / "log").mkdir()
    file = write_rows(log / "first.csv", [("a", "b"), (1, 2)])
    tensor, times = dc.prepare(log, tmp_path / "tensor", "a,b"), file.stat()
    write_rows(log / "second.csv", [("a", "b"), (3, 4)])
    time.sleep(0.02)
    file.unlink() if change == "went" else write_rows(file, [("a", "b"), *[(1, 5)] * (1 + (change == "grew"))])
    if change == "was edited in place":
        os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "first.csv " + ("is gone" if change == "went" else "has changed") in refused(
        "prepare", log, tensor, "--append"
    )
    assert dc.detect(tensor).rows == 1


def test_files_may_be_named_singly_get_a_new_mode_or_move_with_their_folder(tmp_path):
    log, tensor = write_all(tmp_path / "log", story()[:3]), tmp_path / "tensor"
    dc.prepare(log / "000.parquet", tensor, **DAILY)
    for data in (log / "001.parquet", log / "00[01].parquet"):
        assert dc.detect(dc.prepare(data, tensor, append=True)).rows == 300
    (log / "000.parquet").chmod(0o600)
    assert dc.detect(dc.prepare(log, tensor, append=True)).rows == 450
    with pytest.warns(dc.DCubeWarning, match="passed over 3 files as moved"):
        dc.prepare(shutil.move(log, tmp_path / "moved"), tensor, append=True)
    assert dc.detect(tensor).rows == 450


@pytest.mark.parametrize("fate", ["archive/a.csv", "renamed.csv", "a.csv.gz", "archive/a.csv.gz", "a.csv.gz, kept"])
def test_a_file_that_is_moved_or_compressed_is_not_read_again(fate, tmp_path):
    (tmp_path / "log/archive").mkdir(parents=True)
    file = write_rows(tmp_path / "log/a.csv", [("a", "b"), (1, 2)])
    tensor, data = dc.prepare(tmp_path / "log", tmp_path / "tensor", "a,b"), file.read_bytes()
    (tmp_path / "log" / fate.removesuffix(", kept")).write_bytes(gzip.compress(data) if ".gz" in fate else data)
    write_rows(tmp_path / "log/b.csv", [("a", "b"), (1, 3)])
    if "kept" not in fate:
        file.unlink()
    assert [dc.detect(dc.prepare(tmp_path / "log", tensor, append=True)).rows for _ in range(2)] == [2, 2]


def test_later_files_are_read_as_the_first_one_showed(tmp_path):
    """Alone, the second file shows neither its order of day and month, nor its decimal mark, nor its header."""
    (log := tmp_path / "log").mkdir()
    head, reading = ("who", "when", "sum"), {"dims": "1,2", "measure": 3, "bucket": "2=1d"}
    write_rows(log / "a.csv", [head, ("x", "25/03/2025", "1,5"), ("y", "26/03/2025", "2,25")], sep=";")
    tensor = dc.prepare(log, tmp_path / "tensor", **reading)
    for name, rows in {"b": [("x", "01/04/2025", "1,250")], "c": []}.items():
        write_rows(log / f"{name}.csv", [head, *rows], sep=";")
        dc.prepare(log, tensor, append=True)
    assert dc.detect(tensor).mass == 5 and found(tensor) == found(log, **reading)
    write_rows(log / "d.csv", [("when", "who", "sum"), ("02/04/2025", "x", 1)], sep=";")
    with pytest.raises(dc.InputError, match="name columns by their header"):
        dc.prepare(log, tensor, append=True)


def test_a_column_of_another_type_is_refused_when_it_is_added(tmp_path):
    tensor = dc.prepare(pa.table({"a": [1, 2]}), tmp_path / "tensor", "a")
    with pytest.raises(dc.InputError, match="'a' holds int64 in one place and text in another"):
        dc.prepare(pa.table({"a": ["x"]}), tensor, append=True)
    assert dc.detect(dc.prepare(pa.table({"a": [2.5]}), tensor, append=True), k=1).cardinalities == [3]


def test_bad_rows_stop_an_append_until_it_is_told_to_skip_them(tmp_path):
    (log := tmp_path / "log").mkdir()
    write_rows(log / "a.csv", [("a", "m"), ("x", 1)])
    tensor = dc.prepare(log, tmp_path / "tensor", "a", "m")
    write_rows(log / "b.csv", [("a", "m"), ("y", "many"), ("y", 2)])
    with pytest.raises(dc.InputError, match=r"b\.csv, row 2"):
        dc.prepare(log, tensor, append=True)
    result = dc.detect(dc.prepare(log, tensor, append=True, bad_rows="skip"))
    assert (result.mass, result.run["rows"]["read"], result.run["rows"]["bad"]) == (3, 3, 1)
    assert "many" in (tensor / "bad_rows/000001.csv").read_text()


def test_a_first_batch_of_nothing_but_bad_rows_does_not_block_the_folder(tmp_path):
    (log := tmp_path / "log").mkdir()
    write_rows(log / "a.csv", [("a", "m"), ("x", "many")])
    with pytest.raises(dc.InputError, match="no usable rows"):
        dc.prepare(log, tmp_path / "tensor", "a", "m", append=True, bad_rows="skip")
    write_rows(log / "b.csv", [("a", "m"), ("y", 2)])
    assert dc.detect(dc.prepare(log, tmp_path / "tensor", "a", "m", append=True, bad_rows="skip")).mass == 2


def test_a_frame_is_added_once(tmp_path):
    one, other = (pa.table({"a": ["a", "b"], "b": list(order)}) for order in ("xy", "yx"))
    tensor = dc.prepare(one, tmp_path / "tensor", "a,b")
    assert [dc.detect(dc.prepare(own, tensor, append=True)).rows for own in (one, other, other)] == [2, 4, 4]


def test_a_range_of_time_opens_no_other_segment(tmp_path, monkeypatch):
    tensor, opened = appended(story()[:4], tmp_path, DAILY), []
    start = StoredTensor.__init__
    monkeypatch.setattr(
        StoredTensor, "__init__", lambda self, *given: (opened.append(given[0]), start(self, *given))[1]
    )
    assert dc.detect(tensor, where="time BETWEEN '2025-03-02' AND '2025-03-03 23:59:59'").rows == 300
    assert len(opened) == 2


def test_where_warns_of_a_bucket_that_it_cuts_and_names_what_is_no_dimension(tmp_path):
    tensor = appended(story()[:2], tmp_path, DAILY)
    for where in ("time > '2025-03-01 12:00'", "time = '2025-03-02'", "time <= '2025-03-01'"):
        assert "only in buckets of 1d" in dc.detect(tensor, k=1, where=where).run["warnings"][0]
    assert dc.detect(tensor, k=1, where="time >= '2025-03-02'").run["warnings"] == []
    with pytest.raises(dc.InputError, match="'stars', which is not one of the dimensions: user, item, time"):
        dc.detect(tensor, where="stars = 1")
    with pytest.raises(dc.InputError, match="is not a number"):
        dc.detect(tensor, where="user > 5")


def test_dropped_segments_stay_out_and_their_files_may_go(cli, tmp_path, monkeypatch):
    tensor, log = appended(story()[:3], tmp_path, DAILY), tmp_path / "log"
    said = cli("prepare", log, tensor, "--append", "--drop", "time < '2025-03-03'").out
    assert said == "Added 0 rows and dropped 300. The tensor has 150 rows in 1 segment.\n"
    assert (tmp_path / "tensor/parts").exists()  # A reader may still need it.
    (log / "0.parquet").unlink()
    monkeypatch.setattr("dcube_spark.workflows.append._PATIENCE", 0)
    assert found(dc.prepare(log, tensor, append=True)) == found(log / "2.parquet", **DAILY)
    assert len(list((tmp_path / "tensor").rglob("parts"))) == 1
    with pytest.raises(dc.InputError, match="has no rows"):
        dc.detect(dc.prepare(log, tensor, append=True, drop="user IS NOT NULL"))


def as_released(tensor):
    """Takes out of a manifest what the first release did not write."""
    manifest = json.loads((tensor / "manifest.json").read_text())
    del manifest["seen"]
    manifest["parts"] = [{k: v for k, v in part.items() if k not in ("spans", "cells")} for part in manifest["parts"]]
    (tensor / "manifest.json").write_text(json.dumps(manifest))
    return tensor


def test_a_released_tensor_does_not_get_its_own_files_again(tmp_path):
    days = story()
    log = write_all(tmp_path / "log", days[:2])
    tensor = as_released(dc.prepare(log, tmp_path / "tensor", **DAILY))
    write_all(log, days[:4])
    with pytest.warns(dc.DCubeWarning, match="does not list the files that it was prepared from"):
        dc.prepare(log / "003.parquet", tensor, append=True)
    for _ in range(2):
        assert found(dc.prepare(log, tensor, append=True)) == found(log, **DAILY)


def test_nor_if_they_end_without_a_line_break(tmp_path):
    (file := tmp_path / "a.csv").write_text("a,b\nx,1\ny,2")
    tensor = as_released(dc.prepare(file, tmp_path / "tensor", "a,b"))
    assert dc.detect(dc.prepare(file, tensor, append=True), k=1).rows == 2


def test_the_released_fixture_can_be_narrowed_and_appended_to(tmp_path):
    tensor = shutil.copytree(ROOT / "tests/fixtures/format-1/tensor", tmp_path / "tensor")
    before = dc.detect(tensor, k=1)
    measure = before.info.reading["measure"]
    assert dc.detect(tensor, where="user = 'ann'").mass == before.blocks[0].sides["user"].totals[1]
    more = pa.table({"user": ["ann"], "item": [3], "time": ["2024-05-01 10:00"], measure: [100.125]})
    after = dc.detect(dc.prepare(more, tensor, append=True), k=1)
    assert (after.rows, after.mass, after.cardinalities) == (9, 116.875, before.cardinalities)


@pytest.mark.slow
def test_an_append_that_is_killed_at_any_write_changes_all_or_nothing(tmp_path):
    assert_appends_are_atomic(tmp_path, tmp_path)


@pytest.mark.exhaustive
def test_so_does_one_on_s3(bucket, tmp_path):
    assert_appends_are_atomic(bucket, tmp_path)


def test_a_killed_process_does_not_keep_its_claim(tmp_path):
    tensor = appended(story()[:2], tmp_path, DAILY)
    put(tmp_path / "log", 2, day_of_reviews(2))
    killed_at("writing manifest.json", "prepare", tmp_path / "log", tensor, "--append")
    assert dc.detect(tensor).rows == 300
    assert dc.detect(dc.prepare(tmp_path / "log", tensor, append=True)).rows == 450


def test_a_tensor_opens_while_its_manifest_is_being_replaced(tmp_path):
    tensor = appended(story()[:2], tmp_path, DAILY)
    (tmp_path / "tensor/manifest.json").unlink()
    assert dc.detect(tensor).rows == 300


@pytest.mark.parametrize("days", [1, 2])
def test_a_reader_is_not_disturbed_by_an_append_and_a_drop(days, tmp_path):
    tensor = appended(story()[:days], tmp_path, DAILY)
    expected = found(tensor)

    class Appending(Progress):
        def stage(self, name, total=None):
            if name.startswith("opening"):
                put(tmp_path / "log", "new", day_of_reviews(9))
                dc.prepare(tmp_path / "log", tensor, append=True, drop="time < '2025-03-05'")

    assert found(tensor, progress=Appending(), memory="1MB") == expected != found(tensor)


def test_of_appends_at_once_one_writes_and_the_others_fail_or_add_nothing(tmp_path):
    tensor = appended(story()[:1], tmp_path, DAILY)
    put(tmp_path / "log", 1, day_of_reviews(1))
    together, errors = threading.Barrier(4), []

    def append():
        together.wait()
        try:
            dc.prepare(tmp_path / "log", tensor, append=True)
        except dc.DCubeError as error:
            errors.append(str(error))

    threads = [threading.Thread(target=append) for _ in range(4)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert len(errors) < 4 and all("another run is writing" in error for error in errors)
    assert dc.detect(tensor).rows == 300


def test_a_writer_that_was_taken_for_dead_commits_nothing(tmp_path, monkeypatch):
    tensor = appended(story()[:2], tmp_path, DAILY)
    put(tmp_path / "log", 2, day_of_reviews(2))
    writers = tmp_path / "tensor/dcube-segments/writers"
    monkeypatch.setattr(Progress, "advance", lambda *_, **__: shutil.rmtree(writers, ignore_errors=True))
    with pytest.raises(dc.DCubeError, match="took this one for dead"):
        dc.prepare(tmp_path / "log", tensor, append=True)
    monkeypatch.undo()
    assert dc.detect(tensor).rows == 300
