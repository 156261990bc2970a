"""Reads inputs back as plain rows, for the tests of intake."""

import tempfile
from itertools import pairwise

import numpy as np
import pyarrow.parquet as pq

import dcube_spark as dc
from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.lists import Elements
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.sources.files import Files
from dcube_spark.storage.location import locate


def files_at(path):
    return Files(locate(str(path)), str(path))


def request_for(dims, size=1 << 20, whole_rows=False, **options):
    options = InputOptions.of(dims=dims, **({"bad_rows": "skip"} | options))
    return Request.of(options, size, whole_rows)


def cells_of(batch, name):
    """A row with several elements gives a list."""
    elements = Elements.of({**batch.columns, **batch.lists}[name])
    cells = elements.column.decoded().to_pylist()
    if elements.firsts is None:
        return cells
    lists = [cells[start:end] for start, end in pairwise([*elements.firsts, len(cells)])]
    return [own if len(own) > 1 else own[0] for own in lists]


def numbered_rows(chunks, columns=None):
    """The (row number, cells) of each row, and the (row number, text) of each malformed one."""
    rows, malformed, above = [], [], 0
    for batch in (chunk() for chunk in chunks):
        above = above if batch.offset is None else batch.offset
        numbers = [above + row for row, _ in batch.describe(np.arange(batch.rows))] if batch.rows else []
        cells = zip(*(cells_of(batch, name) for name in columns or batch.columns), strict=True)
        rows += zip(numbers, cells, strict=True)
        malformed += [(above + reject.row, reject.text) for reject in batch.malformed]
        above += batch.span
    return rows, malformed


def read_back(path, dims, **options):
    request = request_for(dims, **options)
    rows, malformed = numbered_rows(files_at(path).chunks(request), request.columns)
    assert not malformed
    return [cells for _, cells in rows]


def written(folder, content, name="a.txt"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def rows_searched(data, dims, **options):
    """Every row that the search sees, in sorted order."""
    result = dc.detect(data, dims, k=1, density=lambda mass, *_: mass, method="paper", **options)
    with tempfile.TemporaryDirectory() as folder:
        result.save(f"{folder}/result")
        tuples = pq.read_table(f"{folder}/result/tuples")
    cells = zip(*(tuples[dim].to_pylist() for dim in result.dims), strict=True)
    return sorted(
        (row for row, mass in zip(cells, tuples["mass"].to_pylist(), strict=True) for _ in range(mass)), key=str
    )


def values_of(data, dim, **options):
    """Every value of one column that the search sees."""
    return dc.detect(data, [dim], k=1, density=lambda mass, *_: mass, **options).to_dict()["blocks"][0]["values"][dim]
