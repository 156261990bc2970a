"""The report of `rings`, and what it is drawn from."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from browsing import HOSTILE, downloaded, opened, overflows, press, queued, rows_of, texts

import dcube_spark as dc
from dcube_spark.core.text import printable
from dcube_spark.report import ring_exhibits
from dcube_spark.report.page import render
from situations import ROLES, small
from support import ROOT


def test_a_finding_shows_who_what_and_when_as_text(show, tmp_path):
    frame = small().replace({f"r{n}": value for n, value in enumerate(HOSTILE)} | {"t9": HOSTILE[1]})
    result = dc.rings(frame, **ROLES)
    ring = next(finding for finding in result.blocks if finding.shape == (8, 6))
    page = show(result.to_html())
    page.select_option("select[name=kind]", "ring")
    page.fill(".queue input", HOSTILE[0])
    assert queued(page) == [ring.rank]
    assert texts(page, "#case h2")[0].startswith("8 actors hit the same 6 targets on 10 February 2025")
    assert texts(page, ".reasons .column, .reasons .number")[:3] == ["Seen", "48", "By chance"]
    assert page.locator(".timeline .own, .comparisons .bar").count() > 6
    page.click(".graph >> text=Grid")
    assert texts(page, ".heat tbody th") == [printable(value) for value in ring.values["actor"]]
    assert page.locator(".heat td[title]").count() == 48
    assert (page.evaluate("window.hacked"), page.locator("img").count()) == (None, 0)
    assert [width for width in (1366, 390) if overflows(page, width)] == []
    press(page, "d")
    dc.decide(result, ring.rank, dismiss=True, decisions=tmp_path / "d.csv")
    assert downloaded(page, "s")[1] == (tmp_path / "d.csv").read_bytes().decode()
    assert sum(int(row["rows"]) for row in rows_of(downloaded(page, "m")[1].replace("\0", ""))) == 48


def test_a_result_of_an_earlier_release_opens_with_or_without_exhibits(show):
    result = dc.load(ROOT / "tests/fixtures/releases/7c50a16/stored/rings")
    page = show(result.to_html())
    assert (opened(page), page.locator(".graph svg").is_visible()) == ("Finding 1", True)
    page = show(render(dataclasses.replace(result, exhibits={"details": []})))
    assert (page.locator(".graph").count(), page.locator(".members").is_visible()) == (0, True)


def test_a_result_with_no_finding_opens_on_its_summary(show):
    result = dataclasses.replace(dc.load(ROOT / "tests/fixtures/releases/7c50a16/stored/rings"), blocks=[])
    assert "No group of" in show(render(result)).inner_text("main")


@pytest.mark.slow
def test_every_finding_has_exhibits_that_are_true_of_the_log(monkeypatch):
    monkeypatch.setattr(ring_exhibits, "_PAIRS", 500)
    draw, start = np.random.default_rng(0), pd.Timestamp("2025-01-01")
    rows = [(f"a{a}", f"t{t}", s) for a, t, s in draw.integers([4000, 2000, 60 * 86400], size=(20_000, 3))]
    # The rings share an actor, and their members do other things too.
    for ring in range(24):
        actors = ["a0", *(f"a{10 * ring + n}" for n in range(1, 9))]
        rows += [(a, f"t{10 * ring + n}", 2 * ring * 86400 + draw.integers(3600)) for a in actors for n in range(6)]
    log = pd.DataFrame(rows, columns=["actor", "target", "time"])
    log["time"] += int(start.timestamp())
    result = dc.rings(log.assign(time=pd.to_datetime(log.time, unit="s")), **ROLES, part_size=4096)
    assert len(result.blocks) > 20
    for finding, detail in zip(result.blocks, result.exhibits["details"], strict=True):
        theirs = log[log.actor.isin(finding.values["actor"])]
        first, last = (pd.Timestamp(time).timestamp() for time in finding.span.values())
        inside = theirs[theirs.target.isin(finding.values["target"]) & theirs.time.between(first, last)]
        (down, across), line = detail["grid"]["values"], detail["timeline"]
        assert pd.crosstab(inside.actor, inside.target).loc[down, across].to_numpy().tolist() == detail["grid"]["rows"]
        for name, some in (("all", theirs), ("inside", inside)):
            steps = (some.time - line["start"]) // line["step"]
            assert line[name] == [int((steps == step).sum()) for step in range(len(line[name]))]
