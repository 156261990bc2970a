"""`decide`: records in a file of decisions that some cases are confirmed or dismissed."""

import contextlib
import datetime
import os
import sys
from collections.abc import Iterator
from dataclasses import replace

from dcube_spark.core.errors import InputError
from dcube_spark.report.ranks import parse_ranks
from dcube_spark.results.actors import groups_of
from dcube_spark.results.decisions import CONFIRMED, DISMISSED, Decision, DecisionsFile
from dcube_spark.results.options import DecideOptions
from dcube_spark.results.result import ResultData
from dcube_spark.storage.folder import check_new_file, new_file
from dcube_spark.storage.location import Location, read_if_there


def decide(result: ResultData, options: DecideOptions) -> list[Decision]:
    if not (result.is_of_cases or result.is_of_rings):
        raise InputError("decide takes the result of scan or rings; a block of detect has no actors to decide on")
    groups = groups_of(result)
    verdict, today = CONFIRMED if options.confirm else DISMISSED, datetime.date.today().isoformat()
    made = [
        replace(Decision.of(result, groups[rank - 1]), decision=verdict, date=today, note=options.note or "")
        for rank in parse_ranks(options.case, len(groups))
    ]
    check_new_file(target := result.locate(options.decisions), overwrite=True)
    if not target.name.lower().endswith(".csv"):
        raise InputError(f"--decisions must end in .csv, which {target.name!r} does not")
    with _one_at_a_time(target.parent):
        text = DecisionsFile.parsed(read_if_there(target) or b"", str(target)).including(made).text
        with new_file(target, overwrite=True) as file:
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark.
    return made


def read_decisions(file: Location) -> DecisionsFile:
    """For a search. A misspelt name must not pass for a file with no decisions."""
    if not file.info().is_file:
        raise InputError(f"--decisions names {file}, which is no file; decide makes it, and an empty one will do")
    return DecisionsFile.parsed(file.read().to_pybytes(), str(file))


@contextlib.contextmanager
def _one_at_a_time(folder: Location) -> Iterator[None]:
    """Keeps two commands on one machine from losing each other's rows, where the file system has locks."""
    with contextlib.ExitStack() as stack:
        if folder.is_local and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                stack.callback(os.close, descriptor := os.open(folder.path, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
