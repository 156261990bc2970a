"""Leads from values that several actors have."""

from collections.abc import Iterator

import numpy as np

from dcube_spark.search.cases.facets import WHO
from dcube_spark.search.cases.leads import SCATTERED, SHARED, Lead
from dcube_spark.search.cases.protocol import Log


def shared_leads(log: Log) -> Iterator[tuple[str, list[Lead]]]:
    """A lead for each value, the most shared first.

    Personal values that are each too little shared for that, such as cards with three accounts each, are one lead.
    """
    for number, facet in log.founders.items():
        usual, least = log.usual[number], log.settings.least
        values = np.flatnonzero((usual.sharers >= least) & (usual.sharers < log.actors))
        order = np.argsort(-usual.sharers[values], kind="stable")[: log.settings.most_leads(log.actors) + 1]
        leads = [Lead(SHARED, {number: np.array([v], np.int32)}, None, int(usual.sharers[v])) for v in values[order]]
        small = np.flatnonzero((usual.sharers > 1) & (usual.sharers < least)).astype(np.int32)
        if facet.kind == WHO and usual.is_personal and len(small):
            leads.insert(0, Lead(SCATTERED, {number: small}, None, min(int(usual.sharers[small].sum()), usual.actors)))
        yield f"shared {facet.name}", leads
