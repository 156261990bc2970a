"""What the search for rings asks of an engine."""

from collections.abc import Sequence
from typing import Protocol

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.search.rings.bursts import BurstFinder
from dcube_spark.search.rings.floods import FloodFinder
from dcube_spark.search.rings.lookout import Lookout
from dcube_spark.search.rings.neighbourhoods import Neighbourhoods
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import Profile
from dcube_spark.search.rings.scouts import Scouts


class RingScanner(Protocol):
    """Answers questions about a log by sequential scans. Targets are numbered from the one with the fewest rows."""

    # Each actor's rows, and the tensor's code of each target.
    actor_rows: Array
    target_codes: Codes

    def profile(self) -> Profile: ...

    def stirred(self, lookout: Lookout) -> Array:
        """For each target, what `lookout.stirred` makes of its records, or 0."""

    def bursts(self, finder: BurstFinder, most: int) -> list[Array]:
        """What `finder.bursts` makes of each target's visits, strongest first. Then the actors of the first `most`."""

    def passers_by(self, finder: FloodFinder, span: tuple[int, int] | None = None) -> Array:
        """The totals of `finder.by_moment`, or given a span, the distinct `finder.actors`."""

    def shared_actors(self, pairing: Pairing) -> list[Array]:
        """What `pairing.best` makes of all the records of each target."""

    def climbs(self, neighbourhoods: Neighbourhoods) -> Sequence[Array]:
        """The keys and numbers that `neighbourhoods.climbed` makes of each neighbourhood's rows."""

    def other_targets(self, scouts: Scouts) -> Array:
        """The keys that `scouts.likely` makes of each group's rows."""
