"""What workers do in a pass."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

from dcube_spark.engines.spark.workers.records import Record, as_part, group_of, is_answer
from dcube_spark.engines.spark.workers.sum_records import totals_records
from dcube_spark.engines.spark.workers.tasks import packed
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.regrouping import KeyRanges
from dcube_spark.tensor.scan import PartScan, Selection, Totals, ValueMasses
from dcube_spark.tensor.sums import Sums

# A key and its sum take 16 bytes in a list, and sorting the list takes three times as much again.
_PER_LISTED_SUM = 64


@dataclass(frozen=True)
class ScanTask:
    """Steps 1 to 3 of section 3.3 in one: filter the tuples, and sum their masses by value and in all."""

    scan: PartScan
    # Whether the survivors are handed on.
    keep: bool
    part_size: int
    # About how many tuples a task scans, and the bytes that its sums may take.
    tuples: int
    memory: int

    def run(self, parts: Iterable[tuple[str, Part]]) -> Iterator[Record]:
        """Sums with too many keys for an array are listed, and the task answers each time that the lists are full."""
        left = iter(parts)
        for first in left:
            totals = Totals(self.scan, self.tuples, most_keys=self.memory // 2 // 8)
            some = self._until_full(chain([first], left), totals)
            if self.keep:
                yield from packed(((key, totals.visit(part)) for key, part in some), self.part_size)
            else:
                totals.survey(part for _, part in some)
            yield from totals_records(totals)

    def _until_full(self, parts: Iterator[tuple[str, Part]], totals: Totals) -> Iterator[tuple[str, Part]]:
        for keyed in parts:
            yield keyed
            if _PER_LISTED_SUM * sum(sums.listed for sums in totals.sums) > self.memory // 2:
                return


def scan_parts(shared: Any, records: Iterator[Record]) -> Iterator[Record]:
    task: ScanTask = shared.value
    return task.run((record[0], as_part(record)) for record in records)


@dataclass(frozen=True)
class CodeSample:
    """Counts one tuple in `stride`, by its code in one dimension less the `shift` lowest bits."""

    dim: int
    cardinality: int
    shift: int
    stride: int

    @property
    def sizes(self) -> list[int]:
        return [(self.cardinality - 1 >> self.shift) + 1]

    def add(self, sums: Sequence[Sums], part: Part) -> None:
        sums[0].add(part.columns[self.dim][:: self.stride] >> self.shift, None)


@dataclass(frozen=True)
class Regrouping:
    """Tuples go to a *bundle* of ranges, which one task then cuts into a part for each range.

    A record for each part and range would be 10^8 tiny records at 10^10 tuples.
    """

    selection: Selection
    ranges: KeyRanges
    # For each bundle, how many tasks share it. Only a sort may divide one, as it must where one value has many tuples.
    shares: Sequence[int]
    # A task sends its pieces when it holds so many tuples.
    enough: int
    then: ScanTask
    # Whether a range must be one part.
    is_whole: bool

    @property
    def names(self) -> list[str]:
        return [_share_name(bundle, share) for bundle, count in enumerate(self.shares) for share in range(count)]


def _share_name(bundle: int, share: int) -> str:
    return f"{bundle:06d}-{share:06d}"


def send_pieces(shared: Any, records: Iterator[Record]) -> Iterator[Record]:
    """The first half of a regrouping. Its counts travel with the first bundle."""
    plan: Regrouping = shared.value
    totals, key = Totals(PartScan(plan.selection, ValueMasses()), 0), ""

    def selected() -> Iterator[Part]:
        nonlocal key
        for record in records:
            key = record[0].replace("/", "-")
            yield totals.visit(as_part(record))

    for bundle, piece in plan.ranges.bundled(len(plan.shares))[0].split(selected(), plan.enough):
        for share, some in enumerate(piece.slices(math.ceil(len(piece) / plan.shares[bundle]))):
            yield f"piece/{_share_name(bundle, share)}/{key}", some
    if key:
        yield f"@selected/{_share_name(0, 0)}/{key}", json.dumps([totals.read, totals.kept, totals.mass]).encode()


def scan_bundles(shared: Any, records: Iterator[Record]) -> Iterator[Record]:
    """The second half. The new parts are scanned as they are made, and never stored."""
    plan: Regrouping = shared.value
    answers: list[Record] = []

    def pieces(group: Iterator[Record]) -> Iterator[Part]:
        for record in group:
            if is_answer(record[0]):
                answers.append(record)
            else:
                yield as_part(record)

    def parts() -> Iterator[tuple[str, Part]]:
        within = plan.ranges.bundled(len(plan.shares))[1]
        for name, group in groupby(records, lambda record: group_of(record[0])):
            enough = 2**62 if plan.is_whole else 16 * plan.then.part_size
            ranges = within[int(name.partition("-")[0])].split(pieces(group), enough)
            cut = (p for _, part in ranges for p in part.slices(len(part) if plan.is_whole else plan.then.part_size))
            yield from ((f"part/{name}/{number:06d}", part) for number, part in enumerate(cut))

    yield from plan.then.run(parts())
    yield from answers
