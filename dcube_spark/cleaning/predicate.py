"""The predicate of --where as plain data, and its three-valued logic. Workers need no SQL parser for this."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.times import parse_times
from dcube_spark.core.arrays import Flags
from dcube_spark.tensor.column import TEXT

# SQL's three values as two arrays: where a condition is true, and where it is false. Elsewhere it is null.
Truth = tuple[Flags, Flags]

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


@dataclass(frozen=True)
class Time:
    micros: int

    @staticmethod
    def of(text: str) -> "Time | None":
        """The time in a text that has the year first, as in SQL, or None for any other text."""
        if not re.match(r"\d{4}-\d\d?-\d", text):
            return None
        times = parse_times(pa.array([text], TEXT), None, "")
        return Time(int(times.month_first[0])) if times.valid[0] else None


Literal = str | bool | Decimal | Time | None


def as_meant(literal: Literal, kind: str, is_text: bool) -> Literal:
    """Quoted text as the time or the number that it stands for, in a comparison with a column that is text or not."""
    if not isinstance(literal, str) or (is_text and kind == "eq"):
        return literal
    return Time.of(literal) or (Decimal(literal) if NUMBER.fullmatch(literal) and not is_text else literal)


def tested_key(column: str) -> str:
    """The name under which a tensor's evidence says how a column that --where tests is written."""
    return f"where {column}"


@dataclass(frozen=True)
class ColumnTest:
    """A test of one column: "null", "like", "ilike", "rlike", "in", or a comparison named as in `operator`."""

    column: str
    kind: str
    literals: tuple[Literal, ...] = ()

    def has(self, kind: type) -> bool:
        """Whether it compares the column with a time, a number or the like."""
        return not self.kind.endswith("like") and any(isinstance(as_meant(x, "lt", True), kind) for x in self.literals)


@dataclass(frozen=True)
class Logic:
    """The "and", "or" or "not" of other predicates."""

    kind: str
    parts: tuple["Logic | ColumnTest", ...]


Predicate = Logic | ColumnTest


def tests_of(predicate: Predicate) -> list[ColumnTest]:
    if isinstance(predicate, ColumnTest):
        return [predicate]
    return [test for part in predicate.parts for test in tests_of(part)]


def columns_of(predicate: Predicate) -> list[str]:
    return list(dict.fromkeys(test.column for test in tests_of(predicate)))


def on_stored_values(predicate: Predicate, is_reshaped: Callable[[str], bool]) -> Predicate:
    """The predicate for skipping files. A test of a reshaped column becomes one that no file decides."""
    if isinstance(predicate, ColumnTest):
        return ColumnTest("", "null") if is_reshaped(predicate.column) else predicate
    return Logic(predicate.kind, tuple(on_stored_values(part, is_reshaped) for part in predicate.parts))


def truth_of(predicate: Predicate, test: Callable[[ColumnTest], Truth]) -> Truth:
    """Where the predicate is true and where false, given that for each test. "May be" carries over likewise."""
    if isinstance(predicate, ColumnTest):
        return test(predicate)
    truths = [truth_of(part, test) for part in predicate.parts]
    if predicate.kind == "or":
        return any_of(truths)
    return _negated(truths[0] if predicate.kind == "not" else any_of([_negated(truth) for truth in truths]))


def time_format_of(column: str, formats: Mapping[str, str]) -> str | None:
    return next((form for name, form in formats.items() if name.casefold() == column.casefold()), None)


def _negated(truth: Truth) -> Truth:
    return truth[1], truth[0]


def any_of(truths: list[Truth]) -> Truth:
    return np.logical_or.reduce([true for true, _ in truths]), np.logical_and.reduce([false for _, false in truths])
