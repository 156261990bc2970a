"""Past a limit, on damage and on a signal, the command stops with one line and leaves nothing."""

import bz2
import gzip
import io
import json
import lzma
import signal
import subprocess
import time
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.core import limits
from reading import read_back
from support import dcube_after, files_below

ROWS = b"a,b\n" + b"".join(b"%d,%d\n" % (n * n % 9973, n % 7) for n in range(5000))


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for n, data in enumerate(members):
            archive.writestr(str(n), data)
    return buffer.getvalue()


def parquet(data):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"a": data.split()}), sink)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("share", [0.1, 0.6, 0.999])
@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, zipped, parquet, lambda data: pa.compress(data, "zstd", True)]
)
def test_a_truncated_file(pack, share, tmp_path, refused):
    data = pack(ROWS)
    (tmp_path / "a").write_bytes(data[: int(share * len(data))])
    assert "truncated or damaged" in refused("detect", tmp_path / "a", "--dims=a")


@pytest.mark.parametrize("unit", [b"\n", b"#\n", b"1,2\n", b'"",""\n'])
def test_a_tiny_archive_that_expands_hugely(unit, tmp_path, refused, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 4 << 20)
    (tmp_path / "a").write_bytes(gzip.compress(ROWS[:400] + b"0\n") + gzip.compress(unit * (1 << 20)) * 64)
    assert "expands to more than" in refused("detect", tmp_path / "a", "--dims=a", "--bad-rows=skip", "--part-size=1e6")


def test_archives_within_an_archive_share_one_allowance(tmp_path, refused, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 1 << 20)
    (tmp_path / "a").write_bytes(zipped(*[gzip.compress(b"1,2\n" * 200_000)] * 20))
    assert "expands to more than" in refused("detect", tmp_path / "a", "--dims=1")
    (tmp_path / "a").write_bytes(zipped(zipped(zipped(zipped(ROWS)))))
    assert "more than 3 deep" in refused("detect", tmp_path / "a", "--dims=1")


@pytest.mark.parametrize("size", [64, 1 << 34])
@pytest.mark.parametrize("above", [b"a,b\n", ROWS], ids=["first", "later"])
def test_the_longest_line_is_the_same_at_any_chunk_size(above, size, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 1 << 18)
    (tmp_path / "a").write_bytes(above + b"x" * (limits.LINE_BYTES - 2) + b",1\ny,2\n")
    assert len(read_back(tmp_path / "a", "a", size=size)[-2][0]) == limits.LINE_BYTES - 2
    (tmp_path / "a").write_bytes(above + b"x" * limits.LINE_BYTES + b",1\ny,2\n")
    with pytest.raises(dc.InputError, match=f"row {above.count(10) + 1:,}: the line is longer than"):
        dc.detect(tmp_path / "a", "a", part_size=size // 8 if size < 99 else None, bad_rows="skip")


def test_too_many_columns_dimensions_or_blocks(tmp_path, refused):
    (tmp_path / "a").write_bytes(b"1," * limits.COLUMNS + b"1\n")
    assert "100,000 columns, the limit" in refused("detect", tmp_path / "a", "--dims=1")
    assert "the limit is 64" in refused("detect", tmp_path / "a", "--dims", ",".join(map(str, range(1, 66))))
    assert "100,000, the limit" in refused("detect", tmp_path / "a", "--dims=1", "-k=100001")


@pytest.mark.parametrize("kind", ["tensor", "result"])
@pytest.mark.parametrize("change", ["format", "../outside", "absolute", "cut"])
def test_a_manifest_that_cannot_be_trusted(kind, change, tmp_path):
    folder, table = tmp_path / "stored", pa.table({"a": ["x", "y"]})
    dc.prepare(table, folder, "a") if kind == "tensor" else dc.detect(table, "a", out=folder)
    text = (folder / "manifest.json").read_text()
    manifest = json.loads(text)
    name = next(name for name in manifest["files"] if name.endswith(".parquet"))
    (tmp_path / "outside").write_bytes((folder / name).read_bytes())
    changed = {"format": json.dumps(manifest | {"format": 99}), "cut": text[:-9]}
    path = str(tmp_path / "outside") if change == "absolute" else change
    (folder / "manifest.json").write_text(changed.get(change) or text.replace(f'"{name}"', json.dumps(path)))
    with pytest.raises(dc.InputError, match={"format": "newer", "cut": "damaged"}.get(change, "outside")):
        dc.detect(folder) if kind == "tensor" else dc.load(folder)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "pack"), [(signal.SIGINT, bytes), (signal.SIGTERM, gzip.compress)])
def test_a_signal_while_waiting_for_input_removes_spill_files(stop, pack, scratch):
    command = dcube_after("signal.signal(signal.SIGINT, signal.SIG_DFL)")
    command += ["detect", "-", "--dims=a,b", "--memory=1MB", "--part-size=1000", "--threads=2", "-q"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdin.write(pack(ROWS) * 30)
            process.stdin.flush()
            while len(files_below(scratch)) < 2:
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(0.3)
            process.send_signal(stop)
            assert process.wait(60) == 128 + stop
        finally:
            process.kill()
        assert process.stderr.read() == b"dcube: stopped\n"
    assert files_below(scratch) == []
