"""`detect -k auto` beside the default k: its row scores on every labelled set, and its blocks on shuffled ones."""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import dcube_spark as dc
from harness import SHARED, heading, main, row

# Each set's file, its dimensions, its label, the label of a normal row, and any buckets.
SETS = {
    "DARPA": ("darpa.zip", [0, 1, 2], 3, "-", {}),
    "KDD": ("kddcup99_10_percent.csv.gz", [1, 2, 4, 5, 3, 22, 23], 41, "normal.", {}),
    "YelpChi": ("yelpchi.csv.gz", ["user", "product", "rating", "date"], "label", 0.0, {}),
    "YelpNYC": ("yelpnyc.csv.gz", ["user", "product", "rating", "date"], "label", 0.0, {}),
    "Bitcoin OTC": ("bitcoin_otc.csv.gz", ["src", "dst", "time"], "label", 0.0, {"time": "1d"}),
    "HDFS": ("hdfs.csv.gz", ["block_id", "event", "time"], "label", 0.0, {"time": "1h"}),
}


def loaded(name):
    """The set's dimensions, whether each row is abusive, and the options of `detect`."""
    file, dims, label, normal, bucket = SETS[name]
    header = None if isinstance(label, int) else 0
    frame = pd.read_csv(SHARED / "data" / file, header=header, usecols=[*dims, label], dtype="category")
    # As text, which is how the command reads the file.
    rows = pd.DataFrame({f"c{dim}": frame[dim].cat.rename_categories(str) for dim in dims})
    return (
        rows,
        (frame[label].astype(type(normal)) != normal).to_numpy(),
        {"dims": list(rows), "bucket": {f"c{dim}": width for dim, width in bucket.items()}, "quiet": True},
    )


def scores(data, options):
    figures = "blocks", "AUROC", "rows in blocks", "abusive among them"
    heading("Data", "Abusive rows", "k=5: stand out", "k=5: AUROC", *(f"auto: {figure}" for figure in figures))
    for name in SETS:
        rows, abusive, reading = loaded(name)
        default, auto = dc.detect(rows, **reading), dc.detect(rows, **reading, k="auto")
        scored = auto.score(rows)
        before, after = (f"{roc_auc_score(abusive, own.dcube_score):.3f}" for own in (default.score(rows), scored))
        held = abusive[scored.dcube_block.notna()]
        standing = sum(block.stands_out for block in default.blocks)
        share = f"{held.mean():.0%}" if len(held) else ""
        row(name, f"{abusive.mean():.0%}", standing, before, len(auto.blocks), after, f"{len(held):,}", share)


def shuffles(data, options):
    """Each column is shuffled on its own. The weights are long-tailed, and independent of the rest."""
    heading("Data", "Shuffles", "With any block", "With any block, weighted")
    for name in SETS:
        rows, _, reading = loaded(name)
        found = []
        for seed in range(5):
            random = np.random.default_rng(seed)
            mixed = pd.DataFrame({column: rows[column].array[random.permutation(len(rows))] for column in rows})
            mixed["weight"] = random.lognormal(0, 2, len(rows))
            found.append([bool(dc.detect(mixed, **reading, k="auto", measure=m).blocks) for m in (None, "weight")])
        row(name, len(found), *np.sum(found, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore", dc.DCubeWarning)
    main(__doc__, [scores, shuffles])
