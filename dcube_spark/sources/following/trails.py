"""What is remembered of each file: how much of its contents was read, and checksums by which to know them again."""

import re
import zlib
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

from dcube_spark.formats.contents import BLOCK, END, Contents
from dcube_spark.formats.files import File
from dcube_spark.storage.location import Location

# Trails are looked up by a checksum of up to so many first bytes.
FIRST = 1 << 10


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


def _rows_of(text: bytes) -> list[bytes]:
    return [line for line in text.splitlines() if line and not line.startswith(b"#")]


def address_of(location: Location) -> str:
    return re.sub(r"^s3[an]:", "s3:", str(location))


def modified(version: str) -> int:
    """When a file was last written to, in nanoseconds."""
    return int(time) if (time := version.partition("/")[0]).isdigit() else 0
