"""Each command on a standalone cluster of two workers, and what that comes to for larger logs on more cores.

The log has ten rows for each user. `prepare` encodes it, and the searches read that tensor.
"""

import logs
from harness import heading, main, row
from spark_runs import two_worker_cluster

COMMANDS = {
    "prepare": {"dims": "user,item,time", "bucket": {"time": "1h"}},
    "detect": {},
    "rings": {"actor": "user", "target": "item", "time": "time"},
    "scan": {"actor": "user", "time": "time"},
}
SETTINGS = "--conf spark.executor.cores=1 --conf spark.executor.memoryOverhead=4g"
# A job takes about this long however little it does, and no number of cores shortens that.
JOB_SECONDS = 0.1
# Rows, users and cores. The paper's largest run had 10^11 tuples, 10^8 values and 40 machines of four cores.
PROJECTED = [(1e9, 1e8, 16), (1e11, 1e8, 160)]


def projected_seconds(run, rows, users, cores):
    """For so many times the rows and the users. The workers' time goes by the one, and the driver's by the other."""
    cpu = run["cpu"]
    return users * cpu["driver"] + JOB_SECONDS * len(run["results"]) + rows * (cpu["workers"] + cpu["jvm"]) / cores


def measured(data, rows, commands):
    log, tensor, runs = logs.visits(data, rows, rows // 10), data.folder / "tensor", {}
    columns = "Minutes", "By the model", "Jobs", "Workers' CPU (min)", "Driver's CPU (s)", "Driver's Python (GB)"
    columns += "Its JVM (GB)", "A task (GB)", "Shuffle (GB)", "Work data (GB)", "Largest broadcast (MB)"
    heading(f"{rows:.0e} rows", *columns, "Largest result (MB)", "Found")
    with two_worker_cluster(data) as on_cluster:
        for name in commands:
            path, more = (log, {"tensor": str(tensor)}) if name == "prepare" else (tensor, {})
            runs[name] = run = on_cluster(path, 2, settings=SETTINGS, command=name, **COMMANDS[name], **more)
            cpu = run["cpu"]
            times = run["seconds"] / 60, projected_seconds(run, 1, 1, 2) / 60, len(run["results"])
            memory = (run[kind] / 1024 for kind in ("python_mb", "jvm_mb", "task_mb"))
            sizes = run["shuffled"] / 1e9, run["work_bytes"] / 1e9, run["broadcast"] / 1e6, max(run["results"]) / 1e6
            used = (cpu["workers"] + cpu["jvm"]) / 60, cpu["driver"]
            row(f"`{name}`", *times, *used, *memory, *sizes, run.get("found"))
    data.remove(tensor)
    heading("Rows", "Users", "Cores", *(f"`{name}` (min)" for name in runs))
    for more, users, cores in PROJECTED:
        minutes = (projected_seconds(run, more / rows, 10 * users / rows, cores) / 60 for run in runs.values())
        row(f"{more:.0e}", f"{users:.0e}", cores, *minutes)


def hundred_million(data, options):
    measured(data, 10**8, COMMANDS)


def billion(data, options):
    data.need_room(33 if any(data.folder.glob(f"visits-{10**9}-*")) else 45)
    measured(data, 10**9, ["prepare", "detect", "rings"])


if __name__ == "__main__":
    main(__doc__, [hundred_million, billion])
