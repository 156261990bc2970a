"""Keeps a warning that every batch of a live log gives from filling the watch's own log."""

import re
import time
from dataclasses import dataclass

from dcube_spark.core.progress import Progress

# A kind of warning is shown so many times, and then once in so many seconds.
_AT_FIRST, _PAUSE = 3, 600
_MOST_KINDS = 1000
# What differs between two warnings of one kind: numbers, plurals, and values. A column's name is part of the kind.
_DETAIL = re.compile(r"""(column '[^']*')|'[^']*'|"[^"]*"|\d[\d,.]*|s\b""")


@dataclass
class _Kind:
    shown: int = 0
    shown_at: float = 0.0
    held: int = 0


class Sparing(Progress):
    def __init__(self, progress: Progress) -> None:
        super().__init__(progress.quiet)
        self._progress, self._kinds = progress, dict[str, _Kind]()

    def stage(self, name: str, total: int | None = None) -> None:
        self._progress.stage(name, total)

    def advance(self, amount: int = 0, detail: str | None = None) -> None:
        self._progress.advance(amount, detail)

    def note(self, message: str) -> None:
        self._progress.note(message)

    def warn(self, message: str) -> None:
        if message in self._progress.warnings:
            return
        if len(self._kinds) > _MOST_KINDS:
            self._kinds.clear()
        kind = self._kinds.setdefault(_DETAIL.sub(r"\1", message), _Kind())
        if kind.shown >= _AT_FIRST and time.monotonic() - kind.shown_at < _PAUSE:
            kind.held += 1
            return
        self._progress.warn(message + f" (and {kind.held:,} more like this since the last)" * bool(kind.held))
        kind.shown, kind.shown_at, kind.held = kind.shown + 1, time.monotonic(), 0

    def close(self) -> None:
        self._progress.close()
