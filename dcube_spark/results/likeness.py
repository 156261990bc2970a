"""Knows a group again on another day's log, though some members have come and others have gone."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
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

    def with_same_actors(self, found: Roster) -> list[int]:
        """The places of the groups that have half of its actors, and half of whose actors it has."""
        pairs = self._common_actors(found).items()
        return [n for n, common in pairs if 2 * common >= max(len(found.actors), len(self._earlier[n].actors))]

    def same_as(self, found: Roster) -> list[int]:
        """The places of the groups that it is the same as, those with most of its actors first.

        A small ring inside a large crowd is not that crowd, and nor are some colleagues who collude.
        """
        actors, values = self._common_actors(found), defaultdict[int, Counter[str]](Counter)
        for column, some in found.shared.items():
            for place in (place for value in some for place in self._by_value.get((column, value), ())):
                values[place][column] += 1

        def is_same(place: int) -> bool:
            earlier = self._earlier[place]
            sizes = len(found.actors), len(earlier.actors)
            columns = [
                (n, len(found.shared[column]), len(earlier.shared[column])) for column, n in values[place].items()
            ]
            if 2 * actors[place] >= max(sizes) or sum(2 * n >= max(now, then) for n, now, then in columns) >= 2:
                return True
            if 2 * actors[place] < min(sizes):
                return False
            if sizes[0] > sizes[1]:
                return any(2 * n >= min(now, then) for n, now, then in columns)
            keeps_values = 2 * sum(2 * n >= now for n, now, _ in columns) > len(found.shared)
            return keeps_values and (found.kind in _CROWDS or earlier.kind not in _CROWDS)

        return sorted(filter(is_same, {*actors, *values}), key=lambda place: (-actors[place], place))

    def _common_actors(self, found: Roster) -> Counter[int]:
        return Counter(place for actor in found.actors for place in self._by_actor.get(actor, ()))


def _texts(values: pa.Array) -> list[str]:
    return [text for text in to_text(values) if text is not None]
