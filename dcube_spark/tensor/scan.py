"""The task of a pass: filter a part, sum the masses of what is left, and hand on the survivors, in one go."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol

from dcube_spark.core.arrays import Array, ValueSets
from dcube_spark.tensor.kernels import Mask, RowSet
from dcube_spark.tensor.part import Packer, Part
from dcube_spark.tensor.sums import Sums

# A mask for each dimension that is tested, by the dimension's index.
Masks = dict[int, Mask]
# Below this share of a part, its survivors are summed sooner once they are copied together.
_WORTH_COPYING = 1 / 4
_WORTH_SUMMING = 1 << 16


class Selection(Protocol):
    def apply(self, part: Part) -> Part:
        """The tuples of the part that are kept."""


class Sieve(ABC):
    """A selection that leaves the tuples as they are. They can then be summed where they lie."""

    @abstractmethod
    def rows(self, part: Part) -> RowSet: ...

    def apply(self, part: Part) -> Part:
        return part.subset(self.rows(part))


@dataclass(frozen=True)
class Filter(Sieve):
    """Keeps the tuples that pass all of `within` and lie in none of the blocks `without`."""

    within: Masks
    without: Sequence[Masks] = ()

    def rows(self, part: Part, among: RowSet | None = None) -> RowSet:
        rows = inside(self.within, part, among)
        for block in self.without:
            rows -= inside(block, part, rows)
        return rows


@dataclass(frozen=True)
class AnyOf(Sieve):
    """Keeps the tuples that lie in at least one of the blocks."""

    blocks: Sequence[Masks]

    def rows(self, part: Part) -> RowSet:
        return RowSet.all(len(part)) - Filter({}, self.blocks).rows(part)


def masks_of(values: ValueSets, cardinalities: Sequence[int]) -> Masks:
    """The masks of a block. A dimension that has all its values needs no test."""
    return {
        n: Mask.of(codes, size)
        for n, (codes, size) in enumerate(zip(values, cardinalities, strict=True))
        if len(codes) < size
    }


def inside(block: Masks, part: Part, among: RowSet | None = None) -> RowSet:
    """The rows of the part, or of `among`, that lie in a block."""
    rows = RowSet.all(len(part)) if among is None else among
    # The narrowest set goes first, so the other columns are read only at the few rows that pass it.
    for n in sorted(block, key=lambda n: block[n].share):
        rows = rows.where(part.columns[n], block[n])
    return rows


def rows_in(block: Masks, part: Part) -> Array:
    """The numbers of the rows that lie in a block."""
    return inside(block, part).numbers


class Tally(Protocol):
    """What a pass sums over the tuples that it keeps."""

    @property
    def sizes(self) -> Sequence[int]:
        """The number of keys in each of its sums."""

    def add(self, sums: Sequence[Sums], part: Part) -> None: ...


class RowTally(ABC):
    """A tally that can also sum just some rows of a part."""

    @abstractmethod
    def add(self, sums: Sequence[Sums], part: Part, rows: RowSet | None = None) -> None: ...


@dataclass(frozen=True)
class ValueMasses(RowTally):
    """The mass of each value of each dimension. A dimension with no size, or a size of 0, is not summed."""

    sizes: Sequence[int] = ()

    def add(self, sums: Sequence[Sums], part: Part, rows: RowSet | None = None) -> None:
        for total, column in zip(sums, part.columns, strict=False):
            total.add(column, part.measure, rows)


@dataclass(frozen=True)
class PartScan:
    selection: Selection
    tally: Tally


class Totals:
    """The sums and counts of one task's share of a pass, or of the whole pass once merged."""

    def __init__(self, scan: PartScan, tuples: int, most_keys: int | None = None) -> None:
        """Sums over more than `most_keys` keys in all are not held as arrays. The shortest are served first."""
        sizes = sorted(scan.tally.sizes)
        too_long = [size for size, keys in zip(sizes, accumulate(sizes), strict=True) if keys > (most_keys or keys)]
        self.sums = [Sums(size, 0 if too_long and size >= too_long[0] else tuples) for size in scan.tally.sizes]
        self.read = self.kept = self.mass = 0
        self._scan = scan

    def visit(self, part: Part) -> Part:
        """Scan one part, and return its survivors."""
        self.read += len(part)
        return self._add(self._scan.selection.apply(part))

    def survey(self, parts: Iterable[Part]) -> None:
        """Scan parts whose survivors are not wanted. Many are summed where they lie, and few are joined first."""
        selection, tally, few = self._scan.selection, self._scan.tally, Packer(_WORTH_SUMMING)
        for part in parts:
            if not (isinstance(selection, Sieve) and isinstance(tally, RowTally)):
                self.visit(part)
                continue
            rows = selection.rows(part)
            self.read += len(part)
            if _WORTH_COPYING * len(part) <= rows.count < len(part):
                tally.add(self.sums, part, rows)
                self.kept += rows.count
                self.mass += part.mass_of(rows)
            else:
                for joined in few.add(part.subset(rows)):
                    self._add(joined)
        for joined in few.flush():
            self._add(joined)

    def _add(self, survivors: Part) -> Part:
        self._scan.tally.add(self.sums, survivors)
        self.kept += len(survivors)
        self.mass += survivors.mass
        return survivors

    def merge(self, other: "Totals") -> "Totals":
        for mine, theirs in zip(self.sums, other.sums, strict=True):
            mine.merge(theirs)
        self.read += other.read
        self.kept += other.kept
        self.mass += other.mass
        return self
