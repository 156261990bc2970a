"""Runs each pass over the smallest kept subset of the tensor that holds the tuples it needs, on either engine.

What is kept changes how long a pass takes, never its answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dcube_spark.core.arrays import Codes, ValueSets, all_values, among, taken, union
from dcube_spark.core.errors import IntegrityError
from dcube_spark.passes.counting import Passes
from dcube_spark.passes.tallies import Near
from dcube_spark.tensor.cells import leading_dim
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import AnyOf, Filter, Masks, PartScan, Selection, Tally, Totals, ValueMasses, masks_of
from dcube_spark.tensor.tensor import Parts, Tensor

# Removed blocks are filtered out on the fly, until there are this many and the remainder is written without them.
_MOST_PENDING = 8

# Sorting repays itself where a pass keeps this share of the mass, as on long-tailed data.
_WORTH_ORDERING = 1 / 4
# Through the disk it costs several passes, so it waits until the search has made so many passes of that kind.
_SCANS_BEFORE_SPILLING = 4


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
        share = self.parts.worth_keeping
        return mass <= share * self.mass or self.survivors <= share * self.parts.tuples

    def holds(self, within: ValueSets, without: Sequence[ValueSets], cardinalities: Sequence[int]) -> bool:
        if not are_same(self.without, without[: len(self.without)]):
            return False
        return all(map(_is_subset, within, self.within, cardinalities))


class Subsets(Passes):
    def __init__(self, tensor: Tensor, describe: Callable[[str], None]) -> None:
        super().__init__(describe)
        self.value_masses = tensor.value_masses
        self._cardinalities = tensor.info.cardinalities
        everything = all_values(self._cardinalities)
        self._whole = self._remainder = Subset(tensor.parts, everything, (), tensor.info.mass, tensor.parts.tuples)
        # The first and the latest subset of the current descent. The first usually holds the block that it finds.
        self._descent: list[Subset] = []
        # For local search: unlike the others, it has the tuples that miss its `within` in at most one dimension.
        self._near: Subset | None = None
        self._own_parts, self._wide_scans = tensor.parts, 0

    def masks_of(self, block: ValueSets) -> Masks:
        return masks_of(block, self._cardinalities)

    def scan_whole(self, name: str, selection: Selection, tally: Tally) -> Totals:
        """A pass over the whole tensor, for a purpose other than the search."""
        self.begin(name)
        return self._pass(self._whole, selection, tally, keep=False)[0]

    def tuples_of(self, blocks: Sequence[ValueSets]) -> Parts:
        """The tuples that lie in any of the blocks."""
        self.begin("the blocks' tuples")
        source = self._source(blocks[0], ()) if len(blocks) == 1 else self._whole
        if self._whole.parts is not self._own_parts:  # They are written from where the engine keeps them.
            source = replace(self._whole, parts=self._own_parts)
        selection = AnyOf([self.masks_of(block) for block in blocks])
        _, parts = self._pass(source, selection, ValueMasses(), keep=True)
        assert parts is not None
        return parts

    def release(self) -> None:
        """Give back the tensor's parts and every subset of them."""
        subsets = [self._whole, self._remainder, *self._descent, *filter(None, [self._near])]
        for parts in dict.fromkeys([self._own_parts, *(subset.parts for subset in subsets)]):
            parts.release()

    def _scan_within(
        self, within: ValueSets, without: Sequence[ValueSets], tally: Tally, mass: int | None, narrows: bool = False
    ) -> Totals:
        """`narrows` says that the next question will be about some of the same tuples."""
        most = min(self._side_masses(within)) if mass is None else mass
        source = self._source(within, without)
        if source is self._whole and most >= _WORTH_ORDERING * source.mass:
            if self._wide_scans in (0, _SCANS_BEFORE_SPILLING):
                self._put_in_order(may_spill=self._wide_scans > 0)
            self._wide_scans += 1
        keep = narrows and source.is_worth_narrowing(most)
        totals, parts = self._pass(source, self._filter(source, within, without), tally, keep)
        self._check_mass(totals, mass)
        source.survivors = source.parts.tuples if keep else totals.kept
        if parts is not None:
            if len(self._descent) == 2:
                self._descent.pop().parts.release()
            self._descent.append(Subset(parts, within, list(without), totals.mass, totals.kept))
        return totals

    def _put_in_order(self, may_spill: bool) -> None:
        """Sort the tensor by its largest dimension, if that one's sums are too many for the processor's cache."""
        parts, dim = self._whole.parts, leading_dim(self._cardinalities)
        if dim is not None and self._cardinalities[dim] <= parts.tuples // 2:
            self._describe(f"{self._step}, sorting")
            parts = parts.in_order(dim, self.value_masses[dim], may_spill)
            self._whole.parts, self._whole.survivors = parts, parts.tuples

    def _check_mass(self, totals: Totals, mass: int | None) -> None:
        if mass is not None and totals.mass != mass:
            raise IntegrityError(
                f"{self._step}: the mass came to {totals.mass:,} instead of {mass:,}, so a part was lost or doubled"
            )

    def _scan_remainder(self, without: Sequence[ValueSets], tally: Tally) -> Totals:
        source, rest = self._remainder_of(without)
        return self._pass(source, rest, tally, keep=False)[0]

    def _remainder_of(self, without: Sequence[ValueSets]) -> tuple[Subset, Filter]:
        """A kept subset, and a filter that leaves just those of the tensor's tuples that lie in none of the blocks."""
        source = self._source(self._whole.within, without)
        return source, self._filter(source, source.within, without)

    def _scan_near(self, blocks: Sequence[ValueSets], without: Sequence[ValueSets], tally: Tally) -> Totals:
        """A pass over at least the tuples that miss one of the blocks in at most one dimension."""
        near, sizes = self._near, self._cardinalities
        envelope = _union(blocks)
        if near and near.holds(envelope, without, sizes) and len(without) - len(near.without) < _MOST_PENDING:
            return self._pass(near, self._filter(near, near.within, without), tally, keep=False)[0]
        if near is not None:
            near.parts.release()
            self._near = None
        source, rest = self._remainder_of(without)
        selection = Near(masks_of(envelope, sizes), rest)
        if self._near_share(envelope) >= source.parts.worth_keeping:
            return self._pass(source, selection, tally, keep=False)[0]
        # The tally costs a little for each block in each part, so it waits until the few survivors are packed.
        totals, parts = self._pass(source, selection, ValueMasses(), keep=True)
        assert parts is not None
        self._near = Subset(parts, envelope, list(without), totals.mass, totals.kept)
        return self._pass(self._near, Filter({}), tally, keep=False)[0]

    def _near_share(self, block: ValueSets) -> float:
        """An upper bound on the share of the mass near a block: such a tuple is in one of its two lightest sides."""
        return sum(sorted(self._side_masses(block))[:2]) / self._whole.mass if len(block) > 1 else 1

    def _side_masses(self, block: ValueSets) -> list[int]:
        return [int(taken(masses, codes).sum()) for masses, codes in zip(self.value_masses, block, strict=True)]

    def _source(self, within: ValueSets, without: Sequence[ValueSets]) -> Subset:
        """The smallest kept subset that holds these tuples. The subsets of a finished descent are released."""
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
            return replace(near, within=self._whole.within)  # A tuple near the block may fail any one test.
        source = self._remainder if self._remainder.holds(within, without, self._cardinalities) else self._whole
        if len(without) - len(source.without) >= _MOST_PENDING:
            totals, parts = self._pass(source, self._filter(source, source.within, without), ValueMasses(), keep=True)
            assert parts is not None
            if self._remainder is not self._whole:
                self._remainder.parts.release()
            source = self._remainder = Subset(parts, source.within, list(without), totals.mass, totals.kept)
        return source

    def _filter(self, source: Subset, within: ValueSets, without: Sequence[ValueSets]) -> Filter:
        """A filter for these tuples, less the tests that all the source's tuples are known to pass."""
        narrower = {n: codes for n, codes in enumerate(within) if len(codes) < len(source.within[n])}
        return Filter(
            {n: Mask.of(codes, self._cardinalities[n]) for n, codes in narrower.items()},
            [self.masks_of(block) for block in without[len(source.without) :]],
        )

    def _pass(self, source: Subset, selection: Selection, tally: Tally, keep: bool) -> tuple[Totals, Parts | None]:
        return self._checked_pass(source.parts, PartScan(selection, tally), keep)


def are_same(blocks: Sequence[ValueSets], others: Sequence[ValueSets]) -> bool:
    """Whether they are the very same blocks. A search passes on those that it has removed, and never copies them."""
    return [*map(id, blocks)] == [*map(id, others)]


def _union(blocks: Sequence[ValueSets]) -> ValueSets:
    return tuple(union(sides) for sides in zip(*blocks, strict=True))


def _is_subset(some: Codes, others: Codes, cardinality: int) -> bool:
    if some is others or len(others) == cardinality:
        return True
    return len(some) <= len(others) and bool(among(some, others).all())
