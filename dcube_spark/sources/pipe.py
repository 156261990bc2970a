"""An input that can be read only once."""

import contextlib
import os
import shutil
import stat
import sys
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Any

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError, writing_to
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.reader import Reader
from dcube_spark.sources.base import Source
from dcube_spark.storage.location import locate


class Pipe(Source):
    """Standard input or a named pipe, which can be read only once."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self._path = path
        self._copy: IO[bytes] | None = None

    @staticmethod
    def is_at(path: str) -> bool:
        try:
            return path == "-" or stat.S_IFMT(os.stat(path).st_mode) in (stat.S_IFIFO, stat.S_IFCHR, stat.S_IFSOCK)
        except (OSError, ValueError):
            return False

    def columns(self, options: InputOptions) -> dict[str, bool]:
        """Its rows are wanted again after this look at them, so they go to a temporary file first."""
        if self._copy is None:
            with self._opened() as pipe, writing_to(tempfile.gettempdir()):
                copy = tempfile.TemporaryFile(prefix="dcube-")  # noqa: SIM115
                weakref.finalize(self, copy.close)
                shutil.copyfileobj(pipe, copy)
                copy.flush()
            self._copy = copy
        return super().columns(options)

    def chunks(self, request: Request) -> Iterator[Chunk]:
        with self._opened() as pipe:
            yield from chunks_of_pipe(pipe, request, self.name)

    def descriptor(self) -> int:
        """One of the caller's own. It does not wait for a named pipe's writer."""
        if self._path != "-":
            return os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)
        with self._opened() as pipe:
            return os.dup(pipe.fileno())

    def _opened(self) -> contextlib.AbstractContextManager[Any]:
        if self._copy is not None:
            os.lseek(self._copy.fileno(), 0, os.SEEK_SET)
            return open(self._copy.fileno(), "rb", closefd=False)
        if self._path != "-":
            return open(self._path, "rb")
        if sys.stdin is None:
            raise InputError("standard input is closed")
        return contextlib.nullcontext(sys.stdin.buffer)


def chunks_of_pipe(pipe: Any, request: Request, name: str) -> Iterator[Chunk]:
    return Reader(request, {}).chunks(Split(File(locate("."), name, 0, "")), pipe)
