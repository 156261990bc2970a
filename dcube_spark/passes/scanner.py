"""Answers the questions of the search for dense blocks with passes. search/protocol.py says what each one means."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses, ValueSets
from dcube_spark.core.errors import IntegrityError
from dcube_spark.passes import tallies
from dcube_spark.passes.moves import Known, Move
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.subsets import Subsets, are_same
from dcube_spark.search.dense.prefixes import heaviest
from dcube_spark.search.protocol import Found, Neighbours, Pair
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import Filter, ValueMasses
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import Tensor

# Local search scans a kept subset for a block with less than this share of the mass near it, else the remainder.
_SMALL = 1 / 32
# A sketch twice this size falls out of the cache, and takes nearly twice as long to fill.
_SKETCH_BITS = 19
# About how many keys a pass may send back when it counts pairs or samples cells.
_KEYS = 1 << 19


class DenseScanner(Subsets):
    def __init__(self, tensor: Tensor, describe: Callable[[str], None], replay: Replay) -> None:
        super().__init__(tensor, describe)
        self.rows, self._replay = tensor.info.rows, replay
        # The large blocks that `neighbours` was last asked about, and the blocks that were then left out.
        self._known: list[Known] = []
        self._known_without: list[ValueSets] = []

    def masses(
        self,
        within: ValueSets,
        without: Sequence[ValueSets] = (),
        mass: int | None = None,
        narrows: bool = False,
    ) -> list[Masses]:
        def scan() -> list[Masses]:
            totals = self._scan_within(within, without, ValueMasses(self._cardinalities), mass, narrows)
            masses = [sums.at(codes) for sums, codes in zip(totals.sums, within, strict=True)]
            if any(int(of_dim.sum()) != totals.mass for of_dim in masses):
                raise IntegrityError(f"{self._step}: the values' masses do not add up, so a task was lost or doubled")
            return masses

        self._known = []
        return self._replay.answer("masses", [within, *without], scan)

    def block_masses(self, blocks: Sequence[ValueSets]) -> list[int]:
        def scan() -> list[Masses]:
            tally = tallies.BlockMasses([self.masks_of(block) for block in blocks])
            return [self._scan_remainder((), tally).sums[0].all()]

        return list(self._replay.answer("block-masses", blocks, scan)[0].tolist())

    def neighbours(self, blocks: Sequence[ValueSets], without: Sequence[ValueSets]) -> list[Neighbours]:
        known = self._known if are_same(without, self._known_without) else []
        self._known, self._known_without = [], list(without)

        def scan() -> list[Array]:
            ways = {n: way for n, block in enumerate(blocks) if (way := Known.nearest(block, known))}
            known.clear()
            answers = {n: start.neighbours for n, (start, dim) in ways.items() if dim is None}
            steps = {n: (start, dim) for n, (start, dim) in ways.items() if dim is not None}
            moves = {n: Move.to(blocks[n], *step, self._cardinalities) for n, step in steps.items()}
            # A move that leaves less than it touches is followed by fresh sums, but for those of its own dimension.
            short = {n: move for n, move in moves.items() if move.moved < move.mass}
            answers |= zip(short, self._after_moves([*short.values()], without), strict=True)
            small = [n for n, block in enumerate(blocks) if n not in ways and self._near_share(block) < _SMALL]
            large = [n for n in range(len(blocks)) if n not in answers and n not in small]
            for some in filter(None, (large, small)):
                asked = [(self.masks_of(blocks[n]), moves[n].dim if n in moves else None) for n in some]
                tally, near = tallies.NeighbourMasses(asked, self._cardinalities), [blocks[n] for n in some]
                totals = (
                    self._scan_near(near, without, tally) if some is small else self._scan_remainder(without, tally)
                )
                answers |= zip(some, self._by_block(self._flat(totals.sums)), strict=True)
            for n, move in moves.items():
                answers[n][move.dim] = move.start.neighbours[move.dim]
            self._known = [Known(blocks[n], answers[n]) for n in answers if n not in small]
            return [array for n in range(len(blocks)) for side in answers[n] for array in side]

        return self._by_block(self._replay.answer(f"near{len(blocks)}", [*blocks, *without], scan))

    def _after_moves(self, moves: Sequence[Move], without: Sequence[ValueSets]) -> list[Neighbours]:
        """The neighbours that each move leads to, from a pass that sums only the tuples that they touch."""
        if not moves:
            return []
        (source, rest), width = self._remainder_of(without), 2 * len(self._cardinalities)
        tally = tallies.NeighbourChanges([(m.masks, m.dim, m.changed) for m in moves], rest, self._cardinalities)
        sums = self._pass(source, Filter({}), tally, keep=False)[0].sums
        return [move.neighbours(sums[n * width : (n + 1) * width]) for n, move in enumerate(moves)]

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
                of_kind = [(number, pair.codes) for number, pair in enumerate(pairs) if pair.dims == kind]
                sides = np.array([codes for _, codes in of_kind], np.int32).T
                kinds[kind] = (
                    {n: Mask.of(np.unique(s), self._cardinalities[n]) for n, s in zip(kind, sides, strict=True)},
                    of_kind,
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
            return [of_dim.at(codes) for of_dim, codes in zip(sums, within, strict=True)]

        return self._replay.answer("loads", [within, weights], scan)

    def solve(self, within: ValueSets, solver: Callable[[Sequence[Codes], Masses], list[Array]]) -> list[Array]:
        source = self._source(within, ())
        totals, parts = self._pass(source, self._filter(source, within, ()), ValueMasses(), keep=True)
        assert parts is not None
        answer = parts.solve(solver, totals.mass)
        parts.release()
        return answer

    def step(self, name: str, work: Callable[[], list[Found]]) -> list[Found]:
        self.begin(name)
        return self._replay.step(name, len(self._cardinalities), work)

    def _most_cells(self, within: ValueSets) -> int:
        return min(self.rows, math.prod(map(len, within)), *self._side_masses(within))

    def _flat(self, sums: Sequence[Sums]) -> list[Array]:
        return [array for of_dim in sums for array in of_dim.by_code()]

    def _by_block(self, flat: list[Array]) -> list[Neighbours]:
        sides, order = list(zip(flat[0::2], flat[1::2], strict=True)), len(self._cardinalities)
        return [sides[start : start + order] for start in range(0, len(sides), order)]


def _heaviest(sums: Sums, most: int) -> tuple[Array, Masses]:
    """The keys with the largest sums, largest first and then in order, and those sums."""
    keys, masses = sums.items()
    kept = heaviest(masses, max(len(keys) - most, 0))
    kept = kept[np.argsort(-masses[kept], kind="stable")]
    return keys[kept], masses[kept]
