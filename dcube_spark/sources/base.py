"""An input, as a stream of chunks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.formats.heading import heading_of
from dcube_spark.sources.seen import Seen

# The bytes of a file in which its columns are sought.
GLANCE = 4 << 20


class Source(ABC):
    name: str
    # What the weights of its batches add up to, where that is known.
    weight: int | None = None
    warnings: Sequence[str] = ()
    # Whether it can tell which of its rows were seen.
    knows_its_past = False
    # What its rows are numbered by.
    unit = "row"

    @abstractmethod
    def chunks(self, request: Request) -> Iterator[Chunk]: ...

    def columns(self, options: InputOptions) -> dict[str, bool]:
        """The name of each column, and whether it can be read. The options name some that it must have."""
        return heading_in(self.chunks(Request.of(options, GLANCE, whole_rows=True)))

    def prune(self, options: InputOptions) -> None:  # noqa: B027
        """Drop the partitions whose folder names show that no row of theirs satisfies `where`."""

    def schemas(self, request: Request) -> list[pa.Schema]:
        """The columns that the whole rows of each of its files begin with, where files may differ in them."""
        return []

    def narrow_to_new(self, seen: Seen, options: InputOptions) -> bool:
        """Leave out what was seen, record the rest as seen, and say whether there is any. It replaces `prune`."""
        return True

    def note_layout(self, seen: Seen) -> None:  # noqa: B027
        """Once it has been read, record how it is written."""

    def version(self) -> object:
        """JSON that changes whenever the data does, or None if a change cannot be detected."""
        return None


def heading_in(chunks: Iterator[Chunk]) -> dict[str, bool]:
    """The columns of the first whole rows."""
    tables = (table for chunk in chunks if (table := chunk().table) is not None and table.num_columns)
    return next((heading_of(table.schema, table) for table in tables), {})
