"""Holds parts in memory up to a limit and on disk beyond it. A part is written once, and read whole."""

import itertools
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.errors import IntegrityError
from dcube_spark.engines.local.allocator import Trimmer
from dcube_spark.tensor.part import Part, concat


@dataclass(eq=False)
class PartHandle:
    """A part in a PartStore. When memory is short, the parts of the lowest rank leave it first."""

    tuples: int
    rank: int
    part: Part | None = None
    # Reads it back: from its spill file, or from the stored tensor that it belongs to.
    fetch: Callable[[], Part] | None = None
    path: str | None = None
    # The parts that it is joined from when it is read, if it is.
    pieces: Sequence["PartHandle"] = ()


class PartStore:
    def __init__(self, limit: int, budget: int = 1 << 62) -> None:
        """`limit` is the memory for parts, and `budget` that of the whole process."""
        self.spilled = 0
        self._trimmer = Trimmer(budget)
        self._limit = limit
        # Where the folder of spill files goes, if not among the temporary files.
        self.parent_folder: str | None = None
        self._used = 0
        self._in_memory: dict[int, dict[PartHandle, None]] = {}
        self._lock = threading.RLock()
        self._folder: str | None = None
        self._cleanup: Callable[[], object] = lambda: None
        self._names = itertools.count()
        # A disk can take seconds to free some gigabytes, and the next pass need not wait. A failure is left to `close`.
        self._remover = ThreadPoolExecutor(1)

    def resize(self, limit: int) -> None:
        with self._lock:
            self._limit = limit
            self._make_room(0, rank=None)

    def has_room(self, size: int) -> bool:
        """Whether so many bytes of parts fit in memory, if the others make way."""
        return size <= self._limit

    def put(self, part: Part, rank: int) -> PartHandle:
        handle = PartHandle(len(part), rank)
        self._heed_budget(part)
        if not self._admit(handle, part):
            self._spill(handle, part)
        return handle

    def joined(self, pieces: Sequence[PartHandle]) -> PartHandle:
        """Some parts as one that can be read once. Those on disk are not written again, and go once read."""
        return PartHandle(sum(piece.tuples for piece in pieces), pieces[0].rank, pieces=pieces)

    def get(self, handle: PartHandle, cache: bool = True) -> Part:
        if handle.pieces:
            joined = concat([self.get(piece, cache=False) for piece in handle.pieces])
            self.drop(handle)
            return joined
        part = handle.part
        if part is None:
            assert handle.fetch is not None
            part = handle.fetch()
            if cache:
                self._admit(handle, part)
        self._heed_budget(part)
        return part

    def drop(self, handle: PartHandle) -> None:
        for piece in handle.pieces:
            self.drop(piece)
        with self._lock:
            self._forget(handle)
        if handle.path is not None:
            self._remover.submit(os.remove, handle.path)

    def close(self) -> None:
        with self._lock:
            for group in list(self._in_memory.values()):
                for handle in list(group):
                    self._forget(handle)
        self._cleanup()

    def _heed_budget(self, part: Part) -> None:
        """Parts make way for what the limit did not foresee, such as blocks of millions of values."""
        if excess := self._trimmer.handled(part.nbytes):
            self.resize(max(min(self._limit, self._used) - excess, 0))

    def _admit(self, handle: PartHandle, part: Part) -> bool:
        with self._lock:
            if not self._make_room(part.nbytes, handle.rank):
                return False
            handle.part = part
            self._used += part.nbytes
            self._in_memory.setdefault(handle.rank, {})[handle] = None
            return True

    def _make_room(self, size: int, rank: int | None) -> bool:
        while self._used + size > self._limit:
            lowest = min(self._in_memory, default=None)
            if lowest is None or (rank is not None and lowest >= rank):
                return False
            handle = next(reversed(self._in_memory[lowest]))
            if handle.fetch is None:
                assert handle.part is not None
                self._spill(handle, handle.part)
            self._forget(handle)
        return True

    def _forget(self, handle: PartHandle) -> None:
        if handle.part is not None:
            self._used -= handle.part.nbytes
            handle.part = None
            del self._in_memory[handle.rank][handle]
            if not self._in_memory[handle.rank]:
                del self._in_memory[handle.rank]

    def _spill(self, handle: PartHandle, part: Part) -> None:
        with self._lock:
            if self._folder is None:
                os.makedirs(self.parent_folder or tempfile.gettempdir(), exist_ok=True)
                self._folder = tempfile.mkdtemp(prefix="dcube-spill-", dir=self.parent_folder)
                self._cleanup = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
            path = os.path.join(self._folder, f"{next(self._names)}.part")
            self.spilled += part.nbytes
        try:
            with open(path, "wb") as file:
                file.writelines(part.pieces())
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._folder) from error
        handle.path, handle.fetch = path, lambda: _read(path)


def _read(path: str) -> Part:
    try:
        with open(path, "rb", buffering=0) as file:
            return Part.unpack(np.fromfile(file, np.uint8), f"the spill file {path}")
    except FileNotFoundError as error:
        raise IntegrityError(f"the spill file {path} was deleted during the run") from error
