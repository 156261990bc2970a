"""A new format or density is a class or function, and one entry in its table."""

import gzip
import json

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cli.main import main
from dcube_spark.formats import reader
from dcube_spark.formats.arrow import select, typed_batch
from dcube_spark.formats.base import Format
from dcube_spark.search.dense.densities import DENSITIES, DensityKind

LOG = pa.table({"user": list("aabbc"), "item": list("xyxyz")})
BLOCK = {"user": ["a", "b"], "item": ["x", "y"]}


class Columns(Format):
    """A mark, and then a JSON object of columns."""

    def recognises(self, content):
        return content.head.startswith(b"COLUMNS")

    def chunks(self, content):
        table = pa.table(json.loads(content.stream.read().removeprefix(b"COLUMNS")))
        labels = select(content.request, table.column_names, content.name)
        yield lambda: typed_batch(table, labels, content.request)


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_a_new_format(packed, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "FORMATS", (Columns, *reader.FORMATS))
    path = tmp_path / "log"
    path.write_bytes(packed(b"COLUMNS" + json.dumps(LOG.to_pydict()).encode()))
    result = dc.detect(path, "user,item", k=1)
    assert result.blocks[0].values == BLOCK
    assert result.score(path)["dcube_block"].to_pylist() == [1, 1, 1, 1, None]


def test_a_new_density(tmp_path, monkeypatch, capsys):
    def per_value(mass, sizes, total_mass, total_sizes):
        return mass / sum(sizes)

    monkeypatch.setitem(DENSITIES, "per-value", DensityKind(per_value, "the mass of each value, on average"))
    dc.detect(LOG, "user,item", k=1, density="per-value", out=tmp_path / "result")
    result = dc.load(tmp_path / "result")
    assert (result.blocks[0].values, result.blocks[0].density) == (BLOCK, 1)
    assert "Density is the mass of each value, on average." in result.to_html()
    tensor = dc.prepare(LOG, tmp_path / "tensor", "user,item")
    assert main(["detect", str(tensor), "-k", "1", "--density", "per-value"]) == 0
    assert "by per-value density" in capsys.readouterr().out
