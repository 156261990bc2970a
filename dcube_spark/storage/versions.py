"""Numbered JSON files, of which the highest counts. Not every file system can replace a file in one step."""

import re

from dcube_spark.storage.claims import read_if_there
from dcube_spark.storage.location import Location

_NAME = re.compile(r"\d{10}\.json")
# A reader may have listed a version just before the next ones were written.
_KEPT = 3


def newest(folder: Location) -> tuple[int, bytes] | None:
    """The number and text of the version that counts, if there is one."""
    while numbers := _numbers(folder):
        if (text := read_if_there(_file(folder, numbers[-1]))) is not None:
            return numbers[-1], text
        if numbers == _numbers(folder):
            raise FileNotFoundError(f"{_file(folder, numbers[-1])} is listed, but cannot be opened")
    return None


def write(folder: Location, number: int, text: bytes) -> None:
    with _file(folder, number).create() as stream:
        stream.write(text)
    kept = {_file(folder, n).name for n in range(number - _KEPT + 1, number + 1)}
    for info in folder.children():
        if info.base_name not in kept:
            (folder / info.base_name).delete()


def _numbers(folder: Location) -> list[int]:
    # An object store completes even an upload that was given up before its first byte.
    return [int(info.base_name[:10]) for info in folder.children() if _NAME.fullmatch(info.base_name) and info.size]


def _file(folder: Location, number: int) -> Location:
    return folder / f"{number:010d}.json"
