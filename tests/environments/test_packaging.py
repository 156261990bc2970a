"""The package as users get it, installed outside the checkout. `make test-packaging` runs this."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from engines.spark import servers
from environments.installing import PINS, UV, Environment, copy_of_the_tree, demo_without_spark, run, sources
from support import ROOT, need

OLDEST = Path(__file__).with_name("oldest.txt")
# What runs on the oldest versions: every layer, within a few minutes.
SLICE = [
    "cli/test_commands.py",
    "tensor/test_distinct.py",
    "formats/test_cases.py",
    "tensor/test_kernels.py",
    "results/test_coded_parquet.py",
    "scoring/test_scores.py",
    "storage/test_stored.py",
    "cleaning/test_where.py",
    "engines/spark/test_same_blocks.py::test_tensors_cross_engines",
    "engines/spark/test_same_blocks.py::test_a_frame_is_evaluated_once",
    "engines/spark/test_scores_on_spark.py",
]
# pyspark 3.5 has no Connect server, and the real data sets are slow.
LEFT_OUT = "not connect and not darpa and not kdd"

pytestmark = pytest.mark.usefixtures("spark_home")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    return copy_of_the_tree(tmp_path_factory.mktemp("repository"))


@pytest.fixture(scope="module")
def built(repository, tmp_path_factory):
    """The sdist, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    run(*UV, "build", "--python", sys.executable, "--out-dir", folder, repository, cwd=folder)
    return {"sdist": next(folder.glob("*.tar.gz")), "wheel": next(folder.glob("*.whl"))}


def test_no_file_of_the_package_is_left_out(repository, built):
    with tarfile.open(built["sdist"]) as sdist, zipfile.ZipFile(built["wheel"]) as wheel:
        in_sdist, in_wheel = {name.partition("/")[2] for name in sdist.getnames()}, set(wheel.namelist())
    assert {"dcube_spark/py.typed", "dcube_spark/tensor/_kernels.c", "jobs/detect.py"} <= in_sdist
    assert sources(repository) - in_sdist == set()
    assert sources(repository) - sources(repository, "*.[ch]") - in_wheel == set()


@pytest.fixture(scope="module")
def with_spark(tmp_path_factory):
    """One environment for the extra of every form, since pyspark is slow to build. It is kept out of uv's cache."""
    return Environment(tmp_path_factory.mktemp("with-spark"))


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_each_form_runs_the_demo_alone_and_on_spark(form, repository, built, with_spark, tmp_path):
    address = f"git+{repository.as_uri()}" if form == "git" else built[form].as_uri()
    alone = demo_without_spark(address, repository, tmp_path)
    with_spark.install(*PINS, "--no-cache", "--reinstall-package", "dcube-spark", f"dcube-spark[spark] @ {address}")
    assert with_spark.demo("--master", "local[2]") == ("spark", alone)


def test_the_sdist_installs_with_no_compiler(built, tmp_path):
    environment = Environment(tmp_path)
    # A copy, since uv would reuse the wheel that it built from this path before.
    environment.install(*PINS, shutil.copy(built["sdist"], tmp_path), CC=str(tmp_path / "no-compiler"))
    assert environment.kernels() == []
    assert environment.demo()[0] == "local"


def test_a_packed_environment_reaches_the_workers(built, tmp_path):
    """The client-mode recipe of docs/reference/platforms.md."""
    run(sys.executable, "-m", "venv", "--without-pip", "dcube-env", cwd=tmp_path)
    run(*UV, "pip", "install", "--python", "dcube-env/bin/python", *PINS, built["wheel"], "venv-pack", cwd=tmp_path)
    run(
        "dcube-env/bin/venv-pack",
        "--prefix",
        "dcube-env",
        "--output",
        "dcube-env.tar.gz",
        "--compress-level",
        1,
        cwd=tmp_path,
    )
    run("dcube-env/bin/dcube", "demo", cwd=tmp_path)
    pythons = {
        "spark.pyspark.python": "./environment/bin/python",
        "spark.pyspark.driver.python": "dcube-env/bin/python",
    }
    job = [shutil.copy(ROOT / "jobs/detect.py", tmp_path), "dcube-demo/reviews.csv", "--dims", "account,product,time"]
    job += ["--bucket", "time=1d", "-k", 3, "--work-dir", "work", "--out", "submitted"]
    (tmp_path / "cluster").mkdir()
    with servers.standalone_cluster(tmp_path / "cluster", workers=1) as cluster:
        command = cluster.submit("--archives", "dcube-env.tar.gz#environment", *job, settings=pythons)
        run(*command, cwd=tmp_path, SPARK_HOME=str(servers.spark_home()))
    assert json.loads((tmp_path / "submitted/run.json").read_text())["engine"] == "spark"
    assert (tmp_path / "submitted/result.json").read_text() == (tmp_path / "dcube-demo/result.json").read_text()


def oldest_pins():
    return dict(line.split("==") for line in OLDEST.read_text().splitlines() if not line.startswith("#"))


def test_the_oldest_versions_are_those_that_the_package_claims(built):
    with zipfile.ZipFile(built["wheel"]) as wheel:
        metadata = wheel.read(next(name for name in wheel.namelist() if name.endswith("/METADATA"))).decode()
    required = [Requirement(line) for line in re.findall(r"^Requires-Dist: (.*)", metadata, re.M)]
    floors = {r.name: Version(next(iter(r.specifier)).version) for r in required if "extra" not in str(r.marker)}
    assert floors == {name: Version(pin) for name, pin in oldest_pins().items() if name not in ("pandas", "pyspark")}


def oldest_python():
    """3.10, or else 3.11, the last for which the oldest NumPy has wheels."""
    managers = [Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")]
    managers += [Path.home() / ".local/share/uv/python", Path.home() / ".asdf/installs/python"]
    for name in ("python3.10", "python3.11"):
        for python in [shutil.which(name), *(path for home in managers for path in home.glob(f"*/bin/{name}"))]:
            # pyenv puts a name on the PATH even for a version that is not switched on.
            if python and subprocess.run([python, "-V"], capture_output=True).returncode == 0:
                return python
    return need(False, "Python 3.10 or 3.11")


@pytest.fixture(scope="module")
def oldest(built, tmp_path_factory):
    """A cluster's old environment into which pip has put the package, and the versions that it had before."""
    environment = Environment(tmp_path_factory.mktemp("oldest"), oldest_python())
    environment.install("--no-cache", "--requirement", OLDEST, "pip")
    before = environment.versions()
    environment.run("python", "-m", "pip", "install", built["sdist"])
    return environment, before, environment.versions()


def test_installing_beside_the_oldest_versions_changes_none(oldest):
    environment, before, after = oldest
    assert before.items() >= oldest_pins().items()
    assert {name: version for name, version in after.items() if name != "dcube-spark"} == before
    assert environment.demo("--master", "local[2]") == ("spark", environment.demo()[1])


def test_the_suite_passes_on_the_oldest_versions(oldest, capsys):
    environment = oldest[0]
    tools = ["pytest", "chispa", "psutil", "duckdb", "polars", "scikit-learn", "boto3"]
    environment.install("--constraint", OLDEST, *tools)
    tests = [ROOT / "tests" / name for name in SLICE]
    report = environment.run("python", "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", LEFT_OUT, *tests)
    with capsys.disabled():
        print(f"\n{environment.run('python', '-V').strip()}, oldest versions: {report.splitlines()[-1]}")


def test_the_oldest_spark_reads_a_frame_with_no_pandas(oldest):
    """This goes last, since it takes pandas away."""
    environment = oldest[0]
    run(*UV, "pip", "uninstall", "--python", environment.python, "pandas", cwd=environment.folder)
    script = """
import dcube_spark as dc
from pyspark.sql import SparkSession
frame = SparkSession.builder.master("local[1]").getOrCreate().range(12).selectExpr("id % 3 AS a", "id % 4 AS b")
result = dc.detect(frame, dims=["a", "b"], k=1)
print(result.blocks[0].mass, result.score(frame).where("dcube_block = 1").count())
"""
    assert environment.run("python", "-c", script, SPARK_CONF_DIR=str(environment.folder)).split()[-2:] == ["12", "12"]
