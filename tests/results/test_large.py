"""What is written without a Python object for each value is what would be written with them."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.results import values
from dcube_spark.results.block import Side
from dcube_spark.tensor.column import Column

TEXTS = ["", "plain", 'a "quote"', '", "', "back\\slash", "tab\t", "\x7f", "é", "😀", None]


@pytest.mark.parametrize(
    "array",
    [
        *(pa.array(["a", "b", text, "c", "d"], pa.large_string()) for text in TEXTS),
        pa.array([], pa.large_string()),
        pa.array([0, -7, 2**63 - 1, None]),
        pa.array([0.1, float("inf"), None]),
        pa.array([0, 1500], pa.timestamp("us")),
        pa.array([True, False]),
    ],
)
def test_values_are_spelled_as_the_json_module_spells_them(array, monkeypatch):
    monkeypatch.setattr(values, "_STEP", 3)
    ours = b"".join(values.json_pieces({'a "name"': [array[1:], {}, [], None], "é": array}))
    assert ours.decode() == json.dumps(
        {'a "name"': [values.to_json(array[1:]), {}, [], None], "é": values.to_json(array)}
    )
    assert values.as_text(array).to_pylist() == values.to_text(array)


@pytest.mark.parametrize("limit", [0, 1, 12, 100, 5000])
def test_the_heaviest_of_many_values_are_the_first_of_all_in_order(limit):
    masses, totals = np.random.default_rng(0).integers(0, 40, (2, 3000))
    expected = sorted(range(3000), key=lambda n: (-masses[n], totals[n]))[:limit]
    assert Side(pa.nulls(3000), masses, totals).heaviest(limit).tolist() == expected


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("large") / "result"
    users, items, hours = rng.zipf(1.3, (3, 100_000)) % np.array([[5000], [300], [24]])
    log = pa.table(
        {
            "user": pa.array([f'u"{n}' for n in users], mask=users == 2),
            "values": [f"i{n}" for n in items],
            "wait": pa.array(hours, pa.duration("us")),
        }
    )
    return log, dc.detect(log, "user,values,wait", k=4, out=folder, quiet=True), folder


@pytest.mark.filterwarnings("ignore:column 'user' is missing")
def test_tuples_that_were_written_as_codes_read_back_as_their_values(saved):
    log, result, folder = saved
    tuples, rows = pq.read_table(folder / "tuples"), log.to_pandas()
    assert tuples.schema.types == [pa.int32(), pa.large_string(), pa.large_string(), pa.duration("us"), pa.int64()]
    assert len(tuples) > 10_000 and tuples["user"].null_count
    for block in result.blocks:
        held = rows["user"].isna() if None in block.values["user"] else False
        held = (held | rows["user"].isin(block.values["user"])) & rows["values"].isin(block.values["values"])
        cells = rows[held & rows["wait"].isin(block.values["wait"])].value_counts(dropna=False).sort_index()
        own = tuples.to_pandas().query(f"block == {block.rank}").groupby(log.column_names, dropna=False)["mass"].sum()
        assert own.sort_index().reset_index().to_csv(header=False) == cells.reset_index().to_csv(header=False)


@pytest.mark.filterwarnings("ignore:column 'user' is missing")
@pytest.mark.parametrize(
    ("old", "new"), [('"i1"', '"i7"'), ('"cardinalities"', '"cardinalitiez"'), ('"values": {', '"valued": {')]
)
def test_an_edit_that_keeps_the_size_of_result_json_is_noticed(saved, old, new):
    _, result, folder = saved
    text = (folder / "result.json").read_text()
    assert text == json.dumps(result.to_dict()) + "\n" == dc.load(folder).to_json()
    (folder / "result.json").write_text(text.replace(old, new, 1))
    try:
        with pytest.raises(dc.InputError, match="is damaged"):
            dc.load(folder)
    finally:
        (folder / "result.json").write_text(text)


def test_many_scored_rows_are_written_whatever_their_other_columns_hold(tmp_path):
    rows = 70_000
    names = [pa.array([f"{half}{n % 100}" for n in range(rows // 2)]) for half in "ab"]
    columns = {"user": pa.array([f"u{n}" for n in range(rows)]), "item": np.arange(rows) % 7}
    columns["kind"] = pa.chunked_array(
        [own.dictionary_encode().cast(pa.dictionary(pa.int8(), pa.string())) for own in names]
    )
    if hasattr(pa, "string_view") and int(pa.__version__.split(".")[0]) >= 21:
        columns["note"] = pa.array(["x"] * rows, pa.string_view())
    log = pa.table(columns)
    dc.detect(log[:50], "user,item", k=1).score(log, out=tmp_path / "scored.parquet")
    assert pq.read_table(tmp_path / "scored.parquet", columns=["user", "item"]).equals(log.select(["user", "item"]))


def test_a_slice_of_text_that_hardly_repeats_holds_only_its_own_bytes():
    texts = pa.array([f"u{n}" for n in range(200_000)], pa.large_string())
    for some in (texts[:70_000], texts[70_000:140_000]):
        column = Column.read(pa.chunked_array([some]))
        assert column.decoded().equals(some) and column.values.buffers()[2].size == sum(map(len, some.to_pylist()))
