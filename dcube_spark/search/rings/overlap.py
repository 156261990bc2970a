"""Makes sure that one event is one finding."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dcube_spark.core.arrays import Codes, distinct
from dcube_spark.core.runs import places_among
from dcube_spark.search.rings.groups import ACTORS, COMMUNITY, RING, SIDES, TARGETS, Group
from dcube_spark.search.rings.profile import Profile


class _Index:
    """Groups, by their values on one side."""

    def __init__(self, side: int) -> None:
        self._side, self._groups = side, defaultdict[int, list[Group]](list)

    def add(self, group: Group) -> None:
        for code in group.sides[self._side].tolist():
            self._groups[code].append(group)

    def near(self, group: Group) -> list[Group]:
        """Those that share a value with a group."""
        return list(dict.fromkeys(other for code in group.sides[self._side].tolist() for other in self._groups[code]))


def without_repeats(profile: Profile, groups: Iterable[Group]) -> list[Group]:
    """The groups by evidence, less each that lies mostly within stronger ones.

    A ring may lie within a community if it is far shorter or fuller, and a community if its visits come far faster.
    """
    kept, indexes, far = [], [_Index(side) for side in SIDES], profile.settings.far

    def length(group: Group) -> float:
        return float(profile.time_in(group.first, group.last))

    def stands_out(group: Group, other: Group) -> bool:
        denser = group.seen / other.seen * max(length(other) / length(group), 1)
        if group.kind == RING:
            denser *= len(other.actors) * len(other.targets) / (len(group.actors) * len(group.targets))
        return other.kind == COMMUNITY and (denser >= far or (group.kind == RING and group.in_waves))

    for group in _by_evidence(groups):
        held, same_targets = np.zeros(len(group.targets)), set(indexes[TARGETS].near(group))
        for other in (o for o in indexes[ACTORS].near(group) if o in same_targets and not stands_out(group, o)):
            both = replace(group, first=max(group.first, other.first), last=min(group.last, other.last))
            during = length(both) / length(group) if both.first <= both.last else 0
            held += during * _share(group.actors, other.actors) * places_among(other.targets, group.targets)[1]
        if np.minimum(held, 1).mean() <= 1 / 2:
            kept.append(group)
            for index in indexes:
                index.add(group)
    return kept


def pile_ons_apart(pile_ons: Sequence[Group], rings: Sequence[Group]) -> list[Group]:
    """The pile-ons that are not mostly a ring's or a flood's. Two of mostly the same actors at one time become one."""
    larger, singles, found = _Index(ACTORS), _Index(ACTORS), dict[Group, None]()
    for ring in rings:
        larger.add(ring)
    for one in pile_ons:
        if any(_is_within(one, other) and _share(one.targets, other.targets) for other in larger.near(one)):
            continue
        twin = next((o for o in singles.near(one) if o in found and _is_within(one, o) and _is_within(o, one)), None)
        if twin is None:
            found[one] = None
            (singles if len(one.targets) == 1 else larger).add(one)
        else:
            del found[twin]
            sides = distinct(one.actors, twin.actors), distinct(one.targets, twin.targets)
            both = Group(*sides, min(one.first, twin.first), max(one.last, twin.last), kind=one.kind)
            sums = {name: getattr(one, name) + getattr(twin, name) for name in ("seen", "expected", "evidence")}
            found[replace(both, **sums)] = None
    return _by_evidence(found)


def _by_evidence(groups: Iterable[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: -group.evidence)


def _share(codes: Codes, others: Codes) -> float:
    return float(places_among(others, codes)[1].mean())


def _is_within(group: Group, other: Group) -> bool:
    return group.first <= other.last and other.first <= group.last and _share(group.actors, other.actors) > 1 / 2
