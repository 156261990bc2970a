"""Tells a ring from the groups that chance does not explain either, but habit does.

Do different actors act at the same time as each other, more than the targets' own traffic explains?
"""

import numpy as np

from dcube_spark.core.arrays import Array
from dcube_spark.core.runs import runs_of
from dcube_spark.search.evidence import BAR, MARGIN, surprise_among
from dcube_spark.search.rings.groups import ACTORS, BUNDLE, ROUTINE, TARGETS, TASTE
from dcube_spark.search.rings.model import Counts
from dcube_spark.search.rings.timing import middle, spread


def verdict(counts: Counts) -> tuple[float, str | None]:
    """The group's evidence, and the habit that explains it, or None if it is a ring."""
    visits, profile, settings = counts.visits, counts.profile, counts.profile.settings
    firsts, lasts = (profile.seconds[moments[counts.inside]] for moments in (visits.times, visits.lasts))
    if np.mean(visits.is_steady[counts.inside] & (lasts - firsts > profile.duration * 3 / 4)) >= 1 / 4:
        return counts.evidence, ROUTINE
    # How long one member takes over the targets, and how far apart different members come to one target.
    sitting, apart = (_length(values[counts.inside], firsts, profile.tick) for values in visits.values)
    # Where all of them act in the same few runs, that too makes a member quick. Then they do not take turns.
    turns = [_length(values[counts.inside], np.searchsorted(np.sort(firsts), firsts), 1) for values in visits.values]
    in_turns = MARGIN * turns[ACTORS] < turns[TARGETS]
    in_sittings = in_turns and settings.well * sitting < apart
    if in_sittings and not counts.is_brief:
        return counts.evidence, BUNDLE
    alike = _outsiders_alike(counts)
    # The share of a target's own traffic that comes as near to them.
    near = min(max(apart / profile.duration, _outsiders_near(counts)), 1)
    if in_sittings or MARGIN * alike >= 1:  # The targets then count as one, and the members must pile onto it.
        crowd = len(counts.sides[ACTORS])
        everyone = crowd * len(counts.rows) / counts.seen
        evidence = float(surprise_among(crowd, MARGIN * near * everyone, everyone)) - profile.cost_of_a_span
        if evidence < BAR:
            return counts.evidence, BUNDLE if in_sittings else TASTE
        # A crowd that the news sends to a page or a quest piles on too, but in turns, over more than anyone's sitting.
        is_crowd = in_sittings or (in_turns and _outsiders_sitting(counts) < apart)
        habit = BUNDLE if is_crowd and settings.well * alike >= 1 else None
        counts_as_one = counts.fill > 1 / 2 and (habit or not in_sittings)
        return max(counts.evidence, round(evidence, 3) if counts_as_one else 0), habit
    near = min(max(near, (apart + middle(lasts - firsts)) / profile.duration), 1)
    beyond_chance = max(counts.fill * (1 - MARGIN * counts.expected / counts.seen), 0)
    return counts.evidence, None if beyond_chance**2 / near >= settings.meeting else TASTE


def _outsiders_near(counts: Counts) -> float:
    """The share of the outsiders' visits to the targets that falls in the spans, or would at the rate around them.

    It is no less than the share of everyone else's visits to anything that falls there.
    """
    profile, outsiders, far = counts.profile, ~counts.is_members, counts.profile.settings.far
    ends = np.minimum(counts.lasts, counts.span[1])  # Later rows of the same pairs are no visits.
    firsts, lasts = profile.seconds[counts.firsts], profile.seconds[ends]
    places, seconds = counts.places[outsiders], profile.seconds[counts.visits.times[counts.rows[outsiders]]]
    around = np.abs(seconds - (firsts + lasts)[places] / 2) <= far * (lasts - firsts + profile.tick)[places]
    within = counts.is_in_span[outsiders] & (seconds <= lasts[places])
    own = max(within.sum(), around.sum() / (2 * far)) / (len(places) + 1)
    others = middle(profile.visits_in(counts.firsts, ends)) - counts.seen
    return float(max(own, others / (profile.visits - counts.seen + 1)))


def _outsiders_alike(counts: Counts) -> float:
    """How many of the other targets an outsider who comes to one goes on to, as a share of what a member does."""
    outsiders = counts.rows[~counts.is_members]
    (actors, hits), own = counts.hits(ACTORS, outsiders), counts.hits(ACTORS, counts.inside)[1]
    busy = counts.visits.marginals[ACTORS][actors].sum(axis=1, dtype=float)
    # A busy outsider comes to several by chance, as often as anyone comes to them at all.
    visitors = len(outsiders) - (hits - 1).sum()
    further = np.maximum(hits - 1 - (busy - hits) * visitors / counts.profile.visits, 0)
    return float((hits * further).sum() / (len(outsiders) + 1) / max((own * (own - 1)).sum() / counts.seen, 1e-9))


def _outsiders_sitting(counts: Counts) -> float:
    visits, rows = counts.visits, counts.rows[~counts.is_members]
    return _length(visits.values[ACTORS][rows], counts.profile.seconds[visits.times[rows]], counts.profile.tick)


def _length(values: Array, seconds: Array, tick: float) -> float:
    """How long one value's visits usually last. If they come in several runs, its short pauses show that."""
    order = np.lexsort([seconds, values])
    values, seconds = values[order], seconds[order]
    lengths = runs_of(values)[1]
    pauses = ((np.diff(seconds) + tick) * np.repeat(lengths, lengths)[1:])[values[1:] == values[:-1]]
    return min(spread(values, seconds)[1] + tick, max(2 * middle(pauses), tick))
