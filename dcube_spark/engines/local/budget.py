"""Divides the memory budget, and finds the default one."""

import contextlib
import math
import os
from dataclasses import dataclass
from pathlib import Path

from dcube_spark.engines.options import RunOptions

_MB = 1 << 20
# Python with NumPy and pyarrow loaded, and what their allocators hold on to.
INTERPRETER = 130 * _MB
# While a chunk is parsed and its neighbours wait, a thread holds this many times the chunk's size.
_COPIES_OF_A_CHUNK = 10
# The driver's arrays for one value: its masses in the tensor, the remainder and the block, its code and sort space.
_PER_VALUE = 64


@dataclass(frozen=True)
class Budget:
    memory: int
    threads: int
    chunk_bytes: int
    part_size: int

    @staticmethod
    def of(options: RunOptions) -> "Budget":
        memory = options.memory or machine_memory() // 2
        working = max(memory - INTERPRETER, 0) // 3
        threads = options.threads or max(min(machine_cores(), working // (_COPIES_OF_A_CHUNK * _MB)), 1)
        chunk = min(max(working // (threads * _COPIES_OF_A_CHUNK), _MB // 4), 16 * _MB)
        if options.part_size:
            return Budget(memory, threads, 8 * options.part_size, options.part_size)
        return Budget(memory, threads, chunk, chunk // 8)

    def for_parts(self, values: int, dictionary_bytes: int) -> int:
        """The memory left for parts, after the buffers, the dictionaries and the arrays for this many values."""
        working = self.threads * self.chunk_bytes * _COPIES_OF_A_CHUNK
        bookkeeping = values * (_PER_VALUE + 8 * self.scan_threads(values)) + dictionary_bytes
        return max(int(0.85 * (self.memory - INTERPRETER - working - bookkeeping)), 0)

    def scan_threads(self, keys: int) -> int:
        """The threads for a pass. Each has its own sums of this many keys, and all get a quarter of the budget."""
        return max(min(self.threads, self.memory // 4 // max(8 * keys, 1)), 1)

    def largest_number(self, order: int) -> int:
        """The largest whole number that is its own provisional code. Each number up to it takes five bytes."""
        return min(max(self.memory // (50 * order), 1 << 16), 1 << 27)


def machine_memory(cgroup_root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """The machine's memory, or the limit of this process's cgroup if that is less."""
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name, controller in (("memory.max", ""), ("memory.limit_in_bytes", "memory")):
        sizes += [int(text) for text in _cgroup_values(cgroup_root, membership, controller, name) if text.isdigit()]
    return min(sizes, default=4 << 30)


def machine_cores(cgroup_root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for text in _cgroup_values(cgroup_root, membership, "", "cpu.max"):
        quota, _, period = text.partition(" ")
        if quota.isdigit() and period.isdigit():
            counts.append(math.ceil(int(quota) / int(period)))
    return max(min(counts), 1)


def _cgroup_values(root: Path, membership: Path, controller: str, name: str) -> list[str]:
    """A setting of this process's cgroup and of each above it, since the limits of all of them apply."""
    groups = {Path()}
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                groups |= {Path(path.lstrip("/")), *Path(path.lstrip("/")).parents}
    values = []
    for group in groups:
        with contextlib.suppress(OSError):
            values.append((root / controller / group / name).read_text().strip())
    return values
