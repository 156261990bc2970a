"""The files that a table has gained since a snapshot, whatever compaction has made of them since."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError
from dcube_spark.sources.seen import Seen
from dcube_spark.sources.tables.bounds import Bounds
from dcube_spark.sources.tables.doubling import Doubling

# What a commit did: it rewrote files with the same rows, it deleted rows, or anything else.
COMPACTS, DELETES, WRITES = "compacts", "deletes", "writes"
# Iceberg's specification defines these operations. Delta's leaves the names to each writer.
_ICEBERG = {"replace": COMPACTS, "delete": DELETES}
# Stands for any Iceberg table, since the ids of its snapshots tell it from others.
ICEBERG = "iceberg"
AFRESH = "start again with a new folder"


class History(Protocol):
    # What tells the table from others, and its snapshot now, which is None while it has none.
    identity: str
    current: int | None

    def commits(self, after: int) -> list[tuple[int, str]] | None:
        """Each later snapshot with what it did, in order, or None if the log does not go back so far."""

    def files(self, snapshot: int) -> Mapping[str, Any]:
        """The files of a snapshot, by name."""

    def bounds(self, snapshot: int, files: Sequence[str], columns: Sequence[str]) -> Bounds:
        """Those of these columns in some of a snapshot's files, as far as they are known."""


class Gain(NamedTuple):
    """The files that were added after one snapshot, up to another."""

    after: int
    until: int
    files: list[Any]


def gains(history: History, seen: Seen, name: str, options: InputOptions) -> list[Gain] | None:
    """What is new, or None if all of the table is. Records the table's snapshot, and what was deleted from it."""
    earlier, seen.record["table"] = seen.record.get("table"), {"id": history.identity, "at": history.current}
    if earlier is None or (earlier["id"] == history.identity and earlier["at"] is None):
        return None
    if earlier["id"] != history.identity:
        raise InputError(f"{name} is not the table that was read before, or it was made anew")
    if earlier["at"] == history.current:
        seen.record["table"] = earlier
        return []
    if (commits := history.commits(earlier["at"])) is None:
        raise InputError(
            f"the history of {name} does not go back to its snapshot {earlier['at']}, which was read last; {AFRESH}"
        )
    found: list[Gain] = []
    doubling = Doubling(history.bounds, name, earlier.get("deleted", []), seen, options)
    for after, until, kind in _stretches(earlier["at"], commits):
        if kind == COMPACTS:
            continue
        old, new = history.files(after), history.files(until)
        gone, added = sorted(old.keys() - new.keys()), sorted(new.keys() - old.keys())
        if kind == DELETES and seen.may_lose_rows:
            seen.warn(f"rows were deleted from {name}; those that were read before still count")
            # If no file went, deletion vectors or delete files have taken rows out of any that stay.
            doubling.deleted(after, gone or sorted(old), until, added if gone else [])
        elif gone or kind == DELETES:
            raise InputError(
                f"rows of {name} were changed or deleted by its snapshot {until} or before"
                f"{f', and {gone[0]} is gone' if gone else ''}; {AFRESH}"
            )
        elif added:
            doubling.gained(until, added)
            found.append(Gain(after, until, [new[file] for file in added]))
    seen.record["table"] |= {"deleted": doubling.lost} if doubling.lost else {}
    return found


def _stretches(start: int, commits: list[tuple[int, str]]) -> Iterator[tuple[int, int, str]]:
    """The commits as (snapshot before, snapshot after, kind), with neighbours of one kind as one."""
    for (snapshot, kind), (_, following) in zip(commits, [*commits[1:], (0, "")], strict=False):
        if kind != following:
            yield start, snapshot, kind
            start = snapshot


def delta_kind(actions: Sequence[Mapping[str, Any]]) -> str:
    """What a commit of Delta's did, from the actions in its log."""
    adds, removes = (
        any(action[kind].get("dataChange", True) for action in actions if action.get(kind))
        for kind in ("add", "remove")
    )
    # To delete some of a file's rows, a writer adds a file with the rest. Only its word tells that from an update.
    says_delete = any((action.get("commitInfo") or {}).get("operation") == "DELETE" for action in actions)
    if removes and (says_delete or not adds):
        return DELETES
    return WRITES if adds else COMPACTS


def descendants(
    parents: Mapping[int, tuple[int | None, str]], after: int, last: int | None
) -> list[tuple[int, str]] | None:
    """`History.commits` of an Iceberg table, from each snapshot's parent and operation."""
    commits = []
    while last != after:
        if last is None or last not in parents:
            return None
        commits.append((last, _ICEBERG.get(parents[last][1], WRITES)))
        last = parents[last][0]
    return commits[::-1] if after in parents else None
