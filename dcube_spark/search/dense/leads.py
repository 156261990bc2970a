"""Leads from dense blocks: bursts from a few networks or devices, and floods on a few targets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcube_spark.core.arrays import Codes, flagged
from dcube_spark.search.cases.facets import PLAIN, SUBNET, WHAT, WHO, Facet
from dcube_spark.search.cases.leads import BLOCK, Lead
from dcube_spark.search.cases.protocol import Log

# The log's time is cut into so many equal steps.
_STEPS = 1024


@dataclass(frozen=True)
class Cells:
    """Makes a tuple of some facets of each row that has them all, with its mass last."""

    facets: Sequence[Facet]

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        codes = [facet.of(columns) for facet in self.facets]
        kept = np.logical_and.reduce([some < facet.size for some, facet in zip(codes, self.facets, strict=True)])
        return [flagged(column, kept) for column in (*codes, columns[-1])]


def block_leads(log: Log) -> Iterator[tuple[str, list[Lead]]]:
    """Two searches: the subnet, or else the largest identifier, by time. And the main target by time by actor."""
    if log.clock is None:
        return
    clock, seconds = log.facets[log.clock], log.seconds[log.clock]
    votes = np.cumsum(log.usual[log.clock].votes)
    first, last = seconds[np.searchsorted(votes, [votes[-1] // 1000 + 1, votes[-1] - votes[-1] // 1000])]
    steps = np.clip((seconds - first) * _STEPS // max(last - first, 1), 0, _STEPS - 1).astype(np.int32)
    table = np.append(steps, np.int32(_STEPS))
    coarse = replace(clock, size=_STEPS, table=clock.then(table))
    for kind, actors in ((WHO, []), (WHAT, [Facet("", PLAIN, 0, log.actors)])):
        own = [n for n, facet in log.founders.items() if facet.kind == kind and facet.is_of_rows]
        for number in sorted(own, key=lambda n: (log.facets[n].form != SUBNET, -log.usual[n].values))[:1]:
            cells, name = Cells([log.facets[number], coarse, *actors]), f"dense blocks of {log.facets[number].name}"
            leads = []
            for block in log.scanner.blocks(name, cells, [facet.size for facet in cells.facets]):
                (values, times, *members), mass = block.found.values, np.cumsum(block.masses[1])
                # A stray step at either end would stretch the span over ordinary traffic.
                low, high = times[np.searchsorted(mass, [mass[-1] / 100, mass[-1] * 0.99])]
                span = int(np.searchsorted(steps, low)), int(np.searchsorted(steps, high, "right")) - 1
                size = len(members[0]) if members else min(int(log.usual[number].sharers[values].sum()), block.mass)
                leads.append(Lead(BLOCK, {number: values}, next(iter(members), None), size, span))
            yield name, leads
