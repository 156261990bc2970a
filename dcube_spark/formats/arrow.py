"""Batches from Arrow data, with each column in one of the few types that a dictionary holds."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning import names
from dcube_spark.cleaning.batch import Batch, Request
from dcube_spark.cleaning.lists import Level, ListColumn
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.formats.nested import Path, column_at
from dcube_spark.tensor.column import TEXT, Column

_types = pa.types


def select(request: Request, header: Sequence[str], origin: str, inner: Iterable[str] = ()) -> dict[str, str]:
    """The header's name for each requested column, less the optional ones that it lacks. `inner` are further names."""
    every = [*header, *(name for name in inner if name not in header)]
    wanted = [name for name in request.columns if name not in request.optional or names.matches(name, every)]
    found = names.resolve(wanted, every, len(header), origin)
    names.check_distinct(request.options.dims, found, origin)
    for name, place in found.items():
        if every.count(every[place]) > 1:
            raise InputError(f"{origin} has more than one column called {every[place]!r}, so {name!r} is unclear")
    return {name: every[place] for name, place in found.items()}


def typed_batch(
    table: pa.Table, labels: dict[str, str], request: Request, paths: Mapping[str, Path] | None = None
) -> Batch:
    """`paths` lead to the labels that are not columns of the table."""
    ways = {name: (paths or {}).get(label, (label,)) for name, label in labels.items()}
    columns = {name: Column(np.zeros(len(table), np.int32), pa.nulls(1)) for name in (*labels, *request.optional)}

    def describe(indices: Array) -> list[tuple[int, str]]:
        rows = indices.tolist()
        return [(row + 1, ",".join(str(column.value(row)) for column in columns.values())) for row in rows]

    batch = Batch(columns, len(table), describe, len(table), labels=labels)
    for name, path in ways.items():
        reach(batch, name, table, path)
    batch.paths = {name: path for name, path in ways.items() if len(path) > 1}
    if request.options.decimal:
        batch.decimal = request.options.decimal, True
    batch.table = table if request.whole_rows else None
    return batch


def reach(batch: Batch, name: str, table: pa.Table, path: Path) -> None:
    """Give the batch the column at the end of a path."""
    levels, values, is_from_json = column_at(table, path)
    put_values(batch, name, levels, values, ".".join(path))
    if is_from_json or any(step.isdecimal() for step in path[1:]):
        batch.reshaped = [*batch.reshaped, name]
    if is_from_json and values.null_count == len(values):
        batch.absent[name] = f"there is no column {name!r}, and no JSON in column {path[0]!r} has such a key"


def put_values(batch: Batch, name: str, levels: Sequence[Level], values: pa.ChunkedArray, label: str) -> None:
    column = _column(values, label)
    batch.put(name, ListColumn(tuple(levels), column) if levels else column)


def _column(array: pa.ChunkedArray, name: str) -> Column:
    if isinstance(array.type, pa.BaseExtensionType):
        array = unwrapped(array)
    if not _types.is_dictionary(array.type) and not _types.is_integer(array.type):
        array = _canonical(array, name)
    column = Column.read(array)
    return column if column.values is None else Column(column.codes, _canonical(column.values, name))


def unwrapped(array: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of an extension type as text, or else as it is stored."""
    if array.type.extension_name in ("arrow.uuid", "pandas.period", "pandas.interval"):
        values = array.to_pylist() if array.type.extension_name == "arrow.uuid" else array.to_pandas().astype(object)
        return pa.chunked_array([pa.array([None if v is None or v != v else str(v) for v in values], TEXT)])
    return pa.chunked_array([chunk.storage for chunk in array.chunks], array.type.storage_type)


def _canonical(values: pa.Array, name: str) -> pa.Array:
    """The values in the widest type of their kind, so that files which differ in width agree."""
    kind = values.type
    if _types.is_nested(kind) or _types.is_interval(kind):
        inner = kind[0].name if _types.is_struct(kind) and len(kind) else "KEY" if _types.is_map(kind) else None
        advice = "flatten it first" if inner is None else f"name a part of it, as in '{name}.{inner}'"
        raise InputError(f"column {name!r} holds {kind}, not single values; {advice}")
    if _types.is_string(kind) or str(kind) == "string_view":
        return values.cast(TEXT)
    if _types.is_binary(kind) or _types.is_fixed_size_binary(kind) or str(kind) == "binary_view":
        return values.cast(pa.large_binary())
    if _types.is_integer(kind):
        past_int64 = kind == pa.uint64() and (pc.max(values).as_py() or 0) >= 2**63
        return values.cast(pa.decimal128(38, 0) if past_int64 else pa.int64())
    if _types.is_floating(kind):
        # By way of its shortest text, the float32 nearest to 0.1 becomes the float64 nearest to 0.1.
        values = values if kind == pa.float64() else values.cast(pa.float32()).cast(pa.string()).cast(pa.float64())
        return pc.add(values, 0.0)  # This makes −0.0 into 0.0.
    if _types.is_decimal(kind):
        return (
            values.cast(pa.decimal128(38, kind.scale)) if kind.precision <= 38 else values.cast(pa.string()).cast(TEXT)
        )
    if _types.is_date64(kind):
        return values.cast(pa.date32(), safe=False)
    if _types.is_timestamp(kind):
        try:
            return values.cast(pa.timestamp("us", kind.tz and "UTC"))
        except pa.ArrowInvalid:  # Some value needs its nanoseconds.
            return values.cast(pa.timestamp("ns", kind.tz and "UTC"))
    if _types.is_time(kind):
        return values.cast(pa.time64("us"), safe=False)
    if _types.is_duration(kind):
        return values.cast(pa.duration("us"), safe=False)
    return values
