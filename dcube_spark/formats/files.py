"""A file of the input, and the range of it that one task reads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pyarrow as pa

from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count
from dcube_spark.storage.location import Location

# What providers and tools leave among logs, each with a pattern for its path. A pattern must fit no log of events.
_NOT_EVENTS = {
    "CloudTrail's digests and insights": r"[/_]CloudTrail-(Digest|Insight|Aggregated)[/_]",
    "a load balancer's logs of connections and health checks": (
        r"^(?=.*elasticloadbalancing).*/(conn_log|health_check_log)[._][^/]*$"
    ),
    "a provider's tests of access": r"/(ConfigWritabilityCheckFile|ownership-challenge-\w+\.txt|permission-check)$",
    "manifests": r"/(manifest|manifest(-files|-summary)?\.json|[^/]+[.-]manifest(\.json)?)$",
    "checksums and markers": r"(\.(md5|sha\d+|crc|checksum|csv\.metadata)|/(SUCCESS|DONE|(MD5|SHA\d+)SUMS))$",
}


class InPlaceOfFile(Protocol):
    """The bytes that are read in place of a whole file. See Excerpt in contents.py."""

    @property
    def shown(self) -> int: ...

    @property
    def above(self) -> int: ...

    @property
    def is_held(self) -> bool: ...

    def open(self, file: "File", opened: Any = None) -> Any: ...


@dataclass(frozen=True)
class File:
    location: Location
    name: str
    size: int
    # Changes when the file does.
    version: str
    # The columns that Hive-style folder names such as day=2024-05-01 give it.
    partitions: dict[str, str | None] = field(default_factory=dict)
    # The columns of the table that it belongs to, if any. See mapping.py.
    schema: pa.Schema | None = None
    inode: int | None = None
    # If only some of it is to be read. `size` is then that of the excerpt.
    excerpt: InPlaceOfFile | None = None

    @property
    def is_held(self) -> bool:
        """Whether its bytes are in memory, so that nothing can change them."""
        return self.excerpt is not None and self.excerpt.is_held

    def open(self) -> Any:
        if self.excerpt is not None:
            return self.excerpt.open(self)
        try:
            return self.location.open()
        except FileNotFoundError:
            why = "it did when the run began" if self.schema is None else "its table's log still lists it"
            raise InputError(f"{self.name} does not exist, but {why}") from None


@dataclass(frozen=True)
class Split:
    """A file, or the records of it that begin in a range of its bytes."""

    file: File
    start: int = 0
    end: int | None = None


def not_events(paths: Sequence[str]) -> tuple[set[str], list[str]]:
    """Those of the paths that a provider left among its logs, and a warning for each kind. None, if all are such."""
    left, warnings = set[str](), []
    for kind, pattern in _NOT_EVENTS.items():
        if some := [path for path in paths if path not in left and re.search(pattern, "/" + path)]:
            left.update(some)
            warnings.append(f"passed over {count(len(some), 'file')} as {kind}, such as {some[0].rpartition('/')[2]}")
    return (left, warnings) if len(left) < len(paths) else (set(), [])


def is_hidden(path: str) -> bool:
    """Whether a path within a folder or an archive is metadata or a temporary file, such as _SUCCESS."""
    return any(
        (step.startswith("_") and "=" not in step) or step.startswith((".", "~$")) or step.endswith("_$folder$")
        for step in path.split("/")
        if step not in (".", "..")
    )
