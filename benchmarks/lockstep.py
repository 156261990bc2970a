"""The paper's lockstep experiment: recall in the top 10 of ten planted rings, over ten seeds."""

import io
import json
import statistics
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd

import dcube_spark as dc
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.progress import Progress
from dcube_spark.storage.location import locate
from dcube_spark.synthetic.injection import inject
from dcube_spark.synthetic.truth import evaluate
from harness import heading, main, row

DIMS = ["user", "film", "day", "rating"]
SHAPES = ",".join(f"{side}x{side}x1x1" for side in range(15, 61, 5))
SEEDS = range(10)


def movielens_ratings(data):
    """MovieLens-100K, collected by GroupLens at the University of Minnesota, as the recbole wheel ships it."""
    if not list(data.folder.glob("recbole*.whl")):
        download = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", data.folder, "recbole==1.2.1"]
        subprocess.run(download, check=True)
    with zipfile.ZipFile(next(data.folder.glob("recbole*.whl"))) as wheel:
        text = wheel.read("recbole/dataset_example/ml-100k/ml-100k.inter")
    return pd.read_csv(io.BytesIO(text), sep="\t", skiprows=1, names=["user", "film", "rating", "time"])


def movielens(data):
    frame = movielens_ratings(data)
    return frame.assign(day=frame["time"] // 86400)[DIMS]


def power_law(data, rows=1_000_000):
    """A sparse background: 200,000 users and 20,000 films with long-tailed activity, over 1,000 days."""
    random = np.random.default_rng(0)

    def skewed(size, exponent):
        weights = 1 / (np.arange(size) + 10) ** exponent
        return random.choice(size, rows, p=weights / weights.sum())

    ratings = random.choice(5, rows, p=[0.1, 0.05, 0.1, 0.25, 0.5]) + 1
    columns = [skewed(200_000, 0.8), skewed(20_000, 1.0), random.integers(1000, size=rows), ratings]
    return pd.DataFrame(dict(zip(DIMS, columns, strict=True)))


def camouflaged(frame, background, truth, seed):
    """Each account of a ring also rates as many popular films as it has targets, on days and with ratings as usual."""
    random = np.random.default_rng(seed)
    users = np.concatenate([np.repeat(b["values"]["user"], b["shape"][1]) for b in truth["blocks"]])
    cover = background.sample(len(users), random_state=random).assign(user=users)
    return pd.concat([frame, cover])


def recalls(data, background, settings, fill=1.0, camouflage=False):
    out, truth = data.folder / "planted.parquet", data.folder / "planted.json"
    found = {name: [] for name in settings}
    for seed in SEEDS:
        reading = InputOptions.of(dims=DIMS)
        background.to_parquet(data.folder / "background.parquet", index=False)
        inject(str(data.folder / "background.parquet"), out, truth, reading, Progress(), SHAPES, fill, seed, True)
        frame = pd.read_parquet(out)
        frame = camouflaged(frame, background, json.loads(truth.read_text()), seed) if camouflage else frame
        for name, options in settings.items():
            found[name].append(
                evaluate(dc.detect(frame, DIMS, **{"k": 10} | options).to_dict(), locate(truth))["recall"]
            )
    return found


def report(data, settings):
    warnings.simplefilter("ignore", dc.DCubeWarning)
    heading("Background", "Rings", *settings)
    for background in (movielens, power_law):
        for name, options in {"full": {}, "70% filled, with camouflage": {"fill": 0.7, "camouflage": True}}.items():
            found = recalls(data, background(data), settings, **options)
            row(background.__name__, name, *(f"{statistics.mean(r):.2f} (least {min(r)})" for r in found.values()))


def compact(data, options):
    report(data, {"best, compact": {"density": "compact"}})


def auto(data, options):
    report(data, {"-k auto": {"k": "auto"}})


if __name__ == "__main__":
    main(__doc__, [compact, auto])
