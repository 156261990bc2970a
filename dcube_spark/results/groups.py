"""Follows groups from one window's result to the next, and says which are new, have grown or have ended."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from dcube_spark.results.followed import FollowedGroup
from dcube_spark.results.likeness import Roster
from dcube_spark.results.sightings import Members, Sighting, are_same_actors

_DAY = 86400 * 10**6
# The wait between a group's alerts doubles, up to half a window, or so many steps or pauses.
_LONGEST_WAIT = 8
# A group that returns within this time has a rhythm, as a nightly or a weekly job does.
_LONGEST_PAUSE = 8 * _DAY
# What is remembered of the groups that have ended: so many groups, values of one column, and values in all.
_MOST_ENDED, _MOST_OF_ONE, _MOST_VALUES = 1000, 2000, 50_000


class Event(NamedTuple):
    kind: str
    group: FollowedGroup
    sighting: Sighting
    # What the alert says besides.
    more: dict[str, Any]


class Tracker:
    def __init__(self, saved: Sequence[dict[str, Any]], window: int, every: int) -> None:
        every_group = [replace(FollowedGroup(**group), sighting=Sighting(*group["sighting"])) for group in saved]
        # Those that it follows, from the oldest on, and those that it would know again, in the order that they ended.
        self.groups = [group for group in every_group if group.ended is None]
        self._ended = [group for group in every_group if group.ended is not None]
        self._window, self._every = window, every

    def to_json(self) -> list[dict[str, Any]]:
        return [vars(group) for group in (*self.groups, *self._ended)]

    def forget(self, is_dismissed: Callable[[Roster], bool]) -> None:
        """Stop following the dismissed groups. They have not ended, so nothing is announced."""
        for group in [group for group in self.groups if is_dismissed(group.sighting.roster)]:
            self._set_aside(group)

    def reopen(self, end: int | None) -> None:
        """The windows after `end` will be judged again, so the groups that ended in them may not have."""
        for group in [group for group in self._ended if end is None or (group.ended or 0) > end]:
            self._revive(group)
            group.is_said_to_have_ended = True
        for group in (group for group in self.groups if end is None or group.alerted > end):
            group.alerted, group.wait = end or 0, 0

    def advance(
        self,
        end: int,
        sightings: Sequence[Sighting],
        communities: Sequence[Sequence[str]] = (),
        is_excluded: Callable[[Members], bool] = lambda members: False,
    ) -> list[Event]:
        """The events of the window that ends at `end`, whose blocks are given strongest first.

        A ring that goes on for a whole window may be taken for a community, and a strong case may be weak for a while.
        The actors of such `communities` keep a group going.
        """
        events, by_group = list[Event](), dict[str, list[Sighting]]()
        for sighting in sightings:
            if (group := self._group_of(sighting, end, events, by_group)) is not None:
                group.take_in(sighting.members, sighting.marks, end)
                by_group.setdefault(group.id, []).append(sighting)
        news = list[Event]()
        for group in list(self.groups):
            if group.id in by_group:
                # The new ones come before the others, in order of strength.
                (news if group.is_held else events).extend(self._seen(group, by_group[group.id], end))
            elif is_excluded(group.sighting.members):
                self._set_aside(group)
            elif any(are_same_actors(actors, group.actors) for actors in communities):
                group.lingered = end
            elif self._has_ended(group, end):
                events += self._last_words(group, end)
                self._remember(group, end)
        for event in (event for event in news + events if event.kind != "ended" and event.group in self.groups):
            others = [own for own in _best(by_group[event.group.id]) if any(event.group.untold(own).values())]
            for other in others:
                event.group.tell(other, end)
            event.more.update({"more_blocks": [other.block for other in others]} if others else {})
        self._bound_memory(end)
        return news + events

    def _group_of(
        self, sighting: Sighting, end: int, events: list[Event], by_group: dict[str, list[Sighting]]
    ) -> FollowedGroup | None:
        """The group that a block belongs to, which may be new, be back, or take others in. None if it is old news."""
        live, past = (
            [group for group in groups if sighting.is_of(group.members, group.marks, group.had_victims)]
            for groups in (self.groups, self._ended)
        )
        if past and all(group.is_held for group in live):
            has_acted = sighting.active >= (group := past[-1]).found and sighting.active > group.active
            if not (has_acted or group.is_changed_by(sighting) or group.has_gained(sighting)):
                return None
            group.pause = max(group.pause, end - group.found) if end - group.found <= _LONGEST_PAUSE else 0
            self._revive(group)
            group.sighting, group.found = sighting, end
            group.is_held = not any(group.told.values())
            group.is_said_to_have_ended, group.wait = not group.is_held, 0
            events += [] if group.is_held else [self._grown(group, sighting, end)]
            live.insert(0, group)
        if not live:
            self.groups.append(FollowedGroup(_new_id(end, sighting), sighting, end, sighting.active, since=end))
            self.groups[-1].is_held = True
            return self.groups[-1]
        group, *others = sorted(live, key=lambda own: own.is_held)
        for other in others:
            events += self._last_words(other, end, merged_into=group.id)
            self.groups.remove(other)
            group.take_in(other.members, other.marks, end)
            group.had_victims |= other.had_victims
            by_group.setdefault(group.id, []).extend(by_group.pop(other.id, ()))
        return group

    def _seen(self, group: FollowedGroup, sightings: list[Sighting], end: int) -> list[Event]:
        best = _best(sightings)
        active = max(sighting.active for sighting in sightings)
        # A wrong clock may have had it end while it was still going on.
        is_back = group.is_said_to_have_ended and active > group.active
        group.sighting, group.found, group.active = best[0], end, max(group.active, active)
        start = end - self._window - 4 * group.pause
        group.keep(lambda _, seen: seen >= start)
        events = []
        if not group.is_held:
            changed, larger = list(filter(group.is_changed_by, best)), list(filter(group.has_gained, best))
            is_due = end - group.alerted >= group.wait and (larger or any(group.waiting.values()))
            if group.alerted != end and (changed or is_due or is_back):
                events.append(self._grown(group, [*changed, *larger, *best][0], end))
        elif self._may_be_part_of_another(group, end):
            return []
        else:
            group.tell(best[0], end)
            group.wait = self._every
            events.append(Event("new", group, best[0], {}))
        if group.alerted + group.wait - self._window >= end:
            for sighting in filter(group.has_gained, best):
                group.put_off(sighting)
        return events

    def _grown(self, group: FollowedGroup, sighting: Sighting, end: int) -> Event:
        more = group.tell(sighting, end) | ({"returned": True} if group.is_said_to_have_ended else {})
        step = max(self._every, group.pause)
        group.wait = min(2 * max(group.wait, step), max(self._window // 2, _LONGEST_WAIT * step))
        group.is_said_to_have_ended = False
        return Event("grown", group, sighting, more)

    def _may_be_part_of_another(self, group: FollowedGroup, end: int) -> bool:
        """A ring's first hours may be pile-ons that share nobody. So one that goes on beside a young group waits."""
        patience, began = self._window // 4, group.sighting.began
        if began is None or not group.sighting.is_pile_on or end - group.since + self._every > patience:
            return False
        span = max(group.active - began, self._every // 4)
        others = (other for other in self.groups if not other.is_held and end - other.since <= patience)
        return end - group.active <= span and any(other.active >= began - span for other in others)

    def _last_words(self, group: FollowedGroup, end: int, **more: str) -> list[Event]:
        if group.is_held or group.is_said_to_have_ended:
            return []
        return [Event("ended", group, group.sighting, group.tell(group.sighting, end) | more)]

    def _has_ended(self, group: FollowedGroup, end: int) -> bool:
        missing = end - max(group.found, group.lingered or group.found)
        is_gone = self._has_left(group, end) and (group.lingered is None or group.lingered < group.found)
        return missing > 2 * group.pause and (is_gone or missing >= max(3 * self._every, self._window // 4))

    def _has_left(self, group: FollowedGroup, end: int) -> bool:
        return group.active < end - self._window

    def _set_aside(self, group: FollowedGroup) -> None:
        """If it is ever shown again, it is new, under its old id."""
        group.told, group.named, group.waiting = {dim: [] for dim in group.told}, 0, {}
        self._remember(group, group.found)

    def _remember(self, group: FollowedGroup, end: int) -> None:
        self.groups.remove(group)
        if not group.is_held:
            first = {dim: values[:_MOST_OF_ONE] for dim, values in group.sighting.members.items()}
            kind = {name: group.sighting.block.get(name) for name in ("kind", "victims")}
            self._ended.append(replace(group, ended=end, sighting=Sighting(kind, "", first, group.active)))

    def _revive(self, group: FollowedGroup) -> None:
        self._ended.remove(group)
        self.groups = sorted([*self.groups, group], key=lambda own: own.since)
        group.ended = None

    def _bound_memory(self, end: int) -> None:
        """The latest are remembered, and always those whose rows could still be found."""
        kept, size = list[FollowedGroup](), 0
        for group in reversed(self._ended):
            if (has_left := self._has_left(group, end)) and group.size > _MOST_OF_ONE:
                group.keep(lambda place, _: place < _MOST_OF_ONE)
            size += group.size
            if not has_left or (len(kept) < _MOST_ENDED and size <= _MOST_VALUES):
                kept.append(group)
        self._ended = kept[::-1]


def _best(sightings: list[Sighting]) -> list[Sighting]:
    """A pile-on beside a ring is mostly bystanders."""
    return [sighting for sighting in sightings if sighting.is_ring] or sightings


def _new_id(end: int, sighting: Sighting) -> str:
    named = [sorted(values) for values in sighting.members.values()]
    return hashlib.sha256(json.dumps([end, named]).encode()).hexdigest()[:12]
