"""`prepare`: stores an input as a tensor."""

from typing import Any

from dcube_spark.sources.seen import Seen
from dcube_spark.storage.folder import BAD_ROWS, check_target, publishing
from dcube_spark.storage.location import Location, PathLike, locate
from dcube_spark.tensor.ledger import check_no_writer
from dcube_spark.tensor.stored import LAYOUT, write_tensor
from dcube_spark.tensor.tensor import Tensor, TensorInfo
from dcube_spark.workflows.run import Run


def prepare(run: Run, out: PathLike, overwrite: bool) -> TensorInfo:
    target = run.engine.locate(out)
    check_target(target, "tensor", overwrite)
    check_no_writer(target)
    purpose = ["prepare", str(target)]
    if run.stored_input() is None:
        source, seen = run.source(), Seen({}, run.progress.warn)
        source.prune(run.reading)
        source.narrow_to_new(seen, run.reading)
        tensor, record = run.read_source(purpose, source, is_for_storing=True), seen.record
        source.note_layout(seen)
    else:
        tensor, ledger = run.read_stored(purpose, is_for_storing=True), run.view().ledger.listed()
        record = Seen(ledger.seen, run.progress.warn, holds=ledger.holds).as_one_batch()
    store(run, tensor, target, overwrite, {"seen": record}, run.bad_rows)
    run.report_bad_rows(target / BAD_ROWS)
    return tensor.info


def store(
    run: Run,
    tensor: Tensor,
    target: Location,
    overwrite: bool = False,
    more: dict[str, Any] | None = None,
    bad_rows: str | None = None,
) -> None:
    """Write a tensor that was read for storing. `more` goes into its manifest."""
    with run.stage("write", f"writing {target}"), publishing(target, "tensor", overwrite, [*LAYOUT, BAD_ROWS]) as draft:
        draft.manifest = write_tensor(tensor, draft.folder) | (more or {})
        if bad_rows is not None:
            locate(bad_rows).copy_to(draft.folder / BAD_ROWS)
            draft.editable.append(BAD_ROWS)
