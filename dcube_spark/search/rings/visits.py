"""A neighbourhood's visits as one task holds them, with each value's visits in every stretch of the whole log."""

from collections.abc import Sequence

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, distinct
from dcube_spark.core.runs import sorted_rows, spans, starts_run
from dcube_spark.search.rings.groups import ACTORS, TARGETS
from dcube_spark.search.rings.profile import Profile


class Visits:
    """Values are numbered from 0 here, and `codes` has their codes. Rows are in order of target and time."""

    def __init__(self, profile: Profile, rows: Sequence[Codes], rates: Array) -> None:
        """`rows` are visits and `activity_rows`. `rates` is the share of each target's visits that is given."""
        self.profile, visits = profile, [column[rows[1] >= 0] for column in rows]
        targets, self.times, actors, ends = sorted_rows([visits[n] for n in (1, 2, 0, 3)])
        self.lasts, self.is_steady = ends >> 1, ends & 1 == 1
        sorted_actors, self._by_actor = sorted_rows([actors, np.arange(len(actors), dtype=np.int32)])
        are_new = [starts_run(sorted_actors), starts_run(targets)]
        self.codes = [sorted_actors[are_new[ACTORS]], targets[are_new[TARGETS]]]
        # For each side, each row's value.
        self.values = [np.empty(len(actors), np.intp), np.cumsum(are_new[TARGETS]) - 1]
        self.values[ACTORS][self._by_actor] = np.cumsum(are_new[ACTORS]) - 1
        self._starts = [np.flatnonzero(is_new) for is_new in are_new]
        self.sizes = [np.diff(starts, append=len(actors)) for starts in self._starts]
        self.stretches = profile.stretch_of(self.times)
        # For each side, each value's visits in each stretch. An actor with one visit here has none.
        of_actors = _activity(profile, self.codes[ACTORS], [column[rows[1] < 0] for column in rows])
        of_targets = np.zeros((len(self.codes[TARGETS]), len(profile.traffic)), np.float32)
        np.add.at(of_targets, (self.values[TARGETS], self.stretches), np.float32(1))
        self.marginals = [of_actors, of_targets / rates[self.codes[TARGETS], None]]
        # The rows that have been asked for so far, as a measure of work.
        self.read = 0
        self._marks = [np.zeros(len(codes), np.bool_) for codes in self.codes]

    def of(self, side: int, values: Array) -> Array:
        """The rows of some values."""
        places = spans(self._starts[side][values], self.sizes[side][values])
        self.read += len(places)
        return self._by_actor[places] if side == ACTORS else places

    def among(self, side: int, values: Array, rows: Array) -> Flags:
        """Whether each of the rows belongs to one of some values."""
        marks = self._marks[side]
        marks[values] = True
        found = marks[self.values[side][rows]]
        marks[values] = False
        return np.asarray(found)


def activity_rows(profile: Profile, visits: Sequence[Codes], actors: Codes) -> tuple[Array, list[Array]]:
    """Some actors' visits by stretch, as rows that travel with visits, and each row's place in `actors`.

    In place of a target a row has ~n, and in place of the moments the 16-bit counts of stretches 4n to 4n + 3.
    """
    each, blocks = distinct(actors), -(-len(profile.traffic) // 4)
    starts, ends = (np.searchsorted(visits[0], each, side) for side in ("left", "right"))
    stretches = profile.stretch_of(visits[2].take(spans(starts, ends - starts)))
    cells = np.repeat(np.arange(len(each)) * 4 * blocks, ends - starts) + stretches
    counts = np.bincount(cells, minlength=len(each) * 4 * blocks).clip(max=2**16 - 1).astype("<u2")
    packed = counts.view("<i4").reshape(-1, blocks, 2)[np.searchsorted(each, actors)]
    places, numbers = np.nonzero(packed.any(axis=2))
    return places, [actors[places], ~numbers, *packed[places, numbers].T]


def _activity(profile: Profile, actors: Codes, rows: Sequence[Codes]) -> Array:
    """From some `activity_rows`, each of the actors' visits in each stretch."""
    counts = np.zeros((len(actors), -(-len(profile.traffic) // 4), 2), "<i4")
    counts[np.searchsorted(actors, rows[0]), ~rows[1]] = np.stack(rows[2:], axis=1)
    return counts.view("<u2").reshape(len(actors), -1)[:, : len(profile.traffic)]
