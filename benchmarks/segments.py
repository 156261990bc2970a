"""What the driver and the cluster spend to open an appended tensor of text actors on Spark, at local[2]."""

import json
import os
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from harness import DCUBE, heading, main, row, timed

SEGMENTS = 10
# It leaves out one actor, and half of the first day.
WHERE = "actor <> 'account-00000000007@example.com' AND time >= '2025-03-01 12:00'"


def appended(data, actors):
    """A tensor of daily segments, with twice as many rows as actors. Each actor has a row on some day."""
    tensor, log, random = data.folder / f"segments-{actors}", data.folder / "day.parquet", np.random.default_rng(0)
    if not tensor.exists():
        for day, newcomers in enumerate(np.split(random.permutation(actors), SEGMENTS)):
            numbers = np.concatenate([newcomers, random.integers(0, actors, len(newcomers))])
            digits = pc.utf8_lpad(pa.array(numbers).cast(pa.string()), 11, "0")
            seconds = 86400 * day + np.sort(random.integers(0, 86400, len(numbers)))
            columns = {
                "actor": pc.binary_join_element_wise("account-", digits, "@example.com", ""),
                "target": random.integers(0, 10**5, len(numbers)),
                "time": np.datetime64("2025-03-01", "s") + seconds,
            }
            pq.write_table(pa.table(columns), file := log.with_stem(f"day-{day}"))
            timed(*DCUBE, "prepare", file, tensor, "--append", "--dims", "actor,target,time", "--bucket", "time=1h")
            data.remove(file)
    return tensor


def cpu_seconds():
    """Those of this process, and those of the JVM and its workers."""
    others = sum(sum(child.cpu_times()[:4]) for child in psutil.Process().children(recursive=True))
    return np.array([time.process_time(), others])


def open_on_spark(tensor, where):
    from dcube_spark.cleaning.options import InputOptions
    from dcube_spark.core.progress import Silent
    from dcube_spark.engines.options import RunOptions
    from dcube_spark.engines.spark.session import find_session
    from dcube_spark.workflows.run import Run

    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    spark, _ = find_session(RunOptions(master="local[2]"))
    spark.sparkContext.parallelize(range(2), 2).map(lambda n: n).count()
    with Run(tensor, InputOptions.of(where=where or None), RunOptions(engine="spark"), Silent()) as run:
        before, started = cpu_seconds(), time.perf_counter()
        info = run.read("open").info
        seconds, (driver, cluster) = time.perf_counter() - started, cpu_seconds() - before
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    spark.stop()
    return {"actors": info.cardinalities[0], "seconds": seconds, "driver": driver, "cluster": cluster, "peak": peak}


def opening(data, options):
    heading("Actors", "`--where`", "Driver's peak (MB)", "Driver's CPU (s)", "Cluster's CPU (s)", "Seconds")
    for actors in (5_000_000, 20_000_000):
        for where in ("", WHERE):
            out = timed(sys.executable, __file__, "--open", appended(data, actors), where).out
            run = SimpleNamespace(**json.loads(out.splitlines()[-1]))
            row(f"{run.actors:,}", "Yes" if where else "No", round(run.peak), run.driver, run.cluster, run.seconds)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--open"]:
        print(json.dumps(open_on_spark(*sys.argv[2:])))
    else:
        main(__doc__, [opening])
