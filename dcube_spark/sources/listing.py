"""The files of an input: one file, a folder, a glob or a table."""

import contextlib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import pyarrow.fs as pafs

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import Predicate, on_stored_values
from dcube_spark.core.errors import InputError, NoRows
from dcube_spark.core.text import count
from dcube_spark.formats.files import File, is_hidden, not_events
from dcube_spark.sources.partitions import may_match, partitions_of
from dcube_spark.sources.tables import delta, finding, sink
from dcube_spark.sources.tables.base import THROUGH_SPARK, library
from dcube_spark.sources.tables.finding import Table
from dcube_spark.sources.tables.history import History
from dcube_spark.storage.folder import is_unfinished
from dcube_spark.storage.location import Location, read_if_there

_GLOB = re.compile(r"[*?\[]")
# How Hadoop, Flume, Flink, rclone, gsutil, WinSCP, browsers and editors name a file that is unfinished or a backup.
_UNFINISHED = re.compile(
    r"(\._COPYING_|\.(tmp|temp|inprogress(\.[\w-]+)?|in-progress|pending|part|partial|filepart|gstmp|crdownload|"
    r"download|swp|bak)|~)$",
    re.I,
)
# What Windows leaves in a folder, and AWS in a bucket to see that it may write there.
_CLUTTER = ("thumbs.db", "desktop.ini", "elbaccesslogtestfile", "aws-programmatic-access-test-object")
_TRIES = 5


@dataclass
class Listing:
    files: list[File]
    warnings: list[str] = field(default_factory=list)
    # The files that may have rows for a --where, if more than their folders' names can tell.
    pruned: Callable[[Predicate, InputOptions], list[File]] | None = None
    # That of the table, if these are all its files.
    history: History | None = None
    # The files that a provider left among the logs.
    others: list[File] = field(default_factory=list)
    # Whether the input is a folder, so that no file of its logs lies beside it.
    is_folder: bool = False

    def matching(self, options: InputOptions) -> list[File]:
        assert options.predicate is not None
        predicate = on_stored_values(options.predicate, options.reshapes)
        return self.pruned(predicate, options) if self.pruned else may_match(self.files, predicate, options)


class Missing(InputError):
    """Nothing is at a path. A log may be missing for a moment, while it is rotated."""

    location: Location
    name: str


class _NoMatch(Missing, NoRows):
    pass


def list_files(location: Location, name: str) -> Listing:
    """The data files, in order of path. As in Spark, names that start with _ or . in a folder are not data."""
    try:
        for _ in range(_TRIES - 1):
            with contextlib.suppress(FileNotFoundError):  # Something in the folder was moved while it was listed.
                return _list_files(location, name)
        return _list_files(location, name)
    except Missing as error:
        error.location, error.name = location, name
        raise


def base_of(location: Location) -> str:
    """The folder of a file, or the one above a glob's first wildcard."""
    return _GLOB.split(location.path)[0].rpartition("/")[0] or "/"


def file_at(location: Location, name: str) -> File | None:
    return listed_file(location, info, name, "") if (info := location.info()).is_file else None


def _list_files(location: Location, name: str) -> Listing:
    info = location.info()
    if info.is_file:
        return _one_file(location, info, name)
    base, roots = (location, [info]) if info.type != pafs.FileType.NotFound else _glob(location, name)
    if base is not location:
        name = str(base) if not base.is_local else os.path.relpath(base.path)
    if is_unfinished(base):
        raise InputError(f"{name} is a dcube folder that was left unfinished; write it again")
    around = finding.table_around(base)
    if around is not None and around.root == location and around.kind != finding.SINK:
        return _table(around, name)
    start = len(base.path.rstrip("/")) + 1
    infos = {
        i.path[start:]: i for root in roots for i in ([root] if root.is_file else base.at(root.path).children(True))
    }
    found = [
        listed_file(base / path, info, f"{name.rstrip('/')}/{path}".removeprefix("./"), path)
        for path, info in sorted(infos.items())
        if info.is_file and info.size and not is_hidden(path) and info.base_name.lower() not in _CLUTTER
    ]
    listing = _finished(
        [file for file in found if file is not None and file.size],
        base is not location and bool(_UNFINISHED.search(location.name)),
    )
    listing = _without_others(listing)
    tables = [around] if around else finding.tables_among(base, infos) or _tables_of(listing.files, base, location)
    for table in tables:
        listing = _logged(listing, table, name)
    for file in listing.files:
        if list(file.partitions) != list(listing.files[0].partitions):
            raise InputError(f"{file.name} and {listing.files[0].name} are not partitioned by the same columns")
    return replace(listing, is_folder=base is location)


def _one_file(location: Location, info: pafs.FileInfo, name: str) -> Listing:
    if finding.ICEBERG_METADATA.fullmatch(location.name) and (
        location.parent.name == "metadata" or _is_iceberg(location)
    ):
        return _iceberg(location, name)
    table = finding.table_around(location.parent) if location.name.endswith(".parquet") else None
    doubts = (
        []
        if table is None
        else [f"{name} is one file of the {table.kind} {table.root}, and may hold rows that are not in it"]
    )
    if (file := listed_file(location, info, name, "")) is None:
        raise Missing(f"{name} does not exist")
    return Listing([file], doubts)


def _is_iceberg(location: Location) -> bool:
    with location.open() as file:
        return b'"table-uuid"' in file.read(1 << 16)


def _finished(files: list[File], are_named: bool) -> Listing:
    """The files less the unfinished ones, unless the glob or the whole folder shows that those are the data."""
    unfinished = [file for file in files if _UNFINISHED.search(file.location.name)]
    are_all = len(unfinished) == len(files) and not any(file.name.endswith("._COPYING_") for file in files)
    if not unfinished or are_named:
        return Listing(files)
    if are_all:
        return Listing(files, [f"every file is named like an unfinished one, such as {files[0].name}; all are read"])
    some = count(len(unfinished), "file")
    warning = f"passed over {some} whose name says that it is unfinished or a copy, such as {unfinished[0].name}"
    return Listing([file for file in files if not _UNFINISHED.search(file.location.name)], [warning])


def _without_others(listing: Listing) -> Listing:
    kinds, warnings = not_events([file.location.path for file in listing.files])
    others = [file for file in listing.files if file.location.path in kinds]
    return Listing(
        [f for f in listing.files if f.location.path not in kinds], listing.warnings + warnings, others=others
    )


def _tables_of(files: list[File], base: Location, location: Location) -> list[Table]:
    """The tables that a glob reaches into. It matches none of their logs."""
    parquet = [file.location.parent for file in files if base is not location and file.name.endswith(".parquet")]
    # One folder of each set of partitions is enough to look from.
    folders = {re.sub(r"/[^/]*=.*", "", folder.path) for folder in parquet}
    found = (finding.table_around(base.at(path)) for path in sorted(folders))
    return list(dict.fromkeys(filter(None, found)))


def _logged(listing: Listing, table: Table, name: str) -> Listing:
    """The listing less the files of this table that its log does not have."""
    inside = {file.location.path for file in listing.files if file.location.path.startswith(table.root.path + "/")}
    if table.kind == finding.SINK:
        kept = sink.committed(table.root)
        left = {path for path in inside if path.rpartition("/")[2] not in kept}
        warning = f"passed over {count(len(left), 'file')} that the streaming sink {table.root} has not committed"
        return Listing(
            [f for f in listing.files if f.location.path not in left], listing.warnings + [warning] * bool(left)
        )
    if not inside:
        return listing
    if table.kind == finding.DELTA and len(inside) == len(listing.files):
        return Listing(
            [file for file in delta.DeltaTable(table.root, str(table.root)).live_files if file.location.path in inside]
        )
    advice = THROUGH_SPARK if table.kind == finding.HUDI else "name the table itself, and choose rows with --where"
    raise InputError(f"{name} has files of the {table.kind} {table.root}, which may hold deleted rows; {advice}")


def _table(table: Table, name: str) -> Listing:
    if table.kind == finding.DELTA:
        history = delta.DeltaTable(table.root, name)
        return Listing(history.live_files, history=history)
    if table.kind == finding.HUDI:
        raise InputError(f"{name} is a Hudi table, whose files may hold deleted rows; {THROUGH_SPARK}")
    versions = finding.metadata_files(table.root)
    if (current := _hinted(table.root, versions)) is None:
        raise InputError(
            f"{name} is an Iceberg table, and only its catalog knows which version is current; "
            f"name that metadata file, of which the latest is {versions[-1]}"
        )
    doubt = f"{name} is read at {current.name}, by its version hint, but it has the later {versions[-1].name}"
    return replace(_iceberg(current, name), warnings=[doubt] * (current != versions[-1]))


def _hinted(root: Location, versions: list[Location]) -> Location | None:
    """The current one of an Iceberg table's metadata files, if no catalog is needed to tell."""
    hint = (read_if_there(root / "metadata/version-hint.text") or b"").decode(errors="replace").strip()
    # In a Hadoop table, the rename to vN.metadata.json is the commit. The hint is written later, or never.
    committed = [version for version in versions if re.match(r"v\d+\.", version.name)]
    if committed and (committed == versions or re.fullmatch(r"v?\d+", hint)):
        return committed[-1]
    return next((version for version in versions if hint in (version.name, version.name.split(".")[0])), None)


def _iceberg(metadata_file: Location, name: str) -> Listing:
    library("pyiceberg.table", "iceberg", f"{name} is an Iceberg table")
    from dcube_spark.sources.tables.iceberg import IcebergTable

    table = IcebergTable(metadata_file, name)
    return Listing(table.live_files(), pruned=table.matching_files, history=table)


def listed_file(location: Location, info: pafs.FileInfo, name: str, relative: str) -> File | None:
    """None if it has gone since it was listed."""
    if not location.is_local:
        return File(location, name, info.size, str(info.mtime_ns), partitions_of(relative))
    try:
        seen = os.stat(location.path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    # Copying tools keep the time of modification, but not the ctime.
    version = f"{seen.st_mtime_ns}/{seen.st_ctime_ns}"
    return File(location, name, seen.st_size, version, partitions_of(relative), inode=seen.st_ino)


def _glob(location: Location, name: str) -> tuple[Location, list[pafs.FileInfo]]:
    """The folder above the first wildcard, and all that matches."""
    if not _GLOB.search(location.path):
        raise Missing(f"{name} does not exist")
    steps = location.path.split("/")
    fixed = next(n for n, step in enumerate(steps) if _GLOB.search(step))
    base = location.at("/".join(steps[:fixed]) or "/")
    if not (roots := _expand(base, steps[fixed:])):
        raise _NoMatch(f"no file matches {name}")
    return base, roots


def _expand(folder: Location, steps: list[str]) -> list[pafs.FileInfo]:
    step, rest = steps[0], steps[1:]
    children = [info for info in folder.children() if not is_hidden(info.base_name)]
    if step == "**":
        below = [i for child in children if not child.is_file for i in _expand(folder.at(child.path), steps)]
        return _expand(folder, rest) + below if rest else children
    matched = [info for info in children if fnmatchcase(info.base_name, step)]
    if not rest:
        return matched
    return [info for child in matched if not child.is_file for info in _expand(folder.at(child.path), rest)]
