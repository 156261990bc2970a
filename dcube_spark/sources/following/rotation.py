"""The names that a log's files get as it is rotated. A name says where to look; only content says what a file is."""

import posixpath
import re
from typing import NamedTuple

_PACKED = re.compile(r"\.(gz|bz2|zst|xz|lz4|zip)$")
_DATE = r"\d{4}-?\d\d-?\d\d[-_.:T\d]*?"
# As in app.log.1 and app.log-20250101, and then as in app.1.log and app-2025-01-01.log.
_AFTER = re.compile(rf"(.+?)(?:\.(\d{{1,4}})|[-_.]({_DATE}))()")
_WITHIN = re.compile(rf"(.+?)(?:\.(\d{{1,3}})|[-_.]({_DATE}))(\.[A-Za-z]\w*)")


class Rotated(NamedTuple):
    # The address at which the log is written, such as logs/app.log for logs/app.log.2.gz.
    log: str
    # Sorts the files of one log from the oldest to the current one.
    age: tuple[int, int, str]
    # Whether logrotate's number or date ends the name.
    has_suffix: bool = False

    @property
    def is_current(self) -> bool:
        return self.age[0] == 1


def rotated(address: str) -> Rotated:
    folder, name = posixpath.split(plain := unpacked_name(address))
    if (match := (after := _AFTER.fullmatch(name)) or _WITHIN.fullmatch(name)) is None:
        return Rotated(plain, (1, 0, ""))
    age = 0, -int(match[2] or 0), match[3] or ""
    return Rotated(posixpath.join(folder, match[1] + match[4]), age, after is not None)


def log_name(address: str) -> str:
    return posixpath.basename(rotated(address).log)


def unpacked_name(address: str) -> str:
    return _PACKED.sub("", address)


def originals_of(address: str) -> list[str]:
    """Where the file may be of which this one is being made, by gzip or copytruncate, also into a folder below."""
    folder, name = posixpath.split(address)
    names = [own for own in dict.fromkeys([unpacked_name(name), rotated(name).log]) if own != name]
    return [posixpath.join(place, own) for place in (folder, posixpath.dirname(folder)) for own in names]
