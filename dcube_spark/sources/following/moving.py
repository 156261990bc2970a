"""Whether files moved during a look, which must then be made again."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from dcube_spark.core.errors import InputError
from dcube_spark.formats.contents import Changed, Contents
from dcube_spark.formats.files import File
from dcube_spark.sources.following.findings import Findings
from dcube_spark.sources.following.trails import FIRST, Trail, address_of
from dcube_spark.sources.listing import file_at


def holds_for(found: Findings, later: Sequence[File], is_first: bool) -> bool:
    """Whether a later listing shows that no file was met twice, or missed, as it moved."""
    now = {address_of(file.location): file for file in later}
    arrived = now.keys() - found.files.keys()
    if arrived and is_first and found.has_losses:
        return False
    if any(not found.changed.isdisjoint(found.originals_of(address)) for address in arrived):
        return False
    if not all(is_intact(found.files[original], now.get(original), copy) for copy, original in found.copies):
        return False
    firsts = {trail.first if (trail.read or FIRST) >= FIRST else None for trail in found.fresh}
    for address, trail in found.kept.items():
        may_be_twice = None in firsts or trail.first in firsts or not trail.first or (trail.read or FIRST) < FIRST
        if may_be_twice and firsts and not is_intact(found.files[address], now.get(address), trail):
            return False
    return True


def was_read_as_taken(found: Findings, taken: list[tuple[File, Trail]], later: Sequence[File]) -> bool:
    """Whether a listing made after the reading shows that the engine read just the bytes that are recorded."""
    now = {address_of(file.location): file for file in later}
    for file, trail in taken:
        listed, current = found.files.get(trail.address, file), now.get(trail.address)
        if not file.is_held and not is_intact(listed, current, None if file.excerpt is None else trail):
            return False
    return True


def is_intact(listed: File, now: File | None, trail: Trail | None) -> bool:
    """Whether a file is as it was listed, or has only grown past its trail."""
    if now is not None and (now.size, now.version) == (listed.size, listed.version):
        return True
    if now is None or now.inode != listed.inode or trail is None:
        return False
    if trail.is_blank and trail.tail is None:
        return True
    with contextlib.suppress(Changed, InputError), Contents(now) as contents:
        return trail.is_stored_as(contents) or trail.begins(contents, is_sure=False)
    return False


def has_what_was_read(file: File, trail: Trail) -> bool:
    return is_intact(replace(file, size=trail.size, version=trail.version), file, trail)


def is_there(trail: Trail, like: File) -> bool:
    """Whether the file of another input's trail is still where it was. If that is out of reach, it is taken to be."""
    root = address_of(like.location.at(""))
    if not trail.address.startswith(root) or (like.location.is_local and "://" in trail.address):
        return True
    now = file_at(like.location.at(trail.address.removeprefix(root)), trail.address)
    return now is not None and has_what_was_read(now, trail)
