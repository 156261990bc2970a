"""The climbs in one neighbourhood: from each start, the likeliest targets, span and actors in turn."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from dcube_spark.core.arrays import Array, distinct
from dcube_spark.core.runs import places_among
from dcube_spark.search.evidence import BAR
from dcube_spark.search.rings.groups import ACTORS, COMMUNITY, RING, SIDES, TARGETS, Group
from dcube_spark.search.rings.kinds import verdict
from dcube_spark.search.rings.model import Counts
from dcube_spark.search.rings.timing import is_in_waves, last_moment, middle, timed
from dcube_spark.search.rings.visits import Visits


def climbs(visits: Visits, starts: Sequence[Group]) -> Iterator[tuple[int, Group | None]]:
    """What becomes of each start, by its place. Once too many of one sort have come to nothing, the rest are left.

    It is a group with a kind, or the start with its actors if chance explains it, or None if it adds nothing new.
    """
    profile, settings = visits.profile, visits.profile.settings
    # For each visit, the shortest span of a community that has it, and its share of the evidence of a ring that has.
    lengths, credit = np.full(len(visits.times), np.inf), np.zeros(len(visits.times))
    misses = Counter[tuple[int, bool]]()
    share = len(visits.times) / min(profile.visits, settings.neighbourhood)
    allowed = settings.effort * max(settings.misses * share, settings.least)
    for n, start in enumerate(starts):
        length = int(profile.visits_in(start.first, start.last))
        sort = min(len(start.targets), settings.least), length == profile.visits
        if misses[sort] >= allowed:
            continue
        visits.read = 0
        actors, targets, rows = _first_rows(visits, start)
        # A group may lie within a community, if it is far shorter.
        if len(actors) < settings.least or middle(credit[rows]) or middle(lengths[rows]) <= settings.far * length:
            yield n, None
            continue
        counts, evidence, habit = _best_climb(timed(visits, actors, targets, int(middle(visits.times[rows]))))
        length = int(middle(profile.visits_in(counts.firsts, counts.lasts)))
        work = 1 + visits.read // settings.rows_of_a_miss
        if evidence < BAR:
            misses[sort] += work
            yield n, Group(visits.codes[ACTORS][actors], start.targets, *counts.span)
        # Two rings glued together have less evidence than they have apart.
        elif evidence < credit[counts.inside].sum() + BAR:
            misses[sort] += work
            yield n, None
        else:
            if habit:
                misses[sort] += work * (middle(lengths[counts.inside]) <= settings.far * length)
                lengths[counts.inside] = np.minimum(lengths[counts.inside], length)
            else:
                credit[counts.inside] = evidence / counts.seen
            yield n, _as_group(counts, evidence, habit)


def _first_rows(visits: Visits, start: Group) -> tuple[Array, Array, Array]:
    """A start's actors, targets and visits. A pair's actors came to its first target in its span, and to the other.

    A flood's targets are any that its actors came to.
    """
    actors, targets = (places[known] for places, known in map(places_among, visits.codes, start.sides))
    if not len(start.targets):
        targets = distinct(visits.values[TARGETS][visits.of(ACTORS, actors)])
    rows = visits.of(TARGETS, targets)
    if not len(start.actors) and len(targets) == 2:
        on_first = visits.values[TARGETS][rows] == targets[0]
        then = rows[on_first & (visits.times[rows] >= start.first) & (visits.times[rows] <= start.last)]
        actors = np.intersect1d(visits.values[ACTORS][then], visits.values[ACTORS][rows[~on_first]], assume_unique=True)
    return actors, targets, rows[visits.among(ACTORS, actors, rows)]


def _best_climb(start: Counts) -> tuple[Counts, float, str | None]:
    """A climb takes in only likely values. In a brief but thin group few are likely until most of the others are in.

    So if that fails, it starts again from all that has two hits at the time.
    """
    for from_above in (False, True) if start.is_brief else (False,):
        counts = _climb(_all_around(start) if from_above else start)
        if counts is not None and (counts.evidence >= BAR or counts.is_brief):
            evidence, habit = verdict(counts)
            if evidence >= BAR:
                return counts, evidence, habit
    return start, 0, None


def _climb(counts: Counts) -> Counts | None:
    least = counts.profile.settings.least
    for done in range(counts.profile.settings.rounds):
        before, weaker = counts.sides, counts.evidence
        wide, rows = _widened(counts, len(before[TARGETS]) == 1 or np.ptp(counts.firsts) > 0)
        targets = wide.likely_targets(rows, counts if done else None)
        if len(targets) < 2:
            return None
        counts = _moved(counts, before[ACTORS], targets)
        if len(actors := counts.likely_actors()) < least:
            return None
        counts = _moved(counts, actors, counts.sides[TARGETS])
        if all(map(np.array_equal, before, counts.sides)) or (counts.evidence < min(weaker, 0) and not counts.is_brief):
            break
    return counts if min(len(counts.hits(side, counts.inside)[0]) for side in SIDES) >= least else None


def _all_around(counts: Counts) -> Counts:
    for _ in range(2):
        wide, rows = _widened(counts, False)
        counts = _moved(counts, counts.sides[ACTORS], distinct(counts.sides[TARGETS], wide.hits(TARGETS, rows)[0]))
        others = counts.hits(ACTORS, counts.rows[counts.is_in_span])[0]
        counts = _moved(counts, distinct(counts.sides[ACTORS], others), counts.sides[TARGETS])
    return counts


def _moved(counts: Counts, actors: Array, targets: Array) -> Counts:
    if all(map(np.array_equal, (actors, targets), counts.sides)):
        return counts
    return timed(counts.visits, actors, targets, int(middle(counts.visits.times[counts.inside])))


def _widened(counts: Counts, at_any_time: bool) -> tuple[Counts, Array]:
    """The group in thrice its span or at any time, where more targets may be, and all its members' visits then."""
    visits, profile, (actors, targets) = counts.visits, counts.profile, counts.sides
    first, last = (0, profile.moments - 1) if at_any_time else profile.around(*counts.span)
    rows = visits.of(ACTORS, actors)
    rows = rows[(visits.times[rows] >= first) & (visits.times[rows] <= last)]
    return Counts(visits, actors, targets, np.full(len(targets), first), np.full(len(targets), last)), rows


def _as_group(counts: Counts, evidence: float, habit: str | None) -> Group:
    visits = counts.visits
    actors, targets = (visits.codes[side][distinct(visits.values[side][counts.inside])] for side in SIDES)
    facts = counts.seen, counts.expected, evidence, COMMUNITY if habit else RING, habit, is_in_waves(counts)
    return Group(actors, targets, counts.span[0], last_moment(visits, counts.inside), *facts)
