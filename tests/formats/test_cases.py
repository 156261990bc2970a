"""Files as people have them: each is read rightly, or refused with its cause."""

import csv
import datetime as dt
import gzip
import io
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.cleaner import Cleaner
from reading import files_at, read_back, request_for, written
from support import run_dcube, shared


def masses(path, dim, **options):
    """The mass of every value of one column."""
    result = dc.detect(path, [dim], k=1, density=lambda mass, *rest: mass, **options)
    return result.to_dict()["blocks"][0]["values"][dim], result.blocks[0].mass


@pytest.mark.parametrize(
    ("text", "dims", "rows"),
    [
        ("# Graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n0\t1\n2\t3\n", "FromNodeId,ToNodeId", "0,1 2,3"),
        ("# Graph\n# FromNodeId\tToNodeId\n0\t1\n2\t3\n", "1,2", "0,1 2,3"),
        ("1 1  1 1.50\n 1 2 2 2e0 \n", "1,2,3,4", "1,1,1,1.50 1,2,2,2e0"),
        ("a;1,5\nb;2,5\n", "1,2", [("a", "1,5"), ("b", "2,5")]),
        ("a 1,5\nb 2,5\n", "1,2", [("a", "1,5"), ("b", "2,5")]),
        ("name\nAnn Lee\nBo Wu\nname\n", "name", [("Ann Lee",), ("Bo Wu",), ("name",)]),
        ("Export for May,,\n,,\nx,1,2\ny,3,4\n", "1,3", "x,2 y,4"),
        ("a,b,\n1,2,\n3,4,\n", "a,b", "1,2 3,4"),
        ("a,b\n1,2\n\ufeffa,b\n3,4\n\x1a", "a,b", "1,2 3,4"),
        ("ORC-1,5\nORC-2,6\n", "1,2", "ORC-1,5 ORC-2,6"),
        ('a,b\n"x\\"",1\ny,2\n', "a,b", 'x",1 y,2'),
        ("x\x01\\N\ny\x012\n", "1,2", [("x", None), ("y", "2")]),
        ("a\n" + "1\n" * 50_000 + "x\n", "a", "1 " * 50_000 + "x"),
        ('{"a":1}\n' * 20_000 + '{"a":2,"b":"x"}\n', "a,b", [("1", None)] * 20_000 + [("2", "x")]),
        ('{"a":12345678901234567890,"b":1e3}\n{"a":"007","b":true}\n', "a,b", "12345678901234567890,1e3 007,true"),
        (
            "город Москва Новосибирск Екатеринбург ".replace(" ", " ,1\n").encode("cp1251"),
            "город",
            "Москва Новосибирск Екатеринбург",
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_ordinary_files(text, dims, rows, tmp_path):
    expected = [tuple(row.split(",")) for row in rows.split()] if isinstance(rows, str) else rows
    assert read_back(written(tmp_path, text), dims) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("event time,user\n1 2,x\n", "--dims event", "no column 'event'; did you mean 'event time'"),
        ("a,m\nx,1\n\ny,-2\n", "--dims a --measure m", "row 4: the measure '-2' in column 'm' is negative"),
        ("a,m\nx,inf\n", "--dims a --measure m", "is infinite"),
        ("a,m\nx,NaN\n", "--dims a --measure m", "is NaN"),
        ("a,m\nx,\n", "--dims a --measure m", "is missing"),
        ("a;m\nx;1.234\n", "--dims a --measure m", "--decimal"),
        ("a,m\nx,9223372036854775807\ny,1\n", "--dims a --measure m", "limit"),
        ('a,b\n"p\nq",1\nx\ny,2\n', "--dims a", "row 4: the row has 1 cell instead of 2"),
        ('a,b\nx,1\ny,"2\nz,3\n', "--dims a", "row 3: a quote is never closed"),
        ("t\n01/02/2024\n", "--dims t --bucket t=1d", "whether the day or the month"),
        ("t\n13/02/2024\n02/13/2024\n", "--dims t --bucket t=1d", "the month first in '02/13/2024'"),
        ("t\n2023-02-29\n", "--dims t --bucket t=1d", "row 2: '2023-02-29'"),
        ("t\n45361.5\n45362\n", "--dims t --bucket t=1d", "t=excel or t=epoch-s"),
        ("t\n2024-01-01\n", "--dims t --bucket t=1M", "minutes or months"),
        ('{"a":1}\nnull\n', "--dims a", "row 2: the line is not a JSON object"),
        ('# made today\n{"a":1,"b":2}\n', "--dims 1,2", "row 1: the line is not a JSON object"),
        ('{"a": 1\n', "--dims a", "one whole object on each line"),
        (bytes(range(256)) * 9, "--dims 1", "is not text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults_are_named(text, options, message, tmp_path, refused):
    assert message in refused("detect", written(tmp_path, text), *options.split())


@pytest.mark.parametrize(
    ("text", "dims", "message"),
    [
        ("a,b\nx,1\n# y,2\n", "a,b", "passed over as comments"),
        ("a,b,m\nx,y,1\nTotal,,1\n", "a,b", "a row of totals"),
        ("Ann Lee\nBo Wu\n", "1", "sep= settles it"),
        ("a,b\n" + "".join(f"{n},x\n" for n in range(200)), "a,b", "nearly unique per row.*bucket="),
        ("a,b\n,1\n,2\nx,3\n", "a,b", "'a' is missing in 2 rows"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_doubts_are_warned_of(text, dims, message, tmp_path):
    with pytest.warns(dc.DCubeWarning, match=message):
        dc.detect(written(tmp_path, text), dims, k=1)


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-15 14:30:05", "2024-03-15T16:30:05.123+02:00", "2024/03/15 14:30", "03/15/2024 2:30 PM", "1710513005",
        "15/03/2024 14:30", "15.03.2024 14:30", "15/Mar/2024:07:30:05 -0700", "Fri, 15 Mar 2024 14:30:05 GMT",
        "March 15, 2024 2:30 pm", "1710513005000", "1710513005.25", "20240315143005", "Fri Mar 15 14:30:05 UTC 2024",
    ],
)  # fmt: skip
def test_spellings_of_a_time(spelling, tmp_path):
    assert masses(written(tmp_path, f't,n\n"{spelling}",1\n'), "t", bucket={"t": "1h"})[0] == ["2024-03-15T14:00:00"]


def test_the_last_row_may_settle_the_order_of_day_and_month_in_any_time_zone(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Pacific/Auckland")
    path = written(tmp_path, "t\n" + "01/02/2024 23:30\n" * 99 + "13/02/2024 00:00\n")
    result = json.loads(run_dcube("detect", path, "--dims=t", "--bucket=t=1d", "--part-size=9", "--json").stdout)
    assert result["blocks"][0]["values"] == {"t": ["2024-02-01T00:00:00"]}


def test_a_spreadsheets_days(tmp_path):
    options = {"bucket": {"t": "1h"}, "time_format": {"t": "excel"}}
    assert masses(written(tmp_path, "t\n45366.33333333\n"), "t", **options)[0] == ["2024-03-15T08:00:00"]


def test_decimal_marks_are_settled_from_measures_and_bucketed_numbers(tmp_path):
    assert masses(written(tmp_path, "a;m\nx;1.234,5\nx;2,25\n"), "a", measure="m") == (["x"], 1236.75)
    assert masses(written(tmp_path, "a;m\n12.5;1\n"), "a", bucket={"a": 10}) == ([10], 1)


def test_every_row_is_accounted_for(tmp_path, cli):
    path = written(tmp_path, "a,b,m\nx,1,1\nprobe,1,1\n,1,1\nx,1,-1\nx\nbot,1,1\nx,2,1\n")
    options = ["--exclude=a=probe", f"--exclude-file=a={written(tmp_path, 'bot', 'bots')}", "--missing=drop"]
    cli(
        "detect",
        path,
        "--dims=a,b",
        "--measure=m",
        "--bad-rows=skip",
        "--part-size=1",
        "--out",
        tmp_path / "r",
        *options,
    )
    counts = json.loads((tmp_path / "r/run.json").read_text())["rows"]
    assert counts == {"read": 7, "used": 2, "excluded": 2, "missing_dropped": 1, "bad": 2}
    saved = csv.DictReader(io.StringIO((tmp_path / "r/bad_rows.csv").read_text()))
    assert [(row["row"], row["text"]) for row in saved] == [("5", "x,1,-1"), ("6", "x")]


@pytest.mark.exhaustive
def test_darpas_ten_days_that_do_not_exist(refused):
    path = shared("data/darpa.zip")
    assert "row 4,536,629: '07/32/1998" in refused("detect", path, "--dims=1,2,3", "--bucket=3=1h")
    counts = dc.detect(path, "1,2,3", k=1, bucket={3: "1h"}, bad_rows="skip", out=None).run["rows"]
    assert (counts["used"], counts["bad"]) == (4_554_334, 10)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Orders"], [], ["id", "when", "note"], [7, dt.datetime(2024, 1, 2, 3, 4), "a,b"], ["007", None]):
        book.active.append(row)
    book.create_sheet("Read me", 0).append(["About this file"])
    book.save(tmp_path / "a.csv")
    with pytest.raises(dc.InputError, match="choose one with sheet="):
        read_back(tmp_path / "a.csv", "1,2")
    assert read_back(tmp_path / "a.csv", "id,when,note") == [("7", "2024-01-02 03:04:00", "a,b"), ("007", None, None)]


def test_a_folder_as_spark_leaves_it(tmp_path):
    parts = {
        "_SUCCESS": "",
        ".p.crc": b"crc\0\1",
        "p0": "a,b\n",
        "p1": "",
        "p2": gzip.compress(b""),
        "p3": "A,B\nx,1\ny,2\n",
    }
    for name, content in parts.items():
        written(tmp_path, content, name)
    assert read_back(tmp_path, "1,2") == read_back(tmp_path, "a,b") == [("x", "1"), ("y", "2")]


def test_json_parts_may_lack_a_key_or_order_keys_differently(tmp_path):
    written(tmp_path, '{"a":1,"b":"long"}\n', "p0")
    written(tmp_path, '{"b":2,"a":3}\n', "p1")
    written(tmp_path, '{"a":4}\n', "p2")
    assert read_back(tmp_path, "1,2") == read_back(tmp_path, "a,b") == [("1", "long"), ("3", "2"), ("4", None)]


def test_parquet_parts_may_differ_in_width_but_not_in_what_a_position_means(tmp_path):
    pq.write_table(pa.table({"a.b": pa.array([1, 2], pa.int8()), "m": pa.array([1, 1], pa.int16())}), tmp_path / "0")
    pq.write_table(pa.table({"m": pa.array([0.5, 1], pa.float32()), "a.b": [2, 2**40]}), tmp_path / "1")
    assert masses(tmp_path, "a.b", measure="m") == ([1, 2, 2**40], 3.5)
    with pytest.raises(dc.InputError, match="name columns by their header"):
        dc.detect(tmp_path, "1")


@pytest.mark.parametrize("packing", [bytes, gzip.compress])
def test_standard_input(packing, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(packing("a;b\r\né;1\r\n".encode("utf-16")))))
    assert masses("-", "a") == (["é"], 1)


@pytest.mark.parametrize("size", [8, 1 << 20])
@pytest.mark.parametrize(
    "text",
    ["a,m,z\n007,1,p\nx,-1,q\nshort\n,2,\n", '{"a":"007","m":1,"z":"p"}\n{"a":"x","m":-1,"z":"q"}\n?\n{"m":2}\n'],
)
def test_whole_rows_line_up_with_the_rows_kept(text, size, tmp_path):
    request = request_for("a", size, whole_rows=True, measure="m")
    rows = []
    for chunk in files_at(written(tmp_path, text)).chunks(request):
        batch = chunk()
        kept = Cleaner(request.options).clean(batch).kept
        rows += (batch.table if kept is None else batch.table.filter(pa.array(kept))).to_pylist()
    assert rows == [{"a": "007", "m": "1", "z": "p"}, {"a": None, "m": "2", "z": None}]
