"""`members`: lists the values of a result's blocks, and writes them for a spreadsheet, a query or a graph."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import listed
from dcube_spark.report.sentences import filters
from dcube_spark.results.block import Block
from dcube_spark.results.members import chosen_blocks, chosen_dims, graphml, members_table, pair_masses
from dcube_spark.results.options import MemberOptions
from dcube_spark.results.result import ResultData
from dcube_spark.storage.folder import check_new_file, new_file
from dcube_spark.workflows.listing import write_list
from dcube_spark.workflows.members_like import is_made, like

# A graph is built in memory, and no viewer opens one that is larger.
_MOST_EDGES = 1_000_000


def members(result: ResultData, options: MemberOptions, progress: Progress) -> Any:
    blocks, dims = chosen_blocks(result, options.block), chosen_dims(result, options.dim)
    table, out = members_table(result, blocks, dims), options.out
    if ranks := [str(block.rank) for block in blocks if block.is_background]:
        some = f"block {ranks[0]} is" if len(ranks) == 1 else f"blocks {text.printable(listed(ranks), 80)} are"
        progress.warn(f"{some} background, so being listed there says nothing against a value")

    for said in filters(result):
        progress.note(said)
    if options.like is not None and (made := [dim for dim in dims if is_made(result, dim)]):
        progress.warn(
            f"the members of {made[0]!r} are not the cells as the log has them, so score it to find their rows"
        )

    if (
        out is not None
        and not hasattr(out, "write")
        and (target := result.locate(out)).name.lower().endswith(".graphml")
    ):
        check_new_file(target, options.overwrite)
        graph = graphml(result, blocks, dims, _tuples(result, blocks, dims))
        with new_file(target, options.overwrite) as file:
            file.write(graph)
    else:
        write_list(result, table, "value", options, progress)
    return table if options.like is None else like(options.like, table, result, blocks, dims)


def _tuples(result: ResultData, blocks: Sequence[Block], dims: Sequence[str]) -> pa.Table:
    """The mass of each pair of values of two dimensions in each block, though a pair may have several rows."""
    if result.is_of_cases:
        raise InputError("GraphML needs a result of rings or detect, since one of scan keeps no pairs of values")
    if len(dims) != 2:
        raise InputError(f"GraphML needs two dimensions; name two of {', '.join(result.member_dims)} with --dim")
    if len(pairs := pair_masses(result, [block.rank for block in blocks], dims, _MOST_EDGES)) > _MOST_EDGES:
        raise InputError(f"the graph has more than {_MOST_EDGES:,} edges, the limit; choose one with --block")
    return pairs
