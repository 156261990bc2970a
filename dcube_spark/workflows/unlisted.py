"""Finds the files that a tensor of the first release was prepared from, so that an append does not add them again."""

import contextlib
from itertools import accumulate

import numpy as np

from dcube_spark.core.errors import InputError, NoRows
from dcube_spark.core.progress import Silent
from dcube_spark.core.text import count
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.seen import Seen
from dcube_spark.tensor.ledger import UNLISTED, Ledger
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.workflows.run import Run

# So many values of each dimension are in memory at a time.
_COMPARED_AT_ONCE = 1 << 23


def leave_out_prepared(run: Run, ledger: Ledger, source: Source, seen: Seen) -> bool:
    """Leave out the input's first files, by name or by age, if they give just the tensor. Says whether any is left."""
    if not isinstance(source, Files):
        raise InputError(
            f"{ledger.folder} does not say which snapshot it was prepared from; prepare it again, or add a DataFrame"
        )
    top, files = ledger.open(ledger.segments[0]), source.files
    run.progress.stage(f"looking for the files that {ledger.folder} was prepared from")
    read = _rows_read(run, source, top)
    for order in (files, sorted(files, key=lambda file: (len(stamp := file.version.partition("/")[0]), stamp))):
        totals = list(accumulate(read.get(file.name, 0) for file in order))
        if top.info.counts["read"] in totals:
            old = {file.name for file in order[: totals.index(top.info.counts["read"]) + 1]}
            source.choose([file for file in files if file.name in old])
            if _has_same_content(run, source, top):
                source.choose([file for file in files if file.name not in old])
                del seen.record[UNLISTED]
                return bool(source.files)
    source.choose(files)
    run.progress.warn(
        f"{ledger.folder} does not list the files that it was prepared from, and those of {source.name} do not begin "
        f"with its rows, so {count(len(files), 'file')} will be added"
    )
    return True


def _rows_read(run: Run, source: Files, like: StoredTensor) -> dict[str, int]:
    """The rows of each file. An archive's members count for it."""
    with run.another(Silent(), run.reading) as trial:
        with contextlib.suppress(NoRows):
            trial.read_source("trial", source, True, like.info)
        assert trial.audit is not None
        trial.audit.discard()
        names, read = {file.name for file in source.files}, dict[str, int]()
        for origin, rows in trial.audit.read_from.items():
            name = next((origin[:end] for end in range(len(origin), 0, -1) if origin[:end] in names), origin)
            read[name] = read.get(name, 0) + rows
        return read


def _has_same_content(run: Run, source: Files, stored: StoredTensor) -> bool:
    with run.another(Silent(), run.reading) as trial, contextlib.suppress(NoRows):
        tensor = trial.read_source("trial", source, True, stored.info)
        assert trial.audit is not None
        trial.audit.discard()
        masses = stored.tensor(None).value_masses
        step, sizes = _COMPARED_AT_ONCE, stored.info.cardinalities
        runs = (
            [np.arange(n, min(n + step, size), dtype=np.int32) for size in sizes] for n in range(0, max(sizes), step)
        )
        is_alike = all(map(np.array_equal, masses, tensor.value_masses))
        return is_alike and all(stored.lookup(codes) == tensor.dictionaries.lookup(codes) for codes in runs)
    return False
