"""The real logs whose abusive actors are known, and the measures of a ranking of their actors.

A ranking is a Series of scores indexed by actor, the highest being the most suspect. An actor without a score is never
named, and one without a label is left out before measuring. Actors with equal scores are named together.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harness import SHARED


@dataclass
class Log:
    # Neither the frame nor the profiles among the keywords hold the label.
    frame: pd.DataFrame
    # What `dc.scan` takes by name, and the actor, target and time that `dc.rings` takes.
    keywords: dict[str, Any]
    roles: tuple[str, str, str | None]
    # Whether each labelled actor is abusive.
    abusive: pd.Series


def _read(name, time=None):
    frame = pd.read_csv(SHARED / f"data/{name}.csv.gz")
    return frame.assign(**{time: pd.to_datetime(frame[time]).astype("M8[s]")}) if time else frame


def _by_rows(frame, actor, target, time=None, **more):
    """An actor is abusive if any of its rows is."""
    abusive = (frame.label != 0).groupby(frame[actor]).any()
    keywords = {"actor": actor} | ({"time": time} if time else {}) | more
    return Log(frame.drop(columns="label"), keywords, (actor, target, time), abusive)


def amazon():
    return _by_rows(_read("amazon"), "user", "product")


def hop():
    """Only the wallets that have a profile have a label."""
    wallets = _read("hop_wallets", "first_use")
    keywords = {"actor": "src", "counterparty": "dst", "profiles": wallets.drop(columns="label")}
    return Log(_read("hop_transfers"), keywords, ("src", "dst", None), wallets.set_index("src").label != 0)


def yelp(name):
    return _by_rows(_read(name, "date"), "user", "product", "date")


def bitcoin_otc():
    """An account that appears only as a counterparty has no abusive row, so it is honest."""
    log = _by_rows(_read("bitcoin_otc", "time"), "src", "dst", "time", counterparty="dst")
    log.abusive = log.abusive.reindex(np.union1d(log.frame.src, log.frame.dst), fill_value=False)
    return log


def japan_bids():
    return _by_rows(_read("japan_bids", "time"), "firm", "tender", "time")


def darpa():
    """All but 17 of the 9,484 sources are abusive, so any ranking is precise, and recall says only how many it names.

    Ten rows are dated 32 July. They lie between those of 31 July and 1 August, and are read as 1 August.
    """
    frame = pd.read_csv(SHARED / "data/darpa.zip", names=["source", "destination", "minute", "label"], dtype=str)
    codes, minutes = pd.factorize(frame.minute)
    minutes = pd.to_datetime(minutes.str.replace("07/32/", "08/01/"), format="%m/%d/%Y-%H:%M").astype("M8[s]")
    return _by_rows(frame.assign(minute=minutes[codes], label=frame.label != "-"), "source", "destination", "minute")


LOGS = {
    "amazon": amazon,
    "hop": hop,
    "yelpnyc": partial(yelp, "yelpnyc"),
    "yelpchi": partial(yelp, "yelpchi"),
    "bitcoin_otc": bitcoin_otc,
    "japan_bids": japan_bids,
    "darpa": darpa,
}


def _cuts(scores, abusive):
    """Going down the ranking, how many actors are named at each cut, and how many of them are abusive."""
    ties = abusive.groupby(scores.astype(float).reindex(abusive.index).to_numpy()).agg(["size", "sum"])
    return ties.to_numpy(dtype=int)[::-1].cumsum(axis=0).T


def recall_at(scores, abusive, precision):
    """The largest share of the abusive actors that is named at any cut with at least this precision."""
    named, right = _cuts(scores, abusive)
    return float(right[right / named >= precision].max(initial=0) / abusive.sum())


def first_fall(scores, abusive, precision, grace=20):
    """The share of the abusive actors that is named before precision first falls below this.

    A fall within the first `grace` actors does not end the ranking, nor does such a cut count.
    """
    named, right = _cuts(scores, abusive)
    precise = right / named >= precision
    before = np.logical_and.accumulate(precise | (named <= grace))
    return float(right[before & precise].max(initial=0) / abusive.sum())


def top_precision(scores, abusive):
    """Precision among as many top actors as are abusive, or among all that are named if fewer. NaN if none is.

    A tie across the last place counts at its own precision, which is the mean over all ways to break it.
    """
    named, right = _cuts(scores, abusive)
    if not len(named):
        return np.nan
    top = min(abusive.sum(), named[-1])
    return float(np.interp(top, [0, *named], [0, *right]) / top)
