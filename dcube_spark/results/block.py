"""One dense block."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.core.arrays import Array
from dcube_spark.results.phrases import so_many
from dcube_spark.results.values import to_json


class Side(NamedTuple):
    """A block's values in one dimension, sorted, with the mass of each inside the block and in the whole input."""

    values: pa.Array
    masses: Array
    totals: Array
    # Each value's level in the graded score (see levels.py), or None if the result cannot be saved.
    levels: Array | None = None

    def heaviest(self, limit: int) -> Array:
        """The places of the heaviest values, heaviest first. Of equals, the one that does least else is first."""
        if not 0 < limit < len(self.masses) // 16:
            return np.lexsort([self.totals, -self.masses])[:limit]
        # The heaviest of a sixteenth of them bound the heaviest of all.
        some = np.flatnonzero(self.masses >= np.sort(self.masses[::16])[-limit])
        return some[np.lexsort([self.totals[some], -self.masses[some]])[:limit]]


@dataclass(frozen=True, eq=False, repr=False)
class Block:
    """Every row whose value in each dimension is among the block's. Mass and density are against the whole input."""

    rank: int
    found: int
    mass: int | float
    density: float
    sides: dict[str, Side]
    # Points of the descent that led to it, each (number of values left, density).
    trace: Sequence[Sequence[float]] = field(default=())
    # With a baseline: whether it has no block like this one, and otherwise that block's rank.
    new: bool | None = None
    seen_as: int | None = None
    # The mass that its values' own activity explains, and whether it has far more. Results of format 1 have neither.
    expected: float | None = None
    stands_out: bool | None = None
    # With a baseline: the rank of the block that it grew from, if any, and the values that it has gained, as text.
    grown_from: int | None = None
    added: dict[str, list[str | None]] | None = None
    # What was decided on it before: the `decision`, its `date` and `note`, and the number of `new_members` since.
    decision: dict[str, Any] | None = None
    _noun = "block"

    @property
    def is_background(self) -> bool:
        return self.stands_out is False

    @property
    def verdict(self) -> str:
        return {True: "stands out", False: "background", None: ""}[self.stands_out]

    @property
    def mark(self) -> str:
        """How it compares with the baseline, and what was decided on it."""
        said = [] if self.new is None else ["new" if self.new else f"seen as {self._noun} {self.seen_as}"]
        if self.added:
            gain = text.listed([so_many(len(values), dim) for dim, values in self.added.items()])
            said = [f"grew from {self._noun} {self.grown_from} by {gain}"] if self.new else [*said, f"grew by {gain}"]
        if self.decision:
            date, gained = text.printable(self.decision["date"], 24), self.decision["new_members"]
            said.append(self.decision["decision"] + f" on {date}" * bool(date))
            said[-1] += f" but with {text.count(gained, 'new member')}" * bool(gained)
        return ", ".join(said)

    @property
    def history(self) -> dict[str, Any]:
        """The keys of its entry in result.json that come from a baseline or a decision."""
        known: dict[str, Any] = {} if self.new is None else {"new": self.new, "seen_as": self.seen_as}
        known |= {"grown_from": self.grown_from, "added": self.added} if self.added else {}
        return known | ({"decision": self.decision} if self.decision else {})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(side.values) for side in self.sides.values())

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """Each dimension's values, sorted, with None last for a missing one."""
        return {dim: side.values.to_pylist() for dim, side in self.sides.items()}

    def to_json(self) -> dict[str, Any]:
        return self.outline() | {"values": {dim: to_json(side.values) for dim, side in self.sides.items()}}

    def outline(self) -> dict[str, Any]:
        """Its entry in result.json, but for its values."""
        return {
            "rank": self.rank,
            "found": self.found,
            "shape": list(self.shape),
            "mass": self.mass,
            "density": self.density,
            **({} if self.stands_out is None else {"expected": self.expected, "stands_out": self.stands_out}),
            **self.history,
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Block) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.rank, self.shape, self.mass))

    def __repr__(self) -> str:
        mass, density = text.amount(self.mass), text.amount(self.density)
        return f"<Block {self.rank}: {text.shape(self.shape)}, mass {mass}, density {density}>"
