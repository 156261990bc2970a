"""Runs passes over the smallest kept subset of a tensor that holds the tuples meant, on either engine.

What is kept changes how long a pass takes, never its answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcube_spark.arrays import Codes, ValueSets, all_values, distinct, taken
from dcube_spark.engines.base import Engine
from dcube_spark.errors import IntegrityError
from dcube_spark.search.prefixes import heaviest
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import Filter, Scan, Selection, Tally, Totals, ValueMasses, masks_of
from dcube_spark.tensor.tallies import Near
from dcube_spark.tensor.tensor import Parts, Tensor

# Survivors are written out only when they are at most this share of what was scanned. So all the copies made for
# one block add up to no more than twice the tensor, even if each pass removes just one value.
_WORTH_KEEPING = 2 / 3

# Removed blocks are filtered out on the fly, until there are this many and the remainder is written without them.
_MOST_PENDING = 8


@dataclass(eq=False)
class Subset:
    """Exactly the tuples of `within` that lie in none of the blocks `without`."""

    parts: Parts
    within: ValueSets
    without: Sequence[ValueSets]
    mass: int
    # How many of its tuples the latest pass kept.
    survivors: int

    def is_worth_narrowing(self, mass: int) -> bool:
        """Whether a pass that leaves at most this mass should write out its survivors."""
        return mass <= _WORTH_KEEPING * self.mass or self.survivors <= _WORTH_KEEPING * self.parts.tuples

    def holds(self, within: ValueSets, without: Sequence[ValueSets], cardinalities: Sequence[int]) -> bool:
        if len(self.without) > len(without) or any(a is not b for a, b in zip(self.without, without, strict=False)):
            return False
        return all(map(_is_subset, within, self.within, cardinalities))


class Subsets:
    def __init__(self, engine: Engine, tensor: Tensor) -> None:
        self.passes = 0
        self.value_masses = tensor.value_masses
        self._engine = engine
        self._cardinalities = tensor.info.cardinalities
        everything = all_values(self._cardinalities)
        self._whole = self._remainder = Subset(tensor.parts, everything, (), tensor.info.mass, tensor.parts.tuples)
        # The first and the latest subset of the current descent. The first usually holds the block that it finds.
        self._descent: list[Subset] = []
        # For local search: unlike the others, it has the tuples that miss its `within` in at most one dimension.
        self._near: Subset | None = None
        self._step, self._step_start = "", 0

    def begin(self, name: str) -> None:
        """Name the passes that follow."""
        self._step, self._step_start = name, self.passes

    def _scan_within(self, within: ValueSets, without: Sequence[ValueSets], tally: Tally, mass: int | None) -> Totals:
        source = self._source(within, without)
        most = min(self._side_masses(within)) if mass is None else mass
        keep = source.is_worth_narrowing(most)
        totals, parts = self._pass(source, self._filter(source, within, without), tally, keep)
        self._check_mass(totals, mass)
        source.survivors = source.parts.tuples if keep else totals.kept
        if parts is not None:
            if len(self._descent) == 2:
                self._descent.pop().parts.release()
            self._descent.append(Subset(parts, within, list(without), totals.mass, totals.kept))
        return totals

    def _scan_leaving(
        self, within: ValueSets, leaving: ValueSets, without: Sequence[ValueSets], left: int, lost: int
    ) -> Totals | None:
        """The values' masses among the tuples that leave a block, unless it is time to keep those that are left."""
        source = self._source(within, without)
        if source.is_worth_narrowing(left):
            return None
        selection = self._filter(source, leaving, without)
        totals = self._pass(source, selection, ValueMasses(self._cardinalities), keep=False)[0]
        self._check_mass(totals, lost)
        source.survivors -= totals.kept
        return totals

    def _check_mass(self, totals: Totals, mass: int | None) -> None:
        if mass is not None and totals.mass != mass:
            raise IntegrityError(
                f"{self._step}: the mass came to {totals.mass:,} instead of {mass:,}, so a part was lost or doubled"
            )

    def _scan_remainder(self, without: Sequence[ValueSets], tally: Tally) -> Totals:
        source = self._source(self._whole.within, without)
        return self._pass(source, self._filter(source, source.within, without), tally, keep=False)[0]

    def _scan_near(self, blocks: Sequence[ValueSets], without: Sequence[ValueSets], tally: Tally) -> Totals:
        """A pass over at least the tuples that miss one of the blocks in at most one dimension."""
        near, sizes = self._near, self._cardinalities
        envelope = _union(blocks)
        if near and near.holds(envelope, without, sizes) and len(without) - len(near.without) < _MOST_PENDING:
            return self._pass(near, self._filter(near, near.within, without), tally, keep=False)[0]
        # Climbs tend to add heavy values, or the neighbours of others. Taking those in now spares whole scans later.
        for likely in (self._heavy_values, *([near.within, self._values_in(near)] if near else [])):
            if self._near_share(wider := _union([envelope, likely])) < 1 / 4:
                envelope = wider
        if near is not None:
            near.parts.release()
            self._near = None
        source = self._source(self._whole.within, without)
        selection = Near(masks_of(envelope, sizes), self._filter(source, source.within, without))
        if self._near_share(envelope) >= _WORTH_KEEPING:
            return self._pass(source, selection, tally, keep=False)[0]
        # The tally costs a little for each block in each part, so it waits until the few survivors are packed.
        totals, parts = self._pass(source, selection, ValueMasses(), keep=True)
        assert parts is not None
        self._near = Subset(parts, envelope, list(without), totals.mass, totals.kept)
        return self._pass(self._near, Filter({}), tally, keep=False)[0]

    def _values_in(self, subset: Subset) -> ValueSets:
        totals = self._pass(subset, Filter({}), ValueMasses(self._cardinalities), keep=False)[0]
        return tuple(sums.items()[0].astype(np.int32) for sums in totals.sums)

    @cached_property
    def _heavy_values(self) -> ValueSets:
        """The heaviest values of each dimension, up to one in a hundred of them and a sixteenth of the mass."""
        sides = []
        for masses in self.value_masses:
            top = heaviest(masses, len(masses) - min(len(masses) // 100 + 1, 10_000))
            top = top[np.argsort(-masses[top])]
            sides.append(np.sort(top[np.cumsum(masses[top]) <= self._whole.mass // 16]).astype(np.int32))
        return tuple(sides)

    def _near_share(self, block: ValueSets) -> float:
        """At most this share of the mass is near a block: each such tuple is in one of its two lightest sides."""
        return sum(sorted(self._side_masses(block))[:2]) / self._whole.mass if len(block) > 1 else 1

    def _side_masses(self, block: ValueSets) -> list[int]:
        return [int(taken(masses, codes).sum()) for masses, codes in zip(self.value_masses, block, strict=True)]

    def _source(self, within: ValueSets, without: Sequence[ValueSets]) -> Subset:
        """The smallest subset that holds the tuples meant. Those of a finished descent are released."""
        while self._descent:
            if self._descent[-1].holds(within, without, self._cardinalities):
                return self._descent[-1]
            self._descent.pop().parts.release()
        near = self._near
        if (
            near
            and near.holds(within, without, self._cardinalities)
            and len(without) - len(near.without) < _MOST_PENDING
        ):
            return replace(near, within=self._whole.within)  # None of its tuples has passed every test.
        source = self._remainder if self._remainder.holds(within, without, self._cardinalities) else self._whole
        if len(without) - len(source.without) >= _MOST_PENDING:
            totals, parts = self._pass(source, self._filter(source, source.within, without), ValueMasses(), keep=True)
            assert parts is not None
            if self._remainder is not self._whole:
                self._remainder.parts.release()
            source = self._remainder = Subset(parts, source.within, list(without), totals.mass, totals.kept)
        return source

    def _filter(self, source: Subset, within: ValueSets, without: Sequence[ValueSets]) -> Filter:
        """The tests that the source's tuples have not passed already."""
        narrower = {n: codes for n, codes in enumerate(within) if len(codes) < len(source.within[n])}
        return Filter(
            {n: Mask.of(codes, self._cardinalities[n]) for n, codes in narrower.items()},
            [masks_of(block, self._cardinalities) for block in without[len(source.without) :]],
        )

    def _pass(self, source: Subset, selection: Selection, tally: Tally, keep: bool) -> tuple[Totals, Parts | None]:
        self.passes += 1
        work = f"{self._step}, pass {self.passes - self._step_start}"
        self._engine.describe(work)
        totals, parts = source.parts.scan(Scan(selection, tally), keep)
        if totals.read != source.parts.tuples or (parts is not None and parts.tuples != totals.kept):
            raise IntegrityError(
                f"{work} read {totals.read:,} of {source.parts.tuples:,} tuples, so a part was lost or doubled"
            )
        return totals, parts


def _union(blocks: Sequence[ValueSets]) -> ValueSets:
    return tuple(distinct(*sides) for sides in zip(*blocks, strict=True))


def _is_subset(some: Codes, others: Codes, cardinality: int) -> bool:
    if some is others or len(others) == cardinality:
        return True
    if len(some) > len(others):
        return False
    return bool(np.array_equal(others.take(np.searchsorted(others, some), mode="clip"), some))
