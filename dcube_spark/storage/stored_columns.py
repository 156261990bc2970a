"""The columns of a Parquet file as they are stored, so that another file can take them without encoding them again.

The numbers of the fields are those of parquet.thrift.
"""

from typing import Any, NamedTuple

import pyarrow as pa

from dcube_spark.storage import splicing
from dcube_spark.storage.splicing import ColumnChunk
from dcube_spark.storage.thrift import STRUCT, Field, Struct, StructReader, items_of

# Of FileMetaData. Only a writer that gives the columns' orders is known to get sizes and statistics right.
_WRITER, _ORDERS, _ENCRYPTION = 6, 7, 8
# Readers make up for this writer's faults in page headers only while a file names it.
_FAULTY_WRITER = b"parquet-cpp version 1."
# Of ColumnChunk.
_OTHER_FILE = 1
# Of ColumnMetaData. Those that are left out point to other places in the file, or may be missing anyway.
_ENCODINGS, _CODEC, _STATISTICS = 2, 4, splicing.STATISTICS
_KEPT = {1, _ENCODINGS, splicing.PATH, _CODEC, 5, splicing.SIZE, splicing.STORED_SIZE, splicing.DATA_START, 13}
# Of Statistics, the number of nulls and the bounds. Fields 1 and 2 are older bounds, whose order depends on the writer.
_KEPT_STATISTICS = {3, 5, 6, 7, 8}
# What every reader has: no codec, Snappy, gzip and Zstandard; plain values, dictionaries and their runs.
_COMMON_CODECS, _COMMON_ENCODINGS = {0, 1, 2, 6}, {0, 2, 3, 4, 8}


class StoredColumn(NamedTuple):
    chunk: ColumnChunk
    # Its entry in the file's schema. Only a file with the same entry can take its pages.
    element: Struct


class StoredColumns:
    """Those of a file's columns that are not nested, and that any reader would take from another file."""

    def __init__(self, file: Any) -> None:
        """pyarrow must have accepted the file already."""
        end = file.size() - 8
        length = int.from_bytes(file.read_at(4, end), "little")
        try:
            footer = StructReader(file.read_at(length, end - length)).struct()
        except (KeyError, IndexError, RecursionError):  # A kind of field that Parquet does not use so far.
            footer = {}
        is_faulty = _WRITER in footer and footer[_WRITER].value.startswith(_FAULTY_WRITER)
        is_known = _ORDERS in footer and _ENCRYPTION not in footer and not is_faulty
        self._elements = splicing.flat_elements(footer) if is_known else {}
        self._groups = items_of(footer[splicing.GROUPS]) if is_known else []

    def of_group(self, file: Any, group: int) -> dict[str, StoredColumn]:
        columns = {}
        for chunk in items_of(self._groups[group][splicing.COLUMNS]) if self._elements else ():
            metadata = chunk[splicing.METADATA].value if splicing.METADATA in chunk else {}
            if not metadata or _OTHER_FILE in chunk or not _is_common(metadata):
                continue
            name, *below = items_of(metadata[splicing.PATH])
            if not below and name in self._elements:
                columns[name.decode()] = StoredColumn(_read(file, metadata), self._elements[name])
        return columns


def _is_common(metadata: Struct) -> bool:
    return metadata[_CODEC].value in _COMMON_CODECS and set(items_of(metadata[_ENCODINGS])) <= _COMMON_ENCODINGS


def _read(file: Any, metadata: Struct) -> ColumnChunk:
    kept = {key: field for key, field in metadata.items() if key in _KEPT}
    start = kept[splicing.DATA_START].value
    # Some writers give 0 for no dictionary.
    if splicing.DICTIONARY_START in metadata and 0 < metadata[splicing.DICTIONARY_START].value < start:
        kept[splicing.DICTIONARY_START] = metadata[splicing.DICTIONARY_START]
        start = kept[splicing.DICTIONARY_START].value
    if _STATISTICS in metadata:
        statistics = metadata[_STATISTICS].value
        kept[_STATISTICS] = Field(STRUCT, {key: statistics[key] for key in _KEPT_STATISTICS & statistics.keys()})
    pages = pa.py_buffer(file.read_at(kept[splicing.STORED_SIZE].value, start))
    return ColumnChunk([pages], splicing.moved(kept, -start))
