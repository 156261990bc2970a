"""A tensor as the search for rings sees it: an actor, a target and any time, whatever else it was prepared with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.buckets import Evidence, parse_bucket
from dcube_spark.cleaning.names import dimension_named, matches
from dcube_spark.cleaning.times import in_seconds
from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.passes.ring_tasks import Roles
from dcube_spark.search.rings.options import ROLES, RingOptions
from dcube_spark.tensor.column import from_numpy, to_numpy
from dcube_spark.tensor.dictionary import in_order, unify
from dcube_spark.tensor.tensor import Tensor, TensorInfo

# A spreadsheet counts days from 1900, and is still below this.
_MOST_DAYS = 10**5


@dataclass(frozen=True)
class RoleView:
    tensor: Tensor
    roles: Roles
    # What the result says of the input.
    info: TensorInfo
    # The value of each moment, unless the log has no time.
    times: pa.Array | None

    @staticmethod
    def of(tensor: Tensor, options: RingOptions) -> "RoleView":
        dims = _dims_of(tensor.info, options)
        info = _projected(tensor.info, dims)
        # The missing value, if there is one, has the last code.
        wanted = [
            np.arange(0 if n == 2 else size - 1, size, dtype=np.int32) for n, size in enumerate(info.cardinalities)
        ]
        values = _looked_up(tensor, dict(zip(dims, wanted, strict=True)))
        sizes = [size - of_dim.null_count for size, of_dim in zip(info.cardinalities[:2], values, strict=False)]
        if len(dims) == 2:
            return RoleView(tensor, Roles(dims, (*sizes, 1)), info, None)
        name, times, moments = info.dims[2], values[2], None
        if not any(matches(column, [name]) for column in info.reading["bucket"]):
            times, moments, evidence = to_the_second(times, name)
            info = replace(
                info,
                cardinalities=[*info.cardinalities[:2], len(times)],
                reading=info.reading | {"bucket": info.reading["bucket"] | {name: "1s"}},
                evidence=info.evidence | {name: evidence},
            )
        times = times.drop_null()
        return RoleView(tensor, Roles(dims, (*sizes, len(times)), moments), info, times)

    @cached_property
    def counts_days(self) -> bool:
        return counts_days(self.times)

    @cached_property
    def seconds(self) -> Array:
        """The time of each moment."""
        if self.times is None:
            return np.zeros(1)
        return in_seconds(self.times, self.info.dims[2]) * (86400 if self.counts_days else 1)

    @property
    def targets(self) -> pa.Array:
        return _looked_up(self.tensor, {self.roles.dims[1]: np.arange(self.roles.sizes[1], dtype=np.int32)})[0]

    def values(self, codes: Sequence[Codes]) -> list[pa.Array]:
        """The values of some codes of each role."""
        found = _looked_up(self.tensor, dict(zip(self.roles.dims[:2], codes, strict=False)))
        return found if self.times is None else [*found, self.times.take(from_numpy(codes[2]))]


def counts_days(times: pa.Array | None) -> bool:
    """Whether the times are plain numbers that are small enough to count days. Larger ones count seconds."""
    if times is None or not len(times) or pa.types.is_temporal(times.type):
        return False
    return bool(abs(float(times[len(times) // 2].as_py())) < _MOST_DAYS)


def _dims_of(info: TensorInfo, options: RingOptions) -> tuple[int, ...]:
    if info.reading["measure"] is not None:
        raise InputError("the search for rings counts rows, so it needs a tensor that was prepared without --measure")
    dims = tuple(
        info.dims.index(dimension_named(name, info.dims, f"--{role}"))
        for role, name in zip(ROLES, options.columns, strict=False)
    )
    if len(set(dims)) < len(dims):
        raise InputError(f"one column is named twice among {', '.join(map(repr, options.columns))}")
    return dims


def _projected(info: TensorInfo, dims: Sequence[int]) -> TensorInfo:
    names = [info.dims[dim] for dim in dims]
    by_column = {
        key: {c: v for c, v in info.reading[key].items() if matches(c, names)} for key in ("bucket", "time_format")
    }
    reading = info.reading | by_column | {"dims": names, "missing": "drop"}
    reading |= {"fold": [column for column in reading["fold"] if matches(column, names)]} if "fold" in reading else {}
    return replace(info, dims=names, cardinalities=[info.cardinalities[dim] for dim in dims], reading=reading)


def to_the_second(values: pa.Array, name: str) -> tuple[pa.Array, Codes, Evidence]:
    """For a time that was prepared with no bucket: its moments, the moment of each code, and how it is written."""
    bucket = parse_bucket(name, "1s", None)
    edges, valid, evidence = bucket.apply(values, (".", False))
    try:
        for place in np.flatnonzero(~valid & to_numpy(values.is_valid()))[:1].tolist():
            raise InputError(f"{quoted(values[place].as_py())} in column {name!r} is not a valid time")
        bucket.check(evidence)
    except InputError as error:
        raise InputError(f"{error} (prepare the tensor again, with --bucket {name}=1s)") from None
    times, (moments,) = in_order(*unify([bucket.settle(edges, evidence)], name))
    return times, moments.astype(np.int32), evidence


def _looked_up(tensor: Tensor, codes: Mapping[int, Codes]) -> list[pa.Array]:
    found = tensor.dictionaries.lookup([codes.get(dim, np.empty(0, np.int32)) for dim in range(len(tensor.info.dims))])
    return [found[dim] for dim in codes]
