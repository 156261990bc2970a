"""Divides a dimension's sorted order into ranges of about equal work, from samples of its values."""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array
from dcube_spark.engines.spark.context import Context
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.dictionary import in_order, unify

# Every group or segment sends a piece to every range, so past this many ranges they grow instead of multiplying.
_MOST_RANGES = 1024


def range_count(context: Context, values: int, parts_per_range: int) -> int:
    """How many ranges so many values go to. Each core gets one of a large dimension, even if one could hold it."""
    for_cores = min(context.cluster.parallelism, values // context.part_size)
    return min(max(math.ceil(values / (parts_per_range * context.part_size)), for_cores), _MOST_RANGES)


def splitters_of(samples: Sequence[pa.Array], sizes: Sequence[int] | Array, count: int, dim: str) -> pa.Array:
    """Where each of up to `count` ranges begins, but the first. `sizes` is how many values each sample stands for."""
    distinct, tables = in_order(*unify(samples, dim))
    lengths = [len(sample) for sample in samples]
    # About how many of the values sort no later than each one that was drawn.
    running = np.cumsum(np.bincount(np.concatenate(tables), np.repeat(np.divide(sizes, lengths), lengths)))
    edges = np.unique(np.searchsorted(running, np.arange(1, count) * running[-1] / count, "right"))
    return distinct.take(from_numpy(edges[edges > 0]))
