"""Buckets: spans of time, widths of numbers, or subnets. A value becomes the lower edge of its bucket."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.advice import bucket_advice
from dcube_spark.cleaning.numbers import parse_numbers, why_not_a_number
from dcube_spark.cleaning.subnets import SubnetBucket, address_in
from dcube_spark.cleaning.times import EPOCH_UNITS, clock_of, format_pattern, parse_times
from dcube_spark.cleaning.years import days_seen, days_to_add, years_guessed
from dcube_spark.cleaning.zones import SHARED, Zone
from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.tensor.column import TEXT, from_numpy, to_numpy, value_at

_DAY = 86400 * 10**6
_UNITS = {
    "ms millisecond": 1000, "s sec second": 10**6, "m min minute": 60 * 10**6, "h hr hour": 3600 * 10**6,
    "d day": _DAY, "w week": 7 * _DAY,
}  # fmt: skip
_MONTHS = {"mo month": 1, "y year": 12}
_PAIR = pa.binary(16)
# Far before any time. A day of the year is added to it.
_NO_YEAR = -(2**63)
# The days on which spreadsheets and Python put a time of day that has no date, and how many values tell.
_STAND_IN_DAYS, _GLANCE = {-25569, -25568, -25567}, 100

# Clues to how a column's times are written, such as "day first", each with an example value.
Evidence = dict[str, str]


@dataclass(frozen=True)
class TimeBucket:
    """Spans of microseconds or of months, counted in UTC from 1970. Weeks start on Monday.

    Whether 01/02 is in January may show only in the last row, and the input is read once. So `apply` gives each
    value's bucket under both orders, as a pair, and `settle` picks one when all the evidence is in. A time with no
    year has to wait for that too, and its pair is the time and its day of the year.
    """

    column: str
    micros: int
    months: int
    time_format: str | None
    zone: Zone | None = None

    def apply(self, values: pa.Array, decimal: tuple[str, bool]) -> tuple[pa.Array, Flags, Evidence]:
        times = parse_times(values, self.time_format, self.column, self.zone)
        known = times.month_first[:_GLANCE][times.valid[:_GLANCE]]
        if set((known // _DAY).tolist()) <= _STAND_IN_DAYS and (known % _DAY).any():
            times.evidence.setdefault("no date", str(value_at(values, int(times.valid.argmax()))))
        edges = np.column_stack([self.start_of(times.month_first), self.start_of(times.day_first)])
        if times.yearless is not None:
            days = times.yearless[lacks := times.yearless >= 0]
            # Whole days may be added to it later, so it is cut only where they cannot move a bucket's edge.
            micros = times.month_first[lacks]
            edges[lacks] = np.column_stack([micros - micros % math.gcd(self.micros, _DAY), _NO_YEAR + days])
            times.evidence |= days_seen(days)
        pairs = pa.Array.from_buffers(_PAIR, len(values), [None, pa.py_buffer(edges)])
        return _valid_only(pairs, times.valid), times.valid, times.evidence

    def fault(self, value: object, decimal: tuple[str, bool]) -> str:
        if self.time_format:
            return f"is not a time in the format {self.time_format}"
        if re.fullmatch(r"(?i)\d\d?:\d\d[\d:.,]* ?([ap]m)?", str(value).strip()):
            return f"is a time of day with no date (--date-from {self.column}=DATE_COLUMN gives it one)"
        if isinstance(value, str) and address_in(value) is not None:
            return f"is not a time ({bucket_advice(self.column, value)})"
        return "is not a valid time (--time-format reads other spellings)"

    def check(self, evidence: Evidence) -> None:
        """Refuse a column that can be read in two ways."""
        name = self.column
        check_spelling(name, evidence)
        ask = f"pass --time-format, as in '{name}=%d/%m/%Y %H:%M' or '{name}=%m/%d/%Y %H:%M'"
        if "month first" in evidence and "day first" in evidence:
            raise InputError(
                f"column {name!r} has the month first in {quoted(evidence['month first'])} and the day first in "
                f"{quoted(evidence['day first'])}; {ask}"
            )
        if "either order" in evidence and "month first" not in evidence and "day first" not in evidence:
            raise InputError(
                f"column {name!r} does not show whether the day or the month comes first in "
                f"{quoted(evidence['either order'])}; {ask}"
            )
        if "date as number" in evidence and "small number" in evidence:
            raise InputError(
                f"column {name!r} has {evidence['date as number']}, which may be a date, and "
                f"{evidence['small number']}, which is not; pass --time-format {name}=epoch-s or {name}=%Y%m%d"
            )
        if "serial day" in evidence and "no serial day" not in evidence:
            raise InputError(
                f"column {name!r} has numbers such as {evidence['serial day']}, which may be a spreadsheet's days or "
                f"seconds; pass --time-format {name}=excel or {name}=epoch-s"
            )

    def settle(self, pairs: pa.Array, evidence: Evidence) -> pa.Array:
        kind = pa.timestamp("us", "UTC" if "zoned" in evidence else None)
        if pairs.null_count == len(pairs):
            return pa.nulls(len(pairs), kind)
        edges = np.frombuffer(pairs.buffers()[1], np.int64, 2 * len(pairs), 16 * pairs.offset)
        chosen, valid = edges[int("day first" in evidence or clock_of(evidence) is not None) :: 2], pairs.is_valid()
        if (lacks := (edges[1::2] < _NO_YEAR + 366) & to_numpy(valid)).any():
            chosen, later = chosen.copy(), days_to_add(edges[1::2][lacks] - _NO_YEAR, evidence) * _DAY
            chosen[lacks] = self.start_of(edges[::2][lacks] + later)
        return _valid_only(from_numpy(chosen).cast(kind), to_numpy(valid))

    def day_of(self, text: str) -> int | None:
        """The day of the year of a time that has no year."""
        days = parse_times(pa.array([text], TEXT), self.time_format, self.column).yearless
        return None if days is None else int(days[0])

    def following(self, edges: Array) -> Array:
        """Where the bucket after each of these begins."""
        if not self.months:
            return edges + self.micros
        months = edges.astype("datetime64[us]").astype("datetime64[M]") + np.timedelta64(self.months, "M")
        return np.asarray(months.astype("datetime64[us]").astype(np.int64))

    def start_of(self, micros: Array) -> Array:
        if self.months:
            months = micros.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
            first = np.asarray(months - months % self.months, "datetime64[M]")
            return first.astype("datetime64[us]").astype(np.int64)
        monday = 4 * _DAY if self.micros % (7 * _DAY) == 0 else 0
        return np.asarray(micros - (micros - monday) % self.micros)


@dataclass(frozen=True)
class NumberBucket:
    column: str
    width: Decimal

    def apply(self, values: pa.Array, decimal: tuple[str, bool]) -> tuple[pa.Array, Flags, Evidence]:
        numbers, valid = parse_numbers(values, decimal, self.column)
        places = max(-int(self.width.normalize().as_tuple().exponent), 0)
        if numbers.dtype.kind == "i" and not places:
            edges = numbers - numbers % int(self.width)
        else:
            valid = valid & (np.abs(numbers) < 2.0**62)
            quotient = np.where(valid, numbers, 0) / float(self.width)
            # As floats 0.3 / 0.1 is a hair under 3, and 0.3 belongs in the bucket that starts at 0.3.
            steps = np.floor(quotient + np.minimum(4e-16 * np.abs(quotient), 0.25))
            edges = steps * float(self.width.scaleb(places)) / 10.0**places + 0.0
            edges = edges if places else edges.astype(np.int64)
        return _valid_only(from_numpy(edges), valid), valid, {}

    def fault(self, value: object, decimal: tuple[str, bool]) -> str:
        advice = bucket_advice(self.column, str(value))
        return why_not_a_number(value, decimal) + (f" ({advice})" if advice else "")

    def check(self, evidence: Evidence) -> None:
        """A number's meaning does not depend on the other rows, so there is nothing to check."""

    def settle(self, values: pa.Array, evidence: Evidence) -> pa.Array:
        return values


Bucket = TimeBucket | NumberBucket | SubnetBucket


def check_spelling(column: str, evidence: Evidence) -> None:
    """Refuse times that would be read without complaint, but that all look like another spelling."""
    # In dates such as 24/03/14, it is the day that takes more values.
    firsts, lasts = ([value for key, value in evidence.items() if key.startswith(end)] for end in ("first ", "last "))
    if "year last" not in evidence and len(lasts) > len(firsts):
        mark, clock = (
            re.sub(r"^\W*\d+(.).*", r"\1", lasts[0]),
            " %H:%M:%S"[: 3 * lasts[0].count(":") + 3] * (":" in lasts[0]),
        )
        one, other = (mark.join(fields) + clock for fields in (["%y", "%m", "%d"], ["%d", "%m", "%y"]))
        raise InputError(
            f"column {column!r} seems to have the year first in {quoted(lasts[0])}; "
            f"pass --time-format, as in '{column}={one}' or '{column}={other}'"
        )
    for key in (key for key in evidence if key.startswith("compact ") and "not compact" not in evidence):
        raise InputError(
            f"column {column!r} has numbers such as {evidence[key]}, which may be dates or epoch times; "
            f"pass --time-format, as in '{column}={key.split()[1]}' or '{column}=epoch-s'"
        )


def doubts_about_times(column: str, evidence: Evidence) -> list[str]:
    """A warning for each guess that was made in reading a column's times."""
    said = [
        f"in column {column!r}, {quoted(evidence[f'zone {zone}'])} is read as {meaning}"
        for zone, meaning in SHARED.items()
        if f"zone {zone}" in evidence
    ]
    if "no date" in evidence:
        said.append(
            f"column {column!r} has times of day with no date, such as {quoted(evidence['no date'])}, so all its rows "
            f"fall on one day; if the date is in another column, pass --date-from {column}=DATE_COLUMN"
        )
    if "clock change" in evidence:
        said.append(
            f"column {column!r} has times such as {quoted(evidence['clock change'])}, which the clocks of its zone "
            "showed twice or skipped; they are read by the clock as it was before the change"
        )
    if "no year" in evidence:
        said.append(
            f"column {column!r} has times with no year, such as {quoted(evidence['no year'])}; "
            + years_guessed(evidence)
        )
    return said


def is_subnet(spec: str) -> bool:
    return spec.lstrip().startswith("/")


def parse_bucket(column: str, spec: str, time_format: str | None, zone: Zone | None = None) -> Bucket:
    if is_subnet(spec) and time_format is None:
        return SubnetBucket.of(column, spec)
    if time_format is not None and time_format not in EPOCH_UNITS:
        format_pattern(time_format)
    if spec.strip().endswith("M") and not spec.strip()[-2:-1].isalpha():
        raise InputError(f"--bucket {column}={spec} may mean minutes or months; write min or mo")
    match = re.fullmatch(r"(\d*\.?\d*(?:e[-+]?\d+)?) *([a-z]*)", spec.strip().lower())
    try:
        size, unit = (Decimal(match[1] or 1), match[2]) if match and spec.strip() else (Decimal(0), "")
    except InvalidOperation:
        size, unit = Decimal(0), ""
    if Decimal("1e-15") <= size < 10**15:
        if not unit and time_format is None:
            return NumberBucket(column, size)
        for units, in_months in ((_UNITS, False), (_MONTHS, True)):
            for spellings, scale in units.items():
                named = {unit, unit.removesuffix("s") if len(unit) > 2 else unit} & set(spellings.split())
                if named and size * scale % 1 == 0 and size * scale < 2**62:
                    span = int(size * scale)
                    return TimeBucket(column, 0 if in_months else span, span if in_months else 0, time_format, zone)
    raise InputError(
        f"--bucket {column}={spec} is not understood; give a span such as 30s, 15m, 1h, 1d, 1w or 1mo, "
        "a positive width for numbers, or a subnet such as /24"
    )


def _valid_only(values: pa.Array, valid: Flags) -> pa.Array:
    return values if valid.all() else pc.if_else(valid, values, pa.scalar(None, values.type))
