"""What an earlier release stored must open, whole, in this one. Never write these fixtures again: add new ones."""

import datetime as dt
import json
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from engines.spark import cases
from releases import MODEL_READERS, READERS, RELEASES, recorded, within
from support import ROOT, files_below

FORMAT_1 = ROOT / "tests/fixtures/format-1"
RING = {"user": ["007", "ann", "é"], "item": [3, 20], "time": [dt.datetime(2024, 5, 1)]}


def test_a_tensor_of_format_1():
    result = dc.detect(FORMAT_1 / "tensor", k=2, method="paper")
    assert (result.rows, result.mass, result.cardinalities) == (8, 16.75, [5, 3, 2])
    assert (result.blocks[0].values, result.blocks[0].mass) == (RING, 15)
    then = json.loads((FORMAT_1 / "result/result.json").read_text())
    assert within(result.to_dict(), then) == then


def test_a_result_of_format_1(tmp_path):
    result = dc.load(FORMAT_1 / "result")
    assert result.to_dict() == json.loads((FORMAT_1 / "result/result.json").read_text())
    assert result.run == json.loads((FORMAT_1 / "result/run.json").read_text())
    assert result.blocks[0].values == RING
    rows = pa.table({"user": ["ann", "new"], "item": [20, 20], "time": ["2024-05-01 23:59"] * 2})
    assert result.score(rows, rule="paper")["dcube_score"].to_pylist() == [15 / 6 ** (1 / 3), 0]
    assert result.score(rows)["dcube_block"].to_pylist() == [1, None]
    assert "2024-05-01" in result.to_html()
    result.save(tmp_path / "again")
    assert pq.read_table(tmp_path / "again/tuples") == pq.read_table(FORMAT_1 / "result/tuples")
    manifest = json.loads((FORMAT_1 / "result/manifest.json").read_text())
    assert within(result.options, manifest["options"]) == manifest["options"]
    assert [[list(point) for point in block.trace] for block in result.blocks] == manifest["traces"]


def test_a_model_of_format_1_opens(spark):
    from dcube_spark.ml import DCubeModel

    model = DCubeModel.read().session(spark).load(str(FORMAT_1 / "model"))
    scored = model.transform(spark.createDataFrame(cases.ROWS, cases.SCHEMA))
    assert {tuple(row[:3]) for row in scored.where("dcube_block = 1").collect()} == set(cases.RING)
    assert (model.uid, model.getInputCols(), model.getK()) == ("DCubeModel_e656a6231b97", ["user", "product"], 1)
    assert [tuple(row) for row in model.blocks.collect()] == [(1, 1, [4, 3], 12, 12 / 12**0.5)]
    assert {row.value: row.mass for row in model.blockValues.collect()} == Counter(v for r in cases.RING for v in r[:2])
    assert "4 users" in model.result.to_html()


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def each_stored(*kinds):
    """A case for each of these kinds that each release has stored."""
    cases = [(release, kind) for release in RELEASES for kind in recorded(release, "stored") if kind in kinds]
    return pytest.mark.parametrize(("release", "kind"), cases, ids=lambda given: getattr(given, "name", given))


@each_release
def test_all_that_a_release_stored_has_a_reader(release):
    assert recorded(release, "stored").keys() <= READERS.keys() | MODEL_READERS.keys()


@each_stored(*READERS)
def test_a_tensor_result_or_state_reads_as_it_did_in_its_release(release, kind):
    then = recorded(release, "stored")[kind]
    assert within(READERS[kind](release / "stored"), then) == then


@each_stored(*MODEL_READERS)
def test_a_model_reads_as_it_did_in_its_release(release, kind, spark):
    then = recorded(release, "stored")[kind]
    assert within(MODEL_READERS[kind](release / "stored", spark), then) == then


@each_stored("tensor", "appended")
def test_a_tensor_opens_on_spark(release, kind, spark):
    then = recorded(release, "stored")[kind]["json" if kind == "tensor" else "whole"]
    result = dc.detect(release / "stored" / kind, k=len(then["blocks"]), method="paper", engine="spark")
    assert within(result.to_dict(), then) == then


def content_of(file):
    if file.suffix == ".parquet":
        return pq.read_table(file).to_pydict()
    return json.loads(file.read_text()) if file.suffix == ".json" else file.read_text(encoding="utf-8")


RESULTS = [path.parent for path in sorted(ROOT.glob("tests/fixtures/**/result.json"))]


@pytest.mark.parametrize("folder", RESULTS, ids=lambda folder: str(folder.relative_to(FORMAT_1.parent)))
def test_a_result_that_is_saved_again_loses_nothing(folder, tmp_path):
    dc.load(folder).save(tmp_path / "again")
    assert set(files_below(tmp_path / "again")) >= set(files_below(folder))
    # The report's looks may change, and run.json counts the time that saving took.
    for name in json.loads((folder / "manifest.json").read_text())["files"].keys() - {"report.html", "run.json"}:
        then = content_of(folder / name)
        assert within(content_of(tmp_path / "again" / name), then) == then, name
