"""Rates the blocks of one tensor by one density measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.search.dense.densities import DensityFunction, DensityKind, density_kind


@dataclass(frozen=True)
class Density:
    """A density measure, applied to the fixed-point masses of one tensor."""

    function: DensityFunction
    kind: DensityKind
    total_mass: int
    cardinalities: tuple[int, ...]
    decimals: int = 0

    @staticmethod
    def of(
        density: str | DensityFunction, alpha: float, total_mass: int, cardinalities: Sequence[int], decimals: int = 0
    ) -> "Density":
        kind = density_kind(density)
        function = partial(kind.function, alpha=alpha) if kind.takes_alpha else kind.function
        return Density(function, kind, total_mass, tuple(cardinalities), decimals)

    def signed(self) -> "Density":
        """The variant for local search, which must not take a surprisingly empty block for a dense one."""
        return replace(self, function=self.kind.signed or self.function)

    def __call__(self, mass: int, sizes: Sequence[int]) -> float:
        """The density of one block. A block with an empty dimension is never the best."""
        if not all(sizes):
            return -math.inf
        arguments = self._in_units(mass), tuple(sizes), self._in_units(self.total_mass), self.cardinalities
        density = self.function(*arguments)
        try:
            if not math.isnan(density):
                return float(density)
        except TypeError:
            pass
        raise InputError(f"the density function must return a number, but gave {density!r} for {arguments}")

    def best(self, masses: Array, sizes: Sequence[int], dim: int, lengths: Array) -> tuple[int, float]:
        """The index and density of the first densest among blocks that differ in mass and in their size in `dim`."""
        close: Sequence[int] | Array = range(len(masses))
        if self.kind.is_built_in and len(masses) > 4:
            # Vectorised pow and log round differently on different processors, so they only draw up a shortlist.
            varied = [lengths if n == dim else size for n, size in enumerate(sizes)]
            unit = 10.0**self.decimals
            rough = self.function(masses / unit, varied, self.total_mass / unit, self.cardinalities)
            top = rough.max()
            close = np.flatnonzero(rough >= top - 1e-12 * (abs(top) + masses.max() / unit))
        exact = [self(int(masses[i]), [*sizes[:dim], int(lengths[i]), *sizes[dim + 1 :]]) for i in close]
        first = exact.index(max(exact))
        return int(close[first]), exact[first]

    def _in_units(self, mass: int) -> float:
        return mass / 10**self.decimals if self.decimals else mass
