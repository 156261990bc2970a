"""One case of the search over every column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.core.arrays import Array
from dcube_spark.results.block import Block, Side

FACTS = "strong", "victims", "summary", "why", "reasons"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Case(Block):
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
    kind = "case"

    @property
    def verdict(self) -> str:
        return "victims" if self.victims else "strong" if self.strong else "weak"

    @property
    def risk(self) -> float:
        return self.density

    @property
    def actors(self) -> Side:
        return next(iter(self.sides.values()))

    @property
    def risks(self) -> Array:
        """Each actor's own risk."""
        return np.asarray(self.actors.levels)

    def outline(self) -> dict[str, Any]:
        block = super().outline()
        head = {"rank": self.rank, "kind": self.kind, "risk": self.risk, "actors": self.shape[0], "mass": self.mass}
        facts = {name: getattr(self, name) for name in FACTS}
        return head | facts | {key: block[key] for key in ("new", "seen_as") if key in block}

    def __repr__(self) -> str:
        return f"<Case {self.rank}: {self.verdict}, {text.count(self.shape[0], 'actor')}, risk {self.risk:.2f}>"
