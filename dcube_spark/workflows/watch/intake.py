"""Adds what is new in a watch's log to its state."""

import time

from dcube_spark.core.errors import InputError, NoRows, first_line, is_transient
from dcube_spark.formats.files import File
from dcube_spark.results.options import WatchOptions
from dcube_spark.workflows.append import add_batch
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch.pacing import Pacer
from dcube_spark.workflows.watch.plan import Plan
from dcube_spark.workflows.watch.state import State

# While polling, a new file is read once it has stayed the same for so many seconds.
_SETTLING = 1.0


class Intake:
    def __init__(self, run: Run, plan: Plan, options: WatchOptions, state: State, pacer: Pacer) -> None:
        self._run, self._plan, self._options, self._state, self._pacer = run, plan, options, state, pacer
        self._progress, self._ledger, self._clock = run.progress, state.ledger, state.clock
        # When each new file was first seen as it is now, and the same for the look that is under way.
        self._waiting: dict[tuple[str, int, str], float] = {}
        self._still_waiting: dict[tuple[str, int, str], float] = {}

    def wait(self) -> bool:
        """Pause until the next look at the log. False if there is to be none."""
        if not self._options.once:
            time.sleep(min(_SETTLING, self._options.poll) if self._waiting else self._options.poll)
        return not self._options.once

    def take_in(self) -> None:
        ledger, once = self._ledger, self._options.once
        before, self._still_waiting = ledger.seen, {}
        with self._run.another(self._progress) as run:
            try:
                source = self._plan.log_of(run, ledger)
            except NoRows as error:
                self._progress.warn(error.with_flags)
                return
            except OSError as error:
                if once or not is_transient(error):
                    raise
                self._progress.warn(f"the input is out of reach, and will be tried again: {first_line(error)}")
                return
            if not once and not source.knows_its_past:
                raise InputError(f"{source.name} cannot grow, so watching it needs --once")
            since = {} if self._clock.horizon is None else {self._plan.time: self._clock.horizon}
            tensor = add_batch(run, ledger, source, None if once else self._is_settled, since)
            if tensor is not None:
                self._pacer.count_times(tensor)
            if ledger.info is not None and (tensor is not None or ledger.seen != before):
                self._state.commit()
        self._waiting = self._still_waiting

    def _is_settled(self, file: File) -> bool:
        key = (str(file.location), file.size, file.version)
        if time.monotonic() - (since := self._waiting.get(key, time.monotonic())) >= _SETTLING:
            return True
        self._still_waiting[key] = since
        return False
