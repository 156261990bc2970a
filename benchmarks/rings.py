"""`dcube rings`, with its default options: what it finds, what it finds falsely, and what that costs."""

import json
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dcube_spark as dc
import ring_logs
import ring_peer
from harness import DCUBE, READ_PARQUET, SHARED, heading, main, row, timed
from ring_logs import ROLES, SHAPES, outcome

sys.path.append(str(Path(__file__).parents[1] / "tests"))

LOGS = {"MovieLens-100K": ring_logs.movielens, "YelpNYC": ring_logs.yelpnyc}
SEEDS = range(100, 110)


def search(frame):
    return dc.rings(frame, *ROLES, quiet=True, threads=1)


def command(path, *options, repeat=1):
    roles = [f"--{role}={role}" for role in ROLES]
    return timed(*DCUBE, "rings", path, *roles, "--json", *options, repeat=repeat)


def on_all_cores(work, items):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, items))


def _planted(frame, seed):
    log, truth = ring_logs.planted(frame, SHAPES, seed)
    return outcome(search(log), truth)


def planted(data, options):
    """All twelve shapes at once, with a health check and a crawler, under each seed."""
    runs = {name: on_all_cores(partial(_planted, load(data)), SEEDS) for name, load in LOGS.items()}
    heading("Ring", *(f"{name}: {figure}" for name in runs for figure in ("found", "mean F1")))
    for shape in [*SHAPES, "All"]:
        own = [[b for run in some for b in run["blocks"] if shape in (b["name"], "All")] for some in runs.values()]
        cells = [(f"{sum(b['rank'] is not None for b in o)} of {len(o)}", np.mean([b["f1"] for b in o])) for o in own]
        row(shape, *(cell for pair in cells for cell in pair))
    for name, load in LOGS.items():
        others, before = np.mean([run["others"] for run in runs[name]]), len(search(load(data)).blocks)
        print(f"{name}: {others:.1f} other findings a run, and {before} with nothing planted")


def _shuffled(frame, roles, seed):
    return len(search(ring_logs.shuffled(frame, roles, seed)).blocks)


def shuffles(data, options):
    """The planted logs, so that the crawler and the health check are shuffled too."""
    heading("Log", "Shuffled", "Shuffles", "With any finding")
    for name, load in LOGS.items():
        frame = ring_logs.planted(load(data), SHAPES, SEEDS[0])[0]
        for roles in (["target"], ["actor", "target"]):
            found = on_all_cores(partial(_shuffled, frame, roles), range(100))
            row(name, " and ".join(roles), len(found), np.count_nonzero(found))


def _situation(name, seed):
    from situations import SITUATIONS, Log

    frame = SITUATIONS[name](Log(seed)).frame
    result = search(frame)
    named, kinds = (result.score(frame).dcube_block == 1).fillna(False), Counter(f.kind for f in result.blocks)
    is_found = 2 * (named & (frame.ring == 1)).sum() >= 0.9 * (named.sum() + frame.ring.sum())
    only = {"ring": int(frame.ring.any()), "pile-on": kinds["pile-on"] * (name in ("a hub", "a viral target"))}
    return kinds == Counter(only) and (is_found or not frame.ring.any())


def situations(data, options):
    from situations import SITUATIONS

    heading("Situation", "Seeds", "Right")
    for name in SITUATIONS:
        row(name, 30, sum(on_all_cores(partial(_situation, name), range(100, 130))))


def _hard(name, seed):
    from hard_logs import CASES

    log, is_right = CASES[name](seed)
    return is_right(search(log.frame))


def hard(data, options):
    from hard_logs import CASES

    heading("Log", "Seeds", "Right")
    for name in CASES:
        row(name, 20, sum(on_all_cores(partial(_hard, name), range(100, 120))))


def small(data, options):
    """The whole command, on CSV."""
    heading("Log", "Rows", "Seconds")
    amazon = pd.read_csv(SHARED / "data/amazon.csv.gz")[["user", "product"]].set_axis(ROLES[:2], axis=1)
    for name, frame in {"amazon": amazon, **{name: load(data) for name, load in LOGS.items()}}.items():
        frame.to_csv(data.folder / "small.csv", index=False)
        roles = [f"--{role}={role}" for role in frame]
        row(name, len(frame), timed(*DCUBE, "rings", data.folder / "small.csv", *roles, "--json", repeat=5).seconds)


def labels(data, options):
    heading("Log", "Abusive rows in the log", "Findings", "Rings in the top ten", "Its rows", "Abusive among them")
    for name in ("yelpnyc", "yelpchi", "bitcoin_otc"):
        frame = ring_logs.labelled(name)
        result, abusive = search(frame), frame.label != 0
        top = abusive[(result.score(frame).dcube_block <= 10).fillna(False)]
        rings = sum(finding.kind == "ring" for finding in result.blocks[:10])
        row(name, f"{abusive.mean():.0%}", len(result.blocks), rings, len(top), f"{top.mean():.0%}" if len(top) else "")


def _measured(data, rows_a_day, memory, repeat):
    folder, truth = ring_logs.busy(data, rows_a_day)
    reading = float(timed(sys.executable, "-c", READ_PARQUET, folder, repeat=3).out) if rows_a_day <= 10**6 else None
    run = command(folder, *(["--memory", memory] if memory else []), repeat=repeat)
    found = outcome(json.loads(run.out), truth)
    times = [run.seconds, reading, run.seconds / reading] if reading else [run.seconds, "", ""]
    counts = f"{found['found']} of {found['planted']}", found["mean_f1"], found["others"]
    row(f"{30 * rows_a_day:,}", memory or "default", *counts, *times, round(run.megabytes))


_COSTS = "Rows", "--memory", "Found", "Mean F1", "Others", "Seconds", "pyarrow's reading", "Times that", "Peak MB"


def busy(data, options):
    heading(*_COSTS)
    for memory in (None, "1GB"):
        _measured(data, 10**6, memory, 3)


def tenfold(data, options):
    data.need_room(30)
    heading(*_COSTS)
    for memory in (None, "2GB"):
        _measured(data, 10**6, memory, 3)
        _measured(data, 10**7, memory, 3)


def toolkit(data, options):
    """Both read the same rows from CSV. Groups are judged by their actors, since the toolkit names no rows."""
    for name, load in LOGS.items():
        print(f"\n{name}")
        _beside_the_toolkit(data, *ring_logs.planted(load(data), SHAPES, SEEDS[0]))


def _beside_the_toolkit(data, log, truth):
    logs = {"planted": log, "shuffled": ring_logs.shuffled(log, ["target"], 0)}
    rings = [set(map(str, ring["rows"][0])) for ring in truth]

    def report(name, run):
        (groups, seconds), (on_shuffled, _) = (run(frame) for frame in logs.values())
        f1 = np.array([[2 * len(g & ring) / (len(g) + len(ring)) for ring in rings] for g in [set(), *groups]])
        found = f"{np.count_nonzero(f1.max(0) >= 0.7)} of {len(rings)}"
        row(name, found, f1.max(0).mean(), np.count_nonzero(f1[1:].max(1) < 0.7), len(on_shuffled), seconds)

    def ours(frame):
        frame.to_csv(data.folder / "planted.csv", index=False)
        run = command(data.folder / "planted.csv")
        return [set(block["values"]["actor"]) for block in run.blocks], run.seconds

    heading("Method", "Found", "Mean F1", "Other groups", "Groups with targets shuffled", "Seconds")
    report("dcube rings", ours)
    for window, days in (("1 hour", 1 / 24), ("1 day", 1), ("7 days", 7)):
        for weight in (3, 5, 8):
            report(f"Toolkit, {window}, weight {weight}", partial(ring_peer.groups, data, int(days * 86400), weight))


if __name__ == "__main__":
    main(__doc__, [planted, shuffles, situations, hard, small, labels, busy, tenfold, toolkit])
