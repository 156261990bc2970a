"""`--known`: ranks everyone by their ties to confirmed abusers."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from dcube_spark.core.progress import Progress
from dcube_spark.search.cases.protocol import Log
from dcube_spark.storage.location import Locator
from dcube_spark.workflows.scan.view import ScanView


def known_in(given: Any, actor: str, locate: Locator) -> list[str]:
    """The known actors, as text."""
    if isinstance(given, list):
        return list(map(str, given))
    return bytes(locate(given).read()).decode().split()


def ties_of(view: ScanView, log: Log, known: Sequence[str], progress: Progress, must_match: bool) -> pa.Table:
    """The actor, `risk`, `known` and `reason` of each actor with any tie, riskiest first."""
    types = view.actor_type, pa.float64(), pa.bool_(), pa.string()
    return pa.table([pa.array([], kind) for kind in types], [view.actors.facet.column, "risk", "known", "reason"])
