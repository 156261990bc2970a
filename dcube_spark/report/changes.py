"""What is said of a result beside its baseline and the earlier decisions, for the terminal and the report."""

from collections.abc import Sequence
from typing import Any

from dcube_spark.core import text
from dcube_spark.results.block import Block
from dcube_spark.results.result import ResultData

# Up to so many groups or values are named, and more are counted.
_NAMED = 5


def notes(result: ResultData) -> list[str]:
    said = []
    if result.gone is not None:
        new, grown = (sum(map(test, result.blocks)) for test in (_is_new, lambda block: bool(block.added)))
        same = len(result.blocks) - new - grown
        counts = f"{new:,} new, {grown:,} grown, {same:,} with nothing new, and {len(result.gone):,} gone"
        said.append(f"Against the baseline: {counts}.")
        said += _some([f"Gone: the baseline's number {own['rank']} ({_was(own)}" for own in result.gone], "gone")
    if result.dismissed:
        said.append(f"Not shown: {text.count(len(result.dismissed), 'dismissed group')}.")
        said += _some(list(map(_dismissal, result.dismissed)), "dismissed")
    return said


def gains(block: Block) -> list[str]:
    """By whom, or by what, a block has grown."""

    def named(values: Sequence[str | None]) -> str:
        first = [text.printable("(missing)" if value is None else value, 60) for value in values[: 2 * _NAMED]]
        return text.listed(first + [f"{len(values) - len(first):,} more"] * (len(values) > len(first)))

    return [f"New in {text.printable(dim, 40)}: {named(values)}." for dim, values in (block.added or {}).items()]


def when_and_why(date: str, note: str) -> str:
    """Of a decision, with a space before each part that it has."""
    return f" on {text.printable(date, 24)}" * bool(date) + f" (“{text.printable(note, 200)}”)" * bool(note)


def _is_new(block: Block) -> bool:
    return bool(block.new and not block.added)


def _was(gone: dict[str, Any]) -> str:
    return f"{gone['verdict'] or 'dense'}): {gone['summary']}"


def _dismissal(group: dict[str, Any]) -> str:
    said, gained = f"Dismissed{when_and_why(group['date'], group['note'])}: {group['summary']}", group["new_members"]
    return said + f" It has {text.count(gained, 'new member')}." * bool(gained)


def _some(lines: list[str], key: str) -> list[str]:
    rest = len(lines) - _NAMED
    return lines if rest <= 0 else [*lines[:_NAMED], f"The other {rest:,} are under “{key}” in the JSON."]
