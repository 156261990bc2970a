"""Ranks everyone in two rounds: by their ties to the known actors, and by their ties to those closest to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Masses
from dcube_spark.search.cases.facets import WHAT
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.known.comparisons import KeyComparison, comparisons_in
from dcube_spark.search.known.evidence import NAT, STEPS, TieRows, count_steps, strongest_ties
from dcube_spark.search.known.overlaps import Overlap, SuspectSet, overlaps_of
from dcube_spark.search.known.settings import TieSettings

# The weight of the closest actor of all, in the second round.
_HEAVIEST = 1 << 10


@dataclass(frozen=True)
class TieRound:
    overlaps: list[Overlap]
    ties: TieRows


@dataclass(frozen=True)
class TieOutcome:
    # Those with any tie, closest first, and their evidence. The known actors are not among them.
    actors: Codes
    nats: Array
    risks: Array
    # The ties to the known actors, and then to the closest ones. A round with nobody to start from is missing.
    rounds: list[TieRound]


def find_ties(log: Log, known: Codes, actor_rows: Masses, settings: TieSettings) -> TieOutcome:
    """`known` are in order, and there is at least one."""
    comparisons, nats, rounds = comparisons_in(log, settings), np.zeros(log.actors, np.int64), list[TieRound]()

    def weigh(suspects: SuspectSet, overlaps: list[Overlap], weights: Sequence[float]) -> None:
        function = partial(strongest_ties, overlaps, weights, suspects, settings)
        ties = TieRows(*log.scanner.rows("weighing ties", function, len(TieRows._fields)))
        nats[ties.actors[ties.slots == 0]] += ties.totals[ties.slots == 0]
        nats[known] = 0
        rounds.append(TieRound(overlaps, ties))

    if comparisons:
        suspects = SuspectSet(known, np.ones(len(known), np.int64))
        overlaps = _overlaps(log, comparisons, suspects, actor_rows, settings)
        # The rounds count half each. But an identifier that is shared with a known actor needs no second opinion.
        halves = [weight / 2 for weight in _weights(log, overlaps, suspects, settings)]
        weigh(
            suspects, overlaps, [1.0 if c.is_identifying else half for c, half in zip(comparisons, halves, strict=True)]
        )
        if nats.any():
            suspects = _closest(nats, max(settings.closest, len(known)))
            weigh(suspects, _overlaps(log, comparisons, suspects, actor_rows, settings), halves)
    actors = _ranked(nats)
    return TieOutcome(actors, nats[actors], nats[actors] / (nats[actors] + settings.even_risk * NAT), rounds)


def _overlaps(
    log: Log, comparisons: Sequence[KeyComparison], suspects: SuspectSet, actor_rows: Masses, settings: TieSettings
) -> list[Overlap]:
    rows = int(np.minimum(actor_rows[suspects.actors], log.settings.actor_rows).sum())
    share = log.settings.effort * settings.timed_rows / max(rows, 1)
    limit = "acting on a known actor's target at the same time was sought in a sample; --effort raises that"
    if share < 1 and any(comparison.is_timed for comparison in comparisons) and limit not in log.limits:
        log.limits.append(limit)
    return overlaps_of(log, comparisons, suspects, share)


def _weights(log: Log, overlaps: Sequence[Overlap], known: SuspectSet, settings: TieSettings) -> list[float]:
    """A comparison counts by the square of its agreement: how well it finds each known actor from the others.

    That is the share of all actors that have less evidence than the known one, less the share that have more.
    """
    measured = [overlap for overlap in overlaps if not overlap.comparison.is_identifying and overlap.weight > 1]
    agreements = dict.fromkeys(overlaps, settings.assumed_agreement)
    function, sizes = partial(count_steps, measured, known, settings), [STEPS] * 2 * len(measured)
    sums = log.scanner.sums("comparing the known with each other", function, sizes) if measured else []
    for overlap, everyone, theirs in zip(measured, sums[::2], sums[1::2], strict=True):
        everyone = np.append(overlap.actors - everyone.sum(), everyone[1:])
        theirs = np.append(overlap.weight - theirs.sum(), theirs[1:])
        less, more = np.cumsum(everyone) - everyone, overlap.actors - np.cumsum(everyone)
        ahead = int(theirs @ (less - more)) / overlap.actors
        agreements[overlap] = (ahead + settings.assumed_agreement) / (overlap.weight + 1)

    def least(comparison: KeyComparison) -> float:
        if comparison.is_identifying:
            return 1.0
        return settings.target_agreement if comparison.kind == WHAT else settings.least_agreement

    return [max(agreement, least(overlap.comparison)) ** 2 for overlap, agreement in agreements.items()]


def _closest(nats: Array, most: int) -> SuspectSet:
    """Each weighs by the square of its evidence, so that those who only fill the list do not drown the close."""
    actors = np.sort(_ranked(nats)[:most])
    return SuspectSet(actors, np.ceil(np.square(nats[actors] / nats.max()) * _HEAVIEST).astype(np.int64))


def _ranked(nats: Array) -> Codes:
    return np.argsort(-nats, kind="stable")[: np.count_nonzero(nats)].astype(np.int32)
