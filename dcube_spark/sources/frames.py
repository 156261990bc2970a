"""An input in memory."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Batch, Chunk, Request
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import DCubeError, InputError, first_line
from dcube_spark.formats.arrow import select, typed_batch
from dcube_spark.formats.heading import heading_of
from dcube_spark.formats.nested import nested_paths
from dcube_spark.sources.base import Source
from dcube_spark.sources.libraries import ArrowData, Library, PandasFrame, PolarsFrame


class Frame(Source):
    """A pandas or Polars frame, an Arrow table, dataset or stream, or any object with `__arrow_c_stream__`."""

    def __init__(self, data: Any) -> None:
        self.library = library_of(data)
        self.name = "the table" if self.library == "pyarrow" else "the frame"
        kinds: dict[str, type[Library]] = {"pandas": PandasFrame, "polars": PolarsFrame}
        with self._errors_named():
            self._data = kinds.get(self.library, ArrowData)(data)
            self.weight = self._data.rows

    def columns(self, options: InputOptions) -> dict[str, bool]:
        data = self._data
        with self._errors_named():
            nested = {field.name: field for field in data.nested_fields([f"{name}.*" for name in data.header])}
        return heading_of(nested.get(name, pa.field(name, pa.null())) for name in (*data.header, *data.unnumbered))

    def chunks(self, request: Request) -> Iterator[Chunk]:
        data, wanted = self._data, request.columns
        with self._errors_named():
            paths = {name: (name,) for name in data.unnumbered} | nested_paths(data.nested_fields(wanted), wanted)
            labels = select(request, data.header, self.name, paths)
            # The caller has a pandas or Polars frame's other columns at hand, and Arrow might not hold them.
            whole = request.whole_rows and isinstance(data, ArrowData)
            paths = {label: paths[label] for label in labels.values() if label not in data.header}
            roots: Sequence[str] = list(dict.fromkeys(paths.get(label, (label,))[0] for label in labels.values()))

            def batch(table: pa.Table) -> Batch:
                with self._errors_named():
                    return replace(typed_batch(table, labels, request, paths), origin=self.name, weight=len(table))

            for table in data.tables(data.header if whole else roots, request.rows):
                for start in range(0, len(table), request.rows):
                    yield partial(batch, table.slice(start, request.rows))

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            is_theirs = isinstance(error, Exception) or type(error).__name__ == "PanicException"
            if isinstance(error, DCubeError | MemoryError) or not is_theirs:
                raise
            raise InputError(f"{self.name} cannot be read: {type(error).__name__}: {first_line(error)}") from error


def library_of(data: object) -> str:
    """The library whose class, or a subclass of it, the object has. No library is imported to find out."""
    modules = [cls.__module__.partition(".")[0] for cls in type(data).__mro__]
    return next((m for m in modules if m in ("pandas", "polars", "pyspark", "pyarrow")), modules[0])
