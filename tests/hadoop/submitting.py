"""Submits jobs to the test cluster with the commands of docs/reference/platforms.md."""

import contextlib
import json
import os
import re
import shlex
from itertools import count

from engines.spark import servers
from support import ROOT

ARCHIVE, SHARED = "dcube-env.tar.gz", "/apps"
MODES = {"cluster": "--deploy-mode cluster \\", "client": "spark.pyspark.driver.python"}


def documented(sign):
    """The one block of shell commands in the page that holds this text."""
    blocks = re.findall(r"```bash\n(.*?)```", (ROOT / "docs/reference/platforms.md").read_text(), re.S)
    (block,) = (block for block in blocks if sign in block and "k8s" not in block)
    return block


class Submitter:
    """`settings` is the cluster's spark-defaults.conf. As on a real one, Spark's jars are on every node already."""

    def __init__(self, hadoop, clone, spark_home, folder):
        self.hadoop, self.clone, self.spark_home, self.folder = hadoop, clone, spark_home, folder
        self.submissions, self._numbers = {}, count(1)
        self.settings = servers.SETTINGS | {"spark.yarn.am.extraJavaOptions": servers.JVM_OPTIONS}
        self.settings |= {"spark.yarn.report.interval": "200ms", "spark.yarn.scheduler.heartbeat.interval-ms": 200}
        self.settings |= {"spark.executor.instances": 1}

    @contextlib.contextmanager
    def started(self, script):
        """A shell that runs in the clone, with this Spark on its PATH."""
        home = self.folder / f"submission-{next(self._numbers)}"
        home.mkdir()
        settings = self.settings | {"spark.yarn.jars": f"local:{self.spark_home}/jars/*", "spark.yarn.tags": _tag(home)}
        settings |= {"spark.eventLog.enabled": "true", "spark.eventLog.dir": home.as_uri()}
        settings |= {"spark.eventLog.compress": "false", "spark.eventLog.rolling.enabled": "false"}
        (home / "spark-defaults.conf").write_text("".join(f"{name} {value}\n" for name, value in settings.items()))
        env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "AWS_"))}
        env |= self.hadoop.client_environment | {"SPARK_CONF_DIR": str(home), "SPARK_HOME": str(self.spark_home)}
        env |= {"PATH": f"{self.spark_home}/bin:{env['PATH']}", "AWS_EC2_METADATA_DISABLED": "true"}
        env |= {"SPARK_SUBMIT_OPTS": servers.JVM_OPTIONS}
        with servers.running(
            ["bash", "-ec", f"cd {shlex.quote(str(self.clone))}\n{script}"], home / "log", env
        ) as process:
            self.submissions[script] = Submission(self.hadoop, process, home)
            yield self.submissions[script]

    def command(self, mode, job, *arguments):
        """The page's command for a deploy mode, or a local master, with another job and other arguments."""
        start = "spark-submit --master 'local[2]' --conf spark.pyspark.python=dcube-env/bin/python "
        start = start if mode == "local" else documented(MODES[mode]).partition("jobs/")[0]
        start = start.replace(ARCHIVE, f"hdfs://{SHARED}/{ARCHIVE}")  # The page's advice for a quicker start.
        return start + shlex.join(map(str, [job if "/" in str(job) else f"jobs/{job}.py", *arguments]))

    def run(self, *scripts, status=0):
        """Runs them side by side, and gives what each printed."""
        with contextlib.ExitStack() as stack:
            return [own.finished(status) for own in [stack.enter_context(self.started(one)) for one in scripts]]


def _tag(home):
    return re.sub(r"\W", "-", "-".join(home.parts[-3:])).lower()[-90:]


class Submission:
    def __init__(self, hadoop, process, home):
        self._hadoop, self.process, self._home = hadoop, process, home

    @property
    def application(self):
        """YARN's id for it, or None."""
        found = self._hadoop.ask("yarn.webapp.", f"ws/v1/cluster/apps?applicationTags={_tag(self._home)}")["apps"]
        return found["app"][-1]["id"] if found else None

    def processes(self, main_class):
        """The ids of its JVMs with this main class."""
        application = self.application
        return [
            pid
            for pid, words in self._hadoop.processes().items()
            if words[0].endswith("/java")
            and application in "".join(words)
            and any(w.endswith(main_class) for w in words)
        ]

    def output(self):
        """What spark-submit printed, and what the drivers did inside the cluster."""
        logs = sorted(self._hadoop.run.glob(f"container-logs/{self.application}/*_000001/stdout"))
        return "".join(path.read_text(errors="replace") for path in [self._home / "log", *logs])

    def spark_jobs(self):
        """From Spark's own log: the description of each job that the executors were given, and when."""
        events = [json.loads(line) for log in self._home.glob("application_*") for line in log.read_text().splitlines()]
        starts = (event for event in events if event["Event"] == "SparkListenerJobStart")
        return [(job["Properties"].get("spark.job.description", ""), job["Submission Time"] / 1000) for job in starts]

    def finished(self, status=0):
        ended = self.process.wait(timeout=900)
        said = [line for line in self.output().splitlines() if not re.search(r" INFO |^\s+at |^\t ", line)]
        assert ended == status, "\n".join(said[-60:])
        return "\n".join(said)
