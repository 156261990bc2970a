"""Decides what a group is, and who belongs in it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dcube_spark.core.arrays import distinct
from dcube_spark.core.runs import places_among
from dcube_spark.search.evidence import BAR, MARGIN, in_steps
from dcube_spark.search.rings.communities import is_community
from dcube_spark.search.rings.counts import Counts, Log, rated
from dcube_spark.search.rings.moves import widened, with_best_span
from dcube_spark.search.rings.profile import ACTORS, LEAST, TARGETS
from dcube_spark.search.rings.protocol import COMMUNITY, RING, Group, sides_of

# No group is taken to be so thorough that one missed target rules a member out.
_FULLEST = 0.9
# However much of the traffic is a ring's own, outsiders are taken to have this share of it.
_LEAST_LEFT = 0.1


def judged(log: Log, peaks: Sequence[Group]) -> list[Group]:
    """Each peak as a community, or as a ring of the members that earn their place, unless chance explains it."""
    groups = log.cache.map(partial(with_verdict, log), peaks, sides_of)
    communities, cores = ([group for group in groups if group.kind == kind] for kind in (COMMUNITY, RING))
    rings = cores
    for side in (ACTORS, TARGETS, ACTORS):
        pairs = log.cache.map(partial(_with_candidates, log, side), rings, sides_of)
        rings = log.cache.map(partial(_members, log, side), pairs, lambda pair: pair[1].sides)
        left = [n for n, ring in enumerate(rings) if len(ring.sides[side]) >= LEAST]
        cores, rings = [cores[n] for n in left], [rings[n] for n in left]
    found = log.cache.map(partial(_finished, log), list(zip(cores, rings, strict=True)), lambda pair: pair[1].sides)
    return [group for group in [*communities, *found] if group and group.evidence >= BAR]


def _finished(log: Log, pair: tuple[Group, Group]) -> Group | None:
    """The ring in its best span. Its evidence is that of its members in the climb's peak, if that is more."""
    core, ring = pair[0], with_best_span(log, pair[1])
    if ring is None:
        return None
    ring = with_verdict(log, ring)
    sides = [codes[places_among(own, codes)[1]] for own, codes in zip(core.sides, ring.sides, strict=True)]
    if ring.in_waves or min(map(len, sides)) < LEAST:
        return ring
    core = rated(Counts(log, Group.of(sides[ACTORS], sides[TARGETS], *ring.span)), against_peers=True)
    return replace(ring, evidence=max(ring.evidence, core.evidence))


def with_verdict(log: Log, group: Group) -> Group:
    group = rated(Counts(log, group), against_peers=True)
    return replace(group, kind=COMMUNITY if is_community(log, group) else RING)


def _with_candidates(log: Log, side: int, ring: Group) -> tuple[Group, Group]:
    """A climb leaves out busy members, since they add little evidence. Here they get another chance."""
    if ring.in_waves:
        return ring, ring
    sides = list(ring.sides)
    sides[side] = distinct(sides[side], widened(log, ring, side, thrifty=False).sides[side])
    return ring, Group.of(sides[ACTORS], sides[TARGETS], *ring.span)


def _members(log: Log, side: int, pair: tuple[Group, Group]) -> Group:
    """The candidates that are likelier to be members, with the ring's usual share of hits, than outsiders."""
    ring, counts = (Counts(log, group) for group in pair)
    profile, hits, possible = log.profile, counts.hits[side], len(ring.group.sides[1 - side])
    by_activity, by_crowd = counts.chance[side]
    # An outsider meets the ring's other side at the rate that is left once the ring's own rows are taken out.
    if side == ACTORS:
        ever = profile.totals[ring.level] * ring.shares[TARGETS].sum()
        rate = max(_left(ring.seen, ever), ring.expected_of_peers() / ring.expected[0] / MARGIN)
        chance = np.maximum(by_activity * rate, by_crowd * _left(ring.seen, ring.crowds.sum()))
        if not ring.group.in_waves:  # A crawler picks targets evenly, not by their popularity.
            chance = np.maximum(chance, counts.activity * possible / profile.sizes[TARGETS])
    else:
        chance = np.maximum(by_activity * _left(ring.seen, ring.activity.sum()), by_crowd)
    member = min(max(float(np.median(ring.hits[side])), 1) / possible, _FULLEST)
    outsider = np.clip(-np.expm1(-MARGIN * chance / possible), 1e-12, member)
    odds = hits * np.log(member / outsider) + (possible - hits) * np.log((1 - member) / (1 - outsider))
    prior = math.log(profile.sizes[side] / len(ring.hits[side]))
    return counts.group.keeping(side, np.flatnonzero((hits > 1) & (in_steps(odds) > 1000 * prior)))


def _left(own: float, among: float) -> float:
    return max(1 - own / max(among, 1), _LEAST_LEFT)
