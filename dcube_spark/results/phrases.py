"""Pieces of sentences: what a column's values are called, a rough number, and a span of time."""

import re

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.buckets import Bucket, TimeBucket, parse_bucket
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.times import parse_times
from dcube_spark.core import text
from dcube_spark.results.values import for_display, to_text
from dcube_spark.tensor.tensor import TensorInfo

_DAY = 86400 * 10**6
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905


def about(expected: float) -> str:
    return "under 0.01" if expected < 0.01 else f"{float(f'{expected:.{2 if expected < 100 else 3}g}'):,.15g}"


def called(info: TensorInfo, side: int) -> str:
    """What the actors (0) or the targets (1) are called, in the plural."""
    return plural(info.label(info.dims[side])) or ("actors", "targets")[side]


def plural(column: str) -> str | None:
    """The plural of a column's name, such as "users" for user_id, if that is one plain word."""
    name = re.sub(r"[_ ](id|ID)$|(?<=[a-z])I[dD]$", "", column)
    if not re.fullmatch(r"[A-Za-z]{2,20}", name) or name.lower() in ("src", "dst", "from", "to"):
        return None
    name = name if name.isupper() else name.lower()
    if re.search(r"(ss|x|ch|sh)$", name):
        return name + "es"
    return name if name.endswith("s") else re.sub(r"(?<=[^aeiou])y$", "ie", name) + "s"


def so_many(number: int, column: str) -> str:
    """As in "12 devices", "1 device", or "3 values of card_hash"."""
    if noun := plural(column):
        return f"{number:,} {column if number == 1 else noun}"
    return f"{text.count(number, 'value')} of {text.printable(column, 40)}"


def bucket_of(info: TensorInfo, dim: str) -> Bucket | None:
    specs = [spec for name, spec in info.reading["bucket"].items() if matches(name, [dim])]
    return parse_bucket(dim, specs[0], None) if specs else None


def when(times: pa.Array | None, bucket: Bucket | None) -> str:
    """A span with no more detail than its length calls for, and with a space before it. It covers its last bucket."""
    if times is None:
        return ""
    if isinstance(bucket, TimeBucket) and (bucket.months or bucket.micros > 10**6):
        edges = parse_times(times, None, "").month_first
        in_days = bucket.months or bucket.micros % _DAY == 0
        edges = np.array([edges[0], bucket.following(edges)[1] - (_DAY if in_days else 10**6)])
        times = pa.array(edges).cast(pa.timestamp("us"))
    if not pa.types.is_temporal(times.type):
        first, last = for_display(times)
        return f" at time {first}" if first == last else f" between times {first} and {last}"
    first, last = (str(spelled).ljust(19, "0") for spelled in to_text(times))

    def day(time: str) -> list[str]:
        return [str(int(time[8:10])), _MONTHS[int(time[5:7]) - 1], time[:4]]

    one, other = day(first), day(last)
    seconds = np.ptp(parse_times(times, None, "").month_first) / 1e6
    if seconds < 86400 and (first[11:19] + last[11:19]).strip("0:"):
        start, end = (time[11 : 19 if seconds < 600 else 16] for time in (first, last))
        if one != other:
            return f" between {start} on {' '.join(one)} and {end} on {' '.join(other)}"
        return f" on {' '.join(one)} " + (f"at {start}" if start == end else f"between {start} and {end}")
    if one == other:
        return f" on {' '.join(one)}"
    return (
        f" between {' '.join(one[: 3 if one[2] != other[2] else 2 if one[1] != other[1] else 1])} and {' '.join(other)}"
    )
