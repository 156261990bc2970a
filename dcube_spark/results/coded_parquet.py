"""Writes columns of codes as Parquet's dictionary pages, without decoding or hashing a row.

pyarrow still encodes the distinct values, and every other column. Only the pages of codes are made here, since its
writer takes ten times as long over those. The numbers of the fields are those of parquet.thrift.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes, Flags
from dcube_spark.storage import splicing
from dcube_spark.storage.splicing import ColumnChunk, RowGroup, parquet_bytes, row_groups, spliced
from dcube_spark.storage.thrift import I32, I64, STRUCT, Field, Reader, Struct, encoded, listed, varint
from dcube_spark.tensor.column import Column, from_numpy, to_numpy
from dcube_spark.tensor.kernels import packed_bits

AnyColumn: TypeAlias = Column | pa.Array | pa.ChunkedArray

# Fewer rows do not repay a call of pyarrow's writer for each column.
_WORTH_CODING = 1 << 12
_ROWS_PER_PAGE = 1 << 18
_ROWS_PER_GROUP = 1 << 21
_LARGEST_DICTIONARY = 1 << 26

_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_SNAPPY = 1
# A kind of page, and the field of PageHeader that describes it.
_DATA_PAGE, _DICTIONARY_PAGE = (0, 5), (2, 7)
_PAGE_KIND, _PAGE_SIZE, _PAGE_STORED = 1, 2, 3
# Of ColumnMetaData, and of its Statistics.
_TYPE, _ENCODINGS, _PATH, _CODEC, _VALUES, _STATISTICS, _NULLS = 1, 2, 3, 4, 5, 12, 3


def as_table(columns: Mapping[str, AnyColumn]) -> pa.Table:
    return pa.table({name: own.decoded() if isinstance(own, Column) else own for name, own in columns.items()})


def coded_parquet_bytes(columns: Mapping[str, AnyColumn], **options: Any) -> pa.Buffer:
    """A file of `as_table`. The columns are flat, and list their values in order, with any missing one last.

    `options` are for the columns that pyarrow encodes.
    """
    rows = len(next(iter(columns.values())))
    if rows < _WORTH_CODING:
        return parquet_bytes(as_table(columns), **options)

    def group(start: int) -> RowGroup:
        span = slice(start, min(start + _ROWS_PER_GROUP, rows))
        some = {n: replace(c, codes=c.codes[span]) if isinstance(c, Column) else c[span] for n, c in columns.items()}
        return RowGroup(span.stop - start, [_chunk(name, own, options) for name, own in some.items()])

    schema = pa.schema({name: own.type for name, own in columns.items()})
    return spliced(schema, map(group, range(0, rows, _ROWS_PER_GROUP)))


def _chunk(name: str, column: AnyColumn, options: dict[str, Any]) -> ColumnChunk:
    coded = _as_dictionary(column)
    if coded is None:
        return row_groups(as_table({name: column}), **options)[0].columns[0]
    codes, values = coded
    known, gaps = values.drop_null(), codes == len(values) - 1 if values.null_count else None
    dictionary, plain = _plainly(known, name)
    pages = [_page(_DICTIONARY_PAGE, [len(known), _PLAIN], dictionary), *_code_pages(codes, gaps, len(known))]
    numbers = {
        _VALUES: len(codes),
        splicing.SIZE: sum(len(header) + size for header, _, size in pages),
        splicing.STORED_SIZE: sum(len(header) + len(body) for header, body, _ in pages),
        splicing.DICTIONARY_START: 0,
        splicing.DATA_START: len(pages[0][0]) + len(pages[0][1]),
    }
    metadata = {key: Field(I64, number) for key, number in numbers.items()} | {k: plain[k] for k in (_TYPE, _PATH)}
    metadata |= {_ENCODINGS: listed(I32, [_PLAIN, _RLE, _RLE_DICTIONARY]), _CODEC: Field(I32, _SNAPPY)}
    if _STATISTICS in plain:
        nulls = Field(I64, 0 if gaps is None else int(np.count_nonzero(gaps)))
        metadata[_STATISTICS] = Field(STRUCT, plain[_STATISTICS].value | {_NULLS: nulls})
    return ColumnChunk([piece for header, body, _ in pages for piece in (header, body)], metadata)


def _as_dictionary(column: AnyColumn) -> tuple[Codes, pa.Array] | None:
    """Codes from 0 and their values, or None if the column is better left to pyarrow."""
    if isinstance(column, Column):
        codes, values = column.codes, column.values
    elif pa.types.is_signed_integer(column.type) and not column.null_count:
        codes, values = to_numpy(column), None
    else:
        return None
    low, high = int(codes.min()), int(codes.max())
    if values is not None:
        values = values[low : high + 1]
    elif high - low < len(codes):  # Whole numbers that are near each other, such as ranks and most masses.
        values = from_numpy(np.arange(high - low + 1) + low).cast(column.type)
    else:
        return None
    codes = np.subtract(codes, low, dtype=np.promote_types(codes.dtype, np.int32)) if low else codes
    codes = codes.astype(np.int32, copy=False)
    # A few unused values do no harm, unless one could then be the greatest, as where the last is missing or NaN.
    if 4 * len(values) > len(codes) or values.null_count or pa.types.is_floating(values.type):
        codes, values = Column(codes, values).pruned().listed()
    # Parquet has no dictionary of Booleans.
    is_fit = values.type != pa.bool_() and values.null_count < len(values) and values.nbytes <= _LARGEST_DICTIONARY
    return (codes, values) if is_fit else None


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


def _code_pages(codes: Codes, gaps: Flags | None, values: int) -> Iterator[tuple[bytes, pa.Buffer, int]]:
    """Each page says which of its rows have a value, and then gives those rows' codes."""
    width = max((values - 1).bit_length(), 1)
    for start in range(0, len(codes), _ROWS_PER_PAGE):
        own = codes[start : start + _ROWS_PER_PAGE]
        if gaps is None:
            present, run = varint(len(own) << 1) + b"\1", _run(own, width)
        else:
            has_value = ~gaps[start : start + _ROWS_PER_PAGE]
            present, run = _run(has_value.astype(np.int32), 1), _run(own[has_value], width)
        body = b"".join([len(present).to_bytes(4, "little"), present, bytes([width]), run])
        yield _page(_DATA_PAGE, [len(own), _RLE_DICTIONARY, _RLE, _RLE], body)


def _run(codes: Codes, width: int) -> bytes:
    """One code after the number of its repeats, or any codes after the number of their groups of eight."""
    if not len(codes):
        return b""
    if codes[0] == codes[-1] and codes.min() == codes.max():
        return varint(len(codes) << 1) + int(codes[0]).to_bytes(-(-width // 8), "little")
    return varint(-(-len(codes) // 8) << 1 | 1) + packed_bits(codes, width).tobytes()


def _page(kind: tuple[int, int], details: list[int], body: bytes) -> tuple[bytes, pa.Buffer, int]:
    """A page's header, its compressed body, and the size of the body before that."""
    stored = pa.compress(body, "snappy")
    numbers = {_PAGE_KIND: kind[0], _PAGE_SIZE: len(body), _PAGE_STORED: len(stored)}
    header = {key: Field(I32, number) for key, number in numbers.items()}
    header[kind[1]] = Field(STRUCT, {key: Field(I32, number) for key, number in enumerate(details, 1)})
    return encoded(header), stored, len(body)
