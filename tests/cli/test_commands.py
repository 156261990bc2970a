"""The command line, as a person meets it."""

import json
import os
import pty
import subprocess
import sys

import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from support import DCUBE, files_below, run_dcube, write_rows


@pytest.fixture
def log(tmp_path):
    rows = [["user", "product", "amount"], ["ann", "tea", 3], ["bob", "tea", 4], ["cy", "jam", 1]]
    return write_rows(tmp_path / "log.csv", rows)


def test_json_goes_to_standard_output_and_to_the_result(log, tmp_path, cli):
    status, out, err = cli(
        "detect", log, "--dims", "user,product", "--measure", "amount", "-k", 1, "--json", "--out", tmp_path / "r"
    )
    block = {"rank": 1, "found": 1, "shape": [2, 1], "mass": 7, "density": 7 / 2**0.5}
    block |= {"expected": 7 * 7 / 8, "stands_out": False}
    block["values"] = {"user": ["ann", "bob"], "product": ["tea"]}
    head = {
        "format": 1,
        "dims": ["user", "product"],
        "rows": 3,
        "mass": 8,
        "cardinalities": [3, 2],
        "upper_bound": None,
    }
    assert (status, json.loads(out)) == (0, head | {"blocks": [block]})
    assert out == (tmp_path / "r/result.json").read_text()
    assert "reading" in err
    assert "\x1b" not in err


def test_quiet_says_nothing_but_warnings(log, cli):
    assert cli("detect", log, "--dims", "user,product", "-k", 1, "--quiet").err == ""
    assert "warning: found only" in cli("detect", log, "--dims", "user,product", "-k", 9, "--quiet").err


def test_a_terminal_gets_a_progress_bar(log):
    master, terminal = pty.openpty()
    command = [*DCUBE, "detect", log, "--dims", "user,product"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        while "━".encode() not in shown:
            shown += os.read(master, 4096)
    os.close(master)
    assert b"reading" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--dims", "usr,product"], "no column 'usr'; did you mean 'user'?"),
        (["--dims", "user,zzz"], "its columns are user, product, amount"),
        (["--dims", "1,9"], "no column 9: it has 3 columns"),
        (["--dims", "user,user"], "names 'user' twice"),
        (["--dims", "user,1"], "is named twice"),
        ([], "name the columns to search with --dims"),
        (["--dims", "user", "--theta", "0.5"], "--theta must be a number of at least 1"),
        (["--dims", "user", "--theta", "nan"], "--theta must be"),
        (["--dims", "user", "-k", "0"], "-k must be a whole number"),
        (["--dims", "user", "--memory", "lots"], "--memory must be a size"),
        (["--dims", "user", "--density", "thick"], "invalid choice"),
        (["--dims", "user", "--bucket", "amount=1h"], "not one of the dimensions"),
        (["--dims", "user", "--bucket", "user=soon"], "--bucket user=soon is not understood"),
        (["--dims", "user", "--measure", "product"], "row 2: the measure 'tea' in column 'product' is not a number"),
    ],
)
def test_a_wrong_call_gets_one_line_and_leaves_nothing(options, message, log, tmp_path, refused):
    assert message in refused("detect", log, *options, "--out", tmp_path / "new/out")
    assert files_below(tmp_path) == ["log.csv"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,m\nx,1\ny,-2\n", "row 3: the measure '-2' in column 'm' is negative"),
        ("a,m\nx,NaN\n", "row 2: the measure 'NaN' in column 'm' is NaN"),
        ("", "is empty"),
        ("a,m\n", "is empty"),
        ("\n\n", "is empty"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(content, message, tmp_path, refused):
    (tmp_path / "in.csv").write_text(content)
    assert message in refused("prepare", tmp_path / "in.csv", tmp_path / "tensor", "--dims", "a", "--measure", "m")
    assert files_below(tmp_path) == ["in.csv"]


def test_a_missing_file(refused):
    assert refused("detect", "nowhere.csv", "--dims", "1") == "dcube: error: nowhere.csv does not exist"


@pytest.mark.parametrize("command", [[], ["detect"], ["prepare"], ["generate"], ["demo"]])
def test_help_has_examples_and_loads_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *DCUBE[1:], *command, "--help"], capture_output=True, text=True
    )
    assert "examples:\n  dcube " in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.slow
def test_the_demo_finds_what_it_plants_and_can_run_again(tmp_path):
    for _ in range(2):
        out = run_dcube("demo", cwd=tmp_path).stdout
        assert "Case 1 holds 60 of the 60 accounts of the review farm, and 0 others" in out
        assert "Case 2 holds 300 of the 300 accounts of the credential stuffing, and 0 others" in out
        assert "Block 1 holds 40 of the 40 accounts of the ring, and 0 others" in out
        assert "Finding 1 holds 27 of the 27 accounts of the ring, and 0 others" in out
    suggested = [line.split()[1:] for line in out.splitlines() if line.startswith("  dcube ")]
    for command, saved in zip(suggested, ["dcube-demo/scan", "dcube-demo/rings", "dcube-demo"], strict=True):
        assert run_dcube(*command, "--json", cwd=tmp_path).stdout == dc.load(tmp_path / saved).to_json()


def test_generate_writes_the_papers_tensor(tmp_path, cli):
    shape = ["--tuples", "2e5", "--cardinality", "1e3", "--seed", 4]
    for name in ("r.csv", "r.csv.gz", "r.parquet", "parts"):
        assert cli("generate", tmp_path / name, *shape, "--truth", tmp_path / f"{name}.json").status == 0
    table = pq.read_table(tmp_path / "r.parquet")
    assert table == pq.read_table(tmp_path / "parts")
    for name in ("r.csv", "r.csv.gz"):
        assert (
            csv.read_csv(tmp_path / name, csv.ReadOptions(column_names=table.column_names)).cast(table.schema) == table
        )
    background = table.slice(0, 200_000).to_pandas()
    assert (len(table), set(background["mass"]), background.duplicated().any()) == (210_000, {1}, False)
    assert all(130 < count < 280 for name in ("d1", "d2", "d3") for count in background[name].value_counts())
    planted = json.loads((tmp_path / "r.csv.json").read_text())["blocks"]
    assert [block["shape"] for block in planted] == [[10, 10, 10]] * 10
    assert all(10 <= block["mass"] / 10 / 200 <= 100 for block in planted)
    top = dc.detect(tmp_path / "r.csv", "1,2,3", 4, k=1, method="paper").blocks[0]
    densest = max(planted, key=lambda block: block["mass"])
    assert top.values == {dim: sorted(values) for dim, values in densest["values"].items()}


def test_generate_can_fill_every_cell_and_no_more(tmp_path, cli, refused):
    cli("generate", tmp_path / "r.parquet", "--tuples", 343, "--cardinality", 7, "--blocks", 0)
    assert not pq.read_table(tmp_path / "r.parquet").to_pandas().duplicated().any()
    assert "do not fit" in refused("generate", tmp_path / "s.csv", "--tuples", 344, "--cardinality", 7)
    assert "pass --overwrite" in refused("generate", tmp_path / "r.parquet", "--tuples", 5)
