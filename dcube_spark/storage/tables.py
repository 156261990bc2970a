"""Writes a stream of rows as CSV, TSV, Parquet, xlsx or JSON, by the name of the target."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.errors import InputError
from dcube_spark.storage.folder import check_new_file, check_target, new_file, publishing
from dcube_spark.storage.location import Location
from dcube_spark.storage.records import write_json, write_xlsx

_CODECS = {"gz": "gzip", "bz2": "bz2", "zst": "zstd"}
_SEPARATORS = {"csv": ",", "txt": ",", "tsv": "\t"}
_JSON = ("json", "jsonl", "ndjson")
# Endings that promise a kind of file which dcube does not write. A name with any other ending may be a folder's.
_UNWRITTEN = (
    "gz|bz2|zst|xz|lz4|zip|7z|tar|tgz|xls|xlsm|xlsb|ods|xml|graphml|html|htm|pdf|yaml|yml|psv|tab|"
    "orc|avro|arrow|feather|ipc|pq|parq|pkl|pickle|npy|h5|hdf5|db|sqlite|duckdb|sql"
)
_TEXTS = (pa.string(), pa.large_string())
# So many rows are looked at, to tell whether a column has many values.
_PROBE = 1 << 12
_ROWS_PER_FILE = 1 << 22
# pyarrow's CSV writer sets aside room for a whole batch in every column, however few rows there are.
_CELLS_PER_BATCH = 1 << 18


def check_table_target(target: Location, overwrite: bool) -> None:
    if is_file_form(target):
        check_new_file(target, overwrite)
    elif looks_like_a_file(target):
        raise InputError(
            f"dcube cannot write the format of {target.name!r}; end the name in .csv, .tsv, .parquet, .xlsx, .json or "
            ".jsonl, or give it no ending for a folder of Parquet files"
        )
    else:
        check_target(target, "table", overwrite)


def is_file_form(target: Location) -> bool:
    return _form(target)[0] is not None


def looks_like_a_file(target: Location) -> bool:
    return is_file_form(target) or bool(re.search(rf"\.({_UNWRITTEN})$", target.name.lower()))


def is_text(target: Location) -> bool:
    return _form(target)[0] in _SEPARATORS


def write_table(target: Location, tables: Iterable[pa.Table], overwrite: bool, header: bool = True) -> None:
    """Write tables of one schema. A name with no known ending becomes a folder of Parquet files."""
    check_table_target(target, overwrite)
    form, codec = _form(target)
    if form is None:
        with publishing(target, "table", overwrite, []) as draft:
            for number, group in itertools.groupby(_numbered(tables), key=lambda pair: pair[0]):
                with (draft.folder / f"part-{number:05d}.parquet").create() as stream:
                    _write_parquet(stream, (table for _, table in group))
        return
    with (
        new_file(target, overwrite) as file,
        pa.CompressedOutputStream(file, codec) if codec else contextlib.nullcontext(file) as stream,
    ):
        if form == "parquet":
            _write_parquet(stream, tables)
        elif form == "xlsx":
            write_xlsx(stream, tables, header)
        elif form in _JSON:
            write_json(stream, tables, lines=form != "json")
        else:
            write_csv(stream, tables, _SEPARATORS[form], header)


def write_csv(stream: Any, tables: Iterable[pa.Table], sep: str = ",", header: bool = True) -> None:
    import pyarrow.csv as csv

    for number, table in enumerate(tables):
        rows = _CELLS_PER_BATCH // table.num_columns + 1
        csv.write_csv(
            table, stream, csv.WriteOptions(include_header=header and not number, batch_size=rows, delimiter=sep)
        )


def _write_parquet(stream: Any, tables: Iterable[pa.Table]) -> None:
    import pyarrow.parquet as pq

    tables = iter(tables)
    first = next(tables)
    with pq.ParquetWriter(stream, first.schema, **_encodings(first)) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _encodings(table: pa.Table) -> dict[str, Any]:
    """Writing is most of a score's time. A column of many values is spared a dictionary, and text its statistics."""
    if len(table) < 16 * _PROBE or any(pa.types.is_nested(kind) for kind in table.schema.types):
        return {}
    varied = [
        field
        for field, column in zip(table.schema, table.columns, strict=True)
        if (field.type in _TEXTS or pa.types.is_timestamp(field.type)) and _is_varied(column)
    ]
    return {
        "use_dictionary": [field.name for field in table.schema if field not in varied],
        "write_statistics": [field.name for field in table.schema if field not in varied or field.type not in _TEXTS],
        "write_batch_size": 1 << 14,
    }


def _is_varied(column: pa.ChunkedArray) -> bool:
    chunk = max(column.chunks, key=len)
    sample = chunk.take(np.arange(0, len(chunk), len(chunk) // _PROBE + 1))
    return 4 * len(sample.unique()) > max(len(sample), _PROBE // 2)


def _numbered(tables: Iterable[pa.Table]) -> Iterator[tuple[int, pa.Table]]:
    rows = 0
    for table in tables:
        yield rows // _ROWS_PER_FILE, table
        rows += len(table)


def _form(target: Location) -> tuple[str | None, str | None]:
    endings = target.name.lower().split(".")[1:]
    if len(endings) > 1 and endings[-1] in _CODECS and endings[-2] in (*_SEPARATORS, *_JSON):
        return endings[-2], _CODECS[endings[-1]]
    return endings[-1] if endings and endings[-1] in (*_SEPARATORS, *_JSON, "parquet", "xlsx") else None, None
