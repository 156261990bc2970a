"""Workers run the driver's own code, or the run stops with a message that says so."""

import subprocess
import sys
import zipfile

import pytest

import dcube_spark as dc
from dcube_spark.core.fingerprint import code_digest
from dcube_spark.engines.spark import shipping
from support import copy_of_package


def workers_with(folder, spark, monkeypatch):
    """Gives the session's later tasks a Python with a copy of the package, whose folder it returns."""
    (python := folder / "python").write_text(f'#!/bin/sh\ncd "{folder}" && exec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    monkeypatch.setattr(spark.sparkContext, "pythonExec", str(python))
    return copy_of_package(folder)


def change(package):
    with open(package / "core/limits.py", "a") as module:
        module.write("# One more line.\n")


def as_of_the_first_version(package):
    (package / "core/fingerprint.py").unlink()
    (package / "__init__.py").write_text('__version__ = "0.1.0"\n')


@pytest.mark.parametrize(
    ("alter", "named"), [(change, rf"{dc.__version__} \(code \w+\)"), (as_of_the_first_version, "0.1.0")]
)
def test_workers_with_other_code_are_refused(alter, named, spark, tmp_path, monkeypatch):
    alter(workers_with(tmp_path, spark, monkeypatch))
    with pytest.raises(dc.DCubeError, match=rf"workers have dcube-spark {named} in .*python.*{code_digest()}"):
        dc.detect(spark.newSession().range(3), "id")


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("alter", "said"), [(change, "has dcube-spark's code"), (as_of_the_first_version, "lacks the driver's code")]
)
def test_a_worker_that_joins_later_with_other_code_is_refused(alter, said, spark, tmp_path, monkeypatch):
    assert dc.detect(spark.range(3), "id").rows == 3
    alter(workers_with(tmp_path, spark, monkeypatch))
    with pytest.raises(dc.DCubeError, match=f"a Spark worker {said}.*install the same build"):
        dc.detect(spark.range(3), "id")


def digest_in(path):
    code = f"import sys; sys.path.insert(0, '{path}'); from dcube_spark.core import fingerprint as f; "
    shown = subprocess.check_output([sys.executable, "-c", code + "print(f.__file__, f.code_digest())"], text=True)
    assert shown.startswith(str(path))
    return shown.split()[-1]


def test_the_digest_follows_the_code_and_not_its_form(tmp_path):
    package = copy_of_package(tmp_path)
    archive = shipping._archive(test_the_digest_follows_the_code_and_not_its_form)
    assert zipfile.is_zipfile(archive) and digest_in(archive) == code_digest()
    (package / "api.py").write_bytes((package / "api.py").read_bytes().replace(b"\n", b"\r\n"))
    (package / ".#api.py").write_text("An editor's file")
    assert digest_in(tmp_path) == code_digest()
    change(package)
    assert digest_in(tmp_path) != code_digest()
