"""Gives a tensor the dimensions of another, so that the two can be joined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes
from dcube_spark.core.errors import IntegrityError
from dcube_spark.storage.location import Location
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.dictionary import write_dictionary
from dcube_spark.tensor.measure import Rounding
from dcube_spark.tensor.part import Part, new_columns
from dcube_spark.tensor.scan import PartScan
from dcube_spark.tensor.tensor import Dictionaries, Tensor


@dataclass(frozen=True)
class _Widening:
    # For each new dimension, the old one.
    places: Sequence[int | None]

    def apply(self, part: Part) -> Part:
        columns = new_columns(len(self.places), len(part))
        for column, place in zip(columns, self.places, strict=True):
            column[:] = 0 if place is None else part.columns[place]
        return Part(columns, part.measure)


@dataclass(frozen=True)
class _WidenedDictionaries(Dictionaries):
    """The old dictionaries stay where they are, which may be on a cluster. Each has one of the `places`."""

    old: Dictionaries
    places: Sequence[int | None]

    def lookup(self, codes: Sequence[Codes]) -> list[pa.Array]:
        wanted = {place: some for place, some in zip(self.places, codes, strict=True) if place is not None}
        found = self.old.lookup([wanted[place] for place in sorted(wanted)])
        return [pa.nulls(len(codes[n]), TEXT) if place is None else found[place] for n, place in enumerate(self.places)]

    def export(self, folder: Location) -> list[list[dict[str, Any]]]:
        """A file is in the folder of its dimension. So if any dimension has a new number, the files are moved."""
        stay = all(place in (None, dim) for dim, place in enumerate(self.places))
        old = self.old.export(staging := folder if stay else folder / "old")

        def moved(dim: int, entry: dict[str, Any]) -> dict[str, Any]:
            name = f"d{dim}/{entry['file'].partition('/')[2]}"
            if not stay:
                (folder / name).parent.make_folder()
                (staging / entry["file"]).move_to(folder / name)
            return entry | {"file": name}

        files = [
            write_dictionary(folder, dim, [pa.nulls(1, TEXT)]) if place is None else [moved(dim, e) for e in old[place]]
            for dim, place in enumerate(self.places)
        ]
        if not stay:
            staging.delete()
        return files


def widened(tensor: Tensor, dims: Sequence[str]) -> Tensor:
    """A tensor with no measure, with these dimensions. In those that it lacks, every row has the missing value."""
    if (info := tensor.info).dims == list(dims):
        return tensor
    places = [info.dims.index(dim) if dim in info.dims else None for dim in dims]
    sizes = [1 if place is None else info.cardinalities[place] for place in places]
    totals, parts = tensor.parts.scan(PartScan(_Widening(places), Rounding(sizes, 0, True)), keep=True)
    masses = [sums.all() for sums in totals.sums]
    if parts is None or np.sum(masses[0]) != info.mass:
        raise IntegrityError(f"a pass did not give all {info.mass:,} rows, so a part was lost or doubled")
    info = replace(info, dims=list(dims), cardinalities=sizes, reading=info.reading | {"dims": list(dims)})
    return Tensor(info, masses, parts, _WidenedDictionaries(tensor.dictionaries, places))
