"""One test of --where on a column's distinct values. A value that cannot be compared as the user means is unclear."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.numbers import has_more_than, parse_numbers, why_not_a_number
from dcube_spark.cleaning.predicate import NUMBER, ColumnTest, Literal, Time, Truth, any_of, as_meant
from dcube_spark.cleaning.times import parse_times
from dcube_spark.cleaning.zones import Zone
from dcube_spark.core.arrays import Flags
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.core.text import quoted
from dcube_spark.tensor.column import TEXT, cast_to_text, to_numpy

# Words for "no value". Beside a number, a time or a truth value they are null.
PLACEHOLDERS = (
    "", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "(null)", "(empty)", "\\n",
    "0000-00-00", "0000-00-00 00:00:00",
)  # fmt: skip
_TRUE, _FALSE = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")
_ORDERS = {"eq": "equal", "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}


@dataclass
class Comparison:
    # Where the test is surely true and surely false, and where it may be.
    sure: Truth
    possible: Truth
    # Why a value is unclear, as the end of a sentence.
    fault: Callable[[object], str] = str
    # What the values show of how the column is written, which the report's SQL needs.
    evidence: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Comparer:
    test: ColumnTest
    values: pa.Array
    decimal: tuple[str, bool]
    time_format: str | None
    # What the file's format writes for a missing value.
    placeholder: str | None = None
    zone: Zone | None = None

    def outcome(self) -> Comparison:
        outcome = self._outcome()
        if self.values.type == TEXT:
            outcome.evidence |= {"text": ""} | ({"decimal comma": ""} if self.decimal[0] == "," else {})
        return outcome

    def _outcome(self) -> Comparison:
        kind, literals, values = self.test.kind, self.test.literals, self.values
        present = to_numpy(values.is_valid())
        if kind == "null":
            if self.placeholder is None or values.type != TEXT:
                return _plain(~present, present | True)
            outcome = _plain(~present | self._among((self.placeholder,)), present | True)
            return replace(outcome, evidence={"placeholder": self.placeholder})
        if not present.any():
            return _plain(present, present)
        if kind.endswith("like"):
            match = pc.match_substring_regex if kind == "rlike" else pc.match_like
            try:
                hits = match(cast_to_text(values), literals[0], ignore_case=kind == "ilike")
            except pa.ArrowException as error:
                raise InputError(f"--where cannot match column {self.test.column!r}: {first_line(error)}") from error
            return _plain(to_numpy(hits.fill_null(False)), present)
        if kind != "in":
            return self._compare(kind, literals[0])
        if values.type == TEXT and all(isinstance(x, str) and Time.of(x) is None for x in literals):
            return _plain(to_numpy(pc.is_in(values, pa.array(literals, TEXT))), present)
        each = [self._compare("eq", literal) for literal in literals]
        fault = next((compared.fault for compared in each if compared.fault is not str), str)
        evidence = {key: example for compared in each for key, example in compared.evidence.items()}
        return Comparison(
            any_of([compared.sure for compared in each]),
            any_of([compared.possible for compared in each]),
            fault,
            evidence,
        )

    def _compare(self, kind: str, literal: Literal) -> Comparison:
        values, present = self.values, to_numpy(self.values.is_valid())
        literal = as_meant(literal, kind, values.type == TEXT)
        if literal is None:
            return _plain(present, present & False)
        if isinstance(literal, bool):
            return self._with_truth(kind, literal)
        if isinstance(literal, Time):
            return self._with_time(kind, literal)
        if isinstance(literal, Decimal):
            if kind == "eq" and abs(literal) >= 2**53 and values.type != pa.float64():  # No float holds a long id.
                return _plain(_in_text_order(cast_to_text(values), kind, f"{literal:f}"), present)
            return self._with_number(kind, literal)
        if values.type != TEXT:
            raise InputError(
                f"--where compares column {self.test.column!r}, which holds {values.type}, with {quoted(literal)}"
            )
        return self._with_text(kind, literal)

    def _with_truth(self, kind: str, literal: bool) -> Comparison:
        if self.values.type == TEXT:
            truths, valid = self._among(_TRUE), self._among(_TRUE + _FALSE)
        else:
            numbers, valid = parse_numbers(self.values, self.decimal, self.test.column)
            truths = numbers != 0
        hits = getattr(operator, kind)(truths, literal)
        return _unclear(hits, valid, self._unread(valid), lambda _: "is neither true nor false")

    def _with_time(self, kind: str, literal: Time) -> Comparison:
        times = parse_times(self.values, self.time_format, self.test.column, self.zone)
        compare = getattr(operator, kind)
        hits = compare(times.month_first, literal.micros)
        if len(either := np.flatnonzero(times.valid & (hits != compare(times.day_first, literal.micros)))):
            doubt = "which year it counts from" if times.is_from_windows else "whether the day or the month comes first"
            raise InputError(
                f"--where cannot tell {doubt} in {quoted(self.values[int(either[0])].as_py())} "
                f"of column {self.test.column!r}; pass --time-format"
            )
        if "no year" in times.evidence:
            raise InputError(
                f"--where cannot compare {quoted(times.evidence['no year'])}, which has no year, with a date"
            )
        fault = "is not a valid time (--time-format reads other spellings)"
        return replace(_unclear(hits, times.valid, self._unread(times.valid), lambda _: fault), evidence=times.evidence)

    def _with_number(self, kind: str, literal: Decimal) -> Comparison:
        numbers, valid = parse_numbers(self.values, self.decimal, self.test.column)
        number = int(literal) if abs(literal) < 2**63 and literal % 1 == 0 else float(literal)
        unread = self._unread(valid)
        outcome = _unclear(
            getattr(operator, kind)(numbers, number), valid, unread, lambda value: why_not_a_number(value, self.decimal)
        )
        if kind == "eq" and unread.any():  # Whatever else a word may be, it is not this number.
            like_numbers = to_numpy(pc.match_substring_regex(self.values, r"^\W*\d[\d.,\W]*$").fill_null(False))
            may_equal = like_numbers | self._among(_TRUE if number == 1 else _FALSE if number == 0 else ())
            outcome.possible = outcome.sure[0] | (unread & may_equal), outcome.possible[1]
        if self.values.type == TEXT and has_more_than(self.values, b"0123456789.-+eE"):
            marked = pc.match_substring_regex(self.values.filter(pa.array(valid)), r"[^\d.eE+-]")
            outcome.evidence |= {"marked numbers": ""} if pc.any(marked).as_py() else {}
        return outcome

    def _with_text(self, kind: str, literal: str) -> Comparison:
        """A comparison of text, which is unclear where one of times or numbers would come out otherwise."""
        hits, present = _in_text_order(self.values, kind, literal), to_numpy(self.values.is_valid())
        if kind == "eq" and (time := Time.of(literal)) is not None:
            times = parse_times(self.values, self.time_format, self.test.column)
            same = times.valid & ~hits & ((times.month_first == time.micros) | (times.day_first == time.micros))
            return _unclear(hits, present & ~same, same, lambda _: f"spells {literal} otherwise (put DATE before that)")
        if kind == "eq":
            return _plain(hits, present)
        if NUMBER.fullmatch(literal):
            numbers, valid = parse_numbers(self.values, self.decimal, self.test.column)
            differs = valid & (hits != getattr(operator, kind)(numbers, float(literal)))
            fault = f"is compared with {quoted(literal)} as text, not as a number (leave out the quotes)"
            return _unclear(hits, present & ~differs, differs, lambda _: fault)
        if re.match(r"\d\d?:\d\d", literal):
            padded = pc.replace_substring_regex(self.values, r"^(\d:)", r"0\1")
            differs = present & (hits != _in_text_order(padded, kind, re.sub(r"^(?=\d:)", "0", literal)))
            fault = f"is compared with {quoted(literal)} as text, where hours need two digits"
            return _unclear(hits, present & ~differs, differs, lambda _: fault)
        if not re.match(r"\d{4}", literal) and parse_times(pa.array([literal], TEXT), None, "").valid[0]:
            raise InputError(f"--where would compare {quoted(literal)} as text; write a time as in '2024-05-01 12:00'")
        return _plain(hits, present)

    def _among(self, words: tuple[str, ...]) -> Flags:
        return to_numpy(pc.is_in(pc.ascii_lower(pc.ascii_trim_whitespace(self.values)), pa.array(words, TEXT)))

    def _unread(self, valid: Flags) -> Flags:
        unread = to_numpy(self.values.is_valid()) & ~valid
        return unread & ~self._among(PLACEHOLDERS) if self.values.type == TEXT and unread.any() else unread & False


def _in_text_order(values: pa.Array, kind: str, literal: str) -> Flags:
    return to_numpy(getattr(pc, _ORDERS[kind])(values, pa.scalar(literal, TEXT)).fill_null(False))


def _plain(hits: Flags, known: Flags) -> Comparison:
    truth = hits & known, ~hits & known
    return Comparison(truth, truth)


def _unclear(hits: Any, known: Flags, unclear: Flags, fault: Callable[[object], str]) -> Comparison:
    outcome = _plain(hits, known)
    return (
        Comparison(outcome.sure, (outcome.sure[0] | unclear, outcome.sure[1] | unclear), fault)
        if unclear.any()
        else outcome
    )
