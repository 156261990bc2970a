"""Progress on standard error: a bar on a terminal, and plain log lines elsewhere."""

import os
import sys
import time
from typing import Any

from dcube_spark.core.progress import Progress
from dcube_spark.core.text import printable

_SECONDS_BETWEEN_LINES = 10


def terminal_progress(quiet: bool) -> Progress:
    on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return _Bar() if on_terminal and not quiet else _Lines(quiet)


class _Lines(Progress):
    def __init__(self, quiet: bool = False) -> None:
        super().__init__(quiet)
        self._stage, self._done, self._total = "", 0, 0
        self._last_line = time.monotonic()

    def stage(self, name: str, total: int | None = None) -> None:
        self._stage, self._done, self._total = name, 0, total or 0
        self.note(name)

    def advance(self, amount: int = 0, detail: str | None = None) -> None:
        self._done += amount
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            share = f"{min(self._done / self._total, 1):.0%}" if self._total else None
            self.note(", ".join(filter(None, dict.fromkeys([self._stage, share, detail]))))

    def note(self, message: str) -> None:
        self._last_line = time.monotonic()
        if not self.quiet:
            self._print(f"dcube: {message}")

    def show_warning(self, message: str) -> None:
        self._print(f"dcube: warning: {message}")

    def _print(self, line: str) -> None:
        print(printable(line), file=sys.stderr, flush=True)


class _Bar(_Lines):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[detail]}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task: Any = None

    def stage(self, name: str, total: int | None = None) -> None:
        self.close()
        self._stage = name
        self._task = self._bar.add_task(printable(name, 50), total=total, detail="")
        self._bar.start()

    def advance(self, amount: int = 0, detail: str | None = None) -> None:
        if self._task is not None:
            self._bar.advance(self._task, amount)
            if detail not in (None, self._stage):
                self._bar.update(self._task, detail=printable(str(detail)))

    def close(self) -> None:
        if self._task is not None:
            self._bar.stop()
            self._bar.remove_task(self._task)
            self._task = None

    def _print(self, line: str) -> None:
        self._bar.console.print(printable(line), markup=False, highlight=False, emoji=False, soft_wrap=True)
