"""The alerts that a webhook has not taken yet, as files in a watch's folder.

STATE/webhook/
    NUMBER.json   an alert that waits
    posted        the number of the last alert that was taken
"""

import re
from collections.abc import Sequence
from json import dumps

from dcube_spark.storage.location import Location, read_if_there
from dcube_spark.workflows.watch.state import Alert


class Outbox:
    def __init__(self, state: Location) -> None:
        self.folder = state / "webhook"
        posted = read_if_there(self.folder / "posted")
        names = (re.fullmatch(r"(\d+)\.json", info.base_name) for info in self.folder.children())
        # One thread adds at the end, and another takes from the front.
        self.waiting = sorted(int(name[1]) for name in names if name)
        self.exists = posted is not None or bool(self.waiting)
        self._last = max([int(posted) if posted and posted.isdigit() else 0, *self.waiting])

    def add(self, alerts: Sequence[Alert]) -> None:
        """Those that were added before, as they may have been before a kill, are passed over."""
        if not self.exists:
            (self.folder / "posted").write(b"0")
            self.exists = True
        for alert in alerts:
            if (number := alert["number"]) > self._last:
                self.file_of(number).write(dumps(alert).encode())
                self.waiting.append(number)
                self._last = number

    def file_of(self, number: int) -> Location:
        return self.folder / f"{number:09d}.json"

    def remove_first(self) -> None:
        (self.folder / "posted").write(str(self.waiting[0]).encode())
        self.file_of(self.waiting[0]).delete()
        del self.waiting[0]
