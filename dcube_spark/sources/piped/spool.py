"""Moves what comes through a pipe into files, where it outlasts the run and does not hold up the producer."""

import contextlib
import os
import re
import select
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from dcube_spark.core import stopping
from dcube_spark.core.errors import is_transient
from dcube_spark.storage.location import Location

# Bytes stay in memory for no more than so many seconds, or until they are so many.
_HELD_FOR, _MOST_HELD = 0.5, 8 << 20
# Once so many bytes have come since the last look, the next is due. At twice as many the producer has to wait.
_WORTH_A_LOOK = 128 << 20
# How soon the thread sees that it is to stop, in seconds.
_TICK = 0.1
_NAME = re.compile(r"(\d+)-(\d+)(-end)?")


class _Piece(NamedTuple):
    stream: int
    start: int
    size: int
    # Whether the pipe ended here, as against the run that read it.
    is_last: bool

    @property
    def name(self) -> str:
        return f"{self.stream:06d}-{self.start:015d}" + "-end" * self.is_last


class Spool:
    """What one run takes from its pipe is a *stream*. Streams are numbered, and a byte is known by its place in one."""

    def __init__(self, folder: Location, last_stream: int) -> None:
        self.folder = folder
        folder.delete_drafts()
        named = ((_NAME.fullmatch(info.base_name), info.size) for info in folder.children())
        # A thread adds to the first, and a look sees only the second, which stays still.
        self._written = [_Piece(int(name[1]), int(name[2]), size, bool(name[3])) for name, size in named if name]
        self._pieces = list[_Piece]()
        self.live = max([last_stream, *(piece.stream for piece in self._written)]) + 1
        self._size = self._size_at_look = 0
        self.was_looked_at = False
        self._is_due, self._is_stopped = threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None
        self._failure: BaseException | None = None

    def fill_from(self, descriptor: int) -> None:
        """Take over an open pipe."""
        self._thread = threading.Thread(target=self._fill, args=[descriptor], name="dcube-pipe", daemon=True)
        self._thread.start()

    def wait(self, seconds: float) -> None:
        """Pause for so long, or until the pipe has ended or given much."""
        self._is_due.wait(seconds)

    def look(self) -> None:
        """Let the methods below see all that has been written."""
        self._is_due.clear()
        self._size_at_look, self.was_looked_at = self._size, True
        self._pieces += [self._written.pop(0) for _ in range(len(self._written))]
        if self._failure is not None:
            raise self._failure

    def after(self, stream: int) -> int | None:
        return min((piece.stream for piece in self._pieces if piece.stream > stream), default=None)

    def has_ended(self, stream: int) -> bool:
        return any(piece.is_last for piece in self._pieces if piece.stream == stream)

    def may_grow(self, stream: int) -> bool:
        return stream == self.live and not self.has_ended(stream)

    def read(self, stream: int, start: int, end: int | None = None) -> Iterator[bytes]:
        for piece in self._pieces:
            if piece.stream == stream and start < piece.start + piece.size and (end is None or piece.start < end):
                data = (self.folder / piece.name).read()
                yield bytes(data[max(start - piece.start, 0) : None if end is None else end - piece.start])

    def release(self, stream: int, position: int) -> None:
        """Delete the files that have nothing from this place on. The live stream is still known to have ended."""
        for piece in [
            piece for piece in self._pieces if (piece.stream, piece.start + piece.size) <= (stream, position)
        ]:
            (self.folder / piece.name).delete()
            if not piece.is_last:
                self._pieces.remove(piece)

    def close(self) -> None:
        """Write out what is still in memory."""
        self._is_stopped.set()
        if self._thread is not None:
            self._thread.join()
        self.folder.delete_if_empty()
        if self._failure is not None:
            raise self._failure

    def _fill(self, descriptor: int) -> None:
        held, written_at, has_ended = bytearray(), 0.0, False
        try:
            while True:
                is_stopped = self._is_stopped.is_set()  # One more read empties a pipe whose writer was stopped too.
                if has_ended or len(held) >= _MOST_HELD or self._size - self._size_at_look >= 2 * _WORTH_A_LOOK:
                    self._is_stopped.wait(_TICK)
                elif select.select([descriptor], [], [], 0 if is_stopped else _TICK)[0]:
                    with contextlib.suppress(BlockingIOError):
                        held += (data := os.read(descriptor, 1 << 20))
                        # A signal that stops the watch may stop the writer as well, and in the middle of a line.
                        has_ended = not data and not (self._is_stopped.wait(_TICK) or stopping.requested.is_set())
                is_overdue = len(held) >= _MOST_HELD or time.monotonic() - written_at >= _HELD_FOR
                if has_ended or (held and (is_overdue or is_stopped)):
                    if self._write(held, has_ended, may_fail=not is_stopped):
                        is_stopped |= has_ended
                        held = bytearray()
                    written_at = time.monotonic()
                if is_stopped:
                    return
        except BaseException as error:
            self._failure = error
            self._is_due.set()
        finally:
            os.close(descriptor)

    def _write(self, data: bytearray, is_last: bool, may_fail: bool) -> bool:
        piece = _Piece(self.live, self._size, len(data), is_last)
        try:
            if piece.start or data:  # A pipe that gave nothing leaves nothing.
                (self.folder / piece.name).write(data)
        except OSError as error:
            if may_fail and is_transient(error):
                return False
            raise
        self._written.append(piece)
        self._size += len(data)
        if is_last or self._size - self._size_at_look >= _WORTH_A_LOOK:
            self._is_due.set()
        return True
