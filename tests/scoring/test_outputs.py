"""What `score` writes, and what it says when it cannot."""

import datetime as dt
import json
import os
import subprocess

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from support import DCUBE, files_below, run_dcube, write_rows

ROWS = [["007", "=p", "1"]] * 40 + [[f"u{n}", f"p{n}", "0" if n % 4 else ""] for n in range(200)]


@pytest.fixture
def scoring(tmp_path):
    """The arguments that score a small log."""
    log = write_rows(tmp_path / "log.csv", [["user", "item", "label"], *ROWS])
    dc.detect(log, "user,item", k=1, out=tmp_path / "result")
    return "score", tmp_path / "result", log


def test_xlsx_and_json_are_what_their_names_say(scoring, cli, tmp_path):
    for name in ("s.parquet", "s.xlsx", "s.json", "s.jsonl"):
        assert cli(*scoring, "--out", tmp_path / name).status == 0
    rows = pq.read_table(tmp_path / "s.parquet").to_pylist()
    assert (rows[0]["user"], rows[0]["dcube_block"], len(rows)) == ("007", 1, len(ROWS))
    assert json.loads((tmp_path / "s.json").read_text()) == rows
    assert [*map(json.loads, (tmp_path / "s.jsonl").read_text().splitlines())] == rows
    sheet = openpyxl.load_workbook(tmp_path / "s.xlsx").active
    head, *cells = sheet.values
    assert (list(head), list(cells[0]), len(cells)) == (list(rows[0]), list(rows[0].values()), len(ROWS))
    assert sheet["B2"].data_type == "s"


def test_typed_cells_keep_their_meaning(tmp_path):
    cells = {"id": 2**62 + 1, "at": dt.datetime(2025, 1, 2, 3), "raw": b"\xff", "tags": ["a"], "x": float("nan")}
    table = pa.Table.from_pylist([cells])
    result = dc.detect(table, "id", k=1)
    pq.write_table(table, tmp_path / "log.parquet")
    for name in ("s.json", "s.xlsx"):
        result.score(tmp_path / "log.parquet", out=tmp_path / name)
    [row] = json.loads((tmp_path / "s.json").read_text())
    assert list(row.values())[:5] == [2**62 + 1, "2025-01-02T03:00:00", "ff", ["a"], None]
    _, row = openpyxl.load_workbook(tmp_path / "s.xlsx").active.values
    assert row[:5] == (str(2**62 + 1), cells["at"], "ff", '["a"]', None)


@pytest.mark.parametrize("name", ["s.xls", "s.orc", "s.parquet.gz", "s.html", "s.csv.zip"])
def test_a_format_that_is_not_written_is_refused(name, scoring, refused, tmp_path):
    assert "cannot write the format" in refused(*scoring, "--out", tmp_path / name)
    assert not (tmp_path / name).exists()


def test_rows_with_no_label_are_left_out_of_the_figures(scoring, cli):
    _, out, err = cli(*scoring, "--label", "label", "--normal", 0, "--json")
    assert json.loads(out) == {"rows": 240, "unlabelled": 50, "anomalies": 40, "auroc": 1, "average_precision": 1}
    assert "leave out 50 rows with no label" in err
    figures = json.loads(cli(*scoring, "--label", "label", "--normal=", "--json").out)
    assert (figures["anomalies"], "unlabelled" in figures) == (190, False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["s.csv", "s.csv.gz", "s.parquet", "s.json", "folder"])
def test_a_full_disk_is_blamed_on_the_output(name, scoring, tmp_path):
    before = files_below(tmp_path)
    done = run_dcube(*scoring, "--out", tmp_path / name, "--quiet", largest_file=500)
    assert (done.returncode, files_below(tmp_path)) == (1, before)
    assert f"dcube: error: the disk is full at {tmp_path / name}" in done.stderr
    assert "spill" not in done.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["score", "detect"])
def test_a_full_standard_output_is_named(command, scoring):
    arguments = scoring if command == "score" else ["detect", scoring[2], "--dims", "user", "--json"]
    with open("/dev/full", "w") as full:
        done = subprocess.run([*DCUBE, *arguments, "--quiet"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr.endswith("error: the disk is full at standard output (No space left on device)\n")
