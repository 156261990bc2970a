"""The report of `scan`, as an analyst works through it in headless Chromium."""

import dataclasses
import datetime as dt
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from browsing import HOSTILE, downloaded, listed, opened, overflows, press, queued, rows_of, texts, write_note

import dcube_spark as dc
from dcube_spark.core.text import printable
from dcube_spark.report import workbench
from dcube_spark.report.page import render
from dcube_spark.synthetic.shop import shop_log
from scan_logs import GANG, ROLES, gang_log, numbered


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    pq.write_table(shop_log().table, folder / "log.parquet")
    dc.scan(folder / "log.parquet", **ROLES, out=folder / "result")
    return folder


@pytest.fixture(scope="module")
def result(folder):
    found = dc.load(folder / "result")
    assert [case.verdict for case in found.blocks[:4]] == ["strong", "victims", "weak", "weak"]
    return found


@pytest.fixture
def page(show, result):
    return show(result.to_html())


def farm(result):
    return result.blocks[0].values["account"]


def changed(result, *changes, **more):
    """The result with some fields of its first cases replaced."""
    blocks = [dataclasses.replace(case, **change) for case, change in zip(result.blocks, changes, strict=False)]
    return dataclasses.replace(result, blocks=blocks + result.blocks[len(blocks) :], **more)


def test_a_case_shows_its_reasons_charts_members_and_sql(page, result):
    case, exhibits = result.blocks[0], result.exhibits["details"][0]
    assert texts(page, "#case h2, #case .why") == [case.summary, case.why]
    assert texts(page, ".reasons li p") == [reason["text"] for reason in case.reasons]
    widths = [bar.bounding_box()["width"] for bar in page.locator(".reasons .bar").all()]
    counted = [reason["evidence"] for reason in case.reasons if reason["evidence"] > 0]
    assert [width / max(widths) for width in widths] == pytest.approx([n / max(counted) for n in counted], abs=0.01)
    assert texts(page, "figcaption .value") == [one["name"] for one in exhibits["comparisons"]]
    assert page.locator(".timeline .slots .own").count() == sum(map(bool, exhibits["timeline"]["inside"]))
    assert page.locator(".graph path").count() == len(exhibits["graph"]["links"])
    page.click(".graph >> text=Grid")
    assert page.locator(".graph td[title]").count() == len(exhibits["graph"]["links"])

    cells = listed(page, ".members td.id, .members td.said")
    reasons = dict(zip(case.values["account"], case.own_reasons.to_pylist(), strict=True))
    assert dict(zip(cells[::2], cells[1::2], strict=True)) == reasons
    page.click(".sql button")
    assert (texts(page, ".sql button"), page.evaluate("getSelection().toString()")) == (["Copied"], case.sql)
    assert [width for width in (1366, 800, 390) if overflows(page, width)] == []


def test_a_reason_that_adds_nothing_says_why(show, result):
    reasons = [reason | {"evidence": 0.0} for reason in result.blocks[0].reasons[:2]]
    page = show(render(changed(result, {"reasons": reasons}, exhibits=None)))
    assert [said.split(",")[0] for said in texts(page, ".uncounted")] == ["Found the case", "Agrees"]
    assert page.locator(".reasons .bar, .timeline, .graph, .comparisons").count() == 0


def test_the_queue_sorts_filters_and_searches(page, result):
    cases = result.blocks
    assert queued(page) == [case.rank for case in cases]
    page.select_option("select[name=sort]", "Most members")
    assert queued(page) == [case.rank for case in sorted(cases, key=lambda case: -case.shape[0])]
    page.select_option("select[name=sort]", "Rank")
    page.select_option("select[name=kind]", "victims")
    assert (queued(page), opened(page)) == ([2], "Case 2")
    page.select_option("select[name=kind]", "")

    def found(query):
        page.fill(".queue input", query)
        return queued(page)

    account = farm(result)[-1]
    assert found(f" {account.upper()} ") == [case.rank for case in cases if account in case.values["account"]]
    assert texts(page, ".members td.id") == [account]
    assert found(cases[0].values["device"][0]) == [1]
    assert found("203.0.113.") == [2]
    assert found("#3") == [3]
    assert found("nobody") == []
    assert not page.locator(".decider").is_visible()


def test_decisions_are_made_by_keyboard_and_survive_a_reload(page, result):
    write_note(page, "cd: the keys rest here")
    press(page, "Shift+C", "d", "j", "c", "u", "Control+c")
    page.reload()
    assert opened(page) == "Case 3"
    assert texts(page, ".queue .state")[:3] == ["Confirmed · note", "Dismissed", ""]
    assert texts(page, ".progress") == [f"1 confirmed · 1 dismissed · {len(result.blocks) - 2} undecided"]
    assert not page.locator(".storage").is_visible()
    press(page, "k", "k")
    assert page.input_value(".decider input") == "cd: the keys rest here"
    press(page, "/", "ArrowDown", "Enter")
    assert (opened(page), page.evaluate("document.activeElement.id")) == ("Case 2", "case")
    page.focus("select[name=decision]")
    press(page, "c")
    assert (queued(page), texts(page, ".progress")[0][:11]) == ([1], "1 confirmed")
    press(page, "j", "?")
    assert page.locator("dialog").is_visible()


def test_marks_belong_to_one_result(page, result, tmp_path):
    press(page, "c")
    (tmp_path / "shown-0.html").write_text(render(changed(result, {"mass": 1})), encoding="utf-8")
    page.reload()
    assert texts(page, ".progress")[0].startswith("0 confirmed")


def test_the_download_is_the_file_that_decide_writes_and_scan_reads(page, folder, cli, tmp_path):
    note, ours, theirs = '=QA, "of course"', tmp_path / "ours.csv", tmp_path / "theirs.csv"
    press(page, "c", "j")
    write_note(page, note)
    page.click("button.dismissed")
    name, text = downloaded(page, "s")
    ours.write_bytes(text.encode())
    cli("decide", folder / "result", "--case", 1, "--confirm", "--decisions", theirs)
    cli("decide", folder / "result", "--case", 2, "--dismiss", f"--note={note}", "--decisions", theirs)
    assert (name, text) == ("decisions.csv", theirs.read_bytes().decode())

    flags = ["--actor=account", "--time=time", "--decisions", ours, "--out", tmp_path / "later"]
    assert cli("scan", folder / "log.parquet", *flags).status == 0
    (tmp_path / "shown-0.html").write_bytes((tmp_path / "later/report.html").read_bytes())
    page.reload()
    press(page, "k")
    assert "Victims" not in texts(page, ".queue .badge")
    assert texts(page, "#case .callout")[0].startswith(f"Confirmed on {dt.date.today()}")
    assert note in texts(page, "#notes")[0]
    assert downloaded(page, "s")[1] == text
    press(page, "d")
    assert [(row["decision"], row["kind"]) for row in rows_of(downloaded(page, "s")[1])] == [
        ("dismissed", "victims"),
        ("dismissed", "strong"),
    ]


def test_a_file_with_columns_of_its_own_is_opened_and_kept(page, result, tmp_path):
    dc.decide(result, 2, dismiss=True, note="-1", decisions=tmp_path / "d.csv")
    header, row = (tmp_path / "d.csv").read_text().splitlines()
    other = '2020-01-01,confirmed,"two\nlines, ""quoted""",,,,a; b,,,T-1'
    (tmp_path / "d.csv").write_bytes(f"\ufeff{header},ticket\r\n{other}\r\n{row},T-2\r\n".encode())
    page.set_input_files("input[type=file]", tmp_path / "d.csv")
    page.wait_for_selector(".queue .dismissed")
    press(page, "c", "j")
    assert page.input_value(".decider input") == "-1"
    press(page, "c")
    assert [(row["decision"], row["note"], row["ticket"]) for row in rows_of(downloaded(page, "s")[1])] == [
        ("confirmed", 'two\nlines, "quoted"', "T-1"),
        ("confirmed", "", ""),
        ("confirmed", "'-1", "T-2"),
    ]
    page.set_input_files("input[type=file]", {"name": "x.csv", "mimeType": "text/csv", "buffer": b"a,b\n"})
    page.wait_for_selector("text=That is not a decisions file")


def test_the_members_download_as_actors_lists_them(page, result):
    name, text = downloaded(page, "m")
    ours = [row for row in result.actors().to_pylist() if row["case"] == 1]
    spelled = [
        {key: str(cell).lower() if cell in (True, False) else str(cell) for key, cell in r.items()} for r in ours
    ]
    assert (name, rows_of(text)) == ("case-1-members.csv", spelled)


@pytest.mark.parametrize("by", ["page", "shell"])
def test_an_exported_case_stands_alone(by, show, result):
    ties = pa.table({"account": ["a tied one"], "risk": [0.5], "known": [False], "reason": ["why"]})
    whole = changed(result, ties=ties, decisions="date,decision\n,an earlier one\n")
    html, case = render(whole, ranks=1), result.blocks[0]
    if by == "page":
        page = show(render(whole))
        write_note(page, "</script><!-- for the bank")
        press(page, "c")
        name, html = downloaded(page, "e")
        assert name == "case-1.html"
    others = "a tied one", "an earlier one", result.blocks[1].summary, result.blocks[1].values["account"][0]
    assert [said for said in others if said in html] == []
    page = show(html)
    assert texts(page, "h1, #case h2") == ["Case 1", case.summary]
    assert page.locator(".graph svg").is_visible() and not page.locator(".queue").count()
    assert page.input_value(".decider input") == "</script><!-- for the bank" * (by == "page")
    assert downloaded(page, "s")[0] == "case-1-decision.csv"
    assert case.reasons[0]["text"] in show(html, java_script_enabled=False).inner_text("body")


def test_the_baseline_earlier_decisions_and_ties_are_shown(show, result):
    joiner = farm(result)[3]
    earlier = {"decision": "dismissed", "date": "2025-01-02", "note": "staff", "new_members": 12}
    grown = {"new": True, "grown_from": 2, "added": {"account": [joiner]}, "decision": earlier}
    names = [f"t{n}" for n in range(600)]
    ties = pa.table({"account": names, "risk": [0.5] * 600, "known": [True] + [False] * 599, "reason": names})
    page = show(render(changed(result, grown, {"new": True}, {"new": False, "seen_as": 1}, ties=ties)))
    assert texts(page, "#case .callout") == [
        "Dismissed on 2025-01-02. It has gained 12 members since. The note was: staff",
        f"Added since the baseline: account {joiner}.",
    ]
    assert texts(page, ".decider .state") == ["Case 1: Undecided"]
    page.fill(".members input", "added")
    assert texts(page, ".members td.id .value") == [joiner]
    for change, ranks in {"grown": [1], "new": [2], "seen": [3]}.items():
        page.select_option("select[name=baseline]", change)
        assert queued(page) == ranks
    page.click("text=Tied to the known")
    assert "closest 500 of 599. dcube actors RESULT" in page.inner_text("#ties")
    page.fill("#ties input", "t499")
    assert texts(page, "#ties td.id") == ["t499"]


def test_a_notebook_says_that_it_keeps_nothing_and_still_works(show, result):
    page = show(f"<meta charset=utf-8>{result._repr_html_()}")
    frame = page.frames[-1]
    assert "Download them before you reload" in frame.inner_text(".storage")
    frame.click("button.confirmed")
    assert [row["decision"] for row in rows_of(downloaded(page, "s")[1])] == ["confirmed"]
    assert opened(show(downloaded(page, "e")[1])) == "Case 1"


def test_the_summary_shows_with_scripts_off(show, result):
    page = show(result.to_html(), java_script_enabled=False)
    shown = page.inner_text("body")
    wanted = ["2 strong cases", "What each column was taken for", "signed_up", *(c.summary for c in result.blocks)]
    assert [said for said in wanted if said not in shown] == []


def test_paper_has_the_summary_and_the_open_case_or_the_filtered_cases(page, result):
    def printed():
        page.emulate_media(media="print")
        said, buttons = page.inner_text("body"), page.locator(":is(.decider, .toolbar, .queue) button:visible").count()
        page.emulate_media(media="screen")
        assert buttons == 0
        return said

    write_note(page, "ask payments")
    said = printed()
    assert [one for one in ("taken for", "ask payments", result.blocks[0].why, *farm(result)) if one not in said] == []
    assert result.blocks[1].summary not in said
    page.select_option("select[name=kind]", "victims")
    page.click(".tabs >> text=Summary")
    assert [case.rank for case in result.blocks if case.summary in printed()] == [2]
    page.click("#cases button")
    assert page.locator("#case").is_visible()


def test_every_control_has_a_name(page):
    unnamed = """[...document.querySelectorAll("button, input:not([hidden]), select, [role=img]")]
        .filter((e) => !(e.ariaLabel || e.labels?.length || (e.matches("button") && e.textContent)))"""
    assert page.evaluate(f"{unnamed}.map((e) => e.outerHTML)") == []


def test_hostile_text_stays_text_in_the_page_and_all_that_leaves_it(show, tmp_path):
    accounts = [*HOSTILE, "a\u2028b", "=1+1", "-17", 'x,"y"\r\nz; w', "w" * 3000, "__proto__"]
    log = gang_log().replace(dict(zip(GANG, accounts, strict=False)) | {"shared0": HOSTILE[0], "trial": HOSTILE[2]})
    result = dc.scan(log.rename(columns={"account": "=<u>who", "device": "</script><b>"}), "=<u>who")
    page = show(result.to_html())
    write_note(page, HOSTILE[1])
    press(page, "c")
    exported = show(downloaded(page, "e")[1])
    for one in (page, exported, show(f"<meta charset=utf-8>{result._repr_html_()}").frames[-1]):
        names = listed(one, ".members td.id")
        assert {printable(name) for name in accounts if len(name) < 100} <= set(names)
        assert (one.evaluate("window.hacked"), one.locator("img, u").count()) == (None, 0)
        assert one.locator("script").count() == 2
        assert not set(one.evaluate("document.body.innerText")) & set("\x1b\u202e\u2028\0")
    assert [width for width in (1366, 390) if overflows(page, width)] == []
    members = {row["'=<u>who"] for row in rows_of(downloaded(page, "m")[1].replace("\0", ""))}
    assert {name.replace("\0", "") for name in accounts} - members == {"=1+1"}
    assert "'=1+1" in members
    dc.decide(result, 1, confirm=True, note=HOSTILE[1], decisions=tmp_path / "d.csv")
    assert downloaded(page, "s")[1] == (tmp_path / "d.csv").read_bytes().decode()


def test_large_ids_stay_exact_in_the_list_the_search_and_the_download(show):
    result = dc.scan(numbered(gang_log(), 2**62).rename(columns={"device": "constructor"}), "account")
    page, ids = show(result.to_html()), [str(account) for account in result.blocks[0].values["account"]]
    assert sorted(row["account"] for row in rows_of(downloaded(page, "m")[1])) == ids
    page.fill(".queue input", ids[1])
    assert (texts(page, ".members td.id"), texts(page, ".match")) == ([ids[1]], ["Has this member"])


def test_cases_that_do_not_fit_are_counted_with_the_command_that_shows_them(show, result, monkeypatch):
    many = [dataclasses.replace(result.blocks[3], rank=rank) for rank in range(2, 201)]
    crowded = dataclasses.replace(result, blocks=[result.blocks[0], *many], exhibits=None)
    monkeypatch.setattr(workbench, "MOST_BYTES", 100_000)
    monkeypatch.setattr(workbench, "_LARGEST_SHARE", 0.05)
    page = show(render(crowded))
    last, (large, beyond) = queued(page)[-1], texts(page, ".omitted")
    assert queued(page) == list(range(2, last + 1))
    assert large.startswith("Case 1 is too large") and large.endswith("dcube report RESULT --case 1")
    assert f"no room for the last {200 - last} cases" in beyond
    assert queued(show(render(crowded, ranks=beyond.split()[-1]))) == list(range(last + 1, 2 * last))


def test_the_command_that_a_notebook_gives_for_the_rest_runs(result, monkeypatch, tmp_path):
    monkeypatch.setattr(workbench, "MOST_FRAMED_BYTES", 10_000)
    monkeypatch.chdir(tmp_path)
    command = re.search(r"Case 1 is too large.*?<code>(.*?)</code>", render(result, framed=True))[1]
    exec(command, {"result": result})
    assert (tmp_path / "more.html").read_text("utf-8") == render(result, ranks=1)


def test_a_huge_case_keeps_all_its_members_and_the_first_reasons(show, result, monkeypatch):
    whole = len(workbench._within(result, result.blocks[0], 10**9))
    monkeypatch.setattr(workbench, "MOST_BYTES", 4 * (whole - 1))
    monkeypatch.setattr(workbench, "_FEW_REASONS", 3)
    page = show(render(result))
    assert "The first 3 have their reason here" in page.inner_text(".members")
    assert sorted(row["account"] for row in rows_of(downloaded(page, "m")[1])) == farm(result)


def test_the_command_writes_chosen_cases_beside_the_report(folder, cli, refused, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved, result = (folder / "result/report.html").read_bytes(), dc.load(folder / "result")
    assert cli("report", folder / "result", "--case", "1,3-9999").out.strip().endswith("report-1,3-9999.html")
    assert (folder / "result/report.html").read_bytes() == saved
    page = (tmp_path / "report-1,3-9999.html").read_text("utf-8")
    assert page == render(result, ranks=[1, "3-"])
    assert [case.rank for case in result.blocks if case.summary not in page] == [2]
    assert "--overwrite" in refused("report", folder / "result", "--case", "1,3-9999")
    assert "past the end" in refused("report", folder / "result", "--case", "9999")
    for wrong in ("0", "3-2", "two", "1,,2", ""):
        assert "takes ranks from 1" in refused("report", folder / "result", "--case", wrong)
    with pytest.raises(dc.InputError, match="not the blocks of detect"):
        render(dc.detect(pa.table({"v": list("aab")}), "v"), ranks=1)


def test_a_whole_name_finds_only_itself(show, result):
    def named(case, first):
        names = pa.array([first, *case.values["account"][1:]], case.actors.values.type)
        return {"sides": case.sides | {"account": case.actors._replace(values=names)}}

    page = show(render(changed(result, named(result.blocks[0], "zz120"), named(result.blocks[1], "zz12"))))
    for query, ranks in {"zz12": [2], "zz1": [1, 2]}.items():
        page.fill(".queue input", query)
        assert queued(page) == ranks
