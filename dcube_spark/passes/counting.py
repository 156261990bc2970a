"""Names, counts and checks the passes of any search."""

from collections.abc import Callable
from typing import TypeVar

from dcube_spark.core.errors import IntegrityError
from dcube_spark.tensor.scan import Totals
from dcube_spark.tensor.tensor import Parts

PartsT = TypeVar("PartsT", bound=Parts | None)


class Passes:
    def __init__(self, describe: Callable[[str], None]) -> None:
        """`describe` is given the name of each pass as it starts."""
        self.passes = 0
        self._describe = describe
        self._step, self._step_start = "", 0

    def begin(self, name: str) -> None:
        """Name the passes that follow."""
        self._step, self._step_start = name, self.passes

    def _checked_pass(self, source: Parts, scan: Callable[[], tuple[Totals, PartsT]]) -> tuple[Totals, PartsT]:
        self.passes += 1
        work = f"{self._step}, pass {self.passes - self._step_start}"
        self._describe(work)
        totals, parts = scan()
        if totals.read != source.tuples or (parts is not None and parts.tuples != totals.kept):
            raise IntegrityError(
                f"{work} read {totals.read:,} of {source.tuples:,} tuples, so a part was lost or doubled"
            )
        return totals, parts
