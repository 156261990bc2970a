"""A Parquet file's footer, mended where pyarrow would misread it. The numbers are those of parquet.thrift."""

import os
from functools import cached_property
from typing import Any, ClassVar

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.storage import parquet_types, splicing
from dcube_spark.storage.parquet_types import ARROW_SCHEMA, CONVERTED, LOGICAL, SPARK_SCHEMA
from dcube_spark.storage.thrift import I32, STRUCT, Field, Struct, StructReader, encoded, items_of, listed

_TAIL = 1 << 16
# The logical and the converted type of an ENUM have one number. Those of text are these.
_ENUM = 4
_TEXT = {LOGICAL: Field(STRUCT, {1: Field(STRUCT, {})}), CONVERTED: Field(I32, 0)}
# Of FileMetaData and of ColumnChunk.
_ENCRYPTION = _CRYPTO = 8


class Footer:
    # The latest schema, and all that it came from. The files of one input mostly have the same.
    _latest: ClassVar[tuple[object, Any]] = None, None

    def __init__(self, file: Any) -> None:
        self._file, self._tail = file, _tail_of(file)
        self.warning: str | None = None
        try:
            self.metadata = _metadata(self._tail)
        except pa.ArrowNotImplementedError:  # Polars lists its 128-bit integers there, which pyarrow lacks.
            whole = self._parsed()
            keys = [pair for pair in items_of(whole[splicing.KEYS]) if pair[1].value != ARROW_SCHEMA]
            self._tail = splicing.as_tail(encoded(whole | {splicing.KEYS: listed(STRUCT, keys)}))
            self.metadata = _metadata(self._tail)
            self.warning = (
                "has types that pyarrow lacks, such as Int128; they are kept as bytes, and categories as text"
            )
        self._is_signed = self.metadata.serialized_size < len(self._tail) - 8
        self._stored_types = str(self.metadata.schema).partition("\n")[2]
        if "(Enum)" in self._stored_types:
            self.metadata = _metadata(self._with_enums_as_text())
        self.int96_unit = "us"

    @cached_property
    def schema(self) -> pa.Schema:
        """The columns as they are read, with notes on how they are stored."""
        keys, (known, schema) = self.metadata.metadata or {}, Footer._latest
        if known != (origin := (self._stored_types, keys, self.int96_unit)):
            elements = items_of(StructReader(self._tail).struct(splicing.SCHEMA)[splicing.SCHEMA])
            schema = parquet_types.noted(self.open(self._file).schema_arrow, elements, keys)
            Footer._latest = origin, schema
        return schema

    @cached_property
    def encrypted(self) -> list[str]:
        """The paths of the encrypted columns. pyarrow ends the process if it is asked for their metadata."""
        if not self._is_signed or _ENCRYPTION not in (whole := self._parsed()):
            return []
        chunks = (enumerate(items_of(group[splicing.COLUMNS])) for group in items_of(whole[splicing.GROUPS]))
        places = {n for of_group in chunks for n, chunk in of_group if _CRYPTO in chunk}
        return [self.metadata.schema.column(n).path for n in sorted(places)]

    def keep_nanoseconds(self) -> None:
        """Read INT96 in nanoseconds if it has any. Microseconds are the rule, since only they reach the year 9999."""
        leaves = [column.path for column in self.metadata.schema if column.physical_type == "INT96"]
        if not leaves or SPARK_SCHEMA in (self.metadata.metadata or {}):  # Spark has nothing finer.
            return
        has_nanoseconds = is_far_off = False
        for batches in zip(
            *(self.open(self._file, unit).iter_batches(columns=leaves) for unit in ("us", "ns")), strict=True
        ):
            for micros, nanos in zip(*map(_ticks, batches), strict=True):
                is_far_off |= (pc.max(pc.abs(micros)).as_py() or 0) >= 2**63 // 1000
                # Both sides wrap around alike where a time is far off.
                has_nanoseconds |= bool(pc.any(pc.not_equal(pc.multiply(micros, 1000), nanos)).as_py())
        if has_nanoseconds and is_far_off:
            self.warning = "has times too far off for nanoseconds, so the digits past the microsecond are dropped"
        elif has_nanoseconds:
            self.int96_unit = "ns"

    def open(self, file: Any, unit: str | None = None, **options: Any) -> Any:
        import pyarrow.parquet as pq

        unit = unit or self.int96_unit
        return pq.ParquetFile(
            file, metadata=self.metadata, coerce_int96_timestamp_unit=unit, pre_buffer=False, **options
        )

    def _parsed(self) -> Struct:
        return StructReader(self._tail).struct()

    def _with_enums_as_text(self) -> bytes:
        """pyarrow would give their names as bytes."""
        reader = StructReader(self._tail)
        start = reader.struct(splicing.SCHEMA)
        for element in items_of(start[splicing.SCHEMA]):
            if _ENUM in element[LOGICAL].value if LOGICAL in element else element.get(CONVERTED) == (I32, _ENUM):
                element |= _TEXT
        return splicing.as_tail(encoded(start)[:-1] + self._tail[reader.place : -8])


def _tail_of(file: Any) -> bytes:
    """The footer, its length and the closing mark. Of a file that does not end so, pyarrow will say that."""
    file.seek(0, os.SEEK_END)
    size = file.tell()
    file.seek(max(size - _TAIL, 0))
    tail = bytes(file.read(_TAIL))
    wanted = int.from_bytes(tail[-8:-4], "little") + 8
    if len(tail) < wanted <= size and tail.endswith(b"PAR1"):
        file.seek(size - wanted)
        tail = bytes(file.read(wanted))
    return tail[-wanted:]


def _metadata(tail: bytes) -> Any:
    import pyarrow.parquet as pq

    return pq.read_metadata(pa.BufferReader(b"PAR1" + tail))


def _ticks(batch: pa.RecordBatch) -> list[pa.Array]:
    times = (leaf for column in batch.columns for leaf in parquet_types.leaves_of(column))
    return [leaf.cast(pa.int64()) for leaf in times if pa.types.is_timestamp(leaf.type)]
