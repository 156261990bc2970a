"""Each library's frames as Arrow tables.

pandas and Polars have classes of their own, since Arrow's interface gives all of a frame's columns or none, and some of
their types have no counterpart in Arrow.
"""

import datetime
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.names import holder_of
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.tensor.column import TEXT


class Library(ABC):
    header: list[str]
    # The columns that have a name but no position.
    unnumbered: Sequence[str] = ()
    # Where that is known without reading.
    rows: int | None = None

    @abstractmethod
    def __init__(self, data: Any) -> None: ...

    @abstractmethod
    def nested_fields(self, wanted: Sequence[str]) -> Iterable[pa.Field]:
        """The columns that these names may reach into."""

    @abstractmethod
    def tables(self, columns: Sequence[str], rows: int) -> Iterator[pa.Table]:
        """Tables with at least these columns, and of about so many rows."""


def _not_a_frame(data: object) -> InputError:
    return InputError(
        f"cannot read a {type(data).__name__}; give a path, Arrow data, or a pandas, Polars or Spark frame"
    )


def as_arrow(data: Any) -> Any:
    """An Arrow table, batch, dataset or stream as it is, and any other object by its `__arrow_c_stream__`."""
    if isinstance(data, pa.Table | pa.RecordBatch | pa.RecordBatchReader) or type(data).__module__.startswith(
        "pyarrow._dataset"
    ):
        return data
    if not hasattr(data, "__arrow_c_stream__"):
        raise _not_a_frame(data)
    try:
        return pa.RecordBatchReader._import_from_c_capsule(data.__arrow_c_stream__())
    except Exception as error:
        raise InputError(f"the {type(data).__name__} gives no stream of rows: {first_line(error)}") from error


class ArrowData(Library):
    def __init__(self, data: Any) -> None:
        self._data = as_arrow(data)
        self._schema = getattr(self._data, "projected_schema", None) or self._data.schema
        self.header, self.rows = self._schema.names, getattr(self._data, "num_rows", None)

    def nested_fields(self, wanted: Sequence[str]) -> Iterable[pa.Field]:
        return list(self._schema)

    def tables(self, columns: Sequence[str], rows: int) -> Iterator[pa.Table]:
        data = self._data
        if isinstance(data, pa.Table | pa.RecordBatch):
            yield data if isinstance(data, pa.Table) else pa.Table.from_batches([data])
            return
        if not isinstance(data, pa.RecordBatchReader):
            data = data.to_batches(columns=list(columns)) if hasattr(data, "scanner") else data.to_batches()
        yield from (pa.Table.from_batches([batch]) for batch in data)


class PolarsFrame(Library):
    def __init__(self, data: Any) -> None:
        if not hasattr(data, "lazy"):
            raise _not_a_frame(data)
        self._data, self._schema = data, data.collect_schema() if hasattr(data, "collect_schema") else data.schema
        self.header, self.rows = list(self._schema), getattr(data, "height", None)

    def nested_fields(self, wanted: Sequence[str]) -> Iterable[pa.Field]:
        def kind(dtype: Any) -> pa.DataType:
            if hasattr(dtype, "fields"):
                return pa.struct([(field.name, kind(field.dtype)) for field in dtype.fields])
            if hasattr(dtype, "inner"):
                return pa.list_(kind(dtype.inner))
            return pa.string() if str(dtype) in ("String", "Utf8") else pa.null()

        return [pa.field(name, kind(dtype)) for name, dtype in self._schema.items()]

    def tables(self, columns: Sequence[str], rows: int) -> Iterator[pa.Table]:
        import polars as pl

        def carried(dtype: Any) -> Any:
            if hasattr(dtype, "fields"):
                return pl.Struct({field.name: carried(field.dtype) for field in dtype.fields})
            return pl.String if str(dtype) in ("Int128", "UInt128") else dtype

        def array(series: Any) -> pa.Array:
            return (
                _as_text(series.to_list())
                if series.dtype == pl.Object
                else series.cast(carried(series.dtype)).to_arrow()
            )

        is_lazy = self.rows is None
        data = (
            self._data.select(pl.nth([self.header.index(name) for name in columns]))
            if is_lazy
            else self._data[list(columns)]
        )
        for piece in (
            [data] if not is_lazy else data.collect_batches() if hasattr(data, "collect_batches") else [data.collect()]
        ):
            for part in piece.iter_slices(rows):
                yield pa.table([array(series) for series in part.get_columns()], names=list(columns))


class PandasFrame(Library):
    """The named levels of its index count as columns."""

    def __init__(self, data: Any) -> None:
        if not hasattr(data, "columns"):
            raise _not_a_frame(data)
        self._data, self.rows = data, len(data)
        self.header = [str(column) for column in data.columns]
        self._levels = {str(name): n for n, name in enumerate(data.index.names) if name is not None}
        self.unnumbered = [name for name in self._levels if name not in self.header]

    def nested_fields(self, wanted: Sequence[str]) -> Iterable[pa.Field]:
        held = (holder_of(name, self.header) for name in wanted if name not in self.header)
        roots = dict.fromkeys(self.header[place] for place, _ in filter(None, held))
        series = {root: self._series(root) for root in roots}
        # Only objects and Arrow's own types can have parts, and converting a column takes time.
        series = {root: own if own.dtype == object else own.iloc[:1] for root, own in series.items()}
        return [pa.field(root, self._converter(own, root)(own).type) for root, own in series.items()]

    def tables(self, columns: Sequence[str], rows: int) -> Iterator[pa.Table]:
        whole = [self._series(name) for name in columns]
        converters = [self._converter(series, name) for series, name in zip(whole, columns, strict=True)]
        for start in range(0, len(self._data), rows):
            arrays = [
                convert(series.iloc[start : start + rows]) for convert, series in zip(converters, whole, strict=True)
            ]
            yield pa.table(arrays, names=list(columns))

    def _series(self, name: str) -> Any:
        if name not in self.header:
            return self._data.index.get_level_values(self._levels[name]).to_series()
        series = self._data.iloc[:, self.header.index(name)]
        return series.sparse.to_dense() if str(series.dtype).startswith("Sparse") else series

    def _converter(self, series: Any, name: str) -> Callable[[Any], pa.Array]:
        """One way to convert all of a column, so that its pieces agree."""
        if str(series.dtype) == "category":
            categories = series.cat.categories.to_series()
            values = self._converter(categories, name)(categories)
            values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
            return lambda series: pa.DictionaryArray.from_arrays(
                (codes := series.cat.codes.to_numpy()), values, mask=codes < 0
            )
        kinds = set(map(type, series.dropna())) if series.dtype == object else set()
        if (
            series.dtype.kind == "c"
            or str(series.dtype).startswith(("interval", "period"))
            or _needs_text(series, kinds)
        ):
            return lambda series: _as_text(series.astype(object).where(series.notna(), None))
        if datetime.date in kinds and len(kinds) > 1:  # Arrow would take the first value's type, and cut off the times.
            return lambda series: pa.array([_as_time(value) for value in series.where(series.notna(), None)])

        def converted(series: Any) -> pa.Array:
            try:
                return pa.array(series, from_pandas=True)
            except OverflowError:  # Whole numbers past 64 bits.
                return pa.array(
                    [int(v) if isinstance(v, numbers.Integral) else None for v in series], pa.decimal128(38, 0)
                )
            except (pa.ArrowException, TypeError, ValueError) as error:
                raise InputError(
                    f"column {name!r} has no single type ({first_line(error)}); try astype(str)"
                ) from error

        return converted


def _needs_text(series: Any, kinds: set[type]) -> bool:
    """Whether objects are text among other values, numbers too long for a decimal, or of no Arrow type."""
    if kinds and all(issubclass(kind, numbers.Integral) for kind in kinds):
        return bool(max(abs(int(value)) for value in series.dropna()) >= 10**38)
    known = (numbers.Number, str, bytes, datetime.date, datetime.time, datetime.timedelta, dict, list, tuple, set)
    is_known = all(issubclass(kind, known) or kind.__module__ == "numpy" for kind in kinds)
    return not is_known or 0 < sum(issubclass(kind, str) for kind in kinds) < len(kinds)


def _as_text(values: Iterable[Any]) -> pa.Array:
    return pa.array([None if value is None else str(value) for value in values], TEXT)


def _as_time(value: Any) -> Any:
    return datetime.datetime.combine(value, datetime.time()) if type(value) is datetime.date else value
