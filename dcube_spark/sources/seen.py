"""The record of what a growing tensor has read, by which it tells new files from old ones."""

import os
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count
from dcube_spark.formats.files import File
from dcube_spark.storage.location import Location

_END = 1 << 15
_COMPRESSED = re.compile(r"\.(gz|bz2|zst|xz|lz4|zip)$")


class _Entry(NamedTuple):
    size: int
    version: str
    # A checksum of a local file's first and last bytes.
    ends: int | None
    # The append that read it.
    batch: int


@dataclass
class Seen:
    """Asking what is new also records it, in `record`, which counts only once the caller has stored it."""

    # "files" has an _Entry by input and address, "table" the snapshot, and "layout" that of the first text file.
    record: dict[str, Any]
    warn: Callable[[str], None]
    batch: int = 0
    # Whether the rows of a batch are still kept, and whether their files may go all the same.
    holds: Callable[[int], bool] = lambda batch: True
    may_go: bool = False
    # Whether rows may be deleted from a table.
    may_lose_rows: bool = False
    # For each dimension of times, the earliest that still counts, in microseconds.
    counts_since: dict[str, int] = field(default_factory=dict)
    # Whether an input is refused if its new rows could not be told from its old ones later.
    must_follow: bool = False
    # Whether a new file has stopped changing.
    is_settled: Callable[[File], bool] = lambda file: True

    def new_files(self, origin: Location, listed: Sequence[File], wanted: Sequence[File]) -> list[File]:
        """Those `wanted` that were not read yet. `listed` are all that the input `origin` has now."""
        inputs, name = self.record.setdefault("files", {}), _address(origin)
        now = {_address(file.location): file for file in listed}
        known = {address: _Entry(*entry) for entries in inputs.values() for address, entry in entries.items()}
        for address in sorted(known.keys() & now.keys()):
            _check_unchanged(now[address], known[address])
        here = {
            a: entries
            for other, entries in inputs.items()
            for a in entries
            if other == name or a.startswith(f"{name}/")
        }
        gone = here.keys() - now.keys()
        # Two files of one input may be alike, and both count. One that is like a file elsewhere, or gone, is that file.
        originals = {_likeness(a, entry): a for a, entry in known.items() if a in gone or a not in here}
        originals |= {_likeness(a, known[a], by_name=False): a for a in gone}
        uncompressed = {a.rpartition("/")[2]: a for a in gone} | {a: a for a in known}
        new, copies = [], []
        for file in (f for f in wanted if _address(f.location) not in known and self.is_settled(f)):
            address, entry = _address(file.location), _Entry(file.size, file.version, _ends(file), self.batch)
            found = [originals.get(_likeness(address, entry, by_name)) for by_name in (True, False)]
            if (plain := _COMPRESSED.sub("", address)) != address:
                found += [
                    uncompressed.get(plain),
                    uncompressed.get(plain.rpartition("/")[2]) if not file.partitions else None,
                ]
            if (original := next(filter(None, found), None)) is None:
                new.append(file)
            else:
                copies.append(f"{file.name}, which was read as {original}")
                entry = entry._replace(batch=known[original].batch)
                if original in gone:
                    gone.remove(original)
                    del here[original][original]
            inputs.setdefault(name, {})[address] = list(entry)
        for address in sorted(gone):
            if not self.holds(known[address].batch):
                del here[address][address]
            elif not self.may_go:
                raise InputError(
                    f"{address} is gone, but its rows are in the tensor; put it back, name only the new files, "
                    "or prepare the tensor again"
                )
        if copies:
            self.warn(f"passed over {count(len(copies), 'file')} as moved, copied or compressed, such as {copies[0]}")
        self.record["files"] = {other: entries for other, entries in inputs.items() if entries}
        return new

    def as_one_batch(self) -> dict[str, Any]:
        """The record for a tensor that has all the rows that are still kept in one segment."""
        files = {
            name: {address: [*entry[:-1], 0 if self.holds(entry[-1]) else -1] for address, entry in entries.items()}
            for name, entries in self.record.get("files", {}).items()
        }
        return self.record | {"files": files}


def _address(location: Location) -> str:
    return re.sub(r"^s3[an]:", "s3:", str(location))


def _likeness(address: str, entry: _Entry, by_name: bool = True) -> tuple[object, ...]:
    """What stays the same when a file is moved, or its folder is reached under another name."""
    *folders, name = address.split("/")
    content = entry.version if entry.ends is None else entry.ends
    return *(step for step in folders if "=" in step), name if by_name else None, entry.size, content


def _check_unchanged(file: File, entry: _Entry) -> None:
    if (file.size, file.version) == (entry.size, entry.version):
        return
    # A store may list a time with its milliseconds, and give only the seconds when asked for the one file.
    if (
        file.size == entry.size
        and entry.ends is None
        and any(
            one == other[:-9] + "0" * 9 for one, other in ((file.version, entry.version), (entry.version, file.version))
        )
    ):
        return
    # A local file's version also changes with its owner or its mode.
    is_as_old = file.version.partition("/")[0] == entry.version.partition("/")[0]
    if (
        file.size != entry.size
        or entry.ends is None
        or _ends(file) != entry.ends
        or not (is_as_old or file.size <= 2 * _END)
    ):
        raise InputError(
            f"{file.name} has changed since it was read, and its new rows cannot be told from its old ones; "
            "put it back as it was, and write new rows to new files"
        )


def _ends(file: File) -> int | None:
    if not file.location.is_local:  # A request for each file would take too long.
        return None
    try:
        with open(file.location.path, "rb", buffering=0) as stream:
            head = stream.read(_END)
            if file.size > _END:
                stream.seek(-_END, os.SEEK_END)
            return zlib.crc32(stream.read(_END), zlib.crc32(head))
    except OSError:  # Reading it will say why.
        return None
