"""One run of a command: an engine, its checkpoints, and the input that it reads."""

import contextlib
import os
import time
from collections.abc import Collection, Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from dcube_spark.cleaning.audit import Audit
from dcube_spark.cleaning.cleaner import Cleaner
from dcube_spark.cleaning.lookalikes import lookalike_warnings
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core import text
from dcube_spark.core.errors import InputError, IntegrityError, first_line
from dcube_spark.core.progress import Progress
from dcube_spark.engines.base import Engine, start_engine
from dcube_spark.engines.options import RunOptions, is_in_spark
from dcube_spark.passes.checkpoints import Checkpoints, FolderCheckpoints
from dcube_spark.results.result import ResultData
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.kafka.address import is_topic
from dcube_spark.sources.pipe import Pipe
from dcube_spark.storage.folder import BAD_ROWS, kind_of
from dcube_spark.storage.location import Location, PathLike, locate
from dcube_spark.tensor.tensor import Tensor, TensorInfo

if TYPE_CHECKING:
    from dcube_spark.passes.joining import View


class Run:
    """Use it in a `with` statement, which gives back the engine's memory and files however the run ends."""

    def __init__(
        self, data: Any, reading: InputOptions, running: RunOptions, progress: Progress, engine: Engine | None = None
    ) -> None:
        self.progress = progress
        self.seconds = {"read": 0.0, "search": 0.0, "write": 0.0}
        self.checkpoints = Checkpoints()
        self._data = os.fspath(data) if isinstance(data, os.PathLike) else data
        self.read_as(reading)
        self._running, self._work_dir = running, running.work_dir
        self.audit: Audit | None = None
        # The source of a pipe or a topic. It is made once, so that all who ask for it see the same rows.
        self.stream: Source | None = None
        self.engine = engine or start_engine(self._data, running, progress)

    def another(self, progress: Progress, reading: InputOptions | None = None, view: "View | None" = None) -> "Run":
        """One more run in the same session: on the same input, or on a view of stored rows."""
        engine = self.engine.another(self._data, self._running, progress)
        return Run(self._data if view is None else view, reading or InputOptions(), self._running, progress, engine)

    def beside(self, data: Any) -> "Run":
        """A run on another input, in the same session."""
        data = os.fspath(data) if isinstance(data, os.PathLike) else data
        engine = self.engine.another(data, self._running, self.progress)
        return Run(data, InputOptions(), self._running, self.progress, engine)

    def read_as(self, reading: InputOptions, may_be_unique: Collection[str] = (), may_have_gaps: bool = False) -> None:
        """Set how the input is read. The columns `may_be_unique` get no warning for being nearly unique per row."""
        # Spark evaluates the predicate of its own tables and frames, and so prunes their partitions.
        self._spark_where = reading.where if is_in_spark(self._data) else None
        self.reading = replace(reading, where=None) if self._spark_where else reading
        self._cleaner = Cleaner(self.reading) if reading.dims else None
        self._may_be_unique, self._may_have_gaps = may_be_unique, may_have_gaps

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, traceback: object) -> None:
        with contextlib.ExitStack() as stack:
            stack.callback(self.progress.close)
            stack.callback(self.engine.close)
            # Bad input would fail again, and damaged work data must not be resumed into.
            stack.callback(
                self.checkpoints.close, error is not None and not isinstance(error, InputError | IntegrityError)
            )
            stack.callback(self.engine.release)
            if error is not None and self.audit is not None:
                self.audit.discard()

    def read(self, purpose: object) -> Tensor:
        """The tensor. `purpose` is JSON that tells this command from others on the same input."""
        if self.stored_input() is not None:
            return self.read_stored(purpose)
        source = self.source()
        source.prune(self.reading)
        return self.read_source(purpose, source)

    def read_source(
        self, purpose: object, source: Source, is_for_storing: bool = False, earlier: TensorInfo | None = None
    ) -> Tensor:
        """`earlier` describes rows of the same log that were read before."""
        if self._cleaner is None:
            raise InputError("name the columns to search with --dims, as in --dims user,item,day or --dims 1,2,3")
        origin = str(source.location) if isinstance(source, Files) else source.name
        command = [purpose, origin, asdict(self.reading), self._spark_where] + ["to be stored"] * is_for_storing
        self.start(command, source.version())
        audit = self.new_audit(self._cleaner, source)
        audit.is_for_storing = is_for_storing
        if earlier is not None:
            audit.follow(earlier.evidence)
        with self.stage("read", f"reading {source.name}", source.weight):
            checkpoint = not (is_for_storing and self.engine.checkpoints_as_tensor)
            tensor = self._restore(audit) or self._encode(source, audit, checkpoint)
        if self._spark_where:
            reading = tensor.info.reading | {"where": self._spark_where}
            tensor = replace(tensor, info=replace(tensor.info, reading=reading))
        return self._noted(tensor)

    def read_stored(self, purpose: object, is_for_storing: bool = False) -> Tensor:
        from dcube_spark.passes.joining import Joiner

        view = self.view()
        ledger, plain = view.ledger, view.ledger.plain
        segments = [segment.name for segment in view.segments or ledger.segments]
        self.start([purpose, str(ledger.folder), view.where], plain.manifest if plain else segments)
        with self.stage("read", f"opening {ledger.folder}"):
            if plain is not None and view.where is None and not (is_for_storing and plain.info.decimals):
                return self._noted(self.engine.open(plain))
            return self._noted(Joiner(view, self.progress.warn).tensor(self.engine.merger, is_for_storing))

    def view(self) -> "View":
        """The rows of a stored input that the options choose."""
        from dcube_spark.passes.joining import View
        from dcube_spark.tensor.ledger import Ledger

        if not isinstance(self._data, View):
            folder = self.engine.locate(self._data)
            ledger, where = Ledger.at(folder), self.reading.where
            if ledger.info is not None:
                check_prepared_alike(replace(self.reading, where=None), ledger.info, folder)
                where = None if where == ledger.info.reading["where"] else where
            self._data = View(ledger, where)
        view: View = self._data
        return view

    def _noted(self, tensor: Tensor) -> Tensor:
        self.progress.note(f"{text.count(tensor.info.rows, 'row')}, {text.shape(tensor.info.cardinalities)} values")
        return tensor

    @property
    def bad_rows(self) -> str | None:
        return None if self.audit is None else self.audit.bad_rows_path

    def report_bad_rows(self, copy: Location | None) -> str | None:
        """Say where the bad rows are. The temporary file goes once there is a copy."""
        if self.audit is None or self.bad_rows is None:
            return None
        if copy is not None:
            self.audit.discard()
        self.progress.warn(f"the bad rows are saved in {copy or self.bad_rows}")
        return str(copy or self.bad_rows)

    @contextlib.contextmanager
    def stage(self, key: str, name: str, total: int | None = None) -> Iterator[None]:
        self.progress.stage(name, total)
        self.engine.describe(name)
        started = time.perf_counter()
        yield
        self.seconds[key] = round(self.seconds[key] + time.perf_counter() - started, 3)

    def start(self, command: object, input_version: object, may_resume: bool = True) -> None:
        """Start the engine. `command` is JSON that names the run, and `input_version` is None if it cannot resume."""
        if self._work_dir is not None:
            work_dir = self.engine.locate(self._work_dir)
            if (obstacle := self.engine.checkpoint_obstacle(work_dir)) is None:
                self.checkpoints = FolderCheckpoints(
                    work_dir, [self.engine.name, command], input_version, self.progress
                )
            elif may_resume:
                self.progress.warn(f"this run cannot be resumed, since {obstacle}")
        self.engine.start(self.checkpoints)

    def source(self) -> Source:
        if self.stream is None and (self.reads_pipe or is_topic(self._data)):
            self.stream = self.engine.source(self._data)
        return self.stream or self.engine.source(self._data, self._spark_where)

    @property
    def reads_pipe(self) -> bool:
        return isinstance(self._data, str) and Pipe.is_at(self._data)

    def new_audit(self, cleaner: Cleaner, source: Source) -> Audit:
        """An audit of the source's rows. Its file of bad rows is deleted if the run fails."""
        self.audit = Audit(cleaner, source.name, self.progress)
        self.audit.may_be_unique, self.audit.may_have_gaps = self._may_be_unique, self._may_have_gaps
        self.audit.unit = source.unit
        for warning in source.warnings:
            self.progress.warn(warning)
        return self.audit

    def opened(self, result: ResultData | PathLike) -> ResultData:
        from dcube_spark.results import stored

        return result if isinstance(result, ResultData) else stored.load(self.engine.locate_result(result))

    def _encode(self, source: Source, audit: Audit, checkpoint: bool) -> Tensor:
        tensor = self.engine.encode(source, audit)
        for warning in lookalike_warnings(tensor):
            self.progress.warn(warning)
        folder = self.checkpoints.folder
        if checkpoint and folder is not None and self.checkpoints.resumable:
            if self.bad_rows is not None:
                locate(self.bad_rows).copy_to(folder / "tensor" / BAD_ROWS)
            self.engine.checkpoint(tensor, self.checkpoints, self.progress.warnings)
        return tensor

    def _restore(self, audit: Audit) -> Tensor | None:
        folder = self.checkpoints.folder
        if folder is None or not self.checkpoints.resumed:
            return None
        if (saved := self.checkpoints.recall("tensor")) is not None:
            try:
                tensor = self.engine.restore(self.checkpoints, *saved)
                if tensor.info.counts["bad"]:
                    (folder / "tensor" / BAD_ROWS).copy_to(locate(audit.new_bad_rows_file()))
            except (InputError, IntegrityError, FileNotFoundError) as error:
                self.progress.warn(f"the checkpoint cannot be used ({first_line(error)}), so the input is read again")
            else:
                for warning in saved[1]["notes"]:
                    self.progress.warn(warning)
                return tensor
        self.checkpoints.forget("tensor")
        (folder / "tensor").delete()
        return None

    def stored_input(self) -> Location | None:
        """The input's folder, if dcube wrote it."""
        if not isinstance(self._data, str):
            from dcube_spark.passes.joining import View

            return self._data.ledger.folder if isinstance(self._data, View) else None
        if self.reads_pipe or is_topic(self._data) or is_in_spark(self._data):
            return None
        location = self.engine.locate(self._data)
        is_stored = not location.info().is_file and kind_of(location) in ("tensor", "result", "watch")
        return location if is_stored else None


def check_prepared_alike(given: InputOptions, info: TensorInfo, folder: Location) -> None:
    """Options for reading cannot change a prepared tensor, and must not seem to."""
    prepared = InputOptions.of(**info.reading)
    for name, default in vars(InputOptions()).items():
        if getattr(given, name) not in (default, getattr(prepared, name)):
            if name == "exclude":
                raise InputError(
                    f"{folder} was prepared with other exclusions, which --exclude cannot change; "
                    'search it with --where "COL NOT IN (…)", or prepare the input again'
                )
            raise InputError(
                f"{folder} was prepared with {name} {getattr(prepared, name) or 'not set'}, which "
                f"--{name.replace('_', '-')} cannot change; leave the option out, or prepare the input again"
            )
