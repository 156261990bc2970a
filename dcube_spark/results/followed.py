"""What a watch knows of one group: who has been in it, and what its alerts have said."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dcube_spark.results.sightings import FEWEST, Known, Sighting

# A group has grown once a column has so many values that no alert has named, and they are this share of those named.
_FEWEST_ADDED, _SHARE_ADDED = 2, 0.1
# With this share of all the actors that have been named, the alert does not wait.
_SHARE_URGENT = 0.5

# For each value of each column, the end of the last window that had it in the group.
_Dated = dict[str, dict[str, int]]


@dataclass(eq=False)
class FollowedGroup:
    id: str
    # How it was last seen, the end of that window, and when it last acted.
    sighting: Sighting
    found: int
    active: int
    members: _Dated = field(default_factory=dict)
    # Those of them that an alert has named.
    told: dict[str, list[str]] = field(default_factory=dict)
    was_ring: bool = False
    # The end of the last window that had its actors as a community or a weak case.
    lingered: int | None = None
    # The end of the window in which it ended.
    ended: int | None = None
    marks: _Dated = field(default_factory=dict)
    had_victims: bool = False
    # The end of the window in which it was first found, and whether its first alert is still held back.
    since: int = 0
    is_held: bool = False
    # Its last alert: the window's end, and whether it said that the group had ended.
    alerted: int = 0
    is_said_to_have_ended: bool = False
    # How many actors its alerts have named in all.
    named: int = 0
    # How long its next alert of growth waits after the last, and the new values that will have left the window by then.
    wait: int = 0
    waiting: dict[str, list[Any]] = field(default_factory=dict)
    # The longest absence that it has come back from, if that was short enough to be a rhythm.
    pause: int = 0

    @property
    def actors(self) -> Mapping[str, int]:
        return next(iter(self.members.values()))

    @property
    def size(self) -> int:
        return sum(map(len, [*self.members.values(), *self.marks.values()]))

    def take_in(self, members: Known, marks: Known, end: int) -> None:
        for own, given in ((self.members, members), (self.marks, marks)):
            for dim, values in given.items():
                own.setdefault(dim, {}).update(dict.fromkeys(values, end))

    def untold(self, sighting: Sighting) -> dict[str, set[str]]:
        return {dim: set(values).difference(self.told.get(dim, ())) for dim, values in sighting.members.items()}

    def has_gained(self, sighting: Sighting) -> bool:
        """A column that a case names for the first time is a new way to describe it, and no gain."""
        gains = ((len(values), self.told.get(dim)) for dim, values in self.untold(sighting).items())
        return any(told is not None and gain >= max(_FEWEST_ADDED, _SHARE_ADDED * len(told)) for gain, told in gains)

    def is_changed_by(self, sighting: Sighting) -> bool:
        """Whether the news cannot wait: it is another sort of group than its alerts said, or far larger."""
        if (sighting.is_ring and not self.was_ring) or (sighting.has_victims and not self.had_victims):
            return True
        column, untold = next(iter(self.untold(sighting).items()))
        return len(untold) >= max(FEWEST, _SHARE_URGENT * max(self.named, len(self.told[column])))

    def put_off(self, sighting: Sighting) -> None:
        for dim, values in sighting.values_among(self.untold(sighting)).items():
            self.waiting[dim] = list(dict.fromkeys([*self.waiting.get(dim, ()), *values]))

    def tell(self, sighting: Sighting, end: int) -> dict[str, Any]:
        """Note that an alert shows this block. Returns what it says of the values that no earlier one has."""
        untold, shown = self.untold(sighting), sighting.block["values"]
        self.named += len(next(iter(untold.values())))
        self.told |= {dim: [*self.told.get(dim, ()), *sorted(values)] for dim, values in untold.items()}
        gone = {dim: sorted(set(own).difference(shown.get(dim, ())), key=str) for dim, own in self.waiting.items()}
        self.was_ring, self.had_victims = self.was_ring or sighting.is_ring, self.had_victims or sighting.has_victims
        self.alerted, self.waiting, self.is_held = end, {}, False
        return {"added": sighting.values_among(untold)} | ({"meanwhile": gone} if any(gone.values()) else {})

    def keep(self, is_kept: Callable[[int, int], bool]) -> None:
        """Forget values, by their place in their column from the latest on, and by when they were last seen."""

        def kept(ends: dict[str, int]) -> dict[str, int]:
            ordered = sorted(ends.items(), key=lambda item: -item[1])
            return {value: end for place, (value, end) in enumerate(ordered) if is_kept(place, end)}

        self.members, self.marks = ({dim: kept(own[dim]) for dim in own} for own in (self.members, self.marks))
        self.told = {dim: [value for value in told if value in self.members[dim]] for dim, told in self.told.items()}
