"""A path on any file system that pyarrow can reach."""

import contextlib
import os
import posixpath
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import parse_qsl, unquote

import pyarrow as pa
import pyarrow.fs as pafs

from dcube_spark.core.errors import DCubeError, InputError, first_line, writing_to

PathLike = str | os.PathLike[str]
_URI = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+):(?://(?P<authority>[^/]*)|(?=/))(?P<path>.*)", re.S)
_S3 = ("s3", "s3a", "s3n")
_S3_QUERY = re.compile(r"\?(?=(?:endpoint_override|region|scheme)=)")
# The object stores, each with the largest file that one request to copy it may take.
_MOST_COPIED = {"s3": 5 * 10**9, "gcs": 5 << 40, "abfs": 256 << 20}
# The waits between them double from 25 ms, and add up to 13 seconds.
_S3_RETRIES = 9
# The seconds for which a store may send nothing, as while it copies a file. pyarrow would wait for three.
_S3_SILENCE = 30


@dataclass(frozen=True)
class Location:
    """`root + path` is its URI, which never holds a credential."""

    root: str
    path: str
    fs: Any = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self.root + self.path

    def __truediv__(self, name: str) -> "Location":
        return self.at(posixpath.join(self.path, name))

    def at(self, path: str) -> "Location":
        return replace(self, path=path)

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def parent(self) -> "Location":
        return self.at(posixpath.dirname(self.path))

    @property
    def is_local(self) -> bool:
        return not self.root

    @property
    def has_folders(self) -> bool:
        """False on an object store, where a file appears whole and a folder is only a prefix."""
        return self._kind not in _MOST_COPIED

    @property
    def _kind(self) -> str:
        return str(getattr(self.fs, "base_fs", self.fs).type_name)

    def check_writable(self) -> None:
        """Raise an error if the file system is read-only, so that a run fails before its work and not after it."""
        getattr(getattr(self.fs, "handler", None), "check_writable", lambda: None)()

    def info(self) -> pafs.FileInfo:
        return self.fs.get_file_info(self.path)

    def exists(self) -> bool:
        return bool(self.info().type != pafs.FileType.NotFound)

    def children(self, recursive: bool = False) -> list[pafs.FileInfo]:
        selector = pafs.FileSelector(self.path, allow_not_found=True, recursive=recursive)
        return sorted(self.fs.get_file_info(selector), key=lambda info: info.path)

    def files(self) -> dict[str, int]:
        """The size of each file below, by its relative path."""
        start = len(self.path.rstrip("/")) + 1
        return {info.path[start:]: info.size for info in self.children(recursive=True) if info.is_file}

    def open(self) -> pa.NativeFile:
        return self.fs.open_input_file(self.path)

    def read(self) -> pa.Buffer:
        with self.open() as file:
            return file.read_buffer()

    def make_folder(self) -> None:
        if self.has_folders:
            with writing_to(self):
                self.fs.create_dir(self.path)

    def delete_drafts(self) -> None:
        """Delete what `create` left in this folder in runs that were killed. Nothing else may be writing to it."""
        for info in self.children():
            if info.base_name.endswith(".tmp"):
                (self / info.base_name).delete()

    @contextlib.contextmanager
    def create(self) -> Iterator[pa.NativeFile]:
        """A stream to a file that appears whole, so a retried or speculative task cannot spoil it."""
        self.parent.make_folder()
        # An object store completes even a stream that is given up, which must not replace a good file.
        in_place = not self.has_folders and not self.exists()
        draft = self if in_place else self.parent / f".{self.name}.{uuid.uuid4().hex[:12]}.tmp"
        try:
            with writing_to(self), self.fs.open_output_stream(draft.path, compression=None) as stream:
                yield stream
            if draft is not self and self.has_folders:
                draft.move_to(self)
        except BaseException:
            draft.delete()
            raise
        if draft is not self and not self.has_folders:
            try:
                draft.move_to(self)
            except OSError as error:  # Half a copy may have replaced the old file, so the draft must stay.
                raise DCubeError(
                    f"{self} could not be replaced, so the new file is {draft}: {first_line(error)}"
                ) from error

    def move_to(self, target: "Location") -> None:
        """Rename this file, onto any that is there. An object store has to copy it."""
        if self.has_folders:
            self.fs.move(self.path, target.path)
            return
        if self.info().size <= _MOST_COPIED[self._kind]:
            self.fs.copy_file(self.path, target.path)
        else:
            with self.open() as reading, self.fs.open_output_stream(target.path, compression=None) as writing:
                shutil.copyfileobj(reading, writing, 32 << 20)
        self.delete()

    def write(self, *buffers: Any) -> None:
        self.write_all(buffers)

    def write_all(self, buffers: Iterable[Any]) -> None:
        # A failed upload leaves nothing, so there is nothing to delete but the file of another attempt.
        with self.create() if self.has_folders else self.fs.open_output_stream(self.path, compression=None) as stream:
            for buffer in buffers:
                stream.write(buffer)

    def copy_to(self, target: "Location") -> None:
        with self.open() as reading, target.create() as writing:
            while data := reading.read(1 << 22):
                writing.write(data)

    def delete(self) -> None:
        """Delete the file or folder, if it is there and can be deleted."""
        with contextlib.suppress(OSError):
            if self.info().is_file:
                self.fs.delete_file(self.path)
            else:
                self.fs.delete_dir(self.path)

    def delete_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            if self.is_local:
                os.rmdir(self.path)
            elif not self.children():
                self.delete()

    def inside(self, relative: object) -> "Location":
        """The file that a manifest names, which must not lead out of this folder."""
        steps = relative.split("/") if isinstance(relative, str) else [""]
        if not any(step in ("", ".", "..") or "\\" in step or ":" in step or "\0" in step for step in steps):
            child = self / "/".join(steps)
            if not self.is_local or os.path.realpath(child.path).startswith(os.path.realpath(self.path) + os.sep):
                return child
        raise InputError(f"{self} is damaged: its manifest names {relative!r}, which is outside the folder")


Locator = Callable[[PathLike], Location]


def read_if_there(file: Location) -> bytes | None:
    try:
        return bytes(file.read())
    except (FileNotFoundError, NotADirectoryError):
        return None


def redacted(text: str) -> str:
    """The text without the passwords and tokens that its URIs may hold."""
    text = re.sub(r"(://)[^\s/@:]*:[^\s@]*@", r"\1", text)
    return re.sub(r"(?i)\b(token|sig|secret[a-z_]*|password|access_key)=[^\s;&]+", r"\1=…", text)


def split_uri(uri: str) -> tuple[str, str, str] | None:
    """The scheme, authority and path of a URI, or None for a plain path."""
    match = _URI.fullmatch(uri)
    return match and (match["scheme"].lower(), match["authority"] or "", match["path"])


def locate(uri: PathLike | Location, s3_defaults: Iterable[tuple[str, str]] = ()) -> Location:
    """The location of a path or URI."""
    if isinstance(uri, Location):
        return uri
    uri = os.fspath(uri)
    if not uri:
        raise InputError("a path is empty")
    scheme, authority, path = split_uri(uri) or ("", "", uri)
    if scheme in ("", "file"):
        path = unquote(path) if scheme else os.path.expanduser(path)
        return Location("", os.path.abspath(path).replace(os.sep, "/"), pafs.LocalFileSystem())
    try:
        if scheme in _S3:
            return _on_s3(scheme, authority, path, dict(s3_defaults))
        fs, inner = pafs.FileSystem.from_uri(uri)
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            redacted(f"pyarrow cannot reach {uri} ({first_line(error)}); if Spark can, use --engine spark")
        ) from None
    if fs.type_name == "abfs":  # pyarrow's path starts at the container, and leaves the account out.
        container, _, inner = inner.strip("/").partition("/")
        root = redacted(f"{scheme}://{authority}{path.partition('?')[0].rstrip('/')}")
        root = unquote(root).removesuffix(inner).rstrip("/")
        return Location(f"{root}/", inner, pafs.SubTreeFileSystem(container, fs))
    root = redacted(f"{scheme}://{authority}") if inner.startswith("/") else f"{scheme}://"
    return Location(root, inner.rstrip("/") or "/", fs)


def _on_s3(scheme: str, bucket: str, path: str, settings: dict[str, str]) -> Location:
    if "@" in bucket + path.partition("/")[0] or ":" in bucket:
        raise InputError("an S3 address must not hold credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    path, *query = _S3_QUERY.split(path, maxsplit=1)
    env = os.environ.get
    from_environment = {
        "endpoint_override": env("AWS_ENDPOINT_URL_S3") or env("AWS_ENDPOINT_URL"),
        "region": env("AWS_REGION") or env("AWS_DEFAULT_REGION"),
    }
    if "access_key" not in settings and env("AWS_ACCESS_KEY_ID") and env("AWS_SECRET_ACCESS_KEY"):
        # Passed explicitly, the keys travel with the location to workers whose own environment lacks them.
        from_environment |= {
            "access_key": env("AWS_ACCESS_KEY_ID"),
            "secret_key": env("AWS_SECRET_ACCESS_KEY"),
            "session_token": env("AWS_SESSION_TOKEN"),
        }
    settings = {k: v for k, v in from_environment.items() if v} | settings | dict(parse_qsl("".join(query)))
    if "://" in settings.get("endpoint_override", ""):
        settings["scheme"], _, settings["endpoint_override"] = (
            settings["endpoint_override"].rstrip("/").partition("://")
        )
    if "region" not in settings:
        settings["region"] = "us-east-1" if "endpoint_override" in settings else pafs.resolve_s3_region(bucket)
    return Location(f"{scheme}://", (bucket + path).rstrip("/"), _PatientS3(settings))


class _PatientS3(pafs.S3FileSystem):  # type: ignore[misc]
    """Retries a busy store, on workers too. pyarrow tries only three times, and forgets any other rule when pickled."""

    def __init__(self, settings: dict[str, str]) -> None:
        patience = {"request_timeout": _S3_SILENCE, "retry_strategy": pafs.AwsDefaultS3RetryStrategy(_S3_RETRIES)}
        super().__init__(**settings, **patience)
        self.settings = settings

    def __reduce__(self) -> tuple[Any, ...]:
        return _PatientS3, (self.settings,)
