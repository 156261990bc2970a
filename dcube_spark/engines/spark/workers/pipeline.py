"""Runs tasks inside a Python worker, and carries their errors to the driver."""

import base64
import contextlib
import gc
import json
import re
import socket
import sys
import zipimport
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from dcube_spark.core import errors
from dcube_spark.core.fingerprint import code_digest
from dcube_spark.engines.spark.internals import socket_to_executor
from dcube_spark.engines.spark.workers.records import Task, as_bytes
from dcube_spark.formats.chunks import CannotSplit


class MayBeACopy(errors.DCubeError):
    """A worker's file is not plainly the one that the driver sees at that path."""


class LacksLibrary(errors.DCubeError):
    """A task imported something besides NumPy and pyarrow, as the reader of xlsx does."""


SAME_CODE_ADVICE = "install the same build on both, or uninstall it from the workers, and the driver will send its own"
# How a worker fails that cannot even unpickle a task.
_LACKS_OUR_NAME = re.compile(r"No module named 'dcube_spark|Can't get attribute '\w+' on <module 'dcube_spark")
_KINDS = (errors.DCubeError, errors.InputError, errors.IntegrityError, CannotSplit, MayBeACopy)
_ERRORS = {kind.__name__: kind for kind in _KINDS}


@dataclass(frozen=True)
class Pipeline:
    """A chain of tasks inside one Python worker, each of which reads the output of the one before."""

    tasks: Sequence[Task] = ()
    driver_code: str = field(default_factory=code_digest)

    def then(self, task: Task) -> "Pipeline":
        return Pipeline((*self.tasks, task))

    def __call__(self, items: Iterable[Any]) -> Iterator[tuple[str, bytes]]:
        try:
            if code_digest() != self.driver_code:
                raise errors.DCubeError(
                    f"a Spark worker has dcube-spark's code {code_digest()}, and the driver has {self.driver_code}; "
                    + SAME_CODE_ADVICE
                )
            _hurry_worker()
            for task in self.tasks:
                items = task(iter(items))
            yield from ((key, as_bytes(data)) for key, data in items)
            _forget_zip_importers()
        except errors.DCubeError as error:
            # Spark hands the driver only the text of a failure, in which `explained` finds this again.
            carried = base64.b64encode(json.dumps([type(error).__name__, error.with_flags]).encode()).decode()
            raise RuntimeError(f"{error} [dcube:{carried}]") from None


def _hurry_worker() -> None:
    """Spare each task two waits that together take as long as a short pass."""
    if (connection := socket_to_executor()) is not None:
        _freeze_modules(len(sys.modules))
        # The JVM holds back a task's input until the task is acknowledged, which Linux puts off for 40 ms.
        with contextlib.suppress(OSError, AttributeError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


@cache
def _freeze_modules(count: int) -> None:
    """pyspark collects garbage after every task, and would walk all the imported modules each time."""
    gc.collect()
    gc.freeze()


def _forget_zip_importers() -> None:
    """Before each task, Spark 4.1 and older have every one of these read its archive's index again, for milliseconds.

    Python makes a new one when it needs it, from the index that it has read already.
    """
    for path, finder in list(sys.path_importer_cache.items()):
        if isinstance(finder, zipimport.zipimporter):
            del sys.path_importer_cache[path]


def explained(failure: Exception) -> errors.DCubeError | None:
    """The error of dcube's that made a Spark job fail, if one did."""
    match = re.search(r"\[dcube:([A-Za-z0-9+/=]+)\]", str(failure))
    if match is None and _LACKS_OUR_NAME.search(str(failure)):
        return errors.DCubeError(f"a Spark worker lacks the driver's code of dcube-spark; {SAME_CODE_ADVICE}")
    if match is None:
        lacking = re.search(r"ModuleNotFoundError: No module named '([\w.]+)'", str(failure))
        return LacksLibrary(f"Spark's workers lack the Python module {lacking[1]}") if lacking else None
    kind, message = json.loads(base64.b64decode(match[1]))
    return _ERRORS[kind](message)
