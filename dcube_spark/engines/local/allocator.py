"""Watches the size of the process, and tells glibc's allocator when to keep freed memory and when to give it back.

That allocator keeps what a thread frees for that thread's later use. Where parts come and go in many sizes, as in
a regrouping, that can be half of the budget.
"""

import contextlib
import ctypes
import os
from functools import cache

from dcube_spark.engines.local.budget import INTERPRETER

# The process's size is looked at each time that this many bytes of parts have been handled, or more in a large budget.
_STEP = 4 << 20
# The rest of the budget is for what the process gains before it is next looked at.
_FULL = 0.75
# M_TRIM_THRESHOLD, M_MMAP_THRESHOLD at its largest, and M_ARENA_MAX, by their numbers in malloc.h.
_REUSING = {-1: 1 << 30, -3: 32 << 20, -8: 1}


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
                give_back_freed_memory()
                # Memory that is really in use must not cause a trim at every step.
                self._most = max(_FULL * self._budget, _resident() + self._budget / 16)
                return max(int(_resident() - self._allowed), 0)
        return 0


def give_back_freed_memory() -> None:
    with contextlib.suppress(OSError, AttributeError, TypeError):  # Only glibc has the function.
        ctypes.CDLL(None).malloc_trim(0)


def _resident() -> int:
    with open("/proc/self/statm") as sizes:
        return int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@cache
def reuse_freed_memory() -> None:
    """Make glibc keep freed arrays for any thread's next ones.

    Otherwise most of them go back to the system, which then clears their pages again: a sixth of a search's time.
    It affects the whole process, so it is for the command and for Spark's workers, and never for a caller's program.
    """
    with contextlib.suppress(OSError, AttributeError, ValueError):
        if os.confstr("CS_GNU_LIBC_VERSION"):
            for parameter, value in _REUSING.items():
                ctypes.CDLL(None).mallopt(parameter, value)
