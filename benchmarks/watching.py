"""A growing log: what an append and a step of a watch cost, and how soon a ring is announced."""

import json
import os
import shutil
import tempfile
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

import dcube_spark as dc
import ring_logs
from harness import DCUBE, heading, main, row, timed
from headline import READING, busy_log
from ring_logs import ROLES
from rings import on_all_cores

RINGS = ["--actor=user", "--target=item", "--time=time"]
SEARCHES = {"rings": RINGS, "detect -k auto": [*READING, "-k", "auto"]}


def _feed(data, folder, days):
    """Copies some days of the busy log into a folder."""
    for day in sorted(busy_log(data).iterdir())[days]:
        (folder / day.name).mkdir(parents=True, exist_ok=True)
        shutil.copy2(day / "part-0.parquet", folder / day.name)


def append(data, options):
    """The 2nd and the 30th day are appended to copies of a tensor, in turn with preparing all 30 in one go."""
    names = ("growing", "growing-tensor", "whole-tensor", "first-day", "copy")
    log, tensor, whole, small, copy = (data.folder / name for name in names)
    for day in range(29):
        _feed(data, log, slice(day, day + 1))
        timed(*DCUBE, "prepare", log, tensor, *READING, "--append")
        shutil.copytree(tensor, small) if not day else None
    _feed(data, log, slice(29, 30))
    rounds = []
    for _ in range(5):
        rounds.append([timed(*DCUBE, "prepare", log, whole, *READING, "--overwrite").seconds])
        for before, files in ((small, log / "day=2025-06-0[12]"), (tensor, log)):
            shutil.rmtree(copy, ignore_errors=True)
            shutil.copytree(before, copy, copy_function=os.link)
            os.sync()
            rounds[-1].append(timed(*DCUBE, "prepare", files, copy, "--append").seconds)
    heading("Work", "Whole process (s)", "Share")
    once, *days = np.median(rounds, axis=0)
    row("Preparing all 30 days", once, "")
    for name, seconds in zip(("2nd day to one segment", "30th day to 29 segments"), days, strict=True):
        row(f"Appending the {name}", seconds, f"{seconds / once:.0%}")
    heading("`detect --method paper -k 1` on", "Seconds", "Peak MB")
    week = ["--where", "time >= '2025-06-24'"]
    runs = {
        "The log": [log, *READING],
        "The tensor of 30 segments": [copy],
        "The tensor prepared in one go": [whole],
        "The last week of the 30 segments": [copy, *week],
    }
    texts = []
    for name, arguments in runs.items():
        run = timed(*DCUBE, "detect", *arguments, "--method=paper", "-k", 1, "--json", repeat=3)
        row(name, run.seconds, round(run.megabytes))
        texts.append(run.out)
    print("\nThe first three give the same bytes:", len(set(texts[:3])) == 1)
    data.remove(log, tensor, whole, small, copy)


def step(data, options):
    """A window of 14 days moves on by a day. The fresh run reads just those 14 partitions, and saves its result too."""
    log, state, out = (data.folder / name for name in ("growing", "state", "result"))
    heading("Search", "One step (s)", "A fresh run (s)", "Share", "The same result", "State (MB)")
    for name, search in SEARCHES.items():
        _feed(data, log, slice(14))
        command = [
            *DCUBE,
            "watch",
            log,
            *search,
            "--time=time",
            "--window=14d",
            "--every=1d",
            "--state",
            state,
            "--once",
        ]
        timed(*command, "--until=2025-06-15")
        steps, fresh = [], []
        for day in range(15, 18):
            _feed(data, log, slice(day - 1, day))
            steps.append(timed(*command, f"--until=2025-06-{day + 1}").seconds)
            where = f"day BETWEEN '2025-06-{day - 13:02d}' AND '2025-06-{day}'"
            run = timed(*DCUBE, name.split()[0], log, *search, "--where", where, "--out", out, "--overwrite")
            fresh.append(run.seconds)
        is_same = (out / "result.json").read_bytes() == (max(state.glob("windows/*")) / "result.json").read_bytes()
        size = sum(file.stat().st_size for file in state.rglob("*")) >> 20
        row(
            f"`{name}`", np.median(steps), np.median(fresh), f"{np.median(steps) / np.median(fresh):.0%}", is_same, size
        )
        data.remove(log, state, out)


SHAPES = ["burst", "small", "fortnight", "camouflaged", "9x8:3d", "90x5:7d:80%", "8x35:10d:90%", "20x10:7d:50%"]


def _alerts(log, every):
    with tempfile.TemporaryDirectory() as state, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        end = log.time.max().floor("D") + pd.Timedelta(days=1)
        return dc.watch(
            log, *ROLES, window="14d", every=every, state=state, once=True, until=end, threads=1, quiet=True
        )


def _delays(frame, every, seed):
    """For each ring: the hours and the share of its rows before its first alert, and how often it was announced."""
    start = frame.time.min() + pd.Timedelta(days=14)
    later, truth = ring_logs.planted(frame[frame.time >= start], SHAPES, seed, codes_of=frame)
    alerts = _alerts(pd.concat([ring_logs.coded(frame)[frame.time < start], later]), every)
    found, theirs = {}, set()
    for ring in truth:
        actors, targets, times = set(ring["rows"][0]), set(ring["rows"][1]), np.array(ring["rows"][2], "M8[s]")
        own = [
            alert
            for alert in alerts
            if 2 * len(actors.intersection(values := alert["block"]["values"]["actor"])) > len(values)
            and targets.intersection(alert["block"]["values"]["target"])
        ]
        theirs |= {alert["id"] for alert in own}
        if own:
            end = np.datetime64(own[0]["window"]["last"]) + 1
            hours = (end - times.min()) / np.timedelta64(1, "h")
            found[ring["name"]] = hours, np.mean(times < end), sum(alert["event"] == "new" for alert in own)
    return found, Counter(a["block"]["kind"] for a in alerts if a["event"] == "new" and a["id"] not in theirs)


def delay(data, options):
    """Eight rings in the first 45 days of 1998 in MovieLens-100K, under four seeds, with a window of 14 days."""
    frame = ring_logs.movielens(data)
    frame = frame[frame.time.between("1998-01-01", "1998-02-15")].reset_index(drop=True)
    runs = on_all_cores(partial(_delays, frame, "6h"), range(4))
    heading("Ring", "Announced", "Hours before its alert", "Its rows by then", "Alerts of `new`")
    for shape in SHAPES:
        own = np.array([found[shape] for found, _ in runs if shape in found]).reshape(-1, 3)
        figures = (
            [f"{np.median(own[:, 0]):.0f}", f"{np.median(own[:, 1]):.0%}", int(own[:, 2].sum())] if len(own) else []
        )
        row(f"`{shape}`", f"{len(own)} of {len(runs)}", *figures)
    print(f"\n{len(frame):,} rows. Other groups announced in all runs:", dict(sum((o for _, o in runs), Counter())))


def _quiet(frame):
    return len(frame), Counter((a["event"], a["block"]["kind"]) for a in _alerts(frame, "1d"))


def quiet(data, options):
    """Real logs with nothing planted, and with their targets shuffled, day by day."""
    yelp = ring_logs.yelpnyc(data)
    logs = {"MovieLens-100K": ring_logs.movielens(data), "YelpNYC in 2014": yelp[yelp.time.dt.year == 2014]}
    logs |= {f"{name}, shuffled": ring_logs.shuffled(frame, ["target"], 0) for name, frame in logs.items()}
    for (name, frame), (rows, events) in zip(logs.items(), on_all_cores(_quiet, logs.values()), strict=True):
        days = (frame.time.max() - frame.time.min()).days + 1
        print(f"{name}: {rows:,} rows in {days} windows:", json.dumps({" ".join(key): n for key, n in events.items()}))


if __name__ == "__main__":
    main(__doc__, [append, step, delay, quiet])
