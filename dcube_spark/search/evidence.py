"""How much a count says against chance, in nats."""

import math
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array

# Shared taste is a little above chance everywhere, so a count is compared with this many times its expectation.
MARGIN = 2
# A finding needs this much evidence: a nominal chance of 1 in 100.
BAR = -math.log(0.01)


def surprise(seen: Any, expected: Any) -> Array:
    """Chernoff's bound on −log P(count ≥ seen), for a Poisson count whose mean is MARGIN times `expected`."""
    mean = np.maximum(MARGIN * expected, 1e-12)
    excess = np.maximum(seen, mean)
    return np.asarray(excess * np.log(excess / mean) - (excess - mean))


def surprise_among(seen: Any, mean: Any, trials: Any) -> Array:
    """Chernoff's bound on −log P(count ≥ seen), for a count of successes in so many trials that has this mean."""
    trials = np.maximum(trials, seen)
    mean = np.minimum(np.maximum(mean, 1e-12), seen)
    misses = np.maximum(trials - seen, 1e-12)
    rest = misses * np.log(misses / np.maximum(trials - mean, 1e-12))
    return np.asarray(seen * np.log(np.maximum(seen, 1e-12) / np.maximum(mean, 1e-12)) + rest)


def surprise_in_table(seen: Array, row: Array, column: Array, total: Array) -> Array:
    """The surprise of one cell in tables of two rows and two columns, against an odds ratio of MARGIN.

    `row` and `column` are the sums of the cell's own. Unlike a ratio of counts, that of odds has no ceiling when the
    cell is most of the table.
    """
    rest = np.maximum(total - row - column, -seen)
    linear = MARGIN * (row + column) + rest
    root = np.sqrt(np.maximum(linear**2 - 4 * (MARGIN - 1) * MARGIN * row * column, 0))
    mean = np.minimum(2 * MARGIN * row * column / (linear + root), seen)
    counts, means = (np.maximum([cell, row - cell, column - cell, rest + cell], 1e-9) for cell in (seen, mean))
    return np.asarray((counts * np.log(counts / means)).sum(axis=0))


def naming_cost(among: int, chosen: Any) -> Array:
    """The log of the number of ways to choose so many values, by Stirling's bound, and of naming their number."""
    rest = np.maximum(among - chosen, 1e-9)
    ways = chosen * np.log(among / chosen) + rest * np.log(among / rest)
    return np.asarray(np.maximum(ways, 0) + np.log(chosen + 1.0))


def in_steps(nats: Array) -> Array:
    """Evidence in whole thousandths, for ranking. Vectorised logs differ in their last bit between processors."""
    return np.asarray(np.rint(nats * 1000), np.int64)
