"""The logs that the search for rings is measured on. Each is a frame of actor, target and time."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dcube_spark.synthetic.rings import KINDS, RingShape, planted_rings
from dcube_spark.synthetic.truth import rings_found
from harness import SHARED
from lockstep import movielens_ratings

ROLES = ["actor", "target", "time"]
SIZES = ["9x8:3d", "90x5:7d:80%", "8x35:10d:90%", "20x10:7d:50%", "15x10:1m:waves", "25x20:21d:60%:camouflage"]
SHAPES = [*KINDS, *SIZES]


def movielens(data):
    ratings = movielens_ratings(data)
    return pd.DataFrame({"actor": ratings.user, "target": ratings.film, "time": ratings.time.astype("M8[s]")})


def labelled(name):
    columns = ["src", "dst", "time"] if name == "bitcoin_otc" else ["user", "product", "date"]
    frame = pd.read_csv(SHARED / f"data/{name}.csv.gz").rename(columns=dict(zip(columns, ROLES, strict=True)))
    return frame.assign(time=pd.to_datetime(frame.time).astype("M8[s]"))[[*ROLES, "label"]]


def yelpnyc(data):
    return labelled("yelpnyc")[ROLES]


def coded(frame):
    return frame.assign(**{role: pd.factorize(frame[role])[0] for role in ROLES[:2]})


def planted(frame, shapes, seed, codes_of=None):
    """The frame with rings, a health check and a crawler, its values as codes, and the truth for `outcome`.

    `codes_of` is a larger frame that this one is part of.
    """
    random = np.random.default_rng(seed)
    codes = coded(frame) if codes_of is None else coded(codes_of).loc[frame.index]
    actors, targets = (codes[role].to_numpy() for role in ROLES[:2])
    times = np.unique(frame.time.to_numpy())
    popularity, seconds = np.bincount(targets), times.astype("M8[s]").astype(float)
    rings = planted_rings([RingShape.of(name) for name in shapes], actors.max() + 1, popularity, seconds, random)
    everything = np.arange(len(popularity))
    check = [np.full(5000, -1), np.full(5000, random.choice(everything)), np.arange(5000) * len(times) // 5000]
    crawler = [np.full(len(everything), -2), everything, random.integers(len(times), size=len(everything))]
    added = [*(rows for ring in rings for rows in ring), check, crawler]
    parts = [(actors, targets, frame.time.to_numpy()), *((who, what, times[when]) for who, what, when in added)]
    log = pd.DataFrame(dict(zip(ROLES, map(np.concatenate, zip(*parts, strict=True)), strict=True)))
    return log, truth_of(shapes, rings, lambda who: who, lambda what: what, times)


def busy(data, rows_a_day=1_000_000):
    """Thirty days of Parquet, with two million users and 200,000 items as text, and the truth of its planted rings.

    Activity and popularity are long-tailed, and apart from the rings the columns are independent.
    """
    folder, random = data.folder / f"busy-with-rings-{rows_a_day}", np.random.default_rng(0)
    if not data.truth(folder).exists():
        users = np.array([f"u{n * 2654435761 % 2**36:09x}" for n in random.permutation(2_001_000)])
        items = np.array([f"/item/{n}" for n in random.permutation(200_000)])
        times = np.datetime64("2025-06-01T00:00:00") + np.arange(30 * 86400)

        def ranks(size, exponent):
            return (size * random.random(rows_a_day) ** (1 / (1 - exponent))).astype(np.int64)

        shapes, popularity = [RingShape.of(name) for name in SHAPES], np.diff(np.arange(200_001) ** 0.2)
        rings = planted_rings(shapes, 2_000_000, popularity, np.arange(len(times), dtype=float), random)
        added = np.concatenate([rows for ring in rings for rows in ring], axis=1)
        values = pa.array(users), pa.array(items), pa.array(times.astype("M8[us]"))
        for day in range(30):
            own = [ranks(2_000_000, 0.6), ranks(200_000, 0.8), day * 86400 + random.integers(86400, size=rows_a_day)]
            own = np.concatenate([own, added[:, added[2] // 86400 == day]], axis=1)
            columns = [some.take(codes) for some, codes in zip(values, own[:, np.argsort(own[2])], strict=True)]
            (path := folder / f"day={times[day * 86400].astype('M8[D]')}").mkdir(parents=True, exist_ok=True)
            pq.write_table(pa.table(columns, names=ROLES), path / "part-0.parquet")
        data.truth(folder).write_text(json.dumps(truth_of(SHAPES, rings, users.take, items.take, times)))
    return folder, json.loads(data.truth(folder).read_text())


def truth_of(shapes, rings, actor_names, target_names, times):
    def rows(who, what, when):
        return [
            actor_names(who).tolist(),
            target_names(what).tolist(),
            np.datetime_as_string(times[when], "s").tolist(),
        ]

    return [{"name": name, "shape": None, "rows": rows(*ring.rows)} for name, ring in zip(shapes, rings, strict=True)]


def outcome(result, truth):
    return rings_found(result if isinstance(result, dict) else result.to_dict(), truth)


def shuffled(frame, roles, seed):
    random = np.random.default_rng(seed)
    return frame.assign(**{role: random.permutation(frame[role].to_numpy()) for role in roles})
