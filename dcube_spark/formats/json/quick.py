"""Reads JSON Lines with pyarrow, where that gives exactly what Python's reader in lines.py would."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core import limits
from dcube_spark.formats.grammar import Bytes
from dcube_spark.formats.json.brackets import Brackets
from dcube_spark.formats.nested import Path, column_at
from dcube_spark.formats.slices import end_to_end, slices

_UNQUOTED = r"(-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false)"
_MISFIT = re.compile(r"Column\((.*)\) changed from string to (?:number|boolean)")


class QuickReader:
    """pyarrow cannot give a number or an object as it is written, so those are first put in quotes."""

    def __init__(
        self, ways: Mapping[str, Sequence[Path]], top: Sequence[str] | None, unquoted: Collection[Path]
    ) -> None:
        """A column is the first value that any of its `ways` leads to. With `top`, whole rows begin with those keys."""
        self._ways, self._top = ways, top
        self._paths = [path for of_label in ways.values() for path in of_label]
        self._quoting = frozenset(path[-1] for path in self._paths if path in unquoted)
        self._fields = _fields(self._paths)

    def read(self, data: Bytes, lines: int) -> tuple[pa.Table, pa.Table | None] | None:
        """The wanted columns and any whole rows, or None if this chunk needs Python's reader."""
        if self._fields is None or not _is_plain(data, lines):
            return None
        table = self._wanted(data)
        if table is None or len(table) != lines:
            return None
        wanted = {label: pc.coalesce(*(_texts(table, path) for path in paths)) for label, paths in self._ways.items()}
        if self._top is None:
            return pa.table(wanted), None
        whole = _whole_rows(data, self._top)
        return None if whole is None else (pa.table(wanted), whole)

    def _wanted(self, data: Bytes) -> pa.Table | None:
        while True:
            quoting = self._quoting
            plain = "|".join(sorted(re.escape(key) for key in quoting if re.fullmatch(r"[\w.@$/-]+", key, re.ASCII)))
            try:
                return _parsed(_with_quotes(data, f'"(?:{plain})"') if plain else data, self._fields, "ignore")
            except pa.ArrowInvalid as error:
                misfit = _MISFIT.search(str(error))
                keys = {path[-1] for path in self._paths if misfit and "/" + "/".join(path) == misfit[1]}
                if keys <= quoting:
                    return None
                self._quoting = quoting | keys


def _whole_rows(data: Bytes, top: Sequence[str]) -> pa.Table | None:
    """Each key of valid objects, with its value as text."""
    places, opens, depths = Brackets.of(data).within(1)
    starts, ends = places[opens & (depths == 1)], places[~opens & (depths == 1)] + 1
    inner = pc.replace_substring(pc.replace_substring(slices(data, starts, ends), "\\", "\\\\"), '"', '\\"')
    before = slices(data, np.concatenate([[0], ends])[:-1], starts)
    nothing, quote = (pa.scalar(text, pa.large_binary()) for text in (b"", b'"'))
    flat = end_to_end(pc.binary_join_element_wise(before, inner, nothing, quote)) + data[ends.max(initial=0) :]
    text = _with_quotes(flat, r'\w"')
    try:
        table = _parsed(text, _fields((key,) for key in top), "infer")
        if table.num_columns > len(top):  # The types of the further keys were guessed.
            table = _parsed(text, _fields((key,) for key in table.column_names), "error")
    except (pa.ArrowInvalid, UnicodeError):
        return None
    return pa.table({key: _texts(table, (key,)) for key in table.column_names})


def _parsed(text: Any, fields: list[pa.Field] | None, others: str) -> pa.Table:
    import pyarrow.json as reader

    if fields is None:
        raise pa.ArrowInvalid("a key has characters that a field cannot")
    options = reader.ParseOptions(explicit_schema=pa.schema(fields), unexpected_field_behavior=others)
    table = reader.read_json(pa.BufferReader(pa.py_buffer(text)), reader.ReadOptions(False, len(text) + 1), options)
    table.validate(full=True)
    return table


def _fields(paths: Iterable[Path]) -> list[pa.Field] | None:
    """A field of text at the end of each path, or None if one path leads through the end of another."""
    below: dict[str, list[Path]] = {}
    for path in paths:
        below.setdefault(path[0], []).append(path[1:])
    fields = []
    for key, rests in below.items():
        inner: Any = _fields(rests) if all(rests) else None
        if (inner is None and any(rests)) or not key.isprintable():
            return None
        fields.append(pa.field(key, pa.struct(inner) if inner else pa.string()))
    return fields


def _with_quotes(data: Bytes, key: str) -> pa.Buffer:
    """The text with quotes around each number and truth value after a pattern, which ends in a closing quote."""
    whole = pa.Array.from_buffers(
        pa.large_binary(), 1, [None, pa.py_buffer(np.array([0, len(data)])), pa.py_buffer(data)]
    )
    return pc.replace_substring_regex(whole, rf"({key}[ \t]*:[ \t]*){_UNQUOTED}", r'\1"\2"')[0].as_buffer()


def _texts(table: pa.Table, path: Path) -> pa.ChunkedArray:
    column = column_at(table, path)[1]
    empty = pc.equal(column, "")
    return pc.if_else(empty, None, column) if pc.any(empty).as_py() else column


def _is_plain(data: Bytes, lines: int) -> bool:
    """Whether each line opens an object, and none has brackets enough to be too deep.

    pyarrow ignores line breaks, and some versions crash on a line of only null.
    """
    text = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(text == ord("\n"))
    if not data.startswith(b"{") or len(ends) != lines or not (text[ends[:-1] + 1] == ord("{")).all():
        return False
    if np.diff(ends, prepend=0).max(initial=0) <= 2 * limits.JSON_DEPTH:
        return True
    opens = np.flatnonzero(text | np.uint8(0x20) == ord("{"))
    return bool(np.diff(np.searchsorted(opens, ends), prepend=0).max() <= limits.JSON_DEPTH)
