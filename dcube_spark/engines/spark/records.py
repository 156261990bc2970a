"""What travels through Spark: records of a key and some bytes.

A key reads kind/group/name. A task's records whose kind starts with @ are its answer to the driver, and the others
are data to be kept on the cluster. A shuffle brings together the records of one group.
"""

import base64
import gc
import json
import re
import sys
import zipimport
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcube_spark import errors
from dcube_spark.arrays import Array, Masses
from dcube_spark.intake.chunks import CutInsideQuotes
from dcube_spark.tensor import packing
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import Totals
from dcube_spark.tensor.sums import Sums

# Inside a task the data may also be a Part or a buffer, which spares a copy.
Record = tuple[str, Any]
Task = Callable[[Iterator[Any]], Iterable[Record]]

# Sums are sent by range of keys, so that no reducer holds all of a large dimension.
_RANGE_BITS = 20
_ERRORS = {
    kind.__name__: kind for kind in (errors.DCubeError, errors.InputError, errors.IntegrityError, CutInsideQuotes)
}


def kind_of(key: str) -> str:
    return key.partition("/")[0]


def group_of(key: str) -> str:
    return key.split("/")[1]


def is_answer(key: str) -> bool:
    return key.startswith("@")


def as_bytes(data: Any) -> bytes:
    return data.pack() if isinstance(data, Part) else bytes(data)


def as_part(record: Record) -> Part:
    key, data = record
    return data if isinstance(data, Part) else Part.unpack(data, f"the work data {key}")


@dataclass(frozen=True)
class Pipeline:
    """Tasks that run one into the next inside one Python worker."""

    tasks: Sequence[Task] = ()

    def then(self, task: Task) -> "Pipeline":
        return Pipeline((*self.tasks, task))

    def __call__(self, items: Iterable[Any]) -> Iterator[tuple[str, bytes]]:
        _hasten_next_task()
        try:
            for task in self.tasks:
                items = task(iter(items))
            yield from ((key, as_bytes(data)) for key, data in items)
        except errors.DCubeError as error:
            # Spark hands the driver only the text of a failure, in which `explained` finds this again.
            carried = base64.b64encode(json.dumps([type(error).__name__, str(error)]).encode()).decode()
            raise RuntimeError(f"{error} [dcube:{carried}]") from None


def _hasten_next_task() -> None:
    """Spare a reused Python worker two chores between tasks, which take longer than a late pass does."""
    if "pyspark.worker" not in sys.modules:
        return
    # Spark 3.5 has each cached importer read its whole zip file's index again. Python remakes one on demand.
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            del sys.path_importer_cache[path]
    # Spark collects garbage after each task, which would walk through all of NumPy, pyarrow and pyspark each time.
    if not gc.get_freeze_count():
        gc.freeze()


def explained(failure: Exception) -> errors.DCubeError | None:
    """The error of dcube's that made a Spark job fail, if one did."""
    match = re.search(r"\[dcube:([A-Za-z0-9+/=]+)\]", str(failure))
    if match is None:
        return None
    kind, message = json.loads(base64.b64decode(match[1]))
    return _ERRORS[kind](message)


class RangeSums:
    """The sums for one range of keys. A reducer adds many answers to one of these, and packs it once."""

    def __init__(self, data: bytes) -> None:
        self._start, size = packing.unpack(data, "a task's answer")[1]
        self._sums = Sums(size, size)
        self.add(data)

    def add(self, other: "bytes | RangeSums") -> None:
        self._sums.add(*_unpack_sums(as_bytes(other))[1:])

    def __bytes__(self) -> bytes:
        return _pack_sums(self._start, self._sums.size, *self._sums.items())


def totals_records(totals: Totals) -> Iterator[Record]:
    """Only the keys that the task saw, never an array of all values."""
    yield "@sums/counts/", _pack_sums(0, 3, np.arange(3), np.array([totals.read, totals.kept, totals.mass]))
    for slot, sums in enumerate(totals.sums):
        size = min(1 << max(_RANGE_BITS, sums.size.bit_length() - 11), sums.size or 1)
        for start, keys, masses in sums.ranges(size):
            yield f"@sums/{slot}-{start // size:04d}/", _pack_sums(start, size, keys, masses)


def add_records(totals: Totals, records: Iterable[Record]) -> None:
    """Add the sums that tasks sent to the driver's totals."""
    for key, data in records:
        start, keys, masses = _unpack_sums(data)
        if group_of(key) == "counts":
            counts = dict(zip(keys.tolist(), masses.tolist(), strict=True))
            totals.read += counts.get(0, 0)
            totals.kept += counts.get(1, 0)
            totals.mass += counts.get(2, 0)
        else:
            totals.sums[int(group_of(key).partition("-")[0])].add(keys + start, masses)


def merge_sums(one: bytes | RangeSums, other: bytes | RangeSums) -> RangeSums:
    """The reducer. Only sums share a key."""
    merged = one if isinstance(one, RangeSums) else RangeSums(one)
    merged.add(other)
    return merged


def _pack_sums(start: int, size: int, keys: Array, masses: Masses) -> bytes:
    """The keys count from `start`. Each travels as the step from the one before, which mostly fits a byte."""

    def narrow(array: Array) -> Array:
        return array.astype(np.min_scalar_type(array.max(initial=0)))

    return packing.pack([narrow(keys[:1]), narrow(np.diff(keys)), narrow(masses)], [start, size])


def _unpack_sums(data: bytes) -> tuple[int, Array, Masses]:
    (first, steps, masses), (start, size) = packing.unpack(data, "a task's answer")
    keys = np.concatenate([first, steps], dtype=np.int32 if start + size < 2**31 else np.int64, casting="unsafe")
    return start, np.cumsum(keys, out=keys), masses.astype(np.int64)
