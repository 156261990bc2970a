"""Writes a stream of tables as one Parquet file. Large ones can be encoded beforehand, each on a thread of its own."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.core.batches import gathered
from dcube_spark.storage import splicing
from dcube_spark.storage.parquet_types import INT96, annotations_of, footer_for, leaf_counts, leaves_of
from dcube_spark.storage.splicing import RowGroup, row_groups, splice
from dcube_spark.storage.stored_columns import StoredColumn
from dcube_spark.storage.thrift import items_of

# Each row group's metadata is handled in Python, so tables of fewer rows are joined first, unless the rows are wide.
WORTH_ENCODING_APART = 1 << 16
_WIDE_ROW = 1 << 9
_TEXTS = (pa.string(), pa.large_string())
# So many rows are looked at, to tell whether a column has many values.
_PROBE = 1 << 12


class Encoded(NamedTuple):
    table: pa.Table
    groups: list[RowGroup]

    @staticmethod
    def of(table: pa.Table, stored: Mapping[str, StoredColumn] = {}) -> "Encoded":
        """`stored` are some of its columns as another file has them. Those whose type is stored alike are copied."""
        if len(set(table.column_names)) < table.num_columns:
            return Encoded(table, _as_annotated(_renamed(table)))
        elements = splicing.flat_elements(footer_for(table.schema)) if stored else {}
        copied = {
            name: column.chunk for name, column in stored.items() if elements.get(name.encode()) == column.element
        }
        rest = table.select([n for n, name in enumerate(table.column_names) if name not in copied])
        if not (copied and rest.num_columns and len(table) <= splicing.MOST_ROWS):
            return Encoded(table, _as_annotated(table))
        (group,) = _as_annotated(rest)
        chunks = {name: [copied[name]] if name in copied else [] for name in table.column_names}
        for chunk in group.columns:  # A nested column has several.
            chunks[items_of(chunk.metadata[splicing.PATH])[0].decode()].append(chunk)
        return Encoded(table, [RowGroup(len(table), [*itertools.chain(*chunks.values())])])


def table_of(rows: pa.Table | Encoded) -> pa.Table:
    return rows.table if isinstance(rows, Encoded) else rows


def distinct_names(names: Sequence[str]) -> list[str]:
    """The names with a number after each repeat, since hardly any reader opens a file that has one twice."""
    found: dict[str, None] = {}
    for name in names:
        free = (f"{name}_{n}" for n in itertools.count(1) if f"{name}_{n}" not in {*names, *found})
        found[next(free) if name in found else name] = None
    return list(found)


def write_parquet(stream: Any, tables: Iterable[pa.Table | Encoded], is_a_part: bool = False) -> None:
    """The tables have one schema. `is_a_part` says that the file will be read as one with others."""
    tables = iter(tables)
    first = next(tables)
    schema, tables = _renamed(table_of(first)).schema, itertools.chain([first], tables)
    del first
    # pandas numbers a few categories with one byte, which all the file's categories together may not fit in.
    narrow = {field.name: set[Any]() for field in schema if re.search(r"indices=u?int(8|16)", str(field.type))}
    widened = set(narrow) if is_a_part else set()

    def counted(rows: pa.Table | Encoded) -> pa.Table | Encoded:
        for name in narrow.keys() - widened:
            leaves = (leaf for chunk in _renamed(table_of(rows))[name].chunks for leaf in leaves_of(chunk))
            for leaf in (leaf for leaf in leaves if pa.types.is_dictionary(leaf.type)):
                narrow[name].update(leaf.dictionary.to_pylist())
                widened.update([name] * (len(narrow[name]) > np.iinfo(leaf.type.index_type.to_pandas_dtype()).max))
        return rows

    for piece in splice(lambda: footer_for(schema, widened), _row_groups(map(counted, tables))):
        stream.write(piece)


def _renamed(table: pa.Table) -> pa.Table:
    if (names := distinct_names(table.column_names)) == table.column_names:
        return table
    fields = [field.with_name(name) for field, name in zip(table.schema, names, strict=True)]
    return pa.table(table.columns, schema=pa.schema(fields, table.schema.metadata))


def _as_annotated(table: pa.Table) -> list[RowGroup]:
    """The table's row groups, with each leaf stored as its annotation needs."""
    groups = row_groups(table, **_encodings(table))
    if not any(annotated := [annotations_of(field) for field in table.schema]):
        return groups
    firsts = itertools.accumulate(leaf_counts(splicing.empty_footer(table.schema)), initial=0)
    for n, (first, annotations) in enumerate(zip(firsts, annotated, strict=False)):
        # pyarrow's switch is for all of a table's timestamps.
        has_int96 = any(own.physical == INT96 for own in annotations)
        others = row_groups(table.select([n]), use_deprecated_int96_timestamps=True) if has_int96 else groups
        for own, (group, other) in itertools.product(annotations, zip(groups, others, strict=True)):
            if own.physical == INT96:
                group.columns[first + own.leaf] = other.columns[own.leaf]
            elif own.physical is not None and own.physical > INT96:  # Its bounds would be in the order of plain bytes.
                group.columns[first + own.leaf].metadata.pop(splicing.STATISTICS, None)
    return groups


def _row_groups(tables: Iterable[pa.Table | Encoded]) -> Iterator[RowGroup]:
    def size_of(table: pa.Table) -> int:
        return max(len(table), table.get_total_buffer_size() // _WIDE_ROW)

    for is_encoded, run in itertools.groupby(tables, lambda rows: isinstance(rows, Encoded)):
        small = gathered(map(table_of, run), size_of, WORTH_ENCODING_APART)
        for encoded in run if is_encoded else (Encoded.of(pa.concat_tables(some)) for some in small):
            yield from encoded.groups


def _encodings(table: pa.Table) -> dict[str, Any]:
    """To save time, a column of many values is spared a dictionary, and text its statistics."""
    if len(table) < 16 * _PROBE or any(pa.types.is_nested(kind) for kind in table.schema.types):
        return {}
    varied = [
        field
        for field, column in zip(table.schema, table.columns, strict=True)
        if (field.type in _TEXTS or pa.types.is_timestamp(field.type)) and _is_varied(column)
    ]
    return {
        "use_dictionary": [field.name for field in table.schema if field not in varied],
        "write_statistics": [field.name for field in table.schema if field not in varied or field.type not in _TEXTS],
        "write_batch_size": 1 << 14,
    }


def _is_varied(column: pa.ChunkedArray) -> bool:
    chunk = max(column.chunks, key=len)
    sample = chunk.take(np.arange(0, len(chunk), len(chunk) // _PROBE + 1))
    return 4 * len(sample.unique()) > max(len(sample), _PROBE // 2)
