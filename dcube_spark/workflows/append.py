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
from dcube_spark.core.progress import Progress, Silent
from dcube_spark.core.text import count
from dcube_spark.formats.files import File
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.following.record import TRAILS, last_lines_in, trails_in, without_tails
from dcube_spark.sources.following.trails import address_of
from dcube_spark.sources.listing import Listing, Missing
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.location import PathLike, locate
from dcube_spark.tensor.ledger import BAD_ROWS_OF_BATCHES, PROVISIONAL, UNLISTED, Ledger, digest_of, writing
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.tensor.tensor import Tensor, TensorInfo
from dcube_spark.workflows.prepare import read_unchanged, store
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
        earlier = ledger.rows
        add_batch(run, ledger, source := log_of(run, ledger))
        if ledger.info is None:
            raise NoRows(f"{source.name} has no usable rows, so no tensor is made")
        rows = ledger.rows
        if drop is not None:
            _drop(ledger, drop, run.progress)
        if before != (ledger.seen, ledger.segments, ledger.dropped):
            ledger.commit()
            ledger.sweep(_PATIENCE)
        return Appended(max(rows - earlier, 0), rows - ledger.rows, ledger.rows, len(ledger.segments))


def log_of(run: Run, ledger: Ledger | None = None) -> Source:
    """The run's input. One that the ledger has read from may be missing for now, as a log is while it is rotated."""
    if (folder := run.stored_input()) is not None:
        raise InputError(f"{folder} was written by dcube, and keeps no files or rows to add; name the log itself")
    try:
        return run.source()
    except Missing as error:
        source = Files(error.location, error.name, Listing([]))
        if ledger is None or _is_new_to(ledger, source):
            raise
        run.progress.warn(error.with_flags)
        return source


def add_batch(
    run: Run,
    ledger: Ledger,
    source: Source,
    is_settled: Callable[[File], bool] | None = None,
    counts_since: Mapping[str, int] = {},
    read: Callable[[Source], Tensor] | None = None,
) -> Tensor | None:
    """Read what the ledger has not seen, and list it there. Nothing is committed.

    Returns the tensor of the new rows, if there are any besides last lines that may be unfinished. `is_settled` is for
    a watch that polls, and `read` reads the source in place of the run.
    """
    is_watch = ledger.kind == "watch"
    inside = f"{ledger.folder}/"
    if isinstance(source, Files) and any(str(file.location).startswith(inside) for file in source.files):
        raise InputError(
            f"{ledger.folder} lies inside {source.name}, and would be read as part of it; choose another place"
        )
    if is_watch and ledger.dropped:  # Provisional segments come and go at each look.
        ledger.sweep(0)
    seen = Seen({}, run.progress.warn, ledger.batches, ledger.holds, must_follow=True, is_settled=is_settled)
    seen.may_go, seen.may_lose_rows = is_watch, is_watch or ledger.has_dropped
    seen.counts_since = ledger.earliest() | dict(counts_since)
    # The files that the first release read are found by their rows, among which it counted their last lines.
    is_unlisted = UNLISTED in ledger.seen and ledger.holds(0) and _is_new_to(ledger, source)
    seen.trusts_last_lines = is_unlisted
    has_news, purpose = False, ["append", str(ledger.folder)]

    def read_news() -> Tensor | None:
        nonlocal has_news
        # The trails are many, and are replaced but never changed.
        seen.record = {key: own if key == TRAILS else copy.deepcopy(own) for key, own in ledger.seen.items()}
        has_news = source.narrow_to_new(seen, run.reading)
        if has_news and is_unlisted and (isinstance(source, Files) or "table" in seen.record):
            has_news = leave_out_prepared(run, ledger, source, seen)
        with contextlib.suppress(NoRows):
            if has_news:
                return read(source) if read else run.read_source(purpose, source, True, ledger.info)
        return None

    with read_unchanged(run, source, read_news) as tensor:
        has_other_lines = has_news or last_lines_in(seen.record) != last_lines_in(ledger.seen)
        if isinstance(source, Files) and has_other_lines:
            ledger.take_back_provisional()
            seen.record.pop(PROVISIONAL, None)
        if tensor is not None:
            tensor = _add_segment(run, ledger, tensor, source)
            source.note_layout(seen)
        elif has_news and run.audit is not None:
            _note_lost_rows(run, ledger, source)
    if has_news and run.bad_rows is not None:
        copied = ledger.folder / BAD_ROWS_OF_BATCHES / f"{ledger.batches:06d}.csv"
        locate(run.bad_rows).copy_to(copied)
        run.report_bad_rows(copied)
    ledger.batches += has_news
    if isinstance(source, Files) and has_other_lines and (read is None or ledger.info is not None):
        _add_last_lines(run, ledger, source, seen)
    ledger.seen = seen.record
    return tensor


def _is_new_to(ledger: Ledger, source: Source) -> bool:
    if isinstance(source, Files) and not source.is_table:
        return address_of(source.location) not in {trail.input for trail in trails_in(ledger.seen)}
    return "table" not in ledger.seen


def _add_last_lines(run: Run, ledger: Ledger, source: Files, seen: Seen) -> None:
    """A last line with no line break may be the end of a finished file, or half a row. So it counts provisionally."""
    tails = last_lines_in(seen.record)
    waiting = [tail for tail in tails if not tail.is_row]
    if (lines := source.last_lines(seen)).files:
        reading = run.reading if ledger.info is None else InputOptions.of(**ledger.info.reading)
        try:
            with run.another(Silent(), replace(reading, bad_rows=run.reading.bad_rows)) as trial:
                tensor = trial.read_source("last lines", lines, True, ledger.info)
                # Half a value must not show how later values are written.
                evidence = {} if ledger.info is None else ledger.info.evidence
                _add_segment(trial, ledger, replace(tensor, info=replace(tensor.info, evidence=evidence)), lines)
        except NoRows:
            pass
        except InputError:
            waiting = tails
        else:
            seen.record[PROVISIONAL] = {"segment": ledger.segments[-1].name, "counts": tensor.info.counts}
            ledger.batches += 1
    if waiting and seen.is_settled is None:
        run.progress.note(f"the last line of {waiting[0].name} is not a whole row yet, and is left for later")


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
        files = (file for segment in ledger.segments for file in ledger.open(segment).dictionary_files[n])
        if is_first_list and any(has_arrays(file.read()) for file in files):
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
    from dcube_spark.passes.outlines import outlined_here, reach_of

    assert ledger.info is not None
    chooser, reaches = Chooser(sql, ledger.info, "--drop"), []
    for segment in filter(chooser.may_hold, ledger.segments):
        stored = ledger.open(segment)
        outlines = (outline for _, outline in outlined_here(chooser, stored))
        reaches.append((segment, reach_of(chooser, stored, outlines)))
    for warning in chooser.warnings:
        progress.warn(warning)
    ledger.drop([segment for segment, reach in reaches if reach.is_whole])
    if ledger.provisional in ledger.dropped:
        ledger.seen = without_tails({key: own for key, own in ledger.seen.items() if key != PROVISIONAL})
    if mixed := sum(bool(reach.parts) and not reach.is_whole for _, reach in reaches):
        progress.note(f"--drop keeps {count(mixed, 'segment')} with other rows too")
