"""What workers do in a pass, and with kept data."""

import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby
from typing import Any, TypeVar

import pyarrow as pa

from dcube_spark.engines.spark.records import Record, as_bytes, as_part, is_answer, kind_of, merge_sums, totals_records
from dcube_spark.errors import IntegrityError
from dcube_spark.storage.location import Location
from dcube_spark.tensor import packing
from dcube_spark.tensor.part import Packer, Part
from dcube_spark.tensor.scan import Totals
from dcube_spark.tensor.stored import StoredPart
from dcube_spark.tensor.tensor import PartWriter

T = TypeVar("T")

# Makes a record into a file's name, its bytes, and what a manifest says of it.
FileMaker = Callable[[Record], tuple[str, pa.Buffer, dict[str, Any]]]


def scan_parts(shared: Any, keep: bool, part_size: int, tuples: int, records: Iterator[Record]) -> Iterator[Record]:
    """Steps 1 to 3 of section 3.3 in one: filter the tuples, and sum their masses by value and in all."""
    totals = Totals(shared.value, tuples)
    survivors = ((record[0], totals.visit(as_part(record))) for record in records)
    yield from packed((pair for pair in survivors if keep), part_size)
    yield from totals_records(totals)


def packed(parts: Iterable[tuple[str, Part]], part_size: int) -> Iterator[Record]:
    """Small parts joined. Each takes the key of the last that went into it, so a retried task gives the same keys."""
    packer, last = Packer(part_size), ""
    for key, part in parts:
        full = packer.add(part)
        yield from ((key, joined) for joined in full)
        last = last if full and full[0] is part else key
    yield from ((last, joined) for joined in packer.flush())


def gathered(items: Iterable[T], size_of: Callable[[T], int], enough: int) -> Iterator[list[T]]:
    """The items in order, in lists whose sizes add up to enough, but for the last."""
    waiting, held = [], 0
    for item in items:
        waiting.append(item)
        held += size_of(item)
        if held >= enough:
            yield waiting
            waiting, held = [], 0
    if waiting:
        yield waiting


def folder_of_kind(kind: str) -> str:
    """The subfolder for one kind of record, named as Spark's own writer names it."""
    return f"kind={kind}"


def with_receipts(folder: Location | None, records: Iterator[Record]) -> Iterator[Record]:
    """Answer with a receipt for each record of data. Given a folder, the data goes there instead of on to Spark."""
    for key, data in records:
        if is_answer(key):
            yield key, data
            continue
        buffers = data.pieces() if isinstance(data, Part) else [data]
        receipt: dict[str, Any] = {
            "tuples": len(as_part((key, data))) if kind_of(key) in ("raw", "part") else 0,
            "bytes": sum(map(len, buffers)),
        }
        receipt["seal"] = packing.seal(buffers[0])
        if folder is None:
            yield key, b"".join(buffers)
        else:
            # Each attempt at a task writes files of its own, and only the receipts of the one that wins are used.
            name = f"{folder_of_kind(kind_of(key))}/{key.replace('/', '-')}-{uuid.uuid4().hex[:8]}"
            (folder / name).write(*buffers)
            receipt["file"] = name
        yield f"@kept/{key}", json.dumps(receipt).encode()


def load_files(folder: Location, kind: str, records: Iterator[Record]) -> Iterator[Record]:
    """Replace each receipt of one kind by the data that it is for."""
    for key, data in records:
        if kind_of(key) == kind:
            receipt = json.loads(data)
            try:
                data = (folder / receipt["file"]).read()
            except FileNotFoundError:
                raise IntegrityError(f"the work file {folder / receipt['file']} is missing") from None
            if data.size != receipt["bytes"] or packing.seal(data) != receipt["seal"]:
                raise IntegrityError(f"the work file {folder / receipt['file']} is damaged or cut short")
        yield key, data


def check_seals(shared: Any, kind: str, records: Iterator[Record]) -> Iterator[Record]:
    """Data that Spark has computed again must be what it was the first time."""
    for key, data in records:
        if kind_of(key) == kind and shared.value.get(key) != packing.seal(data):
            raise IntegrityError(
                f"the work data {key} has changed since it was made, as when an executor is lost and its input is "
                "not deterministic; --work-dir keeps it safe"
            )
        yield key, data


def of_kind(kind: str, records: Iterator[Record]) -> Iterator[Record]:
    return (record for record in records if ("@" if is_answer(record[0]) else kind_of(record[0])) == kind)


def read_stored(parts: Iterator[tuple[int, StoredPart]]) -> Iterator[Record]:
    return ((f"part/{number:06d}/", part.read()) for number, part in parts)


def parse_stored(parts: dict[str, tuple[int, StoredPart]], records: Iterator[Record]) -> Iterator[Record]:
    """The parts of a stored tensor, from the (path, bytes) of their files."""
    for path, data in records:
        number, part = parts[path.rpartition("/")[2]]
        yield f"part/{number:06d}/", part.read(data)


def part_file(shared: Any, record: Record) -> tuple[str, pa.Buffer, dict[str, Any]]:
    write: PartWriter = shared.value
    return f"{record[0].strip('/').replace('/', '-')}.parquet", *write(as_part(record))


def make_files(make: FileMaker, folder: Location | None, records: Iterator[Record]) -> Iterator[Record]:
    """Answer with what a manifest says of each file. Given a folder, the file goes there instead of on to Spark."""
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
    """Makes the sums among some answers into data. The others gain an @, to tell their receipts from the sums'."""
    for key, data in records:
        yield key.removeprefix("@") if kind_of(key) == "@sums" else f"@{key}", as_bytes(data)


def can_reach(probe: Location, records: Iterator[Any]) -> Iterator[Record]:
    """Whether this worker sees the driver's file."""
    for number in records:
        try:
            reached = probe.info().is_file
        except OSError:
            reached = False
        yield f"@reached/{number}/", bytes([reached])
