"""Makes sure that one event is one finding."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dcube_spark.core.arrays import Flags, distinct
from dcube_spark.core.runs import places_among
from dcube_spark.search.rings.counts import Counts, Log
from dcube_spark.search.rings.protocol import PILE_ON, RING, Cells, Group, sides_of


class _Kept:
    """Groups, by their targets."""

    def __init__(self) -> None:
        self.groups: dict[Group, None] = {}
        self._by_target: dict[int, list[Group]] = defaultdict(list)

    def add(self, group: Group) -> None:
        self.groups[group] = None
        for target in group.targets.tolist():
            self._by_target[target].append(group)

    def near(self, group: Group) -> list[Group]:
        """Those that share a target with a group."""
        near = dict.fromkeys(other for target in group.targets.tolist() for other in self._by_target[target])
        return [other for other in near if other in self.groups]


def leading_groups(groups: Iterable[Group]) -> list[Group]:
    """Some climbs by evidence, less each that lies mostly within a stronger one of its own sort."""
    kept = _Kept()
    for group in _by_evidence(groups):
        if not any(_is_alike(group, other) and _share_within(group, other) > 0.5 for other in kept.near(group)):
            kept.add(group)
    return list(kept.groups)


def without_repeats(log: Log, groups: Sequence[Group]) -> list[Group]:
    """Judged groups by evidence, less each that has most of its visits in stronger ones."""

    def visits_of(group: Group) -> Cells:
        inside = Counts(log, group).inside
        return Cells(group.actors[inside.own], group.targets[inside.other], inside.times)

    kept, groups = _Kept(), _by_evidence(groups)
    for group, visits in zip(groups, log.cache.map(visits_of, groups, sides_of), strict=True):
        near = [o for o in kept.near(group) if group.kind != RING or o.kind == RING or _is_alike(group, o)]
        held = [_holds(other, visits) for other in near]
        if not held or 2 * np.count_nonzero(np.any(held, axis=0)) <= len(visits.own):
            kept.add(group)
        elif group.kind == RING and _is_wider(group, core := near[int(np.argmax(np.sum(held, axis=1)))]):
            del kept.groups[core]
            kept.add(replace(group, evidence=core.evidence))
    return _by_evidence(kept.groups)


def _by_evidence(groups: Iterable[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: -group.evidence)


def _is_alike(group: Group, stronger: Group) -> bool:
    """A ring may lie wholly within a community, and differs from it by being brief or far less likely."""
    (first, last), (low, high) = group.span, stronger.span
    return 4 * (last - first + 1) >= high - low + 1 and group.lift <= 3 * stronger.lift


def _is_wider(ring: Group, core: Group) -> bool:
    """Whether a ring is the whole of one that hit only some of its targets in waves."""
    return core.in_waves and len(ring.targets) >= 1.5 * len(core.targets) and _share_within(core, ring) > 0.75


def _holds(group: Group, cells: Cells) -> Flags:
    inside = places_among(group.actors, cells.own)[1] & places_among(group.targets, cells.other)[1]
    return inside & (cells.times >= group.span[0]) & (cells.times <= group.span[1])


def _share_within(group: Group, other: Group) -> float:
    """The share of a group's actors × targets × span that the other has too."""
    (low, high), lengths = other.span, group.lasts - group.firsts + 1
    of_spans = np.maximum(np.minimum(group.lasts, high) - np.maximum(group.firsts, low) + 1, 0) / lengths
    share = float((of_spans * places_among(other.targets, group.targets)[1]).mean())
    return share and share * float(places_among(other.actors, group.actors)[1].mean())


def explains(ring: Group, pile_on: Group) -> bool:
    """Whether a pile-on is mostly one of a ring's own."""
    return _overlap(ring, pile_on) and pile_on.targets[0] in ring.targets and _shared(ring, pile_on) > pile_on.seen / 2


def joined(pile_ons: list[Group]) -> list[Group]:
    """The pile-ons by evidence, with any two that are mostly the same actors at the same time made one."""
    found: list[Group] = []
    for one in pile_ons:
        for n, other in enumerate(found):
            if len(other.targets) == 1 and _overlap(one, other) and _shared(one, other) > max(one.seen, other.seen) / 2:
                first, last = min(one.span[0], other.span[0]), max(one.span[1], other.span[1])
                both = Group.of(distinct(one.actors, other.actors), distinct(one.targets, other.targets), first, last)
                sums = {name: getattr(one, name) + getattr(other, name) for name in ("seen", "expected", "evidence")}
                found[n] = replace(both, kind=PILE_ON, **sums)
                break
        else:
            found.append(one)
    return _by_evidence(found)


def _overlap(one: Group, other: Group) -> bool:
    return one.span[0] <= other.span[1] and other.span[0] <= one.span[1]


def _shared(one: Group, other: Group) -> int:
    return int(places_among(one.actors, other.actors)[1].sum())
