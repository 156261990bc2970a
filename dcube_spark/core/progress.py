"""The progress of a run. The library logs and warns; the command line draws a bar instead."""

import logging
import warnings

from dcube_spark.core.errors import DCubeWarning, with_keywords

_log = logging.getLogger("dcube_spark")


class Progress:
    """Sends stages and notes to the `dcube_spark` logger, and warnings to the `warnings` module."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.warnings: list[str] = []

    def stage(self, name: str, total: int | None = None) -> None:
        """A stage begins, with `total` units of work where that is known."""
        self.note(name)

    def advance(self, amount: int = 0, detail: str | None = None) -> None:
        """Some units of the stage are done."""

    def note(self, message: str) -> None:
        if not self.quiet:
            _log.info(with_keywords(message))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.show_warning(message)

    def show_warning(self, message: str) -> None:
        warnings.warn(with_keywords(message), DCubeWarning, stacklevel=2)

    def close(self) -> None:
        """No stage is running any more."""


class Silent(Progress):
    """Shows nothing, and keeps the warnings."""

    def __init__(self) -> None:
        super().__init__(quiet=True)

    def show_warning(self, message: str) -> None:
        """Whoever started the run decides whether to show it."""
