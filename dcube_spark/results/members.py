"""Who is in a result's blocks: a table of their values, and for two dimensions a graph."""

import math
import tempfile
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.names import dimension_named
from dcube_spark.core import text
from dcube_spark.core.errors import InputError
from dcube_spark.results.block import Block
from dcube_spark.results.result import ResultData
from dcube_spark.results.stored import read_table
from dcube_spark.results.tables import mass_type
from dcube_spark.results.tuples import own_name
from dcube_spark.results.values import to_text
from dcube_spark.storage.location import locate
from dcube_spark.tensor.column import from_numpy


def chosen_blocks(result: ResultData, ranks: Sequence[int]) -> list[Block]:
    if max(ranks, default=0) > len(result.blocks):
        raise InputError(f"--block {max(ranks)} is past the end of the result, which has {len(result.blocks):,}")
    return [block for block in result.blocks if not ranks or block.rank in ranks]


def chosen_dims(result: ResultData, names: Sequence[str]) -> list[str]:
    by_label = {result.info.label(dim): dim for dim in result.member_dims if dim in result.info.labels}
    dims = [by_label.get(name) or dimension_named(name, result.member_dims, "--dim") for name in names]
    return list(dict.fromkeys(dims)) or result.member_dims


def members_table(result: ResultData, blocks: Sequence[Block], dims: Sequence[str]) -> pa.Table:
    """A row for each value of each block. Within a dimension, the strongest comes first."""
    mass, words = mass_type(result), pa.string()
    schema = pa.schema(
        {"block": pa.int32(), "dimension": words, "value": words, "mass": mass, "total_mass": mass}
        | {"share": pa.float64(), "verdict": words}
    )
    batches = []
    for block, dim in ((block, dim) for block in blocks for dim in dims if dim in block.sides):
        side = block.sides[dim]
        order, size = side.heaviest(len(side.values)), len(side.values)
        masses, totals = side.masses[order], side.totals[order]
        shares = np.round(masses / np.where(totals > 0, totals, 1), 4)
        values = to_text(side.values.take(from_numpy(order)))
        columns = [[block.rank] * size, [dim] * size, values, masses, totals, shares, [block.verdict or None] * size]
        batches.append(pa.record_batch(columns, schema=schema))
    return pa.Table.from_batches(batches, schema)


def pair_masses(result: ResultData, ranks: Sequence[int], dims: Sequence[str], most: float = math.inf) -> pa.Table:
    """The rank, two values and mass of each pair in some blocks. It stops once it has more than `most`."""
    rank, mass = (own_name(name, result.dims) for name in ("block", "mass"))
    keys, wanted, pairs = [rank, *dims], pa.array(ranks, pa.int32()), None
    with tempfile.TemporaryDirectory(prefix="dcube-") as temporary:
        result.tuples_to_save().write(folder := locate(temporary))
        for name in folder.files():
            table = read_table(folder / name).select([*keys, mass])
            table = table.filter(pc.is_in(table[rank], wanted))
            sums = pa.concat_tables([table, *([pairs] if pairs else [])]).group_by(keys).aggregate([(mass, "sum")])
            pairs = sums.select([*keys, f"{mass}_sum"]).rename_columns([*keys, mass]).cast(table.schema)
            if len(pairs) > most:
                break
    return pairs


def graphml(result: ResultData, blocks: Sequence[Block], dims: Sequence[str], tuples: pa.Table) -> bytes:
    """A node for each value of two dimensions, and for each block an edge between each pair that has rows in it."""
    root = Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    keys = {"label": "string", "dimension": "string", "blocks": "string", "total_mass": "double"}
    for owner, kinds in (("node", keys), ("edge", {"block": "int", "verdict": "string", "weight": "double"})):
        for name, kind in kinds.items():
            SubElement(root, "key", {"id": name, "for": owner, "attr.name": name, "attr.type": kind})
    graph = SubElement(root, "graph", edgedefault="undirected")

    def add(name: str, attributes: dict[str, str], data: dict[str, object]) -> None:
        element = SubElement(graph, name, attributes)
        for key, value in data.items():  # XML cannot hold most control characters, so they are spelled out.
            SubElement(element, "data", key=key).text = text.printable(str(value))

    nodes: dict[tuple[str, str | None], tuple[str, float, list[str]]] = {}
    for member in members_table(result, blocks, dims).to_pylist():
        node = nodes.setdefault((member["dimension"], member["value"]), (f"n{len(nodes)}", member["total_mass"], []))
        node[2].append(str(member["block"]))
    for (dim, value), (name, total, ranks) in nodes.items():
        label = "(missing)" if value is None else value
        add("node", {"id": name}, dict(zip(keys, (label, dim, " ".join(ranks), total), strict=True)))
    columns = [tuples[name].combine_chunks() for name in (own_name("block", result.dims), *dims)]
    pairs = pa.table([*columns, tuples[own_name("mass", result.dims)]], names=list("rabm"))
    pairs = pairs.group_by(list("rab")).aggregate([("m", "sum")])
    ends = (to_text(pairs[name].combine_chunks()) for name in "ab")
    verdicts = {block.rank: block.verdict for block in blocks}
    edges = [
        (rank, nodes[dims[0], one][0], nodes[dims[1], other][0], mass)
        for rank, one, other, mass in zip(pairs["r"].to_pylist(), *ends, pairs["m_sum"].to_pylist(), strict=True)
        if rank in verdicts
    ]
    for rank, source, target, mass in sorted(edges):
        add("edge", {"source": source, "target": target}, {"block": rank, "verdict": verdicts[rank], "weight": mass})
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))
