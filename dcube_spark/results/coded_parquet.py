"""Writes columns of codes as Parquet's dictionary pages, without decoding or hashing a row.

pyarrow still encodes the distinct values, and every other column. Only the pages of codes are made here, since its
writer takes ten times as long over those. The numbers of the fields are those of parquet.thrift.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes, Flags
from dcube_spark.storage import splicing
from dcube_spark.storage.splicing import ColumnChunk, RowGroup, parquet_bytes, row_groups, splice, spliced
from dcube_spark.storage.thrift import I32, I64, STRUCT, Field, Struct, StructReader, encoded, listed, varint
from dcube_spark.tensor.column import Column, from_numpy, to_numpy
from dcube_spark.tensor.kernels import packed_bits, packed_runs

AnyColumn: TypeAlias = Column | pa.Array | pa.ChunkedArray

# Fewer rows do not repay a call of pyarrow's writer for each column.
_WORTH_CODING = 1 << 12
_ROWS_PER_PAGE = 1 << 18
_ROWS_PER_GROUP = 1 << 21
_LARGEST_DICTIONARY = 1 << 26
# Codes are written as runs if those take at most this share of the room of packed bits.
_WORTH_RUNS = 3 / 4
_PROBE = 1 << 12

_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_SNAPPY = 1
# Snappy's tag for a literal whose length, less one, follows in four bytes.
_LITERAL = bytes([63 << 2])
# A kind of page, and the field of PageHeader that describes it.
_DATA_PAGE, _DICTIONARY_PAGE = (0, 5), (2, 7)
_PAGE_KIND, _PAGE_SIZE, _PAGE_STORED = 1, 2, 3
# Of ColumnMetaData, and of its Statistics.
_TYPE, _ENCODINGS, _CODEC, _VALUES, _STATISTICS, _NULLS = 1, 2, 4, 5, 12, 3


class _Page(NamedTuple):
    header: bytes
    # The body in pieces, in Snappy's format, and its size before that.
    pieces: list[Any]
    size: int


# For each column's name: a whole dictionary as a page, and pyarrow's metadata for it. Many files may share it.
Dictionaries: TypeAlias = dict[str, tuple[_Page, Struct]]


def as_table(columns: Mapping[str, AnyColumn]) -> pa.Table:
    return pa.table(
        {name: column.decoded() if isinstance(column, Column) else column for name, column in columns.items()}
    )


def coded_parquet_bytes(columns: Mapping[str, AnyColumn], shared: Dictionaries | None = None) -> pa.Buffer:
    """A file of `as_table`. The columns are flat, and list their values in order, with any missing one last.

    Files whose columns list the same values may be given the same `shared`, which starts empty.
    """
    if len(next(iter(columns.values()))) < _WORTH_CODING:
        return parquet_bytes(as_table(columns))
    return spliced(_schema(columns), _groups(columns, {} if shared is None else shared, {}))


def coded_parquet_pieces(batches: Iterable[Mapping[str, AnyColumn]], **options: Any) -> Iterator[Any]:
    """One file of one or more batches of such columns. `options` are for the columns that pyarrow encodes."""
    batches = iter(batches)
    first = next(batches)
    groups = (group for columns in chain([first], batches) for group in _groups(columns, {}, options))
    return splice(_schema(first), groups)


def _schema(columns: Mapping[str, AnyColumn]) -> pa.Schema:
    return pa.schema({name: column.type for name, column in columns.items()})


def _groups(columns: Mapping[str, AnyColumn], shared: Dictionaries, options: dict[str, Any]) -> Iterator[RowGroup]:
    rows = len(next(iter(columns.values())))
    if rows < _WORTH_CODING:
        yield from row_groups(as_table(columns), **options)
        return
    for start in range(0, rows, _ROWS_PER_GROUP):
        span = slice(start, min(start + _ROWS_PER_GROUP, rows))
        some = {n: replace(c, codes=c.codes[span]) if isinstance(c, Column) else c[span] for n, c in columns.items()}
        yield RowGroup(span.stop - start, [_chunk(name, column, shared, options) for name, column in some.items()])


def _chunk(name: str, column: AnyColumn, shared: Dictionaries, options: dict[str, Any]) -> ColumnChunk:
    coded = _as_dictionary(column)
    if coded is None:
        return row_groups(as_table({name: column}), **options)[0].columns[0]
    codes, low, values = coded
    known, gaps = values.drop_null(), codes == len(values) - 1 if values.null_count else None
    if isinstance(column, Column) and values is column.values:
        dictionary, plain = shared[name] = shared.get(name) or _dictionary_page(known, name)
    else:
        dictionary, plain = _dictionary_page(known, name)
    pages = [dictionary, *_code_pages(codes, low, gaps, len(known))]
    stored = [len(page.header) + sum(map(len, page.pieces)) for page in pages]
    numbers = {
        _VALUES: len(codes),
        splicing.SIZE: sum(len(page.header) + page.size for page in pages),
        splicing.STORED_SIZE: sum(stored),
        splicing.DICTIONARY_START: 0,
        splicing.DATA_START: stored[0],
    }
    metadata = {key: Field(I64, number) for key, number in numbers.items()} | {
        k: plain[k] for k in (_TYPE, splicing.PATH)
    }
    metadata |= {_ENCODINGS: listed(I32, [_PLAIN, _RLE, _RLE_DICTIONARY]), _CODEC: Field(I32, _SNAPPY)}
    if _STATISTICS in plain:
        nulls = Field(I64, 0 if gaps is None else int(np.count_nonzero(gaps)))
        metadata[_STATISTICS] = Field(STRUCT, plain[_STATISTICS].value | {_NULLS: nulls})
    return ColumnChunk([piece for page in pages for piece in (page.header, *page.pieces)], metadata)


def _as_dictionary(column: AnyColumn) -> tuple[Codes, int, pa.Array] | None:
    """Codes, the code of the first value, and the values. None if the column is better left to pyarrow."""
    if isinstance(column, Column) and _takes_all_values(column):
        return column.codes, 0, column.values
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
    # A few unused values do no harm, unless one could then be the greatest, as where the last is missing or NaN.
    is_pruned = 4 * len(values) > len(codes) or values.null_count or pa.types.is_floating(values.type)
    if low and (is_pruned or codes.dtype != np.int32):
        codes, low = np.subtract(codes, low, dtype=np.promote_types(codes.dtype, np.int32)), 0
    codes = codes.astype(np.int32, copy=False)
    if is_pruned:
        codes, values = Column(codes, values).pruned().listed()
    # Parquet has no dictionary of Booleans.
    is_fit = values.type != pa.bool_() and values.null_count < len(values) and values.nbytes <= _LARGEST_DICTIONARY
    return (codes, low, values) if is_fit else None


def _takes_all_values(column: Column) -> bool:
    """Whether its codes spread over nearly all of a short list, of a type that gets no statistics."""
    values, sample = column.values, column.codes[:: len(column) // 1024 + 1]
    if values is None or values.null_count or pa.types.is_primitive(values.type) or values.nbytes > _LARGEST_DICTIONARY:
        return False
    return bool(4 * len(values) <= len(column) and sample.max() - sample.min() + 1 >= 0.75 * len(values))


def _dictionary_page(values: pa.Array, name: str) -> tuple[_Page, Struct]:
    """A page of the values in Parquet's plain encoding, and pyarrow's metadata for them.

    That is all that the pages of a required column hold, if it has no dictionary and no compression.
    """
    table = pa.table([values], pa.schema([pa.field(name, values.type, nullable=False)]))
    options = {"use_dictionary": False, "compression": "none", "data_page_version": "1.0"}
    (group,) = row_groups(table, write_statistics=pa.types.is_primitive(values.type), **options)
    (((pages,), metadata),) = group.columns
    reader, bodies = StructReader(pages), []
    while reader.place < len(pages):
        bodies.append(reader.take(reader.struct()[_PAGE_SIZE].value))
    body = b"".join(bodies)
    return _page(_DICTIONARY_PAGE, [len(values), _PLAIN], [pa.compress(body, "snappy")], len(body)), metadata


def _code_pages(codes: Codes, low: int, gaps: Flags | None, values: int) -> Iterator[_Page]:
    """Each page says which of its rows have a value, and then gives those rows' codes."""
    width = max((values - 1).bit_length(), 1)
    for start in range(0, len(codes), _ROWS_PER_PAGE):
        of_page = codes[start : start + _ROWS_PER_PAGE]
        if gaps is None:
            present, packed = varint(len(of_page) << 1) + b"\1", _packed(of_page, low, width)
        else:
            has_value = ~gaps[start : start + _ROWS_PER_PAGE]
            present, packed = (
                b"".join(_packed(has_value.astype(np.int32), 0, 1)),
                _packed(of_page[has_value], low, width),
            )
        body = [len(present).to_bytes(4, "little") + present + bytes([width]), *packed]
        size = sum(map(len, body))
        # Snappy would gain little on packed codes, so they stand as one literal of its format.
        literal = varint(size) + _LITERAL + (size - 1).to_bytes(4, "little")
        yield _page(_DATA_PAGE, [len(of_page), _RLE_DICTIONARY, _RLE, _RLE], [literal, *body], size)


def _packed(codes: Codes, low: int, width: int) -> list[Any]:
    """Each run of one code after its length, or else all the codes after the number of their groups of eight."""
    if not len(codes):
        return []
    size, bytes_per_code = -(-width // 8), _WORTH_RUNS * width / 8
    sample = codes[len(codes) // 2 :][:_PROBE]
    is_likely = (1 + size) * np.count_nonzero(sample[1:] != sample[:-1]) <= bytes_per_code * len(sample)
    if is_likely and (runs := packed_runs(codes, low, size, int(bytes_per_code * len(codes)))) is not None:
        return [runs]
    return [varint(-(-len(codes) // 8) << 1 | 1), packed_bits(codes, low, width)]


def _page(kind: tuple[int, int], details: list[int], pieces: list[Any], size: int) -> _Page:
    numbers = {_PAGE_KIND: kind[0], _PAGE_SIZE: size, _PAGE_STORED: sum(map(len, pieces))}
    header = {key: Field(I32, number) for key, number in numbers.items()}
    header[kind[1]] = Field(STRUCT, {key: Field(I32, number) for key, number in enumerate(details, 1)})
    return _Page(encoded(header), pieces, size)
