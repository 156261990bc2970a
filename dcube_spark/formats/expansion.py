"""Guards against compressed input that is damaged or expands without bound."""

import contextlib
import zlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from dcube_spark.core import limits
from dcube_spark.core.errors import InputError, first_line, is_storage_failure
from dcube_spark.formats.streams import Stream


class Expansion:
    """Counts all that comes out of one file's archives, however they nest, and refuses too much."""

    def __init__(self, file: Stream, size: int) -> None:
        self._file, self._size = file, size
        self._expanded = 0

    @property
    def is_suspect(self) -> bool:
        return self._expanded > max(limits.EXPANSION // 3 * self._file.consumed, 1 << 20)

    def add(self, size: int) -> None:
        self.check(size)
        self._expanded += size

    def check(self, more: int) -> None:
        if self._expanded + more > max(limits.EXPANDED_BYTES, limits.EXPANSION * max(self._size, self._file.consumed)):
            raise InputError(
                f"{self._file.name} expands to more than {limits.EXPANSION} times its size, the limit for an archive; "
                "if you trust it, decompress it first"
            )


class Expanded(Stream):
    """The content of a compressed stream, which is refused if it is damaged or expands without bound."""

    def __init__(self, raw: Any, name: str, expansion: Expansion) -> None:
        super().__init__(raw, name)
        self._expansion = expansion

    def _fill(self, view: memoryview) -> int:
        with archive_errors(self.name):
            got = super()._fill(view)
        self._expansion.add(got)
        return got


@contextlib.contextmanager
def archive_errors(name: str) -> Iterator[None]:
    import lzma
    import zipfile

    known = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowInvalid)
    try:
        yield
    except Exception as error:
        if not isinstance(error, known) and type(error).__name__ != "ZstdError":  # Its library is seldom loaded.
            raise
        if is_storage_failure(error) or is_storage_failure(error.__context__ or error):  # zipfile hides the cause.
            raise
        raise InputError(f"{name} is a truncated or damaged archive: {first_line(error)}") from error
