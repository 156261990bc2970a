"""The tables of a result's blocks and of their values."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes
from dcube_spark.core.batches import gathered
from dcube_spark.results.block import Side
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import as_text, to_text
from dcube_spark.storage.location import Location
from dcube_spark.storage.splicing import empty_footer, parquet_bytes, row_groups, splice
from dcube_spark.tensor.column import Column, from_numpy

# The lists of values are encoded this many rows at a time, since there may be many millions.
_ROWS_PER_BATCH = 1 << 19


class _Listed(NamedTuple):
    rank: int
    dim: str
    side: Side


def write_tables(result: ResultData, folder: Location) -> None:
    # A block lists each value once, so a dictionary of them would be built for nothing.
    options = {"use_dictionary": ["block", "dimension", "mass", "total_mass", "level"], "write_statistics": ["block"]}

    def write(name: str, batches: Iterator[pa.Table]) -> None:
        first = next(batches)
        groups = (group for table in chain([first], batches) for group in row_groups(table, **options))
        (folder / name).write_all(splice(partial(empty_footer, first.schema), groups))

    (folder / "blocks.parquet").write(parquet_bytes(blocks_table(result)))
    write("values.parquet", (_value_rows(batch, mass_type(result)) for batch in _batches(_sides(result))))
    for n, dim in enumerate(result.member_dims if result.blocks else ()):
        write(f"model/d{n}.parquet", map(_side_rows, _batches(entry for entry in _sides(result) if entry.dim == dim)))


def blocks_table(result: ResultData) -> pa.Table:
    types = {
        "rank": pa.int32(),
        "found": pa.int32(),
        "shape": pa.list_(pa.int64()),
        "mass": mass_type(result),
        "density": pa.float64(),
    }
    if result.is_of_rings:
        del types["found"], types["density"]
        types |= {
            "kind": pa.string(),
            "pairs": pa.int64(),
            "expected": pa.float64(),
            "evidence": pa.float64(),
            "in_waves": pa.bool_(),
        }
    if result.is_of_cases:
        types = {"rank": pa.int32(), "kind": pa.string(), "risk": pa.float64(), "mass": pa.int64()}
        types |= {"strong": pa.bool_(), "victims": pa.bool_(), "summary": pa.string(), "why": pa.string()}
    if any(block.new is not None for block in result.blocks):
        types |= {"new": pa.bool_(), "seen_as": pa.int32()}
    if result.has_verdicts:
        types |= {"expected": pa.float64(), "stands_out": pa.bool_()}
    columns = {name: pa.array([getattr(b, name) for b in result.blocks], kind) for name, kind in types.items()}
    if result.is_of_rings:  # As in values.parquet, times are text.
        spans = [to_text(b.times) if isinstance(b, Finding) and b.times else [None] * 2 for b in result.blocks]
        columns |= {
            name: pa.array([span[n] for span in spans], pa.string()) for n, name in enumerate(("first", "last"))
        }
    return pa.table(columns)


def values_table(result: ResultData) -> pa.Table:
    """A row for each value of each block. Values are text here, since the dimensions differ in type."""
    return _value_rows(_sides(result), mass_type(result))


def _value_rows(listed: Sequence[_Listed], mass: pa.DataType) -> pa.Table:
    dims, sides = sorted({entry.dim for entry in listed}), [entry.side for entry in listed]
    of_dim = _by_row([dims.index(entry.dim) for entry in listed], sides)
    columns = {
        "block": from_numpy(_by_row([entry.rank for entry in listed], sides)),
        "dimension": Column(of_dim, pa.array(dims, pa.string())).decoded(),
        "value": pa.chunked_array([as_text(side.values).cast(pa.string()) for side in sides], pa.string()),
        "mass": pa.chunked_array([side.masses for side in sides], mass),
        "total_mass": pa.chunked_array([side.totals for side in sides], mass),
    }
    return pa.table(columns)


def _by_row(numbers: Sequence[int], sides: Sequence[Side]) -> Codes:
    return np.repeat(np.array(numbers, np.int32), np.array([len(side.values) for side in sides], np.intp))


def mass_type(result: ResultData) -> pa.DataType:
    return pa.float64() if result.info.decimals else pa.int64()


def _side_rows(listed: Sequence[_Listed]) -> pa.Table:
    sides = [entry.side for entry in listed]
    ranks = from_numpy(_by_row([entry.rank for entry in listed], sides))
    values, masses, totals, levels = map(pa.chunked_array, zip(*sides, strict=True))
    return pa.table({"block": ranks, "value": values, "mass": masses, "total_mass": totals, "level": levels})


def _sides(result: ResultData) -> list[_Listed]:
    return [_Listed(block.rank, dim, side) for block in result.blocks for dim, side in block.sides.items()]


def _batches(sides: Iterable[_Listed]) -> Iterable[list[_Listed]]:
    """The sides, cut and gathered into batches. There is always one."""

    def pieces(listed: _Listed) -> Iterator[_Listed]:
        for start in range(0, max(len(listed.side.values), 1), _ROWS_PER_BATCH):
            arrays: Any = (None if array is None else array[start : start + _ROWS_PER_BATCH] for array in listed.side)
            yield listed._replace(side=Side(*arrays))

    cut = [piece for listed in sides for piece in pieces(listed)]
    return gathered(cut, lambda piece: len(piece.side.values), _ROWS_PER_BATCH) if cut else [[]]
