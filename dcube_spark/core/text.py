"""Small helpers for text that people read. Values come from attackers, so none is shown raw."""

import difflib
from collections.abc import Iterable, Sequence


def printable(text: str, width: int | None = None) -> str:
    """The text with control and direction characters spelled out, cut to a width."""
    if (width is None or len(text) <= width) and text.isprintable():
        return text
    cut = width is not None and len(text) > width
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text[:width])
    return shown[: width - 1] + "…" if width is not None and (cut or len(shown) > width) else shown


def quoted(value: object) -> str:
    return "'" + printable(str(value), 80) + "'"


def backticked(name: str) -> str:
    """A name as Spark's SQL quotes it."""
    return "`" + name.replace("`", "``") + "`"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(number: float) -> str:
    """A mass or density: whole numbers in full, others to a sensible precision."""
    if isinstance(number, int):
        return f"{number:,}"
    return f"{number:,.2f}" if abs(number) >= 1 or number == 0 else f"{number:.3g}"


def shape(sizes: Iterable[int]) -> str:
    return " × ".join(f"{size:,}" for size in sizes)


def near_matches(name: str, names: Sequence[str]) -> list[str]:
    lowered = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(name.casefold(), lowered, 3)
    close += [key for key in lowered if name.casefold() in key and key not in close]
    return [lowered[key] for key in close[:3]]


def spreadsheet_safe(cell: str) -> str:
    """The cell with an apostrophe before it, if a spreadsheet would run it as a formula."""
    return "'" + cell if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else cell


def share(fraction: float) -> str:
    return f"{fraction:.1%}" if fraction >= 0.001 or fraction == 0 else "<0.1%"


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
