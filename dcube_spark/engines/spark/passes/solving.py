"""Solves a small block in one task, so that its tuples need not come to the driver."""

import importlib.util
from collections.abc import Iterator
from functools import partial

from dcube_spark.core.arrays import Array
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.workers.records import Record, as_part
from dcube_spark.tensor.cells import summed
from dcube_spark.tensor.packing import pack, unpack
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.tensor import Solver, solve_cells


def solve_on_cluster(parts: Dataset, solver: Solver, mass: int) -> list[Array]:
    ((key, data),) = parts.map(_to_one_group).grouped(1).map(partial(_solve, solver, mass)).stream()
    return unpack(data)[0] if key == "@solved//" else solve_cells([as_part((key, data))], solver, mass)


def _to_one_group(records: Iterator[Record]) -> Iterator[Record]:
    return ((f"cells/all/{key}", summed(as_part((key, data)))) for key, data in records)


def _solve(solver: Solver, mass: int, records: Iterator[Record]) -> Iterator[Record]:
    if importlib.util.find_spec("scipy") is not None:
        yield "@solved//", pack(solve_cells(map(as_part, records), solver, mass))
    else:  # NumPy and pyarrow must be enough on a worker, so the driver gets the summed cells after all.
        *columns, masses = solve_cells(map(as_part, records), lambda columns, masses: [*columns, masses], mass)
        yield "cells//", Part(columns, masses)
