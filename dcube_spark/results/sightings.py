"""A group as one window of a watch shows it, and whether that is a group which earlier windows have shown."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from dcube_spark.results.likeness import Roster
from dcube_spark.search.cases.facets import WHAT
from dcube_spark.search.rings.groups import PILE_ON, RING

# By column, the JSON of each value's text, so that a log may change its format. The first column has the actors.
Members = Mapping[str, Sequence[str]]
Known = Mapping[str, Collection[str]]

# So many actors or marks are not shared by chance.
FEWEST = 3
# The share of the actors that is enough beside the same targets.
_SOME = 0.2


class Sighting(NamedTuple):
    """A block of one window. Times are in microseconds."""

    block: dict[str, Any]
    # The block in a sentence.
    summary: str
    # Of a case, only the values that tell it from others.
    members: Members
    # When it last acted and when it began, as far as its block shows.
    active: int
    began: int | None = None
    # The values that are largely its own, such as its devices. They outlast a change of actors.
    marks: Members = {}  # noqa: RUF012
    # The name of the result that has it.
    result: str | None = None

    @property
    def is_ring(self) -> bool:
        return self.block.get("kind") == RING

    @property
    def is_pile_on(self) -> bool:
        """A case is one if its actors are tied by no more than two targets."""
        if not self.is_case:
            return self.block.get("kind") == PILE_ON
        tie = self.block["reasons"][0]
        return tie["kind"] == WHAT and len(self.block["values"].get(tie["column"], ())) < FEWEST

    @property
    def is_case(self) -> bool:
        return self.block.get("kind") == "case"

    @property
    def has_victims(self) -> bool:
        return bool(self.block.get("victims"))

    @property
    def roster(self) -> Roster:
        (_, actors), *shared = ((dim, [json.loads(text) for text in texts]) for dim, texts in self.members.items())
        kind = "victims" if self.has_victims else "strong" if self.is_case else self.block.get("kind", "")
        return Roster(actors, dict(shared), kind)

    def values_among(self, keys: Known) -> dict[str, list[Any]]:
        """Those of its members that have these keys, as its block has them."""
        return {dim: [v for v in self.block["values"][dim] if key_of(v) in keys.get(dim, ())] for dim in self.members}

    def is_of(self, members: Known, marks: Known, had_victims: bool) -> bool:
        """Whether it is the group that has had these members and marks."""
        (column, actors), *others = self.members.items()
        if are_same_actors(actors, members[column]) or any(
            _are_same_marks(own, marks.get(name, ())) for name, own in self.marks.items()
        ):
            return True
        if self.has_victims or had_victims:  # Anyone may be among the victims of a large attack.
            return False
        if self.is_case:  # The columns that a case names change from window to window.
            return _have_half(actors, members[column], FEWEST)
        # A young ring's members have each hit only some of its targets, so its sightings share few of them.
        shared, smaller = _shared(actors, members[column]), min(len(actors), len(members[column]))
        has_actors = _have_half(actors, members[column]) or shared >= max(FEWEST, _SOME * smaller)
        return has_actors and all(_have_half(own, members[dim]) for dim, own in others)


def key_of(value: Any) -> str:
    """The key of a value, from its JSON or its text."""
    return json.dumps(value if value is None or isinstance(value, str) else json.dumps(value))


def are_same_actors(found: Sequence[str], known: Collection[str]) -> bool:
    shared = _shared(found, known)
    return shared >= FEWEST and 2 * shared >= len(found) + len(known) - shared


def _are_same_marks(found: Sequence[str], known: Collection[str]) -> bool:
    return _have_half(found, known, FEWEST) or 0 < _shared(found, known) == min(len(found), len(known))


def _have_half(found: Sequence[str], known: Collection[str], least: int = 1) -> bool:
    """Whether half of the smaller is in the larger."""
    return 2 * _shared(found, known) >= max(2 * least, min(len(found), len(known)))


def _shared(found: Sequence[str], known: Collection[str]) -> int:
    return sum(key in known for key in found)
