"""An input that can be read only once."""

import os
import stat
import sys
from collections.abc import Iterator

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.core.errors import InputError
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.reader import Reader
from dcube_spark.sources.base import Source
from dcube_spark.storage.location import locate


class Pipe(Source):
    """Standard input or a named pipe, which can be read only once."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self._path = path

    @staticmethod
    def is_at(path: str) -> bool:
        try:
            return path == "-" or stat.S_IFMT(os.stat(path).st_mode) in (stat.S_IFIFO, stat.S_IFCHR, stat.S_IFSOCK)
        except (OSError, ValueError):
            return False

    def chunks(self, request: Request) -> Iterator[Chunk]:
        split = Split(File(locate("."), self.name, 0, ""))
        if self._path == "-":
            if sys.stdin is None:
                raise InputError("standard input is closed")
            yield from Reader(request, {}).chunks(split, sys.stdin.buffer)
        else:
            with open(self._path, "rb") as pipe:
                yield from Reader(request, {}).chunks(split, pipe)
