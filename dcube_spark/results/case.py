"""One case of the search over every column."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.core.arrays import Array
from dcube_spark.results.block import Side
from dcube_spark.results.sql import WhereClause
from dcube_spark.results.suspects import Suspects
from dcube_spark.search.cases.facets import HOW

FACTS = "strong", "victims", "summary", "why", "reasons"
# A value tells a case from others if the case has this share of its rows. A country or a browser does not.
_TELLING = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Case(Suspects):
    """Some actors, and the values that they share. Its density is its risk, and an actor's level is its own risk."""

    # Whether enough independent kinds of column bear it out, and whether its actors look like its victims.
    strong: bool
    victims: bool
    # What it is, and why it is strong or weak.
    summary: str
    why: str
    # Each has a `column`, its `kind`, a `text` with numbers to check, and its `evidence` in nats.
    reasons: Sequence[dict[str, Any]]
    # A sentence for each actor, with its own values.
    own_reasons: pa.Array
    # For the actor's column, and a counterparty's: the SQL that a member's row must satisfy to be in the case, if any.
    conditions: dict[str, str] = field(default_factory=dict)
    # Where those conditions fall short.
    caveats: Sequence[str] = ()
    kind = _noun = "case"

    @property
    def verdict(self) -> str:
        return "victims" if self.victims else "strong" if self.strong else "weak"

    @property
    def risk(self) -> float:
        return self.density

    @property
    def risks(self) -> Array:
        """Each actor's own risk."""
        return np.asarray(self.actors.levels)

    def telling_values(self) -> dict[str, Side]:
        """Those that tie its members, and those that are largely theirs."""
        tying, found = self.reasons[0]["column"], {}
        manners = {reason["column"] for reason in self.reasons[1:] if reason["kind"] == HOW}
        for column, side in super().telling_values().items():
            kept = (side.masses >= _TELLING * side.totals) & (column not in manners) | (column == tying)
            if kept.any():
                found[column] = Side(side.values.filter(pa.array(kept)), side.masses[kept], side.totals[kept])
        return found

    def sql_for(self, actors: pa.Array) -> tuple[str | None, list[str]]:
        predicate, notes = super().sql_for(actors)
        return predicate, notes if predicate is None else [*dict.fromkeys([*notes, *self.caveats])]

    def _tested(self) -> list[str]:
        return list(self.conditions) or [self.actor_column]

    def _tests(self, clause: WhereClause, actors: pa.Array) -> list[str | None]:
        listed, either = (self.rank, self.actor_column), []
        for party in self._tested():
            either.append(
                "\nAND ".join(filter(None, [clause.among(party, actors, listed), self.conditions.get(party)]))
            )
        return [either[0] if len(either) == 1 else "((" + ")\nOR (".join(either) + "))"]

    def outline(self) -> dict[str, Any]:
        head = {"rank": self.rank, "kind": self.kind, "risk": self.risk, "actors": self.shape[0], "mass": self.mass}
        facts = {name: getattr(self, name) for name in FACTS}
        return head | facts | self.history

    def __repr__(self) -> str:
        return f"<Case {self.rank}: {self.verdict}, {text.count(self.shape[0], 'actor')}, risk {self.risk:.2f}>"
