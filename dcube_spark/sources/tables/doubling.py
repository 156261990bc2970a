"""Refuses a table's new rows if they may be deleted ones over again. An overwrite may be a delete and an append."""

from collections.abc import Callable, Sequence

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import time_format_of
from dcube_spark.core.errors import InputError
from dcube_spark.sources.seen import Seen
from dcube_spark.sources.tables.bounds import Bounds, covers, ends_before, may_meet, trimmed_off

# From a snapshot, some of its files and some columns.
BoundsOf = Callable[[int, Sequence[str], Sequence[str]], Bounds]
# The microseconds by which a stored date or local time may lie before the instant that it is read as.
_MOST_BEHIND = 36 * 3600 * 10**6


class Doubling:
    def __init__(self, bounds_of: BoundsOf, name: str, lost: list[Bounds], seen: Seen, options: InputOptions) -> None:
        self._bounds_of, self._name, self._formats = bounds_of, name, options.time_format
        # For each of the table's columns of times, the earliest that may still count.
        self._since = {
            next((date for clock, date in options.date_from.items() if matches(clock, [dim])), dim): micros
            - _MOST_BEHIND * bool(options.zone_of(dim) or options.reshapes(dim))
            for dim, micros in seen.counts_since.items()
        }
        # A row that is written again may have been corrected in any column but its time.
        self._columns = list(self._since or options.dims)
        self.lost = list(filter(self._may_still_count, lost))
        self._gains: list[tuple[int, list[str]]] = []

    def deleted(self, before: int, files: list[str], after: int, remainders: list[str]) -> None:
        """These files lost rows, and the `remainders` hold the rest."""
        bounds = self._bounds_of(before, files, self._columns)
        if remainders and self._since:
            bounds = trimmed_off(bounds, self._bounds_of(after, remainders, self._columns))
        if self._may_still_count(bounds):
            self.lost.append(bounds)
            for snapshot, added in self._gains:
                # The new rows may also come first. Files that merely follow each other share only their ends.
                if not set(added) & set(files) and covers(self._bounds_of(snapshot, added, self._columns), bounds):
                    self._refuse(snapshot)

    def gained(self, snapshot: int, files: list[str]) -> None:
        self._gains.append((snapshot, files))
        bounds = self._bounds_of(snapshot, files, self._columns) if self.lost else {}
        if any(may_meet(bounds, lost) for lost in self.lost):
            self._refuse(snapshot)

    def _may_still_count(self, bounds: Bounds) -> bool:
        return not any(
            ends_before(bounds, column, micros, time_format_of(column, self._formats))
            for column, micros in self._since.items()
        )

    def _refuse(self, snapshot: int) -> None:
        raise InputError(
            f"the rows that {self._name} gained by its snapshot {snapshot} lie among rows that were deleted from it, "
            "and may be the same ones, which would then count twice; start again with a new folder"
        )
