"""Gathers small items, where each call on them has a fixed cost."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def gathered(items: Iterable[T], size_of: Callable[[T], int], enough: int) -> Iterator[list[T]]:
    """The items in order, in lists whose sizes add up to at least `enough`, except for the last list."""
    waiting, held = [], 0
    for item in items:
        waiting.append(item)
        held += size_of(item)
        if held >= enough:
            yield waiting
            waiting, held = [], 0
    if waiting:
        yield waiting
