"""What the file systems that only the JVM knows have in common, as pyarrow file systems.

hadoop_files.py is the one for classic Spark, and binary_files.py the one for Spark Connect.
"""

import contextlib
import errno
import io
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.fs as pafs

from dcube_spark.core.errors import InputError, first_line
from dcube_spark.engines.spark.kerberos import refusal_in
from dcube_spark.storage.location import Location, redacted

# The most that crosses between the JVM and Python at once.
PIECE = 16 << 20
FILE, FOLDER, NOT_FOUND = pafs.FileType.File, pafs.FileType.Directory, pafs.FileType.NotFound


def is_through_jvm(location: Location) -> bool:
    return isinstance(location.fs, pafs.PyFileSystem)


def opens_in_python(location: Location) -> bool:
    """Whether a Python process reads these files at full speed, with no Spark job."""
    return not is_through_jvm(location) or bool(location.fs.handler.opens_in_python)


class Handler(pafs.FileSystemHandler):  # type: ignore[misc]
    """A file system that can only be read, until a subclass says how to write."""

    root: str
    opens_in_python = False

    def get_type_name(self) -> str:
        return "jvm"

    def normalize_path(self, path: str) -> str:
        return path

    def open_input_stream(self, path: str) -> pa.NativeFile:
        return self.open_input_file(path)

    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise InputError(
            f"a Spark Connect client cannot write files to {self.root}; write to storage that it reaches itself, "
            "such as a volume or S3, or to tables"
        )

    create_dir = delete_dir = delete_dir_contents = delete_root_dir_contents = delete_file = _refuse
    move = copy_file = open_output_stream = open_append_stream = _refuse


class SeekableInput(io.RawIOBase):
    """A file of which `read` fills a buffer from a given place."""

    def __init__(self, size: int, read: Callable[[int, memoryview], None], close: Callable[[], None]) -> None:
        self._size, self._read, self._close, self._position = size, read, close, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(self._size - self._position, 0)]
        for done in range(0, len(view), PIECE):
            self._read(self._position + done, view[done : done + PIECE])
        self._position += len(view)
        return len(view)

    def read_buffer(self, size: int) -> pa.Buffer:
        """What pyarrow calls in place of `read`, which would copy the bytes once more."""
        buffer = pa.allocate_buffer(min(size, max(self._size - self._position, 0)))
        self.readinto(buffer)
        return buffer

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._close()


# Java's errors that will not pass. Any other is taken for storage that is busy or out of reach.
_LASTING = {
    "AccessControl": errno.EACCES,
    "AccessDenied": errno.EACCES,
    "QuotaExceeded": errno.EDQUOT,
    "ParentNotDirectory": errno.ENOTDIR,
    "FileAlreadyExists": errno.EEXIST,
    "InvalidPath": errno.EINVAL,
    "IllegalArgument": errno.EINVAL,
    "UnsupportedFileSystem": errno.EINVAL,
}


@contextlib.contextmanager
def as_os_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("py4j", "pyspark")):
            raise
        cause = getattr(error, "java_exception", None)
        message = redacted(cause.toString() if cause is not None else first_line(error))
        if refusal := refusal_in(str(error) if cause is None else message):
            raise PermissionError(errno.EACCES, refusal) from None
        if "FileNotFoundException" in message or "PATH_NOT_FOUND" in message:
            raise FileNotFoundError(message) from None
        lasting = (number for name, number in _LASTING.items() if f"{name}Exception" in message)
        raise OSError(next(lasting, errno.EIO), message) from None
