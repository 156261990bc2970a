"""The options of the search for dense blocks."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dcube_spark.core import limits
from dcube_spark.core.errors import InputError
from dcube_spark.core.options import Options, option, whole_number
from dcube_spark.search.dense.densities import DENSITIES, DensityFunction, density_kind

AUTO = "auto"


@dataclass(frozen=True)
class SearchOptions(Options):
    k: int | str = option(5, "how many blocks to find, or auto for just those that stand out", metavar="N|auto")
    density: str | DensityFunction = option("geo", "how a block is rated", choices=DENSITIES)
    alpha: float = option(1.0, "for es: a larger α prefers smaller, more compact blocks", type=float)
    method: str = option(
        "best", "best finds denser blocks; paper is exactly the paper's algorithm", choices=("best", "paper")
    )
    policy: str = option(
        "density", "how the paper's search picks the dimension to peel", choices=("density", "cardinality")
    )
    theta: float = option(1.0, "at least 1; a larger θ peels faster and more coarsely", type=float)
    # By dimension, with "" for all of them together.
    min_size: dict[str, int] = option(
        {}, "the fewest values in a block, or in one of its dimensions", metavar="[COL=]N", action="append"
    )
    max_size: dict[str, int] = option(
        {}, "the most values in a block, or in one of its dimensions", metavar="[COL=]N", action="append"
    )

    def __post_init__(self) -> None:
        if self.k != AUTO:
            if isinstance(self.k, str) and self.k.isalpha():
                raise InputError(f"-k must be a whole number or {AUTO}, not {self.k!r}")
            self._set("k", whole_number("-k", self.k, 1, limits.BLOCKS))
        super().__post_init__()
        if not _is_finite(self.theta) or self.theta < 1:
            raise InputError(f"--theta must be a number of at least 1, not {self.theta!r}")
        if not _is_finite(self.alpha) or self.alpha <= 0:
            raise InputError(f"--alpha must be a positive number, not {self.alpha!r}")
        if density_kind(self.density).derive_alpha and self.alpha != SearchOptions.alpha:
            raise InputError(
                f"--density {self.density} derives α from the data; to set --alpha yourself, use --density es"
            )
        for name in ("min_size", "max_size"):
            self._set(name, _sizes(f"--{name.replace('_', '-')}", getattr(self, name)))
            if getattr(self, name) and self.method == "paper":
                raise InputError("the paper's method has no size bounds; use --method best")
        self._set("theta", float(self.theta))
        self._set("alpha", float(self.alpha))

    def _is_custom(self, name: str) -> bool:
        return name == "density" and callable(self.density)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"density": self.density if isinstance(self.density, str) else "custom"}


def _sizes(option: str, given: Any) -> dict[str, int]:
    """Bounds from a number, "COL=N", a mapping of columns to numbers, or a list of these."""
    sizes = {}
    for item in given if isinstance(given, list | tuple) else [given]:
        for name, size in item.items() if isinstance(item, Mapping) else [str(item).rpartition("=")[::2]]:
            sizes[str(name).strip()] = whole_number(option, size, 1)
    return sizes


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
