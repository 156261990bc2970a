"""Find groups that act in lockstep as dense blocks in event logs, by the D-Cube algorithm.

>>> import pyarrow as pa
>>> import dcube_spark as dc
>>> log = pa.table({"user": list("aabbc"), "item": list("xyxyz")})
>>> dc.detect(log, dims=["user", "item"], k=1).blocks[0].values
{'user': ['a', 'b'], 'item': ['x', 'y']}
"""

import importlib
from typing import TYPE_CHECKING, Any

from dcube_spark.core.errors import DCubeError, DCubeWarning, InputError, IntegrityError

__version__ = "0.2.0"

if TYPE_CHECKING:
    from dcube_spark.api import (
        Result,
        actors,
        alerts,
        decide,
        detect,
        explain,
        load,
        members,
        prepare,
        rings,
        scan,
        score,
        watch,
    )
    from dcube_spark.results.block import Block
    from dcube_spark.results.case import Case
    from dcube_spark.results.finding import Finding
__all__ = [
    "Block",
    "Case",
    "DCubeError",
    "DCubeWarning",
    "Finding",
    "InputError",
    "IntegrityError",
    "Result",
    "actors",
    "alerts",
    "decide",
    "detect",
    "explain",
    "load",
    "members",
    "prepare",
    "rings",
    "scan",
    "score",
    "watch",
]

# These load NumPy and pyarrow, so they wait until they are used and `dcube --help` starts at once.
_HOMES = {"Block": "results.block", "Case": "results.case", "Finding": "results.finding"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
