"""Any file system of Hadoop's, such as HDFS without libhdfs, for the driver and the workers of classic Spark.

The driver calls its own JVM, and a worker one that helper_jvm.py starts. Py4J would send bytes as text, so they cross
in a temporary file.
"""

import contextlib
import io
import os
import posixpath
import tempfile
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.fs as pafs

from dcube_spark.engines.spark.files.helper_jvm import Recipe, helper_file_system
from dcube_spark.engines.spark.files.jvm_files import (
    FILE,
    FOLDER,
    NOT_FOUND,
    PIECE,
    Handler,
    SeekableInput,
    as_os_errors,
)
from dcube_spark.engines.spark.files.worker_disk import scratch_folder

_BUFFER = 1 << 18
# Fewer bytes than this are quicker to send as text.
_WORTH_A_FILE = 1 << 13


class HadoopFiles(Handler):
    """Hadoop's FileSystem as a pyarrow one. Sent to a worker, it connects there when it is first used."""

    opens_in_python = True

    def __init__(self, root: str, recipe: Recipe, jvm: Any = None, settings: Any = None) -> None:
        self.root, self._recipe = root, recipe
        if jvm is not None:
            with as_os_errors():
                self._java = _Java(jvm, jvm.org.apache.hadoop.fs.Path(f"{root}/").getFileSystem(settings))

    def __reduce__(self) -> tuple[Any, ...]:
        return HadoopFiles, (self.root, self._recipe)

    @cached_property
    def _java(self) -> "_Java":
        with as_os_errors():
            return _Java(*helper_file_system(self._recipe, self.root))

    def _path(self, path: str) -> Any:
        return self._java.Path(self.root + path)

    def _info(self, path: str, status: Any) -> pafs.FileInfo:
        if status.isDirectory():
            return pafs.FileInfo(path, FOLDER)
        return pafs.FileInfo(path, FILE, size=status.getLen(), mtime_ns=status.getModificationTime() * 10**6)

    def get_file_info(self, paths: list[str]) -> list[pafs.FileInfo]:
        fs = self._java.fs

        def info(path: str) -> pafs.FileInfo:
            with contextlib.suppress(FileNotFoundError), as_os_errors():
                return self._info(path, fs.getFileStatus(self._path(path)))
            return pafs.FileInfo(path, NOT_FOUND)

        return [info(path) for path in paths]

    def get_file_info_selector(self, selector: pafs.FileSelector) -> list[pafs.FileInfo]:
        infos, folders = [], [selector.base_dir]
        while folders:
            folder = folders.pop()
            with contextlib.suppress(FileNotFoundError), as_os_errors():
                for status in self._java.fs.listStatus(self._path(folder)):
                    infos.append(self._info(posixpath.join(folder, status.getPath().getName()), status))
                    if selector.recursive and not infos[-1].is_file:
                        folders.append(infos[-1].path)
        return infos

    def create_dir(self, path: str, recursive: bool) -> None:
        with as_os_errors():
            self._java.fs.mkdirs(self._path(path))

    def delete_file(self, path: str) -> None:
        with as_os_errors():
            self._java.fs.delete(self._path(path), True)

    delete_dir = delete_file

    def move(self, source: str, target: str) -> None:
        fs, old, new = self._java.fs, self._path(source), self._path(target)
        with as_os_errors():
            if fs.isFile(new) and fs.exists(old):
                fs.delete(new, False)  # Hadoop does not rename onto a file.
            if not fs.rename(old, new):
                raise OSError(f"cannot rename {self.root}{source}")

    def open_input_file(self, path: str) -> pa.NativeFile:
        java = self._java
        with as_os_errors():
            size, stream = java.fs.getFileStatus(self._path(path)).getLen(), java.fs.open(self._path(path))

        def read(start: int, into: memoryview) -> None:
            with as_os_errors():
                stream.seek(start)
                java.read(stream, into)

        return pa.PythonFile(SeekableInput(size, read, stream.close), "r")

    def open_output_stream(self, path: str, metadata: Any) -> pa.NativeFile:
        with as_os_errors():
            stream = self._java.fs.create(self._path(path), True)
        return pa.PythonFile(io.BufferedWriter(_Output(self._java, stream), PIECE // 4), "w")


class _Java:
    """A FileSystem and the classes that copy to and from its streams. Each dot in a class's name costs a call."""

    def __init__(self, jvm: Any, fs: Any) -> None:
        self.fs, self._jvm = fs, jvm
        self.Path = self._class("org.apache.hadoop.fs.Path")
        self._copy = self._class("org.apache.hadoop.io.IOUtils").copyBytes

    def _class(self, name: str) -> Any:
        return getattr(self._jvm, name)

    def read(self, stream: Any, into: memoryview) -> None:
        if len(into) < _WORTH_A_FILE:
            into[:] = self._class("org.apache.commons.io.IOUtils").toByteArray(stream, len(into))
            return
        part = self._class("org.apache.commons.io.input.BoundedInputStream")(stream, len(into))
        with _crossing() as file:
            with contextlib.closing(self._class("java.io.FileOutputStream")(file.name, True)) as target:
                self._copy(part, target, _BUFFER, False)
            if file.readinto(into) != len(into):
                raise FileNotFoundError("a file was cut short or replaced while it was being read")

    def write(self, stream: Any, data: memoryview) -> None:
        if len(data) < _WORTH_A_FILE:
            stream.write(bytearray(data))
            return
        with _crossing() as file:
            file.write(data)
            file.flush()
            with contextlib.closing(self._class("java.io.FileInputStream")(file.name)) as source:
                self._copy(source, stream, _BUFFER, False)


@contextlib.contextmanager
def _crossing() -> Iterator[Any]:
    """A temporary file that the JVM can open while Python has it open, on Windows too."""
    with tempfile.NamedTemporaryFile(prefix="dcube-", dir=scratch_folder(), delete=False) as file:
        try:
            yield file
        finally:
            file.close()
            os.remove(file.name)


class _Output(io.RawIOBase):
    def __init__(self, java: _Java, stream: Any) -> None:
        self._java, self._stream, self._written = java, stream, 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._written

    def write(self, data: Any) -> int:
        piece = memoryview(data).cast("B")[:PIECE]
        with as_os_errors():
            self._java.write(self._stream, piece)
        self._written += len(piece)
        return len(piece)

    def close(self) -> None:
        if not self.closed:
            super().close()
            with as_os_errors():
                self._stream.close()
