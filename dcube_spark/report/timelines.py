"""Mass over time, in a bounded number of equal spans."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.times import parse_times
from dcube_spark.core.arrays import Array, Codes
from dcube_spark.results.block import Side
from dcube_spark.tensor.column import TEXT, to_numpy

_MOST_TIMES = 100_000
_MOST_SPANS = 400
# A timeline shows at least this many of its finest spans on either side of the block.
_LEAST_MARGIN = 15
_RUNS_PER_SPAN = 10
_DAY = 86400
ROUND_SECONDS = (1, 10, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, _DAY, 7 * _DAY)


def is_time(values: pa.Array, cardinality: int) -> bool:
    """Whether a dimension with these among its values holds times, typed or written out with a four-digit year."""
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        return True
    # Text does not sort by time, so it has to be looked up in full.
    if values.type != TEXT or cardinality > _MOST_TIMES:
        return False
    some = values[:50].drop_null()
    if not len(some) or not pc.all(pc.match_substring_regex(some, r"\d{4}[-/.]\d|[-/. ]\d{4}")).as_py():
        return False
    has_letters_or_dashes = pc.all(pc.match_substring_regex(some, r"[-/:a-zA-Z]|\..*\.")).as_py()
    return bool(has_letters_or_dashes and parse_times(some, None, "").valid.mean() >= 0.9)


def time_codes(cardinality: int) -> Codes:
    """The codes whose times are looked up. Past a limit, each stands for the run of codes up to the next."""
    # The last is on its own, since it may be the missing value.
    return np.union1d(np.arange(0, cardinality, -(-cardinality // _MOST_TIMES)), [cardinality - 1]).astype(np.int32)


def timelines(values: pa.Array, masses: Array, sides: Sequence[Side], is_sample: bool) -> list[dict[str, Any] | None]:
    """For each block, its mass and the input's in each span around it, or None if the times cannot be put in order.

    With `is_sample`, each of the `values` stands for the run of times up to the next.
    """
    times = parse_times(values, None, "")
    orders = times.evidence.keys() & {"month first", "day first"}

    def in_seconds(array: pa.Array, weights: Array) -> tuple[Array, Array]:
        parsed = times if array is values else parse_times(array, None, "")
        valid = parsed.valid & to_numpy(array.is_valid())
        return (parsed.day_first if "day first" in orders else parsed.month_first)[valid] // 10**6, weights[valid]

    whole = in_seconds(values, masses)
    seconds = np.unique(whole[0])
    if len(seconds) < 2 or len(orders) > 1 or ("either order" in times.evidence and not orders):
        return [None] * len(sides)
    # A span that is no multiple of the bucket would hold more buckets at some times than at others.
    bucket = int(np.gcd.reduce(np.diff(seconds)))
    finest = _RUNS_PER_SPAN * int(np.median(np.diff(seconds))) if is_sample else bucket

    def zoomed(series: tuple[Array, Array]) -> dict[str, Any]:
        first, last = (int(edge(series[0] if len(series[0]) else seconds)) for edge in (np.min, np.max))
        margin = max(last - first, _LEAST_MARGIN * finest)
        first, last = max(first - margin, int(seconds[0])), min(last + margin, max(int(seconds[-1]), last))
        least = max((last - first) // _MOST_SPANS + 1, finest)
        fitting = [step for step in ROUND_SECONDS if step % bucket == 0 and step >= least]
        step = fitting[0] if fitting else -(-least // bucket) * bucket
        start = first // step * step if fitting and step <= _DAY else first - (first - int(seconds[0])) % bucket
        spans = (last - start) // step + 1

        def binned(when: Array, weights: Array) -> Any:
            shown = (when >= start) & (when < start + spans * step)
            return np.bincount((when[shown] - start) // step, weights[shown], spans)

        inside = binned(*series)
        return {
            "start": start,
            "step": step,
            "all": np.maximum(binned(*whole), inside).tolist(),
            "own": inside.tolist(),
        }

    return [zoomed(in_seconds(side.values, side.masses)) for side in sides]


def steps_around(seconds: Array, first: int, last: int, most: int) -> tuple[int, int, int]:
    """The start, length and number of the steps from one moment to another, with half as much again on either side."""
    start, end = int(seconds[first]), int(seconds[last])
    # A step finer than the log's own times would leave most steps empty.
    finest = int(np.diff(seconds[max(first - 200, 0) : first + 200]).min(initial=_DAY))
    least = max(2 * (end - start) / (most - 4), finest)
    step = next((step for step in ROUND_SECONDS if least <= step <= _DAY), _DAY * math.ceil(least / _DAY))
    margin = max((end - start) // step // 2, 3)
    low, high = (
        max(start // step - margin, int(seconds[0]) // step),
        min(end // step + margin, int(seconds[-1]) // step),
    )
    return low * step, step, min(high - low + 1, most)
