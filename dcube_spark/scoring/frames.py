"""Gives scored rows back in the kind of frame that they came in."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from dcube_spark.scoring.options import BLOCK, SCORE
from dcube_spark.sources.frames import Frame, library_of
from dcube_spark.sources.libraries import as_arrow

_ADDED = pa.schema({SCORE: pa.float64(), BLOCK: pa.int32()})


def in_same_kind(data: Any, scored: Callable[[Any], Iterator[pa.Table]]) -> Any:
    """The data with its scores. `scored` gives the scored rows of any input. Any other kind gives an Arrow table."""

    def added(frame: Any) -> pa.Table:
        return pa.concat_tables([_ADDED.empty_table(), *(table.select(_ADDED.names) for table in scored(frame))])

    if isinstance(data, str | os.PathLike):
        return pa.concat_tables(scored(data))
    library = library_of(data)
    if library in ("pandas", "polars"):
        Frame(data)  # This refuses a Series.
    if library == "pandas":
        import pandas as pd

        columns = added(data).to_pandas(types_mapper={pa.int32(): pd.Int32Dtype()}.get)
        return data.drop(columns=_ADDED.names, errors="ignore").assign(**{n: columns[n].array for n in _ADDED.names})
    if library == "polars":
        return _polars(data, added)
    is_stream, data = isinstance(data, pa.RecordBatchReader), as_arrow(data)
    schema = pa.schema([*(f for f in data.schema if f.name not in _ADDED.names), *_ADDED], data.schema.metadata)
    batches = (batch for table in scored(data) for batch in table.to_batches())
    if is_stream:
        return pa.RecordBatchReader.from_batches(schema, batches)
    table = pa.Table.from_batches(batches, schema)
    if isinstance(data, pa.RecordBatch):
        return pa.record_batch([column.combine_chunks() for column in table.columns], schema=schema)
    return table


def _polars(data: Any, added: Any) -> Any:
    import polars as pl

    def scored(frame: Any) -> Any:
        return frame.drop(_ADDED.names, strict=False).hstack(pl.DataFrame(added(frame)))

    if isinstance(data, pl.DataFrame):
        return scored(data)
    schema = scored(data.clear().collect()).schema
    pushdowns = {"predicate_pushdown": False, "projection_pushdown": False}
    return data.map_batches(scored, schema=schema, streamable=True, **pushdowns)
