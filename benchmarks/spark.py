"""The Spark engine beside plain DataFrames and the local engine: one block, --method paper, geo.

Session start is not counted. --tuples sets the size of every case, and --repeat how often the short runs are made.
"""

import argparse
import sys

import logs
from harness import PAPER, detect, heading, main, row
from logs import DIMS
from spark_runs import on_spark, two_worker_cluster

tuples, repeat = "1e8", 3


def prepared(data, options):
    tensor = data.prepared(tuples)
    theirs = on_spark("baseline", tensor / "parts", dims=["d0", "d1", "d2"])
    ours = on_spark("dcube", tensor, local_below=0, repeat=repeat)
    usual = on_spark("dcube", tensor, repeat=repeat)
    # A budget far below the tensor's size, so that every pass over it reads the disk.
    local = detect(tensor, *PAPER, "-k", 1, "--memory", "256MB", "--threads", 2, repeat=3)
    here = {
        "seconds": local.seconds,
        "search": local.search,
        "block": [local.blocks[0]["mass"], local.blocks[0]["shape"]],
    }
    heading(
        f"{tuples} prepared tuples",
        "Whole (s)",
        "Speed-up",
        "Against local",
        "Search (s)",
        "Against local",
        "Same block",
    )
    runs = {
        "Plain DataFrames": theirs,
        "Spark engine, --local-below 0": ours,
        "Spark engine": usual,
        "Local engine, --memory 256MB": here,
    }
    for name, run in runs.items():
        whole, search = run["seconds"], run["search"]
        ratios = theirs["seconds"] / whole, whole / here["seconds"]
        row(name, whole, *ratios, search, search / here["search"], run["block"] == here["block"])


def raw_strings(data, options):
    folder = logs.planted(data, tuples)
    theirs = on_spark("baseline", folder, dims=DIMS)
    heading(f"{tuples} tuples of strings in Parquet", "Whole (s)", "Speed-up", "Same block")
    runs = {
        "Plain DataFrames": theirs,
        "Spark engine": on_spark("dcube", folder, dims=DIMS, measure="mass", repeat=repeat),
        "Spark engine, no compiled kernels": on_spark(
            "dcube", folder, dims=DIMS, measure="mass", env={"DCUBE_NATIVE": "0"}
        ),
    }
    for name, run in runs.items():
        row(name, run["seconds"], theirs["seconds"] / run["seconds"], run["block"] == theirs["block"])


def two_workers(data, options):
    """In turns, since the machine's speed drifts."""
    folder = logs.planted(data, tuples)
    heading("Standalone, strings in Parquet", "One worker (s)", "Two (s)", "Speed-up", "Same block")
    with two_worker_cluster(data) as on_cluster:
        for _ in range(repeat):
            one, two = (on_cluster(folder, workers, dims=DIMS, measure="mass") for workers in (1, 2))
            row(tuples, one["seconds"], two["seconds"], one["seconds"] / two["seconds"], one["block"] == two["block"])


def wikipedia(data, options):
    """On a standalone cluster, so that the driver's JVM is no executor."""
    with two_worker_cluster(data) as on_cluster:
        run = on_cluster(logs.wikipedia(data, tuples), 2, dims=DIMS)
    heading("Wikipedia's shape", "Whole (s)", "Search (s)", "Driver's Python (MB)", "Its JVM (MB)", "Block")
    row(tuples, run["seconds"], run["search"], round(run["python_mb"]), round(run["jvm_mb"]), run["block"])


if __name__ == "__main__":
    size = argparse.ArgumentParser(add_help=False)
    size.add_argument("--tuples", default=tuples)
    size.add_argument("--repeat", type=int, default=repeat)
    known, sys.argv[1:] = size.parse_known_args()
    tuples, repeat = known.tuples, known.repeat
    main(__doc__, [prepared, raw_strings, two_workers, wikipedia])
