"""Reads inputs back as plain rows, for the tests of intake."""

import numpy as np

import dcube_spark as dc
from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.sources.files import Files
from dcube_spark.storage.location import locate


def files_at(path):
    return Files(locate(str(path)), str(path))


def request_for(dims, size=1 << 20, whole_rows=False, **options):
    options = InputOptions.of(dims=dims, **({"bad_rows": "skip"} | options))
    return Request.of(options, size, whole_rows)


def numbered_rows(chunks):
    """The (row number, cells) of each row, and the (row number, text) of each malformed one."""
    rows, malformed, above = [], [], 0
    for batch in (chunk() for chunk in chunks):
        above = above if batch.offset is None else batch.offset
        numbers = [above + row for row, _ in batch.describe(np.arange(batch.rows))] if batch.rows else []
        cells = zip(*(column.decoded().to_pylist() for column in batch.columns.values()), strict=True)
        rows += zip(numbers, cells, strict=True)
        malformed += [(above + reject.row, reject.text) for reject in batch.malformed]
        above += batch.span
    return rows, malformed


def read_back(path, dims, **options):
    rows, malformed = numbered_rows(files_at(path).chunks(request_for(dims, **options)))
    assert not malformed
    return [cells for _, cells in rows]


def written(folder, content, name="a.txt"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def values_of(data, dim, **options):
    """Every value of one column that the search sees."""
    return dc.detect(data, [dim], k=1, density=lambda mass, *_: mass, **options).to_dict()["blocks"][0]["values"][dim]
