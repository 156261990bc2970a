"""Keeps very large arrays in temporary files, for a driver whose values would not fit its memory.

The search for blocks holds some twenty arrays with a number for most values, and reads each from end to end. So they
can lie in files that are mapped into memory, and only the pages that were just read need be held.
"""

import contextlib
import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

# An array is paged if it would take this share of the budget.
_SHARE = 1 / 128
_SMALLEST = 1 << 20
# Each file holds a descriptor, of which a process may have only 1,024.
_MOST_FILES = 512
_SECONDS_HELD = 0.03
_CAN_PAGE = hasattr(os, "posix_fallocate")

_budgets: list[int] = []
# Those who have yet to be told that a file could not be made.
_unwarned: list[Callable[[str], None]] = []
_files: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()
_lock = threading.Lock()
_releasing = threading.Event()


@contextlib.contextmanager
def paging(budget: int, warn: Callable[[str], None]) -> Iterator[None]:
    _budgets.append(budget)
    _unwarned.append(warn)
    try:
        yield
    finally:
        _budgets.remove(budget)
        with contextlib.suppress(ValueError):
            _unwarned.remove(warn)


def is_paged(size: int) -> bool:
    """Whether so many bytes should go to a file."""
    return _CAN_PAGE and size >= _SMALLEST and size >= _SHARE * min(_budgets, default=np.inf)


def new_array(size: int, dtype: DTypeLike, zeroed: bool = False) -> NDArray[Any]:
    """`np.empty` or `np.zeros`. It is in memory after all if no file can be made."""
    if _budgets and is_paged(nbytes := size * np.dtype(dtype).itemsize) and len(_files) < _MOST_FILES:
        try:
            return np.frombuffer(_mapped(nbytes), dtype)
        except OSError as error:
            while _unwarned:
                cause = f"no file can be made in {tempfile.gettempdir()} ({error.strerror})"
                _unwarned.pop()(f"{cause}, so the driver may pass its --memory; point TMPDIR at a disk with room")
    return np.zeros(size, dtype) if zeroed else np.empty(size, dtype)


def end_to_end(*arrays: NDArray[Any]) -> NDArray[Any]:
    """`np.concatenate`, into a `new_array`."""
    return np.concatenate(arrays, out=new_array(sum(map(len, arrays)), np.result_type(*{a.dtype for a in arrays})))


def _mapped(size: int) -> mmap.mmap:
    with tempfile.TemporaryFile(prefix="dcube-") as file:
        # A full disk is then an error here, and not a crash at some later write.
        os.posix_fallocate(file.fileno(), 0, size)
        mapped = mmap.mmap(file.fileno(), size)
    with _lock:
        _files.add(mapped)
        if not _releasing.is_set():
            _releasing.set()
            threading.Thread(target=_release_pages, name="dcube-paging", daemon=True).start()
    return mapped


def _release_pages() -> None:
    """The system would leave them with the process, and YARN ends a container that seems too large."""
    while _release_once():
        time.sleep(_SECONDS_HELD)


def _release_once() -> bool:
    with _lock:
        for mapped in _files:
            mapped.madvise(mmap.MADV_DONTNEED)
        if not (_files and _budgets):
            _releasing.clear()
        return _releasing.is_set()
