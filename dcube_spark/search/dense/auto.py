"""`-k auto`: the blocks that stand out, whether they are the densest or lie under the log's busy core."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

from dcube_spark.core.arrays import ValueSets
from dcube_spark.search.dense.climbing import Climber, ClimbStart, mass_of
from dcube_spark.search.dense.paper import Policy, find_one
from dcube_spark.search.dense.rating import Density
from dcube_spark.search.dense.seeds import Seeds
from dcube_spark.search.dense.sizes import SizeBounds
from dcube_spark.search.dense.verdict import Judge
from dcube_spark.search.protocol import Found, Remainder, WideScanner, may_touch

MOST_BLOCKS = 100
# Peeling stops once it has given this many more background blocks than others, counted from its best point.
_PATIENCE = 3
_MOST_WAVES = 12


class AutoSearch:
    def __init__(self, scanner: WideScanner, density: Density, bounds: SizeBounds, judge: Judge) -> None:
        self._scanner, self._density, self._bounds, self._judge = scanner, density, bounds, judge
        self._climber = Climber(scanner, density.signed(), bounds)
        self._found: list[ValueSets] = []

    def peeled(self, policy: Policy, theta: Fraction, climbs: bool) -> Iterator[Found]:
        """Those of the densest blocks that stand out by the rows that the earlier ones left."""
        remainder, doubt, number = Remainder(self._scanner), 0, 0

        def find() -> list[Found]:
            block = find_one(remainder, replace(self._density, total_mass=remainder.mass), policy, theta)
            if climbs and (self._bounds.excess(block.sizes) or self._stands_out(block)):
                for peak in self._climber.climb([ClimbStart(block)], remainder.removed):
                    block = peak.block if self._stands_out(peak.block) else block
            return [block]

        while remainder.mass and doubt < _PATIENCE and len(self._found) < MOST_BLOCKS:
            number += 1
            (block,) = self._scanner.step(f"block {number}", find)
            remainder.remove(block)
            if self._stands_out(block):
                self._found.append(block.values)
                doubt = max(doubt - 1, 0)
                yield block
            else:
                doubt += 1

    def buried(self) -> Iterator[Found]:
        """Local optima that stand out, reached from the pairs of values that meet most surprisingly often."""
        self._scanner.begin("under the busy core")
        pairs = {
            kind: of_kind for kind, of_kind in self._judge.surprising_pairs.items() if kind not in self._judge.habits
        }
        seeds, again = Seeds(self._scanner, pairs), list[Found]()
        seeds.drop_pairs_in([Found(values, 0) for values in self._found])
        for _ in range(_MOST_WAVES):
            if len(self._found) >= MOST_BLOCKS:
                return
            starts = [ClimbStart(block) for block in [*again, *seeds.next_wave()]]
            peaks = sorted(self._climber.climb(starts, list(self._found)), key=lambda peak: -peak.density)
            new, again = list[Found](), []
            for block in filter(self._stands_out, (peak.block for peak in peaks)):
                # A block that shares cells with a denser one must stand out again without them.
                (again if any(map(partial(may_touch, block.values), (b.values for b in new))) else new).append(block)
            if not new:
                return
            new = new[: MOST_BLOCKS - len(self._found)]
            self._found += [block.values for block in new]
            seeds.drop_pairs_in(new)
            yield from new

    def around(self, rings: Callable[[], Iterable[ValueSets]]) -> Iterator[Found]:
        """Rings that have no heavy pair to seed them: each as the local optimum near it, or else as it is."""
        for values in rings() if len(self._found) < MOST_BLOCKS else ():
            self._scanner.begin("around the rings")
            without = list(self._found)
            (near,) = self._scanner.neighbours([values], without)
            ring = Found(values, mass_of(values, near))
            if self._stands_out(ring) and len(without) < MOST_BLOCKS:
                peaks = (peak.block for peak in self._climber.climb([ClimbStart(ring)], without))
                block = next((b for b in peaks if b.mass <= 2 * ring.mass and self._stands_out(b)), ring)
                self._found.append(block.values)
                yield block

    def _stands_out(self, block: Found) -> bool:
        return not self._bounds.excess(block.sizes) and self._judge(block.values, block.mass).stands_out
