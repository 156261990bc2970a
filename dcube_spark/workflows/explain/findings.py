"""What the tuples of a search for rings say of one member of a finding."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.text import count, printable
from dcube_spark.results.finding import Finding
from dcube_spark.results.members import pair_masses
from dcube_spark.results.phrases import called
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import as_text
from dcube_spark.search.rings.groups import COMMUNITY, PILE_ON
from dcube_spark.workflows.explain.witness import with_others

_DOUBTS = {
    PILE_ON: "A pile-on is a crowd on a few targets at one time, and a sale or a piece of news draws one too.",
    COMMUNITY: "A community may be honest, as fans, regulars or a page's readers are.",
}


class FindingWitness:
    noun = "finding"

    def __init__(self, result: ResultData, ranks: Sequence[int]) -> None:
        """`ranks` are those of the findings that hold the actors."""
        self._result, self._ranks, self._column = result, ranks, printable(result.info.label(result.dims[1]), 40)
        self._pairs = pair_masses(result, ranks, result.dims[:2]) if ranks else None
        self._of_finding = cache(self._finding_pairs)

    def testimony(self, actor: str, group: Finding, place: int) -> tuple[list[dict[str, Any]], list[str]]:
        shares, targets = self._shares(actor, group.rank), called(self._result.info, 1)
        against = [_DOUBTS[group.kind]] if group.kind in _DOUBTS else []
        if 2 * len(shares) <= (usual := group.pairs / group.shape[0]):
            against.append(f"It has only {len(shares):,} of their {targets}, and the average member has {usual:,.0f}.")
        if all(own["all_rows"] > 2 * own["finding_rows"] for own in shares):
            against.append(f"Each of its {targets} is popular: most of its rows are not the finding's.")
        return shares, against

    def holdings(self, actor: str) -> Iterator[tuple[str, str, float, str]]:
        totals = {own["value"]: own["all_rows"] for rank in self._ranks for own in self._shares(actor, rank)}
        for value, rows in totals.items():
            yield self._column, value, rows / self._result.rows, f"{self._how_common(rows)}."

    def caveats(self, actors: Sequence[str]) -> list[str]:
        return ["Only their rows in findings are compared."]

    def _shares(self, actor: str, rank: int) -> list[dict[str, Any]]:
        pairs, targets = self._of_finding(rank)
        shares = []
        for own in pairs.filter(pc.equal(pairs["actor"], actor)).to_pylist():
            (members, inside, total), value = targets[own["value"]], own["value"]
            said = (
                f"{self._column} {printable(value, 60)}, in {count(own['rows'], 'row')}, {with_others(members - 1)}. "
            )
            said += (
                f"{self._how_common(total)}, and {inside:,} of those {'is' if inside == 1 else 'are'} in the finding."
            )
            counts = {"rows": own["rows"], "members": members - 1, "finding_rows": inside, "all_rows": total}
            shares.append({"column": self._column, "value": value, **counts, "text": said})
        return sorted(shares, key=lambda own: (own["all_rows"], own["value"]))

    def _how_common(self, rows: int) -> str:
        return f"Of all {count(self._result.rows, 'row')}, {rows:,} {'has' if rows == 1 else 'have'} it"

    def _finding_pairs(self, rank: int) -> tuple[pa.Table, dict[str, tuple[int, int, int]]]:
        """Its pairs, and for each target: its members, its rows in the finding, and all its rows."""
        assert self._pairs is not None
        _, actors, values, rows = self._pairs.filter(pc.equal(self._pairs.column(0), rank)).columns
        pairs = pa.table(
            {"actor": as_text(actors.combine_chunks()), "value": as_text(values.combine_chunks()), "rows": rows}
        )
        members = {own["values"]: own["counts"] for own in pairs["value"].value_counts().to_pylist()}
        side = self._result.blocks[rank - 1].sides[self._result.dims[1]]
        counts = zip(as_text(side.values).to_pylist(), side.masses.tolist(), side.totals.tolist(), strict=True)
        return pairs, {value: (members[value], inside, total) for value, inside, total in counts}
