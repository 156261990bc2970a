"""Gives a tensor the dimensions of another, so that the two can be joined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import all_values
from dcube_spark.core.errors import IntegrityError
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.measure import Rounding
from dcube_spark.tensor.part import Part, new_columns
from dcube_spark.tensor.scan import PartScan
from dcube_spark.tensor.tensor import HeldDictionaries, Tensor


@dataclass(frozen=True)
class _Widening:
    # For each new dimension, the old one.
    places: Sequence[int | None]

    def apply(self, part: Part) -> Part:
        columns = new_columns(len(self.places), len(part))
        for column, place in zip(columns, self.places, strict=True):
            column[:] = 0 if place is None else part.columns[place]
        return Part(columns, part.measure)


def widened(tensor: Tensor, dims: Sequence[str]) -> Tensor:
    """A tensor with no measure, with these dimensions. In those that it lacks, every row has the missing value."""
    if (info := tensor.info).dims == list(dims):
        return tensor
    places = [info.dims.index(dim) if dim in info.dims else None for dim in dims]
    values = tensor.dictionaries.lookup(all_values(info.cardinalities))
    dictionaries = [pa.array([None], TEXT) if place is None else values[place] for place in places]
    sizes = list(map(len, dictionaries))
    totals, parts = tensor.parts.scan(PartScan(_Widening(places), Rounding(sizes, 0, True)), keep=True)
    masses = [sums.all() for sums in totals.sums]
    if parts is None or np.sum(masses[0]) != info.mass:
        raise IntegrityError(f"a pass did not give all {info.mass:,} rows, so a part was lost or doubled")
    info = replace(info, dims=list(dims), cardinalities=sizes, reading=info.reading | {"dims": list(dims)})
    return Tensor(info, masses, parts, HeldDictionaries(dictionaries))
