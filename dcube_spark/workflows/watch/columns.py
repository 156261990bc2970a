"""Reads every column of a log's new rows, for a watch that scans. The log may gain and lose columns as it goes."""

from dataclasses import replace

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.progress import Silent
from dcube_spark.core.text import listed
from dcube_spark.passes.joining import View
from dcube_spark.passes.widening import widened
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.sources.base import Source
from dcube_spark.tensor.ledger import Ledger
from dcube_spark.tensor.stored import StoredTensor
from dcube_spark.tensor.tensor import Tensor, TensorInfo
from dcube_spark.workflows.prepare import store
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.scan.columns import Heading, only_for, to_read

# Records whose keys are ids would otherwise add columns without end.
_MOST_COLUMNS = 256


def read_every_column(run: Run, ledger: Ledger, source: Source, options: ScanOptions, reading: InputOptions) -> Tensor:
    """The tensor of the source's rows, with all the ledger's columns. `reading` has the roles as its dimensions."""
    run.read_as(only_for(reading, reading.dims))
    heading, before, warn = Heading.of_source(source, run.reading), ledger.info, run.progress.warn
    known = list(reading.dims if before is None else before.dims)
    unread = [*heading.left_out, *reading.date_from.values(), *filter(None, map(heading.find, options.ignore))]
    unread += filter(None, map(heading.find, reading.dims))
    found = [name for name in heading.columns if name not in unread]
    for name in filter(heading.find, options.role):  # It goes by the name that --role gives it.
        found = [other for other in found if other != heading.find(name)] + [name] * (name not in options.ignore)
    found = [known[places[0]] if (places := matches(name, known)) else name for name in found]
    added = [name for name in dict.fromkeys(found) if name not in known]
    dims = [*known, *added][:_MOST_COLUMNS]
    if len(dims) < len(known) + len(added):
        warn(f"past {_MOST_COLUMNS} columns, a watch leaves out {added[len(dims) - len(known)]!r} and later ones")
    present = [name for name in dims if name in found or name in reading.dims]
    if before is None and options.profiles is None:
        for name in (name for name in (*options.ignore, *options.role) if not heading.find(name)):
            warn(f"{source.name} has no column {name!r} so far, which --ignore or --role names")
    elif before is not None:
        reading = only_for(reading, present)
    run.read_as(to_read(reading, present), present, may_have_gaps=True)
    tensor = widened(run.read_source(["append", str(ledger.folder)], source, True, before), dims)
    if before is not None and dims != known:
        run.progress.note(f"{source.name} has gained {listed(list(map(repr, dims[len(known) :])))}")
        _widen(run, ledger, tensor.info)
    return tensor


def _widen(run: Run, ledger: Ledger, now: TensorInfo) -> None:
    """Write the stored rows again with the new columns."""
    ledger.take_back_provisional()  # It is known by its name, and is read again with the new rows.
    before = ledger.info
    assert before is not None
    folders = [ledger.new_folder() for _ in ledger.segments]
    for segment, folder in zip(ledger.segments, folders, strict=True):
        with run.another(Silent(), view=View(ledger, None, [segment])) as other:
            store(other, widened(other.read_stored("widen", is_for_storing=True), now.dims), folder)
    ledger.drop(segments := ledger.segments)
    for segment, folder in zip(segments, folders, strict=True):
        ledger.add(StoredTensor.at(folder), segment.batches, segment.digests)
    reading = before.reading | {"dims": now.dims, "bucket": before.reading["bucket"] | now.reading["bucket"]}
    ledger.info = replace(
        before, dims=now.dims, cardinalities=now.cardinalities, labels=now.labels | before.labels, reading=reading
    )
