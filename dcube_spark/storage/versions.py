"""Numbered JSON files, of which the highest counts. Each is created only if absent, so two writers cannot both win."""

import re

from dcube_spark.core.errors import DCubeError
from dcube_spark.storage.exclusive import create_if_absent
from dcube_spark.storage.location import Location, read_if_there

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


def following(folder: Location, number: int) -> int:
    """The number for the version after this one. It passes over an empty file, which can never be created again."""
    return following(folder, number + 1) if _file(folder, number + 1).info().size == 0 else number + 1


def write(folder: Location, number: int, text: bytes) -> None:
    """Commit a version, or fail if another writer has committed since the one before it was read."""
    file, lost = _file(folder, number), f"another run has committed to {folder.parent.parent} since this one began"
    if not create_if_absent(file, text):
        raise DCubeError(f"{lost}, so this one's work is not kept; run it again")
    names = [info.base_name for info in folder.children()]
    # The number is also free if others have gone so far that its file was tidied away, or if the folder was made anew.
    if number > 1 and _file(folder, number - 1).name not in names:
        file.delete()
    elif number >= _numbers(folder)[-1]:
        for name in names:
            if not _NAME.fullmatch(name) or int(name[:10]) <= number - _KEPT:
                (folder / name).delete()
        return
    raise DCubeError(f"{lost}, so this one's work may not be kept; run it again")


def _numbers(folder: Location) -> list[int]:
    # An object store completes even an upload that was given up before its first byte.
    return [int(info.base_name[:10]) for info in folder.children() if _NAME.fullmatch(info.base_name) and info.size]


def _file(folder: Location, number: int) -> Location:
    return folder / f"{number:010d}.json"
