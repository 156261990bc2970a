"""Answers the questions of the search for rings with passes. search/rings/protocol.py says what each one means.

The tuples are first regrouped by actor and made distinct. What a task then counts for one actor, or after a second
regrouping for one target, is whole, so the answers do not depend on how the tuples were parted.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses, distinct
from dcube_spark.core.errors import IntegrityError
from dcube_spark.core.runs import sorted_rows
from dcube_spark.passes import ring_tasks as tasks
from dcube_spark.passes.counting import Passes
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.ring_tasks import GroupRows, Mapped, Roles, Summed
from dcube_spark.search.rings.bursts import MOST_BURSTS, WAVE_SIZES, WAVE_WIDTHS, BurstFinder
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import ACTORS, SIDES, TARGETS, Profile, count_visits, profile_of, sum_sizes
from dcube_spark.search.rings.protocol import Cells, Group
from dcube_spark.search.rings.sampling import MOST_ROWS_OF_ACTOR, target_sampling
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.part import Part, concat
from dcube_spark.tensor.scan import Filter, Scan, Selection, Tally, Totals, ValueMasses
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import Parts, Tensor

_WIDE = 1 << 62


class RingPasses(Passes):
    def __init__(
        self, tensor: Tensor, roles: Roles, seconds: Array, describe: Callable[[str], None], replay: Replay
    ) -> None:
        """`seconds` is the time of each moment."""
        super().__init__(describe)
        self._tensor, self._roles, self._seconds, self._replay = tensor, roles, seconds, replay
        self._rows = tensor.value_masses[roles.dims[ACTORS]]
        self.sampled_actors = int(np.count_nonzero(self._rows[: roles.sizes[ACTORS]] > MOST_ROWS_OF_ACTOR))

    def profile(self) -> Profile:
        self.begin("counting visits")
        rows = self._roles.rows_by_moment(self._tensor.value_masses)
        self._profile = profile_of(self._replay.answer("profile", [], lambda: self._by_actor[0]), self._seconds, rows)
        return self._profile

    def shared_actors(self, pairing: Pairing) -> list[Array]:
        def scan() -> list[Array]:
            with self._regrouped(self._by_actor[1], pairing.records, pairing.loads) as parts:
                return _fields(self._sums(parts, Summed(partial(tasks.offers, pairing), [_WIDE] * 4)))

        self.begin("pairing targets")
        return self._replay.answer("pairs", [], scan)

    def bursts(self, finder: BurstFinder) -> list[Array]:
        def scan() -> list[Array]:
            with self._regrouped(
                self._by_actor[1], finder.arrivals, self._profile.audiences * finder.sampling
            ) as parts:
                sizes = [_WIDE] * 4 + [len(WAVE_SIZES) * WAVE_WIDTHS]
                *found, census = self._sums(parts, Summed(partial(tasks.bursts, finder), sizes))
                keys, steps, lasts, expected, alone = _fields(found)
                order = np.argsort(-steps, kind="stable")
                top, members = order[:MOST_BURSTS], keys[:0]
                if len(top):
                    hit = Mask.of((keys[top] >> 31).astype(np.int32), len(finder.sampling))
                    tally = Summed(partial(tasks.burst_members, hit, keys[top], lasts[top], alone[top]), [_WIDE])
                    members = self._sums(parts, tally)[0].items()[0]
            return [keys[order], steps[order], lasts[order], expected[order], census.all(), members]

        self.begin("finding pile-ons")
        return self._replay.answer("bursts", [], scan)

    def cells(self, actors: Codes, targets: Codes) -> tuple[Cells, Cells]:
        def scan() -> list[Array]:
            by, on = Mask.of(actors, len(self._rows)), Mask.of(targets, len(self._profile.cells[TARGETS]))
            source, selection = (
                self._by_actor[1],
                Mapped(partial(tasks.cells_of, by, on, target_sampling(self._profile))),
            )
            _, parts = self._kept(source, selection, ValueMasses())
            sides, *columns = concat([Part([np.empty(0, np.int32)] * 4), *parts]).columns
            parts.release()
            if len(sides) != parts.tuples:
                raise IntegrityError(
                    f"the driver got {len(sides):,} of {parts.tuples:,} cells, so a part was lost or doubled"
                )
            return [array for side in SIDES for array in sorted_rows([column[sides == side] for column in columns])]

        columns = self._replay.answer("cells", [[actors, targets]], scan)
        return Cells(*columns[:3]), Cells(*columns[3:])

    def rows_of(self, groups: Sequence[Group]) -> tuple[list[list[tuple[Codes, Masses]]], Parts]:
        """For each group and role, the values that its rows have, with their rows. And the tuples of all groups."""
        self.begin("the findings' rows")
        self.release()
        dims, none = self._roles.dims, np.empty(0, np.int32)
        sizes = [self._tensor.info.cardinalities[dim] for dim in dims]
        masks = {side: Mask.of(distinct(none, *(group.sides[side] for group in groups)), sizes[side]) for side in SIDES}
        task = GroupRows(self._roles, groups, masks)
        totals, parts = self._kept(self._tensor.parts, task, task)
        found: list[list[tuple[Codes, Masses]]] = [[] for _ in groups]
        for keys, masses in (sums.items() for sums in totals.sums[: len(dims)]):
            cuts = np.searchsorted(keys >> 31, np.arange(len(groups) + 1)).tolist()
            for of_group, (start, end) in zip(found, pairwise(cuts), strict=True):
                of_group.append(((keys[start:end] & (2**31 - 1)).astype(np.int32), masses[start:end]))
        return found, parts

    def release(self) -> None:
        """Give back the regrouped cells, once the search is over."""
        if "_by_actor" in vars(self):
            self._by_actor[1].release()

    def scan_roles(self, name: str, tally: Tally) -> list[Sums]:
        """A pass over the whole tensor. The tally sees the columns of the actor, the target and any time."""
        self.begin(name)
        return self._checked_pass(self._tensor.parts, partial(self._tensor.parts.scan, Scan(self._roles, tally)))[
            0
        ].sums

    @cached_property
    def _by_actor(self) -> tuple[list[Array], Parts]:
        """The profile's sums, and the cells. Those of an actor are together, in order of target and time."""
        sampling = np.minimum(MOST_ROWS_OF_ACTOR / np.maximum(self._rows, 1), 1).astype(np.float32)
        tally = Summed(partial(count_visits, self._roles.sizes[2]), sum_sizes(*self._roles.sizes))
        with self._regrouped(
            self._tensor.parts, partial(tasks.usable, self._roles, sampling), self._rows * sampling
        ) as parts:
            totals, cells = self._kept(parts, Mapped(tasks.distinct_cells), tally)
        # Each is narrowed and dropped in turn, since together they are many times the size of a dimension.
        sums = []
        while totals.sums:
            counts = totals.sums.pop(0).all()
            sums.append(counts.astype(np.int32) if counts.max(initial=0) < 2**30 else counts)
        return sums, cells

    @contextlib.contextmanager
    def _regrouped(
        self, source: Parts, function: Callable[[Sequence[Codes]], list[Codes]], loads: Array
    ) -> Iterator[Parts]:
        parts = self._checked_pass(source, partial(source.regrouped, Mapped(function), loads))[1]
        yield parts
        parts.release()

    def _sums(self, source: Parts, tally: Tally) -> list[Sums]:
        return self._checked_pass(source, partial(source.scan, Scan(Filter({}), tally)))[0].sums

    def _kept(self, source: Parts, selection: Selection, tally: Tally) -> tuple[Totals, Parts]:
        totals, parts = self._checked_pass(source, partial(source.scan, Scan(selection, tally), True))
        assert parts is not None
        return totals, parts


def _fields(sums: Sequence[Sums]) -> list[Array]:
    """The keys of the first sums, which are never zero, and the value of each of the sums at those keys."""
    keys = sums[0].items()[0]
    return [keys, *(summed.at(keys) if len(keys) else keys for summed in sums)]
