"""Logs whose directives name their columns: Zeek's, and the W3C extended format of IIS and CloudFront.

A writer that restarts repeats its directives, and may then have other columns.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dcube_spark.cleaning import names
from dcube_spark.cleaning.batch import Batch, Chunk, Reject, Request
from dcube_spark.core import limits
from dcube_spark.core.errors import InputError
from dcube_spark.formats.base import Content
from dcube_spark.formats.chunks import CannotSplit, chunks_of, head_of
from dcube_spark.formats.delimited.layout import JOINED_NAME, Layout
from dcube_spark.formats.delimited.parser import Parser
from dcube_spark.formats.grammar import WHITESPACE, Bytes, Grammar, count_lines
from dcube_spark.formats.streams import Stream
from dcube_spark.formats.text import Extent, TextFormat

_BLOCK = re.compile(rb"(?:#[^\r\n]*(?:\r\n?|\n|\Z)|\r?\n)*")
_FIELDS = re.compile(rb"(?m)^#(?:fields(?=[\t,|])|Fields:)([^\r\n]*)")
_TYPES = re.compile(rb"(?m)^#types[\t,|]([^\r\n]+)")
_SET_SEPARATOR = re.compile(rb"(?m)^#set_separator[\t,|]([^\r\n]+)")
_UNSET = re.compile(rb"(?m)^#unset_field[\t,|]([^\r\n]+)")


class _Directives(NamedTuple):
    fields: list[str]
    grammar: Grammar
    unset: str
    # The separator of each column that is a set or a vector, by its place.
    lists: dict[int, str]


class Directed(TextFormat):
    def recognises(self, content: Content) -> bool:
        options = content.request.options
        if content.text.stream.peek(1) != b"#" or (found := _directives(head_of(content.text.stream))) is None:
            return False
        return options.sep is None or options.sep.encode() == found.grammar.sep

    def sniff(self, stream: Stream, request: Request) -> Layout:
        head = head_of(stream)
        found, end = _directives(head), _block_end(head, 0)
        assert found is not None
        layout = replace(_layout(found, request, stream.name), start=end, lines=count_lines(head[:end]))
        if (like := self.first_layout) is not None:
            names.check_same_positions(layout.labels, layout.origin, like.labels, like.origin)
        return layout

    def parser(self, layout: Layout, request: Request, name: str) -> Callable[[Bytes, bool], Batch]:
        return Parser(layout, request, name).batch

    def pieces(self, stream: Stream, layout: Layout, request: Request, extent: Extent) -> Iterator[Chunk]:
        parse, above, line = self.parser(layout, request, stream.name), 0, b""
        for data, regular in chunks_of(stream, layout.grammar, request.size, extent.ends_file):
            for directives, rows in _sections(data):
                above, line = above + count_lines(directives), line + directives
                if not rows:
                    line = b"".join(text + b"\n" for text in line.splitlines()[-20:])
                    continue
                found, line = _directives(line + rows[:4096], layout.placeholder), b""
                if found is not None and found.fields != layout.header:
                    if not extent.is_whole:
                        raise CannotSplit(f"the columns of {stream.name} change")
                    try:
                        earlier, layout = layout, _layout(found, request, "the part from here on")
                        names.check_same_positions(layout.labels, layout.origin, earlier.labels, "the part before")
                    except InputError as error:
                        reject = Reject(above + 1, f"the columns change, and {error.with_flags}", "")
                        yield partial(Batch.failed, request, reject)
                        return
                    parse = self.parser(layout, request, stream.name)
                yield partial(_below, partial(parse, rows, regular), above)
                above = 0
        if not extent.is_whole and (found := _directives(line)) is not None and found.fields != layout.header:
            raise CannotSplit(f"the columns of {stream.name} change")


def _directives(text: Bytes, unset: str | None = None) -> _Directives | None:
    """What the directives at the start of a text say, if they name columns."""
    end = _block_end(text, 0)
    block, rows = bytes(text[:end]), bytes(text[end : end + 4096])
    if not (listed := _FIELDS.findall(block)):
        return None
    spelled: bytes = listed[-1]
    if b"#Fields:" not in block:
        grammar, cells = Grammar(spelled[:1], quotes=False), spelled[1:].split(spelled[:1])
    elif b"," in spelled and b" " not in spelled.replace(b", ", b",").strip():
        grammar, cells = Grammar(b","), spelled.split(b",")
    elif b"\t" in rows.partition(b"\n")[0]:
        grammar, cells = Grammar(b"\t", quotes=False), spelled.split(b"\t" if b"\t" in spelled.strip() else None)
    else:  # IIS writes a space as a plus, so its quotes are only what a client sent.
        quotes = b"Internet Information Services" not in block and b' "' in rows
        grammar, cells = Grammar(WHITESPACE, quotes), spelled.split()
    unset = declared[1].decode(errors="replace") if (declared := _UNSET.search(block)) else unset
    kinds, between = _TYPES.search(block), _SET_SEPARATOR.search(block)
    sep = between[1].decode(errors="replace") if between else ","
    lists = {n: sep for n, kind in enumerate(kinds[1].split(grammar.sep) if kinds else ()) if b"[" in kind}
    return _Directives([cell.strip().decode(errors="replace") for cell in cells], grammar, unset or "-", lists)


def _layout(found: _Directives, request: Request, origin: str) -> Layout:
    fields, width = found.fields, len(found.fields)
    if not 0 < width <= limits.COLUMNS:
        raise InputError(f"{origin} names {width:,} columns, and must name from 1 to {limits.COLUMNS:,}, the limit")
    has_clock = "date" in fields and "time" in fields
    columns = names.resolve(
        request.columns, fields + [JOINED_NAME] * (has_clock and JOINED_NAME not in fields), width, origin
    )
    joined = {}
    for name, place in columns.items() if has_clock else ():
        if place == width or (fields[place] == "time" and names.matches(name, request.timed)):
            joined[name] = fields.index("date"), fields.index("time")
    names.check_distinct(request.options.dims, columns, origin)
    columns |= {name: places[1] for name, places in joined.items()}
    grammar = replace(found.grammar, quotes=found.grammar.quotes and request.options.quotes, width=width)
    decimal = request.options.decimal or ".", True
    layout = Layout(origin, grammar, width, width, fields, columns, 0, 0, decimal, [], joined, found.unset)
    return replace(layout, separators={name: found.lists[n] for name, n in columns.items() if n in found.lists})


def _block_end(data: Bytes, start: int) -> int:
    block = _BLOCK.match(data, start)
    assert block is not None
    return block.end()


def _sections(data: Bytes) -> Iterator[tuple[bytes, Bytes]]:
    """Each run of directives, with the rows after it. Either may be empty."""
    start = 0
    while start < len(data):
        first = _block_end(data, start)
        end = (data.find(b"\n#", first) + 1 if data.find(b"#", first) >= 0 else 0) or len(data)
        yield bytes(data[start:first]), data if end - first == len(data) else data[first:end]
        start = end


def _below(parse: Chunk, lines: int) -> Batch:
    """The batch, with so many lines above its own."""
    batch = parse()
    describe = batch.describe
    batch.describe = lambda indices: [(line + lines, text) for line, text in describe(indices)]
    batch.malformed = [reject._replace(row=reject.row + lines) for reject in batch.malformed]
    batch.span += lines
    return batch.with_more_columns_possible()
