"""For `ari`: a true upper bound on the density of any block, and the densest block where that is affordable.

Each value of the densest block has a mass of at least ρ/N inside it (see the proof of the paper's
Theorem 3). So with any known density ρ, values that fall short can be pruned, over and over, down to a core.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from dcube_spark.core.arrays import Masses, ValueSets
from dcube_spark.search.dense.exact import densest
from dcube_spark.search.protocol import Found, Remainder, WideScanner

# Limits on the work spent. None depends on the engine or on time, so neither does the answer.
MOST_CELLS = 200_000
_MOST_PRUNINGS = 30
_MOST_BALANCINGS = 30
_ROWS_BALANCED = 300_000_000


def prove(scanner: WideScanner, known: Found) -> tuple[Found, Fraction]:
    """The optimal block if it was affordable, else the known one, and an upper bound on any block's mass per value."""
    ratio = Fraction(known.mass, sum(known.sizes))
    core, masses = _core(scanner, ratio)
    if scanner.cells_within(core, MOST_CELLS) <= MOST_CELLS:
        *values, (mass,) = scanner.solve(core, partial(densest, ratio=ratio))
        best = Found(tuple(values), int(mass), known.trace) if mass else known
        return best, Fraction(best.mass, sum(best.sizes))
    return known, max(ratio, _balanced_bound(scanner, core, masses))


def _core(scanner: WideScanner, ratio: Fraction) -> tuple[ValueSets, list[Masses]]:
    values, masses = Remainder(scanner).values, list(scanner.value_masses)
    for _ in range(_MOST_PRUNINGS):
        heavy = [of_dim >= math.ceil(ratio) for of_dim in masses]
        if all(flags.all() for flags in heavy):
            break
        values = tuple(codes[flags] for codes, flags in zip(values, heavy, strict=True))
        masses = scanner.masses(values)
    return values, masses


def _balanced_bound(scanner: WideScanner, core: ValueSets, masses: list[Masses]) -> Fraction:
    """Share each tuple's mass among its N values in any way: no block has more mass per value than the largest load.

    The first sharing, by dimension alone, needs no scan. Each later one shifts weight off the loaded values.
    """
    bound = 1 / sum(Fraction(1, int(of_dim.max())) for of_dim in masses)
    mass, total = int(masses[0].sum()), int(scanner.value_masses[0].sum())
    unit = min(1 << 12, (2**63 - 1) // mass)
    weights = [1 / of_dim.clip(1) for of_dim in masses]
    for _ in range(min(_MOST_BALANCINGS, _ROWS_BALANCED * total // (scanner.rows * mass))):
        loads = scanner.loads(core, weights, unit)
        largest = max(int(of_dim.max()) for of_dim in loads)
        bound = min(bound, Fraction(largest, unit))
        weights = [weight * np.minimum(largest / load.clip(1), 2) for weight, load in zip(weights, loads, strict=True)]
    return Fraction(bound)
