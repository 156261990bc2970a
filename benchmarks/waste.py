"""What Spark costs beyond the local engine's work. The start of the session is left out."""

from functools import partial
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import logs
from harness import heading, main, row
from headline import busy_log
from s3 import counted_s3
from spark_runs import USUAL_JVM, on_one_machine, on_spark, two_worker_cluster

COMMANDS = {
    "detect": {"dims": "user,item,time", "bucket": {"time": "1h"}},
    "rings": {"actor": "user", "target": "item", "time": "time"},
    "scan": {"actor": "user", "time": "time"},
}


def _with_usual_jvm(log, **options):
    """As in a session that dcube did not start."""
    return on_spark("dcube", log, **options | {"env": options.get("env", {}) | USUAL_JVM})


MASTERS = {"`local[2]`": partial(on_spark, "dcube"), "`local[2]`, your session": _with_usual_jvm}


def seconds(data, options):
    """The runs are made three times, in turns, since the machine's speed drifts."""
    log = busy_log(data)
    heading("30 million rows", "Spark", "Local engine (s)", "Spark (s)", "Times as long", "Same findings")
    for command, given in COMMANDS.items():
        turns = [
            [on_one_machine(command, log, **given), *(run(log, command=command, **given) for run in MASTERS.values())]
            for _ in range(3)
        ]
        here, *others = (sorted(runs, key=lambda run: run["seconds"])[1] for runs in zip(*turns, strict=True))
        for name, there in zip(MASTERS, others, strict=True):
            times = here["seconds"], there["seconds"], there["seconds"] / here["seconds"]
            row(f"`{command}`", name, *times, here["found"] == there["found"])


def _on_s3(data, rows, masters, limits):
    """The log is on S3 for both engines, and Spark's work data is there too. `limits` are values of --local-below."""
    heading(
        f"{rows} rows",
        "Spark",
        "--local-below",
        "Local CPU (s)",
        "Spark's",
        "Times that",
        "JVMs'",
        "Driver's share of Python",
        "S3 GB",
        "Same",
    )
    with counted_s3(data) as s3:
        log = s3.upload(logs.visits(data, rows, "5e6"))
        for command in ("detect", "rings"):
            for limit, (name, run) in product(limits, masters.items()):
                # The machine's speed drifts, so each run has its own comparison.
                here = on_one_machine(command, log, s3.env, **COMMANDS[command])
                s3.counts.clear()
                running = {"work_dir": "s3://logs/work"} | ({} if limit == "Default" else {"local_below": limit})
                there = run(log, env=s3.env, command=command, **running, **COMMANDS[command])
                cpu = there["cpu"]
                share = f"{cpu['driver'] / (cpu['driver'] + cpu['workers']):.1%}"
                figures = here["cpu"], sum(cpu.values()), sum(cpu.values()) / here["cpu"], cpu["jvm"], share
                row(f"`{command}`", name, limit, *figures, sum(s3.counts) / 1e9, here["found"] == there["found"])


def s3(data, options):
    with two_worker_cluster(data) as on_cluster:
        _on_s3(data, "1e7", MASTERS | {"Two workers": partial(on_cluster, workers=2)}, ["Default", 0])


def driver(data, options):
    _on_s3(data, "1e8", {"`local[2]`": partial(on_spark, "dcube")}, [0])


def encoding(data, options):
    """The same 30 million rows of three columns, each of 5 million equally common ids, spelt in three ways."""
    ids, path = np.random.default_rng(0).integers(5 * 10**6, size=(3, 3 * 10**7)), data.folder / "ids.parquet"
    spellings = {
        "Small numbers": lambda own: own,
        "Large numbers": lambda own: own * 2654435761 % 2**36,
        "Text": lambda own: pc.binary_join_element_wise("u", pc.cast(own * 2654435761 % 2**36, pa.string()), ""),
    }
    heading("Ids", "Encoding (s)", "Times the first", "Shuffle (MB)")
    times = []
    for name, spelt in spellings.items():
        pq.write_table(pa.table([spelt(own) for own in ids], names=logs.DIMS), path)
        run = on_spark("dcube", path, repeat=3, dims=logs.DIMS)
        times.append(run["seconds"] - run["search"])
        row(name, times[-1], times[-1] / times[0], run["shuffled"] / 1e6)
    data.remove(path)


if __name__ == "__main__":
    main(__doc__, [seconds, s3, driver, encoding])
