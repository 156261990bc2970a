"""Byte streams that are read once and can look ahead."""

import contextlib
import io
import shutil
import tempfile
from collections.abc import Iterator
from typing import Any

HEAD = 1 << 16


class Stream(io.RawIOBase):
    """Reads any binary file once, from start to end, and can look ahead."""

    def __init__(self, raw: Any, name: str) -> None:
        self.raw = raw
        self.name = name
        self.consumed = 0
        self._ahead = b""

    def readable(self) -> bool:
        return True

    @property
    def position(self) -> int:
        return self.consumed - len(self._ahead)

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size:
            more = bytearray(size - len(self._ahead))
            got = self._fill(memoryview(more))
            if not got:
                break
            self._ahead += more[:got]
        return self._ahead[:size]

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer, unless the stream ends first."""
        with memoryview(buffer) as view:
            done = min(len(self._ahead), len(view))
            view[:done] = self._ahead[:done]
            self._ahead = self._ahead[done:]
            while done < len(view) and (got := self._fill(view[done:])):
                done += got
        return done

    def _fill(self, view: memoryview) -> int:
        got = int(self.raw.readinto(view))
        self.consumed += got
        return got


class IteratorStream(Stream):
    """A stream of the byte strings that an iterator yields."""

    def __init__(self, pieces: Iterator[bytes | bytearray], name: str) -> None:
        super().__init__(pieces, name)
        self._piece = memoryview(b"")

    def _fill(self, view: memoryview) -> int:
        if not self._piece:
            self._piece = memoryview(next(filter(None, self.raw), b""))
        got = min(len(view), len(self._piece))
        view[:got], self._piece = self._piece[:got], self._piece[got:]
        self.consumed += got
        return got


@contextlib.contextmanager
def seekable(stream: Stream) -> Iterator[Any]:
    """The whole stream as a file with random access, which takes a temporary copy of a pipe or an archive member."""
    if type(stream) is Stream and stream.raw.seekable():
        stream.raw.seek(0)
        yield stream.raw
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy, 1 << 20)
        copy.seek(0)
        yield copy
