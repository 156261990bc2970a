"""How values of any type are spelled in JSON and as text."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.tensor.column import TEXT, to_numpy

_STEP = 1 << 16


def to_json(values: pa.Array) -> list[Any]:
    """Text, numbers and Booleans as they are; times in ISO 8601, in UTC; bytes in hex; the rest as text."""
    kind = values.type
    if pa.types.is_timestamp(kind):
        ticks = to_numpy(values.cast(pa.int64()).fill_null(0)).astype(f"datetime64[{kind.unit}]")
        spelled = [text.rstrip("0").rstrip(".") for text in np.datetime_as_string(ticks).tolist()]
        return [text if valid else None for text, valid in zip(spelled, to_numpy(values.is_valid()), strict=True)]
    items: list[Any] = values.to_pylist()
    if pa.types.is_large_string(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return items
    return [None if item is None else _scalar(item, kind) for item in items]


def to_text(values: pa.Array) -> list[str | None]:
    return [item if item is None or isinstance(item, str) else json.dumps(item) for item in to_json(values)]


def as_text(values: pa.Array) -> pa.Array:
    """`to_text` as an array. Text and whole numbers need no Python object for it."""
    return (
        values.cast(TEXT)
        if values.type == TEXT or pa.types.is_integer(values.type)
        else pa.array(to_text(values), TEXT)
    )


def json_pieces(item: Any) -> Iterator[bytes]:
    """The bytes of `json.dumps`, for data in which Arrow arrays stand for their `to_json`."""
    if isinstance(item, pa.Array):
        yield b"["
        for start in range(0, len(item), _STEP):
            yield b", " * (start > 0) + _json_items(item[start : start + _STEP])
        yield b"]"
    elif isinstance(item, dict):
        yield b"{"
        for number, (key, inner) in enumerate(item.items()):
            yield b", " * (number > 0) + json.dumps(key).encode() + b": "
            yield from json_pieces(inner)
        yield b"}"
    elif isinstance(item, list):
        yield b"["
        for number, inner in enumerate(item):
            yield b", " * (number > 0)
            yield from json_pieces(inner)
        yield b"]"
    else:
        yield json.dumps(item).encode()


def _json_items(values: pa.Array) -> bytes:
    if pa.types.is_integer(values.type):
        return _joined(values.cast(TEXT).fill_null("null"), ", ")
    if values.type == TEXT and not values.null_count:
        text = _joined(values, '", "')
        content = np.frombuffer(text, np.uint8)
        is_ascii = content.min(initial=32) >= ord(" ") and content.max(initial=0) <= ord("~")
        if is_ascii and b"\\" not in text and np.count_nonzero(content == ord('"')) == 2 * (len(values) - 1):
            return b'"' + text + b'"'
    return json.dumps(to_json(values))[1:-1].encode()


def _joined(texts: pa.Array, separator: str) -> bytes:
    joined = pc.binary_join(pa.LargeListArray.from_arrays([0, len(texts)], texts), pa.scalar(separator, TEXT))
    return bytes(joined[0].as_buffer().to_pybytes())


def for_display(values: pa.Array) -> list[str]:
    """The shortest clear spelling: a time drops its seconds, or all of its clock, if every value can."""
    texts = to_text(values)
    if pa.types.is_timestamp(values.type):
        for idle in ("T00:00:00", ":00", ""):
            if all(text is None or text.endswith(idle) for text in texts):
                texts = [text and text.removesuffix(idle).replace("T", " ") for text in texts]
                break
    return ["(missing)" if text is None else text or '""' for text in texts]


def _scalar(item: Any, kind: pa.DataType) -> Any:
    if isinstance(item, float):
        return item if math.isfinite(item) else str(item)
    if isinstance(item, bytes):
        return item.hex()
    if pa.types.is_decimal(kind):
        return int(item) if kind.scale == 0 else f"{item:f}"
    return (
        f"PT{item.total_seconds():f}".rstrip("0").rstrip(".") + "S" if pa.types.is_duration(kind) else item.isoformat()
    )
