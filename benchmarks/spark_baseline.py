"""D-Cube in plain DataFrames, as one would first write it: a `groupBy` per dimension and a broadcast semi-join.

It is the yardstick for the Spark engine. The search is dcube's own, so the passes are the same ones.
"""

import shutil
import tempfile
from fractions import Fraction

import numpy as np
import pandas as pd
from pyspark.sql import functions

from dcube_spark.search.dense.paper import by_density, d_cube
from dcube_spark.search.dense.rating import Density


class FrameScanner:
    """Scans a DataFrame of the columns `dims` and mass. The survivors of each pass are written as Parquet."""

    def __init__(self, frame, dims, folder):
        self._frame, self._dims, self._folder = frame, dims, folder
        totals = [self._sums(frame, dim).sort_index() for dim in dims]
        self._values = [total.index for total in totals]
        self.value_masses = [total.to_numpy(np.int64) for total in totals]
        self._latest = self._whole = frame, [np.arange(len(values)) for values in self._values]
        self._passes = 0

    def masses(self, within, without=(), mass=None, narrows=False):
        if without:
            raise NotImplementedError("the baseline finds one block")
        narrows = all(np.isin(new, old).all() for new, old in zip(within, self._latest[1], strict=True))
        frame, before = self._latest if narrows else self._whole
        for dim, values, codes, old in zip(self._dims, self._values, within, before, strict=True):
            if len(codes) < len(old):
                kept = frame.sparkSession.createDataFrame(pd.DataFrame({dim: values[codes]}))
                frame = frame.join(functions.broadcast(kept), dim, "left_semi")
        self._passes += 1
        frame.write.parquet(f"{self._folder}/{self._passes}")
        shutil.rmtree(f"{self._folder}/{self._passes - 1}", ignore_errors=True)
        frame = frame.sparkSession.read.schema(frame.schema).parquet(f"{self._folder}/{self._passes}")
        self._latest = frame, within
        return [
            self._sums(frame, dim).reindex(values[codes], fill_value=0).to_numpy(np.int64)
            for dim, values, codes in zip(self._dims, self._values, within, strict=True)
        ]

    def step(self, name, work):
        return work()

    @staticmethod
    def _sums(frame, dim):
        return frame.groupBy(dim).agg(functions.sum("mass").alias("mass")).toPandas().set_index(dim)["mass"]


def first_block(frame, dims):
    """The mass and shape of the first block, by geo density and the density policy."""
    frame.sparkSession.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")
    frame.sparkSession.conf.set("spark.sql.shuffle.partitions", frame.sparkSession.sparkContext.defaultParallelism)
    with tempfile.TemporaryDirectory(prefix="dcube-baseline-") as folder:
        scanner = FrameScanner(frame, dims, folder)
        sizes = [len(masses) for masses in scanner.value_masses]
        density = Density.of("geo", 1.0, int(scanner.value_masses[0].sum()), sizes, 0)
        (found,) = d_cube(scanner, 1, density, by_density, Fraction(1))
    return found.mass, list(found.sizes)
