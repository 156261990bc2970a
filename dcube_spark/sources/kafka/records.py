"""Reads records as the lines of a JSON Lines file, each numbered by its offset."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from dcube_spark.cleaning.batch import Batch, Chunk, Request
from dcube_spark.formats.json.lines import JsonLayout, JsonLines, JsonParser
from dcube_spark.formats.streams import Stream

# A partition, an offset and a value.
TopicRecord = tuple[int, int, bytes | None]

# A byte-order mark, or the number of the schema that Confluent's serializers write before JSON.
_PREFIX = re.compile(rb"\xef\xbb\xbf|\0.{4}(?=\s*\{)", re.DOTALL)
_ON_ONE_LINE = bytes.maketrans(b"\r\n", b"  ")
# To follow a layout makes a first record that is no JSON a bad row like any other.
_NO_KEYS_YET = JsonLayout([], {}, {}, {}, frozenset())


def chunks_of_records(records: Iterable[TopicRecord], request: Request, name: str) -> Iterator[tuple[str, Chunk]]:
    """Each chunk has records of one partition, and a key that sorts it among the others. Tombstones are no rows."""
    held: dict[int, tuple[list[int], list[bytes]]] = {}
    size = 0

    def chunks() -> Iterator[tuple[str, Chunk]]:
        for partition in sorted(held):
            offsets, lines = held.pop(partition)
            origin = f"{name}, partition {partition}"
            yield f"{partition:07d}-{offsets[0]:019d}", partial(batch_of, offsets, lines, request, origin)

    for partition, offset, value in records:
        if line := value and line_of(value):
            offsets, lines = held.get(partition) or held.setdefault(partition, ([], []))
            offsets.append(offset)
            lines.append(line)
            if (size := size + len(line)) >= request.size:
                yield from chunks()
                size = 0
    yield from chunks()


def line_of(value: bytes) -> bytes:
    if value[:1] != b"{" and (prefix := _PREFIX.match(value)):
        value = value[prefix.end() :]
    return value.translate(_ON_ONE_LINE).strip()


def batch_of(offsets: list[int], lines: list[bytes], request: Request, origin: str) -> Batch:
    data, form = b"\n".join([*lines, b""]), JsonLines(lambda: iter(()))
    form.first_layout = _NO_KEYS_YET
    layout = form.sniff(Stream(io.BytesIO(data), origin), request)
    assert layout is not None
    batch = JsonParser(layout, request).batch(data, True)
    return replace(
        batch,
        origin=origin,
        offset=0,
        describe=lambda indices: [(offsets[line - 1], text) for line, text in batch.describe(indices)],
        malformed=[reject._replace(row=offsets[reject.row - 1]) for reject in batch.malformed],
    )
