"""What is usual among the rows that a lead could have had.

Only orders have a card. So that a card's sharers all place orders is no agreement, and they are compared with all rows
that have a card. That is the lead's *setting*.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import runs_of
from dcube_spark.search.cases.agreements import Norm
from dcube_spark.search.cases.census import VOTE, uses
from dcube_spark.search.cases.facets import HOW, Facet
from dcube_spark.search.cases.leads import NONE, Lead
from dcube_spark.search.cases.protocol import Log

# Only facets with at most so many values have settings.
_FEW_VALUES = 1 << 12


class Norms:
    def __init__(self, log: Log) -> None:
        self._log, rows = log, max((log.usual[number].all_rows for number in log.used), default=0)
        self._sparse = {n: facet for n, facet in log.founders.items() if 10 * log.usual[n].all_rows < 9 * rows}
        self._facets = {
            n: facet for n, facet in log.of_kind(HOW).items() if facet.size <= _FEW_VALUES and facet.is_of_rows
        }

    def of(self, leads: Sequence[Lead]) -> tuple[Array, dict[int, Facet], dict[int, Norm]]:
        """The setting of each lead, the facet of each setting that has just one, and the norm of each facet."""
        keys = [frozenset(number if number in self._sparse else None for number in lead.ties) for lead in leads]
        settings = {key: n for n, key in enumerate(dict.fromkeys([frozenset([None]), *keys]))}
        norms = {}
        for number in self._log.used:
            wanted = list(settings)[: None if number in self._facets else 1]
            votes, totals = zip(*(self._votes_in(key, number) for key in wanted), strict=True)
            below = np.pad(np.cumsum(votes, axis=1), ((0, 0), (1, 0)))
            norms[number] = Norm(below, np.array(totals), self._log.usual[number].is_constant)
        founders = {
            n: self._sparse[one] for key, n in settings.items() for one in key if one is not None and len(key) == 1
        }
        return np.array([settings[key] for key in keys]), founders, norms

    def _votes_in(self, founders: frozenset[int | None], number: int) -> tuple[Array, int]:
        """Where a lead has ties in several settings, a value is as usual as it is in any of them."""
        votes = [self._log.usual[number].votes if n is None else self._counted[n, number] for n in founders]
        total = max(int(some.sum()) for some in votes)
        return np.max([some * (total / max(some.sum(), 1)) for some in votes], axis=0).astype(np.int64), total

    @cached_property
    def _counted(self) -> dict[tuple[int, int], Array]:
        pairs = [(founder, number) for founder in self._sparse for number in self._facets]
        function = partial(_count, [*self._sparse.values()], [*self._facets.values()])
        sums = self._log.scanner.sums("what is usual", function, [self._facets[number].size for _, number in pairs])
        return dict(zip(pairs, sums, strict=True))


def _count(
    founders: Sequence[Facet], facets: Sequence[Facet], columns: Sequence[Codes]
) -> Iterator[tuple[Array, Array]]:
    """The votes in each facet, among the rows that have each founder."""
    for founder in founders:
        rows = np.flatnonzero(founder.of(columns) < founder.size)
        some = {n: columns[n].take(rows) for n in {0, *(facet.source for facet in facets)}}
        for facet in facets:
            actors, values, counts = uses(facet, [some.get(n, NONE) for n in range(len(columns))])
            starts, lengths = runs_of(actors)
            yield values, counts * VOTE // np.repeat(np.add.reduceat(counts, starts), lengths)
