"""Marks each block as new or as seen in an earlier result, so that a recurring job alerts only on what is new."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.names import dimension_named
from dcube_spark.cleaning.times import parse_times
from dcube_spark.core.errors import InputError
from dcube_spark.results.block import Block
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import to_text
from dcube_spark.tensor.column import TEXT

# Of the values that either block has in a dimension, both must have this share. The share of the new block's values
# alone would not do: any small ring lies inside yesterday's large block of ordinary activity.
_OVERLAP = 0.5


def compared_dims(
    dims: Sequence[str], listed: Sequence[str], baseline: ResultData, chosen: Sequence[str] | str | None
) -> list[str]:
    """The dimensions to compare: those chosen, or all but times, which differ from one window to the next.

    `listed` are those of `dims` whose values the new blocks list.
    """
    theirs = baseline.dims[:1] if baseline.is_of_cases else baseline.dims  # Cases are compared by their actors.
    if set(dims) != set(theirs):
        raise InputError(f"the baseline has the dimensions {', '.join(theirs)}, not {', '.join(dims)}")
    dims = [dim for dim in listed if dim in baseline.member_dims]
    if chosen:
        names = chosen.split(",") if isinstance(chosen, str) else chosen
        return [dimension_named(str(name).strip(), dims, "--baseline-dims") for name in names]
    return [dim for dim in dims if not (baseline.blocks and _is_time(baseline.blocks[0].sides[dim].values))] or list(
        dims
    )


def marked(blocks: Sequence[Block], baseline: ResultData, dims: Sequence[str]) -> list[Block]:
    """A block that stands out is new if it was only background before, and a strong case if it was weak."""
    earlier = [(block, _sides(block, dims)) for block in baseline.blocks]

    def mark(block: Block) -> Block:
        sides = _sides(block, dims)
        overlaps = [
            (min(map(_jaccard, sides, theirs)), -other.rank)
            for other, theirs in earlier
            if _is_minor(block) or not _is_minor(other)
        ]
        overlap, rank = max(overlaps, default=(0.0, 0))
        return replace(block, new=overlap < _OVERLAP, seen_as=None if overlap < _OVERLAP else -rank)

    return [mark(block) for block in blocks]


def _is_minor(block: Block) -> bool:
    return block.verdict in ("background", "weak")


def _sides(block: Block, dims: Sequence[str]) -> list[set[str | None]]:
    # As text, so that yesterday's CSV compares with today's Parquet.
    return [set(to_text(block.sides[dim].values)) for dim in dims]


def _jaccard(one: set[str | None], other: set[str | None]) -> float:
    shared = len(one & other)
    return shared / (len(one) + len(other) - shared)


def _is_time(values: pa.Array) -> bool:
    if values.type != TEXT:
        return bool(pa.types.is_timestamp(values.type) or pa.types.is_date(values.type))
    values = values.drop_null()[:1000]
    # A bare number may be a time or an id, and is taken as an id.
    spelled = len(values) and not pc.any(pc.match_substring_regex(values, r"^[-+]?[\d.,]*$")).as_py()
    return bool(spelled and parse_times(values, None, "").valid.mean() > 0.9)
