"""Small logs for the search for rings: ordinary traffic, with a ring or with something that only looks like one."""

import numpy as np
import pandas as pd

ROLES = {"actor": "actor", "target": "target", "time": "time"}
MINUTE, HOUR, DAY = 60, 3600, 86400
_START = np.datetime64("2025-01-01T00:00:00")


class Log:
    """Ninety days of long-tailed traffic. The rows of the ring that is to be found have 1 in the column `ring`."""

    def __init__(self, seed, rows=12000, actors=1500, targets=400):
        self.random, self.parts = np.random.default_rng(seed), []
        self.actors, self.targets = names("u", actors), names("t", targets)
        self.add(self.popular(self.actors, rows), self.popular(self.targets, rows), self.within(0, 90 * DAY, rows))

    def popular(self, values, count):
        weights = 1 / np.arange(20, 20 + len(values))
        return self.random.choice(values, count, p=weights / weights.sum())

    def within(self, start, length, count):
        return start + self.random.integers(length, size=count)

    def add(self, actors, targets, seconds, ring=0):
        times = _START + np.asarray(seconds).astype("m8[s]")
        self.parts.append(pd.DataFrame({"actor": actors, "target": targets, "time": times, "ring": ring}))
        return self

    def ring(self, actors=12, starts=(40 * DAY + 10 * HOUR,) * 6, length=20 * MINUTE, prefix="r", skip=0):
        """Each actor hits each of some obscure targets, within `length` of that target's start."""
        targets = self.targets[len(self.targets) * 3 // 4 + skip :][: len(starts)]
        seconds = self.within(np.tile(starts, actors), length, actors * len(starts))
        return self.add(np.repeat(names(prefix, actors), len(starts)), np.tile(targets, actors), seconds, ring=1)

    def crowd(self, actors, target, start, length):
        return self.add(actors, target, self.within(start, length, len(actors)))

    @property
    def frame(self):
        return pd.concat(self.parts).sort_values("time", kind="stable", ignore_index=True)


def names(prefix, count):
    return np.array([f"{prefix}{n}" for n in range(count)])


def _few_accounts(log):
    for _ in range(18):
        log.ring(4, [30 * DAY] * 3, 30 * DAY)
    return log


def _pages(log):
    views = log.parts[0].sample(500, random_state=log.random)
    log.parts += [views.assign(target=views.target + f"/{n}.png") for n in range(3)]
    return log.ring()


SITUATIONS = {
    "nothing": lambda log: log,
    "across midnight": lambda log: log.ring(starts=[40 * DAY - 10 * MINUTE] * 6),
    "a wave for each target": lambda log: log.ring(15, log.random.choice(89, 10, replace=False) * DAY + HOUR, MINUTE),
    "a few accounts for a month": _few_accounts,
    "one account repeats": lambda log: log.ring().crowd(["loud"] * 600, "t5", 20 * DAY, HOUR),
    "a hub": lambda log: log.crowd(log.random.choice(log.actors, 500, replace=False), "hub", 30 * DAY, DAY),
    "a viral target": lambda log: log.ring().crowd(names("v", 50000), "viral", 10 * DAY, HOUR),
    "a ring that is most of the log": lambda log: log.ring(1500, [40 * DAY] * 10, DAY),
    "pages with images of their own": _pages,
    "a crawler": lambda log: log.ring().add("crawler", log.targets, log.within(40 * DAY, DAY, len(log.targets))),
}


def small(seed=0):
    """A log that is quick to search, with a ring, a ring in waves and a pile-on."""
    log = Log(seed, rows=1500, actors=500, targets=200).ring(8)
    log.ring(9, np.arange(5, 85, 16) * DAY, MINUTE, prefix="w", skip=10)
    return log.crowd(names("p", 25), "t9", 70 * DAY, 10 * MINUTE).frame
