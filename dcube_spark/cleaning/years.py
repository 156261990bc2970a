"""Years for times that are written with none, as in syslog.

Such a time is parsed as if in 2000, which has every date, and its date is noted as evidence. Once all the evidence is
in, the dates are laid on a circle, and the log is taken to begin after the longest stretch that has none. A log that is
read in batches goes on from the date that the last batch reached.
"""

import calendar
from collections.abc import Mapping

import numpy as np

from dcube_spark.core.arrays import Array

# Here a date is a count of days in which every year has 366, from 1 January 2000.
_YEAR, _LEAP_DAY, _MONTH = 366, 59, 31
START_OF_2000 = 10957
# The kinds of evidence: a date of the batch at hand; the last date of all; the date that most of the last batch led
# up to; and the first year that was skipped to find a 29 February, with the year that has it.
_SEEN, _LAST, _REACHED, _SKIPPED = "yearless day ", "final day", "reached day", "skipped years"


def days_seen(days: Array) -> dict[str, str]:
    """The evidence that these days of the year occur."""
    return {f"{_SEEN}{day}": "" for day in np.flatnonzero(np.bincount(days)).tolist()}


def place_days(evidence: dict[str, str], first_ever: int | None = None) -> None:
    """Replace the evidence of a batch's dates by that of their years.

    The releases put every date in 2000, and noted only the first. To go on from one, give that as `first_ever`.
    """
    days = sorted(int(key.removeprefix(_SEEN)) for key in evidence if key.startswith(_SEEN))
    for day in days:
        del evidence[f"{_SEEN}{day}"]
    if not days:
        return
    reached = int(evidence[_REACHED]) if _REACHED in evidence else None
    dates = _in_order(days, reached)
    # A wrong clock's date lies apart from the others, and must not lead the log astray.
    runs = np.split(dates, np.flatnonzero(np.diff(dates) > _MONTH) + 1)
    bulk = max(runs, key=lambda run: (len(run), -abs(run[0] - (reached or 0))))
    leap_years = (dates[dates % _YEAR == _LEAP_DAY] // _YEAR).tolist()
    if reached is not None:
        years = 0
    elif first_ever is not None:
        years = int(bulk[-1] % _YEAR < first_ever - 2 * _MONTH) - int(bulk[-1]) // _YEAR
    else:
        years = -(leap_years or [int(bulk[0]) // _YEAR])[0]
    last = int(dates[-1]) + years * _YEAR
    if _LAST in evidence and int(evidence[_LAST]) - dates[0] < _YEAR:
        last = max(last, int(evidence[_LAST]))
    for year in (2000 + year + years for year in leap_years):
        skip = next(n for n in range(8) if calendar.isleap(year + n))
        evidence |= {_SKIPPED: f"{year} {year + skip}"} if skip else {}
        years, last = years + skip, last + skip * _YEAR
    evidence |= {_LAST: str(last), _REACHED: str(int(bulk[-1]) + years * _YEAR)}


def days_to_add(days: Array, evidence: Mapping[str, str]) -> Array:
    """How far each of these days of 2000 lies from that date in its own year."""
    place_days(placed := dict(evidence))
    last = int(placed.get(_LAST, _YEAR - 1))
    every_day = np.arange(_YEAR)
    years = 2000 + (last - every_day) // _YEAR
    if _SKIPPED in placed:
        common, leap = map(int, placed[_SKIPPED].split())
        years -= (leap - common) * (years * _YEAR + every_day < leap * _YEAR + _LEAP_DAY)
    starts, ends = ((years - 1970 + n).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) for n in (0, 1))
    return np.asarray((np.where(every_day > _LEAP_DAY, ends - _YEAR, starts) - START_OF_2000)[days])


def years_guessed(evidence: Mapping[str, str]) -> str:
    """What a user should know of the years."""
    if _SKIPPED in evidence:
        common, leap = evidence[_SKIPPED].split()
        return f"they run on from 2000, but {common} has no 29 February, so from that day they are put in {leap}"
    return "they are put in 2000, and run on over New Year"


def is_placed(evidence: Mapping[str, str]) -> bool:
    return _LAST in evidence


def _in_order(days: list[int], reached: int | None) -> Array:
    """The dates of these days of the year. Unless some gap is clearly the longest, they start at the day reached."""
    start = reached or 0
    dates = np.sort(start + (np.array(days) - start) % _YEAR)
    circle = dates if reached is None else np.union1d(dates, [reached])
    gaps = np.diff(circle, prepend=circle[-1] - _YEAR)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    if gaps.max() > (gaps[0] + max(_MONTH, usual) if reached is None else max(_MONTH, gaps[0])):
        dates = np.sort(np.where(dates >= circle[gaps.argmax()], dates - _YEAR, dates))
    return dates
