"""Last lines with no line break: which one a new file may finish, and when one counts for good."""

import time
from dataclasses import replace
from functools import cached_property

from dcube_spark.core.text import quoted
from dcube_spark.sources.following.cutter import FINISHED_AFTER, Cutter, file_of
from dcube_spark.sources.following.findings import Findings
from dcube_spark.sources.following.rotation import rotated
from dcube_spark.sources.following.trails import Trail
from dcube_spark.storage.location import Location

# So many last lines may be provisional at once.
_MOST_TAILS = 100


class Tails:
    def __init__(self, found: Findings, cutter: Cutter) -> None:
        self._found, self._cutter = found, cutter

    def file_before(self, address: str) -> Trail | None:
        """The trail of the file that its log was written to before this one, unless that is a dated one's."""
        log, age, has_suffix = place = rotated(address)
        truncated = [t for t in self._found.loose.values() if t.address == log and t.tail and not t.is_gone]
        if not (place.is_current or has_suffix) or not (truncated or log in self._rotated_logs):
            return None
        older = [trail for a, trail in self._found.kept.items() if a.startswith(log) and rotated(a)[:2] < (log, age)]
        older = [trail for trail in older if trail.kind == "read" and (trail.read or trail.tail)]
        older = [trail for trail in older if rotated(trail.address).log == log]
        return max(truncated or older, key=lambda trail: rotated(trail.address).age, default=None)

    @cached_property
    def _rotated_logs(self) -> set[str]:
        return {place.log for place in map(rotated, self._found.files) if not place.is_current}

    def finish(self, origin: Location, batch: int) -> None:
        """A last line that has stayed as it is for long enough counts for good."""
        found = self._found
        tails = [(trail.tail, trail) for trail in found.trails if trail.tail is not None]
        for place, (tail, trail) in enumerate(sorted(tails, key=lambda pair: -pair[0].time)):
            if time.time() - tail.time < FINISHED_AFTER and (place < _MOST_TAILS or not tail.is_row):
                continue
            if tail.is_row:
                counted = replace(trail.with_tail_counted(), batch=batch)
                self._cutter.files.append((file_of(tail, origin), counted))
                found.update(trail, counted)
            else:
                line = quoted(tail.line.encode("latin-1").decode(errors="replace"))
                self._cutter.warnings.append(f"{tail.name} ends in {line}, which is not a whole row and is left out")
                found.update(trail, replace(trail, tail=None))
