"""`detect`: runs the search on a run's tensor, and makes its blocks into a result."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dcube_spark.cleaning.buckets import is_subnet
from dcube_spark.cleaning.names import dimension_named, matches
from dcube_spark.core.arrays import ValueSets, all_values, taken, union
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.scanner import DenseScanner
from dcube_spark.passes.subsets import Subsets
from dcube_spark.results.block import Block, Side
from dcube_spark.results.levels import block_levels
from dcube_spark.results.options import ResultOptions
from dcube_spark.results.result import ResultData
from dcube_spark.results.tuples import Decoder
from dcube_spark.search.dense.blocks import Measured, Outcome, find_blocks
from dcube_spark.search.dense.options import SearchOptions
from dcube_spark.search.dense.sizes import TOTAL, SizeBounds
from dcube_spark.search.dense.verdict import Judge
from dcube_spark.tensor.measure import all_in_units, in_units
from dcube_spark.tensor.tensor import Tensor, TensorInfo
from dcube_spark.workflows.delivery import Delivery
from dcube_spark.workflows.run import Run

# The search for rings takes several times as long as the rest of `-k auto`.
_MOST_ROWS_FOR_RINGS = 2_000_000


def detect(run: Run, options: SearchOptions, wanted: ResultOptions) -> ResultData:
    delivery = Delivery(run, wanted)
    tensor = run.read(["detect", options.to_json()])
    info, hindsight = tensor.info, delivery.hindsight(tensor.info.dims, tensor.info.dims)
    replay = Replay(run.checkpoints, isinstance(options.density, str))
    scanner = DenseScanner(tensor, run.engine.describe, replay)
    with run.stage("search", "searching", options.k if isinstance(options.k, int) else None):
        judge = Judge(scanner, info.heaviest_row)
        rings = partial(_rings, tensor, run, scanner)
        outcome = find_blocks(scanner, options, _bounds(options, info), judge, info.decimals, run.progress, rings)
        run.engine.describe("the blocks' values")
        blocks, decoder = _decoded(tensor, outcome)
    exhibits = tuples = None
    if wanted.needs_tuples:
        with run.stage("write", "gathering the blocks' tuples"):
            blocks, exhibits = _with_levels(blocks, scanner, tensor, decoder, outcome) if blocks else (blocks, None)
            mass = sum(block.mass for block in outcome.blocks)
            tuples = delivery.held(scanner.tuples_of(decoder.blocks), decoder, mass)
    found = ResultData(list(blocks), info, outcome.options, outcome.upper_bound, exhibits=exhibits, tuples=tuples)
    return delivery.deliver(hindsight.marked(found), scanner.passes)


def _rings(tensor: Tensor, run: Run, scanner: DenseScanner) -> Iterator[ValueSets]:
    """The rings among the two largest dimensions that are not spans or widths, each with all other values."""
    from dcube_spark.passes.ring_scanner import RingPasses
    from dcube_spark.passes.ring_tasks import Roles
    from dcube_spark.search.rings.groups import RING
    from dcube_spark.search.rings.search import find_rings
    from dcube_spark.search.rings.settings import Settings

    info, sizes = tensor.info, tensor.info.cardinalities
    ordered = [name for name, spec in info.reading["bucket"].items() if not is_subnet(spec)]
    plain = [n for n, dim in enumerate(info.dims) if not matches(dim, ordered)]
    dims = tuple(sorted(sorted(plain, key=lambda n: -sizes[n])[:2]))
    if len(dims) < 2 or info.reading["measure"] is not None:
        return
    if info.rows > _MOST_ROWS_FOR_RINGS:
        run.progress.note(f"past {_MOST_ROWS_FOR_RINGS:,} rows, only dcube rings finds rings that are spread thin")
        return
    roles = Roles(dims, (*(sizes[n] for n in dims), 1))
    passes = RingPasses(tensor, roles, np.zeros(1), Settings(), run.engine.describe, Replay(run.checkpoints))
    groups = find_rings(passes, run.progress).groups
    passes.release()
    scanner.passes += passes.passes
    for group in (group for group in groups if group.kind == RING):
        sides = dict(zip(dims, group.sides, strict=True))
        yield tuple(sides.get(n, every) for n, every in enumerate(all_values(sizes)))


def _bounds(options: SearchOptions, info: TensorInfo) -> SizeBounds:
    def by_dimension(sizes: dict[str, int], option: str) -> dict[str, int]:
        return {name if name == TOTAL else dimension_named(name, info.dims, option): n for name, n in sizes.items()}

    least, most = by_dimension(options.min_size, "--min-size"), by_dimension(options.max_size, "--max-size")
    return SizeBounds.of(least, most, info.dims, info.cardinalities)


def _decoded(tensor: Tensor, outcome: Outcome) -> tuple[list[Block], Decoder]:
    """The blocks with their values, densest first."""
    info, density = tensor.info, outcome.density
    rated = [(density(b.mass, b.found.sizes), number, b) for number, b in enumerate(outcome.blocks, 1)]
    rated.sort(key=lambda entry: -entry[0])
    codes = tuple(union([b.found.values[n] for b in outcome.blocks]) for n in range(len(info.dims)))
    decoder = Decoder(info, [block.found.values for _, _, block in rated], codes, tensor.dictionaries.lookup(codes))

    def decoded(rank: int, own_density: float, number: int, block: Measured) -> Block:
        sides = {
            dim: Side(
                decoder.values_of(n, block.found.values[n]),
                all_in_units(block.masses[n], info.decimals),
                all_in_units(taken(tensor.value_masses[n], block.found.values[n]), info.decimals),
            )
            for n, dim in enumerate(info.dims)
        }
        expected = float(f"{block.verdict.expected / 10**info.decimals:.6g}")
        verdict: dict[str, Any] = {"expected": expected, "stands_out": block.verdict.stands_out}
        return Block(
            rank, number, in_units(block.mass, info.decimals), own_density, sides, block.found.trace, **verdict
        )

    return [decoded(rank, *entry) for rank, entry in enumerate(rated, 1)], decoder


def _with_levels(
    blocks: list[Block], scanner: Subsets, tensor: Tensor, decoder: Decoder, outcome: Outcome
) -> tuple[list[Block], dict[str, Any]]:
    """The blocks with the level of each value, and the report's exhibits."""
    from dcube_spark.report.exhibits import gather_exhibits

    levels, exhibits = gather_exhibits(
        scanner, tensor, blocks, block_levels(blocks, tensor.info, outcome.options), decoder
    )

    def sides(block: Block, values: ValueSets) -> dict[str, Side]:
        of_sides = (taken(levels[n], decoder.places(n, some)) for n, some in enumerate(values))
        return {dim: side._replace(levels=next(of_sides)) for dim, side in block.sides.items()}

    return [replace(b, sides=sides(b, values)) for b, values in zip(blocks, decoder.blocks, strict=True)], exhibits
