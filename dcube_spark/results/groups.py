"""Follows groups from one window's result to the next, and says which are new, have grown or have ended."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from dcube_spark.results.likeness import Roster

# The values of each column as text, so that a log may change its format.
Members = Mapping[str, Sequence[str]]

_OVERLAP = 0.5
_FEWEST_ACTORS = 3
# A group has grown once a column has so many values that no alert has named, and they are this share of those named.
_FEWEST_ADDED, _SHARE_ADDED = 2, 0.1


class Sighting(NamedTuple):
    """A block of one window. Times are in microseconds."""

    block: dict[str, Any]
    # The block in a sentence.
    summary: str
    # In the order of the block's values.
    members: Members
    # When it last acted, as far as its block shows.
    active: int

    @property
    def is_ring(self) -> bool:
        return self.block.get("kind") == "ring"

    @property
    def roster(self) -> Roster:
        (_, actors), *shared = ((dim, [json.loads(text) for text in texts]) for dim, texts in self.members.items())
        return Roster(actors, dict(shared), self.block.get("kind", ""))


@dataclass
class FollowedGroup:
    id: str
    # How it was last seen, the end of that window, and when it last acted.
    sighting: Sighting
    found: int
    active: int
    # For each value, the end of the last window that had it in the group.
    members: dict[str, dict[str, int]] = field(default_factory=dict)
    # Those of them that an alert has named.
    told: dict[str, list[str]] = field(default_factory=dict)
    was_ring: bool = False
    # The end of the last window that had its actors as a community.
    lingered: int | None = None
    # The end of the window in which it ended. It is remembered until its rows have left the window.
    ended: int | None = None

    def take_in(self, members: Members, end: int) -> None:
        for dim, values in members.items():
            self.members.setdefault(dim, {}).update(dict.fromkeys(values, end))

    def untold(self, sighting: Sighting) -> dict[str, set[str]]:
        return {dim: set(values).difference(self.told.get(dim, ())) for dim, values in sighting.members.items()}

    def is_outgrown_by(self, sighting: Sighting) -> bool:
        return (sighting.is_ring and not self.was_ring) or any(
            len(values) >= max(_FEWEST_ADDED, _SHARE_ADDED * len(self.told[dim]))
            for dim, values in self.untold(sighting).items()
        )

    def tell(self, sighting: Sighting) -> dict[str, list[Any]]:
        """Note that an alert shows this block. Returns its values that no earlier one has."""
        untold, self.was_ring = self.untold(sighting), self.was_ring or sighting.is_ring
        self.told = {dim: [*self.told.get(dim, ()), *sorted(values)] for dim, values in untold.items()}
        pairs = {dim: zip(texts, sighting.block["values"][dim], strict=True) for dim, texts in sighting.members.items()}
        return {dim: [value for text, value in of_dim if text in untold[dim]] for dim, of_dim in pairs.items()}

    def forget_before(self, start: int) -> None:
        self.members = {dim: {v: end for v, end in ends.items() if end >= start} for dim, ends in self.members.items()}
        self.told = {dim: [value for value in told if value in self.members[dim]] for dim, told in self.told.items()}


class Event(NamedTuple):
    kind: str
    group: FollowedGroup
    sighting: Sighting
    # What the alert says besides.
    more: dict[str, Any]


class Tracker:
    def __init__(self, saved: Sequence[dict[str, Any]], window: int, every: int) -> None:
        self.groups = [replace(FollowedGroup(**group), sighting=Sighting(*group["sighting"])) for group in saved]
        self._window, self._every = window, every

    def to_json(self) -> list[dict[str, Any]]:
        return [vars(group) for group in self.groups]

    def forget(self, is_dismissed: Callable[[Roster], bool]) -> None:
        """Stop following the dismissed groups. They have not ended, so nothing is announced."""
        self.groups = [group for group in self.groups if not is_dismissed(group.sighting.roster)]

    def advance(
        self, end: int, sightings: Sequence[Sighting], communities: Sequence[Sequence[str]] = ()
    ) -> list[Event]:
        """The events of the window that ends at `end`, whose blocks are given strongest first.

        A ring that goes on for a whole window may be taken for a community. Their actors keep such a group going.
        """
        events, by_group = list[Event](), dict[str, list[Sighting]]()
        for sighting in sightings:
            if (group := self._group_of(sighting, end, events)) is not None:
                group.take_in(sighting.members, end)
                by_group.setdefault(group.id, []).append(sighting)
        announced = {event.group.id for event in events}
        for group in [group for group in self.groups if group.ended is None]:
            if group.id in by_group:
                # A pile-on beside a ring is mostly bystanders.
                best = [sighting for sighting in by_group[group.id] if sighting.is_ring] or by_group[group.id]
                group.sighting, group.found = best[0], end
                group.active = max(group.active, *(sighting.active for sighting in by_group[group.id]))
                for larger in [] if group.id in announced else list(filter(group.is_outgrown_by, best))[:1]:
                    events.append(Event("grown", group, larger, {"added": group.tell(larger)}))
                group.forget_before(end - self._window)
            elif any(_are_same_actors(actors, next(iter(group.members.values()))) for actors in communities):
                group.lingered = end
            elif self._has_ended(group, end):
                group.ended = end
                events.append(Event("ended", group, group.sighting, {"added": group.tell(group.sighting)}))
        self.groups = [group for group in self.groups if group.ended is None or not self._has_left(group, end)]
        return events

    def _group_of(self, sighting: Sighting, end: int, events: list[Event]) -> FollowedGroup | None:
        """The group that a block belongs to, which may be new or take others in. None if it was one that has ended."""
        alike = [group for group in self.groups if _is_alike(sighting.members, group.members)]
        if not (live := [group for group in alike if group.ended is None]):
            if any(sighting.active < (other.ended or 0) and not other.is_outgrown_by(sighting) for other in alike):
                return None
            self.groups.append(group := FollowedGroup(_new_id(end, sighting.members), sighting, end, sighting.active))
            group.tell(sighting)
            events.append(Event("new", group, sighting, {}))
            return group
        for other in live[1:]:
            events.append(
                Event("ended", other, other.sighting, {"added": other.tell(other.sighting), "merged_into": live[0].id})
            )
            self.groups.remove(other)
            live[0].take_in({dim: list(values) for dim, values in other.members.items()}, end)
        return live[0]

    def _has_ended(self, group: FollowedGroup, end: int) -> bool:
        missing = end - max(group.found, group.lingered or group.found)
        is_gone = self._has_left(group, end) and (group.lingered is None or group.lingered < group.found)
        return is_gone or missing >= max(3 * self._every, self._window // 4)

    def _has_left(self, group: FollowedGroup, end: int) -> bool:
        return group.active < end - self._window


def _is_alike(found: Members, known: Mapping[str, Mapping[str, int]]) -> bool:
    """Half of the smaller is in the larger in every column, or they share half of their actors on any targets."""
    sizes = [(len(known[dim].keys() & values), len(values), len(known[dim])) for dim, values in found.items()]
    actors = next(iter(found))
    return _are_same_actors(found[actors], known[actors]) or all(
        n >= _OVERLAP * min(one, other) for n, one, other in sizes
    )


def _are_same_actors(found: Sequence[str], known: Mapping[str, int]) -> bool:
    shared = len(known.keys() & found)
    return shared >= max(_FEWEST_ACTORS, _OVERLAP * (len(found) + len(known) - shared))


def _new_id(end: int, members: Members) -> str:
    return hashlib.sha256(json.dumps([end, [sorted(values) for values in members.values()]]).encode()).hexdigest()[:12]
