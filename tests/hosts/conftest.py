"""One cluster for all the tests, and a bucket for each."""

import contextlib
import itertools
import shlex
import shutil

import pytest

import dcube_spark as dc
from engines.spark.cases import assert_same_folder
from hosts.cluster import WORKERS, Cluster

# These need root, so they run only when named, as by `make test-hosts`.
collect_ignore_glob = ["test_*.py"]
# No pass is left to the driver, and a small log makes several parts.
ON_THE_WORKERS = ["--local-below=0", "--part-size=1024"]


@pytest.fixture(scope="session")
def cluster(tmp_path_factory, spark_home):
    with Cluster(tmp_path_factory.mktemp("hosts")) as cluster:
        cluster.start()
        yield cluster


@pytest.fixture
def twins(cluster, cli, tmp_path):
    return Twins(cluster, cli, tmp_path)


class Twins:
    """Runs each command on the cluster and on the local engine. In it, @ stands for a bucket and for a folder."""

    def __init__(self, cluster, cli, folder):
        self._cluster, self._cli, self._folder, self._numbers = cluster, cli, folder, itertools.count()
        self._bucket, self.local = cluster.new_bucket(), folder / "local"
        # Files that are put here reach both before the next command.
        self.inbox = folder / "inbox"
        self.inbox.mkdir()

    @contextlib.contextmanager
    def started(self, command, work_dir=True, settings=None):
        if any(self.inbox.iterdir()):
            self._cluster.upload(self.inbox, self._bucket)
            shutil.copytree(self.inbox, self.local, dirs_exist_ok=True)
            shutil.rmtree(self.inbox)
            self.inbox.mkdir()
        job, *words = shlex.split(command)
        arguments = [word.replace("@", f"s3://{self._bucket}") for word in words + ["--work-dir=@/work"] * work_dir]
        log = self._folder / f"{next(self._numbers)}-{job}.log"
        done = self._cli(job, *(word.replace("@", str(self.local)) for word in words), "--engine=local")
        assert done.status == 0, done.err
        with self._cluster.submitted(job, [*arguments, *ON_THE_WORKERS], log, settings or {}) as self._latest:
            yield self._latest
            said = self._latest.finished()
        assert "the driver alone reads" not in said

    def run(self, command, shared="pass"):
        """Both workers must have had tasks of one job with `shared` in its description."""
        with self.started(command) as application:
            pass
        assert set(WORKERS) in application.hosts_of(shared)

    def same_result(self, name):
        """The cluster's result, which the latest command wrote. Each of its passes must have been a job."""
        assert_same_folder(folder := self.fetched() / name, self.local / name)
        result = dc.load(folder)
        assert result.blocks and len(self._latest.hosts_of("pass")) >= result.run["passes"] > 0
        return result

    def fetched(self):
        """A copy of the bucket, in which no work data may be left."""
        self._cluster.download(self._bucket, folder := self._folder / f"fetched-{next(self._numbers)}")
        assert not (folder / "work").exists()
        return folder
