"""Finds the columns that the user named."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count, near_matches, printable, quoted


def is_position(name: str) -> bool:
    return name.isascii() and name.isdigit()


def matches(name: str, header: Sequence[str]) -> list[int]:
    """Where the header has this name exactly, or else in another letter case or with quoting around it."""
    exact = [i for i, cell in enumerate(header) if cell == name]
    return exact or [i for i, cell in enumerate(header) if _folded(cell) == _folded(name)]


def steps_of(name: str) -> list[str]:
    """The steps of a name such as user.links[0], which may also be written user.links.0."""
    return re.sub(r"\[(\d+)\]", r".\1", re.sub(r"\[\*?\]", "", name)).split(".")


def holder_of(name: str, header: Sequence[str]) -> tuple[int, list[str]] | None:
    """The place of the column that a name leads into, and the steps from there."""
    steps = steps_of(name)
    for size in range(len(steps) - (name == ".".join(steps)), 0, -1):
        if len(places := matches(".".join(steps[:size]), header)) == 1:
            return places[0], steps[size:]
    return None


def resolve(names: Sequence[str], header: Sequence[str] | None, width: int, origin: str) -> dict[str, int]:
    """The index of each named column, in a table with this header, if any, and this many columns.

    Past that width the header may name columns that have no position, such as the fields of a struct.
    """
    # Numbers are names only if the header has them all, so that 1,2,3 never means some of each.
    numbers_are_names = header is not None and all(name in header for name in names if is_position(name))
    found = {}
    for name in names:
        if is_position(name) and not numbers_are_names:
            if not 1 <= int(name) <= width:
                raise InputError(f"{origin} has no column {name}: it has {count(width, 'column')}, counted from 1")
            found[name] = int(name) - 1
            continue
        if header is None:
            raise InputError(f"{origin} has no header, so {name!r} names nothing; give positions, which count from 1")
        places = matches(name, header)
        if not places:
            raise unknown(name, header, origin)
        if len(places) > 1:
            positions = " and ".join(str(place + 1) for place in places)
            raise InputError(f"{name!r} names columns {positions} of {origin}; give the position of the one you mean")
        found[name] = places[0]
    return found


def check_distinct(dims: Sequence[str], found: Mapping[str, object], origin: str) -> None:
    seen: dict[object, str] = {}
    for dim in dims:
        if dim in found and seen.setdefault(found[dim], dim) != dim:
            raise InputError(f"one column of {origin} is named twice, as {seen[found[dim]]!r} and {dim!r}")


def are_same(header: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two headers have the same names, in any order and letter case."""
    return sorted(map(_folded, header)) == sorted(map(_folded, other))


def check_same_positions(labels: dict[str, str], origin: str, others: dict[str, str], other_origin: str) -> None:
    """Refuse two files whose headers say that a position means different columns in them."""
    for name, label in labels.items():
        if is_position(name) and name in others and not matches(others[name], [label]):
            raise InputError(
                f"column {name} is {quoted(label)} in {origin}, but {quoted(others[name])} in {other_origin}; "
                "name columns by their header"
            )


def unknown(name: str, header: Sequence[str], origin: str) -> InputError:
    near = near_matches(name, header)
    if near:
        return InputError(f"{origin} has no column {name!r}; did you mean {' or '.join(map(quoted, near))}?")
    listed = ", ".join(printable(cell, 30) for cell in header[:20]) + (", …" if len(header) > 20 else "")
    return InputError(f"{origin} has no column {name!r}; its columns are {listed}")


def dimension_named(name: str, dims: Sequence[str], option: str) -> str:
    """The dimension that an option such as --bucket refers to: as in --dims, or in another letter case."""
    places = matches(name, dims)
    if len(places) != 1:
        raise InputError(f"{option} names {name!r}, which is not one of the dimensions: {', '.join(dims)}")
    return dims[places[0]]


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).strip(" \t`\ufeff").casefold().split())
