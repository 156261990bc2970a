"""A group of actors and targets, and its kinds."""

from dataclasses import dataclass

from dcube_spark.core.arrays import Codes

ACTORS, TARGETS = SIDES = 0, 1
RING, PILE_ON, COMMUNITY = "ring", "pile-on", "community"
# What explains a community.
TASTE, BUNDLE, ROUTINE = HABITS = "taste", "bundle", "routine"


@dataclass(frozen=True, eq=False)
class Group:
    """Some actors, some targets and a span of moments. A start is a group that is not whole yet.

    One from a pair of targets has no actors, and one from a flood no targets. One that chance explains has no kind.
    """

    actors: Codes
    targets: Codes
    first: int
    last: int
    # Its visits, and how many its members would have made if they chose as everyone else did.
    seen: int = 0
    expected: float = 0.0
    evidence: float = 0.0
    kind: str | None = None
    habit: str | None = None
    in_waves: bool = False

    @property
    def sides(self) -> tuple[Codes, Codes]:
        return self.actors, self.targets
