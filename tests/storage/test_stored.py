"""Tensors and results on disk."""

import json
import shutil

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
import literal
from support import as_table, columns_of, files_below, random_tuples, run_dcube, write_rows

TUPLES = random_tuples(7, order=3, most_values=15, most_tuples=900, most_mass=9)
TABLE, COLUMNS = as_table(TUPLES), columns_of(TUPLES)


@pytest.fixture
def log(tmp_path):
    return write_rows(tmp_path / "log.csv", [["a", "b", "c", "m"], *([*cell, mass] for cell, mass in TUPLES)])


def test_a_prepared_tensor_gives_the_same_bytes(tmp_path):
    tensor = dc.prepare(TABLE, tmp_path / "tensor", **COLUMNS, part_size=50)
    expected = dc.detect(TABLE, **COLUMNS).to_json()
    assert dc.detect(tensor).to_json() == dc.detect(tensor, **COLUMNS, memory="1KB").to_json() == expected
    assert dc.detect(dc.prepare(tensor, tmp_path / "copy")).to_json() == expected
    assert len(list((tensor / "parts").iterdir())) > 1
    assert pc.sum(pq.read_table(tensor / "parts")["mass"]).as_py() == sum(mass for _, mass in TUPLES)


@pytest.mark.parametrize("option", [{"dims": ["d0", "d1"]}, {"bucket": {"d0": 5}}, {"exclude": {"d0": 1}}])
def test_options_that_a_prepared_tensor_cannot_heed_are_refused(option, tmp_path):
    with pytest.raises(dc.InputError, match="was prepared with"):
        dc.detect(dc.prepare(TABLE, tmp_path / "tensor", **COLUMNS), **option)


def test_a_result_opens_in_any_parquet_reader(tmp_path):
    result = dc.detect(TABLE, **COLUMNS, k=4, part_size=50, memory="1KB")
    result.save(tmp_path / "out")
    assert (tmp_path / "out/result.json").read_text() == result.to_json()
    run = json.loads((tmp_path / "out/run.json").read_text())
    assert (run["engine"], set(run["seconds"])) == ("local", {"read", "search", "write"})
    assert pq.read_table(tmp_path / "out/blocks.parquet")["mass"].to_pylist() == [b.mass for b in result.blocks]
    values = pq.read_table(tmp_path / "out/values.parquet").to_pylist()
    rows = pq.read_table(tmp_path / "out/tuples").to_pylist()
    for block in result.blocks:
        own = [((r["d0"], r["d1"], r["d2"]), r["mass"]) for r in rows if r["block"] == block.rank]
        sets = list(block.values.values())
        for cell in {cell for cell, _ in own + TUPLES}:
            single = [[value] for value in cell]
            assert literal.mass_in(own, single) == literal.inside(cell, sets) * literal.mass_in(TUPLES, single)
        side = {int(r["value"]): r["mass"] for r in values if (r["block"], r["dimension"]) == (block.rank, "d1")}
        assert side == {v: literal.mass_in(TUPLES, [sets[0], [v], sets[2]]) for v in sets[1]}


def test_a_loaded_result_is_whole_and_saves_again(tmp_path):
    result = dc.detect(TABLE, **COLUMNS, out=tmp_path / "one")
    loaded = dc.load(tmp_path / "one")
    assert (loaded.blocks, loaded.to_json(), repr(loaded)) == (result.blocks, result.to_json(), repr(result))
    loaded.save(tmp_path / "two")
    loaded.save(tmp_path / "one", overwrite=True)
    assert pq.read_table(tmp_path / "one/tuples") == pq.read_table(tmp_path / "two/tuples")


def test_a_result_with_no_blocks_saves_and_loads(tmp_path):
    dc.detect(as_table([((1,), 0)]), "d0", "m", out=tmp_path / "out")
    assert dc.load(tmp_path / "out").blocks == []
    assert pq.read_table(tmp_path / "out/tuples").num_rows == 0


@pytest.mark.parametrize("command", [["detect", "--out"], ["prepare"]])
def test_only_what_dcube_wrote_is_replaced(command, log, tmp_path, cli, refused):
    def call(target, *more):
        return command[0], log, *command[1:], target, "--dims", "a,b", *more

    out = tmp_path / "out"
    assert cli(*call(out, "--part-size", 20)).status == 0
    before = files_below(out)
    assert "pass --overwrite" in refused(*call(out))
    (out / "notes.txt").write_text("mine")
    assert cli(*call(out, "--overwrite")).status == 0
    assert (out / "notes.txt").read_text() == "mine"
    assert set(files_below(out)) - {"notes.txt"} <= set(before)
    assert len([name for name in files_below(out) if "part-" in name]) == 1

    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/result.json").write_text("{}")
    assert "dcube did not write" in refused(*call(tmp_path / "theirs", "--overwrite"))
    assert "is a file" in refused(*call(log, "--overwrite"))
    assert files_below(tmp_path / "theirs") == ["result.json"]


def test_a_result_does_not_replace_a_tensor(tmp_path):
    tensor = dc.prepare(TABLE, tmp_path / "tensor", **COLUMNS)
    with pytest.raises(dc.InputError, match="is a dcube tensor"):
        dc.detect(tensor, out=tensor, overwrite=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["detect", "log.csv", "--dims", "a,b,c", "--out", "new/out"],
        ["detect", "log.csv", "--dims", "a,b,c", "--out", "old", "--overwrite"],
        ["detect", "log.csv", "--dims", "a,b,c", "--memory", "1KB"],
        ["prepare", "log.csv", "new/tensor", "--dims", "a,b,c"],
        ["generate", "new/random.csv", "--tuples", "1e4"],
    ],
    ids=" ".join,
)
def test_a_full_disk_gets_one_line_and_leaves_nothing(arguments, log, tmp_path, scratch):
    old = dc.detect(log, "a,b", out=tmp_path / "old")
    before = files_below(tmp_path)
    done = run_dcube(*arguments, "--quiet", cwd=tmp_path, largest_file=1000)
    errors = [line for line in done.stderr.splitlines() if "warning" not in line]
    assert (done.returncode, len(errors)) == (1, 1), done.stderr
    assert "the disk is full" in errors[0]
    assert (files_below(tmp_path), files_below(scratch)) == (before, [])
    assert dc.load(tmp_path / "old").blocks == old.blocks


def damages(data):
    middle = len(data) // 3
    return [None, data[: len(data) // 2], data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]]


@pytest.mark.parametrize("name", ["parts/part-00000.parquet", "dictionaries/d1/0000000000.parquet", "manifest.json"])
def test_a_damaged_tensor_is_an_error(name, tmp_path):
    tensor = dc.prepare(TABLE, tmp_path / "tensor", **COLUMNS)
    for damaged in damages((tensor / name).read_bytes())[name == "manifest.json" : 2 + (name != "manifest.json")]:
        copy = shutil.copytree(tensor, tmp_path / "copy", dirs_exist_ok=True)
        (copy / name).unlink() if damaged is None else (copy / name).write_bytes(damaged)
        with pytest.raises(dc.InputError, match="is damaged"):
            dc.detect(copy)


def test_a_result_opens_after_its_report_was_moved_away(tmp_path):
    result = dc.detect(TABLE, **COLUMNS, out=tmp_path / "out")
    (tmp_path / "out/report.html").rename(tmp_path / "report.html")
    assert dc.load(tmp_path / "out").blocks == result.blocks
