"""What travels through Spark: records of a key and some bytes.

A key reads kind/group/name. A task's records whose kind starts with @ are its answer to the driver, and the others
are data to be kept on the cluster. A shuffle brings together the records of one group.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from dcube_spark.tensor.part import Part

# Inside a task the data may also be a Part or a buffer, which spares a copy.
Record = tuple[str, Any]
Task = Callable[[Iterator[Any]], Iterable[Record]]


def record_kind(key: str) -> str:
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
