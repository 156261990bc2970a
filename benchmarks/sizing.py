"""A cost model of one block on Spark: fitted to some runs, checked against others, and projected to large ones.

The input is Parquet with three columns of text, and the search is --method paper. It draws model.svg in the data's
folder.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

import logs
from harness import heading, main, row
from spark_runs import on_spark

# The first two hold up the whole run, and the cores share the others.
SERIAL = ["job", "value on the driver, in a pass"]
SHARED = ["task", "row read and encoded", "value sent to a dictionary", "tuple scanned", "tuple kept", "sum sent"]
SHUFFLED = ["value sent to a dictionary", "sum shuffled"]
PART, LOCAL_BELOW = 2**20, 5_000_000


class Shape(NamedTuple):
    tuples: str
    values: str
    cores: int = 2
    # How many cores Spark is told that there are. More than the truth shows what many tasks cost.
    slots: int = 2


FITTED = [
    Shape("1e7", "1e4"),
    Shape("1e7", "1e6"),
    Shape("2e7", "5e6"),
    Shape("4e7", "1e4"),
    Shape("4e7", "1e4", slots=24),
    Shape("4e7", "1e6"),
    Shape("4e7", "1e6", slots=24),
]
HELD_OUT = [Shape("2e7", "1e5", 1, 1), Shape("1e8", "1e5"), Shape("1e8", "1e7", slots=8)]


def met(draws, values):
    """How many distinct values so many draws give."""
    return values * -math.expm1(-draws / values) if values else 0


def tasks_for(size, slots, least, most):
    return max(min(math.ceil(size / (slots * most)) * slots, size // least), 1)


def summing(kept, values, tasks):
    sent = sum(tasks * met(kept / tasks, size) for size in values)
    shuffled = sent if tasks > 4 or sum(values) > 16 * PART else 0
    return Counter({"sum sent": sent, "sum shuffled": shuffled, "value on the driver, in a pass": sum(values)})


def encoding(tuples, values, slots):
    """A group of rows ends at 16 parts or 2 parts' worth of values, and then sends each of them."""
    readers = tasks_for(tuples, slots, PART, 64 * PART)
    group = next((n * PART for n in range(1, 16) if 3 * met(n * PART, values) >= 2 * PART), 16 * PART)
    groups = readers * math.ceil(tuples / readers / group)
    sent = groups * 3 * met(tuples / groups, values)
    tasks = min(tasks_for(12 * tuples + 19 * sent, slots, 16 * PART, 2**30), groups)
    work = Counter({"job": 4, "task": readers + 2 * tasks, "row read and encoded": tuples})
    work += Counter({"value sent to a dictionary": sent, "tuple kept": tuples})
    return work + summing(tuples, [met(tuples, values)] * 3, tasks), slots


def one_pass(read, kept, values, slots):
    tasks = tasks_for(12 * read, slots, 16 * PART, 2**30)
    return Counter({"job": 1, "task": tasks, "tuple scanned": read, "tuple kept": kept}) + summing(
        kept, values, tasks
    ), tasks


def terms(job, cores):
    work, tasks = job
    return np.array([work[term] for term in SERIAL] + [work[term] / min(tasks, cores) for term in SHARED])


def shuffle_terms(jobs):
    return np.array([sum(work[term] for work, _ in jobs) for term in SHUFFLED])


def measure(data, shape):
    """The run, the work of its encoding and of each pass on the cluster, and the seconds of each."""
    folder = logs.uniform(data, shape.tuples, shape.values)
    env = {"PYSPARK_SUBMIT_ARGS": f"--conf spark.default.parallelism={shape.slots} pyspark-shell"}
    run = on_spark("dcube", folder, f"local[{shape.cores}]", dims=logs.DIMS, env=env)
    jobs = [encoding(float(shape.tuples), float(shape.values), shape.slots)]
    jobs += [one_pass(one["read"], one["kept"], one["values"], shape.slots) for one in run["passes"]]
    times = [time for _, time in run["began"]]
    seconds = [run["seconds"] - run["search"], *(times[p["work"] + 1] - times[p["work"]] for p in run["passes"])]
    return run, jobs, seconds


def fitted(rows, measured):
    """The costs, none below zero, with the least error in proportion to the square root of each measurement."""
    weights = 1 / np.sqrt(measured)
    rows = np.array(rows) * weights[:, None]
    scale = rows.max(axis=0)
    return nnls(rows / scale, np.array(measured) * weights)[0] / scale


def model(data, options):
    runs = {shape: measure(data, shape) for shape in FITTED + HELD_OUT}
    costs = fitted(
        [terms(job, shape.cores) for shape in FITTED for job in runs[shape][1]],
        [seconds for shape in FITTED for seconds in runs[shape][2]],
    )
    sizes = fitted(
        [shuffle_terms(runs[shape][1]) for shape in FITTED], [runs[shape][0]["shuffled"] for shape in FITTED]
    )
    heading("Each", "Costs")
    for term, cost in zip(SERIAL + SHARED, costs, strict=True):
        row(term, f"{cost:.2g} s")
    for term, size in zip(SHUFFLED, sizes, strict=True):
        row(term, f"{size:.1f} bytes of shuffle")
    largest = runs[HELD_OUT[-1]][0]
    receipts = next(size for work, size in largest["results"] if work.startswith("reading"))
    row("row, in the result of the job that reads it", f"{receipts / float(HELD_OUT[-1].tuples):.2g} bytes")

    heading(
        "Tuples",
        "Values",
        "Cores",
        "Slots",
        "Held out",
        "Measured (s)",
        "Model (s)",
        "Shuffle (MB)",
        "Model (MB)",
    )
    points = {}
    for shape, (run, jobs, _) in runs.items():
        points[shape] = run["seconds"], float(sum(terms(job, shape.cores) @ costs for job in jobs))
        row(*shape, shape in HELD_OUT, *points[shape], run["shuffled"] / 1e6, float(shuffle_terms(jobs) @ sizes / 1e6))
    plot(points, data.folder / "model.svg")
    project(costs, sizes)


def descent(tuples, values, slots, scans=2.8):
    """Passes that each halve one dimension, and add up to as many full scans as on the slowest real data."""
    left, number = [values] * 3, 0
    while tuples > LOCAL_BELOW:
        left[number % 3] = max(left[number % 3] / 2, 1)
        yield one_pass(tuples, tuples * (1 - 1 / scans), left, slots)
        tuples, number = tuples * (1 - 1 / scans), number + 1


def project(costs, sizes):
    heading("Tuples", "Values", "Cores", "Encoding (min)", "A block (min)", "Their shuffles (GB)", "Work files (GB)")
    for tuples, values, cores in [
        (1e10, 1e7, 4),
        (1e10, 1e7, 160),
        (1e11, 1e8, 160),
        (1e12, 1e8, 160),
        (1e12, 1e8, 1600),
    ]:
        stages = [encoding(tuples, values, cores)], list(descent(tuples, values, cores))
        minutes = [float(sum(terms(job, cores) @ costs for job in jobs) / 60) for jobs in stages]
        shuffles = " + ".join(f"{shuffle_terms(jobs) @ sizes / 1e9:,.0f}" for jobs in stages)
        # The drafts and the parts, and for each value sent its text, its offset and its two codes.
        files = 2 * 12 * tuples + 27 * stages[0][0][0]["value sent to a dictionary"]
        row(f"{tuples:.0e}", f"{values:.0e}", cores, *minutes, shuffles, f"{files / 1e9:,.0f}")


def plot(points, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.loglog([3, 300], [3, 300], ":", color="grey")
    for label, shapes, marker in (("fitted to", FITTED, "o"), ("held out", HELD_OUT, "s")):
        axes.loglog(*np.array([points[shape] for shape in shapes]).T, marker, label=label)
    axes.set(xlabel="measured seconds", ylabel="the model's seconds")
    axes.legend()
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    main(__doc__, [model])
