"""`--method best`: the paper's descents under both policies, seeded starts, and local search from all of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from dcube_spark.search.dense.climbing import Climber, ClimbStart, Peak
from dcube_spark.search.dense.paper import POLICIES, d_cube, find_one
from dcube_spark.search.dense.rating import Density
from dcube_spark.search.dense.seeds import Seeds, heaviest_pairs
from dcube_spark.search.dense.sizes import SizeBounds
from dcube_spark.search.protocol import Found, Remainder, WideScanner, may_touch

# How many local searches share each pass. So many of the paper's densest blocks are also the first starts.
_TOGETHER = 6
_MOST_WAVES = 12


@dataclass(eq=False)
class _Candidate:
    block: Found
    density: float
    # Whether it is still a local optimum. Once a removed block overlaps it, its density is only an estimate.
    is_peak: bool


class BestSearch:
    def __init__(self, scanner: WideScanner, k: int, density: Density, bounds: SizeBounds, theta: Fraction) -> None:
        self._scanner, self._k, self._density, self._bounds, self._theta = scanner, k, density, bounds, theta
        self._climber = Climber(scanner, density.signed(), bounds)
        self._remainder = Remainder(scanner)
        everything = self._remainder.values
        self._bounded = bool(bounds.excess([1] * len(everything)) or bounds.excess(list(map(len, everything))))

    def blocks(self, improve: Callable[[Found], Found]) -> Iterator[Found]:
        """Up to k blocks. As in Algorithm 1, each is sought among the tuples that the earlier ones left.

        `improve` is given the densest block found in the whole tensor, and returns that or a denser one.
        """
        if not self._remainder.mass:
            return
        peeled = [
            block
            for name, policy in POLICIES.items()
            for block in d_cube(self._scanner, self._k, self._density, policy, self._theta, f"{name} policy, ")
        ]
        top, *peaks = self._scanner.step("local search", partial(self._first_peaks, peeled))
        pool = [_Candidate(block, self._rate(block), True) for block in peaks]
        pool += [_Candidate(block, self._rate(block), False) for block in peeled]
        block = improve(top)
        for number in range(2, self._k + 2):
            yield block
            self._remainder.remove(block)
            if number > self._k or not self._remainder.mass:
                return
            for candidate in pool:
                # A block that shares no cell keeps its mass, and no move from it has gained any.
                candidate.is_peak = candidate.is_peak and not may_touch(candidate.block.values, block.values)
            self._scanner.begin(f"block {number}")
            block = self._next(pool)

    def _first_peaks(self, peeled: Sequence[Found]) -> list[Found]:
        """The densest block found in the whole tensor, followed by every local optimum that was reached."""
        # The paper reports a block by its mass in the whole tensor, which the densest here must match or beat.
        masses = self._scanner.block_masses([block.values for block in peeled])
        whole = sorted(
            (replace(b, mass=mass) for b, mass in zip(peeled, masses, strict=True)), key=self._rate, reverse=True
        )
        starts = [*whole[:_TOGETHER], *([Found(self._remainder.values, 0)] if self._bounded else [])]
        seeds = Seeds(self._scanner, heaviest_pairs(self._scanner))
        peaks: dict[bytes, Peak] = {}
        for _ in range(_MOST_WAVES):
            known = {block.key: self._rate(block) for block in whole if not self._bounds.excess(block.sizes)}
            known |= {key: peak.density for key, peak in peaks.items()}
            bar = sorted(known.values(), reverse=True)[self._k - 1 : self._k]
            reached = self._climber.climb([ClimbStart(block) for block in [*starts, *seeds.next_wave()]], ())
            new = [replace(peak, neighbours=None) for peak in reached if peak.block.key not in peaks]
            peaks |= {peak.block.key: peak for peak in new}
            # Another wave of seeds is worth its passes only if this one changed the k densest blocks.
            if not any([peak.density] > bar for peak in new if peak.block.key not in known):
                break
            seeds.drop_pairs_in([peak.block for peak in new])
            starts = []
        ranked = sorted(peaks.values(), key=lambda peak: -peak.density)
        tops = [self._climber.polish(peak, ()).block for peak in ranked[:1]]
        tops += [block for block in whole if not self._bounds.excess(block.sizes)]
        return [max(tops or [self._heaviest_cell_block()], key=self._rate), *(peak.block for peak in ranked)]

    def _next(self, pool: list[_Candidate]) -> Found:
        """The densest local optimum of the remainder. Only candidates that may rank first are searched again."""
        removed, peeled = self._remainder.removed, False
        while True:
            pool.sort(key=lambda candidate: -candidate.density)
            if pool and pool[0].is_peak and (peeled or pool[0].density > 0):
                break
            stale = [candidate for candidate in pool if not candidate.is_peak][:_TOGETHER]
            starts = [candidate.block for candidate in stale]
            if not stale:
                if peeled:
                    return self._heaviest_cell_block()
                density = replace(self._density, total_mass=self._remainder.mass)
                starts, peeled = [find_one(self._remainder, density, p, self._theta) for p in POLICIES.values()], True
            pool[:] = [candidate for candidate in pool if candidate not in stale]
            known = {candidate.block.key for candidate in pool if candidate.is_peak}
            peaks = self._climber.climb([ClimbStart(block) for block in starts], removed)
            pool += [_Candidate(peak.block, peak.density, True) for peak in peaks if peak.block.key not in known]
        best = pool.pop(0)
        return self._climber.polish(Peak(best.block, best.density), removed).block if self._bounded else best.block

    def _heaviest_cell_block(self) -> Found:
        """A block within the bounds that has mass, for when every local search has ended on an empty one."""
        values, masses = self._remainder.values, self._remainder.value_masses
        for dim in range(len(values)):
            code = masses[dim].argmax()
            values = (*values[:dim], values[dim][code : code + 1], *values[dim + 1 :])
            masses = self._remainder.masses(values, int(masses[dim][code]))
        return self._climber.climb([ClimbStart(Found(values, 0))], self._remainder.removed)[0].block

    def _rate(self, block: Found) -> float:
        return self._density(block.mass, block.sizes)
