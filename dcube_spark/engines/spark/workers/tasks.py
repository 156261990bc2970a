"""What workers do with kept data."""

import json
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby
from typing import Any

import pyarrow as pa

from dcube_spark.core.errors import IntegrityError, first_line
from dcube_spark.engines.spark.files.worker_disk import MOST_COPIED, copy_of, keep_copy, mapped
from dcube_spark.engines.spark.workers.records import Record, as_bytes, as_part, is_answer, record_kind
from dcube_spark.engines.spark.workers.sum_records import merge_sums
from dcube_spark.storage.folder import SEGMENTS
from dcube_spark.storage.location import Location
from dcube_spark.tensor import packing
from dcube_spark.tensor.part import Packer, Part
from dcube_spark.tensor.stored import StoredPart
from dcube_spark.tensor.tensor import PartWriter

# Makes a record into a file's name, its bytes, and what a manifest says of it.
FileMaker = Callable[[Record], tuple[str, pa.Buffer, dict[str, Any]]]
_READ_BY_WORKERS = ("raw", "values", "tables", "dictionary", "part")


def packed(parts: Iterable[tuple[str, Part]], part_size: int) -> Iterator[Record]:
    """Small parts joined. Each takes the key of the last that went into it, so a retried task gives the same keys."""
    packer, last = Packer(part_size), ""
    for key, part in parts:
        for joined in packer.add(part, in_order=True):
            # Those that waited come out ahead of a large part, and under their own key.
            yield (last if joined is not part and packer.is_large(part) else key), joined
        last = key
    yield from ((last, joined) for joined in packer.flush())


def folder_of_kind(kind: str) -> str:
    """The subfolder for one kind of record, named as Spark's own writer names it."""
    return f"kind={kind}"


def with_receipts(folder: Location | None, records: Iterator[Record], is_near: bool = False) -> Iterator[Record]:
    """Answer with a receipt for each record of data. Given a folder, the data goes there instead of on to Spark.

    A folder that `is_near` is on this machine's disk, where squeezing parts would only slow every pass.
    """
    written = 0
    for key, data in records:
        if is_answer(key):
            yield key, data
            continue
        buffers = data.pieces(squeeze=not is_near) if isinstance(data, Part) else [data]
        receipt: dict[str, Any] = {
            "tuples": len(as_part((key, data))) if record_kind(key) in ("raw", "part") else 0,
            "bytes": sum(map(len, buffers)),
        }
        receipt["seal"] = packing.seal(buffers[0])
        if folder is None:
            yield key, b"".join(buffers)
        else:
            # Each attempt at a task writes files of its own, and only the receipts of the one that wins are used.
            name = f"{folder_of_kind(record_kind(key))}/{key.replace('/', '-')}-{uuid.uuid4().hex[:8]}"
            (folder / name).write(*buffers)
            is_worth_a_copy = record_kind(key) in _READ_BY_WORKERS and not is_near
            if is_worth_a_copy and (written := written + receipt["bytes"]) <= MOST_COPIED // 8:
                keep_copy(folder / name, data.pieces() if isinstance(data, Part) else buffers)
            receipt["file"] = name
        yield f"@kept/{key}", json.dumps(receipt).encode()


def load_files(
    folder: Location, kind: str, records: Iterator[Record], is_near: bool = False, worth_copies: bool = False
) -> Iterator[Record]:
    """Replace each receipt of one kind by the data that it is for. `worth_copies` says that it will be read again."""
    for key, data in records:
        if record_kind(key) == kind:
            receipt = json.loads(data)
            file = folder / receipt["file"]
            if is_near or (data := copy_of(file)) is None:
                data = _checked(file, receipt, is_near)
                if worth_copies:
                    keep_copy(file, (data := as_part((key, data))).pieces())
        yield key, data


def _checked(file: Location, receipt: dict[str, Any], is_near: bool) -> pa.Buffer:
    try:
        data = mapped(file.path) if is_near else file.read()
    except FileNotFoundError:
        raise IntegrityError(f"the work file {file} is missing") from None
    if data.size != receipt["bytes"] or packing.seal(data) != receipt["seal"]:
        raise IntegrityError(f"the work file {file} is damaged or cut short")
    return data


def check_seals(shared: Any, kind: str, records: Iterator[Record]) -> Iterator[Record]:
    """Check each record of one kind against its receipt, since Spark may have recomputed it differently."""
    for key, data in records:
        if record_kind(key) == kind and shared.value.get(key) != packing.seal(data):
            raise IntegrityError(
                f"the work data {key} has changed since it was made, as when an executor is lost and its input is "
                "not deterministic; --work-dir keeps it safe"
            )
        yield key, data


def of_kind(kind: str, records: Iterator[Record]) -> Iterator[Record]:
    return (record for record in records if ("@" if is_answer(record[0]) else record_kind(record[0])) == kind)


def read_stored(parts: Iterator[tuple[int, StoredPart]]) -> Iterator[Record]:
    return ((f"part/{number:06d}/", part.read()) for number, part in parts)


def stored_name(path: str) -> str:
    """What tells a part's file from the others of its tensor, however Spark spells the folders above them."""
    steps = path.split("/")
    return "/".join(steps[-3:]) if steps[-4:-3] == [SEGMENTS] else steps[-1]


def parse_stored(parts: dict[str, tuple[int, StoredPart]], records: Iterator[Record]) -> Iterator[Record]:
    """The parts of a stored tensor, from the (path, bytes) of their files."""
    for path, data in records:
        number, part = parts[stored_name(path)]
        yield f"part/{number:06d}/", part.read(data)


def file_of_part(shared: Any, record: Record) -> tuple[str, pa.Buffer, dict[str, Any]]:
    write: PartWriter = shared.value
    return f"{record[0].strip('/').replace('/', '-')}.parquet", *write(as_part(record))


def make_files(make: FileMaker, folder: Location | None, records: Iterator[Record]) -> Iterator[Record]:
    """Answer with each file's manifest entry. Given a folder, the file goes there instead of on to Spark."""
    for record in records:
        name, data, entry = make(record)
        if folder is None:
            yield f"file/{name}", data
        else:
            (folder / name).write(data)
        yield f"@file/{record[0]}", json.dumps({"file": name} | entry).encode()


def shares_by_id(shares: Sequence[Sequence[Any]], batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
    return (item for batch in batches for number in batch.column(0).to_pylist() for item in shares[number])


def reduce_sorted(records: Iterator[Record]) -> Iterator[Record]:
    for key, group in groupby(records, lambda record: record[0]):
        yield key, reduce(merge_sums, (data for _, data in group))


def sums_as_data(records: Iterator[Record]) -> Iterator[Record]:
    """Turn answers of sums into data to be kept. Other answers gain an @, so that their receipts stay distinct."""
    for key, data in records:
        yield key.removeprefix("@") if record_kind(key) == "@sums" else f"@{key}", as_bytes(data)


def can_reach(pickled: bytes, records: Iterator[Any]) -> Iterator[Record]:
    """Why this worker does not see the driver's file, or nothing if it does.

    The file's location comes pickled, since pyarrow connects to HDFS as soon as it is unpickled.
    """
    for number in records:
        try:
            reason = "" if pickle.loads(pickled).info().is_file else "they do not find a file that the driver sees"
        except (OSError, pa.ArrowException) as error:
            reason = first_line(error)
        yield f"@reached/{number}/", reason.encode()
