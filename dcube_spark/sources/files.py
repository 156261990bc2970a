"""An input of files: one, a folder of them, or a glob."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import NoRows
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.heading import heading_of
from dcube_spark.formats.reader import Reader
from dcube_spark.sources.base import GLANCE, Source, heading_in
from dcube_spark.sources.listing import list_files
from dcube_spark.sources.partitions import partition_types
from dcube_spark.sources.seen import Seen
from dcube_spark.sources.tables.history import gains
from dcube_spark.storage.location import Location

_TELLING_SIZE = 1 << 12


class Files(Source):
    knows_its_past = True

    def __init__(self, location: Location, name: str) -> None:
        self.name = name
        self.location = location
        self._listing = list_files(location, name)
        self.warnings = self._listing.warnings
        self.choose(self._listing.files)
        # All the log's files, which decide the types of partition columns, and the layout of its first text file.
        self._siblings: list[File] = []
        self._layout: dict[str, Any] | None = None
        self._reader: Reader | None = None

    def choose(self, files: list[File]) -> None:
        self.files, self.weight = files, sum(file.size for file in files)

    def prune(self, options: InputOptions) -> None:
        if self.files and options.where is not None and self.files is self._listing.files:
            self.choose(self._listing.matching(options))
            if not self.files:
                raise NoRows(f"no partition of {self.name} matches --where")

    def narrow_to_new(self, seen: Seen, options: InputOptions) -> bool:
        listing = self._listing
        self._siblings = listing.matching(options) if listing.files and options.where is not None else listing.files
        self._layout = seen.record.get("layout")
        if listing.history is None:
            self.choose(seen.new_files(self.location, listing.files + listing.others, self._siblings))
        elif (gained := gains(listing.history, seen, self.name, options)) is None:
            self.choose(list(self._siblings))
        else:
            self.choose([file for gain in gained for file in gain.files])
        return bool(self.files)

    def note_layout(self, seen: Seen) -> None:
        if self._reader is not None and self._layout is None:
            seen.record["layout"] = self._reader.layout_to_follow()

    def reader(self, request: Request) -> Reader:
        if not request.whole_rows:  # Scoring and injecting write out every row, used or not.
            self.prune(request.options)
        reader = Reader(request, types := partition_types(self._siblings or self.files), self._layout)
        if len(self.files) > 1 and (lacking := set(reader.lacking(self.files[0]))):
            later = set[str]()
            for file in reversed(self.files):  # A column that was added is likeliest in the last file.
                later |= lacking - set(reader.lacking(file)) if later != lacking else set()
            reader = Reader(replace(request, optional=tuple(sorted(later))), types, self._layout)
        # A file of one or two lines, as Spark may write first, shows too little of the layout to set it for the rest.
        if len(self.files) > 1 and self.files[0].size < _TELLING_SIZE:
            for file in sorted(self.files, key=lambda file: -min(file.size, _TELLING_SIZE)):
                if not reader.has_layout:
                    reader.inspect(file)
        self._reader = reader
        return reader

    def chunks(self, request: Request) -> Iterator[Chunk]:
        reader = self.reader(request)
        yield from reader.chunks_of_files(self.files)

    def columns(self, options: InputOptions) -> dict[str, bool]:
        """Those of its first file and its last, which has any that were added."""
        reader = self.reader(Request.of(options, GLANCE, whole_rows=True))
        first, last = dict[str, bool](), dict[str, bool]()
        for file in self.files:
            if first := _heading(reader, file):
                break
        for file in self.files[1:][-1:]:
            last = _heading(reader, file)
        return first | {name: can for name, can in last.items() if not matches(name, list(first))}

    def schemas(self, request: Request) -> list[pa.Schema]:
        reader = self.reader(request)
        return [schema for file in self.files if (schema := reader.schema(file)) is not None] if self.files[1:] else []

    def version(self) -> object:
        return [(str(file.location), file.size, file.version) for file in self.files]


def _heading(reader: Reader, file: File) -> dict[str, bool]:
    schema = reader.declared_schema(file)
    return heading_in(reader.chunks(Split(file))) if schema is None else heading_of(schema)
