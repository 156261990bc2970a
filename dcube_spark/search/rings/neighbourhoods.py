"""Divides the starts into neighbourhoods, and says which rows each one's task needs and how it answers.

A *neighbourhood* is some targets that starts link, with all their visits. A small log is one neighbourhood.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import places_among, rows_among, runs_of, sorted_rows, spans
from dcube_spark.search.rings.climbing import climbs
from dcube_spark.search.rings.groups import ACTORS, COMMUNITY, HABITS, RING, Group
from dcube_spark.search.rings.profile import Profile, is_sampled, sampling
from dcube_spark.search.rings.visits import Visits, activity_rows

_KINDS = [(None, None), (RING, None), *((COMMUNITY, habit) for habit in HABITS)]


class Owners:
    """Finds which of some sets of codes each row of a column is in. A row may be in several."""

    def __init__(self, sets: Sequence[Codes]) -> None:
        numbers = np.repeat(np.arange(len(sets), dtype=np.int32), [len(codes) for codes in sets])
        self._codes, self._numbers = sorted_rows([np.concatenate(sets), numbers])

    def of(self, column: Codes) -> tuple[Codes, Array]:
        """The number of a set and a row, for each row in each set."""
        rows = rows_among(self._codes, column)
        starts, ends = (np.searchsorted(self._codes, column.take(rows), side) for side in ("left", "right"))
        return self._numbers.take(spans(starts, ends - starts)), np.repeat(rows, ends - starts)


@dataclass(frozen=True)
class Neighbourhoods:
    profile: Profile
    starts: Sequence[Group]
    # Each start's neighbourhood, and each neighbourhood's targets.
    homes: Array
    targets: Sequence[Codes]

    @staticmethod
    def of(profile: Profile, starts: Sequence[Group]) -> "Neighbourhoods":
        homes, room = np.zeros(len(starts), np.int64), profile.settings.neighbourhood
        if profile.visits <= room:
            return Neighbourhoods(profile, starts, homes, [np.flatnonzero(profile.audiences).astype(np.int32)])
        loads, labels = profile.loads, _linked(starts)
        sets, label, load = list[set[int]](), -1, 0
        for n in np.argsort(labels, kind="stable").tolist():
            own = set(starts[n].targets.tolist())
            if labels[n] != label or load + loads[list(own - sets[-1])].sum() > room:
                label, load = labels[n], 0
                sets.append(set())
            load += loads[list(own - sets[-1])].sum()
            sets[-1] |= own
            homes[n] = len(sets) - 1
        return Neighbourhoods(profile, starts, homes, [np.array(sorted(own), np.int32) for own in sets])

    def has(self, start: int, targets: Codes) -> bool:
        return bool(places_among(self.targets[self.homes[start]], targets)[1].all())

    @cached_property
    def rates(self) -> Array:
        return sampling(self.profile.audiences, self.profile.settings.most_rows)

    @property
    def loads(self) -> Array:
        """About how many rows each neighbourhood has, at the most."""
        each = 1 + min(self.profile.visits / self.profile.sizes[ACTORS], len(self.profile.traffic) / 4) / 2
        return np.array([each * (self.profile.audiences[own] * self.rates[own]).sum() for own in self.targets])

    @cached_property
    def _owners(self) -> Owners:
        return Owners(self.targets)

    def rows(self, visits: Sequence[Codes]) -> list[Codes]:
        """From some actors' visits, the rows of each neighbourhood, with its number first.

        They are its visits, and then the activity of each actor that has several of those.
        """
        homes, rows = self._owners.of(visits[1])
        kept = is_sampled(self.rates.take(visits[1].take(rows)), visits[0].take(rows))
        found = [homes[kept], *(column.take(rows[kept]) for column in visits)]
        homes, actors = sorted_rows(found[:2])
        starts, hits = runs_of(homes, actors)
        homes, actors = homes[starts[hits > 1]], actors[starts[hits > 1]]
        places, activity = activity_rows(self.profile, visits, actors)
        more = [homes[places], *activity]
        return [np.concatenate(both).astype(np.int32) for both in zip(found, more, strict=True)]

    def climbed(self, rows: Sequence[Codes]) -> Iterator[tuple[Array, Array]]:
        """From all the rows of some neighbourhoods, what became of their starts. Keys are a start and a place."""
        keys, numbers = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        order = np.argsort(rows[0], kind="stable")
        for some in np.split(order, runs_of(rows[0][order])[0][1:]) if len(order) else ():
            own = np.flatnonzero(self.homes == rows[0][some[0]]).tolist()
            visits = Visits(self.profile, [column[some] for column in rows[1:]], self.rates)
            for n, group in climbs(visits, [self.starts[n] for n in own]):
                numbers.append(_packed(group))
                keys.append(own[n] << 31 | np.arange(len(numbers[-1])))
        yield np.concatenate(keys), np.concatenate(numbers)

    def outcomes(self, keys: Array, numbers: Array) -> dict[int, Group | None]:
        """What became of each start that was tried, by its number, from the answers of `climbed`."""
        starts, lengths = runs_of(keys >> 31)
        return {int(keys[at] >> 31): _unpacked(numbers[at : at + n]) for at, n in zip(starts, lengths, strict=True)}


def _linked(starts: Sequence[Group]) -> Array:
    """For each start, the lowest of all the targets that it is linked to.

    Importing SciPy's components would take a sixth of a step of a watch.
    """
    lower: dict[int, int] = {}

    def lowest(target: int) -> int:
        while (above := lower.get(target, target)) != target:
            lower[target] = target = lower.get(above, above)
        return target

    owns = [start.targets.tolist() or [0] for start in starts]
    for own in owns:
        roots = set(map(lowest, own))
        lower |= dict.fromkeys(roots, min(roots))
    return np.array([lowest(own[0]) for own in owns])


def _packed(group: Group | None) -> Array:
    """A task answers in whole numbers that are not 0."""
    if group is None:
        return np.ones(1, np.int64)
    weights = round(1e9 * group.expected), round(1e3 * group.evidence)
    kind = _KINDS.index((group.kind, group.habit))
    facts = [len(group.actors), group.first, group.last, group.seen, *weights, kind, group.in_waves]
    return np.asarray(np.concatenate([np.array(facts, np.int64), *group.sides]) + 1)


def _unpacked(numbers: Array) -> Group | None:
    if len(numbers) == 1:
        return None
    actors, first, last, seen, expected, evidence, kind, in_waves = (numbers[:8] - 1).tolist()
    sides = np.split((numbers[8:] - 1).astype(np.int32), [actors])
    facts = seen, expected / 1e9, evidence / 1e3, _KINDS[kind][0], _KINDS[kind][1], bool(in_waves)
    return Group(sides[0], sides[1], first, last, *facts)
