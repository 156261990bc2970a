"""Arrays that go to files give the same answers, and leave the process's memory."""

import errno
import os
import sys
import time

import numpy as np
import psutil
import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.core import paging
from dcube_spark.tensor import sums, values

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="arrays are paged only on Linux")


@pytest.fixture
def files(monkeypatch):
    """Every array of over 200 bytes is paged. Gives the sizes of the files that were made, and any warnings."""
    sizes, mapped = [], paging._mapped
    monkeypatch.setattr(paging, "_SMALLEST", 200)
    monkeypatch.setattr(paging, "_mapped", lambda size: (sizes.append(size), mapped(size))[1])
    monkeypatch.setattr(values, "_STEP", 7)
    with paging.paging(0, sizes.append):
        yield sizes


def test_a_search_finds_the_same_blocks(request, tmp_path, monkeypatch):
    monkeypatch.setattr(sums, "MANY_KEYS", 1)
    log = pa.table(
        dict(zip("abc", (300 * np.random.default_rng(0).random((3, 3000)) ** 3).astype(int).astype(str), strict=True))
    )
    tensor = dc.prepare(log, tmp_path / "tensor", "a,b,c")
    expected = dc.detect(tensor, k=3).to_json()
    sizes = request.getfixturevalue("files")
    assert dc.detect(tensor, k=3).to_json() == expected and len(sizes) > 20


@pytest.mark.parametrize("kind", [pa.large_string(), pa.large_binary()])
@pytest.mark.parametrize("missing", [[], [None]])
def test_values_are_joined_and_taken_in_files(files, kind, missing):
    listed = pa.array([*("é" * (n * n // 50) for n in range(60)), *missing], kind)
    places = np.flatnonzero(np.arange(len(listed)) % 3 != 1)
    assert values.joined([listed[:0], listed[:9], listed[9:]], 30).equals(listed) and files
    assert values.values_at(listed, places).equals(listed.take(places))
    assert values.joined([listed[:0]], 30).equals(listed[:0])


def test_a_paged_array_leaves_the_process(files):
    array = paging.new_array(1 << 23, np.int64)
    array[:] = 7

    def held():
        return sum(
            area.rss for area in psutil.Process().memory_maps() if "/dcube-" in area.path and "deleted" in area.path
        )

    deadline = time.monotonic() + 60
    while held() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert (files, held(), array.sum()) == ([1 << 26], 0, 7 << 23)


def test_with_a_full_disk_an_array_stays_in_memory(files, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", full)
    array = paging.new_array(1000, np.int64, zeroed=True)
    assert array.flags.owndata and not array.any() and paging.new_array(500, np.int64).flags.owndata
    assert files[::2] == [8000, 4000] and "No space left" in files[1] and "TMPDIR" in files[1], "one warning"
