"""Writes revisions.csv and reviews.csv, the logs of docs/tasks/rings-and-floods.md, into the current folder."""

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

random = np.random.default_rng(0)
HOUR, DAY = 3600, 86400


def popular(prefix, size, rows):
    weights = 1 / (np.arange(size) + 30) ** 0.8
    return np.char.add(prefix, random.choice(size, rows, p=weights / weights.sum()).astype(str))


def during(start, length, rows):
    return start + random.integers(length, size=rows)


def write(name, header, *groups):
    columns = dict(zip(header, map(np.concatenate, zip(*groups, strict=True)), strict=True))
    columns["time"] = np.datetime64("2025-01-01T00:00:00") + columns["time"].astype("timedelta64[s]")
    csv.write_csv(pa.table(columns).sort_by("time"), name)


ordinary = popular("editor", 20_000, 200_000), popular("page", 50_000, 200_000), during(0, 90 * DAY, 200_000)
edit_war = (
    random.choice(["editor4411", "editor9120", "editor15003", "editor777"], 1000),
    random.choice(["page31007", "page8842", "page20510", "page4099"], 1000),
    during(40 * DAY + 18 * HOUR, 5 * HOUR, 1000),
)
bot = np.full(30_000, "editor19998"), popular("page", 600, 30_000), during(60 * DAY, 10 * DAY, 30_000)
write("revisions.csv", ["user", "page", "time"], ordinary, edit_war, bot)

stars = random.choice([1, 2, 3, 4, 5], 150_000, p=[0.12, 0.05, 0.08, 0.2, 0.55])
ordinary = popular("user", 100_000, 150_000), popular("app", 3000, 150_000), during(0, 365 * DAY, 150_000), stars
spammers = np.char.add("user", (200_000 + random.integers(60, size=900)).astype(str))
burst = spammers, np.full(900, "app2741"), during(62 * DAY, DAY, 900), np.full(900, 5)
write("reviews.csv", ["user", "app", "time", "stars"], ordinary, burst)
