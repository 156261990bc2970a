"""The files that a table has gained since a snapshot, whatever compaction has made of them since."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

from dcube_spark.core.errors import InputError
from dcube_spark.sources.seen import Seen

# What a commit did: it rewrote files with the same rows, it deleted rows, or anything else.
COMPACTS, DELETES, WRITES = "compacts", "deletes", "writes"
_DELTA = {"OPTIMIZE": COMPACTS, "REORG": COMPACTS, "DELETE": DELETES, "TRUNCATE": DELETES}
_ICEBERG = {"replace": COMPACTS, "delete": DELETES}
# Stands for any Iceberg table, since the ids of its snapshots tell it from others.
ICEBERG = "iceberg"
AFRESH = "start again with a new folder"


class History(Protocol):
    # What tells the table from others, and its snapshot now, which is None while it has none.
    identity: str
    current: int | None

    def commits(self, after: int) -> list[tuple[int, str]] | None:
        """Each later snapshot with the name of its operation, in order, or None if the log does not go back so far."""

    def files(self, snapshot: int) -> Mapping[str, Any]:
        """The files of a snapshot, by name."""


class Gain(NamedTuple):
    """The files that were added after one snapshot, up to another."""

    after: int
    until: int
    files: list[Any]


def gains(history: History, seen: Seen, name: str) -> list[Gain] | None:
    """What is new, or None if all of the table is. Records the table's snapshot."""
    earlier, seen.record["table"] = seen.record.get("table"), {"id": history.identity, "at": history.current}
    if earlier is None or (earlier["id"] == history.identity and earlier["at"] is None):
        return None
    if earlier["id"] != history.identity:
        raise InputError(f"{name} is not the table that was read before, or it was made anew")
    if earlier["at"] == history.current:
        return []
    if (commits := history.commits(earlier["at"])) is None:
        raise InputError(
            f"the history of {name} does not go back to its snapshot {earlier['at']}, which was read last; {AFRESH}"
        )
    found = []
    for after, until, kind in _stretches(earlier["at"], commits):
        if kind == DELETES and seen.may_lose_rows:
            seen.warn(f"rows were deleted from {name}; those that were read before still count")
        elif kind != COMPACTS:
            old, new = history.files(after), history.files(until)
            if (gone := sorted(old.keys() - new.keys())) or kind == DELETES:
                raise InputError(
                    f"rows of {name} were changed or deleted by its snapshot {until} or before"
                    f"{f', and {gone[0]} is gone' if gone else ''}; {AFRESH}"
                )
            found.append(Gain(after, until, [new[file] for file in sorted(new.keys() - old.keys())]))
    return found


def _stretches(start: int, commits: list[tuple[int, str]]) -> Iterator[tuple[int, int, str]]:
    """The commits as (snapshot before, snapshot after, kind), with neighbours of one kind as one."""
    kinds = [(_DELTA | _ICEBERG).get(operation, WRITES) for _, operation in commits]
    for (snapshot, _), kind, following in zip(commits, kinds, [*kinds[1:], None], strict=False):
        if kind != following:
            yield start, snapshot, kind
            start = snapshot


def descendants(
    parents: Mapping[int, tuple[int | None, str]], after: int, last: int | None
) -> list[tuple[int, str]] | None:
    """`History.commits`, from each snapshot's parent and operation."""
    commits = []
    while last != after:
        if last is None or last not in parents:
            return None
        commits.append((last, parents[last][1]))
        last = parents[last][0]
    return commits[::-1] if after in parents else None
