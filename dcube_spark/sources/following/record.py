"""The trails as a ledger keeps them, and as release 7c50a16 did."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from dcube_spark.sources.following.rotation import unpacked_name
from dcube_spark.sources.following.trails import Tail, Trail

# The keys of the record: the trails, and the entries of release 7c50a16, which knew a file by its address.
TRAILS, RELEASED = "trails", "files"
# The inputs that had no file when they were first looked at, so that every rotated one is new.
MET_EMPTY = "met_empty"


def trails_in(record: dict[str, Any]) -> list[Trail]:
    trails = [Trail(**own | {"tail": own.get("tail") and Tail(*own["tail"])}) for own in record.get(TRAILS, [])]
    if RELEASED not in record:
        return trails
    # The release may have appended since the trails were written, so its entries decide.
    known = {(trail.address, trail.size, trail.version): trail for trail in trails if _is_for_release(trail)}
    released = [known.get((trail.address, trail.size, trail.version), trail) for trail in _released(record[RELEASED])]
    return released + [trail for trail in trails if not _is_for_release(trail)]


def for_one_segment(record: dict[str, Any], holds: Callable[[int], bool], has_tails: bool = False) -> dict[str, Any]:
    """The record of a tensor that has all its rows in one segment. Release 7c50a16 can append to such a tensor too."""
    trails, entries = [], dict[str, dict[str, list[Any]]]()
    for trail in trails_in(record):
        if trail.tail is not None and trail.tail.is_row and has_tails:
            trail = replace(trail.with_tail_counted(), batch=0)
        else:
            trail = replace(trail, batch=0 if holds(trail.batch) else -1)
        trails.append(trail.to_json())
        if _is_for_release(trail):
            ends = trail.stored if "/" in trail.version else None
            entries.setdefault(trail.input, {})[trail.address] = [trail.size, trail.version, ends, trail.batch]
    return record | {RELEASED: entries, TRAILS: trails} if trails else record


def last_lines_in(record: dict[str, Any]) -> list[Tail]:
    return [Tail(*trail["tail"])._replace(time=0) for trail in record.get(TRAILS, []) if "tail" in trail]


def without_tails(record: dict[str, Any]) -> dict[str, Any]:
    return record | {TRAILS: [replace(trail, tail=None).to_json() for trail in trails_in(record)]}


def _is_for_release(trail: Trail) -> bool:
    return trail.kind != "aside" and not trail.is_gone


def _released(inputs: dict[str, dict[str, list[Any]]]) -> Iterator[Trail]:
    for name, entries in inputs.items():
        for address, (size, version, ends, batch) in entries.items():
            is_plain = ends is not None and unpacked_name(address) == address
            yield Trail(name, address, size, version, batch, stored=ends, read=size if is_plain else None, ends=ends)
