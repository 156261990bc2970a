"""The ledger of a tensor that grows: its segments, and what they were read from. See docs/reference/formats.md.

A segment is a whole stored tensor with codes of its own, and never changes. A change is one new version of the ledger.
"""

import base64
import contextlib
import hashlib
import json
import re
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark import __version__
from dcube_spark.core.errors import DCubeError
from dcube_spark.storage import versions
from dcube_spark.storage.claims import exclusively
from dcube_spark.storage.folder import (
    BAD_ROWS,
    MANIFEST,
    SEGMENTS,
    SEGMENTS_FORMAT,
    TRAILS_FORMAT,
    VERSIONS,
    check_format,
    check_target,
    damage_reported,
    kind_of,
    read_manifest,
)
from dcube_spark.storage.location import Location
from dcube_spark.tensor.dictionary import common_type
from dcube_spark.tensor.stored import LAYOUT, StoredTensor
from dcube_spark.tensor.tensor import TensorInfo

# The segment that a plain `prepare` wrote stays at the top of the folder, and its manifest moves here.
_TOP = ""
_MANIFEST_OF_TOP = f"{SEGMENTS}/first.json"
_CLAIMS = f"{SEGMENTS}/writers"
BAD_ROWS_OF_BATCHES = "bad_rows"
# In the record of what was seen: the first release prepared the top, and did not list its files.
UNLISTED = "unlisted"
# Also there: the name of the provisional segment, and what became of its rows.
PROVISIONAL = "provisional"
# A record with any other key has to be refused by release 7c50a16, which would read those rows again.
_KEYS_OF_FORMAT_2 = {UNLISTED, "files", "table", "layout"}
# The fields of a ledger that are JSON as they stand.
_PLAIN_FIELDS = ("batches", "seen", "dropped", "has_dropped", "notes")


@dataclass(frozen=True)
class Segment:
    # Its folder's name.
    name: str
    # The first and the last batch whose rows it has. Each append reads one batch.
    batches: Sequence[int]
    rows: int
    # The first and the last value of each dimension of times, in microseconds.
    times: dict[str, list[int]]
    # A hash of the content of each of those batches, or of the latest ones.
    digests: Sequence[str]


@dataclass
class Ledger:
    folder: Location
    # "tensor", or "watch" for the state of one.
    kind: str
    version: int = 0
    # How the rows were read, what they showed and what became of them. Its sizes and mass mean nothing.
    info: TensorInfo | None = None
    types: list[pa.DataType] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    batches: int = 0
    # The record of sources/seen.py.
    seen: dict[str, Any] = field(default_factory=dict)
    # When each segment whose files may still be there was dropped, and whether any ever was.
    dropped: dict[str, float] = field(default_factory=dict)
    has_dropped: bool = False
    # Whatever a watch keeps with its rows.
    notes: dict[str, Any] = field(default_factory=dict)
    _opened: dict[str, StoredTensor] = field(default_factory=dict)
    _check_claim: Callable[[], None] | None = None

    @staticmethod
    def at(folder: Location, kind: str = "tensor") -> "Ledger":
        """The ledger as it is now. A tensor that was never appended to has one segment."""
        version = versions.newest(folder / VERSIONS) if (folder / VERSIONS).exists() else None
        with damage_reported(folder):
            if version is not None and kind_of(folder) == kind:
                return Ledger._of(folder, kind, version[0], json.loads(version[1]))
            manifest = read_manifest(folder, kind)
            if manifest["format"] >= SEGMENTS_FORMAT:  # The first append has only just ended, or never did.
                is_later = (folder / VERSIONS).exists() and versions.newest(folder / VERSIONS)
                return Ledger.at(folder, kind) if is_later else Ledger(folder, kind)
            top = StoredTensor(folder, manifest)
            seen = manifest.get("seen", {UNLISTED: True})
            return Ledger(folder, kind, 0, top.info, batches=1, seen=seen, _opened={_TOP: top})

    @staticmethod
    def _of(folder: Location, kind: str, version: int, saved: dict[str, Any]) -> "Ledger":
        check_format(saved["format"], folder)
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(saved["types"])))
        info, segments = saved["tensor"] and TensorInfo(**saved["tensor"]), [Segment(**s) for s in saved["segments"]]
        rest = {name: saved[name] for name in _PLAIN_FIELDS}
        return Ledger(folder, kind, version, info, schema.types, segments, **rest)

    @property
    def plain(self) -> StoredTensor | None:
        """The tensor, if it was never appended to."""
        return None if self.version else self._opened.get(_TOP)

    def listed(self) -> "Ledger":
        """The ledger with a plain tensor as its segment. That reads some of the tensor's dictionaries."""
        if self.plain is not None and not self.segments:
            self.add(self.plain, [0, 0])
        return self

    @property
    def rows(self) -> int:
        return sum(segment.rows for segment in self.segments)

    @property
    def provisional(self) -> str | None:
        """The segment of last lines that may be unfinished. It may be dropped, but not rewritten or joined."""
        name: str | None = self.seen.get(PROVISIONAL, {}).get("segment")
        return name

    def earliest(self) -> dict[str, int]:
        """The first value of each dimension of times, in microseconds."""
        dims = {dim for segment in self.segments for dim in segment.times}
        return {dim: min(segment.times[dim][0] for segment in self.segments if dim in segment.times) for dim in dims}

    def holds(self, batch: int) -> bool:
        return any(segment.batches[0] <= batch <= segment.batches[1] for segment in self.segments)

    def open(self, segment: Segment) -> StoredTensor:
        if segment.name in self._opened:
            return self._opened[segment.name]
        if segment.name == _TOP:
            return StoredTensor(self.folder, read_manifest(self.folder, "tensor", self.folder / _MANIFEST_OF_TOP))
        return StoredTensor.at(self.folder.inside(f"{SEGMENTS}/{segment.name}"))

    def new_folder(self) -> Location:
        """Where to write a segment."""
        return self.folder / SEGMENTS / f"{self.version + 1:06d}-{uuid.uuid4().hex[:8]}"

    def add(self, stored: StoredTensor, batches: Sequence[int], digests: Sequence[str] | None = None) -> None:
        """List a segment, unless its values are of types that the others' cannot be joined with.

        One that was written again from others keeps their `digests`.
        """
        info, times, types = stored.info, {}, []
        for n, (dim, size) in enumerate(zip(info.dims, info.cardinalities, strict=True)):
            kind = stored.type_of(n)
            types.append(common_type([*self.types[n : n + 1], kind], dim))
            if pa.types.is_timestamp(kind) or pa.types.is_date(kind):  # A missing value has the last code.
                first = stored.values_of(n, np.zeros(1, np.int32))
                last = stored.values_of(n, np.arange(max(size - 2, 0), size, dtype=np.int32)).drop_null()[-1:]
                times[dim] = [_micros(first), _micros(last) + (getattr(kind, "unit", "") == "ns")]
        name = _TOP if stored.folder == self.folder else stored.folder.name
        segment = Segment(name, list(batches), info.rows, times, [digest_of(stored)] if digests is None else digests)
        self.types, self.segments = types, sorted([*self.segments, segment], key=lambda listed: listed.batches[0])

    def count(self, info: TensorInfo) -> None:
        """Take in what a batch showed, and what became of its rows."""
        earlier = self.info or replace(info, counts={})
        counts = Counter(earlier.counts)
        counts.update(info.counts)
        self.info = replace(earlier, labels=earlier.labels or info.labels, evidence=info.evidence, counts=dict(counts))

    def drop(self, segments: Sequence[Segment]) -> None:
        self.segments = [segment for segment in self.segments if segment not in segments]
        self.dropped |= {segment.name: time.time() for segment in segments}
        self.has_dropped |= bool(segments)

    def take_back_provisional(self) -> None:
        """Undo the adding of the provisional segment, and the counting of its rows."""
        if self.info is not None and (counts := self.seen.get(PROVISIONAL, {}).get("counts")):
            left = {fate: rows - counts.get(fate, 0) for fate, rows in self.info.counts.items()}
            self.info, has_dropped = replace(self.info, counts=left), self.has_dropped
            self.drop([segment for segment in self.segments if segment.name == self.provisional])
            self.has_dropped = has_dropped
        self.seen = {key: value for key, value in self.seen.items() if key != PROVISIONAL}

    def commit(self) -> None:
        """Make the changes count, all at once."""
        assert self._check_claim is not None
        self._check_claim()
        if self.plain is not None:
            (self.folder / _MANIFEST_OF_TOP).write(json.dumps(self.plain.manifest).encode())
        schema = pa.schema((f"d{n}", kind) for n, kind in enumerate(self.types))
        saved = self._head() | {
            "tensor": self.info and asdict(self.info),
            "types": base64.b64encode(schema.serialize()).decode(),
            "segments": [asdict(segment) for segment in self.segments],
        }
        saved |= {name: getattr(self, name) for name in _PLAIN_FIELDS}
        is_first, number = not self.version, versions.following(self.folder / VERSIONS, self.version)
        versions.write(self.folder / VERSIONS, number, json.dumps(saved).encode())
        if is_first and not all((self.folder / SEGMENTS / s.name).exists() for s in self.segments if s.name != _TOP):
            (self.folder / VERSIONS).delete()
            raise DCubeError(f"{self.folder} was replaced while this run wrote to it, so its work is not kept")
        self.version = number
        if is_first:
            self._mark()

    def sweep(self, patience: float) -> None:
        """Delete what killed runs left, and the segments that were dropped so many seconds ago or more."""
        for name in [name for name, when in self.dropped.items() if time.time() - when >= patience]:
            del self.dropped[name]
            for top in [*LAYOUT, _MANIFEST_OF_TOP] if name == _TOP else ():
                (self.folder / top).delete()
        kept = {segment.name for segment in self.segments} | self.dropped.keys()
        for info in (self.folder / SEGMENTS).children():
            # A segment is named for the version that is to list it. One for a later version may be another writer's.
            meant_for = re.match(r"\.?(\d*)", info.base_name)
            if meant_for and meant_for[0] and int(meant_for[1] or 0) <= self.version and info.base_name not in kept:
                (self.folder / SEGMENTS / info.base_name).delete()

    def _head(self) -> dict[str, Any]:
        files = dict.fromkeys([*LAYOUT, BAD_ROWS, BAD_ROWS_OF_BATCHES])
        format_ = TRAILS_FORMAT if self.kind == "watch" or self.seen.keys() - _KEYS_OF_FORMAT_2 else SEGMENTS_FORMAT
        return {"dcube": self.kind, "format": format_, "written_by": __version__, "files": files}

    def _mark(self) -> None:
        """Write a manifest that makes a release with no ledgers refuse the folder, and not read just its top."""
        file = self.folder / MANIFEST
        if not file.exists() or file.info().size > 1 << 9:
            with file.create() as stream:
                stream.write(json.dumps(self._head(), indent=1).encode())


@contextlib.contextmanager
def writing(folder: Location, kind: str) -> Iterator[Ledger]:
    """The ledger of a folder, which may be new, for its only writer."""
    folder.check_writable()
    is_new = folder.info().is_file or kind_of(folder) != kind
    if is_new:
        check_target(folder, kind, overwrite=True)
    ledger, existed = None, folder.exists()
    try:
        with exclusively(folder / _CLAIMS, str(folder)) as check:
            if kind_of(folder) is None:
                Ledger(folder, kind)._mark()
            ledger = Ledger.at(folder, kind).listed()
            ledger._check_claim = check
            if ledger.version:  # The first append may have been killed before it did this.
                ledger._mark()
            try:
                yield ledger
            finally:
                if ledger.info is None and not any(
                    (folder / name).exists() for name in (VERSIONS, BAD_ROWS_OF_BATCHES)
                ):
                    (folder / MANIFEST).delete()
    finally:
        if ledger is not None and not ledger.version:
            for empty in [folder / _CLAIMS, folder / SEGMENTS] + [folder] * (not existed):
                empty.delete_if_empty()


def check_no_writer(folder: Location) -> None:
    """Refuse to replace a tensor that is being appended to."""
    if (folder / _CLAIMS).exists() and (folder / _CLAIMS).children():
        with exclusively(folder / _CLAIMS, str(folder)):
            pass


def digest_of(stored: StoredTensor) -> str:
    manifest = stored.manifest
    cells = sum(part.get("cells", part["checksum"]) for part in manifest["parts"]) % 2**64
    values = [[file["checksum"] for file in files] for files in manifest["dictionaries"]]
    return hashlib.sha256(json.dumps([stored.info.rows, stored.info.mass, cells, values]).encode()).hexdigest()[:16]


def _micros(time: pa.Array) -> int:
    return int(time.to_numpy(zero_copy_only=False).astype("datetime64[us]").astype(np.int64)[0])
