"""The tuples of the blocks, from codes back to values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes, Places, ValueSets
from dcube_spark.core.errors import IntegrityError
from dcube_spark.results.block import Block
from dcube_spark.results.coded_parquet import AnyColumn, as_table, coded_parquet_bytes
from dcube_spark.storage.location import Location
from dcube_spark.storage.splicing import parquet_bytes
from dcube_spark.tensor.cells import leading_dim, with_cell_masses
from dcube_spark.tensor.column import Column, from_numpy
from dcube_spark.tensor.measure import all_in_units
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Masks, inside, masks_of
from dcube_spark.tensor.tensor import Parts, TensorInfo
from dcube_spark.tensor.values import values_at


class Tuples(Protocol):
    def write(self, folder: Location) -> None:
        """Write the table of the blocks' tuples as Parquet files."""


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
    def _places(self) -> list[Places]:
        return [Places(codes) for codes in self.codes]

    @cached_property
    def _masks(self) -> list[Masks]:
        """Each block's masks, over places in `codes`, since masks of all the tensor's values could take gigabytes."""
        blocks = (tuple(map(Places.of, self._places, block)) for block in self.blocks)
        sizes = [len(codes) for codes in self.codes]
        return [masks_of(block, sizes) for block in blocks]

    def table(self, part: Part) -> pa.Table:
        """The rows of some of the blocks' tuples."""
        return as_table(self._columns(part)[0])

    def _columns(self, part: Part) -> tuple[dict[str, AnyColumn], int]:
        """Those rows as codes, and their mass in fixed point."""
        part, cells = with_cell_masses(part, leading_dim(self.info.cardinalities) or 0)
        part = Part(list(map(Places.of, self._places, part.columns)), part.measure)
        pieces = [inside(block, part, cells) for block in self._masks]
        ranks = np.repeat(np.arange(1, len(pieces) + 1, dtype=np.int32), [rows.count for rows in pieces])
        part = part.subsets(pieces)
        if part.measure is not None and part.measure.dtype == np.int32 and not self.info.decimals:
            masses = Column(part.measure, None, pa.int64())
        else:
            masses = from_numpy(all_in_units(part.masses, self.info.decimals))
        block, mass = (own_name(name, self.info.dims) for name in ("block", "mass"))
        columns = dict(zip(self.info.dims, map(Column, part.columns, self.values), strict=True))
        return {block: from_numpy(ranks), **columns, mass: masses}, part.mass

    def values_of(self, dim: int, codes: Codes) -> pa.Array:
        """The values of some of the blocks' codes."""
        return values_at(self.values[dim], self.places(dim, codes))

    def places(self, dim: int, codes: Codes) -> Codes:
        """Where some of the blocks' codes stand in `self.codes`."""
        return self._places[dim].of(codes)

    def empty(self) -> pa.Table:
        return self.table(Part([np.empty(0, np.int32)] * len(self.codes)))

    def __call__(self, part: Part) -> tuple[pa.Buffer, dict[str, Any]]:
        columns, mass = self._columns(part)
        return coded_parquet_bytes(columns), {"mass": mass}

    def __reduce__(self) -> tuple[Any, ...]:
        return Decoder, (self.info, self.blocks, self.codes, self.values)


@dataclass(frozen=True)
class HeldTuples:
    """Tuples that an engine still holds. `mass` is the sum of the blocks' masses, which the rows must add up to."""

    parts: Parts
    decoder: Decoder
    mass: int

    def write(self, folder: Location) -> None:
        entries = self.parts.export(folder, self.decoder)
        if sum(entry["mass"] for entry in entries) != self.mass:
            raise IntegrityError(
                "the blocks' tuples do not add up to the blocks' masses, so a part was lost or doubled"
            )
        if not entries:
            (folder / "part-00000.parquet").write(parquet_bytes(self.decoder.empty()))


@dataclass(frozen=True)
class ActorTuples:
    """The tuples of cases: each one's actors, with their rows in it."""

    actor: str
    cases: Sequence[Block]

    def write(self, folder: Location) -> None:
        sides, none = [case.sides[self.actor] for case in self.cases], np.empty(0, np.int64)
        ranks = np.repeat(np.arange(1, len(sides) + 1, dtype=np.int32), [len(side.values) for side in sides])
        actors = pa.concat_arrays([side.values for side in sides] or [pa.array([], pa.large_string())])
        columns = from_numpy(ranks), actors, from_numpy(np.concatenate([none, *(side.masses for side in sides)]))
        names = own_name("block", [self.actor]), self.actor, own_name("mass", [self.actor])
        (folder / "part-00000.parquet").write(parquet_bytes(pa.table(list(columns), names=names)))


def own_name(name: str, dims: Sequence[str]) -> str:
    """A name for an added column that no dimension has: `name`, with "dcube_" before it where needed."""
    return own_name(f"dcube_{name}", dims) if name in map(str.lower, dims) else name
