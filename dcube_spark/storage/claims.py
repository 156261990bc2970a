"""Says who is working in a folder, on any file system, and tells a live process from one that was killed."""

import contextlib
import enum
import json
import os
import random
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from dcube_spark.core.errors import DCubeError
from dcube_spark.storage.exclusive import is_exclusive, may_be_exclusive
from dcube_spark.storage.location import Location, read_if_there

_HEARTBEAT = 5.0
_TRIES = 12


class Life(enum.Enum):
    ALIVE = "alive"
    ENDED = "known to have ended"
    SILENT = "killed, stalled or cut off"


class Owner:
    """This process, as the file `owner` of a folder names it."""

    def __init__(self) -> None:
        self.id = uuid.uuid4().hex[:8]
        self._facts = {"host": _host(), "pid": os.getpid(), "born": _birth(os.getpid()), "id": self.id}
        self._stop = threading.Event()
        self._heart: threading.Thread | None = None

    def beat(self, folder: Location) -> None:
        facts = self._facts | {"beat": time.time(), "may_overwrite": not may_be_exclusive(folder)}
        (folder / "owner").write(json.dumps(facts).encode())

    def has(self, folder: Location) -> bool:
        return self.id.encode() in (read_if_there(folder / "owner") or b"")

    def keep_beating(self, folder: Location) -> None:
        def beat() -> None:
            while not self._stop.wait(_HEARTBEAT):
                with contextlib.suppress(Exception):  # If the folder is out of reach, the run itself will say so.
                    self.beat(folder)

        self._heart = threading.Thread(target=beat, name="dcube-heartbeat", daemon=True)
        self._heart.start()

    def stop(self) -> None:
        self._stop.set()
        if self._heart is not None and self._heart.is_alive():  # A signal may have come as it was being started.
            self._heart.join()


@contextlib.contextmanager
def exclusively(claims: Location, what: str) -> Iterator[Callable[[], None]]:
    """Be the only writer of `what`, or fail. Gives a function that fails if the claim has been taken away since.

    Not every store can create a file only if it is absent. So each writer makes a claim of its own, and then looks for
    others. Of two at once, at least one sees the other.
    """
    owner = Owner()
    mine = claims / owner.id

    def check() -> None:
        if not (mine / "held").exists():
            raise DCubeError(f"another run took this one for dead and took over {what}, so nothing more is written")

    try:
        for attempt in range(_TRIES + 1):
            owner.beat(mine)
            if not (rivals := _live_claims(claims, mine, what)):
                break
            mine.delete()
            if attempt == _TRIES or any((rival / "held").exists() for rival in rivals):
                raise DCubeError(f"another run is writing to {what}; try again when it has ended")
            time.sleep(random.SystemRandom().uniform(0, 0.1 * (attempt + 1)))
        (mine / "held").write(b"")
        owner.keep_beating(mine)
        yield check
    finally:
        owner.stop()
        mine.delete()


def _live_claims(claims: Location, mine: Location, what: str) -> list[Location]:
    """The others' claims. Those of processes that have ended or fallen silent are deleted."""
    live = []
    for folder in (claims / info.base_name for info in claims.children() if info.base_name != mine.name):
        if (life := life_in(folder)) is Life.ALIVE:
            live.append(folder)
            continue
        # A silent writer may only have stalled. It is harmless only if the store will refuse its late commit.
        if life is Life.SILENT and (_owner_of(folder).get("may_overwrite", True) or not is_exclusive(mine)):
            raise DCubeError(
                f"another run was writing to {what} and has fallen silent, and this store cannot keep it from "
                f"overwriting a later commit; once you are sure that it has ended, delete {folder}"
            )
        (folder / "held").delete()
        folder.delete()
    return live


def life_in(folder: Location, is_set_up: bool = False) -> Life:
    """Whether a process works in the folder. `is_set_up` says that one has, so it is not about to start."""
    if not (seen := read_if_there(folder / "owner")):
        # Its run has ended, or the file is about to be written: for the first time, or anew on storage that
        # cannot replace a file at once.
        time.sleep(_HEARTBEAT / 3 if not folder.is_local else 0 if is_set_up else 0.5)
        if read_if_there(folder / "owner"):
            return Life.ALIVE
        return Life.SILENT if (folder / "held").exists() else Life.ENDED
    owner = _owner_of(folder)
    # Release 7c50a16 named no boot.
    if owner.get("host") in (_host(), re.sub(r" [0-9a-f-]{36} ", " ", _host())) and os.name == "posix":
        if _birth(owner["pid"]) != owner["born"]:
            return Life.ENDED
        if time.time() - owner["beat"] < 60 * _HEARTBEAT:
            return Life.ALIVE
    # Another machine's clock may be off by any amount, so only a further beat counts.
    deadline = time.monotonic() + 4 * _HEARTBEAT
    while time.monotonic() < deadline:
        time.sleep(_HEARTBEAT / 5)
        if read_if_there(folder / "owner") != seen:
            return Life.ALIVE
    return Life.SILENT


def _owner_of(folder: Location) -> dict[str, Any]:
    with contextlib.suppress(ValueError, TypeError):
        return dict(json.loads(read_if_there(folder / "owner") or b""))
    return {}


def _host() -> str:
    """What shares this one's process ids. Machines may share a host name, and containers a machine."""
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return f"{socket.gethostname()} {boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _birth(pid: int) -> str | None:
    """A process's start time, or None if it has ended. A restarted container reuses process ids."""
    if os.name != "posix":
        return ""
    try:
        os.kill(pid, 0)  # Signal 0 only asks whether the process exists.
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    with contextlib.suppress(OSError), open(f"/proc/{pid}/stat") as stat:
        fields = stat.read().rpartition(")")[2].split()
        return None if fields[0] == "Z" else fields[19]
    return ""
