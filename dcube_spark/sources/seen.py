"""The record of what a growing tensor has read, by which it tells new rows from old ones."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dcube_spark.formats.files import File


@dataclass
class Seen:
    """Asking what is new also records it, in `record`, which counts only once the caller has stored it."""

    # It has the files' trails (see following/record.py), a table's snapshot, and the "layout" of the first text file.
    record: dict[str, Any]
    warn: Callable[[str], None]
    batch: int = 0
    # Whether the rows of a batch are still kept, and whether their files may go all the same.
    holds: Callable[[int], bool] = lambda batch: True
    may_go: bool = False
    # Whether rows may be deleted from a table.
    may_lose_rows: bool = False
    # For each dimension of times, the earliest that still counts, in microseconds.
    counts_since: dict[str, int] = field(default_factory=dict)
    # Whether an input is refused if its new rows could not be told from its old ones later.
    must_follow: bool = False
    # Whether a file's last line counts for good even with no line break.
    trusts_last_lines: bool = True
    # While a watch polls: whether a file has stopped changing.
    is_settled: Callable[[File], bool] | None = None
