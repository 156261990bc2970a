"""Watches the size of the process, and tells glibc's allocator when to keep freed memory and when to give it back.

That allocator keeps what a thread frees for that thread's later use. Where parts come and go in many sizes, as in
a regrouping, that can be half of the budget. Yet what it gives back must be cleared again before its next use.
"""

import contextlib
import os
from collections.abc import Iterator

from dcube_spark.engines.local.budget import INTERPRETER

# The process's size is looked at each time that this many bytes of parts have been handled, or more in a large budget.
_STEP = 4 << 20
# The rest of the budget is for what the process gains before it is next looked at.
_FULL = 0.75
# Parameters of `mallopt`, by their numbers in malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
# Left to itself, glibc raises the threshold for mapping to at most this, and the one for trimming to twice that.
_LARGEST_REUSED = 32 << 20
_MOST_KEPT = 1 << 30


class Trimmer:
    def __init__(self, budget: int) -> None:
        self._budget, self._handled, self._most = budget, 0, _FULL * budget
        # What the caller's program holds already, such as a notebook's frames, is no reason to spill.
        self._allowed = _FULL * budget
        with contextlib.suppress(OSError):
            self._allowed += max(_resident() - INTERPRETER, 0)

    def handled(self, size: int) -> int:
        """Count so many bytes of parts. Returns how many bytes the process is seen to have too many."""
        self._handled += size
        if self._handled < max(_STEP, self._budget >> 8):
            return 0
        self._handled = 0
        with contextlib.suppress(OSError):  # Only Linux has the file.
            if _resident() > self._most:
                _call_glibc("malloc_trim", 0)
                # Memory that is really in use must not cause a trim at every step.
                self._most = max(_FULL * self._budget, _resident() + self._budget / 16)
                return max(int(_resident() - self._allowed), 0)
        return 0


def reuse_freed_memory() -> None:
    """Make glibc keep freed arrays for any thread's next ones. It lasts, so it is for a process of dcube's own.

    Otherwise most of them go back to the system, which then clears their pages again: a tenth of a search's time.
    """
    _call_glibc("mallopt", _ARENA_MAX, 1)
    _keep_freed(_MOST_KEPT)


@contextlib.contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """The same for a while, in a process that goes on to run others' code. It ends at limits that glibc itself uses."""
    _keep_freed(_MOST_KEPT)
    try:
        yield
    finally:
        _keep_freed(2 * _LARGEST_REUSED)
        _call_glibc("malloc_trim", 0)


def _keep_freed(size: int) -> None:
    _call_glibc("mallopt", _MMAP_THRESHOLD, _LARGEST_REUSED)
    _call_glibc("mallopt", _TRIM_THRESHOLD, size)


def _call_glibc(function: str, *arguments: int) -> None:
    """With another C library it does nothing."""
    with contextlib.suppress(OSError, AttributeError, ValueError, ImportError):
        if os.confstr("CS_GNU_LIBC_VERSION"):
            import ctypes

            getattr(ctypes.CDLL(None), function)(*arguments)


def _resident() -> int:
    with open("/proc/self/statm") as sizes:
        return int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
