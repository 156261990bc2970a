"""Says what is new, has grown or is gone since an earlier result, so that a recurring job alerts only on changes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.names import dimension_named
from dcube_spark.cleaning.times import parse_times
from dcube_spark.core.errors import InputError
from dcube_spark.results.block import Block
from dcube_spark.results.case import Case
from dcube_spark.results.finding import Finding
from dcube_spark.results.likeness import Roster, Rosters
from dcube_spark.results.phrases import so_many
from dcube_spark.results.result import ResultData
from dcube_spark.results.suspects import Suspects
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


class Baseline:
    def __init__(self, result: ResultData, dims: Sequence[str]) -> None:
        """`dims` are those that are compared."""
        self._blocks, self._dims = result.blocks, dims
        self._sides = [_sides(block, dims) for block in result.blocks]
        self._by_value = defaultdict[str | None, list[int]](list)
        for place, sides in enumerate(self._sides):
            for value in sides[0]:
                self._by_value[value].append(place)
        has_actors = (result.is_of_cases or result.is_of_rings) and result.dims[0] in dims
        self._rosters = Rosters(Roster.of(own) for own in result.blocks if has_actors and isinstance(own, Suspects))
        self._found_again = set[int]()

    def marked(self, block: Block) -> Block:
        """A block that stands out is new if it was only background before, and a strong case if it was weak."""
        sides = _sides(block, self._dims)
        near = {place for value in sides[0] for place in self._by_value.get(value, ())}
        overlaps = {place: min(map(_jaccard, sides, self._sides[place])) for place in near}
        seen = sorted((n for n in near if overlaps[n] >= _OVERLAP), key=lambda n: (-overlaps[n], n))
        # A group with actors is also known again when it has shrunk to a part, or has more than doubled.
        same = [*seen, *(self._rosters.same_as(Roster.of(block)) if isinstance(block, Suspects) else ())]
        self._found_again.update(same)
        if not (same := [place for place in same if _is_minor(block) or not _is_minor(self._blocks[place])]):
            return replace(block, new=True)
        gained = [own.difference(*(self._sides[place][n] for place in same)) for n, own in enumerate(sides)]
        added = {dim: sorted(some, key=str) for dim, some in zip(self._dims, gained, strict=True) if some}
        is_seen = same[0] in seen or not added or (isinstance(block, Case) and 2 * len(gained[0]) <= len(sides[0]))
        rank = self._blocks[same[0]].rank
        return replace(
            block,
            new=not is_seen,
            seen_as=rank if is_seen else None,
            grown_from=rank if added else None,
            added=added or None,
        )

    def gone(self) -> list[dict[str, Any]]:
        """Its blocks that are the same as none of those marked so far."""
        return [
            {"rank": block.rank, "verdict": block.verdict, "summary": _summary(block)}
            for place, block in enumerate(self._blocks)
            if place not in self._found_again
        ]


def _summary(block: Block) -> str:
    if isinstance(block, Case | Finding):
        return block.summary
    return " × ".join(so_many(len(side.values), dim) for dim, side in block.sides.items())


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
