"""The report of `detect`, as headless Chromium shows it."""

import dataclasses
import datetime as dt
from collections import Counter
from xml.etree.ElementTree import tostring

import numpy as np
import pyarrow as pa
import pytest
from browsing import HOSTILE, texts

import dcube_spark as dc
import literal
from dcube_spark.core.text import printable
from dcube_spark.report import charts
from dcube_spark.report.page import render
from support import as_table, columns_of, random_tuples


def test_the_demo_writes_a_report_that_shows_the_ring(show, cli, tmp_path):
    assert "report.html" in cli("demo", "--out", tmp_path / "demo").out
    block = dc.load(tmp_path / "demo").blocks[0]
    page = show((tmp_path / "demo/report.html").read_text(encoding="utf-8"))
    assert texts(page, "#block-1 h2")[0].startswith(f"40 accounts and 12 products on 18 July 2025: {block.mass} rows")
    shown = ["Stands out", "40 accounts × 12 products × 1 time", str(block.mass)]
    assert texts(page, ".blocks tbody tr:first-child td")[2:5] == shown
    assert set(texts(page, "#block-1 td.name")) > set(block.values["account"])
    assert texts(page, "#block-2 h2")[0].startswith("Background")
    assert page.locator("#block-2 .heat").count() == 0
    assert set(texts(page, "#block-1 .heat tbody th.own")) < set(block.values["account"])
    assert not set(texts(page, "#block-1 .heat tbody th:not(.own)")) & set(block.values["account"])
    assert page.locator("#block-1 svg").count() == 2
    assert not page.locator("#block-1 svg circle").is_visible()
    page.click("#block-1 .search summary")
    assert page.locator("#block-1 svg circle").is_visible()
    assert "time=1d" in texts(page, "#run td")
    page.click("#block-1 button")
    assert texts(page, "#block-1 button") == ["Copied"]
    assert page.evaluate("getSelection().toString()") == texts(page, "#block-1 code")[0]
    for width in (1200, 390):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("in_notebook", [False, True])
def test_hostile_values_and_names_stay_text(in_notebook, show):
    names = ["<img src=y>", "</style><b>"]
    cells = [(a, b) for a in HOSTILE for b in HOSTILE] * 3 + [(f"<i>{n}", f"<u>{n}") for n in range(900)]
    table = pa.table(list(zip(*cells, strict=True)), names=names)
    result = dc.detect(table, names, k=1, exclude={names[0]: "<em>"})
    page = show(f"<meta charset=utf-8>{result._repr_html_()}" if in_notebook else result.to_html()).frames[-1]
    assert page.evaluate("window.hacked") is None
    assert (page.locator("img, u, em").count(), page.locator("script").count()) == (0, 1)
    assert Counter(texts(page, "td.name")) == Counter(2 * [printable(value) for value in HOSTILE])
    assert names[1] in texts(page, "#block-1 h2")[0]
    page.click("text=Block 1")
    assert page.locator("#block-1").is_visible()


def test_a_block_of_100_000_values_keeps_the_file_small_and_says_what_is_left_out(show):
    users = [f"user-{n:040d}" for n in range(100_000)]
    html = dc.detect(pa.table({"user": users, "item": ["x"] * len(users)}), "user,item", k=1).to_html()
    assert len(html) < 100_000
    notes = " ".join(texts(show(html), "#block-1 .note"))
    assert "99,988 not shown" in notes
    assert "values of user are too many to spell out" in notes


@pytest.mark.slow
def test_many_wide_blocks_of_long_values_stay_under_5_mb():
    rows = [(block, n) for block in range(25) for n in range(12)]
    table = pa.table({f"d{d}": [f"{b}-{n}-" + "&\U000e0001" * 200 for b, n in rows] for d in range(14)})
    result = dc.detect(table, table.column_names, k=25, method="paper")
    assert len(result.to_html().encode()) < 5_000_000


@pytest.mark.parametrize("seed", range(25))
def test_the_exhibits_are_true_of_the_tuples(seed):
    tuples = random_tuples(seed, most_values=30, most_tuples=300)
    result = dc.detect(as_table(tuples), **columns_of(tuples), k=3, part_size=20, method="paper")
    sets = [list(block.values.values()) for block in result.blocks]
    cells, owners = Counter(), Counter()
    for cell, mass in tuples:
        cells[cell] += mass
        ranks = [rank for rank, own in enumerate(sets, 1) if literal.inside(cell, own)]
        owners.update({(rank, ranks[0]): mass for rank in ranks})
    assert {(rank, owner): mass for rank, owner, mass in result.exhibits["owners"]} == +owners
    for own, detail in zip(sets, result.exhibits["details"], strict=True):
        inside = {cell: mass for cell, mass in cells.items() if mass and literal.inside(cell, own)}
        columns = ([int(value) for value in column] for column in detail["sample"]["values"])
        sample = dict(zip(zip(*columns, strict=True), detail["sample"]["mass"], strict=True))
        assert sample.items() <= inside.items()
        assert len(sample) == min(len(inside), 8)
        if heat := detail.get("heat_map"):
            one, two = map(result.dims.index, heat["dims"])
            pairs = Counter()
            for cell, mass in cells.items():
                pairs[str(cell[one]), str(cell[two])] += mass
            assert heat["mass"] == [[pairs[a, b] for b in heat["values"][1]] for a in heat["values"][0]]
    assert result.to_html().count("<section") == len(sets) + 2


@pytest.mark.parametrize("spell", [lambda t: t, lambda t: t.date(), lambda t: t.strftime("%d/%m/%Y-%H:%M")])
def test_a_timeline_holds_each_rows_mass_at_its_time(spell):
    days = [0, 1, 1, 7, *[20] * 9, 45]
    times = [spell(dt.datetime(2025, 1, 1) + dt.timedelta(day)) for day in days]
    line = dc.detect(pa.table({"t": [*times, None]}), "t", k=1).exhibits["details"][0]["timelines"]["t"]
    # It is zoomed to the block's day, and fifteen on either side.
    assert (np.datetime64(line["start"], "s"), line["step"]) == (np.datetime64("2025-01-06"), 86400)
    assert (line["all"], line["own"]) == (np.bincount(days)[5:36].tolist(), [0] * 15 + [9] + [0] * 15)


@pytest.mark.parametrize("spans", [7, 31, 133])
def test_a_column_of_a_timeline_stands_over_its_date(spans, show):
    own = [int(n == int(spans * 0.65)) for n in range(spans)]
    page = show(tostring(charts.mass_over_time(0, 86400, [2] * spans, own), "unicode", method="html"))
    label = page.get_by_text(str(np.datetime64(own.index(1), "D"))).bounding_box()
    column = page.locator("path").last.bounding_box()
    assert column["x"] + column["width"] / 2 == pytest.approx(label["x"] + label["width"] / 2, abs=2)


@pytest.mark.parametrize("values", [["10.1.2.2025", "10.1.2.2024"], ["1700000000", "1700000001"], ["01/02/2025"] * 2])
def test_what_is_not_clearly_a_time_gets_no_timeline(values):
    assert not dc.detect(pa.table({"v": values}), "v").exhibits["details"][0].get("timelines")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"density": "ari"}, "optimal: no block is denser"),
        ({"density": "es", "alpha": 2.5}, "alpha2.5"),
        ({"density": "susp", "method": "paper"}, "policydensity"),
        ({"density": lambda mass, sizes, *_: -sum(sizes) / (mass + 1)}, "a function of your own"),
    ],
)
def test_the_options_and_the_bound_are_shown(options, said, show):
    tuples = random_tuples(3, order=3)
    page = show(dc.detect(as_table(tuples), **columns_of(tuples), k=2, **options).to_html())
    assert said in texts(page, "main")[0]


def test_marks_stand_beside_their_blocks(show):
    result = dc.detect(pa.table({"v": list("aaabbc")}), "v", k=2, method="paper")
    marks = [{"new": False, "seen_as": 3}, {"new": True}]
    marked = dataclasses.replace(
        result, blocks=[dataclasses.replace(b, **m) for b, m in zip(result.blocks, marks, strict=True)]
    )
    assert texts(show(render(marked)), ".blocks td:first-child") == ["Block 1seen as block 3", "Block 2new"]


def test_the_command_writes_the_report_again_or_elsewhere(tmp_path, cli, refused):
    dc.detect(pa.table({"v": list("aab"), "m": [0.5, 1e-9, 2]}), "v", "m", k=2, out=tmp_path / "out")
    report = tmp_path / "out/report.html"
    saved = report.read_bytes()
    report.write_text("edited")
    assert (
        cli("report", tmp_path / "out").status
        == cli("report", tmp_path / "out", "--out", tmp_path / "r.html").status
        == 0
    )
    assert report.read_bytes() == (tmp_path / "r.html").read_bytes() == saved
    assert "--overwrite" in refused("report", tmp_path / "out", "--out", tmp_path / "r.html")
    assert "is not a dcube result" in refused("report", tmp_path)
