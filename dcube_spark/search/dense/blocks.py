"""Runs the search for dense blocks that the options ask for."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dcube_spark.core import text
from dcube_spark.core.arrays import Masses, ValueSets
from dcube_spark.core.progress import Progress
from dcube_spark.search.dense.auto import MOST_BLOCKS, AutoSearch
from dcube_spark.search.dense.best import BestSearch
from dcube_spark.search.dense.densities import density_kind
from dcube_spark.search.dense.options import SearchOptions
from dcube_spark.search.dense.paper import POLICIES, d_cube
from dcube_spark.search.dense.proof import prove
from dcube_spark.search.dense.rating import Density
from dcube_spark.search.dense.sizes import SizeBounds
from dcube_spark.search.dense.verdict import Judge, Verdict
from dcube_spark.search.protocol import Found, Remainder, WideScanner


class Measured(NamedTuple):
    """A block with the mass of each of its values inside it, in the whole input."""

    found: Found
    masses: list[Masses]
    verdict: Verdict

    @property
    def mass(self) -> int:
        return int(self.masses[0].sum())


@dataclass
class Outcome:
    # In the order found.
    blocks: list[Measured]
    density: Density
    # The options as JSON, with any that were derived from the data.
    options: dict[str, Any]
    upper_bound: float | None = None


def find_blocks(
    scanner: WideScanner,
    options: SearchOptions,
    bounds: SizeBounds,
    judge: Judge,
    decimals: int,
    progress: Progress,
    rings: Callable[[], Iterable[ValueSets]],
) -> Outcome:
    """Up to k blocks, by the chosen method and density. The scanner's masses are in units of 10^−decimals.

    `rings` gives further places for `-k auto` to look, if it is called.
    """
    mass, cardinalities = int(scanner.value_masses[0].sum()), [len(masses) for masses in scanner.value_masses]
    alpha, kind = options.alpha, density_kind(options.density)
    if kind.derive_alpha is not None and mass:
        scanner.begin("the typical cell")
        typical = float(np.median(scanner.cell_sample(Remainder(scanner).values)[0]))
        alpha = kind.derive_alpha(typical, mass, cardinalities)
        progress.note(f"a typical cell has a mass of {text.amount(typical / 10**decimals)}, so α is {alpha:.6g}")
    density = Density.of(options.density, alpha, mass, cardinalities, decimals)
    outcome = Outcome([], density, options.to_json() | {"alpha": alpha})

    def with_proof(top: Found) -> Found:
        scanner.begin("the upper bound")
        best, ratio = prove(scanner, top)
        reached = density(best.mass, best.sizes)
        if ratio == Fraction(best.mass, sum(best.sizes)):
            outcome.upper_bound = reached
        else:
            outcome.upper_bound = math.nextafter(float(ratio * len(cardinalities) / 10**decimals), math.inf)
        return top if bounds.excess(best.sizes) else best

    theta = Fraction(str(options.theta))
    blocks: Iterator[Found]
    if isinstance(options.k, str):
        search, is_best = AutoSearch(scanner, density, bounds, judge), options.method == "best"
        blocks = search.peeled(POLICIES[options.policy], theta, climbs=is_best)
        if is_best and mass:
            blocks = itertools.chain(blocks, search.buried(), search.around(rings))
    elif options.method == "paper":
        blocks = d_cube(scanner, options.k, density, POLICIES[options.policy], theta)
    else:
        improve = with_proof if kind.is_provable else lambda top: top
        blocks = BestSearch(scanner, options.k, density, bounds, theta).blocks(improve)
    for found in blocks:
        masses = scanner.masses(found.values)
        outcome.blocks.append(Measured(found, masses, judge(found.values, int(masses[0].sum()))))
        progress.advance(1)
    if isinstance(options.k, str):
        if len(outcome.blocks) == MOST_BLOCKS:
            progress.warn(f"the search stopped at {MOST_BLOCKS} blocks that stand out; there may be more")
    elif len(outcome.blocks) < options.k:
        asked = text.count(options.k, "block")
        progress.warn(f"found only {len(outcome.blocks)} of the {asked} asked for: no mass is left")
    return outcome
