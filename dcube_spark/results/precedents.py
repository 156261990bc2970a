"""Applies earlier decisions to the groups of a new search. It changes no group's evidence."""

from collections.abc import Sequence
from typing import Any

from dcube_spark.cleaning.names import matches
from dcube_spark.results.decisions import CONFIRMED, DISMISSED, Decision, DecisionsFile
from dcube_spark.results.likeness import Roster, Rosters
from dcube_spark.results.result import ResultData

# A dismissed group is shown again once it has this many new members, and they are this share of it.
_FEWEST_NEW, _SHARE_NEW = 3, 0.25


class Precedents:
    def __init__(self, decisions: Sequence[Decision], actor: str) -> None:
        """Only the decisions on this actor's column count: account 7 is not address 7."""
        own = [decision for decision in decisions if not decision.actor or matches(decision.actor, [actor])]
        self.foreign = len(decisions) - len(own)
        rosters = Rosters(decision.roster for decision in own)

        def is_overturned(place: int) -> bool:
            same = (other for other, likeness in rosters.same_as(own[place].roster).items() if likeness.is_exact)
            return any(later > place and own[later].decision != own[place].decision for later in same)

        self.standing = [decision for place, decision in enumerate(own) if not is_overturned(place)]
        self._rosters = Rosters(decision.roster for decision in self.standing)

    @staticmethod
    def of(result: ResultData) -> "Precedents":
        """Those that its search was given."""
        file = DecisionsFile.parsed((result.decisions or "").encode(), "the result's decisions")
        return Precedents(file.decisions, result.dims[0])

    @property
    def abusers(self) -> dict[str, Decision]:
        """The members of confirmed groups, each with its last decision. A confirmed attack's victims are not."""
        confirmed = (own for own in self.standing if own.decision == CONFIRMED and own.roster.kind != "victims")
        return {actor: own for own in confirmed for actor in own.roster.actors}

    def ruling(self, found: Roster) -> dict[str, Any] | None:
        """What was decided on a group, if anything.

        A decision on this very group counts before those on similar ones, and then a confirmation before a dismissal.
        """
        alike = self._rosters.same_as(found)
        same = [self.standing[place] for place in [n for n in alike if alike[n].is_exact] or alike]
        if not (same := [own for own in same if own.decision == CONFIRMED] or same):
            return None
        new = set(found.actors).difference(*(own.roster.actors for own in same))
        said = {name: getattr(same[0], name) for name in ("decision", "date", "note", "id")}
        return said | {"new_members": len(new)}

    def hides(self, found: Roster) -> bool:
        if (ruling := self.ruling(found)) is None or ruling["decision"] != DISMISSED:
            return False
        gained: int = ruling["new_members"]
        return gained < len(found.actors) and gained < max(_FEWEST_NEW, _SHARE_NEW * len(found.actors))
