"""Logs as their providers deliver them."""

import json
import sys
import zipfile
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.formats.files import File
from dcube_spark.sources.following.trails import Trail
from dcube_spark.storage.location import Location
from reading import read_back, rows_searched, written

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

FLOWS = [
    ["2", "111122223333", "eni-1", "10.0.0.1", "10.0.0.2", "OK"],
    ["2", "111122223333", "eni-2", "-", "-", "NODATA"],
]
HEADER = ["version", "account-id", "interface-id", "srcaddr", "dstaddr", "log-status"]


@pytest.mark.parametrize("form", ["text", "no header", "parquet"])
def test_a_flow_logs_dashes_are_missing(form, tmp_path):
    log = written(tmp_path, "".join(" ".join(row) + "\n" for row in [HEADER] * (form == "text") + FLOWS * 3))
    if form == "parquet":
        pq.write_table(pa.table([*zip(*FLOWS * 3, strict=True)], names=[n.replace("-", "_") for n in HEADER]), log)
    assert rows_searched(log, "4,5", missing="drop") == [("10.0.0.1", "10.0.0.2")] * 3


@pytest.mark.parametrize(
    "name",
    [
        "1/CloudTrail-Digest/eu/1_CloudTrail-Digest_eu_trail_20240101T000000Z.json.gz",
        "1/elasticloadbalancing/conn_log_1_elasticloadbalancing_eu_app.log.gz",
        "1/Config/ConfigWritabilityCheckFile",
        "manifest.json",
        "a.csv.md5",
    ],
)
@pytest.mark.parametrize("is_zipped", [False, True])
def test_what_a_provider_leaves_among_its_logs_is_passed_over(name, is_zipped, tmp_path):
    files = {"a.csv": "ip\n1\n", "conn_log.csv": "ip\n2\n", name: "ip\n3\n"}
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)
        archive.extractall(tmp_path / "log")
    with pytest.warns(dc.DCubeWarning, match="passed over 1 file as"):
        assert rows_searched(tmp_path / ("log.zip" if is_zipped else "log"), "ip") == [("1",), ("2",)]
    assert rows_searched(tmp_path / "log" / name, "ip") == [("3",)]


def test_a_tensor_that_once_read_such_a_file_goes_on(tmp_path):
    (log := tmp_path / "log").mkdir()
    written(log, "ip\n1\n", "manifest.json")
    tensor = dc.prepare(log, tmp_path / "tensor", "ip")
    written(log, "ip\n2\n", "a.csv")
    assert dc.detect(dc.prepare(log, tensor, append=True)).rows == 2


def test_a_time_with_and_without_its_milliseconds_is_that_of_one_file():
    listed = File(Location("s3://", "bucket/1.csv", None), "1.csv", 9, "1649623866821000000")
    trail = Trail("s3://bucket", str(listed.location), listed.size, listed.version, 0)
    assert trail.is_listed_as(replace(listed, version="1649623866000000000"))
    assert not trail.is_listed_as(replace(listed, version="1649623866900000000"))


def test_zstd_with_a_long_window_is_read_with_a_word_on_memory_and_refused_if_cut_short(tmp_path, refused):
    with zstd.ZstdFile(log := tmp_path / "RC.zst", "w", options={zstd.CompressionParameter.window_log: 31}) as file:
        for n in range(3000):
            file.write(json.dumps({"author": f"u{n}"}).encode() + b"\n")
    log.write_bytes(log.read_bytes() * 2)
    with pytest.warns(dc.DCubeWarning, match="up to 2,048 MB beyond memory="):
        assert dc.detect(log, "author", k=1).rows == 6000
    for damaged in (log.read_bytes()[:-20], log.read_bytes() + b"more than a frame"):
        assert "truncated or damaged" in refused("detect", written(tmp_path, damaged), "--dims=author")


@pytest.mark.parametrize("gap", ["", " ", ",", "\0"])
def test_two_records_on_one_line_are_both_read_and_scored(gap, tmp_path, refused):
    log = written(tmp_path, '{"a":1}\n' * 3 + gap.join(['{"a":2}', '{"a":3,"b":"}{"}']) + '\n{"a":4}\n')
    assert dc.detect(log, "a", k=1).score(log)["a"].to_pylist() == list("111234")
    assert "row 2: the line is not" in refused("detect", written(tmp_path, '{"a":1}\n{"a":2}{"a":\n'), "--dims=a")


@pytest.mark.parametrize("host", ["", "example.com ", "example.com:443 "])
@pytest.mark.parametrize("time", ["10/Oct/2024:13:55:30 -0700", "2024-10-10T13:55:30+02:00"])
def test_a_host_before_a_line_and_a_space_in_a_users_name_shift_no_column(host, time, tmp_path):
    users = ["-"] * 4 + ["ann", "John Smith"]
    log = written(tmp_path, "".join(f'{host}10.0.0.1 - {user} [{time}] "GET /p HTTP/1.1" 200 23\n' for user in users))
    assert read_back(log, "remote_addr,remote_user,status") == [("10.0.0.1", user, "200") for user in users]
