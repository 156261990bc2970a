"""Leads from chains: actors joined through values that they share, or through transfers.

A hub, such as a carrier's address or an exchange, would join strangers. No one size tells a hub from the root of a
tree, so the links are followed several times, each time with larger hubs let in. The evidence picks among them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dcube_spark.core.arrays import Array, Codes, distinct, flagged
from dcube_spark.core.runs import places_in_runs, runs_of, sorted_rows
from dcube_spark.search.cases.census import uses
from dcube_spark.search.cases.facets import DERIVED, PARTY, WHO, Facet
from dcube_spark.search.cases.leads import CHAIN, NONE, TRANSFERS, Lead
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.settings import ScanSettings


@dataclass(frozen=True)
class Links:
    """Makes a row for each link: its facet, actor and value, and how busy the busier of its two ends is."""

    facets: Mapping[int, Facet]
    # For each value of those facets, the number of its neighbours, or 0 if it can link nobody.
    neighbours: Mapping[int, Array]
    settings: ScanSettings

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        found = [[NONE] * 4]
        for number, facet in self.facets.items():
            actors, values, _ = uses(facet, columns)
            busy = self.neighbours[number].take(values).astype(np.int32)
            kept = (busy > 0) & (busy <= self.settings.hubs[-1])
            actors, busy, values = sorted_rows([flagged(some, kept) for some in (actors, busy, values)])
            lengths = runs_of(actors)[1]
            busy, kept = np.maximum(busy, np.repeat(lengths, lengths)), places_in_runs(lengths) < self.settings.links
            found.append([flagged(some, kept) for some in (np.full(len(busy), number), actors, values, busy)])
        return [np.concatenate(some).astype(np.int32) for some in zip(*found, strict=True)]


def chain_leads(log: Log) -> Iterator[tuple[str, list[Lead]]]:
    """Through personal identifiers of any sort: one account has a card of the next, and that a device of a third."""
    facets = {n: f for n, f in log.founders.items() if f.kind == WHO and f.form not in DERIVED and log.is_personal(n)}
    if not facets:
        return
    neighbours = {n: log.usual[n].sharers * (log.usual[n].sharers > 1) for n in facets}
    links = log.scanner.rows("following shared values", Links(facets, neighbours, log.settings), 4)
    keys, nodes = np.unique(links[0].astype(np.int64) << 31 | links[2], return_inverse=True)
    leads = []
    for some in _components(links[1], nodes + log.actors, links[3], log.settings):
        members, values = some[some < log.actors], keys[some[some >= log.actors] - log.actors]
        if len(values) > 1 and len(members) >= log.settings.least:  # One value alone is a lead already.
            ties = {int(n): (values[values >> 31 == n] & (2**31 - 1)).astype(np.int32) for n in distinct(values >> 31)}
            ties = dict(sorted(ties.items(), key=lambda tie: -neighbours[tie[0]][tie[1]].sum()))
            leads.append(Lead(CHAIN, ties, members, len(members)))
    yield "chains of shared values", sorted(leads, key=lambda lead: -lead.size)


def transfer_leads(log: Log) -> Iterator[tuple[str, list[Lead]]]:
    """Chains and trees of transfers, whichever way the money went."""
    if not (facets := log.of_kind(PARTY)):
        return
    neighbours = sum((log.usual[number].sharers for number in facets), np.zeros(log.actors, np.int64))
    links = log.scanner.rows("following transfers", Links(facets, dict.fromkeys(facets, neighbours), log.settings), 4)
    found = _components(links[1], links[2], np.maximum(links[3], neighbours.take(links[1])), log.settings)
    leads = [Lead(TRANSFERS, dict.fromkeys(facets, members), members, len(members)) for members in found]
    yield "chains of transfers", sorted(leads, key=lambda lead: -lead.size)


def _components(one: Array, other: Array, busy: Array, settings: ScanSettings) -> Iterator[Codes]:
    """The nodes that the links join, at each size of hub. A set that does not grow is given once."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    nodes, ends = np.unique(np.concatenate([one, other]), return_inverse=True)
    one, other, earlier = ends[: len(one)], ends[len(one) :], np.zeros(len(nodes), np.int64)
    for most in settings.hubs if len(nodes) else ():
        kept = busy <= most
        graph = coo_matrix((np.ones(kept.sum(), np.bool_), (one[kept], other[kept])), (len(nodes),) * 2)
        labels = connected_components(graph, directed=False)[1]
        sizes = np.bincount(labels).take(labels)
        chosen, earlier = np.flatnonzero((sizes >= settings.least) & (sizes > earlier)), sizes
        chosen = chosen[np.argsort(labels.take(chosen), kind="stable")]
        members = nodes.take(chosen).astype(np.int32)
        yield from (members[a:b] for a, b in pairwise([*runs_of(labels.take(chosen))[0].tolist(), len(chosen)]))
