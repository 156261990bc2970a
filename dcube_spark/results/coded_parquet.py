"""Writes columns of codes as Parquet, without spelling out each row's text only for pyarrow to hash it again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import pyarrow as pa

from dcube_spark.storage.splicing import row_groups, spliced
from dcube_spark.tensor.column import TEXT, Column, from_numpy

AnyColumn: TypeAlias = Column | pa.Array

# Of a dictionary, in bytes. Readers hold it whole.
_LARGEST_DICTIONARY = 1 << 26
# pyarrow takes about 150 bytes for each distinct value of a row group while it writes that group.
_ROWS_PER_GROUP = 1 << 19


def as_table(columns: Mapping[str, AnyColumn]) -> pa.Table:
    return pa.table({name: _decoded(column) for name, column in columns.items()})


def coded_parquet_bytes(columns: Mapping[str, AnyColumn]) -> pa.Buffer:
    """A file of `as_table`. The columns are flat, and list any missing value last.

    pyarrow is given text as dictionaries. The footer names plain text, or readers would give dictionaries back.
    """
    schema = pa.schema({name: column.type for name, column in columns.items()})
    with_statistics = [field.name for field in schema if pa.types.is_primitive(field.type)]
    groups, rows = [], max(map(len, columns.values()))
    for start in range(0, rows, _ROWS_PER_GROUP):
        table = pa.table({name: _as_dictionary(_group_at(start, column)) for name, column in columns.items()})
        groups += row_groups(table, write_statistics=with_statistics, write_batch_size=1 << 16)
    return spliced(schema, groups)


def _group_at(start: int, column: AnyColumn) -> AnyColumn:
    rows = slice(start, start + _ROWS_PER_GROUP)
    return replace(column, codes=column.codes[rows]) if isinstance(column, Column) else column[rows]


def _decoded(column: AnyColumn) -> pa.Array:
    return column.decoded() if isinstance(column, Column) else column


def _as_dictionary(column: AnyColumn) -> pa.Array:
    """The column as an Arrow dictionary if it is text, and else decoded."""
    if not isinstance(column, Column) or column.values is None or column.type != TEXT:
        return _decoded(column)
    codes, values = column.pruned().listed()
    known = values.drop_null()
    if not len(known) or known.nbytes > _LARGEST_DICTIONARY:
        return column.decoded()
    indices = pa.array(codes, mask=codes == len(known)) if values.null_count else from_numpy(codes)
    return pa.DictionaryArray.from_arrays(indices, known, safe=False)
