"""Answers the questions of the search for dense blocks with passes. search/protocol.py says what each one means."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses, ValueSets, taken
from dcube_spark.core.errors import IntegrityError
from dcube_spark.core.threads import map_all
from dcube_spark.passes import tallies
from dcube_spark.passes.moves import Known, Move, touched
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.subsets import Subsets, are_same
from dcube_spark.search.dense.prefixes import heaviest
from dcube_spark.search.protocol import Found, Neighbours, Pair
from dcube_spark.tensor.cells import leading_dim
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import AnyOf, Totals, ValueMasses, masks_of
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import Tensor

T = TypeVar("T")
R = TypeVar("R")

# Local search scans a kept subset for a block with less than this share of the mass near it, else the remainder.
_SMALL = 1 / 32
# A sketch twice this size falls out of the cache, and takes nearly twice as long to fill.
_SKETCH_BITS = 19
# About how many keys a pass may send back when it counts pairs or samples cells.
_KEYS = 1 << 19
# A pass that removes at most this share of the mass sums what leaves instead of what stays.
_LITTLE = 1 / 8


class _Answer(NamedTuple):
    within: ValueSets
    without: Sequence[ValueSets]
    mass: int
    masses: list[Masses]


class DenseScanner(Subsets):
    def __init__(self, tensor: Tensor, describe: Callable[[str], None], replay: Replay, threads: int = 1) -> None:
        """`threads` are for the work between passes."""
        super().__init__(tensor, describe)
        self._threads = threads if leading_dim(self._cardinalities) is not None else 1
        self.rows, self._replay = tensor.info.rows, replay
        self._latest: _Answer | None = None
        # The large blocks that `neighbours` was last asked about, and the blocks that were then left out.
        self._known: list[Known] = []
        self._known_without: list[ValueSets] = []

    def masses(self, within: ValueSets, without: Sequence[ValueSets] = (), mass: int | None = None) -> list[Masses]:
        def scan() -> list[Masses]:
            if (masses := self._by_subtraction(within, without, mass)) is not None:
                return masses
            self._latest = None
            totals = self._scan_within(within, without, ValueMasses(self._cardinalities), mass)
            return self._checked(totals, within)

        self._known = []
        masses = self._replay.answer("masses", [within, *without], scan)
        self._latest = None if mass is None else _Answer(within, list(without), mass, masses)
        return masses

    def _by_subtraction(self, within: ValueSets, without: Sequence[ValueSets], mass: int | None) -> list[Masses] | None:
        """The values' masses by subtraction from the last pass, or None unless few values of one dimension left.

        Where each pass removes few values, summing the tuples that leave is much less work than summing the rest.
        """
        latest = self._latest
        if latest is None or mass is None or not 0 < latest.mass - mass <= _LITTLE * latest.mass:
            return None
        changed = [n for n, (new, old) in enumerate(zip(within, latest.within, strict=True)) if new is not old]
        if len(changed) != 1 or not are_same(without, latest.without):
            return None
        (dim,) = changed
        stay = taken(Mask.of(within[dim], self._cardinalities[dim]).flags, latest.within[dim])
        if np.count_nonzero(stay) != len(within[dim]):
            return None
        leaving = (*within[:dim], latest.within[dim].compress(~stay), *within[dim + 1 :])
        totals = self._scan_leaving(latest.within, leaving, without, mass, latest.mass - mass)
        if totals is None:
            return None
        pairs = enumerate(zip(latest.masses, self._checked(totals, leaving), strict=True))
        return [before.compress(stay) if n == dim else before - lost for n, (before, lost) in pairs]

    def _checked(self, totals: Totals, within: ValueSets) -> list[Masses]:
        masses = [sums.at(codes) for sums, codes in zip(totals.sums, within, strict=True)]
        if any(int(of_dim.sum()) != totals.mass for of_dim in masses):
            raise IntegrityError(f"{self._step}: the values' masses do not add up, so a task was lost or doubled")
        return masses

    def neighbours(self, blocks: Sequence[ValueSets], without: Sequence[ValueSets]) -> list[Neighbours]:
        sizes, order = self._cardinalities, len(self._cardinalities)
        known = self._known if are_same(without, self._known_without) else []
        self._known, self._known_without = [], list(without)

        def scan() -> list[Array]:
            ways = self.each(lambda block: Move.to(block, known, sizes), blocks)
            moves = {n: move for n, move in enumerate(ways) if move}
            masks = [moves[n].masks if n in moves else masks_of(block, sizes) for n, block in enumerate(blocks)]
            small = [n for n, block in enumerate(blocks) if n not in moves and self._near_share(block) < _SMALL]
            fresh = [n for n in range(len(blocks)) if n not in moves and n not in small]
            answers = dict(zip(moves, self._after(list(moves.values()), without), strict=True))
            for some in filter(None, (fresh, small)):
                tally = tallies.NeighbourMasses([masks[n] for n in some], sizes)
                near = [blocks[n] for n in some]
                totals = (
                    self._scan_near(near, without, tally) if some is small else self._scan_remainder(without, tally)
                )
                answers |= zip(some, self._by_block(self._flat(totals.sums)), strict=True)
            self._known = [Known(blocks[n], masks[n], answers[n]) for n in (*moves, *fresh)]
            return [array for n in range(len(blocks)) for dim in range(order) for array in answers[n][dim]]

        return self._by_block(self._replay.answer(f"near{len(blocks)}", [*blocks, *without], scan))

    def _after(self, moves: Sequence[Move], without: Sequence[ValueSets]) -> list[Neighbours]:
        """The neighbours that each move leads to, from a pass that sums only the tuples that they touch."""
        real, width = [move for move in moves if move.changed], 2 * len(self._cardinalities)
        sums = []
        if real:
            source, rest = self._remainder_of(without)
            moved = [(move.masks, *change) for move in real for change in move.changed.items()]
            tally = tallies.NeighbourChanges(moved, rest, self._cardinalities)
            sums = self._pass(source, AnyOf(touched(real)), tally, keep=False)[0].sums
        after = iter(self.each(lambda n: real[n].neighbours(sums[n * width : (n + 1) * width]), range(len(real))))
        return [next(after) if move.changed else move.start.neighbours for move in moves]

    def heavy_pairs(self, kinds: Sequence[tuple[int, int]], most: int) -> list[tuple[Codes, Codes, Masses]]:
        def scan() -> list[Array]:
            sketch = tallies.PairSketch(kinds, min(self.rows.bit_length() + 1, _SKETCH_BITS - (len(kinds) > 6) * 2))
            wanted = min(max((_KEYS << sketch.bits) // self.rows, 16), most)
            chosen = [
                np.sort(_heaviest(sums, wanted)[0]).astype(np.int32) for sums in self._scan_remainder((), sketch).sums
            ]
            exact = tallies.PairMasses(sketch, [Mask.of(buckets, 1 << sketch.bits) for buckets in chosen])
            return [array for sums in self._scan_remainder((), exact).sums for array in _heaviest(sums, most)]

        pairs = self._replay.answer(f"heavy{most}", [[np.array(kinds)]], scan)
        return [
            ((keys >> 31).astype(np.int32), (keys & (2**31 - 1)).astype(np.int32), masses)
            for keys, masses in zip(pairs[0::2], pairs[1::2], strict=True)
        ]

    def slices(self, pairs: Sequence[Pair]) -> list[Neighbours]:
        def scan() -> list[Array]:
            kinds = {}
            for kind in dict.fromkeys(pair.dims for pair in pairs):
                own = [(number, pair.codes) for number, pair in enumerate(pairs) if pair.dims == kind]
                sides = np.array([codes for _, codes in own], np.int32).T
                kinds[kind] = (
                    {n: Mask.of(np.unique(s), self._cardinalities[n]) for n, s in zip(kind, sides, strict=True)},
                    own,
                )
            return self._flat(self._scan_remainder((), tallies.SliceMasses(kinds, self._cardinalities)).sums)

        return self._by_block(self._replay.answer("slices", [[np.array(pairs)]], scan))

    def cell_sample(self, within: ValueSets) -> tuple[Masses, int]:
        halvings = (self._most_cells(within) // _KEYS).bit_length()
        while True:
            masses = self._scan_within(within, (), tallies.CellSample(halvings), None).sums[0].items()[1]
            if len(masses) >= 1 << 10 or not halvings:
                return masses, 1 << halvings
            halvings = max(halvings - 8, 0)

    def cells_within(self, within: ValueSets, few: int) -> int:
        if self._most_cells(within) <= few:
            return self._most_cells(within)
        masses, weight = self.cell_sample(within)
        return len(masses) * weight

    def loads(self, within: ValueSets, weights: Sequence[Array], unit: int) -> list[Masses]:
        def scan() -> list[Masses]:
            sums = self._scan_within(within, (), tallies.Loads(within, weights, unit, self._cardinalities), None).sums
            return [own.at(codes) for own, codes in zip(sums, within, strict=True)]

        return self._replay.answer("loads", [within, weights], scan)

    def solve(self, within: ValueSets, solver: Callable[[Sequence[Codes], Masses], list[Array]]) -> list[Array]:
        source = self._source(within, ())
        totals, parts = self._pass(source, self._filter(source, within, ()), ValueMasses(), keep=True)
        assert parts is not None
        answer = parts.solve(solver, totals.mass)
        parts.release()
        return answer

    def each(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return map_all(work, items, self._threads)

    def step(self, name: str, work: Callable[[], list[Found]]) -> list[Found]:
        self.begin(name)
        return self._replay.step(name, len(self._cardinalities), work)

    def _most_cells(self, within: ValueSets) -> int:
        return min(self.rows, math.prod(map(len, within)), *self._side_masses(within))

    def _flat(self, sums: Sequence[Sums]) -> list[Array]:
        return [array for pair in self.each(Sums.by_code, sums) for array in pair]

    def _by_block(self, flat: list[Array]) -> list[Neighbours]:
        sides, order = list(zip(flat[0::2], flat[1::2], strict=True)), len(self._cardinalities)
        return [sides[start : start + order] for start in range(0, len(sides), order)]


def _heaviest(sums: Sums, most: int) -> tuple[Array, Masses]:
    """The keys with the largest sums, largest first and then in order, and those sums."""
    keys, masses = sums.items()
    kept = heaviest(masses, max(len(keys) - most, 0))
    kept = kept[np.argsort(-masses[kept], kind="stable")]
    return keys[kept], masses[kept]
