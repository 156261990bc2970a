"""The lines that programs write below their rows: counts, totals and notes."""

import re
from collections.abc import Collection, Sequence

from dcube_spark.core.text import quoted
from dcube_spark.formats.grammar import Bytes, Grammar

# A trailer lies within this many bytes of the end of its file.
TAIL = 1 << 10
_NOTE = re.compile(
    rb"""(?ix) \(? \d[\d,.]* [ ] (rows?|records?|results?|row\(s\)) (\)|[ ].*|\.)?
    | (total[ ])? (rows?|records?|lines) ([ _]?count)? [ ]?[:=] .*
    | (report[ ]|file[ ])? (generated|exported|printed|created|downloaded) ([ ](on|at|by|from)\b|:) .*
    | (completion[ ]time|elapsed|time[ ]taken|source|total|filters?|note) : ([ ].*)?
    | \W* end[ ]of[ ](file|report|data) \W* | ``` | [-=+*_]{3,}"""
)
_LABEL = re.compile(
    rb"(?i)((grand |sub)?totals?( rows| records| count)?|(row|record)[ _]?count|trailer|trl|footer|eof)"
)
_FIGURE = re.compile(rb"[^a-zA-Z]*")


def is_trailer(cells: Sequence[bytes]) -> bool:
    """Whether the cells are a note, or a label such as Total with nothing but figures after it."""
    first, *others = [cell for cell in cells if cell] or [b""]
    if _LABEL.fullmatch(first):
        return len(cells) > 1 and all(map(_FIGURE.fullmatch, others))
    return not others and _NOTE.fullmatch(first) is not None


def passed_over(origin: str, line: str) -> str:
    return f"{origin} has {quoted(line)}, which is passed over as a note or a row of totals"


def trailer_start(tail: Bytes, grammar: Grammar, width: int, values: Collection[bytes]) -> int:
    """Where the trailer of a file with this end begins, or its length. `values` are labels that the rows have too."""
    lines, start = bytes(tail[-TAIL:]).splitlines(keepends=True), len(tail)
    end, has_note = start, False
    for line in reversed(lines[len(tail) > TAIL :]):
        end -= len(line)
        if (record := next(grammar.records(line), None)) is None or not any(record.cells):
            start = end if has_note else start  # Between a blank line and the end, one note vouches for the others.
            continue
        cells = record.cells + [b""] * (width - len(record.cells))
        if line.count(b'"') % 2 or cells[0] in values:
            break
        if is_trailer(cells) or is_trailer([line.strip()]):
            start, has_note = end, True
        elif not len(record.cells) == 1 < width:
            break
    return start
