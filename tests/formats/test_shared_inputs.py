"""The cases of ../shared/inputs: logs in the forms that users have, each with the same ring."""

import json

import pandas as pd
import pytest

import dcube_spark as dc
from support import SHARED, shared

LISTED = SHARED / "inputs/cases.json"
CASES = {case["name"]: case for case in json.loads(LISTED.read_text())} if LISTED.exists() else {"absent": None}
# The cases that cannot be read in one way only, with what dcube says of each.
REFUSED = {
    "parquet_int_then_text": "holds .* in one place and .* in another",
    "delta_partition": "is a Delta table, whose log cannot be read",
    "two_digit_year_first": "seems to have the year first",
}
WARNED = {"csv_ids_with_point_zero": "look alike, such as '1' and '1.0'", "pandas_ids_as_floats": "a float has lost"}
ON_SPARK = [name for name, case in CASES.items() if case and "spark" in case.get("python", "")]


def given(name, spark=None):
    """The case's input, and its options as keywords."""
    file = shared("inputs") / (case := CASES[name] or {"file": ""})["file"]
    if "python" in case:
        return eval(case["python"], {"pd": pd, "file": str(file), "spark": spark}), case["keywords"]
    flags = case["arguments"]
    return file, {flag.removeprefix("--"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}


def check(name, spark=None, **running):
    data, options = given(name, spark)
    result, right = dc.detect(data, k=1, **options, **running), CASES[name]["right"]
    [block] = result.blocks
    found = {"rows": result.rows, "mass": result.mass, "cardinalities": result.cardinalities}
    found |= {"top_shape": list(block.shape), "top_mass": block.mass}
    if "top_hour_utc" in right:
        found["top_hour_utc"] = f"{block.values[result.dims[-1]][0]:%F %T}"
    assert found == right
    scored = result.score(data, **running)
    scored = scored.select("dcube_block").toPandas() if spark else scored
    assert (pd.Series(scored["dcube_block"]) == 1).sum() == 120


@pytest.mark.parametrize("name", [name for name in CASES if name not in (*REFUSED, *WARNED, *ON_SPARK)])
def test_it_is_read_rightly(name):
    check(name)


@pytest.mark.parametrize("name", ON_SPARK)
def test_a_spark_frame_is_read_rightly(name, session):
    check(name, session)


@pytest.mark.parametrize("name", REFUSED)
def test_an_ambiguous_one_is_refused(name):
    data, options = given(name)
    with pytest.raises(dc.InputError, match=REFUSED[name]):
        dc.detect(data, **options)


@pytest.mark.parametrize("name", WARNED)
def test_a_damaged_one_gets_a_warning(name):
    data, options = given(name)
    with pytest.warns(dc.DCubeWarning, match=WARNED[name]):
        dc.detect(data, k=1, **options)


def test_the_options_that_the_messages_name_settle_them():
    data, options = given("csv_ids_with_point_zero")
    assert dc.detect(data, k=1, fold="src", **options).cardinalities == [107, 63]
    data, options = given("two_digit_year_first")
    assert dc.detect(data, k=1, time_format="time=%y/%m/%d %H:%M:%S", **options).cardinalities == [106, 63, 69]
