"""Watches the size of the process, and has glibc's allocator give back freed memory when that nears the budget.

That allocator keeps what a thread frees for that thread's later use. Where parts come and go in many sizes, as in
a regrouping, that can be half of the budget.
"""

import contextlib
import os

from dcube_spark.engines.local.budget import INTERPRETER

# The process's size is looked at each time that this many bytes of parts have been handled, or more in a large budget.
_STEP = 4 << 20
# The rest of the budget is for what the process gains before it is next looked at.
_FULL = 0.75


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
                _trim()
                # Memory that is really in use must not cause a trim at every step.
                self._most = max(_FULL * self._budget, _resident() + self._budget / 16)
                return max(int(_resident() - self._allowed), 0)
        return 0


def _trim() -> None:
    """With another C library it does nothing."""
    with contextlib.suppress(OSError, AttributeError, ValueError, ImportError):
        if os.confstr("CS_GNU_LIBC_VERSION"):
            import ctypes

            ctypes.CDLL(None).malloc_trim(0)


def _resident() -> int:
    with open("/proc/self/statm") as sizes:
        return int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
