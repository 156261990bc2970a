"""Gives a table of members in the caller's kind of frame, with values of the type that its log has."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.cleaner import RESHAPED
from dcube_spark.cleaning.names import matches, resolve
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.results.block import Block
from dcube_spark.results.result import ResultData
from dcube_spark.sources.frames import library_of
from dcube_spark.sources.libraries import as_arrow
from dcube_spark.tensor.column import from_numpy


def like(frame: Any, table: pa.Table, result: ResultData, blocks: Sequence[Block], dims: Sequence[str]) -> Any:
    """`table` lists these blocks and dimensions, with its values as text."""
    if len(dims) > 1:
        raise InputError(f"--like gives values in one column's type; choose one of {', '.join(dims)} with --dim")
    sides, library = [block.sides[dims[0]] for block in blocks], library_of(frame)
    pieces = [side.values.take(from_numpy(side.heaviest(len(side.values)))) for side in sides]
    place = table.column_names.index("value")
    table = table.set_column(place, "value", pa.concat_arrays(pieces)) if pieces else table
    frame = frame if library in _FORMS else as_arrow(frame)
    header = _header(frame, library)
    is_there = dims[0].isdigit() or bool(matches(dims[0], header))
    # A bucket keeps the type that it was searched in.
    is_there = is_there and not matches(dims[0], list(result.info.reading["bucket"]))
    column = resolve(dims, header, len(header), "the frame")[dims[0]] if is_there else None
    try:
        return _FORMS.get(library, _arrow)(frame, column, table)
    except Exception as error:  # Each library has errors of its own.
        raise InputError(f"the members do not fit the type of the frame's {dims[0]!r}: {first_line(error)}") from error


def is_made(result: ResultData, dim: str) -> bool:
    """Whether a dimension's values were made from the cells, as elements, buckets and folded text are."""
    options = InputOptions.as_stored(result.info.reading)
    is_changed = options.reshapes(dim) or matches(dim, [*options.bucket, *options.fold])
    return bool(is_changed) or RESHAPED in result.info.evidence.get(dim, {})


def _header(frame: Any, library: str) -> list[str]:
    if library == "polars":
        return list(frame.head(0).lazy().collect().columns)
    return list(map(str, frame.columns if library in _FORMS else frame.schema.names))


def _cast(table: pa.Table, kind: pa.DataType) -> pa.Table:
    while pa.types.is_dictionary(kind) or "list" in str(kind).partition("<")[0]:
        kind = kind.value_type
    if pa.types.is_null(kind) or isinstance(kind, pa.BaseExtensionType):
        return table
    return table.set_column(table.column_names.index("value"), "value", table["value"].cast(kind))


def _arrow(frame: Any, column: int | None, table: pa.Table) -> pa.Table:
    return table if column is None else _cast(table, frame.schema.types[column])


def _pandas(frame: Any, column: int | None, table: pa.Table) -> Any:
    series = None if column is None else frame.iloc[:, column]
    if series is not None and series.dtype == object:
        # The objects may be of any class, such as UUID, so each member is found among them by its text.
        known = {str(item): item for item in series.explode().dropna().unique()}
        values = [value if value is None else known.get(str(value), value) for value in table["value"].to_pylist()]
        return table.to_pandas().assign(value=type(series)(values, dtype=object))
    if series is not None:
        table = _cast(table, pa.array(series[:1], from_pandas=True).type)
    listed = table.to_pandas(integer_object_nulls=True)
    return listed if series is None or str(series.dtype) == "category" else listed.astype({"value": series.dtype})


def _polars(frame: Any, column: int | None, table: pa.Table) -> Any:
    import polars as pl

    listed, empty = pl.DataFrame(table), frame.head(0).lazy().collect()
    if column is not None:
        kind = empty.dtypes[column]
        while hasattr(kind, "inner"):
            kind = kind.inner
        listed = listed.with_columns(pl.col("value").cast(kind))
    return listed.lazy() if isinstance(frame, pl.LazyFrame) else listed


def _spark(frame: Any, column: int | None, table: pa.Table) -> Any:
    from dcube_spark.engines.spark.outputs.tables import small_frame

    listed = small_frame(frame.sparkSession, table)
    if column is None:
        return listed
    kind = frame.schema[column].dataType
    while hasattr(kind, "elementType"):
        kind = kind.elementType
    return listed.withColumn("value", listed["value"].cast(kind))


_FORMS = {"pandas": _pandas, "polars": _polars, "pyspark": _spark}
