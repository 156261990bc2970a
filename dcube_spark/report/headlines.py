"""Dense blocks in plain words, for the terminal and the report."""

import pyarrow as pa

from dcube_spark.cleaning.buckets import Bucket
from dcube_spark.cleaning.times import parse_times
from dcube_spark.core import text
from dcube_spark.core.text import listed
from dcube_spark.report import words
from dcube_spark.report.markup import times
from dcube_spark.report.timelines import is_time
from dcube_spark.results import phrases
from dcube_spark.results.block import Block
from dcube_spark.results.levels import log2_affinity
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display

BACKGROUND = (
    "A background block is dense, but chance explains it once its values' own activity is allowed for. "
    "It is no reason to suspect them. With -k auto, dcube looks under it for the blocks that stand out."
)


def title(result: ResultData) -> str:
    """As in "1 of 5 blocks stands out in 40,557 rows"."""
    blocks, standing = len(result.blocks), sum(bool(block.stands_out) for block in result.blocks)
    rows = f"in {text.count(result.rows, 'row')}"
    if not result.has_verdicts:
        return f"{text.count(blocks, 'dense block')} {rows}"
    if not standing:
        return f"No block stands out {f'among the {blocks:,} densest ' * bool(blocks)}{rows}"
    some = text.count(blocks, "block") if standing == blocks else f"{standing:,} of {blocks:,} blocks"
    return f"{some} stand{'s' * (standing == 1)} out {rows}"


def against_chance(result: ResultData, block: Block) -> str:
    return f"{times(log2_affinity(block, result.mass))} ×"


def named_shape(result: ResultData, block: Block) -> str:
    """As in "40 accounts × 12 products × 1 time"."""
    return " × ".join(_counted(result, dim, size, "") for dim, size in zip(result.dims, block.shape, strict=True))


def headline(result: ResultData, block: Block) -> str:
    """As in "27 users with product “lamp” and stars “1” on 9 September 2025: 27 rows, where 0.1 were expected."."""
    expected = block.mass / 2 ** min(log2_affinity(block, result.mass), 1000) if block.mass else 0
    if result.info.reading["measure"] is None:
        amount = f"{text.count(int(block.mass), 'row')}, where {phrases.about(expected)} were expected"
    else:
        amount = f"{text.amount(block.mass)} of {words.unit(result)}, where {phrases.about(expected)} was expected"
    if block.is_background:
        if block.mass > 2 * expected:
            return f"Background: {amount}. A search among so many values finds as much in ordinary activity."
        return f"Background: {amount}. That is the ordinary activity of busy values."
    many, named, when = [], [], ""
    for (dim, side), cardinality in zip(block.sides.items(), result.cardinalities, strict=True):
        if not when and (when := _when(side.values, cardinality, phrases.bucket_of(result.info, dim))):
            continue
        if len(side.values) == 1:
            named.append(f"{words.label(result, dim)} “{text.printable(for_display(side.values)[0], 120)}”")
        else:
            many.append(_counted(result, dim, len(side.values), "values of "))
    who = " with ".join(listed(phrases) for phrases in (many, named) if phrases) or "The rows"
    return f"{who}{when}: {amount}."


def _counted(result: ResultData, dim: str, size: int, joint: str) -> str:
    label = words.label(result, dim)
    if (plural := phrases.plural(label)) is None:
        return f"{size:,} {joint or 'of ' * label.startswith('column ')}{label}"
    return f"{size:,} {label if size == 1 else plural}"


def _when(values: pa.Array, cardinality: int, bucket: Bucket | None) -> str:
    """The span of a dimension of times, with a space before it. It is empty for any other dimension."""
    if values.null_count or not is_time(values, cardinality):
        return ""
    parsed = parse_times(values, None, "")
    orders = parsed.evidence.keys() & {"month first", "day first"}
    if not parsed.valid.all() or len(orders) > 1 or ("either order" in parsed.evidence and not orders):
        return ""
    micros = parsed.day_first if "day first" in orders else parsed.month_first
    return phrases.when(pa.array([micros.min(), micros.max()]).cast(pa.timestamp("us")), bucket)
