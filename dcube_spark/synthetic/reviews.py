"""A small review log with a planted ring of accounts, for the demo."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array

_ADJECTIVES = (
    "amber",
    "brisk",
    "calm",
    "dusty",
    "early",
    "fuzzy",
    "green",
    "happy",
    "jolly",
    "lucky",
    "misty",
    "quiet",
)
_NOUNS = ("otter", "maple", "comet", "heron", "cedar", "finch", "river", "panda", "ember", "koala", "wren", "fox")
_GOODS = ("kettle", "lamp", "charger", "blender", "backpack", "earbuds", "tent", "toaster", "pillow", "drone")
_START = np.datetime64("2025-01-01T00:00:00")
_DAY = 86400


@dataclass(frozen=True)
class ReviewLog:
    table: pa.Table
    ring: list[str]
    products: list[str]


def review_log(
    seed: int = 0, reviews: int = 40_000, accounts: int = 40, products: int = 12, days: int = 1
) -> ReviewLog:
    """A year of reviews with long-tailed popularity. Within `days`, a ring gives five stars to obscure products."""
    random = np.random.default_rng(seed)
    users = np.array([f"{random.choice(_ADJECTIVES)}_{random.choice(_NOUNS)}{n}" for n in random.permutation(15_000)])
    goods = np.array([f"{random.choice(_GOODS)}-{n:04d}" for n in random.permutation(3_000)])

    def popular(names: Array, size: int) -> Array:
        weights = 1 / (np.arange(len(names)) + 20) ** 0.7
        return random.choice(names, size, p=weights / weights.sum())

    def ordinary(who: Array) -> list[Array]:
        stars = random.choice([1, 2, 3, 4, 5], len(who), p=[0.1, 0.06, 0.11, 0.25, 0.48])
        return [who, popular(goods, len(who)), random.integers(365 * _DAY, size=len(who)), stars]

    ring, boosted = users[-accounts:], goods[-products:]
    who, what = np.repeat(ring, products), np.tile(boosted, accounts)
    done = random.random(len(who)) < 0.9
    when = random.integers(100, 300) * _DAY + random.integers(8 * 3600, 20 * 3600, size=len(who))
    if days > 1:
        when += random.integers(days, size=len(who)) * _DAY
    paid = [who[done], what[done], when[done], np.full(done.sum(), 5)]
    # The ring's accounts write a few ordinary reviews too, as camouflage.
    groups = [ordinary(popular(users[:-accounts], reviews)), paid, ordinary(np.repeat(ring, 3))]
    user, product, seconds, stars = (np.concatenate(column) for column in zip(*groups, strict=True))
    order = np.argsort(seconds, kind="stable")
    times = np.datetime_as_string(_START + seconds[order].astype("timedelta64[s]"))
    table = pa.table({"account": user[order], "product": product[order], "time": times, "stars": stars[order]})
    return ReviewLog(table, sorted(ring.tolist()), sorted(boosted.tolist()))
