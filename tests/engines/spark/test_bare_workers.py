"""NumPy and pyarrow are enough on a worker. `make test-hosts` runs every job on such workers."""

import subprocess
import sys
import warnings

import pyarrow as pa
import pytest

import dcube_spark as dc
import demanding_logs
from engines.spark import servers
from support import ROOT

# Only these may import another library as they load, themselves or through another module. No task may name them.
ON_THE_DRIVER = {"cleaning.where": "sqlglot", "report.charts": "leather", "sources.tables.iceberg": "pyiceberg"}
_IMPORT_ALL = """
import importlib, pkgutil, dcube_spark
for module in pkgutil.walk_packages(dcube_spark.__path__, "dcube_spark."):
    try:
        module.name.endswith("__main__") or importlib.import_module(module.name)
    except ModuleNotFoundError as error:
        if error.name != "pyspark":  # Spark brings that.
            print(module.name.removeprefix("dcube_spark."), error.name)
"""


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    """It has this package, NumPy and pyarrow, and no database of time zones."""
    folder = tmp_path_factory.mktemp("bare")
    python = servers.python_with(folder / "venv", "numpy", "pyarrow")
    (script := folder / "python").write_text(f'#!/bin/sh\ncd "{ROOT}" && PYTHONTZPATH= exec "{python}" "$@"\n')
    script.chmod(0o755)
    return script


@pytest.fixture
def on_bare_workers(spark, bare_python, monkeypatch):
    monkeypatch.setattr(spark.sparkContext, "pythonExec", str(bare_python))
    return {"engine": "spark", "local_below": 0}


def test_no_other_module_needs_a_library_to_load(bare_python):
    lines = subprocess.check_output([bare_python, "-c", _IMPORT_ALL], text=True).splitlines()
    assert dict(map(str.split, lines)) == ON_THE_DRIVER


@pytest.mark.quick_cases("times-None", "workbook-openpyxl")
@pytest.mark.parametrize(
    ("write", "lacking"),
    [
        (demanding_logs.times, None),
        (demanding_logs.workbook, "openpyxl"),
        (demanding_logs.code_page, "charset_normalizer"),
        (demanding_logs.long_zstd, "backports" if sys.version_info < (3, 14) else None),
    ],
)
def test_the_driver_reads_only_what_the_workers_cannot(write, lacking, on_bare_workers, tmp_path):
    options = write(log := tmp_path / "log")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        tensor = dc.prepare(log, tmp_path / "tensor", **options, **on_bare_workers)
    expected = [f"Spark's workers lack the Python module {lacking}, so the driver alone reads {log}"] * bool(lacking)
    assert [str(own.message) for own in said if "workers lack" in str(own.message)] == expected
    assert dc.detect(tensor, engine="local").to_json() == dc.detect(log, **options, engine="local").to_json()


def test_a_condition_on_a_stored_tensor(on_bare_workers, tmp_path):
    tensor = dc.prepare(pa.table({"user": ["a", "b"]}), tmp_path / "tensor", "user", engine="local")
    result = dc.detect(tensor, where="user <> 'a'", k=1, method="paper", **on_bare_workers)
    assert result.blocks[0].values == {"user": ["b"]}
