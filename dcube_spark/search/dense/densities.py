"""Density measures: functions of a block's mass and sizes and of the whole tensor's (section 2.2 of the paper).

The built-in ones take arrays too, for the mass and any of the sizes, and then rate many blocks at once.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dcube_spark.core.errors import InputError

DensityFunction = Callable[[Any, Sequence[Any], Any, Sequence[int]], Any]

# Past this many dimensions a volume may not fit a float.
_MANY = 32


def ari(mass: Any, sizes: Sequence[Any], total_mass: float, total_sizes: Sequence[int]) -> Any:
    """Arithmetic average mass: M_B / (Σ|B_n| / N)."""
    return mass / sum(sizes) * len(sizes)


def geo(mass: Any, sizes: Sequence[Any], total_mass: float, total_sizes: Sequence[int]) -> Any:
    """Geometric average mass: M_B / (Π|B_n|)^(1/N)."""
    if len(sizes) > _MANY:
        return mass / math.prod(size ** (1 / len(sizes)) for size in sizes)
    return mass / math.prod(sizes, start=1.0) ** (1 / len(sizes))


def susp(mass: Any, sizes: Sequence[Any], total_mass: float, total_sizes: Sequence[int]) -> Any:
    """Suspiciousness: M_B (log(M_B / M_R) − 1) + M_R v − M_B log v, where v = Π(|B_n| / |R_n|)."""
    share = volume_share(sizes, total_sizes)
    if len(sizes) > _MANY:
        log_share = sum(_log(size / total) for size, total in zip(sizes, total_sizes, strict=True))
    else:
        log_share = _log(share)
    return mass * (_log(mass / total_mass) - 1) + total_mass * share - mass * log_share


def es(mass: Any, sizes: Sequence[Any], total_mass: float, total_sizes: Sequence[int], alpha: float = 1.0) -> Any:
    """Entry surplus: M_B − α M_R Π(|B_n| / |R_n|)."""
    return mass - alpha * total_mass * volume_share(sizes, total_sizes)


def compact_alpha(typical_cell: float, total_mass: int, total_sizes: Sequence[int]) -> float:
    """The α at which a block's entry surplus is zero when its cells average a third of a typical non-empty cell."""
    try:
        return typical_cell / 3 * (math.prod(total_sizes) / total_mass)
    except OverflowError:
        raise InputError("the tensor has too many cells for --density compact; use fewer dimensions") from None


def _signed_susp(mass: Any, sizes: Sequence[Any], total_mass: float, total_sizes: Sequence[int]) -> Any:
    sparse = mass < total_mass * volume_share(sizes, total_sizes)
    return susp(mass, sizes, total_mass, total_sizes) * (1 - 2 * sparse)


def volume_share(sizes: Sequence[Any], total_sizes: Sequence[int]) -> Any:
    """Π(|B_n| / |R_n|): the share of all cells that a block covers."""
    return math.prod(size / total for size, total in zip(sizes, total_sizes, strict=True))


def _log(x: Any) -> Any:
    # The floor makes 0 log 0 come out as 0.
    if not getattr(x, "ndim", 0):
        return math.log(max(x, 5e-324))
    import numpy as np  # The command's help reads this module, and must not wait for NumPy.

    return np.log(np.maximum(x, 5e-324))


class DensityKind(NamedTuple):
    function: Callable[..., Any]
    # Completes the report's "Density is …".
    meaning: str
    takes_alpha: bool = False
    # Gives α from the mass of a typical cell, the total mass and the cardinalities.
    derive_alpha: Callable[[float, int, Sequence[int]], float] | None = None
    # A variant that is negative for a surprisingly empty block. Peeling never meets one, but local search can.
    signed: DensityFunction | None = None
    # Whether proof.py can bound the density of every block.
    is_provable: bool = False
    # Whether the function takes arrays, and never peaks inside a run of equal masses. Each in the table must do both.
    is_built_in: bool = True


_SURPLUS = "the block's mass, less α times what an even spread would put there"
DENSITIES = {
    "geo": DensityKind(geo, "mass over the geometric mean of the block's sides"),
    "ari": DensityKind(ari, "mass over the arithmetic mean of the block's sides", is_provable=True),
    "susp": DensityKind(
        susp, "how unlikely the block's mass would be if the input were spread at random", signed=_signed_susp
    ),
    "es": DensityKind(es, _SURPLUS, takes_alpha=True),
    "compact": DensityKind(es, _SURPLUS, takes_alpha=True, derive_alpha=compact_alpha),
}


def density_kind(density: Any) -> DensityKind:
    """The entry for a name. Anything else is a user's function, or the "custom" that a stored result has for one."""
    known = DENSITIES.get(density) if isinstance(density, str) else None
    return known or DensityKind(density, "by a function of your own", is_built_in=False)
