"""An input of files: one, a folder of them, or a glob."""

import copy
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.cleaning.names import is_position, matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import DCubeError, NoRows
from dcube_spark.formats.contents import Changed
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.heading import heading_of
from dcube_spark.formats.reader import Reader
from dcube_spark.sources.base import GLANCE, Source, heading_in
from dcube_spark.sources.following.beside import beside, without_links
from dcube_spark.sources.following.cutter import Cutter, file_of
from dcube_spark.sources.following.findings import Findings
from dcube_spark.sources.following.look import Look
from dcube_spark.sources.following.moving import holds_for, was_read_as_taken
from dcube_spark.sources.following.record import last_lines_in, trails_in
from dcube_spark.sources.following.trails import Trail, address_of
from dcube_spark.sources.listing import Listing, Missing, list_files
from dcube_spark.sources.partitions import partition_types
from dcube_spark.sources.seen import Seen
from dcube_spark.sources.tables.history import gains
from dcube_spark.storage.location import Location

_TELLING_SIZE = 1 << 12
# A look starts again if files move under it: so many times, each after a pause that is longer by so many seconds.
_TRIES, _PAUSE = 30, 0.002


class Files(Source):
    knows_its_past = True

    def __init__(self, location: Location, name: str, listing: Listing | None = None) -> None:
        self.name = name
        self.location = location
        self._listing = listing or list_files(location, name)
        self.warnings = self._listing.warnings
        self.choose(self._listing.files)
        # All the log's files, which decide the types of partition columns, and the layout of its first text file.
        self._siblings: list[File] = []
        self._layout: dict[str, Any] | None = None
        self._reader: Reader | None = None
        # The columns that `columns` found and nobody named. Any one file may lack them.
        self._unnamed: list[str] = []
        # What the last look found, and the files that it gave to be read.
        self._look: tuple[Findings, list[tuple[File, Trail]]] | None = None
        # Whether files have changed while they were being read.
        self._is_wary = False

    @property
    def is_table(self) -> bool:
        return self._listing.history is not None

    def choose(self, files: list[File]) -> None:
        self.files, self.weight = files, sum(file.size for file in files)

    def prune(self, options: InputOptions) -> None:
        if self.files and options.where is not None and self.files is self._listing.files:
            self.choose(self._listing.matching(options))
            if not self.files:
                raise NoRows(f"no partition of {self.name} matches --where")

    def narrow_to_new(self, seen: Seen, options: InputOptions) -> bool:
        self._layout, self._reader, self._look = seen.record.get("layout"), None, None
        if (history := self._listing.history) is None:
            self.choose(self._new_files(seen, options))
        else:
            self._siblings, gained = self._wanted(options), gains(history, seen, self.name, options)
            self.choose(list(self._siblings) if gained is None else [file for gain in gained for file in gain.files])
        return bool(self.files)

    def has_changed(self) -> bool:
        """Whether a file was replaced after `narrow_to_new` chose it. If so, that can now choose again."""
        if self._look is None or all(file.is_held for file in self.files):
            return False
        self._list_again()
        found, taken = self._look
        has_changed = not was_read_as_taken(found, taken, self._every_file(found.trails))
        self._is_wary |= has_changed
        return has_changed

    def last_lines(self, seen: Seen) -> "Files":
        """The input's lines that have no line break yet but can be read as rows, each as a file."""
        lines = copy.copy(self)
        tails = [tail for tail in last_lines_in(seen.record) if tail.is_row]
        lines.choose([file_of(tail, self.location) for tail in tails])
        lines._layout = seen.record.get("layout")
        return lines

    def _new_files(self, seen: Seen, options: InputOptions) -> list[File]:
        trails = trails_in(seen.record)
        files = self._every_file(trails)
        for tries in range(_TRIES):
            self._siblings = self._wanted(options)
            reader = partial(Reader, Request.of(options), partition_types(self._siblings), self._layout)
            cutter = Cutter(seen, options, reader, self._is_wary)
            found = self._findings(files, without_links(self._siblings, trails) if seen.must_follow else self._siblings)
            look = Look(seen, self.location, trails, cutter, found)
            try:
                look.take()
                is_sure = not found.has_doubts
            except Changed:
                is_sure = None
                time.sleep(tries * _PAUSE)
            if not is_sure:
                self._list_again()
                files = self._every_file(trails)
            if is_sure or (is_sure is not None and holds_for(found, files, not tries)):
                new, self._look = look.finish(), (found, cutter.files)
                return new
        if seen.is_settled is None:
            raise DCubeError(f"the files of {self.name} are moved or replaced too often to be read; try again")
        return []

    def _findings(self, every: list[File], wanted: list[File]) -> Findings:
        files, named = {address_of(file.location): file for file in every}, {address_of(f.location) for f in wanted}
        listed = {address_of(file.location) for file in self._listing.files + self._listing.others}
        return Findings(address_of(self.location), files, named, followed=named | (files.keys() - listed))

    def _wanted(self, options: InputOptions) -> list[File]:
        listing = self._listing
        return listing.matching(options) if listing.files and options.where is not None else listing.files

    def _every_file(self, trails: list[Trail]) -> list[File]:
        """Those that are listed, and those that rotation has put beside them."""
        listed = self._listing.files + self._listing.others
        if self._listing.is_folder or self.location.name.endswith(".parquet"):
            return listed
        return listed + beside(self.location, listed, trails)

    def _list_again(self) -> None:
        try:
            self._listing = list_files(self.location, self.name)
        except Missing:
            self._listing = Listing([])

    def note_layout(self, seen: Seen) -> None:
        if self._reader is not None and self._layout is None:
            seen.record["layout"] = self._reader.layout_to_follow()

    def reader(self, request: Request) -> Reader:
        if not request.whole_rows:  # Scoring and injecting write out every row, used or not.
            self.prune(request.options)
        request = replace(request, optional=tuple(name for name in self._unnamed if name in request.columns))
        reader = Reader(request, types := partition_types(self._siblings or self.files), self._layout)
        if len(self.files) > 1 and (lacking := set(reader.lacking(self.files[0]))):
            later = set[str]()
            for file in reversed(self.files):  # A column that was added is likeliest in the last file.
                later |= lacking - set(reader.lacking(file)) if later != lacking else set()
            reader = Reader(replace(request, optional=tuple(sorted({*later, *request.optional}))), types, self._layout)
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
        found = first | {name: can for name, can in last.items() if not matches(name, list(first))}
        if self.files[1:]:
            self._unnamed = [name for name in found if not (is_position(name) or matches(name, options.columns))]
        return found

    def schemas(self, request: Request) -> list[pa.Schema]:
        reader = self.reader(request)
        return [schema for file in self.files if (schema := reader.schema(file)) is not None] if self.files[1:] else []

    def version(self) -> object:
        return [(str(file.location), file.size, file.version) for file in self.files]


def _heading(reader: Reader, file: File) -> dict[str, bool]:
    schema = reader.declared_schema(file)
    return heading_in(reader.chunks(Split(file))) if schema is None else heading_of(schema)
