"""Takes the alerts of an outbox to their receiver, on a thread of its own."""

import hashlib
import json
import threading
import time
from collections.abc import Sequence

from dcube_spark.cleaning.windows import SECOND, spelled
from dcube_spark.core.errors import DCubeError, first_line
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.results.options import WatchOptions
from dcube_spark.storage.location import read_if_there
from dcube_spark.workflows.watch.state import Alert
from dcube_spark.workflows.watch.webhook.chat import for_slack, for_teams
from dcube_spark.workflows.watch.webhook.outbox import Outbox
from dcube_spark.workflows.watch.webhook.receiver import Failure, Receiver

_SHORT_FORMS = {"slack": for_slack, "teams": for_teams}
# In seconds. The pauses between tries double, from the first to the longest. A receiver may ask for up to an hour.
_FIRST_PAUSE, _LONGEST_PAUSE, _HOUR = 0.5, 60.0, 3600.0
# Teams takes four posts a second.
_PACE = {"teams": 0.3}


class Courier:
    """With no receiver it only keeps the alerts, and only if the state has had a webhook."""

    def __init__(self, outbox: Outbox, receiver: Receiver | None, options: WatchOptions, progress: Progress) -> None:
        self._outbox, self._receiver, self._options, self._progress = outbox, receiver, options, progress
        self._changed, self._is_over = threading.Condition(), False
        # Why the first alert has not been taken, and when it is tried next.
        self._failure: Failure | None = None
        self._next_try = 0.0
        # When the user is next told that the receiver fails, and the wait after that. None if it has not been said.
        self._reminder: tuple[float, float] | None = None

    def __enter__(self) -> "Courier":
        if self._receiver is not None:
            if self._receiver.exposes_token:
                self._progress.warn(f"the webhook's token goes to {self._receiver.name} unencrypted; use https")
            threading.Thread(target=self._deliver, args=[self._receiver], name="dcube-webhook", daemon=True).start()
        elif self._outbox.exists:
            self._progress.warn(
                f"this state has had a webhook, so its alerts are kept for the next run with --webhook "
                f"({len(self._outbox.waiting):,} so far); if there is to be none, delete {self._outbox.folder}"
            )
        return self

    def __exit__(self, *details: object) -> None:
        """A post that is under way is not waited for. It changes nothing in the state after this."""
        with self._changed:
            self._is_over = True
            self._changed.notify_all()

    def take(self, alerts: Sequence[Alert]) -> None:
        """Once this returns, the alerts outlast a kill."""
        if self._receiver is not None or self._outbox.exists:
            self._outbox.add(alerts)
            with self._changed:
                self._changed.notify_all()
            self._say_how_it_goes()

    def finish(self) -> None:
        """Go on posting for a bounded time, and say what is left."""
        if self._receiver is None:
            return
        waiting, deadline = self._outbox.waiting, time.monotonic() + self._options.webhook_wait
        with self._changed:
            self._changed.wait_for(lambda: not waiting or self._next_try > deadline, self._options.webhook_wait)
            left, failure = list(waiting), self._failure or Failure("--webhook-wait ran out")
        if not left:
            self._say_how_it_goes()
            return
        self._progress.warn(
            f"{count(len(left), 'alert')} {'waits' if len(left) == 1 else 'wait'} for the next run, since the webhook "
            f"at {self._receiver.name} has not taken {self._outbox.file_of(left[0])} ({failure.reason})"
        )

    def _say_how_it_goes(self) -> None:
        """Only the watch's own thread speaks. A failure is said at once, after an hour, and then ever more seldom."""
        with self._changed:
            failure, waiting, now = self._failure, list(self._outbox.waiting), time.monotonic()
        if self._receiver is None:
            return
        webhook = f"at {spelled(round(time.time() * SECOND))} UTC the webhook at {self._receiver.name}"
        due, wait = self._reminder or (now, _HOUR)
        if failure is not None and waiting and now >= due:
            self._reminder = now + wait, 2 * wait
            self._progress.warn(
                f"{webhook} has not taken {self._outbox.file_of(waiting[0])} ({failure.reason}); "
                "it is tried again, and later alerts wait behind it"
            )
        elif not waiting and self._reminder is not None:
            self._reminder = None
            self._progress.warn(f"{webhook} is back, and has taken every alert")

    def _deliver(self, receiver: Receiver) -> None:
        pause = _FIRST_PAUSE
        while self._await_turn():
            try:
                failure = self._post_first(receiver)
            except (OSError, DCubeError, ValueError) as error:
                failure = Failure(f"the state is out of reach, or damaged: {first_line(error)}")
            if failure is None:
                wait, pause = _PACE.get(self._options.webhook_format, 0.0), _FIRST_PAUSE
            else:
                wait, pause = max(pause, min(failure.pause, _HOUR)), min(2 * pause, _LONGEST_PAUSE)
            with self._changed:
                self._failure, self._next_try = failure, time.monotonic() + wait
                self._changed.notify_all()

    def _await_turn(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._is_over, self._next_try - time.monotonic())
            self._changed.wait_for(lambda: self._is_over or self._outbox.waiting)
            return not self._is_over

    def _post_first(self, receiver: Receiver) -> Failure | None:
        number = self._outbox.waiting[0]
        # Deleting its file is how a user gives up an alert that the receiver will never take.
        if (body := read_if_there(self._outbox.file_of(number))) is not None:
            post_id = f"dcube-{number}-{hashlib.sha256(body).hexdigest()[:16]}"
            if shorten := _SHORT_FORMS.get(self._options.webhook_format):
                body = json.dumps(shorten(json.loads(body)), ensure_ascii=False).encode()
            if failure := receiver.post(post_id, body):
                return failure
        with self._changed:
            if not self._is_over:
                self._outbox.remove_first()
        return None
