"""`prepare`: stores an input as a tensor."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from dcube_spark.core.errors import DCubeError
from dcube_spark.passes.checkpoints import Checkpoints
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.following.record import for_one_segment
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.folder import BAD_ROWS, check_target, publishing
from dcube_spark.storage.location import Location, PathLike, locate
from dcube_spark.tensor.ledger import PROVISIONAL, check_no_writer
from dcube_spark.tensor.stored import LAYOUT, write_tensor
from dcube_spark.tensor.tensor import Tensor, TensorInfo
from dcube_spark.workflows.run import Run

T = TypeVar("T")

_TRIES = 10


def prepare(run: Run, out: PathLike, overwrite: bool) -> TensorInfo:
    target = run.engine.locate(out)
    check_target(target, "tensor", overwrite)
    check_no_writer(target)
    purpose = ["prepare", str(target)]
    if run.stored_input() is None:
        source, seen = run.source(), Seen({}, run.progress.warn)
        source.prune(run.reading)

        def read() -> Tensor:
            seen.record = {}
            source.narrow_to_new(seen, run.reading)
            return run.read_source(purpose, source, is_for_storing=True)

        with read_unchanged(run, source, read) as tensor:
            source.note_layout(seen)
            store(run, tensor, target, overwrite, {"seen": for_one_segment(seen.record, seen.holds)}, run.bad_rows)
    else:
        tensor, ledger = run.read_stored(purpose, is_for_storing=True), run.view().ledger.listed()
        record = {key: own for key, own in ledger.seen.items() if key != PROVISIONAL}
        record = for_one_segment(record, ledger.holds, ledger.provisional is not None)
        store(run, tensor, target, overwrite, {"seen": record}, run.bad_rows)
    run.report_bad_rows(target / BAD_ROWS)
    return tensor.info


@contextlib.contextmanager
def read_unchanged(run: Run, source: Source, read: Callable[[], T]) -> Iterator[T]:
    """What `read` gives, which chooses a source's files and reads them. It is redone if one changes meanwhile."""
    with contextlib.ExitStack() as given_up:
        for _ in range(_TRIES):
            try:
                outcome = read()
            except Exception:
                if not (isinstance(source, Files) and source.has_changed()):
                    raise
            else:
                if not (isinstance(source, Files) and source.has_changed()):
                    yield outcome
                    return
            run.progress.note(f"a file of {source.name} changed while it was read, so the reading starts again")
            if run.audit is not None:
                run.audit.discard()
            given_up.callback(run.checkpoints.close, False)
            run.audit, run.checkpoints = None, Checkpoints()
        raise DCubeError(f"the files of {source.name} are moved or replaced too often to be read; try again")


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
