"""Algorithms 1 to 4 of the paper. The names of the paper are given in the comments."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from dcube_spark.core.arrays import Flags, Masses, ValueSets, flagged, flagged_mass
from dcube_spark.search.dense.prefixes import Cut, best_cut
from dcube_spark.search.dense.rating import Density
from dcube_spark.search.protocol import Found, Remainder, Scanner


@dataclass(frozen=True, eq=False)
class Subtensor:
    """B: the values that are left, the mass of each, and their total."""

    values: ValueSets
    masses: Sequence[Masses]
    mass: int

    @property
    def sizes(self) -> list[int]:
        return [len(codes) for codes in self.values]

    def light(self, dim: int, theta: Fraction) -> Flags:
        """D_i: the values whose mass is at most θ times the average, compared without rounding."""
        return self.masses[dim] <= min(theta * self.mass // len(self.values[dim]), self.mass)


Policy = Callable[[Subtensor, Density, Fraction], int]


def d_cube(
    scanner: Scanner, k: int, density: Density, policy: Policy, theta: Fraction, label: str = ""
) -> Iterator[Found]:
    """Algorithm 1: up to k blocks in the order found, each with its mass in what the earlier ones left."""
    remainder = Remainder(scanner)

    def find() -> list[Found]:
        return [find_one(remainder, replace(density, total_mass=remainder.mass), policy, theta)]

    for i in range(1, k + 1):
        if remainder.mass == 0:
            return
        (block,) = scanner.step(f"{label}block {i}", find)
        yield block
        remainder.remove(block)


def find_one(remainder: Remainder, density: Density, policy: Policy, theta: Fraction) -> Found:
    """Algorithm 2: peel light values until none is left, and return the densest block met on the way."""
    block = Subtensor(remainder.values, remainder.value_masses, remainder.mass)
    best_density = density(block.mass, block.sizes)
    rebuild: Callable[[], Found] = partial(Found, block.values, block.mass)
    trace = [(sum(block.sizes), best_density)]
    while True:
        i = policy(block, density, theta)
        light = block.light(i, theta)
        # The values of D_i leave one by one, lightest first. Their masses alone give each density on the way.
        cut = best_cut(flagged(block.masses[i], light), block.mass, block.sizes, i, density)
        if cut is not None:
            trace.append((sum(block.sizes) - cut.dropped, cut.density))
            if cut.density > best_density:
                best_density, rebuild = cut.density, partial(_after_cut, block, i, cut)
        if light.all():
            # The paper goes on to empty the other dimensions, but no block from here on can be the best.
            return replace(rebuild(), trace=trace)
        stay = ~light
        values = (*block.values[:i], flagged(block.values[i], stay), *block.values[i + 1 :])
        mass = block.mass - flagged_mass(block.masses[i], light)
        if mass == block.mass:  # No tuple with mass leaves, so there is nothing to scan for.
            block = Subtensor(values, [*block.masses[:i], flagged(block.masses[i], stay), *block.masses[i + 1 :]], mass)
        else:
            block = Subtensor(values, remainder.masses(values, mass, narrows=True), mass)
        trace.append((sum(block.sizes), density(mass, block.sizes)))


def by_cardinality(block: Subtensor, density: Density, theta: Fraction) -> int:
    """Algorithm 3: the dimension with the most values."""
    return _last_greatest(block.sizes)


def by_density(block: Subtensor, density: Density, theta: Fraction) -> int:
    """Algorithm 4: the dimension whose light values leave the densest block behind."""
    densities = []
    for i, masses in enumerate(block.masses):
        light, sizes = block.light(i, theta), block.sizes
        sizes[i] -= int(np.count_nonzero(light))
        densities.append(density(block.mass - flagged_mass(masses, light), sizes))
    return _last_greatest(densities)


POLICIES: dict[str, Policy] = {"density": by_density, "cardinality": by_cardinality}


def _last_greatest(numbers: Sequence[float]) -> int:
    # The authors' program lets the last dimension win a tie.
    return max(range(len(numbers)), key=lambda n: (numbers[n], n))


def _after_cut(block: Subtensor, dim: int, cut: Cut) -> Found:
    kept = flagged(block.values[dim], cut.kept(block.masses[dim]))
    return Found((*block.values[:dim], kept, *block.values[dim + 1 :]), cut.mass)
