"""Times in their usual spellings, as microseconds since 1970 in UTC.

Nothing here consults the machine's time zone or locale. A time with no offset is in the zone that is given, or else
in UTC. Arrow's strptime is not used because it depends on the locale and rolls 30 February over into March.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.numbers import parse_numbers
from dcube_spark.cleaning.years import START_OF_2000
from dcube_spark.cleaning.zones import SECONDS_AHEAD, SHARED, Zone, in_utc
from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.errors import InputError
from dcube_spark.tensor.column import TEXT, from_numpy, to_numpy, value_at

_SECOND = 10**6
# The microseconds in each unit.
EPOCH_UNITS = {
    "epoch-s": 10**6, "epoch-ms": 10**3, "epoch-us": 1, "epoch-ns": 10**-3, "excel": 86400 * 10**6,
    "filetime": 0.1, "ticks": 0.1, "webkit": 1,
}  # fmt: skip
# What the clocks of Windows, .NET and Chrome showed at the start of 1970, in their own units.
AT_1970 = {"filetime": 116444736 * 10**9, "ticks": 621355968 * 10**9, "webkit": 116444736 * 10**8}
# Those clocks are recognised between these times, in 1995 and 2060. As Unix times, all would be in 1974, 1990 or 2380.
_LIKELY = 8 * 10**14, 28 * 10**14
# Where no unit is given, a number this large is in the next finer one.
EPOCH_SIZES = (1e11, 1e14, 1e17)
# Spellings that are also epoch times. Each has the range of its numbers, and the divisor that drops the minutes.
_COMPACT = {
    "%Y%m%d%H": (1990 * 10**6, 2060 * 10**6, 1),
    "%y%m%d%H%M%S": (10**11, 6 * 10**11, 10**4),
    "%Y%m%d%H%M%S%f": (1990 * 10**13, 2060 * 10**13, 10**7),
}
# Spreadsheets count days from the end of 1899.
_EXCEL_1970 = 25569
_FIRST, _LAST = -62135596800 * _SECOND, 253402300800 * _SECOND
_MONTH_NAMES = "january february march april may june july august september october november december"

_FIELDS = {
    "Y": r"(?P<Y>\d{4})", "y": r"(?P<y>\d{2})", "m": r"(?P<m>\d{1,2})", "d": r" ?(?P<d>\d{1,2})",
    "j": r"(?P<j>\d{1,3})", "b": r"(?P<b>[a-z]{3,9})", "B": r"(?P<b>[a-z]{3,9})", "a": "[a-z]{3,9}", "A": "[a-z]{3,9}",
    "H": r"(?P<H>\d{1,2})", "I": r"(?P<H>\d{1,2})", "M": r"(?P<M>\d{1,2})", "S": r"(?P<S>\d{1,2})",
    "f": r"(?P<f>\d{1,6})\d*", "p": "(?P<p>[ap])m", "%": "%",
    "z": r"(?P<z>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<zH>\d{1,2}):?(?P<zM>\d{2})?(?: utc)?)",
}  # fmt: skip
_NAMED = "(?P<zone>" + "|".join(map(re.escape, SECONDS_AHEAD)) + ")"
_FIELDS["Z"] = f"(?P<Z>z|utc|gmt|{_NAMED})"
_CLOCK = r"(?P<H>\d{1,2})(?:[:.](?P<M>\d{2})(?:[:.](?P<S>\d{2})(?:[.,](?P<f>\d{1,6})\d*)?)?)?"
_CLOCK += r"(?:[ \x{202f}]?(?P<p>[ap])\.?m\.?)?"
# Java puts the zone's name in brackets after the offset, JavaScript in parentheses, and Go in neither.
_ZONE = rf"(?: ?{_FIELDS['z']}(?:\[[a-z_/]+| \([a-z .]+\)| [a-z]{{3,5}})?| {_NAMED})?"
_TIME = rf"(?:(?:[t_:-]|,? +(?:at |@ )?){_CLOCK}{_ZONE})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_YEAR = r"(?:(?P<Y>\d{4})|(?P<y>\d{2}))"
_DAY = r"(?P<d>\d{1,2})(?:st|nd|rd|th|\.)?"
_SPELLINGS = [
    r"(?P<Y>\d{4})[-/.](?P<m>\d{1,2})[-/.](?P<d>\d{1,2})" + _TIME,
    r"(?P<first>\d{1,2})[-/](?P<second>\d{1,2})[-/]" + _YEAR + _TIME,
    r"(?P<d>\d{1,2})\. ?(?P<m>\d{1,2})\. ?" + _YEAR + _TIME,
    _WEEKDAY + _DAY + r"[ /-]?(?P<b>[a-z]{3,9})\.?,?[ /-]?" + _YEAR + _TIME,
    _WEEKDAY + r"(?P<b>[a-z]{3,9})\.?[ -]+" + _DAY + r",?[ -](?P<Y>\d{4})" + _TIME,
    _WEEKDAY + r"(?P<b>[a-z]{3}) +(?P<d>\d{1,2}) " + _CLOCK + _ZONE + r" (?P<Y>\d{4})",
    r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)[t _-]?(?P<H>\d\d):?(?P<M>\d\d)(?::?(?P<S>\d\d)(?:\.(?P<f>\d{1,6})\d*)?)?"
    + _ZONE,
    r"(?P<Y>\d{4})-(?P<m>\d{2})",
    r"(?P<b>[a-z]{3}) +(?P<d>\d{1,2}) (?P<H>\d{1,2}):(?P<M>\d\d):(?P<S>\d\d)(?:\.(?P<f>\d{1,6})\d*)?" + _ZONE,
]


@dataclass
class Times:
    """Each value's time if 01/02 is January, and if it is February. Most spellings give the same for both.

    A number that may be from a clock of Windows has its Unix time as the first, and that other reading as the second.
    """

    month_first: Array
    day_first: Array
    valid: Flags
    # Clues to how the whole column is to be read, each with an example value. See buckets.py.
    evidence: dict[str, str] = field(default_factory=dict)
    # Which values are what a clock showed, and name no zone. A count since 1970 is not, and neither is a date.
    is_local: Any = False
    # If some values have a date but no year: their day of the year as written, from 0, and -1 for the others.
    yearless: Array | None = None

    @property
    def is_from_windows(self) -> bool:
        return clock_of(self.evidence) is not None


def clock_of(evidence: Mapping[str, str]) -> str | None:
    """The clock among AT_1970 that all of a column's numbers are from, if there is one."""
    clocks = [clock for clock in AT_1970 if clock in evidence]
    return clocks[0] if len(clocks) == 1 and "unix time" not in evidence else None


def format_pattern(time_format: str) -> str:
    """A strptime format as a regular expression."""
    expanded = (
        time_format.strip("[]")
        .replace("%F", "%Y-%m-%d")
        .replace("%T", "%H:%M:%S")
        .replace("%e", "%d")
        .replace("%-", "%")
    )
    pieces = re.split(r"%(.?)", expanded)
    unknown = [piece for piece in pieces[1::2] if piece not in _FIELDS]
    pattern = "".join(_FIELDS.get(p, "") if n % 2 else re.escape(p.lower()) for n, p in enumerate(pieces))
    groups = re.findall(r"\(\?P<(\w+)>", pattern)
    if unknown or not groups or len(set(groups)) < len(groups):
        raise InputError(
            f"--time-format {time_format!r} is not understood; use %Y %y %m %d %j %b %H %I %M %S %f %p %z "
            f"once each, as in %d/%m/%Y, or one of {', '.join(EPOCH_UNITS)}"
        )
    # A format with no zone still takes one, such as the offset that an access log has in the next cell.
    return pattern if "sign" in groups or "%Z" in time_format else pattern + rf"(?: {_FIELDS['z']})?"


def has_no_date(time_format: str) -> bool:
    return time_format not in EPOCH_UNITS and not re.search(r"%-?[YymdejbBF]", time_format)


def parse_times(values: pa.Array, time_format: str | None, column: str, zone: Zone | None = None) -> Times:
    times = _as_written(values, time_format, column)
    # A column that is typed as times needs no format, and is read without it.
    if time_format and not pa.types.is_temporal(values.type) and re.fullmatch(r"(?!.*%[YyF]).*%.*", time_format):
        _note(times, "no date" if has_no_date(time_format) else "no year", values, np.flatnonzero(times.valid))
    if zone is not None and len(local := np.flatnonzero(times.valid & times.is_local)):
        times.month_first, times.day_first = times.month_first.copy(), times.day_first.copy()
        for micros in (times.day_first, times.month_first):
            micros[local], is_unclear = in_utc(micros[local], zone)
        _note(times, "clock change", values, local[is_unclear])
        times.evidence["zoned"] = ""
    return times


def _as_written(values: pa.Array, time_format: str | None, column: str) -> Times:
    kind = values.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        ticks = to_numpy(values.cast(pa.int32() if kind == pa.date32() else pa.int64()).fill_null(0)).astype(np.int64)
        micros = ticks * 86400 * _SECOND if kind == pa.date32() else ticks // 1000 if kind.unit == "ns" else ticks
        is_zoned = bool(getattr(kind, "tz", None))
        is_local = pa.types.is_timestamp(kind) and not is_zoned
        return Times(micros, micros, to_numpy(values.is_valid()), {"zoned": ""} if is_zoned else {}, is_local)
    if pa.types.is_time(kind):
        raise InputError(f"column {column!r} has times of day with no date; pass --date-from {column}=DATE_COLUMN")
    if not (kind == TEXT or any(is_(kind) for is_ in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))):
        if not pa.types.is_null(kind):
            raise InputError(f"column {column!r} holds {kind}, which cannot be bucketed as a time")
        values = values.cast(TEXT)
    times = Times(np.zeros(len(values), np.int64), np.zeros(len(values), np.int64), np.zeros(len(values), np.bool_))
    times.is_local = np.zeros(len(values), np.bool_)
    if time_format is None or time_format in EPOCH_UNITS:
        rest = _read_numbers(values, time_format, times, column)
        patterns = [] if time_format else _SPELLINGS
    else:
        rest, patterns = np.flatnonzero(to_numpy(values.is_valid())), [format_pattern(time_format)]
    if re.fullmatch(r"%H%M(%S)?", time_format or ""):  # As a number, half past one is 130.
        values = pc.utf8_lpad(values.cast(TEXT), len(time_format or ""), "0")
    for pattern in patterns:
        if len(rest):
            text = values.take(from_numpy(rest)).cast(pa.string())
            fields = pc.extract_regex(pc.ascii_lower(pc.ascii_trim_whitespace(text)), rf"^\[?(?:{pattern})\]?$")
            matched = to_numpy(fields.is_valid())
            if matched.any():
                _read_fields(fields.filter(fields.is_valid()), rest[matched], values, times, time_format is None)
            rest = rest[~matched]
    return times


def in_seconds(values: pa.Array, column: str) -> Array:
    """Typed times as seconds since 1970, and numbers as they are."""
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        return parse_times(values, None, column).month_first / _SECOND
    return to_numpy(values).astype(np.float64) if len(values) else np.zeros(0)


def _read_numbers(values: pa.Array, unit: str | None, times: Times, column: str) -> Array:
    """Fill in the times that are written as numbers. Returns the places of the values left to parse as text."""
    if values.type == TEXT and pc.any(pc.starts_with(values, "/Date(")).as_py():  # As PowerShell's JSON has it.
        values = pc.replace_substring_regex(values, r"^/Date\((-?\d+)(?:[-+]\d{4})?\)/$", r"\1")
    numbers, valid = parse_numbers(values, (".", True), column)
    raw, numbers = numbers, numbers - (_EXCEL_1970 if unit == "excel" else AT_1970.get(unit or "", 0))
    # As epoch times these would fall in 1970, 1976 or the 27th century, so they are 20240131 and its longer forms.
    day = valid & (numbers >= 19000101) & (numbers <= 20991231) & (unit is None)
    stamp = np.zeros(len(numbers), np.bool_)
    for scale in (10**4, 10**6) if unit is None else ():
        stamp |= valid & (numbers >= 19000101 * scale) & (numbers < 20991232 * scale)
    epoch = valid & ~day & ~stamp
    size = np.abs(numbers)
    per_tick = EPOCH_UNITS[unit] if unit else np.select([size < n for n in EPOCH_SIZES], [1e6, 1e3, 1.0], 1e-3)
    per_tick = np.broadcast_to(per_tick, numbers.shape)
    epoch &= (numbers * per_tick.astype(float) >= _FIRST) & (numbers * per_tick.astype(float) < _LAST)
    numbers_in_range = np.where(epoch, numbers, 0)
    if numbers.dtype.kind == "f":
        micros = np.rint(numbers_in_range * per_tick).astype(np.int64)
        if unit == "excel":  # A third of a day has no exact decimal, and 08:00 must not fall in the hour before.
            micros = (micros + _SECOND // 2) // _SECOND * _SECOND
    else:
        micros = (
            numbers_in_range
            * np.maximum(per_tick, 1).astype(np.int64)
            // np.rint(1 / np.minimum(per_tick, 1)).astype(np.int64)
        )
    dates = np.where(day, numbers, 19700101).astype(np.int64)
    days, real = _days(dates // 10000, dates // 100 % 100, dates % 100)
    times.month_first[:] = times.day_first[:] = np.where(day, days * 86400 * _SECOND, micros)
    times.valid[:], times.is_local[:] = epoch | (day & real), unit == "excel"
    _note(times, "date as number", values, np.flatnonzero(day))
    _note(times, "small number", values, np.flatnonzero(epoch & (size < 10**8) & (size >= 10**6)))
    if unit is None:
        serial = epoch & (numbers >= _EXCEL_1970) & (numbers < 60000)
        _note(times, "serial day", values, np.flatnonzero(serial))
        _note(times, "no serial day", values, np.flatnonzero(epoch & ~serial))
        _note_compact(raw, epoch, values, times)
        unix = epoch & (raw != 0)  # Windows writes 0 for "never".
        for clock, start in AT_1970.items() if size.max(initial=0) > 1e16 else ():
            micros = ((np.where(size < 2.0**63, raw, 0) - start) // round(1 / EPOCH_UNITS[clock])).astype(np.int64)
            likely = epoch & (micros > _LIKELY[0]) & (micros < _LIKELY[1])
            times.day_first[likely], unix = micros[likely], unix & ~likely
            _note(times, clock, values, np.flatnonzero(likely))
        _note(times, "unix time", values, np.flatnonzero(unix))
    return np.flatnonzero(stamp | (~valid & to_numpy(values.is_valid())))


def _note_compact(numbers: Array, epoch: Flags, values: pa.Array, times: Times) -> None:
    """Note whether the numbers all spell a date and an hour with no marks, as 2024031514 does."""
    fits = np.zeros(len(numbers), np.bool_)
    for spelling, (least, most, below_the_hour) in _COMPACT.items() if numbers.dtype.kind == "i" else ():
        if (near := epoch & (numbers >= least) & (numbers < most)).any():
            hours = numbers // below_the_hour
            month, day = hours // 10**4 % 100, hours // 100 % 100
            near &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (hours % 100 < 24)
            _note(times, f"compact {spelling}", values, np.flatnonzero(near))
            fits |= near
    _note(times, "not compact", values, np.flatnonzero(epoch & ~fits))


def _read_fields(fields: pa.StructArray, places: Array, values: pa.Array, times: Times, guessing: bool) -> None:
    names = {child.name for child in fields.type}

    def number(name: str, default: int | Array) -> Array:
        if name not in names:
            return np.zeros(len(places), np.int64) + default
        text = fields.field(name)
        text = pc.utf8_rpad(text, 6, "0") if name == "f" else text
        given = to_numpy(pc.binary_length(text)) > 0
        return np.where(given, to_numpy(pc.utf8_lpad(text, 1, "0").cast(pa.int64())), default)

    def says(name: str, word: str) -> Flags:
        return to_numpy(pc.equal(fields.field(name), word)) if name in names else np.zeros(len(places), np.bool_)

    def looked_up(name: str, meanings: Mapping[str, int]) -> Array:
        words = pc.dictionary_encode(fields.field(name))
        return np.array([meanings.get(word, 0) for word in words.dictionary.to_pylist()])[to_numpy(words.indices)]

    short = number("y", 0)  # With no year at all this gives 2000, which has a 29 February.
    year = number("Y", np.where(short < 69, 2000 + short, 1900 + short))
    month = number("m", 1)
    if "b" in names:
        spelled = {name[:size]: n + 1 for n, name in enumerate(_MONTH_NAMES.split()) for size in (3, 4, 9)}
        month = looked_up("b", spelled)
    hour, minute, second = number("H", 0), number("M", 0), number("S", 0)
    twelve = says("p", "a") | says("p", "p")
    fine = (hour < np.where(twelve, 13, 24 + (minute + second == 0))) & (minute < 60) & (second <= 60)
    fine &= (number("zH", 0) <= 18) & (number("zM", 0) < 60)
    hour = np.where(twelve, hour % 12 + 12 * says("p", "p"), hour)
    offset = (number("zH", 0) * 60 + number("zM", 0)) * np.where(says("sign", "-"), -60, 60)
    if "zone" in names and pc.max(pc.binary_length(fields.field("zone"))).as_py():
        offset = offset + looked_up("zone", SECONDS_AHEAD)
        for zone in SHARED:
            _note(times, f"zone {zone}", values, places[says("zone", zone)])
    _note(times, "offset", values, places[offset != 0])
    clock = (hour * 3600 + minute * 60 + np.minimum(second, 59) - offset) * _SECOND + number("f", 0)
    if "first" in names:
        one, two = number("first", 0), number("second", 0)
        (a, a_real), (b, b_real) = _days(year, one, two), _days(year, two, one)
        _note(times, "month first", values, places[fine & a_real & ~b_real])
        _note(times, "day first", values, places[fine & b_real & ~a_real])
        _note(times, "either order", values, places[fine & a_real & b_real & (a != b)])
        a, b, real = np.where(a_real, a, b), np.where(b_real, b, a), a_real | b_real
    else:
        a, real = _days(year, month, number("d", 1))
        a = b = a + number("j", 1) - 1
        real &= (number("j", 1) >= 1) & (number("j", 1) <= 365 + _days(year, year * 0 + 2, year * 0 + 29)[1])
    times.month_first[places] = a * 86400 * _SECOND + clock
    times.day_first[places] = b * 86400 * _SECOND + clock
    times.valid[places] = real & fine
    lacks = {name: says(name, "") | (name not in names) for name in ("H", "z", "Z", "zone")}
    times.is_local[places] = ~lacks["H"] & lacks["z"] & lacks["Z"] & lacks["zone"]
    if not names & {"Y", "y"} and names & {"m", "b", "j"}:
        times.yearless = np.full(len(values), -1) if times.yearless is None else times.yearless
        times.yearless[places] = np.where(real & fine, a - START_OF_2000, -1)
    if not guessing:
        return
    if not names & {"Y", "y"}:
        _note(times, "no year", values, places[real & fine])
    elif "y" in names and "b" not in names:
        # Whether 24/03/14 has the year first shows in which end varies, so each number at either end is noted.
        is_short = to_numpy(pc.binary_length(fields.field("y"))) > 0
        first, middle = (number(one, number(other, 0)) for one, other in (("first", "d"), ("second", "m")))
        _note(times, "year last", values, places[real & ~(is_short & _days(2000 + first, middle, short)[1])])
        for end, years in (("first", first), ("last", short)) if "year last" not in times.evidence else ():
            for value in np.unique(years[real]).tolist():
                _note(times, f"{end} number {value}", values, places[real & (years == value)])


def _days(year: Array, month: Array, day: Array) -> tuple[Array, Flags]:
    """Days since 1970, and whether the calendar has such a date."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + np.timedelta64(1, "M")))
    return first + day - 1, (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)


def _note(times: Times, kind: str, values: pa.Array, places: Array) -> None:
    if len(places):
        times.evidence.setdefault(kind, str(value_at(values, int(places[0]))))
