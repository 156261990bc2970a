"""A cell that holds a list counts as a row for each element."""

import csv
import json
import random

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.core import limits
from reading import rows_searched, written

NAMES = ["user", "tags", "tags[1]", "order.items.sku", "order.items.codes", "order.items[].size", "order.items.0.sku"]


def records(seed):
    rng = random.Random(seed)

    def word():
        return rng.choice(["a", "b", "c", "d", None])

    def some(make):
        return rng.choice([None, [], [make()], [make(), make()], [make(), make(), make()]])

    def item():
        return {"sku": word(), "size": word(), "codes": some(word)}

    full = {"user": "z", "tags": ["y", "z"], "order": {"items": [{"sku": "z", "size": "z", "codes": ["z"]}]}}
    return [full] + [{"user": word(), "tags": some(word), "order": {"items": some(item)}} for _ in range(25)]


def naively(record, names):
    """The rows of one record, by nested loops."""
    tags, items = record["tags"] or [], record["order"]["items"] or []
    goes_through_items = {"order.items.sku", "order.items.codes", "order.items[].size"} & set(names)
    for tag in (tags if "tags" in names else []) or [None]:
        for item in (items if goes_through_items else []) or [{}]:
            for code in (item.get("codes") if "order.items.codes" in names else []) or [None]:
                second, first_sku = [*tags, None, None][1], items[0]["sku"] if items else None
                cells = [record["user"], tag, second, item.get("sku"), code, item.get("size"), first_sku]
                yield tuple(cells[NAMES.index(name)] for name in names)


def in_form(form, rows, folder):
    table = pa.Table.from_pylist(rows)
    if form == "json":
        return written(folder, "".join(json.dumps(row) + "\n" for row in rows))
    if form == "parquet":
        pq.write_table(table, folder / "log.parquet", row_group_size=10)
        return folder / "log.parquet"
    cells = [row | {"tags": row["tags"], "order": json.dumps(row["order"])} for row in rows]
    if form == "csv":
        with open(folder / "log.csv", "w", newline="") as file:
            csv.writer(file).writerows([["user", "order"], *([row["user"], row["order"]] for row in cells)])
        return folder / "log.csv"
    if form == "json in a string":
        return written(folder, "".join(json.dumps(row) + "\n" for row in cells))
    frames = {"arrow": table, "pandas": pd.DataFrame(rows), "polars": pl.DataFrame(table)}
    return frames.get(form, pa.Table.from_pylist(cells))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["json", "json in a string", "csv", "parquet", "arrow", "text", "pandas", "polars"])
def test_rows_and_scores_are_those_of_nested_loops(form, seed, tmp_path):
    rows, rng = records(seed), random.Random(f"{form} {seed}")
    names = rng.sample([name for name in NAMES if form != "csv" or "tags" not in name], 3)
    log, each = in_form(form, rows, tmp_path), [list(naively(row, names)) for row in rows]
    flat = [row for own in each for row in own]
    assert rows_searched(log, names, part_size=7) == sorted(flat, key=str)
    plain = pa.table(
        {name: pa.array(cells, "string") for name, cells in zip(names, zip(*flat, strict=True), strict=True)}
    )
    result, expected = (dc.detect(data, names, k=3) for data in (log, plain))
    assert result.to_json() == expected.to_json()
    scores = iter(expected.score(plain).to_pylist())
    by_row = [[next(scores) for _ in own] for own in each]
    scored = pa.table(result.score(log)[["dcube_score", "dcube_block"]] if form == "pandas" else result.score(log))
    assert scored["dcube_score"].to_pylist() == [max(row["dcube_score"] for row in own) for own in by_row]
    blocks = [min(filter(None, (row["dcube_block"] for row in own)), default=None) for own in by_row]
    assert scored["dcube_block"].to_pylist() == blocks


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("form", ["arrow", "text"])
def test_a_spark_frame_gives_the_same(form, spark, tmp_path):
    names, table = ["tags", "order.items.sku", "order.items.codes"], in_form(form, records(0), tmp_path)
    pq.write_table(table, tmp_path / "log.parquet")
    frame = spark.read.parquet(str(tmp_path / "log.parquet"))
    result = dc.detect(frame, names, k=2)
    assert result.to_json() == dc.detect(table, names, k=2).to_json()
    assert [row.asDict(True) for row in result.score(frame).collect()] == result.score(table).to_pylist()


@pytest.mark.parametrize(
    ("cell", "split", "elements"),
    [
        ("a b  c", "c", "abc"),
        ("a, b;c|d", "c", "abcd"),
        ("http://x/a,b http://y,http://z;", "c", ["http://x/a,b", "http://y", "http://z"]),
        ('["a b", 1e3, null]', "c", ["1e3", "a b"]),
        ("['a, b', 'c']", "c", ["a, b", "c"]),
        ("['a b' \"c's\"\n 'd']", "c", ["c's", "a b", "d"]),
        ('{"New, York",Paris,NULL}', "c", ["New, York", "Paris"]),
        ("[New York, Rome]", "c", ["New York", "Rome"]),
        ("[ 1 20]", "c", ["1", "20"]),
        ("New York; Rome;", "c=;", ["New York", "Rome"]),
        ("a,b c", {"c": "space"}, ["a,b", "c"]),
        ("[]", "c", [None]),
    ],
)
def test_text_is_split(cell, split, elements):
    assert [row[0] for row in rows_searched(pa.table({"c": [cell]}), "c", split=split)] == list(elements)


@pytest.mark.parametrize(
    ("cell", "option"),
    [
        ("http://x/{0} http://x/{1}", "--split c "),
        ("t{0};t{1}", "--split 'c=;'"),
        ('["t{0}"]', "--split c "),
        ("Ann{0} Lee{1}", None),
    ],
)
def test_split_is_suggested_for_lists_and_not_for_names(cell, option, cli, tmp_path):
    cells = [cell.format(n % 7, n % 5) for n in range(60)] + [f"t{n}" for n in range(7)]
    pd.DataFrame({"c": cells, "d": 1}).to_csv(log := tmp_path / "log.csv", index=False)
    said = cli("detect", log, "--dims", "c,d").err
    assert option in said if option else "--split" not in said
    assert "--split" not in cli("detect", log, "--dims", "c,d", "--split", "c").err


def test_a_list_that_is_only_tested_adds_no_rows():
    log = pa.table({"user": list("abcd"), "tags": [["x", "y"], ["y", "y"], [], ["z"]]})
    for where, users in {
        "tags = 'y'": "ab",
        "NOT tags = 'x'": "bd",
        "tags = 'x' AND tags = 'y'": "a",
        "tags IS NULL": "c",
    }.items():
        assert rows_searched(log, "user", where=where) == [(user,) for user in users]
    assert rows_searched(log, "user", exclude={"tags": "y"}) == [("c",), ("d",)]
    assert rows_searched(log, "tags", exclude={"tags": ["y", None]}) == [("x",), ("z",)]


def test_a_measure_goes_with_its_element_and_a_bad_one_names_its_line(tmp_path, refused):
    log = written(tmp_path, '{"items":[{"sku":"a","n":2},{"sku":"b","n":5}]}\n{"items":[{"sku":"a","n":1}]}\n')
    assert rows_searched(log, "items.sku", measure="items.n") == [("a",)] * 3 + [("b",)] * 5
    log.write_text(log.read_text().replace('"n":1', '"n":-1'))
    assert "row 2: the measure '-1'" in refused("detect", log, "--dims", "items.sku", "--measure", "items.n")


def test_zeeks_sets_are_lists(tmp_path):
    head = "#set_separator\t,\n#fields\tquery\tanswers\n#types\tstring\tvector[string]\n"
    log = written(tmp_path, head + "a,b\t1.1.1.1,2.2.2.2\nc\t(empty)\nd\t-\n")
    assert rows_searched(log, "query,answers", missing="drop") == [("a,b", "1.1.1.1"), ("a,b", "2.2.2.2")]


def test_a_key_that_no_cell_has_and_lists_past_the_limit_are_refused(tmp_path, refused, monkeypatch):
    log = written(tmp_path, 'user,data\na,"{""ip"": [1, 2, 3]}"\n')
    assert "no JSON in column 'data' has such a key" in refused("detect", log, "--dims", "data.pi")
    monkeypatch.setattr(limits, "LIST_ROWS", 2)
    assert "more than 2 rows of one chunk, the limit" in refused("detect", log, "--dims", "data.ip")


def test_a_result_or_tensor_that_took_arrays_for_values_does_not_take_elements_in_silence(tmp_path):
    result = dc.detect(pa.table({"tags": ['["a", "b"]']}), "tags", k=1)
    with pytest.raises(dc.InputError, match="search again"):
        result.score(pa.table({"tags": [["a", "b"]]}))
    tensor = dc.prepare(pa.table({"tags": ['["a", "b"]']}), tmp_path / "tensor", "tags")
    with pytest.warns(dc.DCubeWarning, match="have each list as one value"):
        dc.prepare(pa.table({"tags": [["a", "b"]]}), tensor, append=True)


def test_a_tensor_keeps_how_it_was_split_and_the_report_gives_no_sql_that_would_miss(tmp_path):
    tensor = dc.prepare(pa.table({"c": ["a b"]}), tmp_path / "tensor", "c", split="c")
    result = dc.detect(dc.prepare(pa.table({"c": ["b c d"]}), tensor, append=True), k=1)
    assert (result.rows, result.cardinalities) == (5, [4])
    assert "There is no WHERE clause" in result.to_html()


def test_lists_go_to_csv_as_json_and_text_can_be_split_to_be_scored(cli, tmp_path):
    log = pa.table({"tags": [["a", "b"], ["a", "b"], ["c"], ["a", "d"]]})
    result = dc.detect(log, "tags", k=1)
    text, blocks = result.score(log, out=tmp_path / "log.csv"), result.score(log)["dcube_block"]
    with pytest.warns(dc.DCubeWarning, match="seems to hold lists"):
        result.score(text)
    assert result.score(text, split="tags")["dcube_block"] == blocks
    with pytest.warns(dc.DCubeWarning, match="not the cells as the log has them"):
        assert result.members(like=log)["value"][0].as_py() == "a"
