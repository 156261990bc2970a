"""Cuts a text stream into chunks of whole records, which threads can then parse independently."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice

from dcube_spark.core import limits
from dcube_spark.core.errors import InputError
from dcube_spark.formats.grammar import UNCLOSED, Grammar, line_start
from dcube_spark.formats.streams import HEAD, Stream

_ROW = re.compile(rb"(?<![^\r\n])(?!#)[ \t,;|]*[^\s,;|]")
_ROWS_IN_HEAD = 8
_DOS_END = b"\x1a"
# Files that were joined end to end may each have brought a byte-order mark.
_INNER_MARK = re.compile(rb"(?<![^\r\n])(?:%b)+" % codecs.BOM_UTF8)


class CannotSplit(InputError):
    """A range of a file cannot be read alone, as when it ends inside a quoted cell."""


class TooLong(InputError):
    """The next record passes the limit. `fault` says so without naming the file."""

    fault = ""


def head_of(stream: Stream, size: int = HEAD) -> bytes:
    """The first whole lines of the stream: enough to get past any comments and to see some rows."""
    while len(head := stream.peek(size)) == size:
        head = head[: line_start(head, size - 1)]
        if len(list(islice(_ROW.finditer(head), _ROWS_IN_HEAD))) == _ROWS_IN_HEAD or (
            size > limits.LINE_BYTES and head
        ):
            break
        if size > limits.LINE_BYTES:
            raise _too_long(stream.name, False)
        size = min(4 * size, limits.LINE_BYTES + 2)
    return head


def chunks_of(stream: Stream, grammar: Grammar, size: int, whole: bool = True) -> Iterator[tuple[bytearray, bool]]:
    """Each chunk, which ends with a line break, and whether its quoting is regular.

    `whole` is false where the stream is a range that stops short of the end of its file.
    """
    carried = bytearray()
    size, longest = min(size, limits.LINE_BYTES), limits.LINE_BYTES + 1
    room = min(size, len(stream.peek(HEAD)) + 1) if len(stream.peek(HEAD)) < HEAD else size
    while True:
        data = bytearray(len(carried) + room)
        data[: len(carried)] = carried
        with memoryview(data) as view:
            got = stream.readinto(view[len(carried) :])
        ended = got < room
        del data[len(carried) + got :]
        if ended and data.endswith(b"\0"):  # IIS sets room aside in a log that is still open.
            data = data.rstrip(b"\0")
        if ended and data.endswith(_DOS_END):
            del data[-1]
        if ended and data and not data.endswith(b"\n"):
            data += b"\n"
        if len(data) > longest and data.find(b"\n", 0, longest) < 0 and data.find(b"\r", 0, longest) < 0:
            raise _too_long(stream.name, False)
        end, regular = grammar.boundary(data)
        if ended and end < len(data):
            if not whole:
                raise CannotSplit(f"{stream.name} has line breaks inside quotes")
            end, regular = len(data), False
        carried = data[end:]
        del data[end:]
        if b"\xef" in data and codecs.BOM_UTF8 in data:
            data, regular = bytearray(_INNER_MARK.sub(b"", data)), regular and b'"' not in data
        if data:
            yield data, regular
        if len(carried) > limits.LINE_BYTES:
            raise _too_long(stream.name, b"\n" in carried)
        if ended:
            return
        room = min(max(size, len(carried)), limits.LINE_BYTES)


def _too_long(name: str, quoted: bool) -> TooLong:
    limit = f"longer than {limits.LINE_BYTES >> 20} MiB, the limit"
    cause = UNCLOSED if quoted else "is it a text file with line breaks?"
    error = TooLong(f"{name} has a line {limit}; {cause}")
    error.fault = f"the line is {limit}; {cause}"
    return error
