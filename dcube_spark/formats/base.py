"""The interface of a file format. A format is recognised by a file's bytes, never by its name."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.core import limits
from dcube_spark.core.errors import InputError
from dcube_spark.formats.encodings import Text, as_text
from dcube_spark.formats.expansion import Expansion
from dcube_spark.formats.files import Split
from dcube_spark.formats.streams import HEAD, Stream, seekable

# How workers can share one file: by ranges of bytes that hold whole row groups or whole lines, or not at all.
Division = Literal["row groups", "lines", "whole"]


@dataclass
class Content:
    """The bytes of a file or of an archive's member, with the request for what to read from them."""

    stream: Stream
    split: Split
    request: Request
    # The type of each column that folder names such as day=2024-05-01 give.
    partition_types: dict[str, pa.DataType]
    expansion: Expansion
    # Opens the same bytes again, where they are a plain file.
    reopen: Callable[[], Any] | None = None
    # How many archives it lies in.
    depth: int = 0
    cleanup: contextlib.ExitStack = field(default_factory=contextlib.ExitStack, init=False)

    @property
    def name(self) -> str:
        return self.stream.name

    @cached_property
    def head(self) -> bytes:
        return self.stream.peek(HEAD)

    @cached_property
    def file(self) -> Any:
        """The bytes with random access. The stream cannot be used afterwards."""
        return self.cleanup.enter_context(seekable(self.stream))

    @cached_property
    def text(self) -> Text:
        """The bytes as UTF-8. The stream cannot be used afterwards."""
        return as_text(self.stream, self.request.options.encoding, self.request.columns)

    def inside(self, stream: Stream) -> "Content":
        if self.depth == limits.ARCHIVE_DEPTH:
            raise InputError(f"{stream.name} has archives more than {limits.ARCHIVE_DEPTH} deep, the limit")
        return replace(self, stream=stream, reopen=None, depth=self.depth + 1)


class Format(ABC):
    """One object reads all the files of an input that have its format."""

    # The layout of the first file, which the later ones must agree with.
    first_layout: Any = None

    def __init__(self, read: Callable[..., Iterator[Chunk]]) -> None:
        """`read` is Reader.read, for a format that holds other formats."""
        self._read = read

    @abstractmethod
    def recognises(self, content: Content) -> bool: ...

    @abstractmethod
    def chunks(self, content: Content) -> Iterator[Chunk]: ...

    def inspect(self, content: Content) -> Division:
        """Learn the layout from the file's start, so that all workers use one. Returns how they can divide it."""
        next(self.chunks(content), None)
        return "whole"

    def schema(self, content: Content) -> pa.Schema | None:
        """The columns of the file's first whole rows, if it has any."""
        table = next((chunk().table for chunk in self.chunks(content)), None)
        return None if table is None else table.schema
