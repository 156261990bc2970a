"""The columns that folder names such as day=2024-05-01 give to the files below them."""

import contextlib
import datetime
import re
from itertools import compress
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.comparisons import Comparer
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import ColumnTest, Predicate, Truth, time_format_of, truth_of
from dcube_spark.cleaning.zones import zone_named
from dcube_spark.core.errors import InputError
from dcube_spark.formats.files import File

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def partitions_of(relative: str) -> dict[str, str | None]:
    pairs = [step.split("=", 1) for step in relative.split("/")[:-1] if "=" in step]
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}


def partition_types(files: list[File]) -> dict[str, pa.DataType]:
    """For Parquet, each partition column's type: a number or a date only if that loses nothing of any value."""
    if files and (schema := files[0].schema) is not None:
        return {key: schema.field(key).type for key in files[0].partitions}
    types = {}
    for key in files[0].partitions if files else ():
        values = {value for file in files if (value := file.partitions[key]) is not None}
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in values):
            types[key] = pa.int64()
        else:
            types[key] = pa.date32() if all(map(_is_date, values)) else pa.string()
    return types


def may_match(files: list[File], predicate: Predicate, options: InputOptions) -> list[File]:
    """The files whose folder names leave it possible that a row of theirs satisfies the predicate."""
    types = partition_types(files)

    def by_file(test: ColumnTest) -> Truth:
        if not (places := matches(test.column, list(types))):
            return np.ones(len(files), np.bool_), np.ones(len(files), np.bool_)
        key = list(types)[places[0]]
        values = pa.array([file.partitions[key] for file in files], pa.large_string())
        time_format, zone = time_format_of(test.column, options.time_format), zone_named(options.zone_of(test.column))
        true, false = Comparer(test, values, (".", False), time_format, None, zone).outcome().possible
        # Beside a Parquet file the same name is a number or a date, and the files are not opened to find out.
        with contextlib.suppress(InputError, pa.ArrowException):
            if "string" not in str(types[key]):
                typed = (
                    Comparer(test, values.cast(types[key]), (".", False), time_format, None, zone).outcome().possible
                )
                true, false = true | typed[0], false | typed[1]
        return true, false

    return list(compress(files, truth_of(predicate, by_file)[0]))


def _is_date(text: str) -> bool:
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False
