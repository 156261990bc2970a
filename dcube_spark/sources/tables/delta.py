"""The live files of a Delta table. deltalake reads the log, and dcube reads the Parquet files."""

import json
import re
import tempfile
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.names import matches
from dcube_spark.core.errors import InputError
from dcube_spark.formats.files import File
from dcube_spark.formats.mapping import stored_as
from dcube_spark.sources.tables.base import THROUGH_SPARK, beside, library, log_errors, partition_text
from dcube_spark.sources.tables.bounds import Bounds, hull
from dcube_spark.sources.tables.history import delta_kind
from dcube_spark.storage.location import Location, locate, read_if_there, split_uri

LOG = "_delta_log"
_MAPPING = "delta.columnMapping.mode"
# The features that a reader must know, and that dcube does.
_KNOWN = {
    "columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview", "v2Checkpoint",
    "vacuumProtocolCheck", "variantType", "variantType-preview",
}  # fmt: skip


class _Snapshot(NamedTuple):
    files: list[File]
    identity: str
    version: int | None
    # What the log says of each file, in the order of `names`.
    actions: pa.Table
    names: list[str]


class DeltaTable:
    def __init__(self, root: Location, name: str) -> None:
        self._root, self._name = root, name
        self._latest = _snapshot(root, name, None)
        # Each is a replay of the log. The two at the ends of a run of commits are asked for again and again.
        self._earlier = lru_cache(2)(partial(_snapshot, root, name))
        self.live_files, self.identity, self.current = self._latest[:3]

    def commits(self, after: int) -> list[tuple[int, str]] | None:
        assert self.current is not None
        commits = []
        for version in range(after, self.current + 1):
            if (text := read_if_there(self._root / LOG / f"{version:020d}.json")) is None:
                return None
            with log_errors(f"{self._name} is a Delta table"):
                commits.append((version, delta_kind([json.loads(line) for line in text.splitlines() if line.strip()])))
        return commits[1:] or None

    def files(self, snapshot: int) -> dict[str, File]:
        return {file.name: file for file in self._at(snapshot).files}

    def bounds(self, snapshot: int, files: Sequence[str], columns: Sequence[str]) -> Bounds:
        state = self._at(snapshot)
        chosen = state.actions.filter(pc.is_in(pa.array(state.names, pa.string()), pa.array(files, pa.string())))

        def ends(action: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
            least, most = (_flat(action.get(end) or {}) | (action.get("partition") or {}) for end in ("min", "max"))
            names = {column: list(least)[places[0]] for column in columns if (places := matches(column, list(least)))}
            return {column: (least[name], most.get(name)) for column, name in names.items()}

        return hull(map(ends, chosen.to_pylist()), columns)

    def _at(self, snapshot: int) -> _Snapshot:
        return self._latest if snapshot == self.current else self._earlier(snapshot)


def _flat(values: dict[str, Any], above: str = "") -> dict[str, Any]:
    """The fields of structs under names with dots."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        flat |= _flat(value, f"{above}{name}.") if isinstance(value, dict) else {above + name: value}
    return flat


def _snapshot(root: Location, name: str, version: int | None) -> _Snapshot:
    """That version of the table, or else the latest."""
    what = f"{name} is a Delta table"
    deltalake = library("deltalake", "delta", what)
    with log_errors(what), tempfile.TemporaryDirectory(prefix="dcube-") as copy:
        table = deltalake.DeltaTable(root.path if root.is_local else _copy_log(root, copy, version), version)
        features = set(table.protocol().reader_features or ())
        for feature in sorted(features - _KNOWN):
            raise InputError(f"{what} with the feature {feature}, which dcube cannot read; {THROUGH_SPARK}")
        if "deletionVectors" in features and _has_deletion_vectors(table):
            raise InputError(f"{what} with deletion vectors; run REORG TABLE … APPLY (PURGE), or {THROUGH_SPARK}")
        mode, keys = table.metadata().configuration.get(_MAPPING, "none"), table.metadata().partition_columns
        # A partition column is never read from a file, since the log's value holds even if the file has one.
        schema = pa.schema(
            stored_as(field, None, []) if field.name in keys else _field(field, mode.lower())
            for field in pa.schema(table.schema().to_arrow())
        )
        actions = pa.table(table.get_add_actions(flatten=False))
        values = actions["partition"].combine_chunks() if keys and len(actions) else None
        files = []
        listed = zip(
            *(actions[column].to_pylist() for column in ("path", "size_bytes", "modification_time")), strict=True
        )
        for n, (path, size, time) in enumerate(listed):
            location = beside(root, unquote(path)) if split_uri(path) else root / unquote(path)
            partitions = {} if values is None else {key: partition_text(values[n][key]) for key in keys}
            files.append(File(location, f"{name.rstrip('/')}/{unquote(path)}", size, str(time), partitions, schema))
        in_order = sorted(files, key=lambda file: file.location.path)
        return _Snapshot(in_order, str(table.metadata().id), table.version(), actions, [file.name for file in files])


def _copy_log(root: Location, folder: str, wanted: int | None) -> str:
    """A local copy of the log from its last checkpoint on, so that deltalake needs no credentials of its own."""
    log, first = root / LOG, 0
    if (log / "_last_checkpoint").exists():
        first = int(json.loads(bytes((log / "_last_checkpoint").read()))["version"])
    names = log.files()
    if wanted is not None and wanted < first:
        checkpoints = (int(name[:20]) for name in names if re.match(r"\d{20}\.checkpoint", name))
        first = max((version for version in checkpoints if version <= wanted), default=0)
    for name in names:
        version = re.match(r"\d{20}(?!.*crc$)", name)
        if name.startswith("_sidecars/") or (version and int(version[0]) >= first):
            (log / name).copy_to(locate(folder) / LOG / name)
    return folder


def _has_deletion_vectors(table: Any) -> bool:
    try:
        return any(batch.num_rows for batch in table.deletion_vectors())
    except Exception:  # A vector in a file of its own is not in a copy of the log.
        return True


def _field(field: pa.Field, mode: str) -> pa.Field:
    if pa.types.is_struct(field.type):
        field = field.with_type(pa.struct([_field(child, mode) for child in field.type]))
    if mode not in ("name", "id"):
        return stored_as(field, None, [field.name])
    number, physical = (field.metadata[b"delta.columnMapping." + key] for key in (b"id", b"physicalName"))
    return stored_as(field, int(number) if mode == "id" else None, [physical.decode()])
