"""Local search: hold all dimensions but one fixed, and take that one's best values, adding as well as dropping."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Codes, Masses, ValueSets, among, flagged
from dcube_spark.search.dense.prefixes import Cut, best_cut
from dcube_spark.search.dense.rating import Density
from dcube_spark.search.dense.sizes import SizeBounds
from dcube_spark.search.protocol import Found, Neighbours, WideScanner

# Each round is a pass, and nearly every climb ends within ten.
_MOST_ROUNDS = 40
_MOST_KICKS = 8

# A block of more values than this costs about a whole scan to climb. Such climbs nearly all end on one peak, so
# only the densest few go on.
_LARGE = 1000
_MOST_LARGE = 3


class ClimbStart(NamedTuple):
    block: Found
    # A dimension that the first move must not change, since that would undo the kick (see `_kicks`).
    fixed_dim: int | None = None
    # The dimension that the last move gave its best values, if the block was within the bounds before that.
    settled_dim: int | None = None


class _ValueCut(NamedTuple):
    """A cut among the values that one dimension could have."""

    dim: int
    codes: Codes
    masses: Masses
    cut: Cut

    def applied(self, block: Found) -> Found:
        codes = flagged(self.codes, self.cut.kept(self.masses))
        is_sorted = self.masses[0] > 0
        return replace(block.changed(self.dim, codes if is_sorted else np.sort(codes)), mass=self.cut.mass)


@dataclass(frozen=True, eq=False)
class Peak:
    """A local optimum, with the neighbours' masses that showed that no move improves it."""

    block: Found
    density: float
    neighbours: Neighbours | None = None


@dataclass(frozen=True)
class Climber:
    scanner: WideScanner
    density: Density
    bounds: SizeBounds

    def climb(self, starts: Sequence[ClimbStart], without: Sequence[ValueSets]) -> list[Peak]:
        """The distinct local optima, within the bounds, that the starts lead to. All share one pass for each move."""
        peaks, seen = [], set()
        climbing, rounds = list(starts), 0
        while climbing:
            # Climbs that reach the same block would take the same path, so only the first goes on.
            fresh = []
            for start in climbing:
                if (key := (start.block.key, start.fixed_dim)) not in seen:
                    seen.add(key)
                    fresh.append(start)
            rounds += 1
            around = self.scanner.neighbours([start.block.values for start in fresh], without) if fresh else []
            steps = [self._step(*climb, rounds < _MOST_ROUNDS) for climb in zip(fresh, around, strict=True)]
            peaks += [step for step in steps if isinstance(step, Peak) and step.block.mass]
            climbing = [step for step in steps if isinstance(step, ClimbStart)]
            climbing = self._thinned(climbing, _MOST_LARGE * (2 if rounds == 1 else 1))
        return peaks

    def polish(self, peak: Peak, without: Sequence[ValueSets]) -> Peak:
        """Climb again from blocks that differ from the peak by one value, for as long as that finds a denser one.

        This lets two dimensions change together, as they must when the bound on the total size is reached.
        """
        for _ in range(_MOST_KICKS if sum(peak.block.sizes) <= _LARGE else 1):
            best = max(self.climb(list(self._kicks(peak, without)), without), key=lambda p: p.density, default=peak)
            if best.density <= peak.density:
                break
            peak = best
        return peak

    def _step(self, start: ClimbStart, neighbours: Neighbours, may_improve: bool) -> ClimbStart | Peak:
        """The block after its best move, or the peak that it is."""
        block, fixed_dim, settled_dim = start
        block = replace(block, mass=mass_of(block.values, neighbours))
        density, fits = self.density(block.mass, block.sizes), not self.bounds.excess(block.sizes)
        free = [n for n in range(len(neighbours)) if n not in (fixed_dim, settled_dim)]
        moves = [move for n in free if (move := self._move(block, n, *neighbours[n], fits))]
        best = max(moves, key=lambda move: move.cut.density, default=None)
        if best is not None and (not fits or (best.cut.density > density and may_improve)):
            return ClimbStart(best.applied(block), settled_dim=best.dim if fits else None)
        return Peak(block, density, neighbours) if fixed_dim is None else ClimbStart(block)

    def _thinned(self, climbing: list[ClimbStart], most: int) -> list[ClimbStart]:
        large = [start for start in climbing if sum(start.block.sizes) > _LARGE]
        large.sort(
            key=lambda start: (
                self.bounds.excess(start.block.sizes),
                -self.density(start.block.mass, start.block.sizes),
            )
        )
        return [start for start in climbing if start not in large[most:]]

    def _move(self, block: Found, dim: int, codes: Codes, masses: Masses, fits: bool) -> _ValueCut | None:
        """The densest block that differs from this one only in `dim`."""
        least, most = self.bounds.span(block.sizes, dim)
        if not fits and least <= block.sizes[dim] <= most:
            return None
        if len(codes) < least:  # Values with no mass here make up the number.
            spare = np.setdiff1d(np.arange(least, dtype=np.int32), codes, assume_unique=True)[: least - len(codes)]
            codes, masses = np.concatenate([spare, codes]), np.concatenate([np.zeros(len(spare), np.int64), masses])
        sizes = [len(codes) if n == dim else size for n, size in enumerate(block.sizes)]
        cut = best_cut(
            masses, int(masses.sum()), sizes, dim, self.density, max(len(codes) - most, 0), len(codes) - least
        )
        assert cut is not None
        return _ValueCut(dim, codes, masses, cut)

    def _kicks(self, peak: Peak, without: Sequence[ValueSets]) -> Iterator[ClimbStart]:
        """The peak with the heaviest outside value of one dimension added, or its lightest own value dropped."""
        block = peak.block
        for dim, (codes, masses) in enumerate(peak.neighbours or self.scanner.neighbours([block.values], without)[0]):
            inside = among(codes, block.values[dim])
            if not inside.all() and block.sizes[dim] < self.bounds.most[dim]:
                added = codes[~inside][masses[~inside].argmax()]
                yield ClimbStart(block.changed(dim, np.sort(np.append(block.values[dim], added))), dim)
            if inside.any() and block.sizes[dim] > self.bounds.least[dim]:
                dropped = codes[inside][masses[inside].argmin()]
                yield ClimbStart(block.changed(dim, block.values[dim][block.values[dim] != dropped]), dim)


def mass_of(values: ValueSets, neighbours: Neighbours) -> int:
    dim = min(range(len(values)), key=lambda n: len(neighbours[n][0]))
    codes, masses = neighbours[dim]
    return int(masses[among(codes, values[dim])].sum())
