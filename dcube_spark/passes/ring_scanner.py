"""Answers the questions of the search for rings with passes. search/rings/protocol.py says what each one means.

The tuples are first regrouped by actor and made into visits. What a task then counts for one actor, or after a second
regrouping for one target or neighbourhood, is whole, so the answers do not depend on how the tuples were parted.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, Masses, distinct
from dcube_spark.passes import ring_tasks as tasks
from dcube_spark.passes.counting import Passes
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.ring_tasks import GroupRows, Mapped, Roles, Summed
from dcube_spark.search.rings.bursts import BurstFinder
from dcube_spark.search.rings.floods import FloodFinder
from dcube_spark.search.rings.groups import ACTORS, SIDES, TARGETS, Group
from dcube_spark.search.rings.lookout import Lookout
from dcube_spark.search.rings.neighbourhoods import Neighbourhoods
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import Busiest, Profile, count_visits, profile_of, visits_of
from dcube_spark.search.rings.scouts import Scouts
from dcube_spark.search.rings.settings import Settings
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.scan import Filter, PartScan, Tally
from dcube_spark.tensor.sums import Sums
from dcube_spark.tensor.tensor import Parts, Tensor

_WIDE = 1 << 62


class RingPasses(Passes):
    def __init__(
        self,
        tensor: Tensor,
        roles: Roles,
        seconds: Array,
        settings: Settings,
        describe: Callable[[str], None],
        replay: Replay,
    ) -> None:
        """`seconds` is the time of each moment."""
        super().__init__(describe)
        self._tensor, self._roles, self._seconds, self._replay = tensor, roles, seconds, replay
        self._settings, self.actor_rows = settings, tensor.value_masses[roles.dims[ACTORS]]
        self.most_rows = settings.most_rows
        self.sampled_actors = int(np.count_nonzero(self.actor_rows[: roles.sizes[ACTORS]] > self.most_rows))
        self._crawling = settings.crawling(tensor.info.rows, *roles.sizes[:2])
        self.target_codes = np.argsort(tensor.value_masses[roles.dims[TARGETS]], kind="stable").astype(np.int32)

    def profile(self) -> Profile:
        self.begin("counting visits")
        return profile_of(
            self._replay.answer("visits", [], lambda: self._by_actor[0]), self._seconds, self._crawling, self._settings
        )

    def stirred(self, lookout: Lookout) -> Array:
        def scan() -> list[Array]:
            return [self._regrouped(lookout.records, lookout.loads, lookout.stirred, [len(self.target_codes)])[0].all()]

        self.begin("looking at the new visits")
        return self._replay.answer("news", [[np.array([lookout.since])]], scan)[0]

    def bursts(self, finder: BurstFinder, most: int) -> list[Array]:
        def scan() -> list[Array]:
            loads = _only(np.minimum(finder.profile.audiences, finder.most), finder.only)
            sums = self._regrouped(partial(tasks.arrivals, finder), loads, partial(tasks.bursts, finder), [_WIDE] * 4)
            keys, steps, lasts, expected, alone = _fields(sums)
            order = np.argsort(-steps, kind="stable")
            top, members = order[:most], keys[:0]
            if len(top):
                hit = Mask.of((keys[top] >> 31).astype(np.int32), len(finder.rates))
                task = partial(tasks.burst_members, finder, hit, keys[top], lasts[top], alone[top])
                members = self._sums(task).items()[0]
            return [keys[order], steps[order], lasts[order], expected[order], members]

        self.begin("finding pile-ons")
        return self._replay.answer("pile-ons", _asked(finder.only), scan)

    def passers_by(self, finder: FloodFinder, span: tuple[int, int] | None = None) -> Array:
        def scan() -> list[Array]:
            function = finder.by_moment if span is None else partial(finder.actors, *span)
            sums = self._sums(function, len(self.actor_rows) if span else finder.profile.moments)
            return [sums.by_code()[0] if span else sums.all()]

        self.begin("finding floods")
        return self._replay.answer("floods", [[np.array(span or (), np.int64)]], scan)[0]

    def shared_actors(self, pairing: Pairing) -> list[Array]:
        def scan() -> list[Array]:
            loads = _only(pairing.loads, pairing.only)
            return _fields(self._regrouped(pairing.records, loads, partial(tasks.offers, pairing), [_WIDE] * 4))

        self.begin("pairing targets")
        return self._replay.answer("starts", _asked(pairing.only), scan)

    def climbs(self, neighbourhoods: Neighbourhoods) -> Sequence[Array]:
        def scan() -> list[Array]:
            return list(self._regrouped(neighbourhoods.rows, neighbourhoods.loads, neighbourhoods.climbed)[0].items())

        self.begin("climbing")
        return self._replay.answer("climbs", [start.sides for start in neighbourhoods.starts], scan)

    def other_targets(self, scouts: Scouts) -> Array:
        def scan() -> list[Array]:
            return [self._regrouped(scouts.rows, scouts.loads, scouts.likely)[0].items()[0]]

        self.begin("widening neighbourhoods")
        return self._replay.answer("targets", [scouts.members, [scouts.spans]], scan)[0]

    def rows_of(self, groups: Sequence[Group]) -> tuple[list[list[tuple[Codes, Masses]]], Parts]:
        """For each group and role, the values that its rows have, with their rows. And the tuples of all groups."""
        self.begin("the findings' rows")
        self.release()
        dims, none = self._roles.dims, np.empty(0, np.int32)
        sizes = [self._tensor.info.cardinalities[dim] for dim in dims]
        masks = {side: Mask.of(distinct(none, *(group.sides[side] for group in groups)), sizes[side]) for side in SIDES}
        task = GroupRows(self._roles, groups, masks)
        totals, parts = self._checked_pass(self._tensor.parts, PartScan(task, task), keep=True)
        assert parts is not None
        found: list[list[tuple[Codes, Masses]]] = [[] for _ in groups]
        for keys, masses in (sums.items() for sums in totals.sums[: len(dims)]):
            cuts = np.searchsorted(keys >> 31, np.arange(len(groups) + 1)).tolist()
            for of_group, (start, end) in zip(found, pairwise(cuts), strict=True):
                of_group.append(((keys[start:end] & (2**31 - 1)).astype(np.int32), masses[start:end]))
        return found, parts

    def release(self) -> None:
        """Give back the visits, once the search is over."""
        if "_by_actor" in vars(self):
            self._by_actor[1].release()

    def scan_roles(self, name: str, tally: Tally) -> list[Sums]:
        """A pass over the whole tensor. The tally sees the columns of the actor, the target and any time."""
        self.begin(name)
        return self._checked_pass(self._tensor.parts, PartScan(self._roles, tally))[0].sums

    @cached_property
    def _by_actor(self) -> tuple[list[Array], Parts]:
        """The profile's sums, and the visits. Those of an actor are together, in order of target."""
        numbers = np.argsort(self.target_codes).astype(np.int32)
        usable = Mapped(partial(tasks.usable, self._roles, Busiest.of(self.actor_rows, self.most_rows), numbers))
        # An actor has no more visits than rows, nor than there are targets.
        sizes = [self._roles.sizes[2], len(numbers), len(numbers), min(int(self.actor_rows.max()), len(numbers)) + 1, 1]
        scan = PartScan(Mapped(visits_of), Summed(partial(count_visits, self._crawling), sizes))
        loads = np.minimum(self.actor_rows, self.most_rows)
        totals, visits = self._regrouped_pass(self._tensor.parts, usable, loads, scan, keep=True)
        assert visits is not None
        return [sums.all() for sums in totals.sums], visits

    def _regrouped(
        self, records: tasks.Columns, loads: Array, function: tasks.Summing, sizes: Sequence[int] = (_WIDE,)
    ) -> list[Sums]:
        """Make records of the visits, regroup those, and sum what the function makes of them."""
        scan = PartScan(Filter({}), Summed(function, sizes))
        return self._regrouped_pass(self._by_actor[1], Mapped(records), loads, scan)[0].sums

    def _sums(self, function: tasks.Summing, size: int = _WIDE) -> Sums:
        """Sum what the function makes of the visits."""
        return self._checked_pass(self._by_actor[1], PartScan(Filter({}), Summed(function, [size])))[0].sums[0]


def _only(loads: Array, targets: Flags | None) -> Array:
    return loads if targets is None else loads * targets


def _asked(targets: Flags | None) -> list[list[Array]]:
    return [] if targets is None else [[np.flatnonzero(targets)]]


def _fields(sums: Sequence[Sums]) -> list[Array]:
    """The keys of the first sums, which are never zero, and the value of each of the sums at those keys."""
    keys = sums[0].items()[0]
    return [keys, *(summed.at(keys) if len(keys) else keys for summed in sums)]
