"""When a group acts: its span, or a wave for each of its targets."""

from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array
from dcube_spark.core.runs import runs_of
from dcube_spark.search.evidence import in_steps, surprise
from dcube_spark.search.rings.groups import ACTORS, TARGETS
from dcube_spark.search.rings.model import Counts
from dcube_spark.search.rings.visits import Visits


def middle(numbers: Array, share: float = 0.5) -> float:
    """The number that has this share of them below it, or 0 if there are none."""
    place = int(share * len(numbers))
    return float(np.partition(numbers, place)[place]) if len(numbers) else 0.0


def spread(values: Array, seconds: Array) -> tuple[Array, float]:
    """From times in order of value and time: each value's middle time, and how long a value's times usually last.

    It is judged by the three quarters that lie nearest to the middles, so a few strays do not move it.
    """
    starts, lengths = runs_of(values)
    middles = seconds[starts + lengths // 2]
    distances = np.delete(np.abs(seconds - np.repeat(middles, lengths)), starts + lengths // 2)
    return middles, 2 * middle(distances, 0.75) / 0.75


def timed(visits: Visits, actors: Array, targets: Array, around: int) -> Counts:
    """The group in waves, if it has them, and otherwise in its most surprising span near the moment `around`."""
    profile, rows = visits.profile, visits.of(TARGETS, targets)
    rows = rows[visits.among(ACTORS, actors, rows)]
    values, times = visits.values[TARGETS][rows], visits.times[rows]
    targets = values[runs_of(values)[0]]
    middles, width = spread(values, profile.seconds[times])
    width += profile.tick
    if np.ptp(middles) > profile.settings.far * width:
        # A wave keeps its stragglers, and has room for members that are yet to be found.
        starts, lengths = runs_of(values)
        distances = profile.seconds[times] - np.repeat(middles, lengths)
        distances[np.abs(distances) > profile.settings.far * width] = 0
        early, late = (middles + extreme.reduceat(distances, starts) for extreme in (np.minimum, np.maximum))
        return Counts(visits, actors, targets, *profile.moments_within(early - width / 2, late + width / 2))
    elsewhere = [
        max(visits.marginals[side][own].sum(dtype=float) - len(rows), len(own)) / profile.visits
        for side, own in enumerate((actors, targets))
    ]
    first, last = _best_span(visits, np.sort(times), elsewhere[ACTORS] * elsewhere[TARGETS], around)
    last = last_moment(visits, rows[(times >= first) & (times <= last)])
    return Counts(visits, actors, targets, np.full(len(targets), first), np.full(len(targets), last))


def _best_span(visits: Visits, times: Array, chance: float, around: int) -> tuple[int, int]:
    """`chance` is that of any one visit of the log being the group's."""
    starts, counts = runs_of(times)
    moments, ends = times[starts], starts + counts

    def best(low: Any, high: Any) -> int:
        expected = chance * visits.profile.visits_in(moments[low], moments[high])
        return int(in_steps(surprise(ends[high] - starts[low], expected)).argmax())

    high = min(int(np.searchsorted(moments, around)), len(moments) - 1)
    for _ in range(2):
        low = best(slice(high + 1), high)
        high = low + best(low, slice(low, None))
    return int(moments[low]), int(moments[high])


def is_in_waves(counts: Counts) -> bool:
    """Whether most targets' spans lie clear of the middle one."""
    firsts, lasts = counts.profile.seconds[counts.firsts], counts.profile.seconds[counts.lasts]
    return middle(np.abs(firsts - middle(firsts))) > middle(lasts - firsts)


def last_moment(visits: Visits, rows: Array) -> int:
    """Where some visits end, with the rows of pairs that come back. A few that come back much later are left out."""
    lasts = visits.lasts[rows]
    seconds = visits.profile.seconds[lasts]
    early, late = middle(seconds, 0.25), middle(seconds, 0.75)
    return int(max(visits.times[rows].max(), lasts[seconds <= late + 2 * (late - early)].max()))
