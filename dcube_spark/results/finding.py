"""One finding of the search for rings."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.results.block import Block
from dcube_spark.results.values import to_json


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Finding(Block):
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

    def outline(self) -> dict[str, Any]:
        block = super().outline()
        span = None if self.times is None else dict(zip(("first", "last"), to_json(self.times), strict=True))
        summary = {
            "rank": self.rank,
            "kind": self.kind,
            "shape": block["shape"],
            "mass": self.mass,
            "pairs": self.pairs,
        }
        summary |= {"expected": self.expected, "evidence": self.evidence, "span": span, "in_waves": self.in_waves}
        return summary | {key: block[key] for key in ("new", "seen_as") if key in block}

    def __repr__(self) -> str:
        return f"<Finding {self.rank}: {self.kind}, {text.shape(self.shape)}, {text.count(int(self.mass), 'row')}>"
