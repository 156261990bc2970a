"""The live files of an Iceberg table. pyiceberg reads the metadata, and dcube reads the Parquet files."""

import datetime
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import reduce
from typing import Any

import pyarrow as pa
from pyiceberg import conversions, expressions, types
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.io import FileIO, InputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.serializers import FromInputFile
from pyiceberg.table import StaticTable
from pyiceberg.transforms import IdentityTransform

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import ColumnTest, Literal, Predicate, Time, as_meant, on_stored_values
from dcube_spark.core.errors import InputError
from dcube_spark.formats.files import File
from dcube_spark.formats.mapping import stored_as
from dcube_spark.sources.tables.base import THROUGH_SPARK, beside, log_errors, partition_text
from dcube_spark.sources.tables.bounds import Bounds, hull
from dcube_spark.sources.tables.history import ICEBERG, descendants
from dcube_spark.storage.location import Location

_ALL: Any = expressions.AlwaysTrue()
_COMPARISONS: dict[str, Any] = {
    "eq": expressions.EqualTo, "in": expressions.EqualTo, "lt": expressions.LessThan,
    "le": expressions.LessThanOrEqual, "gt": expressions.GreaterThan, "ge": expressions.GreaterThanOrEqual,
}  # fmt: skip


class IcebergTable:
    def __init__(self, metadata_file: Location, name: str) -> None:
        self._what = f"{name} is an Iceberg table"
        with log_errors(self._what):
            metadata = FromInputFile.table_metadata(_Input(metadata_file))
            self._io = _TableFiles(metadata_file.parent.parent, metadata.location)
            self._table = StaticTable((name,), metadata, str(metadata_file), self._io, NoopCatalog("dcube"))
            self._schema = pa.schema(self._fields(self._table.schema().fields, self._table.name_mapping() or ()))
        self.identity, self.current = ICEBERG, metadata.current_snapshot_id

    def commits(self, after: int) -> list[tuple[int, str]] | None:
        parents = {
            entry.snapshot_id: (entry.parent_snapshot_id, entry.summary.operation.value if entry.summary else "")
            for entry in self._table.snapshots()
        }
        return descendants(parents, after, self.current)

    def files(self, snapshot: int) -> dict[str, File]:
        with log_errors(self._what):
            return {file.name: file for file in map(self._file, self._table.scan(snapshot_id=snapshot).plan_files())}

    def bounds(self, snapshot: int, files: Sequence[str], columns: Sequence[str]) -> Bounds:
        schema, wanted = self._table.schema(), set(files)
        known = schema.column_names
        fields = {
            column: schema.find_field(known[places[0]]) for column in columns if (places := matches(column, known))
        }

        def ends(file: Any) -> Iterator[tuple[str, tuple[Any, Any]]]:
            for column, field in fields.items():
                stored = [(bounds or {}).get(field.field_id) for bounds in (file.lower_bounds, file.upper_bounds)]
                if None not in stored:
                    kind = schema_to_pyarrow(field.field_type)
                    least, most = (conversions.from_bytes(field.field_type, end) for end in stored)
                    yield column, (pa.scalar(least, kind).as_py(), pa.scalar(most, kind).as_py())

        with log_errors(self._what):
            tasks = self._table.scan(snapshot_id=snapshot).plan_files()
            return hull((dict(ends(task.file)) for task in tasks if self._file(task).name in wanted), columns)

    def live_files(self, wanted: Any = _ALL) -> list[File]:
        """The files of the current snapshot, less those whose partitions or bounds rule a filter of Iceberg's out."""
        with log_errors(self._what):
            try:
                tasks = list(self._table.scan(wanted).plan_files())
            except TypeError:  # pyiceberg compares a null partition's value with the constant.
                tasks = list(self._table.scan().plan_files())
            return sorted(map(self._file, tasks), key=lambda file: file.location.path)

    def matching_files(self, predicate: Predicate, options: InputOptions) -> list[File]:
        clocks = [field.name for field in self._schema if pa.types.is_timestamp(field.type) and not field.type.tz]
        predicate = on_stored_values(predicate, lambda name: bool(matches(name, clocks) and options.zone_of(name)))
        with log_errors(self._what):
            return self.live_files(self._possible(predicate)[0])

    def _file(self, task: Any) -> File:
        if task.delete_files:
            raise InputError(f"{self._what} with delete files; run rewrite_data_files on it, or {THROUGH_SPARK}")
        # A file that was added from a Hive folder lacks the columns of its partition.
        partitions, names = {}, {field.field_id: field.name for field in self._table.schema().fields}
        for n, field in enumerate(self._table.specs()[task.file.spec_id].fields):
            if isinstance(field.transform, IdentityTransform) and field.source_id in names:
                kind = self._schema.field(name := names[field.source_id]).type
                if not pa.types.is_nested(kind) and not isinstance(task.file.partition[n], bytes):
                    partitions[name] = partition_text(pa.scalar(task.file.partition[n], kind))
        location = self._io.locate(task.file.file_path)
        return File(location, str(location), task.file.file_size_in_bytes, "", partitions, self._schema)

    def _fields(self, fields: Any, mapping: Any) -> list[pa.Field]:
        found, mapped = [], {entry.field_id: entry for entry in mapping}
        for field in fields:
            if field.initial_default is not None:
                raise InputError(f"{self._what} whose column {field.name!r} has a default value; {THROUGH_SPARK}")
            naming, kind = mapped.get(field.field_id), schema_to_pyarrow(field.field_type, include_field_ids=False)
            if isinstance(field.field_type, types.StructType):
                kind = pa.struct(self._fields(field.field_type.fields, naming.fields if naming else ()))
            found.append(
                stored_as(pa.field(field.name, kind), field.field_id, naming.names if naming else [field.name])
            )
        return found

    def _possible(self, predicate: Predicate) -> tuple[Any, Any]:
        """Filters that keep every row for which the predicate may be true, and may be false."""
        if isinstance(predicate, ColumnTest):
            exact = self._exact(predicate)
            return (_ALL, _ALL) if exact is None else (exact, expressions.Not(exact))
        trues, falses = zip(*map(self._possible, predicate.parts), strict=True)
        if predicate.kind == "not":
            return falses[0], trues[0]
        both, either = expressions.And, expressions.Or
        return (
            (reduce(both, trues), reduce(either, falses))
            if predicate.kind == "and"
            else (reduce(either, trues), reduce(both, falses))
        )

    def _exact(self, test: ColumnTest) -> Any:
        """The test as a filter of Iceberg's, if that is sure to mean the same."""
        places = matches(test.column, self._schema.names)
        if len(places) != 1 or test.kind not in _COMPARISONS or not re.fullmatch(r"\w+", test.column):
            return None
        field = self._schema.field(places[0])
        values = [_value(literal, test.kind, field.type) for literal in test.literals]
        return (
            None if None in values else reduce(expressions.Or, [_COMPARISONS[test.kind](field.name, v) for v in values])
        )


def _value(literal: Literal, kind: str, column: pa.DataType) -> int | str | None:
    is_text = "string" in str(column)
    literal = as_meant(literal, "eq" if kind == "in" else kind, is_text)
    if is_text:
        return literal if isinstance(literal, str) and kind in ("eq", "in") else None
    if isinstance(literal, Decimal) and pa.types.is_integer(column) and literal % 1 == 0:
        return int(literal) if abs(literal) < 2 ** (column.bit_width - 1) else None
    if not isinstance(literal, Time):
        return None
    time = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=literal.micros)
    if pa.types.is_date(column):
        return time.date().isoformat() if time.time() == datetime.time() else None
    is_timestamp = pa.types.is_timestamp(column) and column.unit == "us"
    return time.isoformat() + "+00:00" * bool(column.tz) if is_timestamp else None


class _TableFiles(FileIO):  # type: ignore[misc]
    """Reads through dcube's own file system, and finds the files of a table that was moved or copied."""

    def __init__(self, root: Location, recorded: str) -> None:
        super().__init__()
        self._root, self._recorded = root, recorded.rstrip("/") + "/"
        self._is_at_root = (root / "metadata").exists()

    def locate(self, uri: str) -> Location:
        is_below = self._is_at_root and uri.startswith(self._recorded)
        return self._root / uri.removeprefix(self._recorded) if is_below else beside(self._root, uri)

    def new_input(self, location: str) -> InputFile:
        return _Input(self.locate(location))

    def new_output(self, location: str) -> Any:
        raise PermissionError("dcube only reads a table")

    delete = new_output


class _Input(InputFile):  # type: ignore[misc]
    def __init__(self, place: Location) -> None:
        super().__init__(place.path.replace(".metadata.json.gz", ".gz.metadata.json"))
        self._place = place

    def __len__(self) -> int:
        return int(self._place.info().size)

    def exists(self) -> bool:
        return self._place.exists()

    def open(self, seekable: bool = True) -> Any:
        return pa.BufferReader(self._place.read())
