"""Names, counts and checks the passes of any search."""

from collections.abc import Callable

from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import IntegrityError
from dcube_spark.tensor.scan import PartScan, Selection, Totals
from dcube_spark.tensor.tensor import Parts


class Passes:
    def __init__(self, describe: Callable[[str], None]) -> None:
        """`describe` is given the name of each pass as it starts."""
        self.passes = 0
        self._describe = describe
        self._step, self._step_start = "", 0

    def begin(self, name: str) -> None:
        """Name the passes that follow."""
        self._step, self._step_start = name, self.passes

    def _checked_pass(self, source: Parts, scan: PartScan, keep: bool = False) -> tuple[Totals, Parts | None]:
        work = self._next_pass()
        return _checked(work, source.tuples, *source.scan(scan, keep))

    def _regrouped_pass(
        self, source: Parts, selection: Selection, loads: Array, scan: PartScan, keep: bool = False
    ) -> tuple[Totals, Parts | None]:
        work = self._next_pass()
        selected, totals, parts = source.regrouped(selection, loads, scan, keep)
        _checked(work, source.tuples, selected, None)
        return _checked(work, selected.kept, totals, parts)

    def _next_pass(self) -> str:
        self.passes += 1
        work = f"{self._step}, pass {self.passes - self._step_start}"
        self._describe(work)
        return work


def _checked(work: str, tuples: int, totals: Totals, parts: Parts | None) -> tuple[Totals, Parts | None]:
    if totals.read != tuples or (parts is not None and parts.tuples != totals.kept):
        raise IntegrityError(f"{work} read {totals.read:,} of {tuples:,} tuples, so a part was lost or doubled")
    return totals, parts
