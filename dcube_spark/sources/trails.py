"""What is remembered of each file: how much of its contents was read, and checksums by which to know them again."""

import math
import posixpath
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

from dcube_spark.formats.contents import BLOCK, END, Contents
from dcube_spark.formats.files import File
from dcube_spark.sources.rotation import originals_of, rotated, unpacked_name
from dcube_spark.storage.location import Location

# The keys of the record: the trails, and the entries of release 7c50a16, which knew a file by its address.
TRAILS, RELEASED = "trails", "files"
# Trails are looked up by a checksum of up to so many first bytes.
FIRST = 1 << 10
_MOST_UNSORTED = 64


class Tail(NamedTuple):
    """A file's last line, which has no line break and so may be unfinished. Its bytes are kept as Latin-1."""

    lead: str
    line: str
    # Whether it can be read as a row.
    is_row: bool
    # When the file was last written to, in seconds.
    time: int
    name: str
    partitions: dict[str, str | None]


@dataclass(frozen=True)
class Trail:
    input: str
    # Where the file was last seen, and how it was listed. While that stays the same, it is not opened.
    address: str
    size: int
    version: str
    # The last append that read from it.
    batch: int
    inode: int | None = None
    # A "copy" repeats another file's rows. One set "aside" lay beside the input before that was followed.
    kind: Literal["read", "copy", "aside"] = "read"
    # The checksum of its ends as stored. None if it was never opened here.
    stored: int | None = None
    # How many bytes of its contents were read. None if it is compressed, and only the reader saw its end.
    read: int | None = None
    # Of those bytes, where known: checksums of the first, of both ends and of all, and the number of lines.
    first: int | None = None
    ends: int | None = None
    checksum: int | None = None
    lines: int | None = None
    # Checksums of its first row and its last, which tell an edited file from one that was begun anew.
    rows: list[int] | None = None
    # What its later rows are read below, if that is not its own start.
    lead: str | None = None
    tail: Tail | None = None
    # A last line that follows `read`, and counts for good.
    counted: str = ""
    # Whether it has no whole row yet, whether it was seen to grow or be rotated, and whether it has left the input.
    is_blank: bool = False
    is_live: bool = False
    is_gone: bool = False

    @property
    def seen(self) -> int:
        """How many bytes of its contents were looked at."""
        return (self.read or 0) + len(self.tail.line if self.tail else self.counted)

    def at(self, file: File) -> "Trail":
        place = {"address": address_of(file.location), "size": file.size, "version": file.version}
        return replace(self, inode=file.inode, is_gone=False, **place)  # type: ignore[arg-type]

    def up_to(self, contents: Contents, read: int) -> "Trail":
        """With so many bytes of these contents as read."""
        lines = _rows_of(contents.read(0, min(read, END)))[1:2]
        lines += _rows_of(contents.read(max(read - END, 0), read))[1:][-1:]
        rows, first = [zlib.crc32(line) for line in lines], zlib.crc32(contents.read(0, min(read, FIRST)))
        return replace(self, read=read, first=first, ends=contents.ends(read), rows=rows)

    def is_listed_as(self, file: File) -> bool:
        one, other = sorted([file.version, self.version])
        # A store may list a time with its milliseconds, and give only the seconds when asked for the one file.
        return file.size == self.size and one in (other, other[:-9] + "0" * 9)

    def begins(self, contents: Contents, is_sure: bool = True) -> bool:
        """Whether the contents begin with the bytes that were read. Unless `is_sure`, only their ends are compared."""
        if self.read is None or self.read > contents.length or contents.ends(self.read) != self.ends:
            return False
        # Any file may have the same header, so a file with no whole row is known by its last line.
        line = (self.tail.line if self.is_blank and self.tail else self.counted).encode("latin-1")
        if contents.read(self.read, self.read + len(line)) != line or (self.is_blank and not line):
            return False
        is_compared = not is_sure or self.checksum is None or self.read <= 2 * END
        return is_compared or contents.checksum(self.read) == self.checksum

    def is_stored_as(self, contents: Contents) -> bool:
        """Whether it is the same file, where that can be told without opening it up."""
        if self.stored is None:
            return self.is_listed_as(contents.file)
        return contents.is_packed and (self.size, self.stored) == (contents.size, contents.stored_ends)

    def is_all_of(self, contents: Contents) -> bool:
        """For contents that begin with what was read: whether they add nothing to what was seen."""
        return self.is_stored_as(contents) or self.read is None or contents.length <= self.seen

    def with_tail_counted(self) -> "Trail":
        assert self.tail is not None
        return replace(self, tail=None, counted=self.tail.line, is_blank=False)

    def shares_a_row(self, contents: Contents) -> bool:
        lines = (
            contents.read(0, BLOCK).splitlines() + contents.read(max(contents.length - END, 0), 1 << 62).splitlines()
        )
        return not set(self.rows or ()).isdisjoint(map(zlib.crc32, lines))

    def to_json(self) -> dict[str, Any]:
        saved = {name: value for name, value in vars(self).items() if value != _DEFAULTS[name]}
        return saved | ({} if self.tail is None else {"tail": list(self.tail)})


_DEFAULTS = {field.name: field.default for field in fields(Trail)}


class TrailIndex:
    """Finds the trails that a file may go on from, without comparing it with each."""

    def __init__(self, trails: dict[int, Trail]) -> None:
        self._trails, self._numbers = dict(trails), defaultdict[object, list[int]](list)
        self._lengths = {min(trail.read or FIRST * (trail.read is None), FIRST) for trail in trails.values()}
        # The release kept no checksum of a file's first bytes alone.
        self._unsorted = [n for n, trail in trails.items() if trail.first is None and trail.read][:_MOST_UNSORTED]
        for number, trail in trails.items():
            keys: list[object] = [(trail.size, trail.stored)]
            keys += [("log", rotated(posixpath.basename(trail.address)).log)] if trail.first is None else [trail.first]
            for key in keys:
                self._numbers[key].append(number)
        self._sizes = {trail.size for trail in trails.values()}
        self._logs = {rotated(posixpath.basename(trail.address)).log for trail in trails.values()}

    def remove(self, number: int) -> None:
        del self._trails[number]

    def may_know(self, address: str, file: File) -> bool:
        """Whether a file is worth opening, by its name and size."""
        return file.size in self._sizes or rotated(posixpath.basename(address)).log in self._logs

    def begun(self, contents: Contents) -> Iterator[tuple[int, Trail]]:
        """The trails that the contents begin with, the longest first."""
        if not self._trails:
            return
        file, address = contents.file, address_of(contents.file.location)
        keys: list[object] = [(contents.size, contents.stored_ends), (contents.size, None)]
        keys += [("log", rotated(file.location.name).log)]
        keys += [zlib.crc32(contents.head[:length]) for length in self._lengths]
        numbers = {*self._unsorted, *(number for key in keys for number in self._numbers.get(key, ()))}

        def rank(number: int) -> tuple[object, ...]:
            trail = self._trails[number]
            length = math.inf if trail.is_stored_as(contents) else trail.read or 0
            same = trail.inode == file.inode, trail.address == address
            return trail.kind == "read", length, len(trail.counted), not trail.is_gone, *same, -number

        for number in sorted(numbers & self._trails.keys(), key=rank, reverse=True):
            trail = self._trails[number]
            if partition_steps(trail.address) == partition_steps(address) and _goes_on(trail, contents, address):
                yield number, trail


def _goes_on(trail: Trail, contents: Contents, address: str) -> bool:
    file, (old, new) = contents.file, (posixpath.basename(own) for own in (trail.address, address))
    if trail.is_stored_as(contents):
        return True
    if trail.stored is None:  # Only its name and its size are known.
        if old not in map(posixpath.basename, originals_of(address)) or unpacked_name(old) != old:
            return False
        return contents.length == trail.size or (
            contents.read(trail.size - 1, trail.size) == b"\n" and unpacked_name(new) != old
        )
    if trail.read is None:
        return not contents.is_packed and unpacked_name(old) == new and trail.first == zlib.crc32(contents.head[:FIRST])
    if not trail.begins(contents, is_sure=False):
        return False
    is_same_log, is_all = rotated(old).log == rotated(new).log, trail.is_all_of(contents)
    is_same_inode = trail.inode is not None and trail.inode == file.inode
    if not is_same_log and (trail.kind != "read" or (trail.is_gone and not is_all)):
        return False
    if trail.kind == "aside":
        return is_all or is_same_inode or trail.read >= FIRST
    # A file that has only grown or been renamed is not read again to be sure of its middle.
    is_in_place = is_same_inode or (file.inode is None and trail.address == address)
    is_untouched = modified(trail.version) == modified(file.version) and trail.address != address
    return (is_in_place and (contents.size > trail.size or is_untouched)) or trail.begins(contents)


def _rows_of(text: bytes) -> list[bytes]:
    return [line for line in text.splitlines() if line and not line.startswith(b"#")]


def address_of(location: Location) -> str:
    return re.sub(r"^s3[an]:", "s3:", str(location))


def partition_steps(address: str) -> list[str]:
    """The same bytes in another partition are other rows."""
    return [step for step in address.split("/")[:-1] if "=" in step]


def modified(version: str) -> int:
    """When a file was last written to, in nanoseconds."""
    return int(time) if (time := version.partition("/")[0]).isdigit() else 0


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
