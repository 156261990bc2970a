"""Finds floods: brief spans in which actors who are seen at no other time make a large part of the log.

A flood is most of the traffic that it would be compared with, and may spread over all the targets. So it shows neither
in pairs of targets nor on any one of them. It is a start, and if no ring comes of it, a pile-on on the whole log.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.runs import runs_of, spans
from dcube_spark.search.evidence import BAR, surprise
from dcube_spark.search.rings.groups import PILE_ON, Group
from dcube_spark.search.rings.profile import Profile


@dataclass(frozen=True)
class FloodFinder:
    profile: Profile

    def by_moment(self, visits: Sequence[Codes]) -> Iterator[tuple[Array, None]]:
        yield visits[2].take(self._of_passers_by(visits)), None

    def actors(self, first: int, last: int, visits: Sequence[Codes]) -> Iterator[tuple[Array, None]]:
        rows = self._of_passers_by(visits)
        yield visits[0].take(rows[(visits[2].take(rows) >= first) & (visits[2].take(rows) <= last)]), None

    def _of_passers_by(self, visits: Sequence[Codes]) -> Array:
        """The visits of the actors that have enough targets for a ring, and all of whose rows lie in a brief span."""
        profile, (starts, degrees) = self.profile, runs_of(visits[0])
        if not len(starts):
            return starts
        first, last = np.minimum.reduceat(visits[2], starts), np.maximum.reduceat(visits[3], starts) >> 1
        passes = profile.is_brief(first, last) & (degrees >= profile.settings.least)
        return spans(starts[passes], degrees[passes])

    def spans(self, totals: Array) -> Iterator[tuple[int, int]]:
        """From the totals of `by_moment`, the brief spans that are far above the mean rate, by a stretch's visits."""
        profile, settings, counts = self.profile, self.profile.settings, totals.copy()
        least = max(profile.visits / settings.stretches, settings.least_flood)
        rate = settings.pile_on_lift * counts.sum() / profile.duration
        while counts.sum() >= least:
            through = np.cumsum(counts)
            opens = through - counts - rate * profile.seconds
            excess = through - rate * (profile.seconds + profile.tick) - np.minimum.accumulate(opens)
            last = int(excess.argmax())
            first = int(opens[: last + 1].argmin())
            if excess[last] < least:
                break
            seen, expected = self._seen_and_expected(totals, first, last)
            if profile.is_brief(first, last) and seen >= settings.pile_on_lift * expected:
                yield first, last
            counts[first : last + 1] = 0

    def flood(self, totals: Array, actors: Codes, first: int, last: int) -> Group | None:
        """Its evidence counts each actor once, since one that comes at all makes all its visits then."""
        profile, (seen, expected) = self.profile, self._seen_and_expected(totals, first, last)
        evidence = round(float(surprise(len(actors), len(actors) * expected / seen)) - profile.cost_of_a_span, 3)
        stands = len(actors) >= profile.settings.least_crowd and evidence >= BAR
        return Group(actors, np.empty(0, np.int32), first, last, seen, expected, evidence, PILE_ON) if stands else None

    def _seen_and_expected(self, totals: Array, first: int, last: int) -> tuple[int, float]:
        """As a pile-on is, a span is compared with the rest of the log both by the clock and by the traffic."""
        profile, seen = self.profile, int(totals[first : last + 1].sum())
        seconds, traffic = profile.time_in(first, last), profile.visits_in(first, last)
        share = max(seconds / profile.duration, traffic / (profile.visits - traffic + 1))
        return seen, float(share * (totals.sum() - seen + 1))
