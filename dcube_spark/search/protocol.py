"""What the search asks of an engine, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

from dcube_spark.core.arrays import Array, Codes, Masses, ValueSets, all_values, among
from dcube_spark.core.paging import end_to_end
from dcube_spark.core.sets import digest_of

# NumPy widens all the codes that it indexes by, so it is given only so many at a time.
_STEP = 1 << 18


@dataclass(frozen=True, eq=False)
class Found:
    """A block, with its mass among the tuples that were searched."""

    values: ValueSets
    mass: int
    # Points of the descent that led to it, each (number of values left, density), for the report.
    trace: Sequence[tuple[int, float]] = field(default=())

    @property
    def sizes(self) -> list[int]:
        return [len(codes) for codes in self.values]

    @cached_property
    def key(self) -> bytes:
        """It is equal for blocks with the same values."""
        return b"".join(map(digest_of, self.values))

    def changed(self, dim: int, codes: Codes) -> "Found":
        return Found((*self.values[:dim], codes, *self.values[dim + 1 :]), self.mass, self.trace)


def may_touch(block: ValueSets, other: ValueSets) -> bool:
    """Whether two blocks share a cell."""
    return all(among(a, b).any() for a, b in zip(block, other, strict=True))


class Pair(NamedTuple):
    """A value of each of two dimensions."""

    dims: tuple[int, int]
    codes: tuple[int, int]


# For each dimension, some codes in increasing order and a positive mass for each.
Neighbours = list[tuple[Codes, Masses]]


class Scanner(Protocol):
    """Answers questions about a tensor by sequential scans."""

    @property
    def value_masses(self) -> Sequence[Masses]:
        """The mass of every value in the whole tensor."""

    def masses(
        self,
        within: ValueSets,
        without: Sequence[ValueSets] = (),
        mass: int | None = None,
        narrows: bool = False,
    ) -> list[Masses]:
        """The mass of each value of `within`, among its tuples that lie in none of the blocks `without`.

        `mass` is the total that must come out, where the search knows it. `narrows` says that the next
        question will be about fewer of these tuples.
        """

    def step(self, name: str, work: Callable[[], list[Found]]) -> list[Found]:
        """Do a named step of the search, or recall its outcome from a checkpoint."""


class WideScanner(Scanner, Protocol):
    """The further questions of `--method best`."""

    # The number of rows that the tensor was made of.
    rows: int

    def block_masses(self, blocks: Sequence[ValueSets]) -> list[int]:
        """The mass of each block in the whole tensor."""

    def neighbours(self, blocks: Sequence[ValueSets], without: Sequence[ValueSets]) -> list[Neighbours]:
        """For each block and dimension, the mass that each value has inside the block, or would if it were added."""

    def heavy_pairs(self, kinds: Sequence[tuple[int, int]], most: int) -> list[tuple[Codes, Codes, Masses]]:
        """For each two dimensions, the pairs of values that a sketch finds heaviest, by mass, and their masses."""

    def slices(self, pairs: Sequence[Pair]) -> list[Neighbours]:
        """For each pair and dimension, the mass of each value among the tuples that have the pair."""

    def cell_sample(self, within: ValueSets) -> tuple[Masses, int]:
        """The masses of some of the non-empty cells of a block, and how many cells each stands for."""

    def cells_within(self, within: ValueSets, few: int) -> int:
        """An estimate of a block's number of non-empty cells. A mere upper bound will do if it is at most `few`."""

    def loads(self, within: ValueSets, weights: Sequence[Array], unit: int) -> list[Masses]:
        """Each value's load, in 1/unit of a mass, when each tuple's mass is split among its values by weight."""

    def solve(self, within: ValueSets, solver: Callable[[Sequence[Codes], Masses], list[Array]]) -> list[Array]:
        """Gather a small block's cells on one machine, and call the solver on their codes and masses."""

    def begin(self, name: str) -> None:
        """Name the passes that follow."""


class Remainder:
    """The relation R of Algorithm 1: the tensor less the tuples of the blocks removed so far."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.removed: list[ValueSets] = []
        self.values = all_values([len(masses) for masses in scanner.value_masses])
        self.mass = int(scanner.value_masses[0].sum())
        self._masses = list(scanner.value_masses)
        self._known = 0

    def masses(self, within: ValueSets, mass: int, narrows: bool = False) -> list[Masses]:
        return self.scanner.masses(within, self.removed, mass, narrows)

    def remove(self, block: Found) -> None:
        self.removed = [*self.removed, block.values]
        self.mass -= block.mass

    @property
    def value_masses(self) -> list[Masses]:
        """The mass of every value. It is brought up to date only when asked, so recalled steps cost no scans."""
        if self._known == len(self.removed) - 1:
            block = self.removed[-1]
            lost = self.scanner.masses(block, self.removed[:-1], int(self._masses[0].sum()) - self.mass)
            self._masses = [end_to_end(masses) for masses in self._masses]
            for masses, codes, less in zip(self._masses, block, lost, strict=True):
                for start in range(0, len(codes), _STEP):
                    masses[codes[start : start + _STEP]] -= less[start : start + _STEP]
        elif self._known < len(self.removed):
            self._masses = self.masses(self.values, self.mass)
        self._known = len(self.removed)
        return self._masses
