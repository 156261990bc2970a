"""The densest block that is left when the lightest values of one dimension go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Flags, Masses, count_small
from dcube_spark.search.dense.rating import Density

# Masses below this may be counted instead of sorted.
_COUNTED = 1 << 12


class Cut(NamedTuple):
    """Dropping the `dropped` lightest values leaves a block of this mass and density."""

    dropped: int
    mass: int
    density: float
    # The mass at which the cut falls, and how many values of that mass stay.
    edge: int
    spared: int

    def kept(self, masses: Masses) -> Flags:
        """Which values stay. Among equals the first are dropped."""
        return _above(masses, self.edge, self.spared)


def best_cut(
    masses: Masses, mass: int, sizes: Sequence[int], dim: int, density: Density, least: int = 1, most: int | None = None
) -> Cut | None:
    """The first densest cut that drops from `least` to `most` of the values with these masses, and not the last value.

    `mass` and `sizes` describe the block before the cut.
    """
    most = min(len(masses) if most is None else most, sizes[dim] - 1)
    if most < least:
        return None
    weights, ends, sums = _runs(masses)
    if density.kind.is_built_in:
        # These densities never peak inside a run of equal masses, so only the ends of runs are rated.
        counts = np.concatenate([[least], ends[(ends > least) & (ends < most)], [most]])
    else:
        counts = np.arange(least, most + 1)
    runs = np.searchsorted(ends, counts)
    left = mass - sums[runs] + (ends[runs] - counts) * weights[runs]
    first, greatest = density.best(left, sizes, dim, sizes[dim] - counts)
    run = runs[first]
    return Cut(int(counts[first]), int(left[first]), greatest, int(weights[run]), int(ends[run] - counts[first]))


def heaviest(masses: Masses, dropped: int) -> Array:
    """The places, in order, of all but the `dropped` lightest masses. Among equals the first places are dropped."""
    if dropped == 0:
        return np.arange(len(masses))
    weights, ends, _ = _runs(masses)
    run = np.searchsorted(ends, dropped)
    return np.flatnonzero(_above(masses, int(weights[run]), int(ends[run] - dropped)))


def _above(masses: Masses, edge: int, spared: int) -> Flags:
    kept = masses > edge
    if spared:
        kept[np.flatnonzero(masses == edge)[-spared:]] = True
    return kept


def _runs(masses: Masses) -> tuple[Masses, Array, Masses]:
    """The distinct masses in order and, for each, how many are no heavier and what those add up to."""
    if len(masses) <= _COUNTED or np.median(masses[:: len(masses) // 64]) >= _COUNTED:
        ordered = np.sort(masses)
        is_last = np.ones(len(ordered), np.bool_)
        is_last[:-1] = ordered[1:] != ordered[:-1]
        (lasts,) = is_last.nonzero()
        return ordered[lasts], lasts + 1, ordered.cumsum()[lasts]
    # On a long tail nearly all are small, and counting those is several times faster than sorting them.
    counted, large = count_small(masses, _COUNTED)
    light = np.flatnonzero(counted)
    heavy, counts = np.unique(large, return_counts=True)
    weights, counts = np.append(light, heavy), np.append(counted[light], counts)
    return weights, counts.cumsum(), (weights * counts).cumsum()
