"""A writer that stalls, and is taken for dead, can destroy nothing."""

import errno
import json
import os
import threading

import pytest

import dcube_spark as dc
from dcube_spark.storage import claims, exclusive, versions
from dcube_spark.storage.location import locate
from growing import assert_a_stalled_append_harms_nothing
from support import write_rows


@pytest.fixture(params=["disk", pytest.param("s3", marks=pytest.mark.slow)])
def root(request, tmp_path):
    return request.getfixturevalue("bucket") if request.param == "s3" else tmp_path


@pytest.mark.parametrize("later", [0, 1, 2, 5])
def test_a_stalled_append_harms_nothing(later, root, tmp_path):
    assert_a_stalled_append_harms_nothing(root, tmp_path, later)


def test_of_many_that_create_a_file_one_wins(root):
    file, won = locate(f"{root}/folder/file"), []

    def create(text):
        together.wait()
        won.extend([text] * exclusive.create_if_absent(file, text))

    threads = [threading.Thread(target=create, args=[bytes([n])]) for n in range(6 if file.is_local else 1)]
    together = threading.Barrier(len(threads))
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert not exclusive.create_if_absent(file, b"late") and won == [bytes(file.read())]


@pytest.fixture
def claimed(tmp_path, monkeypatch):
    """A tensor with the claim of a writer on another machine, whose clock is a year behind."""
    monkeypatch.setattr(claims, "_HEARTBEAT", 0.1)
    tensor = dc.prepare(write_rows(tmp_path / "a.csv", ["a", "x"]), tmp_path / "tensor", "a", append=True)
    (claim := tensor / "dcube-segments/writers/other").mkdir(parents=True)
    (claim / "held").touch()
    (claim / "owner").write_text(json.dumps({"host": "elsewhere", "beat": 0, "may_overwrite": False}))
    return write_rows(tmp_path / "b.csv", ["a", "y"]), tensor, claim


def test_a_writer_whose_clock_is_far_behind_is_not_taken_for_dead(claimed, monkeypatch):
    log, tensor, claim = claimed
    with monkeypatch.context() as patch, pytest.raises(dc.DCubeError, match="another run is writing"):
        patch.setattr(
            claims.time,
            "sleep",
            lambda _: (claim / "owner").write_text(json.dumps({"beat": 1, "may_overwrite": False})),
        )
        dc.prepare(log, tensor, append=True)
    assert dc.detect(dc.prepare(log, tensor, append=True)).rows == 2


def no_links(*_):
    raise OSError(errno.ENOTSUP, "Operation not supported")


@pytest.mark.parametrize("flaw", ["no links", "the condition is ignored", "the other cannot ask", "the other is older"])
def test_no_takeover_is_automatic_where_a_late_commit_could_overwrite(flaw, claimed, monkeypatch):
    log, tensor, claim = claimed
    if flaw.startswith("the other"):
        (claim / "owner").write_text(json.dumps({"may_overwrite": True} if "cannot" in flaw else {"host": "elsewhere"}))
    else:
        monkeypatch.setattr(os, "link", no_links if flaw == "no links" else os.replace)
    with pytest.raises(dc.DCubeError, match=f"once you are sure that it has ended, delete {claim}"):
        dc.prepare(log, tensor, append=True)
    locate(claim).delete()
    assert dc.detect(dc.prepare(log, tensor, append=True)).rows == 2


def test_an_empty_version_that_an_upload_left_does_not_block_the_next(claimed):
    log, tensor, _ = claimed
    (tensor / "dcube-segments/versions/0000000002.json").touch()
    assert dc.detect(dc.prepare(log, tensor, append=True)).rows == 2
    assert versions.newest(locate(tensor / "dcube-segments/versions"))[0] == 3


def test_a_tensor_is_not_replaced_under_an_append_nor_harmed_by_one_that_stalled(tmp_path, monkeypatch):
    first, second = (write_rows(tmp_path / f"{name}.csv", ["a", *name]) for name in ("x", "yz"))
    tensor, write = dc.prepare(first, tmp_path / "tensor", "a"), versions.write

    def stalled(*arguments):
        with pytest.raises(dc.DCubeError, match="another run is writing"):
            dc.prepare(second, tensor, "a", overwrite=True)
        monkeypatch.setattr(claims, "life_in", lambda *_: claims.Life.SILENT)
        dc.prepare(second, tensor, "a", overwrite=True)
        write(*arguments)

    monkeypatch.setattr(versions, "write", stalled)
    with pytest.raises(dc.DCubeError, match="was replaced while this run wrote"):
        dc.prepare(second, tensor, append=True)
    assert dc.detect(tensor).rows == 2
