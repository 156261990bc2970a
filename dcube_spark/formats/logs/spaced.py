"""Splits lines whose cells are parted by spaces and may be in quotes, however many cells each line has."""

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.formats.grammar import Bytes
from dcube_spark.formats.slices import slices, unescaped_quotes


class SpacedLines:
    """A quote ends with its line at the latest, so nothing that a client sends can swallow the next one."""

    def __init__(self, data: Bytes) -> None:
        """`data` ends with a line break."""
        self._data = data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
        self._text = text = np.frombuffer(data, np.uint8)
        stops = text == ord("\n")
        self._feeds = feeds = np.flatnonzero(stops)
        quotes = np.flatnonzero(unescaped_quotes(data))
        in_line = np.diff(np.searchsorted(quotes, feeds), prepend=0)
        self.unclosed: Flags = in_line % 2 == 1
        quotes = quotes[~np.repeat(self.unclosed, in_line)]
        stretches = np.diff(quotes, prepend=0, append=len(text))
        stops |= (text == ord(" ")) & np.repeat(np.arange(len(stretches)) % 2 == 0, stretches)
        ends = np.flatnonzero(stops)
        starts = np.concatenate([[0], ends[:-1] + 1])
        filled = ends > starts
        self._starts, self._ends = (starts, ends) if filled.all() else (starts[filled], ends[filled])
        following = np.searchsorted(self._ends, feeds, "right")
        # The number of cells in each line.
        self.widths: Array = np.diff(following, prepend=0)
        self._firsts = following - self.widths

    def begins(self, lines: Array, places: Array | int, character: str) -> Flags:
        """Whether the cell at that place of each line is there, and begins with the character."""
        starts, ends = self._edges(lines, places, places)
        return np.asarray((ends > starts) & (self._text[starts] == ord(character)))

    def ends(self, lines: Array, places: Array | int, character: str) -> Flags:
        starts, ends = self._edges(lines, places, places)
        return np.asarray((ends > starts) & (self._text[ends - 1] == ord(character)))

    def cells(self, lines: Array, first: Array | int, last: Array | int, brackets: str = '""') -> pa.Array:
        """The text from each line's first cell to its last, less any brackets around it. It is empty if not there."""
        starts, ends = self._edges(lines, first, last)
        is_in = (
            (ends - starts > 1) & (self._text[starts] == ord(brackets[0])) & (self._text[ends - 1] == ord(brackets[1]))
        )
        return slices(self._data, starts + is_in, ends - is_in)

    def line(self, number: int) -> str:
        return self._data[self._feeds[number - 1] + 1 if number else 0 : self._feeds[number]].decode(
            errors="backslashreplace"
        )

    def _edges(self, lines: Array, first: Array | int, last: Array | int) -> tuple[Array, Array]:
        there, feeds = last < self.widths[lines], self._feeds[lines]
        if not len(self._ends):
            return feeds, feeds
        starts, ends = (
            edges.take(self._firsts[lines] + n, mode="clip") for edges, n in ((self._starts, first), (self._ends, last))
        )
        return np.where(there, starts, feeds), np.where(there, ends, feeds)
