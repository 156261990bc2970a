"""Tells a header from a first row of data, for a user who names columns by position."""

import re
from collections import Counter
from collections.abc import Sequence

# Numbers, times, addresses and the like.
_FIGURE = re.compile(r"[-+(\[$€£]?\.?\d")
_PLACEHOLDERS = {"", "-", "?", "na", "n/a", "nan", "null", "none", "inf", "-inf", "infinity", "\\n"}


def looks_like_header(first: Sequence[str], rows: Sequence[Sequence[str]]) -> tuple[bool, bool]:
    """Whether the first row is a header, and whether the evidence for that answer is clear."""
    rows = [row for row in rows if row != first] or rows
    word_over_figures = word_over_codes = figure = fits_in = stands_out = False
    for n, cell in enumerate(first):
        below = [row[n] for row in rows if n < len(row) and row[n].casefold() not in _PLACEHOLDERS]
        if cell.casefold() in _PLACEHOLDERS:
            continue
        if _FIGURE.match(cell):
            figure = True
        elif cell in below or (_has_digit(cell) and _outline(cell) in map(_outline, below)):
            fits_in = True
        elif below:
            word_over_figures |= sum(bool(_FIGURE.match(value)) for value in below) >= 0.9 * len(below)
            word_over_codes |= not _has_digit(cell) and all(map(_has_digit, below))
            once = sum(times == 1 for times in Counter(below).values())
            stands_out |= len(below) >= 20 and once <= 0.05 * len(below)
    if figure:
        counts_up = len(first) > 2 and list(first) in ([str(n + base) for n in range(len(first))] for base in (0, 1))
        numbered = counts_up and not all(_FIGURE.match(value) for row in rows[:1] for value in row)
        return numbered, not word_over_figures and not numbered
    if word_over_figures:
        return True, not fits_in
    if fits_in:
        return False, True
    return word_over_codes or stands_out, word_over_codes


def look_like_rows(above: Sequence[Sequence[str]], below: Sequence[Sequence[str]]) -> bool:
    """Whether the full lines above a header are rows that were sorted before it, and not a title or notes."""
    if not below:
        return len(above) > 2
    shapes = [set(map(_shape, column)) for column in zip(*below, strict=False)]
    fitting = [row for row in above if all(_shape(cell) in seen for cell, seen in zip(row, shapes, strict=False))]
    values = {cell for row in below for cell in row if cell}
    is_telling = len(fitting) > 2 or any(_has_digit(cell) or cell in values for row in fitting for cell in row)
    return 2 * len(fitting) > len(above) and is_telling


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", _outline(cell))


def _has_digit(cell: str) -> bool:
    return any(character.isdigit() for character in cell)


def _outline(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)
