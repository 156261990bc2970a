"""A file system that only the JVM knows, as a Spark Connect client sees it."""

import contextlib
import io
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.fs as pafs

from dcube_spark.engines.spark.files.jvm_files import FILE, FOLDER, NOT_FOUND, Handler, SeekableInput, as_os_errors
from dcube_spark.engines.spark.files.readers import spark_uri, strict_reader
from dcube_spark.storage.location import Location, split_uri


class BinaryFiles(Handler):
    """What Spark's binaryFile source shows of a file system, which is all that a Connect client can see."""

    check_writable = Handler._refuse

    def __init__(self, spark: Any, root: str) -> None:
        self.root = root
        self._spark = spark

    def _load(self, path: str) -> Any:
        reader = strict_reader(self._spark).format("binaryFile").option("recursiveFileLookup", "true")
        return reader.load(spark_uri(Location(self.root, path, None), reading=True))

    def _below(self, path: str) -> list[pafs.FileInfo]:
        with contextlib.suppress(FileNotFoundError), as_os_errors():
            rows = self._load(path).selectExpr("path", "length", "unix_millis(modificationTime)").collect()
            paths = [(split_uri(uri) or ("", "", uri))[2] for uri, _, _ in rows]
            return [
                pafs.FileInfo(unquote(address), FILE, size=size, mtime_ns=time * 10**6)
                for address, (_, size, time) in zip(paths, rows, strict=True)
            ]
        return []

    def get_file_info(self, paths: list[str]) -> list[pafs.FileInfo]:
        def info(path: str) -> pafs.FileInfo:
            below = self._below(path)
            return below[0] if below and below[0].path == path else pafs.FileInfo(path, FOLDER if below else NOT_FOUND)

        return [info(path) for path in paths]

    def get_file_info_selector(self, selector: pafs.FileSelector) -> list[pafs.FileInfo]:
        base, below = selector.base_dir.rstrip("/"), self._below(selector.base_dir)
        if selector.recursive:
            return below
        tops = {f"{base}/{info.path[len(base) + 1 :].partition('/')[0]}": info for info in below}
        return [info if info.path == top else pafs.FileInfo(top, FOLDER) for top, info in tops.items()]

    def open_input_file(self, path: str) -> pa.NativeFile:
        (info,) = self.get_file_info([path])
        if not info.is_file:
            raise FileNotFoundError(self.root + path)

        def read(start: int, into: memoryview) -> None:
            with as_os_errors():
                into[:] = self._load(path).selectExpr(f"substring(content, {start + 1}, {len(into)})").first()[0]

        return pa.PythonFile(io.BufferedReader(SeekableInput(info.size, read, lambda: None), 1 << 18), "r")
