"""Time zones: the names that logs write in place of an offset, and the zone that a user gives to times with none."""

import contextlib
import datetime
import io
import pkgutil
import re
import zoneinfo
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.errors import InputError

# Clocks are changed at a whole quarter of an hour.
_QUARTER = 15 * 60 * 10**6
_YEARS_2_TO_9998 = -62104060800 * 10**6, 253370764800 * 10**6

# Each stands for one offset, in hours, since summer time has a name of its own.
_OFFSETS = {
    -10: "hst, hawaiian standard time",
    -9: "akst, alaskan standard time",
    -8: "pst, akdt, pacific standard time, alaskan daylight time",
    -7: "mst, pdt, mountain standard time, pacific daylight time",
    -6: "cst, mdt, central standard time, mountain daylight time",
    -5: "est, cdt, eastern standard time, central daylight time",
    -4: "edt, eastern daylight time",
    -3: "adt, brt",
    0: "ut, wet, gmt standard time, coordinated universal time",
    1: "cet, met, mez, bst, west, wat, gmt daylight time, gmt summer time, w. europe standard time, "
    "romance standard time, central europe standard time, central european standard time",
    2: "cest, mest, mesz, eet, sast, cat, w. europe daylight time, romance daylight time, "
    "central europe daylight time, central european daylight time",
    3: "eest, msk, eat, idt",
    5: "pkt",
    5.5: "ist, india standard time",
    7: "wib, ict",
    8: "hkt, sgt, awst, china standard time",
    9: "jst, kst, tokyo standard time, korea standard time",
    9.5: "acst",
    10: "aest, aus eastern standard time",
    10.5: "acdt",
    11: "aedt, aus eastern daylight time",
    12: "nzst",
    13: "nzdt",
}
SECONDS_AHEAD = {name: int(hours * 3600) for hours, names in _OFFSETS.items() for name in names.split(", ")}
# The names that several zones share, with the one that dcube takes.
SHARED = {"cst": "North America's central time, not China's", "ist": "India's time, not Israel's or Ireland's"}


@dataclass(frozen=True)
class Zone:
    """It carries its rules to Spark's workers, whose database of zones may differ from the driver's, or be absent."""

    # Its file in the tz database, or the seconds that it is always ahead of UTC.
    rules: bytes | int

    def clock(self) -> datetime.tzinfo:
        if isinstance(self.rules, int):
            return datetime.timezone(datetime.timedelta(seconds=self.rules))
        return zoneinfo.ZoneInfo.from_file(io.BytesIO(self.rules))


@cache
def zone_named(name: str | None) -> Zone | None:
    """A zone of the tz database, an offset such as +02:00 or UTC-5, or one of the names above."""
    if name is None:
        return None
    if offset := re.fullmatch(r"(?i)(?:utc|gmt|z)|(?:utc|gmt)?([-+])([01]?\d)(?::?([0-5]\d))?", name.strip()):
        minutes = (int(offset[2] or 0) * 60 + int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)
        return Zone(60 * minutes)
    with contextlib.suppress(KeyError, ValueError, OSError):
        return _in_database(name.strip())
    for known in (known for known in zoneinfo.available_timezones() if known.lower() == name.strip().lower()):
        return _in_database(known)
    if (seconds := SECONDS_AHEAD.get(name.strip().lower())) is None:
        raise InputError(f"--time-zone {name!r} is not known; give one such as America/New_York or UTC-5")
    return Zone(seconds)


def _in_database(key: str) -> Zone:
    """zoneinfo checks the key and the file, but does not give its bytes. These are the places that it tries."""
    zoneinfo.ZoneInfo(key)
    for folder in zoneinfo.TZPATH:
        if Path(folder, key).is_file():
            return Zone(Path(folder, key).read_bytes())
    return Zone(pkgutil.get_data("tzdata", f"zoneinfo/{key}") or b"")


def in_utc(micros: Array, zone: Zone) -> tuple[Array, Flags]:
    """The instants at which that zone's clocks showed these times, and which times they showed twice or never.

    Such a time is read by the clock as it was before the change.
    """
    quarters, places = np.unique(np.clip(micros, *_YEARS_2_TO_9998) // _QUARTER, return_inverse=True)
    clock, start = zone.clock(), datetime.datetime(1970, 1, 1)
    moments = [start + datetime.timedelta(microseconds=quarter * _QUARTER) for quarter in quarters.tolist()]
    before, after = (
        np.array([clock.utcoffset(moment.replace(fold=fold)) for moment in moments], "timedelta64[us]").astype(np.int64)
        for fold in (0, 1)
    )
    return micros - before[places], (before != after)[places]
