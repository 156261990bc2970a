"""`decide`, and what `--decisions` and `--baseline` make of a group on another day."""

import csv
import datetime
import json
import subprocess

import pandas as pd
import pytest

import dcube_spark as dc
from dcube_spark.results.decisions import HEADER, Decision, DecisionsFile
from dcube_spark.results.likeness import Roster
from dcube_spark.results.precedents import Precedents
from growing import JOINERS, RING, ROLES, day_of_reviews, put, story, watch, write_all
from scan_logs import GANG, farm, gang_log, numbered, small_shop, victims
from support import DCUBE

TEAM = [f"qa{n:02d}" for n in range(40)]


def with_team(team=TEAM, gang=True):
    """The gang's log, and a team that is just as tight."""
    rows = [(name, f"rig{n % 2}", "staff", f"2024-06-01 09:{n % 60:02d}:00") for n, name in enumerate(team)]
    log = gang_log()
    return pd.concat([log[gang | ~log.account.isin(GANG)], pd.DataFrame(rows * 2, columns=log.columns)])


def case_of(result, actor):
    return next((case for case in result.blocks if actor in case.values[result.dims[0]]), None)


def rows_in(file):
    with open(file, newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return dc.scan(with_team(), "account", out=tmp_path_factory.mktemp("decisions") / "first")


@pytest.fixture
def dismissed(first, tmp_path):
    dc.decide(first, case_of(first, TEAM[0]).rank, dismiss=True, note="our QA, team", decisions=tmp_path / "d.csv")
    return tmp_path / "d.csv"


def test_the_file_has_a_row_that_a_person_can_read(first, tmp_path, cli):
    first.save(tmp_path / "r")
    case, file = case_of(first, TEAM[0]), tmp_path / "new/d.csv"
    said = cli("decide", tmp_path / "r", "--case", case.rank, "--dismiss", "--note", "=QA", "--decisions", file).out
    (row,) = rows_in(file)
    assert said == f"Dismissed on {datetime.date.today()}: {case.summary}\n"
    assert (row["date"], row["decision"], row["note"]) == (str(datetime.date.today()), "dismissed", "'=QA")
    assert (row["summary"], row["members"].split("; ")) == (case.summary, TEAM)
    assert row["shared"].startswith("device=rig0; device=rig1")


def test_a_dismissed_case_is_counted_and_no_other_changes(first, dismissed, tmp_path, cli):
    with_team().to_csv(tmp_path / "log.csv", index=False)
    said = cli("scan", tmp_path / "log.csv", "--actor=account", "--decisions", dismissed, "--out", tmp_path / "r").out
    result, before = dc.load(tmp_path / "r"), case_of(first, "g0")
    assert "Not shown: 1 dismissed group." in said and "our QA, team" in said and TEAM[0] not in said
    assert [(own["actors"], own["new_members"]) for own in result.dismissed] == [(40, 0)]
    assert before.rank == 2 and [case.to_json() for case in result.blocks] == [before.to_json() | {"rank": 1}]
    assert sorted(result.actors()["account"].to_pylist()) == GANG
    assert set(result.actors()["reason"].to_pylist()[0].split()[-2:]) == {"case", "1."}
    gang, team = result.explain("g0", TEAM[0]).actors
    assert gang["cases"][0]["shares"] == first.explain("g0").actors[0]["cases"][0]["shares"]
    assert result.exhibits["details"] == first.exhibits["details"][1:]
    assert team["cases"] == [] and "was dismissed" in team["notes"][0]


@pytest.mark.parametrize(
    ("team", "new_members"),
    [
        ([*TEAM[5:], "hire1", "hire2"], None),
        (TEAM[:12], None),
        (TEAM + [f"x{n}" for n in range(20)], 20),
        (TEAM + [f"x{n}" for n in range(60)], 60),
    ],
    ids=["some came and went", "a third is at work", "half as many again", "more than doubled"],
)
def test_on_another_day(team, new_members, dismissed):
    result = dc.scan(with_team(team), "account", decisions=dismissed)
    case = case_of(result, TEAM[6])
    assert (case and case.decision["new_members"], len(result.dismissed)) == (new_members, new_members is None)
    assert case is None or f"but with {new_members} new members" in case.mark
    assert case_of(result, "g0").decision is None


def test_a_confirmed_case_acts_as_known(first, tmp_path):
    dc.decide(first, case_of(first, "g0").rank, confirm=True, decisions=tmp_path / "d.csv")
    log = with_team()
    log.loc[log.account == "u5", "device"] = "shared0"
    result = dc.scan(log, "account", decisions=tmp_path / "d.csv")
    assert result.actors() == dc.scan(log, "account", known=GANG).actors()
    assert result.actors()["account"].to_pylist()[30] == "u5"
    assert case_of(result, "g0").mark.startswith("confirmed on 20")
    banned = dc.scan(with_team(gang=False), "account", decisions=tmp_path / "d.csv")
    assert banned.ties is None and sorted(banned.actors()["account"].to_pylist()) == TEAM


def test_the_confirmed_list_has_no_newcomer_and_nobody_who_was_cleared(first, tmp_path):
    dc.decide(first, case_of(first, TEAM[0]).rank, confirm=True, decisions=(file := tmp_path / "d.csv"))
    file.write_text(file.read_text().replace(f"{TEAM[0]}; ", ""))
    result = dc.scan(with_team([*TEAM, "hire1"]), "account", decisions=file)
    assert sorted(result.actors(confirmed=True)["account"].to_pylist()) == TEAM[1:]
    assert len(result.actors(strong=True)) == 71
    with pytest.raises(dc.InputError, match="needs"):
        first.actors(confirmed=True)


def test_the_confirmed_list_has_those_in_no_case_today_with_the_reason_that_was_confirmed(tmp_path):
    (file := tmp_path / "d.csv").write_text('decision,note,summary,members\nconfirmed,T-1,They shared a card.,"7, 8"\n')
    log = numbered(gang_log())
    for result in dc.scan(log, "account"), dc.rings(two_rings(0).assign(user=lambda d: d.user.factorize()[0]), **ROLES):
        assert result.actors(confirmed=True, decisions=file).to_pylist() == [
            {result.dims[0]: n, "date": "", "note": "T-1", "reason": "They shared a card.", "id": ""} for n in (7, 8)
        ]


def test_confirmed_victims_are_no_abusers(tmp_path):
    result = dc.scan(small_shop(), "account", "time")
    ranks = [case_of(result, some[0]).rank for some in (farm(), victims())]
    dc.decide(result, ranks, confirm=True, decisions=tmp_path / "d.csv")
    file = DecisionsFile.parsed((tmp_path / "d.csv").read_bytes(), "")
    assert (len(file.decisions), [*Precedents(file.decisions, "account").abusers]) == (2, farm())


def test_a_change_of_mind_replaces_the_row_and_keeps_the_users_columns(first, dismissed):
    head, row = dismissed.read_text().splitlines()
    dismissed.write_text(f"{head},ticket\n{row},T-1\n2026-01-01,Dismiss,,,,,x;y;z,,,T-2\n")
    dc.decide(first, case_of(first, TEAM[0]).rank, confirm=True, decisions=dismissed)
    assert [(row["decision"], row["ticket"]) for row in rows_in(dismissed)] == [
        ("Dismiss", "T-2"),
        ("confirmed", "T-1"),
    ]


def decision(actors, verdict="dismissed", kind="weak", **shared):
    return Decision(Roster(list(map(str, actors)), shared, kind), "account", "Some.", "id", decision=verdict)


def test_which_groups_a_dismissal_hides():
    def hides(found, *earlier):
        return Precedents(earlier, "account").hides(found.roster)

    crowd = decision(range(2000), item=["sale"])
    assert hides(decision(range(20), item=["sale"]), crowd)
    assert not hides(decision(range(20), item=["sale", "a", "b", "c"]), crowd)
    assert not hides(decision(range(20), item=["sale"], device=["theirs"]), crowd)
    assert not hides(decision(range(20), kind="strong", item=["sale"]), crowd)
    assert not hides(decision(range(1500), kind="strong", item=["sale"]), crowd)
    assert hides(decision(range(1700), kind="strong", item=["sale"]), crowd)
    assert not hides(decision(range(3000, 3020), item=["sale"]), crowd)
    assert hides(decision(range(20), ip=["a", "b"]), decision(range(8), ip=["a"]), decision(range(8, 20), ip=["b"]))
    assert not hides(decision(range(20)), decision(range(20)), decision(range(19), "confirmed"))
    assert hides(decision(range(20)), decision(range(19), "confirmed"), decision(range(20)))
    assert not hides(decision(range(1400), item=["sale"]), crowd, decision(range(20), "confirmed", item=["sale"]))
    assert not Precedents([crowd], "address").hides(crowd.roster)


def test_which_decision_counts():
    def ruled(found, *earlier):
        precedents = Precedents(earlier, "account")
        return (precedents.ruling(found.roster) or {}).get("decision"), len(precedents.abusers)

    office, ring = decision(range(20), ip=["a"]), decision(range(10), "confirmed", "strong", item=["x"])
    assert (ruled(ring, office), ruled(office, ring)) == ((None, 0), (None, 10))
    assert (ruled(ring, ring, office), ruled(office, ring, office)) == (("confirmed", 10), ("dismissed", 10))
    elsewhere = decision(range(10), "dismissed", "strong", item=["y"])
    assert (ruled(ring, ring, elsewhere), ruled(elsewhere, ring, elsewhere)) == (("confirmed", 10), ("dismissed", 10))
    one, other = (decision(range(n, n + 9), v, ip=["a"], item=["x"]) for n, v in ((0, "confirmed"), (50, "dismissed")))
    assert (ruled(other, one), ruled(other, one, other)) == (("confirmed", 9), ("dismissed", 9))


def test_two_findings_of_the_same_actors_keep_their_own_decisions(tmp_path):
    later = day_of_reviews(9, RING, 0).to_pandas()
    log = pd.concat(
        [*(day_of_reviews(n, RING * (n == 0), 300).to_pandas() for n in range(10)), later.assign(item=later.item + "x")]
    )
    result = dc.rings(log, **ROLES)
    assert [finding.values["user"] for finding in result.blocks] == [RING, RING]
    dc.decide(result, 1, confirm=True, decisions=tmp_path / "d.csv")
    dc.decide(result, 2, dismiss=True, decisions=tmp_path / "d.csv")
    (shown,) = dc.rings(log, **ROLES, decisions=tmp_path / "d.csv").blocks
    assert (shown.values, shown.decision["decision"]) == (result.blocks[0].values, "confirmed")


ODD = ["=1+1", "-5", "a; b", 'say "hi"', " pad ", "line\nbreak", "cr\rx", "é😀", "", "\\", "007", "\u2028", "a,b"]


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8"), (";", "utf-8-sig"), ("\t", "utf-16")])
def test_any_text_and_any_size_survive_a_spreadsheet(separator, encoding, tmp_path):
    roster = Roster([*ODD, *(f"account-{n}" for n in range(9000))], {"a b": ODD})
    made = Decision(roster, "@account", "Some.", "g1", "2026-01-01", "dismissed", '+"why",\rnot')
    (tmp_path / "d.csv").write_bytes(DecisionsFile().including([made]).text.encode())
    head, *rows = [HEADER, *(list(row.values()) for row in rows_in(tmp_path / "d.csv"))]
    assert len(rows) > 3 and not [cell for row in rows for cell in row if len(cell) > 32_767 or cell[:1] in set("=+-@")]
    with open(tmp_path / "d.csv", "w", newline="", encoding=encoding) as stream:
        csv.writer(stream, delimiter=separator).writerows([head, *sorted(rows)])
    (read,) = DecisionsFile.parsed((tmp_path / "d.csv").read_bytes(), "").decisions
    assert (sorted(read.roster.actors), read.roster.shared) == (sorted(roster.actors), roster.shared)
    assert (read.note, read.actor) == (made.note, "@account")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("account,risk\na,1\n", "not a file of decisions"),
        ("decision,members\nmaybe,a;b\n", "line 2 of"),
        ("decision,note,members\ndismissed,one, two,a;b\n", "has 4 cells"),
        ("decision,members\n<<<<<<< HEAD\n", "marks of a merge"),
        ("decision,members\ndismissed,\n", "has no members"),
        ('decision,members\ndismissed,"a; ""b"\n', "quotes are amiss"),
        ('decision,members\ndismissed,"a\n', "is not CSV"),
    ],
)
def test_a_damaged_file_is_refused_and_left_alone(text, said, first, tmp_path, refused):
    (file := tmp_path / "d.csv").write_text(text)
    gang_log().to_csv(tmp_path / "log.csv", index=False)
    assert said in refused("scan", tmp_path / "log.csv", "--actor=account", "--decisions", file)
    with pytest.raises(dc.InputError, match=said):
        dc.decide(first, 1, confirm=True, decisions=file)
    assert file.read_text() == text


def test_a_range_of_cases(first, tmp_path):
    assert len(dc.decide(first, "1-2", dismiss=True, decisions=tmp_path / "d.csv")) == 2
    assert dc.scan(with_team(), "account", decisions=tmp_path / "d.csv", out=tmp_path / "r").blocks == []
    assert len(dc.load(tmp_path / "r").dismissed) == 2


def test_refusals(first, tmp_path, refused):
    first.save(tmp_path / "r")
    deciding = ["decide", tmp_path / "r", "--decisions", tmp_path / "d.csv"]
    assert "either --confirm or --dismiss" in refused(*deciding, "--case=1")
    assert "either --confirm or --dismiss" in refused(*deciding, "--case=1", "--confirm", "--dismiss")
    assert "which has 2 cases" in refused(*deciding, "--case=3", "--confirm")
    with pytest.raises(dc.InputError, match="which is no file"):
        dc.scan(gang_log(), "account", decisions=tmp_path / "d.csv")
    with pytest.raises(dc.InputError, match="scan or rings"):
        dc.decide(dc.detect(gang_log(), "account,plan"), 1, confirm=True, decisions=tmp_path / "d.csv")


@pytest.mark.slow
def test_commands_at_once_lose_no_row(first, tmp_path):
    first.save(tmp_path / "r")
    command = [*DCUBE, "decide", tmp_path / "r", "--confirm", "--decisions", tmp_path / "d.csv", "--case"]
    assert [process.wait() for process in [subprocess.Popen([*command, rank]) for rank in "1212"]] == [0] * 4
    assert len(rows_in(tmp_path / "d.csv")) == 2


def two_rings(day, ring=RING):
    others = day_of_reviews(day, [f"other{n}" for n in range(9)], 0).to_pandas()
    return pd.concat([day_of_reviews(day, ring, 600).to_pandas(), others.assign(item=others.item + "x")])


def test_rings(tmp_path):
    earlier = dc.rings(two_rings(0), **ROLES)
    dc.decide(earlier, case_of(earlier, RING[0]).rank, dismiss=True, decisions=tmp_path / "d.csv")
    plain = dc.rings(two_rings(1, RING[2:]), **ROLES)
    dc.rings(two_rings(1, RING[2:]), **ROLES, decisions=tmp_path / "d.csv", out=tmp_path / "r", baseline=earlier)
    (finding,) = (result := dc.load(tmp_path / "r")).blocks
    assert (finding.rank, finding.evidence) == (1, case_of(plain, "other0").evidence)
    assert (len(result.dismissed), result.gone) == (1, [])
    assert set(pd.read_parquet(tmp_path / "r/tuples").query("block == 1").user) == set(finding.values["user"])
    grown = dc.rings(two_rings(1, RING + JOINERS), **ROLES, decisions=tmp_path / "d.csv")
    assert case_of(grown, RING[0]).decision["new_members"] == 6


def test_a_watch_announces_a_dismissed_ring_no_more(tmp_path, cli):
    days, file = story(600), tmp_path / "d.csv"
    days[5] = day_of_reviews(5, RING, 600)
    file.touch()
    (new,) = watch(write_all(tmp_path / "log", days[:5]), tmp_path / "state", decisions=file)
    dc.decide(tmp_path / "state" / new["result"], new["block"]["rank"], dismiss=True, decisions=file)
    for n, day in enumerate(days[5:], 5):
        put(tmp_path / "log", f"{n:03d}", day)
    flags = [f"--{name}={column}" for name, column in ROLES.items()]
    spans = ["--window=4d", "--every=1d", "--once", "--state", tmp_path / "state"]
    status, out, err = cli("watch", tmp_path / "log", *flags, *spans, "--decisions", file)
    assert (status, out) == (0, "") and "has 1 dismissed group" in err
    put(tmp_path / "log", "later", day_of_reviews(12, RING + JOINERS, 600))
    (back,) = watch(tmp_path / "log", tmp_path / "state", decisions=file, until="2025-03-14")
    assert (back["event"], back["block"]["decision"]["new_members"]) == ("new", 6)


def test_a_baseline_says_what_is_new_what_grew_and_what_is_gone(first, tmp_path, cli):
    first.save(tmp_path / "first")
    log = with_team([*TEAM, "hire1", "hire2"], gang=False)
    rows = [(f"n{n}", f"burner{n % 2}", "gift", f"2025-08-01 09:{n:02d}:00") for n in range(20)]
    pd.concat([log, pd.DataFrame(rows * 2, columns=log.columns)]).to_csv(tmp_path / "log.csv", index=False)
    scanning = ["scan", tmp_path / "log.csv", "--actor=account", "--baseline", tmp_path / "first"]
    said = " ".join(cli(*scanning, "--out", tmp_path / "r").out.split())
    assert "seen as case 1, grew by 2 accounts" in said and "New in account: hire1 and hire2." in said
    assert "1 new, 1 grown, 0 with nothing new, and 1 gone" in said
    assert f"Gone: the baseline's number 2 (strong): {first.blocks[1].summary}" in said
    result = dc.load(tmp_path / "r")
    assert result.to_dict() == json.loads(cli(*scanning, "--json").out)
    assert [(case.new, case.grown_from, case.added) for case in result.blocks] == [
        (False, 1, {"account": ["hire1", "hire2"]}),
        (True, None, None),
    ]


def test_a_ring_that_has_tripled_is_new_and_says_where_from():
    earlier, joiners = dc.rings(two_rings(0), **ROLES), [f"z{n:02d}" for n in range(24)]
    later = dc.rings(two_rings(1, RING + joiners), **ROLES, baseline=earlier)
    ring = case_of(later, RING[0])
    assert (ring.new, ring.added, later.gone) == (True, {"user": joiners}, [])
    assert ring.mark == f"grew from block {case_of(earlier, RING[0]).rank} by 24 users"
