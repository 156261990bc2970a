"""Finds the targets that a group's members share outside its neighbourhood, from the visits of a few of them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import runs_of, sorted_rows
from dcube_spark.search.evidence import in_steps, surprise
from dcube_spark.search.rings.groups import TARGETS, Group
from dcube_spark.search.rings.neighbourhoods import Owners
from dcube_spark.search.rings.profile import Profile


class Scouts:
    def __init__(self, profile: Profile, groups: Sequence[Group], rows: Array) -> None:
        """`rows` are each actor's. Groups send their quietest members, who in all have about one log's rows."""
        self.profile, settings = profile, profile.settings
        each = min(settings.effort * max(profile.visits, settings.pairs) // len(groups), settings.neighbourhood)
        quietest = [group.actors[np.argsort(rows[group.actors], kind="stable")] for group in groups]
        self.members = [own[np.cumsum(rows[own]) <= each] for own in quietest]
        self.loads = np.array([rows[own].sum() for own in self.members])
        self.spans = np.array([profile.around(group.first, group.last) for group in groups])
        self._owners = Owners(self.members)

    def rows(self, visits: Sequence[Codes]) -> list[Codes]:
        """For each visit of a scout: the number of its group, its target, and 1 if it is about the group's time."""
        groups, rows = self._owners.of(visits[0])
        times, (firsts, lasts) = visits[2].take(rows), self.spans[groups].T
        return [groups, visits[1].take(rows), ((times >= firsts) & (times <= lasts)).astype(np.int32)]

    def likely(self, rows: Sequence[Codes]) -> Iterator[tuple[Array, None]]:
        """From all the rows of some groups, a key of group and target for as many likely ones as a task can hold."""
        profile, (groups, targets, is_then) = self.profile, sorted_rows(rows)
        starts, hits = runs_of(groups, targets)
        starts, ends = starts[hits > 1], (starts + hits)[hits > 1]
        lows, highs = (np.searchsorted(groups, groups[starts], side) for side in ("left", "right"))
        groups, targets, steps = groups[starts], targets[starts], np.zeros(len(starts), np.int64)
        for before in (np.arange(len(is_then) + 1), np.append(0, np.cumsum(is_then))):  # At any time, and then.
            hits, theirs = before[ends] - before[starts], before[highs] - before[lows]
            expected = theirs * profile.audiences[targets] / profile.visits
            steps = np.maximum(steps, in_steps(surprise(hits, expected)) * (hits > 1))
        order = np.lexsort((-steps, groups))
        order = order[steps[order] > 1000 * math.log(profile.sizes[TARGETS])]
        loads, (firsts, lengths) = profile.loads[targets[order]], runs_of(groups[order])
        ahead = np.cumsum(loads) - loads
        order = order[ahead - np.repeat(ahead[firsts], lengths) < profile.settings.neighbourhood]
        yield groups[order].astype(np.int64) << 31 | targets[order], None
