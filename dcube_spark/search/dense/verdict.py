"""Whether a block stands out: whether it is heavier than its values' own activity explains, given the search's cost."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, ValueSets, all_values, taken
from dcube_spark.search.dense.seeds import Pairs, heaviest_pairs
from dcube_spark.search.evidence import BAR, MARGIN, in_steps, naming_cost, surprise_among
from dcube_spark.search.protocol import WideScanner

# A block is narrow if it has fewer than one in this many of the tensor's cells.
_NARROW = 100
# A pair of values with this much surprise is notable. Two dimensions with so many such pairs go together by habit.
_LEAST_SURPRISE = 8
_HABIT = 500
# A block may be a heap of habits if it has this many values in each of those two.
_MANY = 5


class Verdict(NamedTuple):
    # The block's mass if its values, as busy as they are, met only by chance.
    expected: float
    stands_out: bool


def surprise_of(seen: Any, sides: Sequence[Any], total: float, is_narrow: bool = True) -> Array:
    """The surprise that so many of `total` rows lie in a block, when `sides` of them have its values in each dimension.

    Each row of the lightest side is a trial. For a narrow block the margin multiplies a trial's odds rather than its
    chance, so that a flood which is most of the log can still exceed it.
    """
    lightest, *others = np.sort(np.array(sides, np.float64), axis=0)
    chance = math.prod(np.minimum(side / total, 1) for side in others)
    return surprise_among(seen, lightest * MARGIN * chance / (1 + is_narrow * (MARGIN - 1) * chance), lightest)


class Judge:
    def __init__(self, scanner: WideScanner, heaviest: float | None) -> None:
        """`heaviest` is at least the mass of any one row, or None if every row counts once."""
        self._scanner, self._heaviest = scanner, heaviest
        self.total = int(scanner.value_masses[0].sum())
        self._everything = all_values([len(masses) for masses in scanner.value_masses])
        self._row_mass = self.total / scanner.rows

    def __call__(self, values: ValueSets, mass: int) -> Verdict:
        sides = [int(taken(*pair).sum()) for pair in zip(self._scanner.value_masses, values, strict=True)]
        expected = math.prod(sides) / self.total ** (len(sides) - 1)
        cost = sum(
            float(naming_cost(len(every), len(side))) for every, side in zip(self._everything, values, strict=True)
        )

        def clears(surprise: Any) -> bool:
            return round(float(surprise) - cost, 3) >= BAR

        is_narrow = math.prod(map(len, values)) * _NARROW < math.prod(map(len, self._everything))
        surprise = float(surprise_of(mass, sides, self.total, is_narrow))
        if surprise <= 0:
            return Verdict(expected, False)
        # A weight has no unit of its own, so the block counts as so many rows of the weight that is typical in it.
        # One huge row is then one row. Where all rows weigh the same, that is known without a pass.
        unit, cells = self._row_mass, 0
        if self._heaviest is not None and not math.isclose(self._heaviest, self._row_mass):
            masses, stands_for = self._scanner.cell_sample(values)
            typical = float(np.square(masses, dtype=np.float64).sum() / max(masses.sum(), 1))
            unit, cells = min(max(typical, self._row_mass), self._heaviest), len(masses) * stands_for
        is_unlikely = clears(surprise / unit) or (cells > 0 and clears(self._by_cells(values, cells)))
        return Verdict(expected, is_unlikely and not self._is_habit(values, mass, sides))

    @cached_property
    def surprising_pairs(self) -> Pairs:
        """Of the heaviest pairs of values, those that meet far more often than by chance, the most surprising first."""
        found: Pairs = {}
        for kind, (*codes, masses) in heaviest_pairs(self._scanner).items():
            sides = [self._scanner.value_masses[dim][side] for dim, side in zip(kind, codes, strict=True)]
            steps = in_steps(surprise_of(masses, sides, self.total) / self._row_mass)
            order = np.argsort(-steps, kind="stable")[: np.count_nonzero(steps >= 1000 * _LEAST_SURPRISE)]
            found[kind] = codes[0][order], codes[1][order], masses[order]
        return found

    @cached_property
    def habits(self) -> list[tuple[int, int]]:
        """The dimensions that go together all through the log, as a user and the day of a session do."""
        return [kind for kind, (*_, masses) in self.surprising_pairs.items() if len(masses) >= _HABIT]

    def _is_habit(self, values: ValueSets, mass: int, sides: Sequence[int]) -> bool:
        """Whether it is many unrelated pairs of a habit, such as sessions, to which its other values add nothing."""
        wide = [dim for dim, side in enumerate(values) if len(side) >= _MANY]
        for kind in combinations(wide, 2) if len(values) > 2 else ():
            chance = math.prod(side / self.total for dim, side in enumerate(sides) if dim not in kind)
            odds = MARGIN * chance / (1 + (MARGIN - 1) * chance)
            if mass <= odds * min(sides[dim] for dim in kind) and kind in self.habits:
                within = tuple(values[dim] if dim in kind else every for dim, every in enumerate(self._everything))
                if mass <= odds * int(self._scanner.masses(within)[0].sum()):
                    return True
        return False

    def _by_cells(self, values: ValueSets, cells: int) -> Array:
        """The surprise of the block's cells, whatever they weigh. Any row that repeats a cell may be on any side."""
        every, rows = self._everything, self._scanner.rows
        if self._repeats > rows / 2:
            return np.zeros(())
        sides = [self._scanner.cells_within((*every[:n], side, *every[n + 1 :]), 0) for n, side in enumerate(values)]
        return surprise_of(cells, [max(side + self._repeats, cells) for side in sides], rows)

    @cached_property
    def _repeats(self) -> int:
        return max(self._scanner.rows - self._scanner.cells_within(self._everything, 0), 0)
