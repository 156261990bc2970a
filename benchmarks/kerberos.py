"""What it costs that Spark carries the data of a job with a keytab. It needs what `make test-hadoop` installs.

`rings` runs on ten days of busy_log.py, on HDFS under Kerberos, at local[2]. The CPU is that of the job's Pythons
and JVMs, and includes the start of the session.
"""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from harness import SHARED, heading, main, row, timed

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from hadoop.hdfs import Hdfs
from hadoop.kerberized import Kerberized

JOBS = Path(__file__).resolve().parents[1] / "jobs"
RINGS = ["hdfs:///user/alice/log", "--actor=user", "--target=item", "--time=time", "--local-below=0"]


def cpu_of(command, env):
    """Nobody waits for a helper JVM, so the processes are watched as they run."""
    job, seen = psutil.Popen(command, env=os.environ | env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), {}
    while job.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            seen |= {process: sum(process.cpu_times()[:2]) for process in [job, *job.children(recursive=True)]}
        time.sleep(0.2)
    if job.returncode:
        sys.exit(f"{command} failed")
    return sum(seen.values())


def keytab(data, options):
    (home := data.folder.resolve() / "kerberos").mkdir()
    timed(sys.executable, SHARED / "busy_log.py", home / "log", 10)
    with Kerberized(home).running() as hadoop:
        Hdfs(hadoop).give("/user/alice", "alice")
        Hdfs(hadoop, "alice").put(home / "log", "/user/alice/log")
        submit = [Path(sys.executable).with_name("spark-submit"), "--master=local[2]", "--driver-memory=2g"]
        env = hadoop.client_environment | {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
        login, ticket = ["--principal=alice", f"--keytab={hadoop.keytab('alice')}"], hadoop.ticket("alice")
        heading("Command", "CPU with a ticket (s)", "With a keytab (s)", "Times as much")
        job = [JOBS / "rings.py", *RINGS, "--work-dir=hdfs:///user/alice/work"]
        helped, carried = cpu_of(submit + job, env | {"KRB5CCNAME": ticket}), cpu_of(submit + login + job, env)
        row("`rings`", helped, carried, carried / helped)
    data.remove(home)


if __name__ == "__main__":
    main(__doc__, [keytab])
