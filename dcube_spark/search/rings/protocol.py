"""What the search for rings asks of an engine, and what it gives back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.search.rings.profile import ACTORS, Profile

if TYPE_CHECKING:
    from dcube_spark.search.rings.bursts import BurstFinder
    from dcube_spark.search.rings.pairing import Pairing

RING, PILE_ON, COMMUNITY = "ring", "pile-on", "community"


class Cells(NamedTuple):
    """Cells in order of their value on one side, then of that on the other side, then of time."""

    own: Codes
    other: Codes
    times: Codes

    def where(self, chosen: Array) -> "Cells":
        return Cells(self.own[chosen], self.other[chosen], self.times[chosen])


@dataclass(frozen=True, eq=False)
class Group:
    """Some actors and targets, and for each target a span of moments. Unless `in_waves`, all have the same span."""

    actors: Codes
    targets: Codes
    firsts: Array
    lasts: Array
    in_waves: bool = False
    kind: str = RING
    seen: int = 0
    expected: float = 0.0
    evidence: float = -math.inf

    @staticmethod
    def of(actors: Codes, targets: Codes, first: int, last: int) -> "Group":
        return Group(actors, targets, np.full(len(targets), first), np.full(len(targets), last))

    @cached_property
    def span(self) -> tuple[int, int]:
        return int(self.firsts.min()), int(self.lasts.max())

    @property
    def usual_length(self) -> float:
        """The number of moments in a target's span."""
        return float(np.median(self.lasts - self.firsts) if self.in_waves else self.lasts[0] - self.firsts[0]) + 1

    @property
    def sides(self) -> tuple[Codes, Codes]:
        return self.actors, self.targets

    @property
    def fill(self) -> float:
        """The share of its (actor, target) pairs that it uses."""
        return self.seen / (len(self.actors) * len(self.targets))

    @property
    def lift(self) -> float:
        return self.seen / max(self.expected, 1e-12)

    def keeping(self, side: int, places: Array) -> "Group":
        """The group with only the values at these places of one side."""
        if side == ACTORS:
            return replace(self, actors=self.actors[places])
        return replace(self, targets=self.targets[places], firsts=self.firsts[places], lasts=self.lasts[places])


def sides_of(group: Group) -> tuple[Codes, Codes]:
    return group.sides


class RingScanner(Protocol):
    """Answers questions about a log by sequential scans."""

    def profile(self) -> Profile: ...

    def shared_actors(self, pairing: "Pairing") -> list[Array]:
        """What `pairing.best` makes of all the records of each target."""

    def bursts(self, finder: "BurstFinder") -> list[Array]:
        """What `finder.bursts` makes of each target's arrivals, then the census of waves, then the members."""

    def cells(self, actors: Codes, targets: Codes) -> tuple[Cells, Cells]:
        """The cells of these actors, and those of these targets."""

    def begin(self, name: str) -> None:
        """Name the passes that follow."""
