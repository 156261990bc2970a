"""One timed run in a session of its own: spark_runs.py {dcube,baseline} MASTER INPUT [JSON options].

The option "command" may name another function than `detect`, and the master "none" stands for the local engine.
It prints JSON. The clock starts once the session is up and has run a trivial job.
"""

import contextlib
import json
import os
import resource
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

from harness import timed

# With this in its environment, dcube starts a JVM that keeps Java's optimising compiler.
USUAL_JVM = {"SPARK_SUBMIT_OPTS": ""}


def on_spark(who, path, master="local[2]", repeat=1, env=None, **options):
    """Of several runs, the one with the median time is given."""
    if who == "baseline":  # It does its work in the JVM.
        env = (env or {}) | USUAL_JVM
    command = [sys.executable, __file__, who, master, path, json.dumps(options)]
    runs = [json.loads(timed(*command, env=env).out.splitlines()[-1]) for _ in range(repeat)]
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


@contextlib.contextmanager
def two_worker_cluster(data):
    """Gives a function that runs dcube on one or both of a standalone cluster's workers, each held to one core."""
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    from engines.spark.servers import standalone_cluster

    def on_cluster(path, workers, env=None, settings="", **options):
        env = (env or {}) | {"PYSPARK_SUBMIT_ARGS": f"--conf spark.cores.max={workers} {settings} pyspark-shell"}
        options = {"work_dir": f"{home}/work", "servers": [worker.pid for worker in cluster.workers]} | options
        with peaks_of(Path(home, "work"), options["servers"]) as peaks:
            run = on_spark("dcube", path, cluster.url, env=env, cores=workers, **options)
        return run | peaks

    with tempfile.TemporaryDirectory(dir=data.folder) as home, standalone_cluster(Path(home)) as cluster:
        # Spark's one core is only a count of tasks. Left free, a lone worker's JVM and Python would use both.
        for worker, core in zip(cluster.workers, sorted(os.sched_getaffinity(0)), strict=False):
            for thread in psutil.Process(worker.pid).threads():
                with contextlib.suppress(ProcessLookupError):
                    os.sched_setaffinity(thread.id, {core})
        yield on_cluster


def run(who, master, path, options):
    import dcube_spark
    from dcube_spark.engines.options import RunOptions
    from dcube_spark.engines.spark.session import find_session

    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    spark, _ = find_session(RunOptions(master=master))
    context, cores = spark.sparkContext, options.pop("cores", 2)
    while master.startswith("spark:") and context._jsc.sc().getExecutorMemoryStatus().size() <= cores:
        time.sleep(0.2)
    context.parallelize(range(cores), cores).map(lambda n: n).count()
    spark.range(cores).groupBy("id").count().collect()
    jobs, servers, command = watch_jobs(), options.pop("servers", []), options.pop("command", None)
    started, used = time.perf_counter(), cpu_seconds(servers)
    if who == "baseline":
        from spark_baseline import first_block

        mass, shape = first_block(spark.read.parquet(path), options["dims"])
        figures = {"search": time.perf_counter() - started, "block": [mass, shape]}
    elif command is None:
        given = {"k": 1, "method": "paper", "engine": "spark"} | options
        result = dcube_spark.detect(path, quiet=True, savable=False, **given)
        figures = {"search": result.run["seconds"]["search"], "block": [result.blocks[0].mass, result.blocks[0].shape]}
    else:
        figures = answer_of(command, path, options | {"engine": "spark"})
    figures = {"seconds": time.perf_counter() - started, **jobs, **figures}
    figures["cpu"] = {kind: seconds - used[kind] for kind, seconds in cpu_seconds(servers).items()}
    figures["python_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    figures["jvm_mb"] = max(map(peak_megabytes, psutil.Process().children()))
    executors = context._jsc.sc().statusStore().executorList(True)
    figures["shuffled"] = sum(executors.apply(n).totalShuffleWrite() for n in range(executors.size()))
    print(json.dumps(figures))
    spark.stop()


def on_one_machine(command, path, env=None, **options):
    """As `on_spark`, for the local engine."""
    return on_spark("dcube", path, "none", env=env, command=command, **options)


def run_here(path, options):
    started, used = time.perf_counter(), cpu_seconds([])
    figures = answer_of(options.pop("command"), path, options | {"engine": "local"})
    print(
        json.dumps(
            {"seconds": time.perf_counter() - started, **figures, "cpu": cpu_seconds([])["driver"] - used["driver"]}
        )
    )


def answer_of(command, path, options):
    """Run one of dcube's functions. Its findings' masses and shapes are given, to compare the engines by."""
    import dcube_spark

    if command == "prepare":
        dcube_spark.prepare(path, quiet=True, overwrite=True, **options)
        return {}
    result = getattr(dcube_spark, command)(path, quiet=True, savable=False, **options)
    return {"found": [(block.mass, block.shape) for block in result.blocks]}


def processes_below(servers):
    return [child for pid in servers for child in psutil.Process(pid).children(recursive=True)]


def cpu_seconds(servers):
    """The CPU time so far of this process, and of the JVMs and Python workers below it and below the `servers`."""
    used = {"driver": time.process_time(), "jvm": 0.0, "workers": 0.0}
    for process in processes_below([None, *servers]):
        with contextlib.suppress(psutil.Error):
            used["jvm" if process.name() == "java" else "workers"] += sum(process.cpu_times()[:2])
    return used


def watch_jobs():
    """Note the size of each job's result, and of the largest broadcast."""
    from dcube_spark.engines.spark.clusters.classic import ClassicCluster, RddDataset

    seen = {"results": [], "broadcast": 0}
    share, collected = ClassicCluster.share, RddDataset.collected

    def watched_share(cluster, value):
        shared = share(cluster, value)
        seen["broadcast"] = max(seen["broadcast"], os.path.getsize(shared._path))
        return shared

    def watched_collected(dataset):
        records = collected(dataset)
        seen["results"].append(sum(len(key) + len(data) for key, data in records))
        return records

    ClassicCluster.share, RddDataset.collected = watched_share, watched_collected
    return seen


@contextlib.contextmanager
def peaks_of(folder, servers):
    """Gives the largest size of a folder and of a Python worker so far, which another thread keeps up to date."""
    peaks, done = {"work_bytes": 0, "task_mb": 0}, threading.Event()

    def watch():
        while not done.wait(2):
            with contextlib.suppress(OSError, psutil.Error):
                workers = (process for process in processes_below(servers) if process.name() != "java")
                peaks["task_mb"] = max([peaks["task_mb"], *map(peak_megabytes, workers)])
                peaks["work_bytes"] = max(peaks["work_bytes"], sum(file.stat().st_size for file in folder.rglob("*")))

    threading.Thread(target=watch).start()
    try:
        yield peaks
    finally:
        done.set()


def peak_megabytes(process):
    with open(f"/proc/{process.pid}/status") as status:
        # A process that has ended, and has not been waited for, has no such line.
        return sum(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


if __name__ == "__main__":
    given = json.loads(sys.argv[4]) if len(sys.argv) > 4 else {}
    run_here(sys.argv[3], given) if sys.argv[2] == "none" else run(*sys.argv[1:4], given)
