"""What a column's values suggest that the user should be told: a word for no value, a list in text, a bucket."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.comparisons import PLACEHOLDERS
from dcube_spark.cleaning.predicate import NUMBER
from dcube_spark.cleaning.subnets import address_in
from dcube_spark.cleaning.times import parse_times
from dcube_spark.tensor.column import TEXT, Column, from_numpy, to_numpy

NO_VALUE = {*PLACEHOLDERS[1:], "<na>", "undefined", "unknown", "(not set)", "00000000-0000-0000-0000-000000000000"}
# The rows of a batch that are looked at, as fractions of its length. The golden ratio keeps them out of any rhythm.
_SAMPLE = np.arange(256) * 0.6180339887 % 1
# The pieces of a cell are sought among so many of the batch's values.
_SOUGHT = 5000
_SEPARATORS = (";", "|", ",", " ")
_ARRAY = re.compile(r"""\[\s*(["'{].*["'}]|-?\d[\d.]*(\s*,\s*-?\d[\d.]*)+)\s*\]""", re.S)
_LINKS = re.compile(r"\w+://\S*?[\s,;|]+\w+://")
# Nothing but a list has several of these in one cell.
_TOKEN = re.compile(r"\w+://\S+|[#@]\w+|[\w.+-]+@[\w.-]+|\d+(\.\d+){3}")
# Seconds since 1970, from 2000 to 2040.
_RECENT = 9.4e8, 2.2e9


def texts_in(column: Column) -> list[str]:
    """The distinct texts of a sample of the rows."""
    if column.values is None or column.type != TEXT:
        return []
    codes = np.unique(column.codes[(_SAMPLE * len(column)).astype(np.int64)])
    return [text for text in column.values.take(from_numpy(codes)).to_pylist() if text]


def placeholders_in(column: Column, some: list[str]) -> dict[str, int]:
    """How many rows have each word that may stand for no value, of those that are common enough to be in a sample."""
    words = (text for text in some if text.lower() in NO_VALUE)
    return {word: int(to_numpy(pc.equal(column.values, word).fill_null(False))[column.codes].sum()) for word in words}


def list_among(values: pa.Array, some: list[str]) -> tuple[str, str] | None:
    """A text of the sample that seems to be a list, and its separator, which is empty if --split needs none."""
    if not any(map("".join(some).__contains__, ("[", *_SEPARATORS))):
        return None
    least = max(3, len(some) // 50)
    if len(arrays := [text for text in some if text[0] == "[" and _ARRAY.fullmatch(text)]) >= least:
        return arrays[0], ""
    if len(links := [text for text in some if _LINKS.match(text)]) >= least:
        return links[0], ""
    for sep in _SEPARATORS:
        # A comma in a number is a mark.
        if (
            len(cells := [text for text in some if sep in text.strip() and not re.fullmatch(r"[\d.]+,\d+", text)])
            < least
        ):
            continue
        pieces = [piece.strip() for text in cells for piece in text.split(sep) if piece.strip()]
        # The words of a name or a sentence seldom stand alone in other cells, and the elements of a list do.
        alone = set(values[:_SOUGHT].to_pylist())
        if sum(piece in alone or bool(_TOKEN.fullmatch(piece)) for piece in pieces) > 0.7 * len(pieces):
            return cells[0], sep
    return None


def bucket_advice(column: str, example: str) -> str | None:
    """The way to group a column that has this value, if there is one."""
    if NUMBER.fullmatch(example):
        is_time = any(_RECENT[0] < float(example) / 1000**n < _RECENT[1] for n in range(4))
        if not is_time:
            return f"leave out an id, and group an amount by a width, as in --bucket {column}=10"
    elif address_in(example) is not None:
        return f"group addresses by subnet, as in --bucket {column}=/24"
    elif not parse_times(pa.array([example], TEXT), None, column).valid[0]:
        return None
    return f"group times by a span, as in --bucket {column}=1h"
