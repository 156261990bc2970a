"""Starts for local search that do not depend on peeling: the heaviest pairs of values from two dimensions.

Peeling drops a ring of ordinary-looking accounts early. But the ring's pairs, such as one product on one day, stand
out among the pairs of the same two dimensions, which are called a kind here. A wave is one batch of starts.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from dcube_spark.core.arrays import Codes, Masses
from dcube_spark.core.runs import places_among
from dcube_spark.search.dense.prefixes import heaviest
from dcube_spark.search.protocol import Found, Pair, WideScanner

_MOST_KINDS = 21
_PAIRS_PER_KIND = 2048
_PER_WAVE = 48
_LARGEST_SIDE = 1000
# A climb may come to hold a mass for every value, so a wave is narrower where there are very many.
_VALUES_PER_WAVE = 20_000_000

# For each kind, the two codes and the mass of some pairs.
Pairs = dict[tuple[int, int], tuple[Codes, Codes, Masses]]


def heaviest_pairs(scanner: WideScanner) -> Pairs:
    cardinalities = [len(masses) for masses in scanner.value_masses]
    kinds = list(combinations(range(len(cardinalities)), 2))
    kinds = sorted(kinds, key=lambda kind: -cardinalities[kind[0]] * cardinalities[kind[1]])[:_MOST_KINDS]
    return dict(zip(kinds, scanner.heavy_pairs(kinds, _PAIRS_PER_KIND) if kinds else [], strict=True))


class Seeds:
    def __init__(self, scanner: WideScanner, pairs: Pairs) -> None:
        """The pairs of each kind are tried in their order."""
        self._scanner = scanner
        cardinalities = [len(masses) for masses in scanner.value_masses]
        self._left = {kind: (of_kind[0], of_kind[1]) for kind, of_kind in pairs.items()}
        self._per_kind = max(min(_PER_WAVE, _VALUES_PER_WAVE // sum(cardinalities)) // max(len(pairs), 1), 1)

    def next_wave(self) -> list[Found]:
        """A block around each of the heaviest pairs not yet tried: all values that share a tuple with the pair."""
        pairs = [pair for kind in self._left for pair in self._take(kind)]
        blocks = []
        for sides in self._scanner.slices(pairs) if pairs else []:
            values = tuple(codes[heaviest(masses, max(len(codes) - _LARGEST_SIDE, 0))] for codes, masses in sides)
            blocks.append(Found(values, 0))
        return blocks

    def drop_pairs_in(self, blocks: Sequence[Found]) -> None:
        """Drop the pairs that lie in these blocks, since they would most likely lead back to them."""
        for (i, j), (firsts, seconds) in self._left.items():
            covered = np.zeros(len(firsts), np.bool_)
            for block in blocks:
                covered |= places_among(block.values[i], firsts)[1] & places_among(block.values[j], seconds)[1]
            self._left[i, j] = firsts[~covered], seconds[~covered]

    def _take(self, kind: tuple[int, int]) -> list[Pair]:
        """The heaviest pairs of a kind that share no value, so that one large ring does not take the whole wave."""
        firsts, seconds = self._left[kind]
        free = np.ones(len(firsts), np.bool_)
        taken: list[int] = []
        while len(taken) < self._per_kind and free.any():
            taken.append(int(free.argmax()))
            free &= (firsts != firsts[taken[-1]]) & (seconds != seconds[taken[-1]])
        self._left[kind] = np.delete(firsts, taken), np.delete(seconds, taken)
        return [Pair(kind, (int(firsts[n]), int(seconds[n]))) for n in taken]
