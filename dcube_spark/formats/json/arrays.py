"""JSON whose records are not one to a line: an array, an envelope such as CloudTrail's, or objects that are indented.

The records are streamed to the reader of JSON Lines, so a row's number is that of its record.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning import names
from dcube_spark.cleaning.batch import Chunk
from dcube_spark.core import limits, stopping
from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.formats.base import Content, Format
from dcube_spark.formats.json.brackets import Brackets
from dcube_spark.formats.json.lines import JsonLines, keys_of
from dcube_spark.formats.json.values import parsed
from dcube_spark.formats.slices import end_to_end, slices
from dcube_spark.formats.streams import HEAD, IteratorStream, Stream
from dcube_spark.formats.text import stored_columns

# The containers around the records, from the outside in. Each is its bracket, and its key in the one before.
Way = tuple[tuple[str, str | None], ...]

_KEY = rb'"((?:[^"\\]|\\.){0,200})"\s*:\s*'
_LAST_KEY = re.compile(_KEY + rb"\Z")
_USUAL_ENVELOPE = re.compile(rb'\s*\{\s*"([Rr]ecords)"\s*:\s*\[')
_SOUGHT_BYTES, _SOUGHT_DEPTH, _SOUGHT_RECORDS = 1 << 20, 4, 50
_PIECE = 1 << 21
_ON_ONE_LINE = bytes.maketrans(b"\r\n", b"  ")


class JsonArrays(Format):
    # The envelope of an earlier file, which settles that of one with no records.
    _known: Way | None = None

    def recognises(self, content: Content) -> bool:
        return content.request.options.sep is None and self._way(content) is not None

    def chunks(self, content: Content) -> Iterator[Chunk]:
        way = self._way(content)
        assert way is not None
        self._known = way if len(way) > 1 else self._known
        lines = IteratorStream(_records(content.text.stream, way, _named(content)), content.name)
        request = replace(content.request, options=replace(content.request.options, encoding="utf-8"))
        return self._read(replace(content, stream=lines, request=request), JsonLines)

    def _way(self, content: Content) -> Way | None:
        head = content.text.stream.peek(HEAD)
        if re.match(rb'\s*\[\s*(\{\s*["}]|\]\s*(\[|\Z))', head):
            return (("[", None),)
        if not re.match(rb'\s*\{\s*["}]', head):
            return None
        wanted = _named(content)
        if (usual := _USUAL_ENVELOPE.match(head)) and not names.matches(key := usual[1].decode(), wanted):
            return ("{", None), ("[", key)
        if re.search(rb"\[\s*[{\]]", head) and (way := self._envelope(content.text.stream.peek(_SOUGHT_BYTES), wanted)):
            return way
        return () if _spreads_over_lines(head) else None

    def _envelope(self, head: bytes, wanted: Sequence[str]) -> Way | None:
        """The array in the first object whose records have more of the wanted columns than that object has."""
        stack: list[tuple[str, str | None]] = []
        records: dict[Way, list[bytes]] = {}
        outer_keys, starts, end = list[str](), list[int](), 0

        def outside() -> int:
            return sum(
                any(names.matches(spelling, outer_keys) for spelling in (name, name.split(".")[0])) for name in wanted
            )

        for place, opens, _ in zip(*(array.tolist() for array in Brackets.of(head).within(_SOUGHT_DEPTH)), strict=True):
            if len(stack) == 1:
                outer_keys += [key.decode(errors="replace") for key in re.findall(_KEY, head[end:place])]
            if opens:
                stack.append(_container(head, end, place))
                starts.append(place)
                if stack[-1][0] == "[" and all(bracket == "{" for bracket, _ in stack[:-1]):
                    records[tuple(stack)] = []
            else:
                start, _ = starts.pop(), stack.pop()
                if not stack and (any(records.values()) or outside() or start > HEAD):  # A first page may be empty.
                    break
                records.get(tuple(stack), []).append(head[start : place + 1])
            end = place + 1

        if self._known in records:
            return self._known
        best = max(records, key=lambda way: _held(records[way], wanted), default=None)
        return best if best is not None and _held(records[best], wanted) > outside() else None


def _named(content: Content) -> list[str]:
    return [name for name in stored_columns(content).columns if not names.is_position(name)]


def _held(texts: Sequence[bytes], wanted: Sequence[str]) -> int:
    """How many of the wanted columns these records have."""
    rows = (parsed(text.decode(errors="replace")) for text in texts[:_SOUGHT_RECORDS])
    keys = [key for row in rows if isinstance(row, dict) for key in keys_of(row)]
    return sum(bool(names.matches(name, keys) or names.holder_of(name, keys)) for name in wanted)


def _spreads_over_lines(head: bytes) -> bool:
    """Whether the first object is indented, or shares its line with the next."""
    brackets = Brackets.of(head).within(0)
    if len(brackets.places) < 2:
        return bool(re.match(rb"\s*\{[ \t]*[\r\n]", head))
    start, end = brackets.places[0], brackets.places[1] + 1
    is_spread = b"\n" in head[start:end] or re.match(rb"[ \t,]*\{|,\s*\{", head[end:]) is not None
    return is_spread and isinstance(parsed(head[start:end].decode(errors="replace")), dict)


def _container(data: bytes, after: int, place: int) -> tuple[str, str | None]:
    key = _LAST_KEY.search(data, max(after, place - 1000), place)
    return chr(data[place]), key and key[1].decode(errors="replace")


def _records(stream: Stream, way: Way, wanted: Sequence[str]) -> Iterator[bytes]:
    """The records as JSON Lines. Whatever else stands among them gets a line too, and so becomes a bad row."""
    stack: list[tuple[str, str | None]] = []
    # `last` is the latest record in the array that is open.
    data, last, level = b"", b"", len(way)
    while more := stream.read(max(_PIECE, len(data))):
        stopping.check()
        data += more.translate(_ON_ONE_LINE) if b"\n" in more or b"\r" in more else more
        places, opens, depths = Brackets.of(data, len(stack)).within(level)
        if len(places) and depths.min() < 0:
            raise InputError(f"{stream.name} is damaged: its JSON closes a bracket that was never opened")
        whole = len(places) - int(len(places) > 0 and opens[-1] and depths[-1] == level)
        places, opens, depths = places[:whole], opens[:whole], depths[:whole]
        # The stretch before each bracket is a record if the bracket closes one, and otherwise a gap.
        is_record = ~opens & (depths == level)
        starts = np.concatenate([[0], places + 1])[:whole]
        is_wanted, since = np.zeros(whole, np.bool_), 0
        for n in np.flatnonzero(depths < level).tolist():
            is_wanted[since : n + 1] = tuple(stack) == way
            last = data[starts[n - 1] - 1 : places[n - 1] + 1] if n and is_record[n - 1] else last
            if last and not is_wanted[n] and stack[-1][0] == "[" and 0 < _held([last], wanted) == len(wanted):
                one, other = (quoted(route[-1][1]) for route in (way, stack))
                raise InputError(f"{stream.name} has records in both {one} and {other}; take one out, as with jq")
            last = b""
            since = n + 1
            if opens[n]:
                stack.append(_container(data, int(starts[n]), int(places[n])))
            else:
                stack.pop()
        is_wanted[since:] = tuple(stack) == way
        last = data[starts[-1] - 1 : places[-1] + 1] if whole and is_record[-1] else last
        yield _lines(data, (starts - is_record)[is_wanted], (places + is_record)[is_wanted], is_record[is_wanted])
        data = data[places[-1] + 1 :] if whole else data
        if len(data) > limits.LINE_BYTES:
            raise InputError(
                f"{stream.name} has a JSON record longer than {limits.LINE_BYTES >> 20} MiB, the limit, "
                "or a quote or bracket that is never closed"
            )
    if stack or (level and data.strip()):
        rest = quoted(data.strip()[:80].decode(errors="replace"))
        where = "ends before its JSON is closed" if stack else f"has {rest} after its JSON"
        raise InputError(f"{stream.name} is truncated or damaged: it {where}")
    yield data.strip(b" \t,")


def _lines(data: bytes, starts: Array, ends: Array, is_record: Flags) -> bytes:
    if end_to_end(slices(data, starts[~is_record], ends[~is_record])).strip(b" \t,"):
        texts = (text.strip(b" \t,") for text in slices(data, starts, ends).to_pylist())
        return b"".join(text + b"\n" for text in texts if text)
    nothing, feed = (pa.scalar(text, pa.large_binary()) for text in (b"", b"\n"))
    return end_to_end(pc.binary_join_element_wise(slices(data, starts[is_record], ends[is_record]), nothing, feed))
