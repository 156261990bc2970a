"""Knows a group again on another day's log, though some members have come and others have gone."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dcube_spark.results.suspects import Suspects
from dcube_spark.results.values import to_text
from dcube_spark.search.rings.groups import COMMUNITY, PILE_ON
from dcube_spark.tensor.column import from_numpy

# A group is known by up to this many values of each column, its heaviest.
_MOST_VALUES = 200
# The kinds of group that a mere crowd can be.
_CROWDS = "weak", PILE_ON, COMMUNITY
# A share of a group's actors.
_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class Roster:
    """A group's actors, and by column the values that they share. All is text, so that a log may change its format."""

    actors: Sequence[str]
    shared: Mapping[str, Sequence[str]]
    # A case's verdict, or a finding's kind.
    kind: str = ""

    @staticmethod
    def of(group: Suspects) -> "Roster":
        shared = {
            column: _texts(side.values.take(from_numpy(np.sort(side.heaviest(_MOST_VALUES)))))
            for column, side in group.telling_values().items()
        }
        return Roster(_texts(group.actors.values), shared, group.verdict)


@dataclass(frozen=True)
class Likeness:
    """What a group has in common with an earlier one: a number of actors, and by column a number of values."""

    found: Roster
    earlier: Roster
    actors: int
    values: Mapping[str, int]

    @property
    def is_same_group(self) -> bool:
        crowds = [own for own in (self.found, self.earlier) if own.kind in _CROWDS]
        if len(crowds) == 1 and self.actors < _NEARLY_ALL * len(crowds[0].actors):
            return False  # Colleagues who collude are not their office.
        return self._has_same_actors or self._has_grown or self._has_shrunk or self._has_same_values

    @property
    def is_exact(self) -> bool:
        """Whether nearly all the actors are the same, and they are not up to something else altogether."""
        share_values = bool(self.values) or not self.found.shared.keys() & self.earlier.shared.keys()
        return share_values and self.actors >= _NEARLY_ALL * max(len(self.found.actors), len(self.earlier.actors))

    @property
    def _has_same_actors(self) -> bool:
        return 2 * self.actors >= max(len(self.found.actors), len(self.earlier.actors))

    @property
    def _has_grown(self) -> bool:
        return 2 * self.actors >= len(self.earlier.actors) and self._columns_with_half(min) >= 1

    @property
    def _has_shrunk(self) -> bool:
        kept = self._columns_with_half(lambda found, _: found)
        return 2 * self.actors >= len(self.found.actors) and 2 * kept > len(self.found.shared)

    @property
    def _has_same_values(self) -> bool:
        return self._columns_with_half(max) >= 2

    def _columns_with_half(self, whole: Callable[[int, int], int]) -> int:
        """`whole` picks the number of values that half is taken of, from this group's and the earlier one's."""
        found, earlier = self.found.shared, self.earlier.shared
        return sum(2 * n >= whole(len(found[column]), len(earlier[column])) for column, n in self.values.items())


class Rosters:
    """Earlier groups, among which later ones are looked up."""

    def __init__(self, earlier: Iterable[Roster]) -> None:
        self._earlier = list(earlier)
        self._by_actor, self._by_value = (
            defaultdict[str, list[int]](list),
            defaultdict[tuple[str, str], list[int]](list),
        )
        for place, roster in enumerate(self._earlier):
            for actor in roster.actors:
                self._by_actor[actor].append(place)
            for key in ((column, value) for column, values in roster.shared.items() for value in values):
                self._by_value[key].append(place)

    def same_as(self, found: Roster) -> dict[int, Likeness]:
        """By their places, the groups that it is the same as. Those with most of its actors come first."""
        actors = Counter(place for actor in found.actors for place in self._by_actor.get(actor, ()))
        values = defaultdict[int, Counter[str]](Counter)
        for column, some in found.shared.items():
            for place in (place for value in some for place in self._by_value.get((column, value), ())):
                values[place][column] += 1
        places = sorted({*actors, *values}, key=lambda place: (-actors[place], place))
        pairs = ((n, Likeness(found, self._earlier[n], actors[n], values[n])) for n in places)
        return {place: likeness for place, likeness in pairs if likeness.is_same_group}


def _texts(values: pa.Array) -> list[str]:
    return [text for text in to_text(values) if text is not None]
