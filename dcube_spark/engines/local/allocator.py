"""Makes glibc's allocator give freed memory back.

It keeps what a thread frees for that thread's later use. Where parts come and go in many sizes, as in a regrouping,
that can be half of the budget.
"""

import contextlib
import os

# The process's size is looked at each time that this many bytes of parts have been handled, or more in a large budget.
_STEP = 4 << 20


class Trimmer:
    def __init__(self, budget: int) -> None:
        self._budget, self._handled, self._most = budget, 0, 0.8 * budget

    def handled(self, size: int) -> None:
        self._handled += size
        if self._handled < max(_STEP, self._budget >> 8):
            return
        self._handled = 0
        with contextlib.suppress(OSError, AttributeError):  # Other systems have neither the file nor the function.
            if _resident() > self._most:
                import ctypes

                ctypes.CDLL(None).malloc_trim(0)
                # Memory that is really in use must not cause a trim at every step.
                self._most = max(0.8 * self._budget, _resident() + self._budget / 16)


def _resident() -> int:
    with open("/proc/self/statm") as sizes:
        return int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
