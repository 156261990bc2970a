"""Runs work on threads. NumPy, pyarrow and the kernels release the interpreter's lock while they work."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def map_ordered(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """The results in order, with only a few items in flight, so that a long stream takes bounded memory."""
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, "dcube")
    flying: deque[Future[R]] = deque()
    iterator = iter(items)
    try:
        while True:
            try:
                item = next(iterator)
            except StopIteration:
                break
            except Exception:
                # A fault in an earlier item comes first, so the message does not depend on the threads.
                yield from (future.result() for future in flying)
                raise
            flying.append(pool.submit(function, item))
            del item
            while flying and (len(flying) > threads or flying[0].done()):
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def drain_on_threads(work: Callable[[Iterator[T]], R], items: Sequence[T], threads: int) -> list[R]:
    """Run `work` once on each thread. The threads draw the items from one queue, until it is empty or one fails."""
    threads = min(threads, len(items))
    if threads <= 1:
        return [work(iter(items))]
    queue = deque(items)
    lock = threading.Lock()

    def draw() -> Iterator[T]:
        while True:
            with lock:
                if not queue:
                    return
                item = queue.popleft()
            yield item

    def drain() -> None:
        with lock:
            queue.clear()

    def guarded() -> R:
        try:
            return work(draw())
        finally:
            drain()

    with ThreadPoolExecutor(threads - 1, "dcube") as pool:
        try:
            others = [pool.submit(guarded) for _ in range(threads - 1)]
            return [guarded(), *(future.result() for future in others)]
        finally:
            drain()
