"""The densest block that is left when the lightest values of one dimension go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcube_spark.arrays import Array, Masses
from dcube_spark.search.densities import Density


class Cut(NamedTuple):
    """Dropping the `dropped` lightest values leaves a block of this mass and density."""

    dropped: int
    mass: int
    density: float


def best_cut(
    masses: Masses, mass: int, sizes: Sequence[int], dim: int, density: Density, least: int = 1, most: int | None = None
) -> Cut | None:
    """The first densest cut that drops from `least` to `most` of the values with these masses, and not the last value.

    `mass` and `sizes` describe the block before the cut.
    """
    most = min(len(masses) if most is None else most, sizes[dim] - 1)
    if most < least:
        return None
    ordered = np.sort(masses)
    if density.built_in:
        # These densities never peak inside a run of equal masses, so only the ends of runs are rated.
        ends = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
        counts = np.concatenate([[least], ends[(ends > least) & (ends < most)], [most]])
    else:
        counts = np.arange(least, most + 1)
    left = mass - np.where(counts > 0, np.cumsum(ordered, out=ordered)[counts - 1], 0)
    first, greatest = density.best(left, sizes, dim, sizes[dim] - counts)
    return Cut(int(counts[first]), int(left[first]), greatest)


def heaviest(masses: Masses, dropped: int) -> Array:
    """The places, in order, of all but the `dropped` lightest masses. Among equals the first places are dropped."""
    if dropped == 0:
        return np.arange(len(masses))
    edge = np.sort(masses)[dropped - 1]  # np.partition is several times slower among many equal masses.
    kept = masses > edge
    equal = np.flatnonzero(masses == edge)
    kept[equal[dropped - np.count_nonzero(masses < edge) :]] = True
    return np.flatnonzero(kept)
