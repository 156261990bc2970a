"""A result as plain data. The Result that users hold, in api.py, adds what can be done with it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dcube_spark.core.errors import DCubeError
from dcube_spark.results.block import Block
from dcube_spark.results.tuples import Tuples
from dcube_spark.results.values import json_pieces
from dcube_spark.search.dense.densities import DensityKind, density_kind
from dcube_spark.storage.folder import CASES_FORMAT, FORMAT, RINGS_FORMAT
from dcube_spark.storage.location import Locator, locate
from dcube_spark.tensor.measure import in_units
from dcube_spark.tensor.tensor import TensorInfo


@dataclass(eq=False, repr=False)
class ResultData:
    """The blocks that were found, densest first."""

    blocks: list[Block]
    info: TensorInfo
    # The options of the search.
    options: dict[str, Any]
    upper_bound: float | None = None
    # What varies between runs: the engine, the passes, the seconds and the warnings.
    run: dict[str, Any] = field(default_factory=dict)
    # A CSV file of the rows that `bad_rows="skip"` passed over, if there were any.
    bad_rows: str | None = None
    # What the report shows of the tuples, as JSON.
    exhibits: dict[str, Any] | None = None
    tuples: Tuples | None = None
    # Finds a path as the search did, which may be through Spark's JVM.
    locate: Locator = locate
    # The session of the DataFrame that was searched, if one was.
    session: Any = None
    # Of a search for rings: how many communities were set aside, and each limit of effort that cut it short.
    communities: int | None = None
    limits: list[str] = field(default_factory=list)
    # The strongest of those communities, in words.
    strongest_community: str | None = None
    # Of a scan: the `roles` of its columns, what was `derived` from them and `left_out`, and the number of `leads`.
    survey: dict[str, Any] | None = None
    # Of a scan: the tables that `explain` reads, by name. results/records.py describes them.
    records: dict[str, pa.Table] = field(default_factory=dict)
    # With `known`: each actor with any tie to them, its `risk`, whether it is `known` itself, and a `reason`.
    ties: pa.Table | None = None
    # With `decisions`: that file as CSV, and the groups that were found but are left out as dismissed.
    decisions: str | None = None
    dismissed: list[dict[str, Any]] | None = None
    # With a baseline: its blocks that were not found again.
    gone: list[dict[str, Any]] | None = None

    @property
    def dims(self) -> list[str]:
        return self.info.dims

    @property
    def rows(self) -> int:
        """The number of rows used."""
        return self.info.rows

    @property
    def mass(self) -> int | float:
        return in_units(self.info.mass, self.info.decimals)

    @property
    def cardinalities(self) -> list[int]:
        return self.info.cardinalities

    @property
    def is_of_rings(self) -> bool:
        return self.communities is not None

    @property
    def is_of_cases(self) -> bool:
        return self.survey is not None

    @property
    def has_verdicts(self) -> bool:
        is_of_blocks = not (self.is_of_rings or self.is_of_cases)
        return is_of_blocks and all(block.stands_out is not None for block in self.blocks)

    @property
    def member_dims(self) -> list[str]:
        """The dimensions whose values a block lists. A finding has a span in place of its times."""
        return self.dims[:2] if self.is_of_rings else self.dims

    @property
    def format(self) -> int:
        return CASES_FORMAT if self.is_of_cases else RINGS_FORMAT if self.is_of_rings else FORMAT

    @property
    def density(self) -> DensityKind:
        return density_kind(self.options.get("density"))

    def tuples_to_save(self) -> Tuples:
        if self.tuples is None:
            raise DCubeError("this result was made without its tuples, so it cannot be saved")
        return self.tuples

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds."""
        return self.outline() | {"blocks": [block.to_json() for block in self.blocks]}

    def outline(self) -> dict[str, Any]:
        """What result.json holds, but for the blocks' values."""
        head = {"format": self.format, "dims": self.dims, "rows": self.rows, "mass": self.mass}
        precision = {"decimals": self.info.decimals} if self.info.decimals else {}
        alpha = {"alpha": self.options["alpha"]} if self.density.derive_alpha else {}
        tail: dict[str, Any] = {"cardinalities": self.cardinalities}
        if self.survey is not None:
            tail |= self.survey | {"limits": self.limits}
        elif self.is_of_rings:
            tail |= {"communities": self.communities, "limits": self.limits}
        else:
            tail["upper_bound"] = self.upper_bound
        tail |= {name: getattr(self, name) for name in ("dismissed", "gone") if getattr(self, name) is not None}
        return head | precision | alpha | tail | {"blocks": [block.outline() for block in self.blocks]}

    def to_json(self) -> str:
        """The text of result.json. The same input and options give the same text, on either engine."""
        return b"".join(self.json_pieces()).decode()

    def json_pieces(self) -> Iterator[bytes]:
        """That text a little at a time, since it may list millions of values."""
        blocks = [b.outline() | {"values": {dim: side.values for dim, side in b.sides.items()}} for b in self.blocks]
        yield from json_pieces(self.outline() | {"blocks": blocks})
        yield b"\n"
