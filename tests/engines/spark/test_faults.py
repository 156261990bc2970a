"""A killed driver resumes, and lost or doubled work data is an error and never a wrong block."""

import os
import shutil

import pytest

import dcube_spark as dc
from engines.spark.cases import DISTRIBUTED, ONE_BLOCK, assert_same_folder, before_each_job, locally, write_log
from faults import SEARCH, as_flags, killed_at
from support import files_below


@pytest.mark.exhaustive
def test_a_driver_killed_again_and_again_gets_to_the_same_result(connect_url, tmp_path):
    log, work = write_log(tmp_path / "log"), tmp_path / "work"
    options = SEARCH | DISTRIBUTED | {"remote": connect_url, "work_dir": work, "out": tmp_path / "out"}
    for point in ("writing tensor", "block 1, pass 2", "block 2, pass 1", "writing result.json"):
        killed_at(point, "detect", log, *as_flags(options))
    result = dc.detect(log, **options)
    expected = locally(log, **SEARCH, out=tmp_path / "expected")
    assert_same_folder(tmp_path / "out", tmp_path / "expected")
    assert result.run["resumed"] and result.run["passes"] <= 4 < expected.run["passes"]
    assert files_below(work) == []


@pytest.mark.exhaustive
@pytest.mark.parametrize(("route", "damaged"), [("direct", True), ("spark", False), ("spark", True)])
def test_an_interrupted_run_resumes_and_reads_again_only_if_a_part_is_damaged(
    spark, route, damaged, tmp_path, monkeypatch
):
    log, work, jobs = write_log(tmp_path / "log"), tmp_path / "work", []

    def interrupt_once(job):
        jobs.append(job)
        if job == "searching" and jobs.count(job) == 1:
            raise KeyboardInterrupt

    before_each_job(monkeypatch, interrupt_once)
    options = ONE_BLOCK | {"engine": "spark", "route": route, "work_dir": work}
    with pytest.raises(KeyboardInterrupt):
        dc.detect(log, **options)
    if damaged:
        os.truncate(next(work.glob("*/tensor/*/kind=part/part*")), 100)
    assert dc.detect(log, **options).to_json() == locally(log, **ONE_BLOCK).to_json()
    assert jobs.count("encoding the tuples") == 1 + damaged
    assert files_below(work) == []


FAULTS = {
    "deleted": os.remove,
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "doubled": lambda path: shutil.copy(path, path.with_name(f"copy-{path.name}")),
}


@pytest.mark.parametrize("route", ["direct", "spark"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_a_part_between_passes(spark, fault, route, tmp_path, monkeypatch):
    log, work = write_log(tmp_path / "log"), tmp_path / "work"
    tensor = dc.prepare(log, tmp_path / "tensor", SEARCH["dims"], "amount", engine="local", part_size=128)
    struck = []

    def strike(_):
        if not struck and (parts := list(work.glob("*/scratch/*/kind=part/part*"))):
            struck.append(FAULTS[fault](parts[0]))

    before_each_job(monkeypatch, strike)
    if (route, fault) == ("direct", "doubled"):  # The file of a speculative attempt, which no receipt names.
        result = dc.detect(tensor, **ONE_BLOCK, **DISTRIBUTED, route=route, work_dir=work)
        assert result.to_json() == locally(log, **ONE_BLOCK).to_json()
    else:
        with pytest.raises(dc.IntegrityError) as failure:
            dc.detect(tensor, **ONE_BLOCK, **DISTRIBUTED, route=route, work_dir=work)
        assert "\n" not in str(failure.value)
    assert struck
    assert files_below(work) == []
