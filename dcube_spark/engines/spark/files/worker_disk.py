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


def scratch_folder() -> str | None:
    """One of the folders in which Spark itself spills, and which it deletes when the executor ends."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0]
    return folder if os.access(folder, os.W_OK) else None


def copy_of(file: Location) -> pa.Buffer | None:
    """The bytes of a work file, if this executor has them. Such a file never changes, and no name is used twice."""
    if (path := _place(file)) is not None:
        with contextlib.suppress(OSError), pa.OSFile(str(path)) as copy:
            os.utime(path)
            return copy.read_buffer()
    return None


def keep_copy(file: Location, buffers: Sequence[Any]) -> None:
    if (path := _place(file)) is None:
        return
    draft = path.with_name(uuid.uuid4().hex)
    with contextlib.suppress(OSError):  # The disk is full, or another worker has deleted what this one was about to.
        path.parent.mkdir(exist_ok=True)
        copies = sorted(
            (seen.st_mtime_ns, seen.st_size, copy) for copy in path.parent.iterdir() for seen in [copy.stat()]
        )
        held = sum(size for _, size, _ in copies)
        room = min(MOST_COPIED, (shutil.disk_usage(path.parent).free + held) // 8) - sum(map(len, buffers))
        for _, size, oldest in copies:
            if held > room:
                oldest.unlink()
                held -= size
        if held <= room:
            with draft.open("wb") as copy:
                copy.writelines(buffers)
            draft.replace(path)


def _place(file: Location) -> Path | None:
    folder = scratch_folder()
    return None if folder is None else Path(folder, "dcube-copies", hashlib.sha256(str(file).encode()).hexdigest()[:32])
