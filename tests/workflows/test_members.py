"""`dcube members` and `Result.members()`."""

import csv
from collections import Counter
from xml.etree import ElementTree

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from situations import ROLES, small
from support import ROOT

USERS = ["007", "=1+1", "1e5", "<b>&amp;", "_x0041_", "a\x01b", "12345678901234567890", "2025-01-01"]
ITEMS = ["p", "q", "r"]
# The first user is the strongest, and the last is also busy elsewhere.
RING = [(user, item) for user in USERS for item in ITEMS] * 3 + [(USERS[0], "p")]
ROWS = [*RING, (USERS[-1], "other"), *((f"u{n}", f"i{n}") for n in range(500))]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("members") / "result"
    dc.detect(pa.table(list(zip(*ROWS, strict=True)), names=["user", "item"]), "user,item", k="auto", out=folder)
    return folder


def test_each_value_comes_with_its_rows_inside_and_in_all(saved):
    members = dc.load(saved).members().to_pylist()
    inside, in_all = (Counter(value for row in rows for value in row) for rows in (RING, ROWS))
    assert {m["value"]: (m["mass"], m["total_mass"]) for m in members} == {v: (n, in_all[v]) for v, n in inside.items()}
    users = [member["value"] for member in members if member["dimension"] == "user"]
    assert (users[0], users[-1]) == (USERS[0], USERS[-1])
    assert {(member["block"], member["verdict"]) for member in members} == {(1, "stands out")}


def test_csv_guards_formulas_unless_verbatim(saved, cli):
    def values(out):
        return {row["value"] for row in csv.DictReader(out.splitlines())}

    _, out, err = cli("members", saved, "--dim", "user")
    assert (values(out) ^ set(USERS), "apostrophe" in err) == ({"=1+1", "'=1+1"}, True)
    assert values(cli("members", saved, "--dim", "user", "--verbatim").out) == set(USERS)


def test_parquet_and_xlsx_hold_values_as_text(saved, cli, tmp_path):
    for name in ("m.parquet", "m.xlsx"):
        assert cli("members", saved, "--out", tmp_path / name).status == 0
    assert pq.read_table(tmp_path / "m.parquet") == dc.members(saved)
    cells = openpyxl.load_workbook(tmp_path / "m.xlsx").active["C"][1:]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {openpyxl.utils.escape.unescape(cell.value) for cell in cells} == {*USERS, *ITEMS}


def test_graphml_has_an_edge_for_each_pair(saved, tmp_path):
    dc.members(saved, out=tmp_path / "m.graphml")
    root = ElementTree.parse(tmp_path / "m.graphml")
    labels = {node.get("id"): node.find("*[@key='label']").text for node in root.iterfind(".//{*}node")}
    edges = {
        (labels[edge.get("source")], labels[edge.get("target")]): float(edge.find("*[@key='weight']").text)
        for edge in root.iterfind(".//{*}edge")
    }
    assert edges == Counter((user.replace("\x01", "\\x01"), item) for user, item in RING)


def test_the_members_of_one_finding():
    result = dc.rings(small(), **ROLES)
    members = result.members(block=2, dim="actor")
    assert sorted(members["value"].to_pylist()) == sorted(map(str, result.blocks[1].values["actor"]))
    assert set(members["verdict"].to_pylist()) == {result.blocks[1].kind}


def test_several_blocks_and_dimensions(cli, tmp_path):
    dc.rings(small(), **ROLES, out=tmp_path / "r")
    out = cli("members", tmp_path / "r", "--block", 1, "--block", 3, "--dim", "actor,target").out
    assert {row["block"] for row in csv.DictReader(out.splitlines())} == {"1", "3"}
    assert cli("members", tmp_path / "r", "--block", "1,3").out == out


def test_a_background_block_is_called_that():
    result = dc.detect(pa.table({"a": list("xxy"), "b": list("ppq")}), "a,b", k=1)
    with pytest.warns(dc.DCubeWarning, match="block 1 is background"):
        assert set(result.members()["verdict"].to_pylist()) == {"background"}


def test_a_result_of_format_1_has_members_and_no_verdicts():
    members = dc.members(ROOT / "tests/fixtures/format-1/result", block=1, dim="user")
    assert (sorted(members["value"].to_pylist()), members["verdict"].null_count) == (["007", "ann", "é"], 3)


def test_wrong_calls(saved, refused, tmp_path):
    assert "past the end" in refused("members", saved, "--block", 2)
    assert "'usr'" in refused("members", saved, "--dim", "usr")
    assert "must end in" in refused("members", saved, "--out", tmp_path / "m.pdf")
    assert "two dimensions" in refused("members", saved, "--dim", "user", "--out", tmp_path / "m.graphml")
    (tmp_path / "m.csv").write_text("mine")
    assert "--overwrite" in refused("members", saved, "--out", tmp_path / "m.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("m.csv", "mine")]
