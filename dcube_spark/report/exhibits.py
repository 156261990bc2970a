"""The one pass after the search, which gathers what the graded score and the report need of the tuples.

All of it is sums of whole numbers by key, so it is the same on either engine and for any division into parts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array, Codes, ValueSets
from dcube_spark.core.runs import places_among
from dcube_spark.core.text import printable
from dcube_spark.passes.subsets import Subsets
from dcube_spark.report.timelines import is_time, time_codes, timelines
from dcube_spark.results.block import Block
from dcube_spark.results.levels import LevelSums, holders
from dcube_spark.results.tuples import Decoder
from dcube_spark.results.values import for_display
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.kernels import RowSet, cell_hashes
from dcube_spark.tensor.measure import all_in_units
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Filter, Masks, inside, masks_of, rows_in
from dcube_spark.tensor.sums import Sums, sum_by_key
from dcube_spark.tensor.tensor import Tensor

# The report shows this many blocks in detail, each with this many tuples, and a heat map with up to this many of the
# block's values and as many ordinary ones on a side.
DETAILED = 20
_SAMPLE = 8
_SIDE = 12
_HASH_BITS = 56
_LONGEST_VALUE = 120


@dataclass(frozen=True)
class _Grid:
    """The axes of a heat map: on each, the block's heaviest values and then ordinary ones."""

    dims: tuple[int, int]
    codes: tuple[Codes, Codes]
    members: tuple[int, int]
    masks: Masks

    def cells(self, part: Part, rows: Array) -> Array:
        places = []
        for dim, codes in zip(self.dims, self.codes, strict=True):
            order = np.argsort(codes)
            places.append(order[np.searchsorted(codes[order], part.columns[dim][rows])])
        return np.asarray(places[0] * 2 * _SIDE + places[1])


@dataclass(frozen=True)
class _ExhibitSums:
    """Its sums are the overlaps, the heat maps, the sample's masses, counts and codes, and then the levels."""

    blocks: Sequence[Masks]
    levels: Array
    level_sums: LevelSums
    grids: Sequence[_Grid]
    order: int

    @property
    def sizes(self) -> list[int]:
        sample = [DETAILED << _HASH_BITS] * (2 + self.order)
        return [len(self.blocks) ** 2, DETAILED * 4 * _SIDE**2, *sample, *self.level_sums.sizes]

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        blocks = [inside(block, part) for block in self.blocks]
        self._add_overlaps(sums[0], part, blocks)
        for number, rows in enumerate(_candidates(part, blocks[:DETAILED])):
            _add_sample(sums[2 : 4 + self.order], part.subset(rows), number)
        for number, grid in enumerate(self.grids):
            shown = rows_in(grid.masks, part)
            masses = None if part.measure is None else part.measure[shown]
            sums[1].add(number * 4 * _SIDE**2 + grid.cells(part, shown), masses)
        if raised := np.flatnonzero(self.levels).tolist():
            levels = holders([blocks[n].numbers for n in raised], self.levels[raised], len(part))[1]
            held = np.flatnonzero(levels != 0)
            self.level_sums.add(sums[4 + self.order :], part.take(held), levels[held])

    def _add_overlaps(self, total: Sums, part: Part, blocks: Sequence[RowSet]) -> None:
        """For each block, the mass of its tuples by the densest block that holds them."""
        owned: dict[int, RowSet] = {}
        free, masses = RowSet.all(len(part)), {}
        for number, rows in enumerate(blocks):
            if (claimed := rows & free).count:
                owned[number], free = claimed, free - claimed
            unexplained = rows.count
            for owner, theirs in reversed(owned.items()):
                if unexplained and (both := rows & theirs).count:
                    masses[number * len(blocks) + owner] = part.mass_of(both)
                    unexplained -= both.count
        total.add(np.array([*masses], np.int64), np.array([*masses.values()], np.int64))


def gather_exhibits(
    scanner: Subsets, tensor: Tensor, blocks: Sequence[Block], levels: Array, decoder: Decoder
) -> tuple[list[Array], dict[str, Any]]:
    """From the blocks' levels: the level of each of the decoder's values, and the report's exhibits as JSON."""
    info = tensor.info
    order = len(info.dims)
    timed = [n for n in range(order) if is_time(decoder.values[n], info.cardinalities[n])]
    ordinary = [_ordinary(masses) for masses in tensor.value_masses]
    detailed = list(zip(blocks[:DETAILED], decoder.blocks, strict=False))
    grids = [_grid(*pair, ordinary, timed, info.cardinalities) for pair in detailed if order > 1]
    level_sums = LevelSums.of(info.cardinalities, info.mass, levels)
    masks = [scanner.masks_of(block) for block in decoder.blocks]
    sums = scanner.scan_whole(
        "gathering the exhibits", Filter({}), _ExhibitSums(masks, levels, level_sums, grids, order)
    ).sums

    times = {n: time_codes(info.cardinalities[n]) for n in timed}
    wanted = [np.union1d(ordinary[n], times.get(n, ordinary[n])) for n in range(order)]
    looked_up = tensor.dictionaries.lookup(wanted)

    def spelled(dim: int, codes: Array, is_member: bool = True) -> list[str]:
        known, values = (decoder.codes[dim], decoder.values[dim]) if is_member else (wanted[dim], looked_up[dim])
        texts = for_display(values.take(from_numpy(np.searchsorted(known, codes))))
        return [printable(text, _LONGEST_VALUE) for text in texts]

    def amounts(masses: Array) -> Any:
        return all_in_units(masses, info.decimals).tolist()

    details: list[dict[str, Any]] = []
    for number in range(len(detailed)):
        columns, masses = _sample(sums[2 : 4 + order], number)
        details.append({"sample": {"values": [spelled(*pair) for pair in enumerate(columns)], "mass": amounts(masses)}})
    for detail, grid, cells in zip(details, grids, sums[1].all().reshape(DETAILED, 2 * _SIDE, -1), strict=False):
        axes = zip(grid.dims, grid.codes, grid.members, strict=True)
        detail["heat_map"] = {
            "dims": [info.dims[n] for n in grid.dims],
            "own": list(grid.members),
            "values": [spelled(n, codes[:members]) + spelled(n, codes[members:], False) for n, codes, members in axes],
            "mass": amounts(cells[: len(grid.codes[0]), : len(grid.codes[1])]),
        }
    for n, codes in times.items():
        values = looked_up[n].take(from_numpy(np.searchsorted(wanted[n], codes)))
        masses = all_in_units(np.add.reduceat(tensor.value_masses[n], codes), info.decimals)
        sides = [block.sides[info.dims[n]] for block in blocks[:DETAILED]]
        for detail, line in zip(
            details, timelines(values, masses, sides, len(codes) < info.cardinalities[n]), strict=True
        ):
            detail.setdefault("timelines", {}).update({info.dims[n]: line} if line else {})
    keys, masses = sums[0].items()
    pairs = zip(keys.tolist(), amounts(masses), strict=True)
    owners = [[key // len(blocks) + 1, key % len(blocks) + 1, mass] for key, mass in pairs]
    exhibits = {"owners": owners, "details": details}
    return level_sums.means(sums[4 + order :], decoder.codes, tensor.value_masses), exhibits


def _ordinary(masses: Array) -> Codes:
    """Values to compare a block's with: those of evenly spaced units of mass, then evenly spaced ones."""
    # Steps of the golden ratio leave any first few of the points evenly spread.
    points = np.arange(1, 4 * _SIDE + 1) * 0.6180339887498949 % 1
    running = np.cumsum(masses)
    by_mass = np.searchsorted(running, (points * running[-1]).astype(np.int64), "right")
    codes = np.concatenate([by_mass, (points * len(masses)).astype(np.int64)])
    return np.array(list(dict.fromkeys(codes.tolist())), np.int32)


def _grid(
    block: Block, values: ValueSets, ordinary: Sequence[Codes], timed: Sequence[int], cardinalities: Sequence[int]
) -> _Grid:
    def interest(n: int) -> tuple[Any, ...]:
        # A dimension that the block fills offers nothing to compare with, and time has a chart of its own.
        return len(values[n]) == cardinalities[n], -min(len(values[n]), _SIDE // 2), n in timed, n

    one, two = sorted(sorted(range(len(values)), key=interest)[:2], key=lambda n: (n in timed, n))
    sides = list(block.sides.values())
    inside = {n: values[n][sides[n].heaviest(_SIDE)] for n in (one, two)}
    outside = {n: ~places_among(values[n], ordinary[n])[1] for n in inside}
    codes = {n: np.concatenate([inside[n], ordinary[n][outside[n]][:_SIDE]]) for n in inside}
    every = masks_of(tuple(codes.values()), [cardinalities[n] for n in codes])
    masks = {(one, two)[axis]: mask for axis, mask in every.items()}
    return _Grid((one, two), (codes[one], codes[two]), (len(inside[one]), len(inside[two])), masks)


def _candidates(part: Part, blocks: Sequence[RowSet]) -> Iterator[RowSet]:
    """For each block, rows among which are its cells of least hash that have mass."""
    if part.measure is not None:
        massless = RowSet.flagged(part.measure == 0)
        blocks = [rows - massless for rows in blocks]
    if sum(rows.count for rows in blocks) < len(part) // 4:
        yield from blocks
        return
    # The hashes of a slice stay in the processor's cache.
    is_low = [cell_hashes(some.columns) < np.uint64(1 << 56) for some in part.slices(1 << 16)]
    low = RowSet.flagged(np.concatenate(is_low or [np.zeros(0, np.bool_)]))
    for rows in blocks:
        keys = cell_hashes(part.subset(likely := rows & low).columns) >> np.uint64(64 - _HASH_BITS)
        yield likely if len(np.unique(keys)) >= _SAMPLE else rows


def _add_sample(sums: Sequence[Sums], part: Part, number: int) -> None:
    """The part's cells of least hash. A cell that is among the least of all is among the least of each part."""
    keys = (cell_hashes(part.columns) >> np.uint64(64 - _HASH_BITS)).astype(np.int64)
    # The least of the first few bound the least of all, which spares sorting the rest.
    first = np.unique(keys[: 1 << 12])
    rows = np.flatnonzero(keys <= first[_SAMPLE - 1]) if len(first) >= _SAMPLE else np.arange(len(keys))
    least, masses = (array[:_SAMPLE] for array in sum_by_key(keys[rows], part.masses[rows]))
    examples = np.array([rows[np.argmax(keys[rows] == key)] for key in least], np.intp)
    for total, amounts in zip(sums, [masses, None, *part.take(examples).columns], strict=True):
        total.add(least + (number << _HASH_BITS), amounts)


def _sample(sums: Sequence[Sums], number: int) -> tuple[list[Array], Array]:
    """A block's sample as codes and masses, heaviest first. Each code was summed once for each part that has it."""
    keys, masses = sums[0].items()
    sampled = np.flatnonzero(keys >> _HASH_BITS == number)[:_SAMPLE]
    order = np.argsort(-masses[sampled], kind="stable")
    return [(total.at(keys[sampled]) // sums[1].at(keys[sampled]))[order] for total in sums[2:]], masses[sampled][order]
