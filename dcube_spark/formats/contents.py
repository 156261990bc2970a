"""What a file holds, however it is stored, and the part of that which one append reads."""

import contextlib
import io
import os
import tempfile
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dcube_spark.formats.compressed import codec_of, unpacked
from dcube_spark.formats.files import File
from dcube_spark.formats.streams import HEAD, Stream

# A checksum of a file's ends covers so many bytes of each. Release 7c50a16 stored the same one.
END = 1 << 15
BLOCK = 1 << 22
# Text in UTF-32 may begin with three NULs.
_HOLE = bytes(4)
# gzip packs NULs a thousandfold, which is this many times the limit for an archive.
_HOLES_PACK_BETTER = 4


class Changed(Exception):
    """A file is no longer the one that was listed."""


class Contents(contextlib.ExitStack):
    """A file's bytes once it is decompressed, less the NULs that copytruncate may leave before them.

    They are those of the moment at which it was opened, whatever is added to it later.
    """

    def __init__(self, file: File, opened: Any = None) -> None:
        super().__init__()
        self.file, location = file, file.location
        try:
            raw = opened or (open(location.path, "rb", buffering=0) if location.is_local else location.open())  # noqa: SIM115
        except (FileNotFoundError, NotADirectoryError):
            raise Changed(file.name) from None
        self._raw = self.enter_context(raw)
        self.size = int(raw.seek(0, os.SEEK_END))
        try:
            if file.inode is not None and _is_another(file, os.fstat(raw.fileno())):
                raise Changed(file.name)
            # Far away, one request costs more than its bytes.
            is_small = self.size <= (2 * END if location.is_local else BLOCK)
            self._start = self._stored(0, self.size if is_small else 2 * END)
        except BaseException:
            self.close()
            raise
        self.is_packed = codec_of(self._start) is not None

    @cached_property
    def stored_ends(self) -> int:
        """The checksum of the ends of the file as it is stored."""
        return _ends(self._raw_read, self.size)

    @cached_property
    def head(self) -> bytes:
        """Its first bytes, for which a compressed file is not read to its end."""
        if self.is_packed and not (head := self._unpacked().peek(HEAD)).startswith(_HOLE):
            return head
        return self.read(0, HEAD)

    @property
    def has_hole(self) -> bool:
        return (self._unpacked().peek(len(_HOLE)) if self.is_packed else self._start).startswith(_HOLE)

    @property
    def length(self) -> int:
        return self._spooled[1] if self.is_packed else self.size - self._hole

    def read(self, start: int, end: int) -> bytes:
        end = max(min(end, self.length), start)
        if not self.is_packed:
            return self._raw_read(self._hole + start, self._hole + end)
        self._spooled[0].seek(start)
        return bytes(self._spooled[0].read(end - start))

    def ends(self, length: int) -> int:
        """The checksum of the ends of its first `length` bytes."""
        return _ends(self.read, length)

    def checksum(self, length: int) -> int:
        total = 0
        for start in range(0, length, BLOCK):
            total = zlib.crc32(self.read(start, min(start + BLOCK, length)), total)
        return total

    def is_start_of(self, other: "Contents") -> bool:
        length = self.length
        is_alike = length <= other.length and self.ends(length) == other.ends(length)
        is_link = self.file.inode is not None and self.file.inode == other.file.inode
        return is_alike and (length <= 2 * END or is_link or self.checksum(length) == other.checksum(length))

    def check(self) -> None:
        """Raise Changed if the file was emptied while it was open. An object store never does that."""
        if self.file.location.has_folders and not self._start.startswith(self._stored(0, min(self.size, END))):
            raise Changed(self.file.name)

    @cached_property
    def _hole(self) -> int:
        if not self._start.startswith(_HOLE):
            return 0
        place = 0
        with contextlib.suppress(OSError, AttributeError, ValueError):  # A sparse file's hole need not be read.
            place = min(os.lseek(self._raw.fileno(), 0, os.SEEK_DATA), self.size)
        while (block := self._stored(place, min(place + BLOCK, self.size))) and block == bytes(len(block)):
            place += len(block)
        return place + len(block) - len(block.lstrip(b"\0"))

    @cached_property
    def _spooled(self) -> tuple[Any, int]:
        copy, has_hole = self.enter_context(tempfile.SpooledTemporaryFile(4 * BLOCK)), self.has_hole  # noqa: SIM115
        stream = self._unpacked(_HOLES_PACK_BETTER if has_hole else 1)
        while block := stream.read(HEAD if not copy.tell() else BLOCK):
            copy.write(block.lstrip(b"\0") if has_hole and not copy.tell() else block)
        return copy, copy.tell()

    def _unpacked(self, leeway: int = 1) -> Stream:
        stored = io.BufferedReader(_ExcerptStream(b"", self._raw_read, 0, self.size), HEAD)
        return unpacked(Stream(stored, self.file.name), leeway * self.size)

    def _raw_read(self, start: int, end: int) -> bytes:
        return self._start[start:end] if end <= len(self._start) else self._stored(start, end)

    def _stored(self, start: int, end: int) -> bytes:
        self._raw.seek(start)
        pieces, left = [], end - start
        while left > 0:
            if not (piece := self._raw.read(left)):
                raise Changed(self.file.name)
            pieces.append(piece)
            left -= len(piece)
        return b"".join(pieces)


@dataclass(frozen=True)
class Excerpt:
    """Some of a file's contents, which a reader takes for a file: `front`, and then those from `start` to `end`."""

    front: bytes
    start: int = 0
    end: int = 0
    # So many of its first lines only show how the rest are laid out, and stand for `above` lines of the file.
    shown: int = 0
    above: int = 0

    @property
    def size(self) -> int:
        return len(self.front) + self.end - self.start

    @property
    def is_held(self) -> bool:
        return self.start == self.end

    def open(self, file: File, opened: Any = None) -> Any:
        if self.is_held:
            return io.BytesIO(self.front)
        contents = Contents(replace(file, inode=None), opened)  # A worker may have a copy of the file.
        return _ExcerptStream(self.front, contents.read, self.start, self.end, contents.close)


class _ExcerptStream(io.RawIOBase):
    def __init__(self, front: bytes, read: Any, start: int, end: int, close: Any = lambda: None) -> None:
        self._front, self._read, self._shift, self._close = front, read, start - len(front), close
        self._size, self._place = len(front) + end - start, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        start, end = self._place, min(self._place + len(buffer), self._size)
        data = self._front[start:end]
        if start + len(data) < end:
            data += self._read(start + len(data) + self._shift, end + self._shift)
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)

    def close(self) -> None:
        self._close()
        super().close()


def _is_another(file: File, found: os.stat_result) -> bool:
    """Some network file systems give one file several inodes."""
    return found.st_ino != file.inode and f"{found.st_mtime_ns}/{found.st_ctime_ns}" != file.version


def _ends(read: Any, length: int) -> int:
    first = zlib.crc32(read(0, min(length, END)))
    return zlib.crc32(read(length - END, length), first) if length > END else first
