"""`dcube scan --known`, with its default options: how well a few known abusers lead to the others.

The known ones are drawn at random from the abusive actors, and are left out before measuring. The search sees no label.
"""

import sys
import warnings

import numpy as np

import dcube_spark as dc
from baselines import cosine
from harness import SHARED, heading, main, row
from labelled import LOGS, Log, top_precision

sys.path.append(str(SHARED))
sys.dont_write_bytecode = True
warnings.simplefilter("ignore", dc.DCubeWarning)
KNOWN, FIRST = 5, 20
# Each draw is a whole scan, so the larger logs have fewer. The labels of bitcoin_otc and yelpnyc chose no setting.
DRAWS = {"japan_bids": 50, "amazon": 20, "hop": 10, "bitcoin_otc": 12, "yelpchi": 5, "yelpnyc": 3}
# The settings were chosen on the marketplace of seed 7, which is not among these.
SEEDS = range(100, 103)
OPERATIONS = "device_farm", "promo_abuse", "one_star_attack"


def ties(log, known):
    actors = dc.actors(dc.scan(log.frame, **log.keywords, known=known, quiet=True)).to_pandas()
    return actors.set_index(log.keywords["actor"]).risk


def precisions(log, seed):
    """For each method in turn: the precision among as many top actors as are left to find, and among the first few.

    Actors with no score come last together, so a method that names too few is filled up as if at random.
    """
    known = np.random.default_rng(seed).choice(log.abusive.index[log.abusive], KNOWN, replace=False).tolist()
    rest = log.abusive.drop(known)
    rankings = [method(log, known).reindex(rest.index).fillna(0) for method in (ties, cosine)]
    return [top_precision(scores, rest) for scores in rankings] + [_first(scores, rest) for scores in rankings]


def _first(scores, abusive):
    last = scores.nlargest(FIRST).iloc[-1]
    above = abusive[scores > last]
    return (above.sum() + (FIRST - len(above)) * abusive[scores == last].mean()) / FIRST


def _heading(first):
    methods = "--known", "TF-IDF", f"First {FIRST}: --known", f"First {FIRST}: TF-IDF"
    heading(first, "Abusive actors", "Draws", *methods)


def _row(name, log, draws):
    """Each mean, and its standard error."""
    means, errors = np.mean(draws, axis=0), np.std(draws, axis=0, ddof=1) / len(draws) ** 0.5
    cells = (f"{mean:.1%} ± {100 * error:.1f}" for mean, error in zip(means, errors, strict=True))
    row(name, f"{log.abusive.mean():.1%}", len(draws), *cells)


def labelled(data, options):
    _heading("Log")
    for name, draws in DRAWS.items():
        log = LOGS[name]()
        _row(name, log, [precisions(log, 1000 + draw) for draw in range(draws)])


def marketplace(data, options):
    """The known ones come from one operation, and only its other accounts count as found."""
    from marketplace import marketplace

    _heading("Operation")
    frames = [marketplace(seed) for seed in SEEDS]
    for operation in OPERATIONS:
        logs = [
            Log(
                frame.drop(columns=["origin", "label"]).assign(listing=frame.listing.mask(frame.listing == "")),
                {"actor": "account", "time": "event_time"},
                ("account", "listing", "event_time"),
                (frame.origin == operation).groupby(frame.account).any(),
            )
            for frame in frames
        ]
        _row(operation, logs[0], [precisions(log, seed) for log, seed in zip(logs, SEEDS, strict=True)])


if __name__ == "__main__":
    main(__doc__, [labelled, marketplace])
