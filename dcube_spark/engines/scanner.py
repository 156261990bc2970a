"""Answers the search's questions with passes, on either engine. search/protocol.py says what each one means."""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dcube_spark.arrays import Array, Codes, Masses, ValueSets, taken
from dcube_spark.engines.base import Engine
from dcube_spark.engines.checkpoints import Checkpoints
from dcube_spark.engines.subsets import Subsets
from dcube_spark.errors import IntegrityError
from dcube_spark.search.prefixes import heaviest
from dcube_spark.search.protocol import Found, Neighbours, Pair
from dcube_spark.tensor import tallies
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import AnyOf, Selection, Tally, Totals, ValueMasses, masks_of
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import Parts, Tensor

# A block with less than this share of the mass near it climbs on a kept subset, and a larger one on the remainder.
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


class PartScanner(Subsets):
    def __init__(self, engine: Engine, tensor: Tensor, checkpoints: Checkpoints, recall_steps: bool) -> None:
        """Steps cannot be recalled under a user's density, which may have changed. Passes always can."""
        super().__init__(engine, tensor)
        self.rows = tensor.info.rows
        self._checkpoints, self._recall_steps = checkpoints, recall_steps
        self._latest: _Answer | None = None

    def masses(self, within: ValueSets, without: Sequence[ValueSets] = (), mass: int | None = None) -> list[Masses]:
        def scan() -> list[Masses]:
            if (masses := self._by_subtraction(within, without, mass)) is not None:
                return masses
            self._latest = None
            totals = self._scan_within(within, without, ValueMasses(self._cardinalities), mass)
            return self._checked(totals, within)

        masses = self._remembered("masses", [within, *without], scan)
        self._latest = None if mass is None else _Answer(within, list(without), mass, masses)
        return masses

    def _by_subtraction(self, within: ValueSets, without: Sequence[ValueSets], mass: int | None) -> list[Masses] | None:
        """The masses from the latest answer, if a few light values of one dimension have left since.

        Where each pass removes few values, summing the tuples that leave is much less work than summing the rest.
        """
        latest = self._latest
        if latest is None or mass is None or not 0 < latest.mass - mass <= _LITTLE * latest.mass:
            return None
        changed = [n for n, (new, old) in enumerate(zip(within, latest.within, strict=True)) if new is not old]
        if len(changed) != 1 or [*map(id, without)] != [*map(id, latest.without)]:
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
        def scan() -> list[Array]:
            order, small = len(self._cardinalities), [self._near_share(block) < _SMALL for block in blocks]
            answers = {}
            for wanted in set(small):
                some = [block for block, is_small in zip(blocks, small, strict=True) if is_small == wanted]
                tally = tallies.NeighbourMasses([masks_of(b, self._cardinalities) for b in some], self._cardinalities)
                answers[wanted] = iter(
                    (self._scan_near(some, without, tally) if wanted else self._scan_remainder(without, tally)).sums
                )
            return _flat([next(answers[is_small]) for is_small in small for _ in range(order)])

        return self._by_block(self._remembered(f"near{len(blocks)}", [*blocks, *without], scan))

    def heavy_pairs(self, kinds: Sequence[tuple[int, int]], most: int) -> list[tuple[Codes, Codes]]:
        def scan() -> list[Array]:
            sketch = tallies.PairSketch(kinds, min(self.rows.bit_length() + 1, _SKETCH_BITS - (len(kinds) > 6) * 2))
            wanted = min(max((_KEYS << sketch.bits) // self.rows, 16), most)
            chosen = [
                np.sort(_heaviest(sums, wanted)).astype(np.int32) for sums in self._scan_remainder((), sketch).sums
            ]
            exact = tallies.PairMasses(sketch, [Mask.of(buckets, 1 << sketch.bits) for buckets in chosen])
            return [_heaviest(sums, most) for sums in self._scan_remainder((), exact).sums]

        pairs = self._remembered(f"pairs{most}", [[np.array(kinds)]], scan)
        return [((keys >> 31).astype(np.int32), (keys & (2**31 - 1)).astype(np.int32)) for keys in pairs]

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
            return _flat(self._scan_remainder((), tallies.SliceMasses(kinds, self._cardinalities)).sums)

        return self._by_block(self._remembered("slices", [[np.array(pairs)]], scan))

    def cell_sample(self, within: ValueSets) -> tuple[Masses, int]:
        """The masses of some of the non-empty cells of a block, and how many cells each stands for."""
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

        return self._remembered("loads", [within, weights], scan)

    def solve(self, within: ValueSets, solver: Callable[[Sequence[Codes], Masses], list[Array]]) -> list[Array]:
        source = self._source(within, ())
        totals, parts = self._pass(source, self._filter(source, within, ()), ValueMasses(), keep=True)
        assert parts is not None
        answer = parts.solve(solver, totals.mass)
        parts.release()
        return answer

    def step(self, name: str, work: Callable[[], list[Found]]) -> list[Found]:
        self.begin(name)
        record, order = "step-" + name.replace(" ", "-").replace(",", ""), len(self._cardinalities)
        if self._recall_steps and (saved := self._checkpoints.recall(record)) is not None:
            arrays, blocks = saved
            return [Found(tuple(arrays[n * order : (n + 1) * order]), *rest) for n, rest in enumerate(blocks)]
        found = work()
        if self._recall_steps:
            arrays = [codes for block in found for codes in block.values]
            self._checkpoints.record(record, arrays, [(block.mass, block.trace) for block in found])
            self._checkpoints.forget("pass-")
        return found

    def scan_whole(self, name: str, selection: Selection, tally: Tally) -> Totals:
        """A pass over the whole tensor, for a purpose other than the search."""
        self.begin(name)
        return self._pass(self._whole, selection, tally, keep=False)[0]

    def tuples_of(self, blocks: Sequence[ValueSets]) -> Parts:
        """The tuples that lie in any of the blocks."""
        self.begin("the blocks' tuples")
        source = self._source(blocks[0], ()) if len(blocks) == 1 else self._whole
        selection = AnyOf([masks_of(block, self._cardinalities) for block in blocks])
        _, parts = self._pass(source, selection, ValueMasses(), keep=True)
        assert parts is not None
        return parts

    def _most_cells(self, within: ValueSets) -> int:
        return min(self.rows, math.prod(map(len, within)), *self._side_masses(within))

    def _by_block(self, flat: list[Array]) -> list[Neighbours]:
        sides, order = list(zip(flat[0::2], flat[1::2], strict=True)), len(self._cardinalities)
        return [sides[start : start + order] for start in range(0, len(sides), order)]

    def _remembered(self, kind: str, question: Sequence[Sequence[Any]], scan: Callable[[], list[Array]]) -> list[Array]:
        """The answer of a pass, under a name made of the whole question, so that no other can be mistaken for it."""
        if not self._checkpoints.resumable:
            return scan()
        name = hashlib.sha256()
        for arrays in question:
            name.update(repr([len(array) for array in arrays]).encode())
            for array in arrays:
                name.update(np.ascontiguousarray(array).data)
        record = f"pass-{kind}-{name.hexdigest()[:24]}"
        if (saved := self._checkpoints.recall(record)) is not None:
            return saved[0]
        answer = scan()
        self._checkpoints.record(record, answer)
        return answer


def _flat(sums: Sequence[Sums]) -> list[Array]:
    return [array for codes, masses in (own.items() for own in sums) for array in (codes.astype(np.int32), masses)]


def _heaviest(sums: Sums, most: int) -> Array:
    """The keys with the largest sums, largest first and then in order."""
    keys, masses = sums.items()
    kept = heaviest(masses, max(len(keys) - most, 0))
    return keys[kept[np.argsort(-masses[kept], kind="stable")]]
