"""Which trails a file may go on from."""

import math
import posixpath
import zlib
from collections import defaultdict
from collections.abc import Iterator

from dcube_spark.formats.contents import Contents
from dcube_spark.formats.files import File
from dcube_spark.sources.following.rotation import log_name, originals_of, rotated, unpacked_name
from dcube_spark.sources.following.trails import FIRST, Trail, address_of, modified

_MOST_UNSORTED = 64
# All that was read of a file is compared again if that is at most so many bytes, or so many for each new one.
_ALWAYS_COMPARED, _COMPARED_PER_NEW_BYTE = 4 << 20, 64


class TrailIndex:
    """Finds the trails that a file may go on from, without comparing it with each."""

    def __init__(self, trails: dict[int, Trail]) -> None:
        self._trails, self._numbers = dict(trails), defaultdict[object, list[int]](list)
        self._lengths = {min(trail.read or FIRST * (trail.read is None), FIRST) for trail in trails.values()}
        # The release kept no checksum of a file's first bytes alone.
        self._unsorted = [n for n, trail in trails.items() if trail.first is None and trail.read][:_MOST_UNSORTED]
        for number, trail in trails.items():
            keys: list[object] = [(trail.size, trail.stored)]
            keys += [("log", log_name(trail.address))] if trail.first is None else [trail.first]
            for key in keys:
                self._numbers[key].append(number)
        self._sizes = {trail.size for trail in trails.values()}
        self._logs = {log_name(trail.address) for trail in trails.values()}

    def remove(self, number: int) -> None:
        del self._trails[number]

    def may_know(self, address: str, file: File) -> bool:
        """Whether a file is worth opening, by its name and size."""
        return file.size in self._sizes or log_name(address) in self._logs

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
    # A large file that has only been renamed, or has grown a little, is not read again to be sure of its middle.
    is_in_place = is_same_inode or (file.inode is None and trail.address == address)
    is_untouched = modified(trail.version) == modified(file.version) and trail.address != address
    is_costly = trail.read > max(_ALWAYS_COMPARED, _COMPARED_PER_NEW_BYTE * (contents.size - trail.size))
    return (is_in_place and is_costly and (contents.size > trail.size or is_untouched)) or trail.begins(contents)


def partition_steps(address: str) -> list[str]:
    """The same bytes in another partition are other rows."""
    return [step for step in address.split("/")[:-1] if "=" in step]
