"""What the search for rings asks of an engine, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from dcube_spark.core.arrays import Array, Codes

if TYPE_CHECKING:
    from dcube_spark.search.rings.bursts import BurstFinder
    from dcube_spark.search.rings.neighbourhoods import Plan, Scouts
    from dcube_spark.search.rings.pairing import Pairing
    from dcube_spark.search.rings.profile import Profile

ACTORS, TARGETS = SIDES = 0, 1
RING, PILE_ON, COMMUNITY = "ring", "pile-on", "community"
# What explains a community.
TASTE, BUNDLE, ROUTINE = HABITS = "taste", "bundle", "routine"


@dataclass(frozen=True, eq=False)
class Group:
    """Some actors, some targets and a span of moments. A start is a group that has not been weighed yet."""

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


class RingScanner(Protocol):
    """Answers questions about a log by sequential scans. Targets are numbered from the one with the fewest rows."""

    # The number of actors' codes, and the tensor's code of each target.
    actors: int
    target_codes: Codes

    def profile(self) -> "Profile": ...

    def bursts(self, finder: "BurstFinder", most: int) -> list[Array]:
        """What `finder.bursts` makes of each target's visits, strongest first. Then the actors of the first `most`."""

    def shared_actors(self, pairing: "Pairing") -> list[Array]:
        """What `pairing.best` makes of all the records of each target."""

    def climbs(self, plan: "Plan") -> Sequence[Array]:
        """The keys and numbers that `plan.climbed` makes of each neighbourhood's rows."""

    def other_targets(self, scouts: "Scouts") -> Array:
        """The keys that `scouts.likely` makes of each group's rows."""
