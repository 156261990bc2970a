"""Reads a user's list of values: one to a line, or some columns of a small table such as `members` writes."""

import re
from collections.abc import Sequence

from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.formats.encodings import detect_encoding
from dcube_spark.sources.base import Source
from dcube_spark.tensor.column import Column

OF_MEMBERS = ("dimension", "value")


def lines_in(data: bytes) -> list[str]:
    """The lines of a text in any encoding, less the blank ones and the comments."""
    lines = (line.strip() for line in data.decode(detect_encoding(data)[0]).lstrip("\ufeff").splitlines())
    return [line for line in lines if line and not line.startswith("# ")]


def columns_in(source: Source, names: Sequence[str], options: InputOptions) -> list[list[Column]] | None:
    """The pieces of each of these columns, or None if it lacks one. A malformed row is an OSError."""
    pieces: list[list[Column]] = [[] for _ in names]
    for batch in (chunk() for chunk in source.chunks(Request(options, tuple(names)))):
        if batch.absent or batch.lists:
            return None
        for reject in batch.malformed:
            raise OSError(0, reject.reason)
        for name, own in zip(names, pieces, strict=True):
            own.append(batch.columns[name])
    return pieces


def unguarded(value: str) -> str:
    """The value without the apostrophe that CSV has before what a spreadsheet would run."""
    return re.sub(r"^'(?= *[-+=@\t\r\n])", "", value)
