"""Tells a ring from the groups that chance does not explain either, but habit does."""

import math

import numpy as np

from dcube_spark.core.runs import runs_of, sorted_rows, starts_run
from dcube_spark.search.rings.counts import Counts, Log
from dcube_spark.search.rings.profile import LEAST, SLOTS, TARGETS
from dcube_spark.search.rings.protocol import Group

# Shared taste can make a group this many times as likely as chance.
_TASTE = 10
# Given long enough, it can bring a group to use this share of its pairs.
_KEENEST = 2 / 3
# What lasts for more than this share of the log is no single event.
_LONG = 0.25
# A group is routine if it runs through this share of the log, and its pairs come back in this share of its slots.
_ALWAYS = 0.9
_STEADILY = 0.5
# A sitting is an actor's rows with no longer pause than so many seconds.
_PAUSE = 10
# A bundle has the first share of its rows in sittings all through the log, or the second over at least some hours.
_MOSTLY, _WHOLLY = 0.8, 0.98
_HOURS = 6


def is_community(log: Log, group: Group) -> bool:
    """The group's actors and targets must be in the cache."""
    clock, (first, last) = log.profile.clock, group.span
    duration = clock.seconds[last] - clock.seconds[first]
    is_long = clock.moments == 1 or duration > _LONG * clock.duration
    is_mild = group.seen < _TASTE * max(Counts(log, group).expected)
    # A ring that uses half its pairs may fall two standard deviations short of that.
    is_thin = group.fill < 0.5 - 1 / math.sqrt(len(group.actors) * len(group.targets))
    # A town's diners, or a genre's fans.
    if (is_thin and (is_long or is_mild)) or (is_long and is_mild and group.fill < _KEENEST):
        return True
    return (duration >= _ALWAYS * clock.duration and _is_routine(log, group)) or _is_bundle(log, group, is_long)


def _is_routine(log: Log, group: Group) -> bool:
    """Whether most of its visits are of pairs that keep coming back, as those of a fleet of probes do."""
    if group.in_waves or log.profile.clock.moments < SLOTS[1]:
        return False
    slots = runs_of(*Counts(log, group, level=1).inside[:2])[1]
    return bool(2 * slots[slots >= _STEADILY * SLOTS[1]].sum() >= slots.sum())


def _is_bundle(log: Log, group: Group, is_long: bool) -> bool:
    """Whether its targets are always fetched together, whoever comes and whenever, as a page and its images are.

    A long group may be several bundles, since each visit that they share by chance counts many times.
    """
    clock, size = log.profile.clock, len(group.targets)
    if clock.moments == 1 or clock.tick > _PAUSE:
        return False
    cells = log.cache.of(TARGETS, group.targets)
    actors, times, targets = sorted_rows([cells.other, cells.times, cells.own])
    seconds = clock.seconds[times]
    sittings = np.cumsum(starts_run(actors) | (np.diff(seconds, prepend=seconds[0]) > _PAUSE), dtype=np.int32)
    own, hit = sorted_rows([sittings, targets])
    is_whole = np.bincount(own[starts_run(own, hit)])[sittings] >= min(size // 2 + 1, LEAST if is_long else size)
    share = np.median(np.bincount(targets, is_whole, size) / np.bincount(targets, minlength=size).clip(1))
    if share < _MOSTLY:
        return False
    # By its first sitting, so that a few accounts that come again and again are no steady stream of visitors.
    arrivals = seconds[is_whole][starts_run(actors[is_whole])]
    spread = np.subtract(*np.quantile(arrivals, [0.9, 0.1]))
    return bool(spread > _LONG * clock.duration or (share >= _WHOLLY and spread > 3600 * _HOURS))
