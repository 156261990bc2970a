"""JSON Lines. As in any text file a value stays as written, so 7 and "7" are one value and 1e3 is not 1000."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning import names
from dcube_spark.cleaning.batch import MAY_GROW, Batch, Reject, Request
from dcube_spark.core import limits, stopping
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.formats.arrow import put_values, select, typed_batch
from dcube_spark.formats.base import Content
from dcube_spark.formats.chunks import head_of
from dcube_spark.formats.grammar import Bytes, Grammar, count_lines
from dcube_spark.formats.json.quick import QuickReader
from dcube_spark.formats.json.values import AS_WRITTEN, Number, as_cell, encoded, is_too_deep, parsed, picked
from dcube_spark.formats.nested import Path
from dcube_spark.formats.streams import HEAD, Stream
from dcube_spark.formats.text import TextFormat

_FILLED_LINE = re.compile(rb"\S[^\r\n]*")
_KEY = re.compile(r'[\s,]*("(?:[^"\\]|\\.)*")\s*:\s*')
_NEXT_OBJECT = re.compile(r"[\s,\0]*(?=\{)")
_NAMED_DEPTH = 8
# A name with more dots than this is sought only where the first rows have it, and with no nesting or nothing else.
_MOST_DOTS = 4
_SAMPLE = 200


@dataclass(frozen=True)
class JsonLayout:
    """What the first rows show. A key inside an object is named with a dot, as in user.id."""

    top: list[str]
    paths: dict[str, Path]
    labels: dict[str, str]
    # The error for each wanted column that they lack. A later row or file may have it.
    lacking: dict[str, str]
    # The paths at which they have a number or a truth value.
    unquoted: frozenset[Path]
    grammar, start, lines, warnings = Grammar(b",", quotes=False), 0, 0, ()


class JsonLines(TextFormat):
    def recognises(self, content: Content) -> bool:
        """Whether the first line that is no comment opens an object, or most of the next ones do."""
        if content.request.options.sep is not None:
            return False
        lines = re.finditer(rb"(?<![^\r\n])[ \t]*([^\s#][^\r\n]*)", head_of(content.text.stream))
        first, *others = [line[1] for line in islice(lines, 10)] or [b""]
        objects = sum(line.startswith(b'{"') and isinstance(parsed(_text(line)), dict) for line in others)
        # One name above a column of JSON is the header of a table.
        is_header = bool(names.matches(_text(first), content.request.columns))
        return bool(re.match(rb'\{\s*(["}]|\Z)', first)) or (2 * objects > len(others) and not is_header)

    def sniff(self, stream: Stream, request: Request) -> JsonLayout | None:
        return _sniff(head_of(stream, HEAD), request, stream.name, self.first_layout)

    def parser(self, layout: JsonLayout, request: Request, name: str) -> Callable[[Bytes, bool], Batch]:
        return JsonParser(layout, request).batch


def keys_of(row: dict[str, Any]) -> dict[str, Path]:
    return {".".join(path): path for path, _ in _leaves(row, ())} | {key: (key,) for key in row}


def _sniff(head: bytes, request: Request, origin: str, like: JsonLayout | None) -> JsonLayout | None:
    paths, top = (dict(like.paths), dict.fromkeys(like.top)) if like else ({}, {})
    present: dict[str, Path] = {}
    unquoted: set[Path] = set()
    faults: list[Reject] = []
    for _, _, row in islice(_objects(head, faults), _SAMPLE):
        top |= dict.fromkeys(row)
        present |= keys_of(row)
        unquoted |= {path for path, value in _leaves(row, ()) if isinstance(value, Number | bool)}
    if not head.strip():
        return None
    if not present and faults and like is None:
        raise InputError(
            f"{origin}, row {faults[0].row:,}: {faults[0].reason}; "
            "JSON Lines has one whole object on each line, and other text needs --sep"
        )
    # The other file's keys come first, so that a position means the same in both.
    keys = list(dict.fromkeys([*top, *paths, *present]))
    unseen = [name for name in request.columns if not names.is_position(name) and not names.matches(name, keys)]
    labels = select(request, keys, origin, {name: (name,) for name in unseen})
    labels |= {
        name: list(present)[places[0]]
        for name, label in labels.items()
        if label not in present and (places := names.matches(label, list(present)))
    }
    lacking = {name: names.unknown(name, keys, origin).with_flags for name in unseen}
    return JsonLayout(list(top), paths | present, labels, lacking, frozenset(unquoted))


class JsonParser:
    """Tries pyarrow's reader, and leaves what that cannot give as written to Python's."""

    def __init__(self, layout: JsonLayout, request: Request) -> None:
        self._request, self._layout = request, layout
        self._ways = {label: _ways_to(label, layout.paths.get(label)) for label in layout.labels.values()}
        self._quick = QuickReader(self._ways, layout.top if request.whole_rows else None, layout.unquoted)

    def batch(self, data: Bytes, regular: bool) -> Batch:
        layout, lines = self._layout, count_lines(data)
        malformed: list[Reject] = []
        deep: dict[str, list[Any]] = {}
        wanted, whole = self._quick.read(data, lines) or self._slowly(data, malformed, deep)
        batch = typed_batch(wanted, layout.labels, self._request)
        values = {label: wanted[label] for label in layout.lacking}
        for name, label in ((name, label) for name, label in layout.labels.items() if label in deep):
            is_key = label in layout.paths
            levels, values[label] = picked(deep[label], label.split(".") if is_key else names.steps_of(label), 0)
            put_values(batch, name, levels, pa.chunked_array([values[label]]), label)
            batch.reshaped = [*batch.reshaped, name]

        def describe(indices: Array) -> list[tuple[int, str]]:
            chosen = set(indices.tolist())
            return [(line, text) for n, (line, text, _) in enumerate(_objects(data, None)) if n in chosen]

        batch.describe, batch.span, batch.malformed = describe, lines, malformed
        batch.table = None if whole is None else whole.replace_schema_metadata(MAY_GROW)
        batch.paths = {name: path for name, label in layout.labels.items() if len(path := self._ways[label][0]) > 1}
        batch.absent = {
            name: why for name, why in layout.lacking.items() if values[name].null_count == len(values[name])
        }
        return batch

    def _slowly(
        self, data: Bytes, malformed: list[Reject], deep: dict[str, list[Any]]
    ) -> tuple[pa.Table, pa.Table | None]:
        """A column that meets an array, or JSON in a string, is left empty, and its values go to `deep`."""
        is_whole = self._request.whole_rows
        cells: dict[str, list[Any]] = {label: [] for label in self._ways}
        whole: dict[str, list[bytes | None]] = {key: [] for key in self._layout.top if is_whole}
        stops = self._request.options.bad_rows == "fail" and not is_whole
        for above, (_, text, row) in enumerate(_objects(data, malformed, stops)):
            for label, column in cells.items():
                column.append(_cell(row, self._ways[label]))
            if is_whole:
                whole |= {key: [None] * above for key in row if key not in whole}
                members = dict(_members(text))
                for key, column in whole.items():
                    column.append(as_cell(members.get(key)))
                if len(whole) > limits.COLUMNS:
                    raise InputError(f"the objects have more than {limits.COLUMNS:,} keys, the limit")
        deep |= {label: column for label, column in cells.items() if dict in set(map(type, column))}
        cells |= {label: [None] * len(column) for label, column in deep.items()}
        return _table(cells), _table(whole) if is_whole else None


def _table(cells: dict[str, list[bytes | None]]) -> pa.Table:
    return pa.table([pa.array(column, pa.string()) for column in cells.values()], names=[*map(encoded, cells)])


def _ways_to(name: str, seen: Path | None) -> list[Path]:
    """Where a name may lead, since writers spell source.ip as one key or as two. `seen` is tried first."""
    steps = name.split(".")
    ways: list[Path] = [(steps[0],)]
    for step in steps[1:] if len(steps) <= _MOST_DOTS + 1 else ():
        ways = [longer for way in ways for longer in ((*way, step), (*way[:-1], f"{way[-1]}.{step}"))]
    ways = ways if len(steps) <= _MOST_DOTS + 1 else [tuple(steps), (name,)]
    return list(dict.fromkeys([seen, *ways] if seen else [*ways, tuple(names.steps_of(name))]))


def _objects(
    data: Bytes, malformed: list[Reject] | None, stops: bool = False
) -> Iterator[tuple[int, str, dict[str, Any]]]:
    line, end = 1, 0
    for match in _FILLED_LINE.finditer(data):
        stopping.check()
        gap = data[end : match.start()]
        line, end = line + gap.count(b"\n") + gap.count(b"\r") - gap.count(b"\r\n"), match.end()
        if isinstance(row := parsed(text := _text(match[0])), dict):
            yield line, text, row
        elif several := _side_by_side(text):
            yield from ((line, *record) for record in several)
        elif malformed is not None:
            fault = "is not a JSON object in UTF-8"
            if is_too_deep(text):
                fault = f"has JSON that is nested more than {limits.JSON_DEPTH} deep, the limit"
            malformed.append(Reject(line, f"the line {fault}: {quoted(text)}", text))
            if stops:
                return


def _side_by_side(text: str) -> list[tuple[str, dict[str, Any]]]:
    """The objects of a line that has nothing else, as when a writer left out a line break."""
    if is_too_deep(text):
        return []
    records, start = [], 0
    try:
        while opening := _NEXT_OBJECT.match(text, start):
            row, start = AS_WRITTEN.raw_decode(text, opening.end())
            records.append((text[opening.end() : start], row))
    except (ValueError, RecursionError):
        return []
    return [] if text[start:].strip("\0,") else records


def _members(text: str) -> Iterator[tuple[str, Any]]:
    """The keys and values of a valid object. An object or an array among them stays the text that was written."""
    end = text.index("{") + 1
    while member := _KEY.match(text, end):
        value, end = AS_WRITTEN.raw_decode(text, member.end())
        yield json.loads(member[1]), text[member.end() : end] if isinstance(value, dict | list) else value


def _text(line: Bytes) -> str:
    return line.decode(errors="backslashreplace").rstrip()


def _leaves(row: dict[str, Any], above: Sequence[str]) -> Iterator[tuple[Path, Any]]:
    for key, value in row.items():
        if isinstance(value, dict) and len(above) < _NAMED_DEPTH:
            yield from _leaves(value, (*above, key))
        else:
            yield (*above, key), value


def _cell(row: dict[str, Any], ways: Sequence[Path]) -> Any:
    """The first value that any of the ways leads to. If one meets an array or a string, the row's part for `picked`."""
    for path in ways:
        value: Any = row
        for key in path:
            if isinstance(value, list) or (isinstance(value, str) and value.lstrip()[:1] in ("{", "[")):
                value = []
                break
            value = value.get(key) if isinstance(value, dict) else None
        if isinstance(value, list):
            root = path[0].partition(".")[0]
            return {key: row[key] for key in row if key.partition(".")[0] == root}
        if (cell := as_cell(value)) is not None:
            return cell
    return None
