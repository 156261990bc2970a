"""Where the files that a log is followed in differ from those that its input names."""

import os
import posixpath
from collections import Counter
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import pyarrow.fs as pafs

from dcube_spark.core.errors import is_transient
from dcube_spark.formats.files import File, is_hidden
from dcube_spark.sources import listing
from dcube_spark.sources.following.moving import has_what_was_read
from dcube_spark.sources.following.rotation import rotated
from dcube_spark.sources.following.trails import Trail, address_of
from dcube_spark.storage.location import Location


def beside(location: Location, listed: Sequence[File], trails: Sequence[Trail]) -> list[File]:
    """What rotation has made of the files of a name or a glob: those with its names, and those that were renamed."""
    name, root, base = address_of(location), address_of(location.at("")), listing.base_of(location)
    own, paths = [trail for trail in trails if trail.input == name], {file.location.path for file in listed}
    inodes = {None, *(file.inode for file in listed)}
    moved = {t.inode: t for t in own if t.kind == "read" and not (t.inode in inodes or t.is_blank or t.is_gone)}
    folders = {base, *map(posixpath.dirname, [*paths, *(trail.address.removeprefix(root) for trail in own)])}
    files = []
    for info in _files_in([location.at(folder) for folder in sorted(folders)]):
        log = rotated(info.path).log
        is_named = log == location.path or (log != info.path and fnmatchcase(log, location.path))
        if info.path in paths or not (is_named or moved) or (location.is_local and not os.access(info.path, os.R_OK)):
            continue
        place = location.at(info.path)
        if (file := listing.listed_file(place, info, str(place), posixpath.relpath(info.path, base))) is None:
            continue
        # An inode may have been given to another file since.
        if is_named or (file.inode in moved and has_what_was_read(file, moved[file.inode])):
            files.append(file)
    return files


def without_links(files: list[File], trails: Sequence[Trail]) -> list[File]:
    """Less each link, such as `current`, to another of the files. One that was read as a file of its own stays."""
    inodes = Counter(file.inode for file in files)
    shared = [file.location.path for file in files if file.inode is not None and inodes[file.inode] > 1]
    targets = {os.path.realpath(path) for path in shared if not os.path.islink(path)}
    links = {path for path in shared if os.path.islink(path) and os.path.realpath(path) in targets}
    links -= {trail.address for trail in trails}
    return [file for file in files if file.location.path not in links]


def _files_in(folders: list[Location]) -> Iterator[pafs.FileInfo]:
    for folder in folders:
        try:
            yield from (i for i in folder.children() if i.is_file and i.size and not is_hidden(i.base_name))
        except OSError as error:  # One may be allowed to read a file, and not to list its folder.
            if is_transient(error):
                raise
