import fcntl
import gc
import os
import tempfile
from typing import NamedTuple

import pytest

import dcube_spark as dc
from dcube_spark.cli.main import main
from support import DATA, shared

pytest_plugins = ["engines.spark.fixtures", "marks"]
collect_ignore = ["fixtures"]

# No test may look for real credentials, or ask an instance-metadata address for them.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy-key-id",
    AWS_SECRET_ACCESS_KEY="dummy-secret-key",
    AWS_REGION="us-east-1",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_EC2_METADATA_DISABLED="true",
)
os.environ.pop("DCUBE_DEBUG", None)


def pytest_collection_finish():
    # Otherwise each full collection of garbage walks every library that any test imports.
    gc.freeze()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """The command, in this process."""

    def run(*arguments):
        return Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture
def refused(cli):
    """Runs a command that must fail with status 2 and one line, and gives that line."""

    def run(*arguments):
        status, out, err = cli(*arguments, "--quiet")
        errors = [line for line in err.splitlines() if not line.startswith("dcube: warning:")]
        assert (status, out, len(errors)) == (2, "", 1), err
        return errors[0]

    return run


@pytest.fixture
def scratch(tmp_path_factory, monkeypatch):
    """The folder for temporary files, of this process and its children, to check what is left in it."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture(scope="session")
def prepared(tmp_path_factory, pytestconfig):
    """One of the shared data sets as a stored tensor, which is made once for all the workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if hasattr(pytestconfig, "workerinput") else base) / "tensors"
    folder.mkdir(exist_ok=True)

    def tensor(name):
        path, dims = DATA[name]
        with open(folder / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return folder / name if (folder / name).exists() else dc.prepare(shared(path), folder / name, dims)

    return tensor
