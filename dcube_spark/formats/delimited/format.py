"""Delimited text, as a format."""

from collections.abc import Callable, Iterator
from functools import partial

from dcube_spark.cleaning.batch import Batch, Chunk, Request, warned
from dcube_spark.formats.base import Content, Division
from dcube_spark.formats.chunks import chunks_of, head_of
from dcube_spark.formats.delimited.layout import Layout, sniff
from dcube_spark.formats.delimited.parser import Parser
from dcube_spark.formats.delimited.trailers import TAIL, passed_over, trailer_start
from dcube_spark.formats.grammar import Bytes
from dcube_spark.formats.streams import Stream
from dcube_spark.formats.text import Extent, TextFormat


class Delimited(TextFormat):
    """The last format to be tried, which takes any text."""

    def recognises(self, content: Content) -> bool:
        return True

    def sniff(self, stream: Stream, request: Request) -> Layout | None:
        return sniff(head_of(stream), request, stream.name, self.first_layout)

    def parser(self, layout: Layout, request: Request, name: str) -> Callable[[Bytes, bool], Batch]:
        return Parser(layout, request, name).batch

    def inspect(self, content: Content) -> Division:
        """A file with a trailer is read whole, since a worker cannot tell that its lines are the last."""
        division, layout = super().inspect(content), self.inspected.get(content.name)
        if division == "whole" or content.reopen is None or not isinstance(layout, Layout):
            return division
        with content.reopen() as file:
            file.seek(max(content.split.file.size - 2 * TAIL, 0))
            tail = file.read()
        return division if _trailer_start(tail, layout) == len(tail) else "whole"

    def pieces(self, stream: Stream, layout: Layout, request: Request, extent: Extent) -> Iterator[Chunk]:
        parse = self.parser(layout, request, stream.name)
        last: list[tuple[bytearray, bool]] = []
        for data, regular in chunks_of(stream, layout.grammar, request.size, extent.ends_file):
            may_have_trailer = last or (extent.is_whole and _trailer_start(data, layout) < len(data))
            if may_have_trailer and len(stream.peek(TAIL + 1)) <= TAIL:
                last.append((data, regular))
            else:
                yield partial(parse, data, regular)
        tail = b"".join(data[-2 * TAIL :] for data, _ in last)
        trailer = tail[_trailer_start(tail, layout) :]
        left = sum(len(data) for data, _ in last) - len(trailer)
        for data, regular in last:
            # Blank lines stand in for the trailer, so that even a chunk of nothing else gives its warning.
            within, left = data if len(data) <= left else data[: max(left, 0)] or b"\n", left - len(data)
            chunk = partial(parse, within, regular)
            if left < 0:
                line = trailer.strip().splitlines()[0].decode(errors="replace")
                chunk = partial(warned, chunk, passed_over(stream.name, line))
            yield chunk


def _trailer_start(tail: Bytes, layout: Layout) -> int:
    return trailer_start(tail, layout.grammar, layout.width, layout.labelling)
