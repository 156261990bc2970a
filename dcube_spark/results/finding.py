"""One finding of the search for rings."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.results.phrases import about, bucket_of, called, when
from dcube_spark.results.sql import WhereClause
from dcube_spark.results.suspects import Suspects
from dcube_spark.results.values import for_display, to_json
from dcube_spark.search.rings.groups import PILE_ON


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Finding(Suspects):
    """Every row of one of its actors on one of its targets within its span. Its density is its evidence."""

    # "ring", "pile-on" or "community".
    kind: str
    # Its distinct (actor, target) pairs, and how many chance would give.
    pairs: int
    expected: float = field()
    # Whether each target was hit in a short wave of its own.
    in_waves: bool
    # Its first and last time, unless the log has none.
    times: pa.Array | None

    @property
    def verdict(self) -> str:
        return self.kind

    @property
    def evidence(self) -> float:
        return self.density

    @property
    def span(self) -> dict[str, Any] | None:
        return None if self.times is None else dict(zip(("first", "last"), self.times.to_pylist(), strict=True))

    @property
    def summary(self) -> str:
        """As in "27 accounts hit the same 12 products on 3 March 2025: 310 rows, where 0.8 were expected."."""
        (actors, targets), rows, info = self.shape, text.count(int(self.mass), "row"), self.info
        hit = "hit" if 2 * self.pairs >= actors * targets else f"each hit about {self.pairs / actors:,.0f} of"
        what = f"{hit} the same {targets:,} {called(info, 1)}" + ", each in a wave of its own," * self.in_waves
        if self.kind == PILE_ON and targets > 2:
            what = f"that are seen at no other time piled onto {targets:,} {called(info, 1)}"
        elif self.kind == PILE_ON:
            names = for_display(self.sides[info.dims[1]].values)
            what = "piled onto " + " and ".join(f"“{text.printable(name, 48)}”" for name in names)
        if self.mass >= 1.5 * self.pairs:
            rows += f" on {self.pairs:,} pairs"
        span = when(self.times, bucket_of(info, info.dims[-1]))
        return f"{actors:,} {called(info, 0)} {what}{span}: {rows}, where {about(self.expected)} were expected."

    def _tested(self) -> list[str]:
        return self.info.dims

    def _tests(self, clause: WhereClause, actors: pa.Array) -> list[str | None]:
        values = {dim: side.values for dim, side in self.sides.items()} | {self.actor_column: actors}
        tests = [clause.among(dim, some, (self.rank, dim)) for dim, some in values.items()]
        return tests if self.times is None else [*tests, clause.between(self.info.dims[2], self.times)]

    def outline(self) -> dict[str, Any]:
        span = None if self.times is None else dict(zip(("first", "last"), to_json(self.times), strict=True))
        summary = {
            "rank": self.rank,
            "kind": self.kind,
            "shape": list(self.shape),
            "mass": self.mass,
            "pairs": self.pairs,
        }
        summary |= {"expected": self.expected, "evidence": self.evidence, "span": span, "in_waves": self.in_waves}
        return summary | self.history

    def __repr__(self) -> str:
        return f"<Finding {self.rank}: {self.kind}, {text.shape(self.shape)}, {text.count(int(self.mass), 'row')}>"
