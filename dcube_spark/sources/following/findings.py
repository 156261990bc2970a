"""What one look has found so far: the files that are there, and the trail of each."""

import posixpath
from dataclasses import dataclass, field
from functools import cached_property

from dcube_spark.formats.files import File
from dcube_spark.sources.following.rotation import log_name, originals_of, rotated
from dcube_spark.sources.following.trails import Trail


@dataclass
class Findings:
    input: str
    # By address: the input's files, and those that rotation has put beside them.
    files: dict[str, File]
    # The addresses that the input names and --where keeps, those and the ones beside them, and the ones that changed.
    wanted: set[str]
    followed: set[str]
    changed: set[str] = field(default_factory=set)
    # The trails of the files that are there now, by address.
    kept: dict[str, Trail] = field(default_factory=dict)
    # By number: the trails that have lost their file, and those of other inputs.
    loose: dict[int, Trail] = field(default_factory=dict)
    elsewhere: dict[int, Trail] = field(default_factory=dict)
    # The trails of new files, and those of new copies, each with the address of its original.
    fresh: list[Trail] = field(default_factory=list)
    copies: list[tuple[Trail, str]] = field(default_factory=list)
    # Whether a file that was read has vanished.
    has_losses: bool = False
    # What is wrong, unless the files were being moved. An empty text says to wait for the next look.
    fault: str | None = None

    @property
    def trails(self) -> list[Trail]:
        every = [*self.kept.values(), *self.loose.values(), *self.elsewhere.values()]
        return sorted(every, key=lambda trail: (trail.address, trail.is_gone, trail.version))

    @property
    def has_doubts(self) -> bool:
        """Whether it took anything for new or gone, which a file that moved meanwhile may only have seemed."""
        return bool(self.fresh or self.copies or self.has_losses or self.fault is not None)

    def update(self, old: Trail, new: Trail) -> None:
        if self.kept.get(old.address) is old:
            self.kept[old.address] = new
        for trails in (self.loose, self.elsewhere):
            trails.update({number: new for number, trail in trails.items() if trail is old})

    def originals_of(self, address: str) -> list[str]:
        """Where this file's original may be. That may be any folder if its own has no current log, like an `olddir`."""
        place, near = rotated(address), originals_of(address)
        if not place.has_suffix or place.log in self._current_logs.get(log_name(address), ()):
            return near
        return near + self._current_logs.get(log_name(address), [])

    @cached_property
    def _current_logs(self) -> dict[str, list[str]]:
        """By name, the addresses at which logs are written."""
        logs: dict[str, list[str]] = {}
        for address in sorted({*self.followed, *(trail.address for trail in self.loose.values())}):
            if rotated(address).log == address:
                logs.setdefault(posixpath.basename(address), []).append(address)
        return logs
