"""Keeps the masks of the sets of values that passes have lately tested, with their outcomes on the parts in memory."""

import threading
import weakref
from collections.abc import Sequence

from dcube_spark.core.arrays import Codes, ValueSets
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import Masks

# For each dimension. A mask costs a bit for each tuple in memory, where the dimension's code costs 32.
_MOST_MASKS = 12


class RecentMasks:
    """Knows a set by its array of codes, which a search passes on and never changes. A mask dies with its array."""

    def __init__(self, cardinalities: Sequence[int]) -> None:
        self._cardinalities, self._lock = cardinalities, threading.Lock()
        # By the id of the codes, and with the one that was asked for last at the end.
        self._masks: list[dict[int, tuple[weakref.ref[Codes], Mask]]] = [{} for _ in cardinalities]

    def of(self, dim: int, codes: Codes) -> Mask:
        with self._lock:
            self._masks[dim] = recent = {
                key: entry for key, entry in self._masks[dim].items() if entry[0]() is not None
            }
            entry = recent.pop(id(codes), None)
            recent[id(codes)] = entry = entry or (weakref.ref(codes), Mask.of(codes, self._cardinalities[dim], True))
            if len(recent) > _MOST_MASKS:
                recent.pop(next(iter(recent)))[1].forget()
            return entry[1]

    def of_block(self, block: ValueSets) -> Masks:
        """A dimension that has all its values needs no test."""
        return {n: self.of(n, codes) for n, codes in enumerate(block) if len(codes) < self._cardinalities[n]}
