"""Where leads come from. A new source is a function, and a line in SOURCES."""

from collections.abc import Callable, Iterator

from dcube_spark.search.cases.leads import Lead
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.dense.leads import block_leads
from dcube_spark.search.links.chains import chain_leads, transfer_leads
from dcube_spark.search.links.sharing import shared_leads
from dcube_spark.search.rings.leads import ring_leads

# Each gives lists of leads with the most promising first, and a name for each list.
SOURCES: tuple[Callable[[Log], Iterator[tuple[str, list[Lead]]]], ...] = (
    shared_leads,
    chain_leads,
    transfer_leads,
    ring_leads,
    block_leads,
)


def leads_in(log: Log) -> list[Lead]:
    leads, most, cut = list[Lead](), log.settings.most_leads(log.actors), list[str]()
    for name, some in (found for source in SOURCES for found in source(log)):
        some = [lead for lead in some if lead.size >= log.settings.least]
        cut += [name] * (len(some) > most)
        leads += some[:most]
    if cut:
        log.limits.append(f"only the first {most:,} leads were weighed from {', '.join(cut)}; --effort raises that")
    return leads
