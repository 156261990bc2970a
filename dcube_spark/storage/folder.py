"""Folders that dcube writes. Each appears whole or not at all, and replaces only what dcube wrote.

A folder is complete only while it has its manifest, which is written last and lists every other file. So no
step relies on renaming a folder, though a new folder on a local disk does appear by one rename.
"""

import contextlib
import json
import uuid
from collections.abc import Iterator
from typing import Any

import pyarrow.fs as pafs

from dcube_spark import __version__
from dcube_spark.core.errors import InputError
from dcube_spark.storage import versions
from dcube_spark.storage.location import Location, read_if_there

# Each thing is written in the oldest format that holds it, so that as many releases as possible can open it.
FORMAT = 1
RINGS_FORMAT = VERDICTS_FORMAT = SEGMENTS_FORMAT = 2
CASES_FORMAT = TRAILS_FORMAT = NEWEST_FORMAT = 3
# Spark passes over a name that starts with an underscore. A table of rows needs that, and a tensor must avoid it,
# since a Connect client may have to read its manifest through Spark.
MANIFEST = "manifest.json"
_HIDDEN_MANIFEST = "_manifest.json"

# The rows that --bad-rows skip passed over, in a tensor or a result.
BAD_ROWS = "bad_rows.csv"

# All that appends add to a tensor, and within it the versions of the list of segments.
SEGMENTS = "dcube-segments"
VERSIONS = f"{SEGMENTS}/versions"

# Marks a folder that dcube is filling, and lists the files that it may leave there if it is killed.
_UNFINISHED = "_dcube_unfinished"
_DRAFT = "_dcube_draft_"


def kind_of(folder: Location) -> str | None:
    """Whether the folder is a "tensor", a "result" or the state of a "watch" of dcube's."""
    manifest = _raw_manifest(folder)
    return None if manifest is None else str(manifest["dcube"])


def is_unfinished(folder: Location) -> bool:
    return (folder / _UNFINISHED).exists()


def read_manifest(folder: Location, kind: str, copy: Location | None = None) -> dict[str, Any]:
    """The manifest of a whole tensor or result that this version can read. A `copy` is read in place of its own."""
    manifest = _raw_manifest(folder) if copy is None else _parsed(folder, copy.name, read_if_there(copy) or b"")
    if manifest is None:
        if not folder.exists():
            raise InputError(f"{folder} does not exist")
        if folder.info().is_file:
            raise InputError(f"{folder} is a file, but a dcube {kind} is the folder that dcube wrote")
        state = "was left unfinished" if is_unfinished(folder) else f"has no {MANIFEST}"
        raise InputError(f"{folder} is not a dcube {kind}: it {state}")
    if manifest["dcube"] != kind:
        raise InputError(f"{folder} is a dcube {manifest['dcube']}, not a {kind}")
    with damage_reported(folder):
        check_format(manifest["format"], folder)
        present = folder.files()
        for name, size in manifest["files"].items():
            folder.inside(name)
            # A file with no recorded size, such as the report, is the user's to edit or move away.
            if name not in present and size is not None:
                raise InputError(f"{folder} is damaged: {name} is missing")
            if size is not None and present[name] != size:
                raise InputError(f"{folder} is damaged: {name} has {present[name]:,} bytes instead of {size:,}")
    return manifest


def check_format(version: int, folder: Location) -> None:
    if version > NEWEST_FORMAT:
        raise InputError(
            f"{folder} has format {version}, newer than this version reads ({NEWEST_FORMAT}); upgrade dcube-spark"
        )


@contextlib.contextmanager
def damage_reported(folder: Location) -> Iterator[None]:
    """Turn the errors of reading a manifest that lacks its expected shape into one that says so."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}") from error


def check_target(target: Location, kind: str, overwrite: bool) -> list[str]:
    """Refuse a target that may not be written. Returns the files of dcube's that writing will replace."""
    target.check_writable()
    info = target.info()
    if info.is_file:
        raise InputError(f"{target} is a file; a {kind} needs a folder")
    manifest = _raw_manifest(target)
    if manifest is None:
        if is_unfinished(target):
            return bytes((target / _UNFINISHED).read()).decode().split()
        if any(not name.startswith((_DRAFT, f"{SEGMENTS}/")) for name in target.files()):
            raise InputError(f"{target} holds files that dcube did not write, so it is left alone; choose a new folder")
        return []
    if manifest["dcube"] != kind:
        raise InputError(f"{target} is a dcube {manifest['dcube']}, which a {kind} does not replace")
    if not overwrite:
        raise InputError(f"{target} already exists; pass --overwrite to replace it")
    with damage_reported(target):
        return [*([VERSIONS, SEGMENTS] if (target / SEGMENTS).exists() else []), *manifest["files"]]


class Draft:
    """A folder being written. Put files under `folder`, and what the manifest is to say in `manifest`."""

    def __init__(self, folder: Location) -> None:
        self.folder = folder
        self.manifest: dict[str, Any] = {}
        self.editable: list[str] = []  # Files that may change or go later without damage to the whole.


@contextlib.contextmanager
def publishing(target: Location, kind: str, overwrite: bool, layout: list[str]) -> Iterator[Draft]:
    """Write a folder whose files and subfolders have the names in `layout`."""
    old = check_target(target, kind, overwrite)
    token = uuid.uuid4().hex[:12]
    missing = _missing_folders(target)
    in_place = bool(missing) and not target.is_local
    if in_place:
        draft = Draft(target)
    else:
        draft = Draft(target.parent / f".{target.name}{_DRAFT}{token}" if missing else target / f"{_DRAFT}{token}")
    try:
        if in_place:
            (target / _UNFINISHED).write("\n".join(layout).encode())
        draft.folder.make_folder()
        yield draft
        written = {name: size for name, size in draft.folder.files().items() if name != _UNFINISHED}
        for stray in [name for name in written if name.rpartition("/")[2].startswith(".")]:
            (draft.folder / stray).delete()  # Left by a task that was killed and retried.
            del written[stray]
        files = {name: None if name in draft.editable else size for name, size in written.items()}
        head = {"dcube": kind, "format": FORMAT, "written_by": __version__}
        manifest = json.dumps(head | draft.manifest | {"files": files}, indent=1).encode()
        name = _HIDDEN_MANIFEST if kind == "table" else MANIFEST
        if missing:
            (draft.folder / name).write(manifest)
            if not in_place:
                draft.folder.move_to(target)
        else:
            _replace(target, draft.folder, old, list(written), target / name, manifest)
        (target / _UNFINISHED).delete()
    except BaseException as error:
        if isinstance(error, OSError) and str(error.filename).startswith(str(draft.folder)):
            error.filename = str(target)  # The draft's name would mean nothing to the user.
        draft.folder.delete()
        for folder in missing:
            folder.delete_if_empty()
        raise


def _replace(
    target: Location, draft: Location, old: list[str], new: list[str], manifest: Location, text: bytes
) -> None:
    doomed = [target.inside(name) for name in old]
    for name in target.files().keys() & new:
        if not any(name == earlier or name.startswith(earlier + "/") for earlier in old):
            raise InputError(f"{target / name} is in the way, and dcube did not write it")
    (target / _UNFINISHED).write("\n".join(old + new).encode())
    manifest.delete()
    for location in doomed:
        location.delete()
    for name in new:
        (target / name).parent.make_folder()
        (draft / name).move_to(target / name)
    manifest.write(text)
    for info in target.children():
        if info.base_name.startswith(_DRAFT):
            target.at(info.path).delete()


def _missing_folders(target: Location) -> list[Location]:
    missing = []
    while not target.exists() and target.parent.path not in (target.path, ""):
        missing.append(target)
        target = target.parent
    return missing


def _raw_manifest(folder: Location) -> dict[str, Any] | None:
    for file in (folder / name for name in (MANIFEST, _HIDDEN_MANIFEST)):
        if file.info().is_file and (text := read_if_there(file)) is not None:
            return _parsed(folder, file.name, text)
    # The first append replaces a tensor's manifest, and on HDFS that leaves a moment without one.
    if (folder / VERSIONS).info().type == pafs.FileType.Directory and (version := versions.newest(folder / VERSIONS)):
        return _parsed(folder, "the list of segments", version[1])
    return None


def _parsed(folder: Location, name: str, text: bytes) -> dict[str, Any] | None:
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError) as error:
        if text and b'"dcube"' not in text:
            return None
        raise InputError(f"{folder} is damaged: {name} is not JSON") from error
    return manifest if isinstance(manifest, dict) and "dcube" in manifest else None


@contextlib.contextmanager
def new_file(target: Location, overwrite: bool) -> Iterator[Any]:
    """A stream to one file that appears whole, and replaces another only if asked to."""
    check_new_file(target, overwrite)
    missing = _missing_folders(target.parent)
    try:
        with target.create() as stream:
            yield stream
    except BaseException:
        for folder in missing:
            folder.delete_if_empty()
        raise


def check_new_file(target: Location, overwrite: bool) -> None:
    target.check_writable()
    if target.exists():
        if not target.info().is_file:
            raise InputError(f"{target} is a folder; name a file")
        if not overwrite:
            raise InputError(f"{target} already exists; pass --overwrite to replace it")
