"""A growing log: what an append costs, how soon a watch announces a group, and what else it announces."""

import json
import os
import shutil
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from functools import partial

import numpy as np
import pandas as pd

import dcube_spark as dc
import ring_logs
from harness import DCUBE, SHARED, heading, main, row, timed
from headline import READING, busy_log
from ring_logs import ROLES
from rings import on_all_cores

sys.path.append(str(SHARED))
sys.dont_write_bytecode = True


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


SHAPES = ["burst", "small", "fortnight", "camouflaged", "9x8:3d", "90x5:7d:80%", "8x35:10d:90%", "20x10:7d:50%"]


def _alerts(log, every, window="14d", **roles):
    roles = roles or dict(zip(ROLES, ROLES, strict=True))
    with tempfile.TemporaryDirectory() as state, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        end = log[roles["time"]].max().floor("D") + pd.Timedelta(days=1)
        return dc.watch(
            log, **roles, window=window, every=every, state=state, once=True, until=end, threads=1, quiet=True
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


def _operations(seed):
    """The figures of each planted group, and all other alerts. An alert is of what most of its actors are."""
    from marketplace import ABUSE, marketplace

    log, known, found = marketplace(seed), set(), {}
    alerts = _alerts(log.drop(columns=["origin", "label"]), "1d", actor="account", time="event_time")
    for name in (*sorted(ABUSE), "qa_team"):
        rows = log[log.origin == name]
        actors, times = set(rows.account), rows.event_time
        if name == "one_star_attack":  # Its accounts also shop for cover, from the first day on.
            times = times[rows.rating.eq(1).fillna(False) & (times >= "2026-10-25")]
        own = [a for a in alerts if 2 * len(actors.intersection(v := a["block"]["values"]["account"])) > len(v)]
        if news := [alert for alert in own if alert["event"] == "new"]:
            known |= {alert["number"] for alert in own}
            end = pd.Timestamp(news[0]["window"]["last"]) + pd.Timedelta(seconds=1)
            hours = (end - times.min()) / pd.Timedelta(hours=1)
            blocks = (block for alert in own for block in (alert["block"], *alert.get("more_blocks", ())))
            named = {actor for block in blocks for actor in block["values"]["account"]}
            shares = np.mean(times < end), len(named & actors) / len(actors), len(named & actors) / len(named)
            found[name] = [len(news), len(own), all(a["victims"] for a in own), hours, *shares]
    return found, [f"{seed}: {a['event']} {a['end']} {a['summary']}" for a in alerts if a["number"] not in known]


def marketplace(data, options):
    """A daily scan, under seeds that no rule was chosen on."""
    found, others, seeds = defaultdict(list), [], range(200, 206)
    for figures, rest in on_all_cores(_operations, seeds):
        others += rest
        for name, own in figures.items():
            found[name].append(own)
    columns = "Announced", "`new` alerts", "All alerts", "Said to be victims", "Hours before its alert"
    heading("Group", *columns, "Its rows by then", "Its accounts named", "Named that are its own")
    for name, runs in found.items():
        news, alerts, victims, hours, *shares = np.array(runs, float).T
        delay = f"{np.median(hours):.0f} ({hours.min():.0f} to {hours.max():.0f})"
        counts = (int(own.sum()) for own in (news, alerts, victims))
        row(f"`{name}`", f"{len(runs)} of {len(seeds)}", *counts, delay, *(f"{np.median(own):.0%}" for own in shares))
    print("\nAlerts of anything else:", json.dumps(others, indent=1))


def real(data, options):
    """What a watch that scans says of real logs. Their labels are hidden from it."""
    logs = {
        "yelpchi": ("180d", "60d", {"actor": "user", "time": "date"}),
        "bitcoin_otc": ("180d", "60d", {"actor": "src", "time": "time", "counterparty": "dst"}),
        "german_election": ("14d", "3d", {"actor": "account", "time": "time"}),
    }
    for name, (window, every, roles) in logs.items():
        log, time = pd.read_csv(SHARED / f"data/{name}.csv.gz"), roles["time"]
        log[time] = pd.to_datetime(log[time], unit="s" if log[time].dtype.kind in "if" else None)
        alerts = _alerts(log.drop(columns="label", errors="ignore"), every, window, **roles)
        print(f"\n{name}, {log[time].min():%F} to {log[time].max():%F}:", dict(Counter(a["event"] for a in alerts)))
        abusers = set(log[roles["actor"]][log.label > 0]) if "label" in log else None
        for alert in (alert for alert in alerts if alert["event"] == "new"):
            actors = alert["block"]["values"][roles["actor"]]
            labelled = "" if abusers is None else f" [{len(abusers.intersection(actors))} labelled]"
            print(f"  {alert['window']['last'][:10]} {alert['summary']}{labelled}")


if __name__ == "__main__":
    main(__doc__, [append, delay, quiet, marketplace, real])
