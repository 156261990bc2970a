"""A run's folder in the work directory, and the checkpoints in it.

    WORK/dcube-<command>-<attempt>/
        owner       who is working here, rewritten every few seconds
        input       a digest of the input's files, sizes and times
        saved/      the encoded tensor's record, each finished step, and the passes of the current one
        tensor/     the encoded tuples
        scratch/    survivors and spill files, which a resumed run does not need

A run takes over the folder of a dead run of the same command and the same code, and never that of a live one.
"""

import hashlib
import json
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError, IntegrityError, first_line, is_transient
from dcube_spark.core.fingerprint import code_digest
from dcube_spark.core.progress import Progress
from dcube_spark.storage.claims import Life, Owner, life_in
from dcube_spark.storage.location import Location, read_if_there
from dcube_spark.tensor import packing

# A pass's answer is kept only if it has at most so many bytes for each second that the pass took.
_BYTES_A_SECOND = 4 << 20

_claiming = threading.Lock()


class Checkpoints:
    """The checkpoints of a run with no work directory: nothing is recorded, and nothing is recalled."""

    folder: Location | None = None
    resumable = False
    resumed = False
    # Whether the run that was cut short left the answer of any pass.
    has_passes = False

    def recall(self, name: str) -> tuple[list[Array], Any] | None:
        return None

    def record(self, name: str, arrays: Sequence[Array], meta: Any = None) -> None:
        """Save arrays and JSON under a name, for a run that resumes."""

    def offer(self, name: Callable[[], str], arrays: Sequence[Array], seconds: float) -> None:
        """Record arrays that never change and took so long to make, unless making them again would cost less."""

    def forget(self, prefix: str) -> None:
        """Delete the records whose names start with the prefix."""

    def close(self, keep: bool) -> None:
        """End the run. With `keep`, the same command can resume."""


class FolderCheckpoints(Checkpoints):
    folder: Location

    def __init__(self, work_dir: Location, command: object, input_version: object, progress: Progress) -> None:
        """`input_version` is None if a change in the input cannot be detected. Such a run is never resumed."""
        self.resumable = input_version is not None
        self._work_dir, self._progress = work_dir, progress
        self._prefix = f"dcube-{digest([code_digest(), command])}-"
        self._owner = Owner()
        try:
            with _claiming:
                self._claim(digest(input_version).encode())
        except OSError as error:
            if is_transient(error):
                raise
            raise InputError(f"--work-dir {work_dir} cannot be written: {first_line(error)}") from error
        self._names = set((self.folder / "saved").files())
        self.has_passes = any("pass-" in name for name in self._names)
        self._writer = ThreadPoolExecutor(1, "dcube-checkpoint")
        self._offered: Future[None] | None = None
        self._owner.keep_beating(self.folder)

    def recall(self, name: str) -> tuple[list[Array], Any] | None:
        if name in self._names:
            try:
                return packing.unpack((self.folder / "saved" / name).read())
            except (IntegrityError, FileNotFoundError):
                self._progress.warn(f"a checkpoint in {self.folder} is damaged, so its work is done again")
        return None

    def record(self, name: str, arrays: Sequence[Array], meta: Any = None) -> None:
        if self.resumable:
            (self.folder / "saved" / name).write(*packing.pieces(arrays, meta, squeeze=True))
            self._names.add(name)

    def offer(self, name: Callable[[], str], arrays: Sequence[Array], seconds: float) -> None:
        if sum(array.nbytes for array in arrays) > _BYTES_A_SECOND * max(seconds, 1):
            return
        # Far storage is written while the run goes on. What took less time than the last write is quicker done again.
        if self.folder.is_local:
            self.record(name(), arrays)
        elif self._offered is None or self._offered.done():
            self._settle()
            self._offered = self._writer.submit(self.record, name(), arrays)

    def _settle(self) -> None:
        """Wait for the write that is under way, and raise its error."""
        offered, self._offered = self._offered, None
        if offered is not None:
            offered.result()

    def forget(self, prefix: str) -> None:
        self._settle()
        for name in [name for name in self._names if name.startswith(prefix)]:
            (self.folder / "saved" / name).delete()
            self._names.remove(name)

    def close(self, keep: bool) -> None:
        self._owner.stop()
        self._writer.shutdown()
        if keep and self._names:
            (self.folder / "scratch").delete()
            (self.folder / "owner").delete()
        else:
            self.folder.delete()

    def _claim(self, version: bytes) -> None:
        chosen = None
        for info in self._work_dir.children():
            folder = self._work_dir.at(info.path)
            is_of_this_command = info.base_name.startswith(self._prefix)
            if not is_of_this_command or life_in(folder, (folder / "input").exists()) is Life.ALIVE:
                continue
            earlier = read_if_there(folder / "input") if self.resumable else None
            same_input = earlier == version
            if same_input and chosen is None:
                chosen = folder
                continue
            if earlier is not None and not same_input:  # Some object stores still list a folder that was emptied.
                self._progress.warn("the input has changed since the run that was cut short, so this one starts afresh")
            folder.delete()
        if chosen is not None:
            self.folder = chosen
            self._owner.beat(chosen)
            time.sleep(0.1)  # Of two runs that claim it at once, the one that wrote last keeps it.
            self.resumed = self._owner.has(chosen)
        if self.resumed:
            (self.folder / "scratch").delete()
            self._progress.note(f"resuming from the checkpoint in {self.folder}")
        else:
            self.folder = self._work_dir / f"{self._prefix}{self._owner.id}"
            self._owner.beat(self.folder)
            (self.folder / "input").write(version)


def digest(thing: object) -> str:
    return hashlib.sha256(json.dumps(thing, sort_keys=True).encode()).hexdigest()[:16]
