"""A file of the input, and the range of it that one task reads."""

from dataclasses import dataclass, field

import pyarrow as pa

from dcube_spark.core.errors import InputError
from dcube_spark.storage.location import Location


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

    def open(self) -> pa.NativeFile:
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


def is_hidden(path: str) -> bool:
    """Whether a path within a folder or an archive is metadata or a temporary file, such as _SUCCESS."""
    return any(
        (step.startswith("_") and "=" not in step) or step.startswith((".", "~$")) or step.endswith("_$folder$")
        for step in path.split("/")
        if step not in (".", "..")
    )
