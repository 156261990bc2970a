"""The samples through which the busiest actors and targets are seen."""

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, hashes
from dcube_spark.search.rings.profile import TARGETS, Profile

# An actor with more rows than this is seen through a sample of them, and a target with more cells through a sample of
# its actors. That bounds the largest part and the largest answer.
MOST_ROWS_OF_ACTOR = 1 << 16
MOST_CELLS_OF_TARGET = 1 << 18


def target_sampling(profile: Profile) -> Array:
    """For each target, the share of the actors through which it is seen."""
    return np.asarray(np.minimum(MOST_CELLS_OF_TARGET / np.maximum(profile.cells[TARGETS], 1), 1), np.float32)


def is_sampled(rates: Array, *columns: Codes) -> Flags:
    """Whether each row is in a sample at its rate. A hash of the codes decides, so every engine agrees."""
    chosen = rates >= 1
    thinned = np.flatnonzero(~chosen)
    chosen[thinned] = (
        hashes([column.take(thinned) for column in columns], 1) >> np.uint64(40) < rates[thinned] * 2.0**24
    )
    return chosen
