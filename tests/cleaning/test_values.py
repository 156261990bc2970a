"""Times, amounts and identifiers as logs spell them."""

import re

import pyarrow as pa
import pytest

import dcube_spark as dc
from reading import values_of, written


def column(*values):
    return pa.table({"v": list(values)})


def hours(*values, **options):
    return values_of(column(*values), "v", bucket="v=1h", **options)


@pytest.mark.parametrize(
    "spelling",
    [
        "Mar 15, 2024 @ 14:30:05.123",
        "March 15th 2024, 14:30:05.123",
        "Mar 15, 2024 15:30:05.150479000 CET",
        "Mar 15, 2024 07:30:05.150479000 Pacific Daylight Time",
        "Fri Mar 15 10:30:05 EDT 2024",
        "2024-03-15 23:30:05 JST",
        "2024-03-15T15:30:05+01:00[Europe/Berlin]",
        "Fri Mar 15 2024 15:30:05 GMT+0100 (Central European Standard Time)",
        "2024-03-15 15:30:05.1 +0100 CET",
        "/Date(1710513005000)/",
        "133549866050000000",
        133549866050000000,
        638461098050000000,
        13354986605000000,
        1710513005000000000,
    ],
)
def test_spellings_of_a_time(spelling):
    assert hours(spelling) == ["2024-03-15T14:00:00"]


def test_a_format_may_name_a_clock_or_a_zone():
    assert hours(116444736 * 10**9 + 36 * 10**9, time_format="v=filetime") == ["1970-01-01T01:00:00"]
    assert hours("15 15.03.2024 CET", time_format="v=%H %d.%m.%Y %Z") == ["2024-03-15T14:00:00"]


def test_nanoseconds_of_1974_among_others_stay_nanoseconds():
    assert hours(133549866050000000, 1710513005000000000)[0].startswith("1974")


@pytest.mark.parametrize(
    ("spelling", "hour", "warning"),
    [
        ("Mar  5 14:30:05", "2000-03-05T14:00:00", "no year"),
        ("2024-03-15 08:30 CST", "2024-03-15T14:00:00", "not China's"),
    ],
)
def test_a_guess_at_a_time_is_said(spelling, hour, warning):
    with pytest.warns(dc.DCubeWarning, match=warning):
        assert hours(spelling) == [hour]


@pytest.mark.parametrize("mark", "/-.")
def test_a_year_of_two_digits_is_last_only_if_the_first_number_varies_as_much(mark):
    assert hours(*(mark.join([day, "03", "24"]) for day in ("14", "15")))[0] == "2024-03-14T00:00:00"
    with pytest.raises(dc.InputError, match=f"seems to have the year first.*'v=%y{mark}%m{mark}%d'"):
        hours(*(mark.join(["24", "03", day]) for day in ("14", "15")), part_size=1)


@pytest.mark.parametrize("number", ["2024031514", "240315143005", 20240315143005123])
def test_a_compact_time_is_refused_with_a_format_that_reads_it(number):
    with pytest.raises(dc.InputError, match="may be dates or epoch times") as error:
        hours(number)
    assert hours(number, time_format=re.search("'(v=%.*?)'", str(error.value))[1]) == ["2024-03-15T14:00:00"]


def test_an_offset_in_a_column_of_its_own_gets_a_warning(tmp_path):
    with pytest.warns(dc.DCubeWarning, match="the next cell .* looks like their offset"):
        values_of(written(tmp_path, "t,zone\n2024-03-15 16:30:05,+02:00\n"), "t", bucket="t=1h")


@pytest.mark.parametrize(
    ("text", "mass"),
    [
        ('a,m\nx,"$1,045.50"\nx,$2\nx,3\n', 1050.5),
        ('a,m\nx,"£1,045"\n', 1045),
        ("a;m\nx;1.234,50 €\nx;2\u00a0€\n", 1236.5),
        ("a,m\nx,USD 12.5\n", 12.5),
        ("a,m\nx,$ -\nx,$1.459\n", 1.459),
        ('a,m\nx,"₹1,20,000.00"\n', 120_000),
        ("a;m\n" + "x;1\n" * 400 + "x;19.5\n", 419.5),
    ],
)
def test_amounts(text, mass, tmp_path):
    assert dc.detect(written(tmp_path, text), "a", measure="m", k=1).mass == mass


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        (["$1", "€2"], "several currencies"),
        (["($5.00)"], "is negative"),
        (["-$5"], "is negative"),
        (["1.200 €"], "may have a decimal mark or a thousands mark"),
        (["(5)"], "not a number"),
    ],
)
def test_amounts_that_cannot_be_summed(amounts, message):
    with pytest.raises(dc.InputError, match=message):
        dc.detect(column(*amounts), "v", measure="v", part_size=1)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("ann", "Ann"),
        ("a b", "a\u00a0b"),
        ("ann", "ann\u00a0"),
        ("é", "e\u0301"),
        ("ann", "a\u200bnn"),
        ("ann", "\u202aann\u202c"),
        ("7", "7.0"),
        ("strasse", "STRAßE"),
    ],
)
def test_values_that_look_alike_are_warned_of_and_can_be_folded(one, other):
    log = column(one, "z", other)
    with pytest.warns(dc.DCubeWarning, match="look alike.*unless you pass fold='v'"):
        assert len(values_of(log, "v", part_size=1)) == 3
    result = dc.detect(log, "v", k=1, fold="v")
    assert (result.blocks[0].values["v"], result.run["warnings"]) == ([one], [])
    assert result.score(log)["dcube_block"].to_pylist() == [1, None, 1]
    assert values_of(log, "v", fold="v", exclude={"v": other}) == ["z"]


@pytest.mark.parametrize("value", ["1.54266E+18", "1,54266E+18", 1.5426579044817961e18])
def test_an_id_that_a_float_has_damaged(value):
    with pytest.warns(dc.DCubeWarning, match="whose last digits a float has lost"):
        values_of(column(value), "v")


def test_ordinary_values_get_no_warning():
    assert dc.detect(column("Ann", "BOB", "1.0", "10.0.0.0", "1e+3", "é"), "v", k=1).run["warnings"] == []


def test_a_folded_tensor_scores_and_an_unfolded_one_stores_no_such_option(tmp_path):
    log = column("Ann", "ann", "b")
    assert dc.detect(dc.prepare(log, tmp_path / "t", "v", fold="v"), k=1).score(log)["dcube_block"].to_pylist()[:2] == [
        1,
        1,
    ]
    assert "fold" not in dc.detect(log, "v", k=1).info.reading
