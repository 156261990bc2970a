"""`explain`, and the summary and SQL of each case and finding. Every number is counted again from the log."""

import json

import duckdb
import numpy as np
import pandas as pd
import pytest

import dcube_spark as dc
from dcube_spark.search.cases import holdings
from growing import RING, day_of_reviews
from releases import LATER
from scan_logs import GANG, ROLES, apart, farm, gang_log, numbered, small_shop, victims


def selected(log, predicate):
    return duckdb.connect().from_df(log).filter(predicate).df()


def one_line(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    log, out = small_shop(), tmp_path_factory.mktemp("explain") / "result"
    log = log.assign(time=pd.to_datetime(log.time))
    dc.scan(log, **ROLES, out=out)
    return log, dc.load(out), out


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    log, out = day_of_reviews(0, RING, 600).to_pandas(), tmp_path_factory.mktemp("explain") / "result"
    log.loc[len(log)] = [RING[0], "elsewhere", log.time[0]]
    dc.rings(log, "user", "item", "time", out=out)
    return log, dc.load(out), out


def test_the_sql_of_each_case_selects_its_rows(shop):
    log, result, _ = shop
    assert {case.verdict for case in result.blocks} >= {"strong", "victims"}
    for case in result.blocks:
        rows = selected(log, case.sql).account.value_counts().to_dict()
        assert rows == dict(zip(case.values["account"], case.actors.masses, strict=True))


def test_every_number_of_a_member_is_in_the_log(shop):
    log, result, _ = shop
    cells = log.assign(**{"ip (subnet)": log.ip.str.replace(r"\d+$", "0/24", regex=True)})
    checked = set()
    for told in dc.explain(result, farm()[:4], victims()[:4]).actors:
        own = cells[cells.account == told["actor"]]
        assert len(selected(log, told["sql"])) == len(own) and f"has {len(own)} rows" in told["summary"]
        for case in told["cases"]:
            inside = selected(cells, result.blocks[case["rank"] - 1].sql)
            theirs = cells[cells.account.isin(inside.account)]
            assert len(selected(log, case["sql"])) == case["rows"] == (inside.account == told["actor"]).sum()
            for share in (share for share in case["shares"] if share["column"] in cells and "rows" in share):
                column, value = share["column"], share["value"]
                assert share["rows"] == (own[column].astype(str) == value).sum()
                assert share["actors"] == cells.account[cells[column].astype(str) == value].nunique()
                assert share["members"] == theirs.account[theirs[column].astype(str) == value].nunique() - 1
                checked.add(column)
    assert checked >= {"device", "product", "ip (subnet)", "event"}


def test_the_charts_are_of_the_log(shop):
    log, result, _ = shop
    case = next(case for case in result.blocks if case.verdict == "strong")
    drawn, inside = result.exhibits["details"][case.rank - 1], selected(log, case.sql)
    theirs, line = log.account.isin(case.values["account"]), drawn["timeline"]
    edges = line["start"] + line["step"] * np.arange(len(line["all"]) + 1)
    for name, rows in (("inside", inside), ("all", log[theirs])):
        seconds = rows.time.to_numpy().astype("datetime64[s]").astype(int)
        assert line[name] == np.histogram(seconds, edges - 0.5)[0].tolist()
    assert sum(line["inside"]) == case.mass

    chart = next(chart for chart in drawn["comparisons"] if chart["name"] == "device")
    for name, rows in (("members", inside), ("others", log[~theirs].drop_duplicates())):
        shares = pd.crosstab(rows.account, rows.device, normalize="index").mean()
        named = [shares.get(label, 0) for label in chart["labels"][:-1]]
        assert chart[name] == pytest.approx([*named, 1 - sum(named)], abs=0.002)
    assert [sum(chart[name]) for chart in drawn["comparisons"] for name in ("members", "others")] == pytest.approx(
        [1] * 2 * len(case.reasons), abs=0.01
    )

    graph = drawn["graph"]
    assert sorted(graph["actors"]) == farm()
    for actor, value, rows in graph["links"]:
        column, value = graph["values"][value]
        assert rows == ((log.account == graph["actors"][actor]) & (log[column] == value)).sum()


def test_what_speaks_against_it(shop, cli):
    log, _, out = shop
    said = one_line(cli("explain", out, victims()[0]).out)
    rows = log[log.account == victims()[0]]
    assert "look like its victims" in said
    assert f"{(~rows.ip.str.startswith('203.0.113.')).sum()} of its {len(rows)} rows" in said


def test_a_member_that_differs_and_one_that_does_not():
    log = gang_log()
    log.loc[log.account == "g1", "plan"] = "plan0"
    odd, usual = (told["cases"][0] for told in dc.explain(dc.scan(log, "account"), "g1", "g0").actors)
    assert usual["against"] == []
    assert [said.partition(".")[0] for said in odd["against"]] == ["It differs from them in plan"]


def test_a_weak_case_says_so():
    log = gang_log()
    log.loc[log.account.isin([f"u{n}" for n in range(8)]), "device"] = "family"
    (told,) = dc.scan(log, "account").explain("u0").actors
    assert told["cases"][0]["against"][0].startswith("Weak:")


def test_several_actors_have_in_common_what_the_log_says(shop):
    log, result, _ = shop
    pair = farm()[:2]
    common = dc.explain(result, pair).common
    assert [case["actors"] for case in common["cases"]] == [pair] and common["text"][0].startswith("Both are in case")
    for column in ("product", "device", "event"):
        one, other = (set(log[column][log.account == actor].dropna()) for actor in pair)
        assert {own["value"] for own in common["values"] if own["column"] == column} == one & other
    assert dc.explain(result, pair[0], victims()[0]).common["text"][0] == "No case holds more than one of them."


def test_it_says_when_values_were_not_kept(monkeypatch):
    monkeypatch.setattr(holdings, "_MOST", 4)
    said = str(dc.scan(small_shop(), **ROLES).explain(farm()[:3]))
    assert "Only 4 values of product are kept for each" in said


def test_an_actor_in_no_case(shop, cli):
    out = shop[2]
    status, said, _ = cli("explain", out, "o'brien", farm()[0].upper(), "--json")
    stranger, misspelt = json.loads(said)["actors"]
    assert (status, stranger["cases"], len(stranger["notes"])) == (0, [], 1)
    assert stranger["summary"].startswith("o'brien is in no case")
    assert misspelt["notes"] == [f"The result does name {farm()[0]}."]


def test_numbers_folded_names_and_odd_text(cli, tmp_path):
    numbers = numbered(gang_log(), 2**60)
    (told,) = dc.scan(numbers, "account").explain(numbers.account.iloc[-1]).actors
    assert told["cases"] and len(selected(numbers, told["sql"])) == 2
    assert dc.scan(gang_log(), "account", fold="account").explain(" G7").actors[0]["cases"]
    dc.scan(gang_log().replace({"g0": "-\x1b[2J", "shared0": "\x1b]0;x\x07"}), "account", out=tmp_path / "r")
    said = cli("explain", tmp_path / "r", "--", "-\x1b[2J", "g2").out
    assert "is in case 1" in said and "\x1b" not in said and "\x07" not in said


def test_an_actor_that_is_only_tied_is_found_in_any_spelling():
    log = numbered(gang_log()).astype({"account": float})
    log.loc[log.account == 43, "device"] = "d42"
    (told,) = dc.scan(log, "account", known=[42]).explain(43).actors
    assert "it is number 1," in told["notes"][0] and told["sql"].endswith("IN (43.0D)")


def test_transfers_and_profiles():
    log, profiles = apart(gang_log().drop_duplicates())
    chain = dict(zip(GANG, [*GANG[1:], GANG[0]], strict=True))
    log = log.assign(payee=[chain.get(name, f"u{n * n % 370}") for n, name in enumerate(log.account)])[
        ["account", "payee"]
    ]
    result = dc.scan(log, "account", counterparty="payee", profiles=profiles)
    case = next(case for case in result.blocks if "g3" in case.values["account"])
    assert sorted(selected(log, case.sql).account) == GANG
    (told,) = result.explain("g3").actors
    assert sorted(selected(log, told["sql"]).account) == sorted(selected(log, told["cases"][0]["sql"]).account)
    assert len(selected(log, told["sql"])) == 2


def test_a_tie_in_the_profiles_takes_all_rows():
    log, profiles = apart(gang_log(), ["device", "signed_up"])
    case = dc.scan(log, "account", profiles=profiles).blocks[0]
    assert len(selected(log, case.sql)) == case.mass == 60


def test_sql_says_where_it_falls_short():
    log = gang_log()
    log = log.assign(device=log.device + ";" + log.device + "b")
    case = dc.scan(log, "account", split={"device": ";"}).blocks[0]
    assert len(selected(log, case.sql)) == 60
    assert case.sql_notes[1] == "It does not test device, so it may select more of the members' rows."


def test_a_finding(ring, cli):
    log, result, out = ring
    (finding,) = result.blocks
    assert finding.summary.startswith("12 users hit the same 6 items")
    assert len(selected(log, finding.sql)) == finding.mass == 72
    told = dc.explain(out, RING[0], RING[1], "user1")
    (case,) = told.actors[0]["cases"]
    assert {share["value"]: (share["rows"], share["members"], share["all_rows"]) for share in case["shares"]} == {
        f"item{n}": (1, 11, (log.item == f"item{n}").sum()) for n in range(6)
    }
    assert case["against"] == ["1 of its 7 rows is not part of it."]
    assert len(told.common["values"]) == 6 and "user1 is in no finding" in told.actors[2]["summary"]
    assert one_line(cli("explain", out, RING[0], RING[1], "user1").out) == one_line(str(told))


def test_findings_that_a_release_stored():
    stored = [dc.load(path.parent) for path in LATER[0].glob("**/result.json") if '"communities"' in path.read_text()]
    findings = [(result, result.blocks[0]) for result in stored if result.blocks]
    assert findings
    for result, finding in findings:
        (told,) = dc.explain(result, finding.actors.values[0]).actors
        assert told["cases"][0]["summary"] == finding.summary and told["cases"][0]["shares"]


def test_refusals(tmp_path, refused, shop):
    dc.detect(gang_log(), "account,device", k=1, out=tmp_path / "blocks")
    assert "result of scan or rings" in refused("explain", tmp_path / "blocks", "g0")
    with pytest.raises(dc.InputError, match="at least one actor"):
        shop[1].explain([])
