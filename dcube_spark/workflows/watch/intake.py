"""Adds what is new in a watch's log to its state."""

import time
from functools import partial

from dcube_spark.core.errors import InputError, NoRows, first_line, is_transient
from dcube_spark.formats.files import File
from dcube_spark.results.options import WatchOptions
from dcube_spark.sources.following.record import TRAILS, last_lines_in
from dcube_spark.sources.kafka.topic import UnknownTopic
from dcube_spark.sources.pipe import Pipe
from dcube_spark.sources.piped.followed import FollowedPipe
from dcube_spark.tensor.ledger import BAD_ROWS_OF_BATCHES
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.append import add_batch
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch.pacing import Pacer
from dcube_spark.workflows.watch.plan import Plan
from dcube_spark.workflows.watch.sparing import Sparing
from dcube_spark.workflows.watch.state import State

# While polling, a new file is read once it has stayed the same for so many seconds. A pipe has as long to fill.
_SETTLING = 1.0
_PIPED = "piped"
_MOST_FILES_OF_BAD_ROWS = 1000


class Intake:
    """Use it in a `with` statement, which saves what was taken from a pipe however the watch ends."""

    def __init__(self, run: Run, plan: Plan, options: WatchOptions, state: State, pacer: Pacer) -> None:
        self._run, self._plan, self._options, self._state, self._pacer = run, plan, options, state, pacer
        self._progress, self._ledger = run.progress if options.once else Sparing(run.progress), state.ledger
        # When each new file was first seen as it is now, and the same for the look that is under way.
        self._waiting: dict[tuple[str, int, str], float] = {}
        self._still_waiting: dict[tuple[str, int, str], float] = {}
        self._pipe: FollowedPipe | None = None
        self._is_over = options.once

    def __enter__(self) -> "Intake":
        if self._run.reads_pipe and isinstance(pipe := self._run.source(), Pipe):
            self._pipe = FollowedPipe(pipe.name, self._ledger.folder / _PIPED, self._ledger.seen, self._progress.warn)
            if not self._options.once:
                if not self._ledger.version:  # A state that was never committed would not be kept.
                    self._state.commit()
                self._pipe.spool.fill_from(pipe.descriptor())
        return self

    def __exit__(self, *details: object) -> None:
        if self._pipe is not None:
            self._pipe.spool.close()

    def wait(self) -> bool:
        """Pause until the next look at the log. False if there is to be none."""
        if self._is_over:
            return False
        pause = time.sleep if self._pipe is None else self._pipe.spool.wait
        pause(min(_SETTLING, self._options.poll) if self._waiting else self._options.poll)
        return True

    def take_in(self) -> None:
        self._still_waiting = {}
        if self._pipe is not None:
            self._take_from(self._pipe)
        if self._pipe is None or self._options.once:
            self._take_batch(None)
        self._waiting = self._still_waiting

    def _take_from(self, pipe: FollowedPipe) -> None:
        """With --once, that is only what an earlier run left."""
        spool, once = pipe.spool, self._options.once
        if not once and not spool.was_looked_at:
            spool.wait(min(_SETTLING, self._options.poll))
        while True:
            pipe.look(self._ledger.seen)
            try:
                if (once and spool.after(0) is None) or not self._take_batch(pipe):
                    return
            except InputError as error:
                raise InputError(
                    f"{error.with_flags}; what was taken from {pipe.name} is kept in {spool.folder}, and the next run "
                    "reads it first unless you delete that folder"
                ) from None
            pipe.committed(self._ledger.seen)
            if not pipe.is_behind:
                self._is_over |= spool.has_ended(spool.live)
                return

    def _take_batch(self, pipe: FollowedPipe | None) -> bool:
        """False if the input was out of reach."""
        ledger = self._ledger
        seen, content = ledger.seen, (list(ledger.segments), ledger.info, ledger.batches)
        with self._run.another(self._progress) as run:
            run.stream = pipe
            try:
                tensor = self._add(run)
            except NoRows as error:
                self._progress.warn(error.with_flags)
                return True
            except (OSError, UnknownTopic) as error:
                may_return = is_transient(error) or (isinstance(error, UnknownTopic) and "topics" in seen)
                if self._options.once or not may_return or content != (ledger.segments, ledger.info, ledger.batches):
                    raise
                why = getattr(error, "strerror", None) or first_line(error)
                self._progress.warn(f"the input is out of reach, and will be tried again: {why}")
                return False
            if tensor is not None:
                self._pacer.count_times(tensor)
            if ledger.seen != seen:
                self._pacer.count_last_lines()
            # Files and topics can be read again until the state has a row, as after a mistake in the options.
            # That files had nothing to read is kept, since what is rotated away after that is new.
            was_empty = TRAILS in ledger.seen and not ledger.batches and not last_lines_in(ledger.seen)
            is_kept = ledger.info is not None or pipe is not None or was_empty
            if is_kept and (tensor is not None or ledger.seen != seen):
                self._state.commit()
            if run.bad_rows is not None:
                paths = [info.path for info in (ledger.folder / BAD_ROWS_OF_BATCHES).children()]
                for old in sorted(paths, key=len)[:-_MOST_FILES_OF_BAD_ROWS]:  # The longer number is the later.
                    ledger.folder.at(old).delete()
        return True

    def _add(self, run: Run) -> Tensor | None:
        plan, ledger, once, horizon = self._plan, self._ledger, self._options.once, self._state.clock.horizon
        source = plan.log_of(run, ledger)
        if not once and not source.knows_its_past:
            raise InputError(f"{source.name} cannot grow, so watching it needs --once")
        since = {} if horizon is None else {plan.time: horizon}
        return add_batch(
            run, ledger, source, None if once else self._is_settled, since, partial(plan.read, run, ledger)
        )

    def _is_settled(self, file: File) -> bool:
        key = (str(file.location), file.size, file.version)
        if time.monotonic() - (since := self._waiting.get(key, time.monotonic())) >= _SETTLING:
            return True
        self._still_waiting[key] = since
        return False
