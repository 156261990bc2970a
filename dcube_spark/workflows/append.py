"""`prepare --append`: adds what is new in an input to a tensor, as a segment."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from dcube_spark.cleaning.cleaner import RESHAPED
from dcube_spark.cleaning.lists import has_arrays
from dcube_spark.cleaning.names import check_same_positions
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError, NoRows
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.formats.files import File
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.location import PathLike, locate
from dcube_spark.tensor.ledger import BAD_ROWS_OF_BATCHES, UNLISTED, Ledger, digest_of, writing
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.tensor.tensor import Tensor, TensorInfo
from dcube_spark.workflows.prepare import store
from dcube_spark.workflows.run import Run, check_prepared_alike
from dcube_spark.workflows.unlisted import leave_out_prepared

# A run that began before a segment was dropped has this many seconds in which to read it.
_PATIENCE = 3600


class Appended(NamedTuple):
    added: int
    dropped: int
    rows: int
    segments: int


def append(run: Run, given: InputOptions, out: PathLike, drop: str | None) -> Appended:
    with writing(run.engine.locate(out), "tensor") as ledger:
        reading = given
        if ledger.info is not None:
            # What becomes of a bad row may change, or one such row would stop every later append.
            check_prepared_alike(replace(given, bad_rows=InputOptions.bad_rows), ledger.info, ledger.folder)
            reading = InputOptions.of(**ledger.info.reading)
            reading = replace(reading, bad_rows="skip") if given.bad_rows == "skip" else reading
        elif not given.dims:
            raise InputError(f"there is no tensor at {ledger.folder} yet; name its columns with --dims to make one")
        run.read_as(reading, may_be_unique=() if ledger.info is None else reading.dims)
        before = copy.deepcopy((ledger.seen, ledger.segments, ledger.dropped))
        ledger.sweep(_PATIENCE)
        tensor = add_batch(run, ledger, source := log_of(run))
        if ledger.info is None:
            raise NoRows(f"{source.name} has no usable rows, so no tensor is made")
        rows = ledger.rows
        if drop is not None:
            _drop(ledger, drop, run.progress)
        if before != (ledger.seen, ledger.segments, ledger.dropped):
            ledger.commit()
            ledger.sweep(_PATIENCE)
        return Appended(tensor.info.rows if tensor else 0, rows - ledger.rows, ledger.rows, len(ledger.segments))


def log_of(run: Run) -> Source:
    if (folder := run.stored_input()) is not None:
        raise InputError(f"{folder} was written by dcube, and keeps no files or rows to add; name the log itself")
    return run.source()


def add_batch(
    run: Run,
    ledger: Ledger,
    source: Source,
    is_settled: Callable[[File], bool] | None = None,
    counts_since: Mapping[str, int] = {},
) -> Tensor | None:
    """Read what the ledger has not seen, and list it there. Returns its tensor if it has rows. Nothing is committed."""
    is_watch = ledger.kind == "watch"
    inside = f"{ledger.folder}/"
    if isinstance(source, Files) and any(str(file.location).startswith(inside) for file in source.files):
        raise InputError(
            f"{ledger.folder} lies inside {source.name}, and would be read as part of it; choose another place"
        )
    seen = Seen(copy.deepcopy(ledger.seen), run.progress.warn, ledger.batches, ledger.holds, must_follow=True)
    seen.may_go, seen.may_lose_rows = is_watch, is_watch or ledger.has_dropped
    seen.is_settled = is_settled or seen.is_settled
    seen.counts_since = ledger.earliest() | dict(counts_since)
    has_news = source.narrow_to_new(seen, run.reading)
    is_another_input = (
        seen.record.get("files", {}).keys() - ledger.seen.get("files", {}).keys()
        or "table" in seen.record.keys() - ledger.seen.keys()
    )
    if has_news and is_another_input and UNLISTED in seen.record and ledger.holds(0):
        has_news = leave_out_prepared(run, ledger, source, seen)
    tensor = None
    if has_news:
        with contextlib.suppress(NoRows):
            tensor = run.read_source(["append", str(ledger.folder)], source, True, ledger.info)
        if tensor is not None:
            tensor = _add_segment(run, ledger, tensor, source)
            source.note_layout(seen)
        elif run.audit is not None:
            _note_lost_rows(run, ledger, source)
        if run.bad_rows is not None:
            copied = ledger.folder / BAD_ROWS_OF_BATCHES / f"{ledger.batches:06d}.csv"
            locate(run.bad_rows).copy_to(copied)
            run.report_bad_rows(copied)
        ledger.batches += 1
    ledger.seen = seen.record
    return tensor


def _add_segment(run: Run, ledger: Ledger, tensor: Tensor, source: Source) -> Tensor | None:
    if ledger.info is not None:
        check_same_positions(tensor.info.labels, source.name, ledger.info.labels, str(ledger.folder))
        _check_lists(run, ledger, ledger.info, tensor.info)
    store(run, tensor, folder := ledger.new_folder())
    try:
        stored = StoredTensor.at(folder)
        if not source.knows_its_past and digest_of(stored) in {
            d for segment in ledger.segments for d in segment.digests
        }:
            run.progress.warn(f"the rows of {source.name} are just those that were added before, so none is added")
            folder.delete()
            return None
        ledger.add(stored, [ledger.batches] * 2)
    except BaseException:
        folder.delete()
        raise
    ledger.count(tensor.info)
    return tensor


def _check_lists(run: Run, ledger: Ledger, before: TensorInfo, now: TensorInfo) -> None:
    for n, dim in enumerate(now.dims):
        is_first_list = RESHAPED in now.evidence.get(dim, {}).keys() - before.evidence.get(dim, {}).keys()
        if is_first_list and any(has_arrays(ledger.open(segment).values_of(n)) for segment in ledger.segments):
            run.progress.warn(
                f"each element of a list in column {dim!r} counts as a row, but the earlier rows of {ledger.folder} "
                "have each list as one value; start again with a new folder to count them alike"
            )


def _note_lost_rows(run: Run, ledger: Ledger, source: Source) -> None:
    assert run.audit is not None
    if lost := run.audit.lost:
        run.progress.warn(f"what is new in {source.name} has no usable rows ({lost})")
    if ledger.info is not None:
        ledger.count(replace(ledger.info, counts=run.audit.counts))


def _drop(ledger: Ledger, sql: str, progress: Progress) -> None:
    from dcube_spark.passes.choosing import Chooser

    assert ledger.info is not None
    chooser = Chooser(sql, ledger.info, progress.warn, "--drop")
    choices = [
        (segment, chooser.choice(ledger.open(segment))) for segment in ledger.segments if chooser.may_hold(segment)
    ]
    ledger.drop([segment for segment, choice in choices if choice.always_holds])
    if mixed := sum(choice.may_hold() and not choice.always_holds for _, choice in choices):
        progress.note(f"--drop keeps {count(mixed, 'segment')} with other rows too")
