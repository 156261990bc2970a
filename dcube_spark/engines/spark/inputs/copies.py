"""Makes sure that a worker finds the driver's own file at a local path, or a true copy of it."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from dcube_spark.core.errors import InputError
from dcube_spark.engines.spark.workers.pipeline import MayBeACopy
from dcube_spark.formats.files import File

# An input of up to this many bytes is always compared by its content.
_CHEAP_TO_COMPARE = 64 << 20


class Original(NamedTuple):
    """What the driver sees of a file. With no digest, the worker's must have the same size and time."""

    size: int
    modified: int
    digest: bytes | None

    def check(self, file: File) -> None:
        """On a worker. Its file may be longer only if it has been written to since, as a live log is."""
        with replace(file, excerpt=None).open():
            seen = os.stat(file.location.path)
        is_grown = seen.st_size > self.size and seen.st_mtime_ns > self.modified
        if seen.st_size == self.size or is_grown:
            if self.digest is None and (seen.st_mtime_ns, seen.st_size) != (self.modified, self.size):
                raise MayBeACopy(f"{file.name} has another time of modification on the workers than on the driver")
            if self.digest is None or self.digest == _digest(file.location.path, self.size, seen.st_ctime_ns):
                return
        raise InputError(
            f"the workers have another file at {file.location} than the driver has, or it is being rewritten; "
            "put the input on storage that all machines share"
        )


def originals(files: Sequence[File], compared: bool) -> dict[str, Original]:
    """By path. `compared` asks for digests, for which the driver reads every file."""
    compared = compared or sum(file.size for file in files) <= _CHEAP_TO_COMPARE

    def original(file: File) -> Original:
        with replace(file, excerpt=None).open():
            seen = os.stat(file.location.path)
        digest = _digest(file.location.path, seen.st_size, seen.st_ctime_ns) if compared else None
        return Original(seen.st_size, seen.st_mtime_ns, digest)

    return {file.location.path: original(file) for file in files if not file.is_held}


@lru_cache(16)
def _digest(path: str, size: int, changed: int) -> bytes:
    """Of the first `size` bytes. `changed` keeps the cache from answering for an older file."""
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while size and (data := file.read(min(size, 1 << 22))):
            digest.update(data)
            size -= len(data)
    return digest.digest()
