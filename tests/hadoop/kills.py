"""A run of detect in cluster mode, whose processes are killed between its passes."""

import contextlib
import os
import signal

import dcube_spark as dc
from engines.spark import servers
from engines.spark.cases import assert_same_folder
from faults import as_flags
from hadoop import jobs

OPTIONS = jobs.READING | {"k": 1, "method": "paper"}


class Victim:
    def __init__(self, job, work_files):
        self._job, self._work_files, self._seen = job, work_files, set()

    def _passes(self):
        self._seen.update(name for name in self._work_files() if "/saved/pass-" in name)
        return len(self._seen)

    def after_more_passes(self):
        goal = self._passes() + 2
        servers.wait_for(lambda: self._passes() >= goal, "two more passes", self._job.process, seconds=400)

    def kill_a_container(self):
        self.after_more_passes()
        os.kill(self._job.processes("YarnCoarseGrainedExecutorBackend")[0], signal.SIGKILL)

    def kill_the_driver(self):
        self.after_more_passes()
        os.kill(self._job.processes("ApplicationMaster")[0], signal.SIGKILL)


@contextlib.contextmanager
def detecting(yarn, root, work_files, *more):
    """Searches the log in `root`. YARN's second attempt must finish the run."""
    places = [f"--work-dir={root}/work", f"--out={root}/killed", "--local-below=0", "--part-size=16384", *more]
    with yarn.started(yarn.command("cluster", "detect", f"{root}/log", *as_flags(OPTIONS), *places)) as job:
        yield Victim(job, work_files)
        assert "resuming from the checkpoint" in job.finished()
    attempts = yarn.hadoop.ask("yarn.webapp.", f"ws/v1/cluster/apps/{job.application}/appattempts")
    assert len(attempts["appAttempts"]["appAttempt"]) == 2


def assert_resumed_to_the_same_result(fetched, expected):
    passes = dc.detect(fetched / "log", **OPTIONS, out=expected).run["passes"]
    assert_same_folder(fetched / "killed", expected)
    facts = jobs.facts(fetched / "killed")
    assert facts["resumed"] and facts["passes"] <= passes - 4
    assert not (fetched / "work").exists()
