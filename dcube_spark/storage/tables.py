"""Writes a stream of rows as CSV, TSV, Parquet, xlsx or JSON, by the name of the target."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from dcube_spark.core.errors import InputError
from dcube_spark.storage.folder import check_new_file, check_target, new_file, publishing
from dcube_spark.storage.location import Location
from dcube_spark.storage.parquet_output import Encoded, table_of, write_parquet
from dcube_spark.storage.records import write_json, write_xlsx

_CODECS = {"gz": "gzip", "bz2": "bz2", "zst": "zstd"}
_SEPARATORS = {"csv": ",", "txt": ",", "tsv": "\t"}
_JSON = ("json", "jsonl", "ndjson")
# Endings that promise a kind of file which dcube does not write. A name with any other ending may be a folder's.
_UNWRITTEN = (
    "gz|bz2|zst|xz|lz4|zip|7z|tar|tgz|xls|xlsm|xlsb|ods|xml|graphml|html|htm|pdf|yaml|yml|psv|tab|"
    "orc|avro|arrow|feather|ipc|pq|parq|pkl|pickle|npy|h5|hdf5|db|sqlite|duckdb|sql"
)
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


def is_parquet_file(target: Location) -> bool:
    return _form(target)[0] == "parquet"


def is_text(target: Location) -> bool:
    return _form(target)[0] in _SEPARATORS


def write_table(target: Location, tables: Iterable[pa.Table | Encoded], overwrite: bool, header: bool = True) -> None:
    """Write tables of one schema. A name with no known ending becomes a folder of Parquet files."""
    check_table_target(target, overwrite)
    form, codec = _form(target)
    if form is None:
        with publishing(target, "table", overwrite, []) as draft:
            for number, group in itertools.groupby(_numbered(tables), key=lambda pair: pair[0]):
                with (draft.folder / f"part-{number:05d}.parquet").create() as stream:
                    write_parquet(stream, (table for _, table in group), is_a_part=True)
        return
    with (
        new_file(target, overwrite) as file,
        pa.CompressedOutputStream(file, codec) if codec else contextlib.nullcontext(file) as stream,
    ):
        if form == "parquet":
            write_parquet(stream, tables)
        elif form == "xlsx":
            write_xlsx(stream, map(table_of, tables), header)
        elif form in _JSON:
            write_json(stream, map(table_of, tables), lines=form != "json")
        else:
            write_csv(stream, map(table_of, tables), _SEPARATORS[form], header)


def write_csv(stream: Any, tables: Iterable[pa.Table], sep: str = ",", header: bool = True) -> None:
    import pyarrow.csv as csv

    for number, table in enumerate(tables):
        rows = _CELLS_PER_BATCH // table.num_columns + 1
        csv.write_csv(
            table, stream, csv.WriteOptions(include_header=header and not number, batch_size=rows, delimiter=sep)
        )


def _numbered(tables: Iterable[pa.Table | Encoded]) -> Iterator[tuple[int, pa.Table | Encoded]]:
    rows = 0
    for table in tables:
        yield rows // _ROWS_PER_FILE, table
        rows += len(table_of(table))


def _form(target: Location) -> tuple[str | None, str | None]:
    endings = target.name.lower().split(".")[1:]
    if len(endings) > 1 and endings[-1] in _CODECS and endings[-2] in (*_SEPARATORS, *_JSON):
        return endings[-2], _CODECS[endings[-1]]
    return endings[-1] if endings and endings[-1] in (*_SEPARATORS, *_JSON, "parquet", "xlsx") else None, None
