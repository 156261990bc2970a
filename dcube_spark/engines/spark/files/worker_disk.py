"""A worker's own disk, and the copies of work files that it keeps there to spare itself fetching them again."""

import contextlib
import hashlib
import os
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from dcube_spark.storage.location import Location

# An executor keeps at most this many bytes, and at most an eighth of its free space. The oldest in use go first.
MOST_COPIED = 2 << 30
# Each new copy looks at all the others.
_MOST_COPIES = 1024


def scratch_folder() -> str | None:
    """One of the folders in which Spark itself spills, and which it deletes when the executor ends."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0]
    return folder if os.access(folder, os.W_OK) else None


def mapped(path: str) -> pa.Buffer:
    """A file's bytes, with no copy where its file system allows that."""
    with contextlib.suppress(OSError), pa.memory_map(path) as file:
        return file.read_buffer()
    with pa.OSFile(path) as file:
        return file.read_buffer()


def copy_of(file: Location) -> pa.Buffer | None:
    """This executor's copy of a work file, with any tuples unsqueezed. No file changes, and no name is used twice."""
    if (path := _place(file)) is not None:
        with contextlib.suppress(OSError):
            os.utime(path)
            return mapped(str(path))
    return None


def keep_copy(file: Location, buffers: Sequence[Any]) -> None:
    if (path := _place(file)) is None:
        return
    draft = path.with_name(uuid.uuid4().hex)
    with contextlib.suppress(OSError):  # The disk is full, or another worker has deleted what this one was about to.
        path.parent.mkdir(0o700, exist_ok=True)
        copies = sorted((copy.stat().st_mtime_ns, copy.stat().st_size, copy.path) for copy in os.scandir(path.parent))
        held = sum(size for _, size, _ in copies)
        room = min(MOST_COPIED, (shutil.disk_usage(path.parent).free + held) // 8) - sum(map(len, buffers))
        for number, (_, size, oldest) in enumerate(copies):
            if held > room or len(copies) - number >= _MOST_COPIES:
                os.unlink(oldest)
                held -= size
        if held <= room:
            with draft.open("wb") as copy:
                copy.writelines(buffers)
            draft.replace(path)


def _place(file: Location) -> Path | None:
    folder = scratch_folder()
    return None if folder is None else Path(folder, "dcube-copies", hashlib.sha256(str(file).encode()).hexdigest()[:32])
