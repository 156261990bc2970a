"""The tuples of the blocks, from codes back to values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Codes, ValueSets
from dcube_spark.errors import IntegrityError
from dcube_spark.storage.location import Location
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.measure import all_in_units
from dcube_spark.tensor.packing import parquet_bytes
from dcube_spark.tensor.part import Part, summed
from dcube_spark.tensor.scan import Masks, masks_of, rows_in
from dcube_spark.tensor.tensor import Parts, TensorInfo

# Writes the table of tuples into a folder.
TupleWriter = Callable[[Location], None]


@dataclass(frozen=True)
class Decoder:
    """Makes a part into rows of (block, a value per dimension, mass). A tuple in two blocks gives two rows."""

    info: TensorInfo
    # In order of rank.
    blocks: Sequence[ValueSets]
    # The codes that any block has, and their values.
    codes: ValueSets
    values: Sequence[pa.Array]

    @cached_property
    def _masks(self) -> list[Masks]:
        """Of places in `codes`, since masks of all the tensor's values could take gigabytes."""
        blocks = (tuple(map(np.searchsorted, self.codes, block)) for block in self.blocks)
        return [masks_of(tuple(s.astype(np.int32) for s in block), list(map(len, self.codes))) for block in blocks]

    def table(self, part: Part) -> tuple[pa.Table, int]:
        """The rows of some of the blocks' tuples, and their mass in fixed point."""
        part = summed(part)
        part = Part(list(map(_places, self.codes, part.columns)), part.measure)
        rows = [rows_in(block, part) for block in self._masks]
        ranks = np.repeat(np.arange(1, len(rows) + 1, dtype=np.int32), [len(some) for some in rows])
        part = part.take(np.concatenate([np.empty(0, np.intp), *rows]))
        columns = [values.take(from_numpy(places)) for values, places in zip(self.values, part.columns, strict=True)]
        block, mass = (own_name(name, self.info.dims) for name in ("block", "mass"))
        masses = from_numpy(all_in_units(part.masses, self.info.decimals))
        table = pa.table([from_numpy(ranks), *columns, masses], names=[block, *self.info.dims, mass])
        return table, sum(
            int(some.sum()) for some in np.split(part.masses, np.cumsum([len(r) for r in rows], dtype=int))
        )

    def empty(self) -> pa.Table:
        return self.table(Part([np.empty(0, np.int32)] * len(self.codes)))[0]

    def __call__(self, part: Part) -> tuple[pa.Buffer, dict[str, Any]]:
        table, mass = self.table(part)
        return parquet_bytes(table), {"mass": mass}


def _places(codes: Codes, column: Codes) -> Codes:
    """Where each of a column's codes stands in `codes`. A table is many times faster than a search, if it is small."""
    if not len(column) or codes[-1] > 16 * len(column):
        return np.searchsorted(codes, column).astype(np.int32)
    table = np.empty(codes[-1] + 1, np.int32)
    table[codes] = np.arange(len(codes), dtype=np.int32)
    return table.take(column)


def write_tuples(parts: Parts, decoder: Decoder, mass: int, folder: Location) -> None:
    """`mass` is the sum of the blocks' masses, which the rows must add up to."""
    entries = parts.export(folder, decoder)
    if sum(entry["mass"] for entry in entries) != mass:
        raise IntegrityError("the blocks' tuples do not add up to the blocks' masses, so a part was lost or doubled")
    if not entries:
        (folder / "part-00000.parquet").write(parquet_bytes(decoder.empty()))


def own_name(name: str, dims: Sequence[str]) -> str:
    """The name for a column of dcube's beside the dimensions."""
    return own_name(f"dcube_{name}", dims) if name in map(str.lower, dims) else name
