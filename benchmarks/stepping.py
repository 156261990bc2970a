"""One more day in a watch's window of 14, beside a fresh search of those days: what it costs, and what it finds."""

import json
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from harness import DCUBE, heading, main, row, timed
from headline import READING, busy_log

SEARCHES = {
    "rings": ["--actor=user", "--target=item", "--time=time"],
    "scan": ["--actor=user", "--time=time"],
    "detect -k auto": [*READING, "-k", "auto"],
}
# Actors, targets, days, and the share of the pairs that get a row.
SHAPES = {
    "30x12:1d": (30, 12, 1, 1),
    "10x6:2d": (10, 6, 2, 1),
    "40x12:14d:80%": (40, 12, 14, 0.8),
    "9x8:3d": (9, 8, 3, 1),
    "90x5:7d:80%": (90, 5, 7, 0.8),
    "8x35:10d:90%": (8, 35, 10, 0.9),
    "20x10:7d:50%": (20, 10, 7, 0.5),
    "60x1:1h": (60, 1, 1 / 24, 1),
}
FIRST = np.datetime64("2025-06-01")


def _planted(days, copies):
    """Rings of the log's own users, which begin between days 15 and 20. Every other copy is on popular items."""
    rng, sample, rings = np.random.default_rng(0), pq.read_table(days[0], columns=["user", "item"]), []
    users = sample["user"].unique()
    for copy in range(copies):
        items = sample["item"].combine_chunks() if copy % 2 else sample["item"].unique()
        for name, (actors, targets, span, fill) in SHAPES.items():
            own = users.take(rng.choice(len(users), actors, replace=False))
            theirs = items.take(rng.choice(len(items), 20 * targets)).unique()[:targets]
            a, t = np.nonzero(rng.random((actors, targets)) < fill)
            seconds = (rng.uniform(14, 20) + span * rng.random(len(a))) * 86400
            times = (FIRST + seconds.astype("m8[s]")).astype("M8[us]")
            rings.append((name, pa.table({"user": own.take(a), "item": theirs.take(t), "time": times})))
    return rings


def _steps(data, search, rings, last):
    """For each day from the 15th: the seconds of the step and of the fresh run, the alerts, and the fresh blocks."""
    log, state, out = (data.folder / name for name in ("growing", "state", "result"))
    days, extra = sorted(busy_log(data).iterdir()), pa.concat_tables(table for _, table in rings)
    options = SEARCHES[search]
    watch = [*DCUBE, "watch", log, *options, "--time=time", "--window=14d", "--every=1d", "--state", state, "--once"]
    for n, day in enumerate(days[:last], 1):
        (log / day.name).mkdir(parents=True)
        os.link(day / "part-0.parquet", log / day.name / "part-0.parquet")
        is_today = extra["time"].to_numpy().astype("M8[D]") == FIRST + n - 1
        pq.write_table(extra.filter(is_today), log / day.name / "part-1.parquet") if is_today.any() else None
        if n >= 14:
            os.sync()
            step = timed(*watch, f"--until={FIRST + n}")
        if n > 14:
            where = ["--where", f"day BETWEEN '{FIRST + n - 14}' AND '{FIRST + n - 1}'"]
            fresh = timed(*DCUBE, search.split()[0], log, *options, *where, "--out", out, "--overwrite", "--json")
            yield step.seconds, fresh.seconds, list(map(json.loads, step.out.splitlines())), fresh.blocks
    data.remove(log, state, out)


def _shows(block, ring):
    actors, named = set(ring["user"].to_pylist()), block["values"]["user"]
    return 2 * len(actors.intersection(named)) > len(named)


def cost(data, options):
    """Eight rings are planted. The first 14 days come as one batch, and the last steps no longer have rows of it."""
    rings = _planted(sorted(busy_log(data).iterdir()), 1)
    heading("Search", "Days", "One step (s)", "A fresh run (s)", "Share of the fresh run")
    for search, last in (("rings", 30), ("scan", 17), ("detect -k auto", 17)):
        times = np.array([own[:2] for own in _steps(data, search, rings, last)])
        for first, end in [(15, 17), (18, 27), (28, 30)][: 3 if last == 30 else 1]:
            own = times[first - 15 : end - 14]
            row(f"`{search}`", f"{first} to {end}", *np.median(own, axis=0), f"{np.median(own[:, 0] / own[:, 1]):.0%}")


def same(data, options):
    """Each shape is planted six times. A finding shows a ring if most of its actors are the ring's."""
    rings = _planted(sorted(busy_log(data).iterdir()), 6)
    first_days, others = np.full((len(rings), 2), np.inf), 0
    for day, (_, _, alerts, blocks) in enumerate(_steps(data, "rings", rings, 30)):
        news = [alert["block"] for alert in alerts if alert["event"] == "new"]
        others += sum(not any(_shows(block, ring) for _, ring in rings) for block in news)
        for days, (_, ring) in zip(first_days, rings, strict=True):
            shown = [any(_shows(block, ring) for block in found) for found in ([a["block"] for a in alerts], blocks)]
            days[:] = np.minimum(days, np.where(shown, day, np.inf))
    heading("Ring", "Shown by a fresh run", "Announced", "Days later, for each that was later")
    for shape in SHAPES:
        steps, fresh = first_days[[name == shape for name, _ in rings]].T
        later = [int(a - b) for a, b in zip(steps, fresh, strict=True) if b < a < np.inf]
        row(f"`{shape}`", np.isfinite(fresh).sum(), np.isfinite(steps).sum(), ", ".join(map(str, later)))
    print(f"\nOther groups announced: {others}")


if __name__ == "__main__":
    main(__doc__, [cost, same])
