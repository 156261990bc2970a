"""Writes Arrow dictionaries as Parquet's dictionary pages, without decoding or hashing a row.

pyarrow still encodes the distinct values, and every other column. Only the pages of codes are made here, since its
writer takes ten times as long over those. The numbers of the fields are those of parquet.thrift.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes
from dcube_spark.storage import splicing
from dcube_spark.storage.splicing import ColumnChunk, RowGroup, Splicer, parquet_bytes, row_groups
from dcube_spark.storage.thrift import I32, I64, STRUCT, Field, Reader, Struct, encoded, listed, varint
from dcube_spark.tensor.column import Column, from_numpy, to_numpy
from dcube_spark.tensor.kernels import packed_bits

# Fewer rows do not repay a call of pyarrow's writer for each column.
_WORTH_CODING = 1 << 12
_ROWS_PER_PAGE = 1 << 16
_ROWS_PER_GROUP = 1 << 23
# In bytes. It has room for every count that a row group may be coded with.
_LARGEST_DICTIONARY = 1 << 27

_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_SNAPPY = 1
# A kind of page, and the field of PageHeader that describes it.
_DATA_PAGE, _DICTIONARY_PAGE = (0, 5), (2, 7)
_PAGE_KIND, _PAGE_SIZE, _PAGE_STORED = 1, 2, 3
# Of ColumnMetaData, and of its Statistics.
_TYPE, _ENCODINGS, _PATH, _CODEC, _VALUES, _STATISTICS, _NULLS = 1, 2, 3, 4, 5, 12, 3


def coded(codes: Codes, values: pa.Array) -> pa.Array:
    """`values.take(codes)`, as a dictionary if that is written sooner. A missing value must come last."""
    if len(codes) < _WORTH_CODING or pa.types.is_boolean(values.type):  # Parquet has no dictionary of Booleans.
        return values.take(from_numpy(codes))
    low, high = int(codes.min()), int(codes.max())
    codes, used = Column(codes - low, values[low : high + 1]).pruned().listed()
    if used.null_count == len(used) or used.nbytes > _LARGEST_DICTIONARY:
        return used.take(from_numpy(codes))
    gaps = codes == len(used) - 1 if used.null_count else None
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=gaps), used.drop_null(), safe=False)


def coded_parquet_bytes(table: pa.Table, **options: Any) -> pa.Buffer:
    """A file of flat columns, in which those from `coded` read back as plain ones. `options` are for the others."""
    schema = pa.schema([(field.name, getattr(field.type, "value_type", field.type)) for field in table.schema])
    if len(table) < _WORTH_CODING and schema == table.schema:
        return parquet_bytes(table, **options)
    sink = pa.BufferOutputStream()
    splicer = Splicer(sink, schema)
    for start in range(0, len(table), _ROWS_PER_GROUP):
        rows = table.slice(start, _ROWS_PER_GROUP)
        splicer.add(RowGroup(len(rows), [_column(rows.select([n]), options) for n in range(rows.num_columns)]))
    splicer.finish()
    return sink.getvalue()


def _column(table: pa.Table, options: dict[str, Any]) -> ColumnChunk:
    column = table.column(0)
    array = column.chunk(0) if pa.types.is_dictionary(column.type) else _coded_counts(column)
    if array is None:
        return row_groups(table, **options)[0].columns[0]
    values, plain = _plainly(array.dictionary, table.schema[0].name)
    pages = [_page(_DICTIONARY_PAGE, [len(array.dictionary), _PLAIN], values), *_code_pages(array)]
    numbers = {
        _VALUES: len(array),
        splicing.SIZE: sum(len(header) + size for header, _, size in pages),
        splicing.STORED_SIZE: sum(len(header) + len(body) for header, body, _ in pages),
        splicing.DICTIONARY_START: 0,
        splicing.DATA_START: len(pages[0][0]) + len(pages[0][1]),
    }
    metadata = {key: Field(I64, number) for key, number in numbers.items()} | {k: plain[k] for k in (_TYPE, _PATH)}
    metadata |= {_ENCODINGS: listed(I32, [_PLAIN, _RLE, _RLE_DICTIONARY]), _CODEC: Field(I32, _SNAPPY)}
    if _STATISTICS in plain:
        metadata[_STATISTICS] = Field(STRUCT, plain[_STATISTICS].value | {_NULLS: Field(I64, array.null_count)})
    return ColumnChunk([piece for header, body, _ in pages for piece in (header, body)], metadata)


def _coded_counts(column: pa.ChunkedArray) -> pa.DictionaryArray | None:
    """A column of small whole numbers, such as ranks and most masses, as a dictionary."""
    if not pa.types.is_signed_integer(column.type) or column.null_count or len(column) < _WORTH_CODING:
        return None
    numbers = to_numpy(column)
    if numbers.min() < 0 or (most := int(numbers.max())) > len(numbers):
        return None
    return coded(numbers.astype(np.int32, copy=False), from_numpy(np.arange(most + 1, dtype=numbers.dtype)))


def _plainly(values: pa.Array, name: str) -> tuple[bytes, Struct]:
    """The values in Parquet's plain encoding, and pyarrow's metadata for them.

    That is all that the pages of a required column hold, if it has no dictionary and no compression.
    """
    table = pa.table([values], pa.schema([pa.field(name, values.type, nullable=False)]))
    options = {"use_dictionary": False, "compression": "none", "data_page_version": "1.0"}
    (group,) = row_groups(table, write_statistics=pa.types.is_primitive(values.type), **options)
    (((pages,), metadata),) = group.columns
    reader, bodies = Reader(pages), []
    while reader.place < len(pages):
        bodies.append(reader.take(reader.struct()[_PAGE_SIZE].value))
    return b"".join(bodies), metadata


def _code_pages(array: pa.DictionaryArray) -> Iterator[tuple[bytes, pa.Buffer, int]]:
    """Each page says which of its rows have a value, and then gives those rows' codes."""
    width = max((len(array.dictionary) - 1).bit_length(), 1)
    for start in range(0, len(array), _ROWS_PER_PAGE):
        codes = array.indices[start : start + _ROWS_PER_PAGE]
        if codes.null_count:
            present = _packed_run(to_numpy(codes.is_valid()).astype(np.int32), 1)
        else:
            present = varint(len(codes) << 1) + b"\1"
        run = _packed_run(to_numpy(codes.drop_null()), width)
        body = b"".join([len(present).to_bytes(4, "little"), present, bytes([width]), run])
        yield _page(_DATA_PAGE, [len(codes), _RLE_DICTIONARY, _RLE, _RLE], body)


def _packed_run(codes: Codes, width: int) -> bytes:
    """Codes in groups of eight, after the number of groups."""
    return varint(-(-len(codes) // 8) << 1 | 1) + packed_bits(codes, width).tobytes() if len(codes) else b""


def _page(kind: tuple[int, int], details: list[int], body: bytes) -> tuple[bytes, pa.Buffer, int]:
    """A page's header, its compressed body, and the size of the body before that."""
    stored = pa.compress(body, "snappy")
    numbers = {_PAGE_KIND: kind[0], _PAGE_SIZE: len(body), _PAGE_STORED: len(stored)}
    header = {key: Field(I32, number) for key, number in numbers.items()}
    header[kind[1]] = Field(STRUCT, {key: Field(I32, number) for key, number in enumerate(details, 1)})
    return encoded(header), stored, len(body)
