"""Finds the table that a path is in, or holds. Its files are data only if its log says so."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from dcube_spark.core.errors import is_transient
from dcube_spark.sources.tables import delta, sink
from dcube_spark.storage.location import Location

DELTA, HUDI, ICEBERG, SINK = "Delta table", "Hudi table", "Iceberg table", "streaming sink"
_MARKERS = {delta.LOG: DELTA, ".hoodie": HUDI, sink.LOG: SINK}
ICEBERG_METADATA = re.compile(r".*\.metadata\.json(\.gz)?")
_MARKED = re.compile(rf"(?:^|/)({'|'.join(map(re.escape, _MARKERS))}|metadata(?=/[^/]*\.metadata\.json))/")
# What lies between a table and its files: partitions, and the short or binary prefixes that spread them on S3.
_WITHIN = re.compile(r".*=.*|\w{1,2}|[01]{4,8}|[0-9a-f]{8}|data|_change_data")


class Table(NamedTuple):
    kind: str
    root: Location


def table_around(folder: Location) -> Table | None:
    """The table that is this folder, or whose partition it is."""
    try:
        below = "data"
        while folder.name:
            for marker, kind in _MARKERS.items():
                if (folder / marker).exists():
                    return Table(kind, folder)
            if below == "data" and metadata_files(folder):
                return Table(ICEBERG, folder)
            if not _WITHIN.fullmatch(folder.name):
                break
            folder, below = folder.parent, folder.name
    except OSError as error:  # The folders above may be closed to this user.
        if is_transient(error):
            raise
    return None


def tables_among(base: Location, paths: Iterable[str]) -> list[Table]:
    """The tables that some of these paths below a folder belong to the log of."""
    found = {(path[: marked.start()], marked[1]) for path in paths if (marked := _MARKED.search(path))}
    return [Table(_MARKERS.get(marker, ICEBERG), base / root if root else base) for root, marker in sorted(found)]


def metadata_files(root: Location) -> list[Location]:
    """An Iceberg table's metadata files, the latest last."""
    folder = root / "metadata"
    infos = folder.children() if folder.exists() and not folder.info().is_file else []
    names = [info.base_name for info in infos if ICEBERG_METADATA.fullmatch(info.base_name)]
    return [folder / name for name in sorted(names, key=lambda name: (int(re.sub(r"^v?(\d*).*", r"0\1", name)), name))]
