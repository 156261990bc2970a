"""Puts what ties a case into SQL, in terms of the cells as the log has them."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Codes, distinct
from dcube_spark.core.runs import spans
from dcube_spark.core.text import printable
from dcube_spark.results.sql import MOST_MEMBERS, WhereClause, beyond_sql
from dcube_spark.search.cases.exhibits import Exhibit
from dcube_spark.search.cases.facets import PARTIES, RECEIVER, SENDER
from dcube_spark.search.cases.leads import NONE
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.cases.protocol import Log
from dcube_spark.tensor.column import from_numpy
from dcube_spark.workflows.scan.view import ScanView
from dcube_spark.workflows.scan.wording import Names


class Conditions:
    """A subnet or a text's fingerprint is spelled out as the cells that have it, which any dialect of SQL can test."""

    def __init__(
        self, view: ScanView, log: Log, options: ScanOptions, names: Mapping[int, Names], exhibits: Sequence[Exhibit]
    ) -> None:
        self._info, self._log, self._options, self._names = view.tensor.info, log, options, names
        self._by_facet = cache(self._sorted_table)
        self._is_beyond_sql = cache(lambda column: bool(beyond_sql(self._info, [column])))
        wanted: dict[int, list[Codes]] = {}
        for number, codes in (tie for exhibit in exhibits for tie in exhibit.ties.items()):
            if (facet := log.facets[number]).is_of_rows and facet.form not in PARTIES:
                wanted.setdefault(facet.source, []).append(self._cell_codes(number, codes)[: MOST_MEMBERS + 1])
        self._codes = {source: distinct(NONE, *some) for source, some in wanted.items()}
        self._cells = view.cells(self._codes)

    def of(self, exhibit: Exhibit) -> dict[str, Any]:
        """The `conditions` and `caveats` of its case."""
        options, facets, clause = self._options, self._log.facets, WhereClause(self._info, MOST_MEMBERS)
        tests: dict[str, list[str]] = {party: [] for party in (options.actor, options.counterparty) if party}
        untested, span = list[str](), None
        for number, codes in exhibit.ties.items():
            if facets[number].is_of_rows:
                party, column, cells = self._tie(number, codes)
                test = None if self._is_beyond_sql(column) else clause.among(column, cells)
                tests[party] += filter(None, [test])
                untested += [column] * (test is None)
        # Every row of a member has what its profile says.
        if untested or not all(facets[number].is_of_rows for number in exhibit.ties):
            tests = {party: [] for party in tests}
        else:
            tests = {party: some for party, some in tests.items() if some}
        if (ends := exhibit.lead.span) is not None and self._log.clock is not None:
            if self._is_beyond_sql(time := str(options.time)):
                untested.append(time)
            else:
                span = clause.between(time, self._names[self._log.clock].values(np.array(ends, np.int32)))
        conditions = {party: "\nAND ".join(filter(None, [_any_of(some), span])) for party, some in tests.items()}
        wider = [
            f"It does not test {printable(name, 40)}, so it may select more of the members' rows." for name in untested
        ]
        twice = ["It selects a transfer between two members once, and the case counts it for both."] * (len(tests) > 1)
        return {"conditions": conditions, "caveats": [*clause.notes, *dict.fromkeys(wider), *twice]}

    def _tie(self, number: int, codes: Codes) -> tuple[str, str, pa.Array]:
        """The column that holds the member, the column that is tested, and the cells that pass."""
        facet, actor, other = self._log.facets[number], self._options.actor, str(self._options.counterparty)
        if facet.form in PARTIES:
            return *{RECEIVER: (actor, other), SENDER: (other, actor)}[facet.form], self._names[number].values(codes)
        places = np.searchsorted(self._codes[facet.source], self._cell_codes(number, codes)[: MOST_MEMBERS + 1])
        return actor, facet.column, self._cells[facet.source].take(from_numpy(places))

    def _cell_codes(self, number: int, codes: Codes) -> Codes:
        if self._log.facets[number].table is None:
            return codes
        order, table = self._by_facet(number)
        starts = np.searchsorted(table, codes)
        return np.sort(order[spans(starts, np.searchsorted(table, codes, "right") - starts)]).astype(np.int32)

    def _sorted_table(self, number: int) -> tuple[Array, Array]:
        table = np.asarray(self._log.facets[number].table)
        return (order := np.argsort(table)), table[order]


def _any_of(tests: Sequence[str]) -> str:
    return f"({' OR '.join(tests)})" if len(tests) > 1 else "".join(tests)
