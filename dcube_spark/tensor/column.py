"""A column of values, held as codes so that work on the values is done once for each distinct one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.arrays import Array, Codes, Flags
from dcube_spark.core.runs import starts_run
from dcube_spark.tensor import kernels
from dcube_spark.tensor.distinct import Distinct

TEXT = pa.large_string()
# So many rows are looked at, to tell whether a column's values repeat.
_PROBE = 1 << 12
_HARDLY_REPEATS = 0.6


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `values[codes[i]]`. With no `values` it holds the number `codes[i]` itself, as `number_type`.

    The second form spares hashing for the commonest identifiers: small whole numbers, typed or written out plainly.
    """

    codes: Codes
    values: pa.Array | None = None
    number_type: pa.DataType = TEXT

    @staticmethod
    def of(array: pa.Array | pa.ChunkedArray) -> "Column":
        if isinstance(array, pa.ChunkedArray):
            if pa.types.is_dictionary(array.type) and array.num_chunks != 1:
                array = array.cast(array.type.value_type)
            array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        if pa.types.is_null(array.type):
            return Column(np.zeros(len(array), np.int32), pa.nulls(1))
        if pa.types.is_integer(array.type) and array.type != pa.uint64() and len(array) and not array.null_count:
            numbers = to_numpy(array)
            if numbers.min() >= 0 and numbers.max() < 2**31:
                return Column(numbers.astype(np.int32), None, pa.int64())
        if not pa.types.is_dictionary(array.type):
            return Column(*_listed(array))
        values, indices = array.dictionary, array.indices.cast(pa.int32())
        if indices.null_count:
            indices = indices.fill_null(len(values))
            values = pa.concat_arrays([values, pa.nulls(1, values.type)])
        return Column(to_numpy(indices).copy(), values).pruned()

    @staticmethod
    def read(array: pa.ChunkedArray) -> "Column":
        """As `of`, but text that hardly repeats is listed row by row, since hashing it here would spare no work."""
        if array.type == TEXT and len(array) >= 16 * _PROBE:
            values = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
            if len(_listed(values[len(values) // 2 :][:_PROBE])[1]) > _HARDLY_REPEATS * _PROBE:
                # Some checks read all of an array's bytes, and a slice has those of the whole column.
                _, offsets, content = values.buffers()
                ends = np.frombuffer(offsets, np.int64, len(values) + 1, 8 * values.offset)
                is_slice = ends[-1] - ends[0] < content.size
                return Column(
                    np.arange(len(values), dtype=np.int32), pa.concat_arrays([values]) if is_slice else values
                )
        return Column.of(array)

    @staticmethod
    def joined(columns: Sequence["Column"]) -> "Column":
        """Columns of one type, end to end. A value may then be listed more than once."""
        if len(columns) == 1:
            return columns[0]
        codes, values = zip(*(column.listed() for column in columns), strict=True)
        starts = np.cumsum([0, *map(len, values[:-1])], dtype=np.int32)
        return Column(np.concatenate([c + s for c, s in zip(codes, starts, strict=True)]), pa.concat_arrays(values))

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def type(self) -> pa.DataType:
        return self.number_type if self.values is None else self.values.type

    def listed(self) -> tuple[Codes, pa.Array]:
        """The column as codes and the values that they index. Plain numbers are dictionary-encoded first."""
        if self.values is not None:
            return self.codes, self.values
        if len(self) and self.codes.max() < 8 * len(self):
            codes, numbers = _renumbered(self.codes, int(self.codes.max()) + 1)
            return codes, from_numpy(numbers).cast(self.number_type)
        codes, values = _listed(from_numpy(self.codes))
        return codes, values.cast(self.number_type)

    def pruned(self) -> "Column":
        """The column without the values that no row holds."""
        if self.values is None:
            return self
        codes, used = _renumbered(self.codes, len(self.values))
        return Column(codes, self.values.take(from_numpy(used)))

    def mapped(self, values: pa.Array) -> "Column":
        """The column with these values in place of its own. Some of them may be equal."""
        table, distinct = Column.of(values).listed()
        codes = self.codes.copy()
        kernels.recode(codes, table)
        return Column(codes, distinct)

    def followed_by(self, other: "Column", needs_both: bool = False) -> "Column":
        """Each row's text with a space and the other column's after it, which may be missing unless `needs_both`."""
        (codes, values), (others, more) = self.listed(), other.listed()
        codes, pairs = _listed(from_numpy(codes.astype(np.int64) * len(more) + others))
        first, second = (
            texts.take(from_numpy(n))
            for texts, n in zip((values, more), np.divmod(to_numpy(pairs), max(len(more), 1)), strict=True)
        )
        joined = pc.binary_join_element_wise(first, second, pa.scalar(" ", TEXT))
        return Column(codes, joined if needs_both else pc.coalesce(joined, first))

    def select(self, rows: Flags) -> "Column":
        return Column(self.codes[rows], self.values, self.number_type).pruned()

    def decoded(self) -> pa.Array:
        codes = from_numpy(self.codes)
        return codes.cast(self.number_type) if self.values is None else self.values.take(codes)

    def value(self, row: int) -> object:
        return value_at(Column(self.codes[row : row + 1], self.values, self.number_type).decoded(), 0)


def value_at(values: pa.Array, place: int) -> object:
    """A value for a message. A time is text, since as an object it would need pandas or the database of zones."""
    if not pa.types.is_timestamp(values.type) or not values[place].is_valid:
        return values[place].as_py()
    whole, _, fraction = str(np.datetime64(values[place].value, values.type.unit)).replace("T", " ").partition(".")
    fraction = fraction.rstrip("0")
    fraction = fraction and "." + fraction.ljust(6 if len(fraction) <= 6 else 9, "0")
    return whole + fraction + ("+00:00" if values.type.tz else "")


def cast_to_text(values: pa.Array) -> pa.Array:
    """Arrow's own cast looks a time's zone up in the machine's database, though ours is always UTC."""
    if not getattr(values.type, "tz", None):
        return values.cast(TEXT)
    text = values.cast(pa.timestamp(values.type.unit)).cast(TEXT)
    return pc.binary_join_element_wise(text, pa.scalar("Z", TEXT), pa.scalar("", TEXT))


def from_numpy(array: Array) -> pa.Array:
    """A numeric array as Arrow, sharing its memory."""
    buffer = pa.py_buffer(np.ascontiguousarray(array))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, buffer])


def to_numpy(array: pa.Array | pa.ChunkedArray) -> Array:
    """A numeric or Boolean Arrow array with no nulls as NumPy, sharing its memory where it can."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _listed(array: pa.Array) -> tuple[Codes, pa.Array]:
    distinct = Distinct.of(array.type)
    if pa.types.is_timestamp(array.type) and len(array) >= _PROBE and not array.null_count:
        ticks = to_numpy(array.view(pa.int64()))
        is_new = starts_run(ticks)
        if 2 * np.count_nonzero(is_new) < len(ticks):  # A log in order of time has runs, and each is hashed once.
            starts = np.flatnonzero(is_new)
            (codes,) = distinct.add([array.take(from_numpy(starts))])
            return np.repeat(codes, np.diff(starts, append=len(ticks))), distinct.values
    return distinct.add([array])[0], distinct.values


def _renumbered(codes: Codes, size: int) -> tuple[Codes, Array]:
    seen = np.zeros(size, np.bool_)
    kernels.mark(seen, codes)
    codes = codes.copy()
    kernels.recode(codes, np.cumsum(seen, dtype=np.int32) - 1)
    return codes, np.flatnonzero(seen)
