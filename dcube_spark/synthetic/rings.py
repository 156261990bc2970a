"""Rings to plant in a log, as codes of its actors, targets and times."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dcube_spark.cleaning.buckets import TimeBucket, parse_bucket
from dcube_spark.cleaning.subnets import SubnetBucket
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError

KINDS = {
    "burst": "30x12:1d",
    "small": "10x6:2d",
    "fortnight": "40x12:14d:80%",
    "camouflaged": "40x12:14d:80%:camouflage",
    "fresh": "50x8:30d:70%:camouflage:new",
    "slow": "40x15:80%",
}
_FLAGS = ("camouflage", "new", "waves")
_MOST_PAIRS = 10**7


@dataclass(frozen=True)
class RingShape:
    name: str
    actors: int
    targets: int
    # The length of its span, or with `waves` of each target's own.
    seconds: float = math.inf
    # The share of its (actor, target) pairs that get a row.
    fill: float = 1.0
    # Whether its actors have as many rows again, on targets drawn by popularity.
    camouflage: bool = False
    # Whether its actors are new to the log.
    new: bool = False
    waves: bool = False

    @staticmethod
    def of(name: str) -> "RingShape":
        """From the name of a kind, or from a spelling such as those of KINDS."""
        size, *traits = KINDS.get(name.strip(), name).strip().lower().split(":")
        wrong = InputError(
            f"--rings takes any of {', '.join(KINDS)}, or ACTORSxTARGETS followed by any of :SPAN, :FILL%, "
            f":{', :'.join(_FLAGS)}, as in 40x12:14d:80%; not {name!r}"
        )
        if not (sizes := re.fullmatch(r"([1-9]\d*)[x×]([1-9]\d*)", size)):
            raise wrong
        given: dict[str, Any] = {}
        for trait in traits:
            if trait in _FLAGS:
                given[trait] = True
            elif re.fullmatch(r"(100|[1-9]\d?)%", trait):
                given["fill"] = int(trait[:-1]) / 100
            else:
                try:
                    span = parse_bucket("", trait, None)
                except InputError:
                    raise wrong from None
                if isinstance(span, SubnetBucket):
                    raise wrong
                given["seconds"] = (
                    span.micros / 1e6 + span.months * 30 * 86400 if isinstance(span, TimeBucket) else float(span.width)
                )
        if int(sizes[1]) * int(sizes[2]) > _MOST_PAIRS:
            raise InputError(f"--rings asks for more than {_MOST_PAIRS:,} pairs in {name!r}, the limit")
        return RingShape(name.strip(), int(sizes[1]), int(sizes[2]), **given)


class PlantedRing(NamedTuple):
    # The codes of the actor, target and moment of each row.
    rows: list[Array]
    camouflage: list[Array]


def planted_rings(
    shapes: Sequence[RingShape], actors: int, popularity: Array, seconds: Array, random: np.random.Generator
) -> list[PlantedRing]:
    """Rings of actors and targets drawn evenly, none in two rings, at times that the log has.

    `popularity` is each target's rows, and `seconds` each moment's time. New actors get codes from `actors` up.
    """
    old, targets = sum(shape.actors for shape in shapes if not shape.new), sum(shape.targets for shape in shapes)
    for role, wanted, there in (("actors", old, actors), ("targets", targets, len(popularity))):
        if wanted > there:
            raise InputError(f"--rings asks for {wanted:,} {role} in all, and the input has only {there:,}")
    pools = (
        iter(random.choice(actors, old, replace=False)),
        itertools.count(actors),
        iter(random.choice(len(popularity), targets, replace=False)),
    )

    def span(length: float) -> tuple[int, int]:
        first = int(random.integers(max(np.searchsorted(seconds, seconds[-1] - length, "right"), 1)))
        return first, max(int(np.searchsorted(seconds, seconds[first] + length)), first + 1)

    rings = []
    for shape in shapes:
        who, what = np.fromiter(pools[shape.new], int, shape.actors), np.fromiter(pools[2], int, shape.targets)
        pairs = shape.actors * shape.targets
        down, across = np.divmod(
            np.sort(random.choice(pairs, max(round(shape.fill * pairs), 1), replace=False)), shape.targets
        )
        spans = np.array([span(shape.seconds) for _ in what] if shape.waves else [span(shape.seconds)] * shape.targets)
        hidden = who[down] if shape.camouflage else who[:0]
        cover = random.choice(len(popularity), len(hidden), p=popularity / popularity.sum())
        rows = [who[down], what[across], random.integers(*spans[across].T)]
        rings.append(PlantedRing(rows, [hidden, cover, random.integers(spans.min(), spans.max(), len(hidden))]))
    return rings
