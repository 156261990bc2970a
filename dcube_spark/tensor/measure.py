"""Measures as whole numbers, so that their sums do not depend on order or partitioning."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dcube_spark.core import limits
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.tensor.part import Part, narrowed
from dcube_spark.tensor.scan import ValueMasses
from dcube_spark.tensor.sums import Sums

# Scaled masses stay below 10^15, where a float holds every whole number and a short decimal scales exactly.
_DIGITS = 15
_MOST_DECIMALS = 300
_SPAN = 1 << 24


def exact_total(measure: Array) -> Fraction:
    """The sum of non-negative whole or real numbers, with no rounding and no overflow."""
    if not len(measure):
        return Fraction(0)
    if measure.dtype.kind != "f":
        if int(measure.max()) * len(measure) < 2**63:
            return Fraction(int(measure.sum(dtype=np.int64)))
        return Fraction((int((measure >> 32).sum()) << 32) + int((measure & 0xFFFFFFFF).sum()))
    total = Fraction(0)
    for start in range(0, len(measure), _SPAN):
        fractions, exponents = np.frexp(measure[start : start + _SPAN])
        mantissas = np.ldexp(fractions, 53).astype(np.int64)
        least = int(exponents.min())
        high = np.bincount(exponents - least, mantissas >> 26)
        low = np.bincount(exponents - least, mantissas & (2**26 - 1))
        whole = sum(((int(high[e]) << 26) + int(low[e])) << int(e) for e in np.flatnonzero(high))
        total += whole * Fraction(2) ** (least - 53)
    return total


def check_total(total: Fraction) -> None:
    if total > limits.TOTAL_MASS:
        raise InputError(f"the total mass is past the limit of {limits.TOTAL_MASS:,}; give the measure in larger units")


def decimals_for(total: Fraction) -> int:
    """How many decimal places of a real measure are kept: the most with which its total fits in 15 digits."""
    decimals = 0
    while decimals < _MOST_DECIMALS and 0 < total * 10 ** (decimals + 1) < 10**_DIGITS:
        decimals += 1
    return decimals


def in_fixed_point(part: Part, decimals: int) -> Part:
    """The part with its measure in whole units of 10^−decimals."""
    measure = part.measure
    if measure is not None and measure.dtype.kind == "f":
        return Part(part.columns, narrowed(np.rint(measure * 10.0**decimals).astype(np.int64)))
    if decimals == 0 or (measure is not None and not measure.any()):
        return part
    return Part(part.columns, narrowed(part.masses * 10**decimals))


@dataclass(frozen=True)
class Rounding:
    """The selection and the tally of the pass that puts a measure in fixed point, and sums the values' masses."""

    sizes: Sequence[int]
    decimals: int
    # Whether the tuples are to be stored. They then keep their real measure, since more rows may need fewer decimals.
    is_for_storing: bool

    @property
    def is_deferred(self) -> bool:
        return self.is_for_storing and self.decimals > 0

    def apply(self, part: Part) -> Part:
        return part if self.is_deferred else in_fixed_point(part, self.decimals)

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        ValueMasses(self.sizes).add(sums, in_fixed_point(part, self.decimals) if self.is_deferred else part)


def in_units(mass: int, decimals: int) -> int | float:
    """A fixed-point mass in the units of the input."""
    return mass / 10**decimals if decimals else mass


def all_in_units(masses: Array, decimals: int) -> Array:
    return masses / 10.0**decimals if decimals else masses
