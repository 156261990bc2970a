"""What a path or address means on Spark, and whether pyarrow or the JVM opens it."""

import glob
import os
import posixpath
import re
from functools import cached_property
from typing import Any

import pyarrow.fs as pafs

from dcube_spark.core.errors import InputError, first_line
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import is_in_spark
from dcube_spark.engines.spark.clusters.base import Cluster
from dcube_spark.sources.pipe import Pipe
from dcube_spark.storage.folder import kind_of
from dcube_spark.storage.hadoop_settings import beyond_pyarrow
from dcube_spark.storage.location import Location, PathLike, locate, redacted, split_uri

_S3A_SETTINGS = {
    "endpoint": "endpoint_override",
    "endpoint.region": "region",
    "access.key": "access_key",
    "secret.key": "secret_key",
    "session.token": "session_token",
}
_WITH_QUERIES = ("s3", "s3a", "s3n", "abfs", "abfss", "gs", "gcs")
# On Databricks, these folders are the same to Python and to Spark.
_MOUNTS = ("/Volumes/", "/dbfs/", "/Workspace/")


class PathResolver:
    def __init__(self, cluster: Cluster, data: Any, route: str, progress: Progress) -> None:
        self._cluster, self._route, self._progress = cluster, route, progress
        is_path = isinstance(data, str) and not is_in_spark(data) and not Pipe.is_at(data)
        # The run's input, if that is a path with no scheme.
        self._bare_input: str | None = data if is_path and split_uri(data) is None else None

    def locate(self, uri: PathLike, is_result: bool = False) -> Location:
        """`is_result` says that a saved result is to be read there."""
        uri = os.fspath(uri)
        scheme = (split_uri(uri) or ("",))[0]
        if not scheme:
            return self._bare(uri, is_result)
        if scheme == "file":
            return locate(uri)
        has_query = scheme in _WITH_QUERIES and re.search(r"\?\w+=", uri)  # Hadoop would take it for part of the path.
        if has_query and not scheme.startswith("s3"):  # The address has a token of its own.
            return locate(uri)
        if (setting := self.guard_of(uri)) is not None:
            return self._guarded(uri, setting, bool(has_query))
        if self._route == "spark" or (scheme not in _WITH_QUERIES and self._shuns_libhdfs()):
            return self._in_jvm(uri)
        failures: list[Exception] = []
        for way in (self._by_pyarrow, self._in_jvm):
            try:
                (location := way(uri)).info()
                return location
            except (InputError, OSError) as error:
                failures.append(error)
        # An InputError says that there is no such file system, which is no news if the other way has one.
        raise next((error for error in failures if isinstance(error, OSError)), failures[not scheme.startswith("s3")])

    def _shuns_libhdfs(self) -> bool:
        """libhdfs starts a JVM of its own, which would lack the login and the renewed tokens of the driver's."""
        return self._route != "direct" and self._cluster.writes_hadoop_files and self._cluster.keeps_tokens

    def guard_of(self, uri: str) -> str | None:
        """The name of a setting of Hadoop's for this store's security, which pyarrow would not follow."""
        scheme, bucket, _ = split_uri(uri) or ("", "", "")
        is_store = scheme in _WITH_QUERIES
        return beyond_pyarrow(scheme, bucket, self._cluster.changed_hadoop_settings()) if is_store else None

    def _guarded(self, uri: str, setting: str, has_query: bool) -> Location:
        why = f"Hadoop's setting {setting} guards {uri}, so only Hadoop may open it"
        if has_query:
            raise InputError(redacted(f"{why}; give the endpoint and the region in its settings, not in the address"))
        try:
            return self._in_jvm(uri)
        except InputError as error:
            advice = "; try s3a:// for s3://" * uri.startswith("s3:")
            raise InputError(
                redacted(f"{why}, and it cannot: {first_line(error.__cause__ or error)}{advice}")
            ) from error

    def _by_pyarrow(self, uri: str) -> Location:
        """S3 has any endpoint and keys that Spark's S3A settings give."""
        scheme, bucket, _ = split_uri(uri) or ("", "", "")
        if not scheme.startswith("s3"):
            return locate(uri)

        def setting(key: str) -> Any:
            get = self._cluster.hadoop_setting
            return get(f"fs.s3a.bucket.{bucket}.{key}") or get(f"fs.s3a.{key}")

        given = {name: setting(key) for key, name in _S3A_SETTINGS.items()}
        settings = {name: value for name, value in given.items() if value and value != "s3.amazonaws.com"}
        if setting("connection.ssl.enabled") == "false":
            settings["scheme"] = "http"
        return locate(uri, settings.items())

    def _in_jvm(self, uri: str) -> Location:
        scheme, authority, path = split_uri(uri) or ("", "", uri)
        root = f"{scheme}://{authority}" if uri.startswith(f"{scheme}://") else f"{scheme}:"
        if redacted(root + "/") != root + "/":
            raise InputError("an address must not hold credentials; give them in Spark's Hadoop settings")
        try:
            handler = self._cluster.file_system(root)
        except OSError as error:
            reason = error.strerror or error
            raise InputError(redacted(f"neither pyarrow nor Spark can reach {uri}: {reason}")) from error
        return Location(root, path.rstrip("/") or "/", pafs.PyFileSystem(handler))

    def _bare(self, path: str, is_result: bool) -> Location:
        """A path with no scheme is on Spark's default file system, unless the run plainly means the driver's disk."""
        here = locate(path)
        if self._default is None or (self._default.startswith("dbfs:") and here.path.startswith(_MOUNTS)):
            return here
        is_saved_there = is_result and not _is_here(path) and kind_of(self.locate(self._on_default(path))) is not None
        if not is_saved_there and self._means_drivers_disk(path, here):
            self._progress.warn(
                f"{path} is taken to be on the driver's disk, though Spark would look on {self._default}; "
                f"write file://{here.path} or {self._on_default(path)} to say which you mean"
            )
            return here
        return self.locate(self._on_default(path))

    def _means_drivers_disk(self, path: str, here: Location) -> bool:
        if path.startswith("~"):
            return True
        if path == self._bare_input:
            return _is_here(path)

        def is_only_here(place: str) -> bool:
            return _is_here(place) and not self.locate(self._on_default(place)).exists()

        data = self._bare_input
        # A driver inside the cluster keeps nothing in its working folder, but may have a shared mount.
        is_lasting = not self._cluster.driver_is_temporary or (os.path.isabs(data or "") and os.path.isabs(path))
        if data and _is_here(data) and is_lasting:
            return True
        if data or self._cluster.driver_is_temporary:
            return is_only_here(path) and kind_of(here) is not None
        if not self._cluster.writes_hadoop_files or _is_here(path):
            return True
        # A new folder. Every file system has a /tmp or a home to make one in, so those say nothing.
        parent = posixpath.dirname(posixpath.normpath(path))
        return parent not in ("", "/", "/tmp") and is_only_here(parent)

    def _on_default(self, path: str) -> str:
        assert self._default is not None
        folder = "/" if path.startswith("/") else self._cluster.working_folder()
        return self._default + posixpath.normpath(posixpath.join(folder, path))

    @cached_property
    def _default(self) -> str | None:
        """The root of Spark's default file system, unless that is the local disk."""
        scheme, authority, _ = split_uri(self._cluster.default_file_system() or "") or ("file", "", "")
        return None if scheme == "file" else f"{scheme}://{authority}" if authority else f"{scheme}:"


def _is_here(path: str) -> bool:
    path = os.path.expanduser(path)
    return os.path.exists(path) or next(glob.iglob(path, recursive=True), None) is not None
