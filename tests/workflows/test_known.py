"""`scan --known`: who is ranked where, that each reason is true of the log, and the forms that the list may have."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dcube_spark as dc
import naive_ties
from dcube_spark.core.progress import Silent
from dcube_spark.report.known_sentences import lines
from dcube_spark.search.known.settings import TieSettings
from dcube_spark.storage.location import locate
from dcube_spark.workflows.scan import known as workflow
from dcube_spark.workflows.scan import known_reasons
from dcube_spark.workflows.scan.known_list import known_in
from known_logs import CREW, MIXED, crowd, mixed_log
from scan_logs import GANG, ROLES, farm, gang_log, small_shop, victims


def ranked(log, known, **options):
    """The actors that are not known, closest first."""
    actors = dc.scan(log, **{"actor": "account"} | options, known=known).actors().to_pandas()
    return actors[~actors.known].set_index(actors.columns[0])


def night_owls():
    """Those of the crew that have at least two rows on its products."""
    log = mixed_log(0)
    rows = log.account[log.account.isin(CREW) & log["product"].between("p150", "p155")].value_counts()
    return set(rows.index[rows > 1])


def read(given, actor="account"):
    return known_in(given, actor, locate)


@pytest.fixture(scope="module")
def mixed():
    return dc.scan(mixed_log(0), **MIXED, known=CREW[:4])


@pytest.fixture(scope="module")
def shop():
    """A result without known abusers, and one with two of the farm."""
    return dc.scan(small_shop(), **ROLES), dc.scan(small_shop(), **ROLES, known=farm()[:2])


# The ranking.


def test_the_known_actors_are_found_among_a_few_names_at_a_time(mixed, monkeypatch):
    monkeypatch.setattr(workflow, "_NAMES_AT_ONCE", 7)
    assert dc.scan(mixed_log(0), **MIXED, known=CREW[:4]).actors() == mixed.actors()


@pytest.mark.parametrize(
    ("seed", "known"), [(1, CREW[:1]), (2, CREW[:5]), (3, [f"a{n:03d}" for n in range(0, 300, 4)])]
)
def test_the_risks_are_those_of_the_naive_twin(seed, known):
    actors = dc.scan(mixed_log(seed), **MIXED, known=known).actors().to_pandas()
    expected = naive_ties.risks(mixed_log(seed), known)
    assert dict(zip(actors.account, actors.risk, strict=True)) == pytest.approx(
        dict.fromkeys(actors.account, 0) | expected, abs=1e-4
    )


def test_the_known_come_first_and_then_their_crew_and_those_on_their_devices(mixed):
    actors = mixed.actors().to_pandas()
    assert list(actors) == ["account", "risk", "case", "strong", "victim", "reason", "known", "case_risk"]
    assert (list(actors.account[actors.known]), list(actors.risk[:4])) == (CREW[:4], [1] * 4)
    assert (actors.risk.is_monotonic_decreasing, actors.risk[4] < 1, actors.account.is_unique) == (True, True, True)
    assert {*night_owls(), "a100", "a101", "a102"} <= set(actors.account[:36])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("known", [1, 2, 5, 100])
def test_a_pair_on_one_device_is_enough(seed, known):
    log = crowd(seed).replace({"device": {"d250": "d0"}})
    actors = ranked(log, [f"a{n:03d}" for n in range(known)], time="time")
    assert actors.index[0] == "a250"
    assert actors.reason.iloc[0].startswith("It has device d0, like known a000 (2 accounts in the log do)")


def test_one_row_on_the_device_among_many_is_enough_too():
    log = crowd(0)
    more = crowd(1, 1, 50).assign(account="a250", device=["d0"] + ["d250"] * 49)
    assert ranked(pd.concat([log, more]), ["a000"], time="time").index[0] == "a250"


def test_a_chain_is_followed_one_step_further_and_strangers_have_no_row():
    pairs = [("k", "c1"), ("near", "c1"), ("near", "c2"), ("far", "c2"), *((f"u{n}", f"k{n}") for n in range(99))]
    assert ranked(pd.DataFrame(pairs, columns=["account", "card"]), ["k"]).reason.to_dict() == {
        "near": "It has card c1, like known k (2 accounts in the log do).",
        "far": "It has card c2, like near, which is close to the known ones (2 accounts in the log do).",
    }


def test_a_rare_value_counts_for_more_than_a_common_one():
    devices = {"k": ["rare", "office"], "mate": ["rare"]} | {f"staff{n}": ["office"] for n in range(60)}
    rows = [(who, own) for who, some in devices.items() for own in some] + [(f"u{n}", f"d{n}") for n in range(300)]
    risks = ranked(pd.DataFrame(rows, columns=["account", "device"]), ["k"]).risk
    assert (risks.index[0], risks["mate"] > 1.5 * risks["staff0"] > 0) == ("mate", True)


def test_a_copy_of_a_column_adds_nothing():
    log = mixed_log(0).drop(columns="payee")
    copied = log.assign(card=log.device + "x", item=log["product"] + "x")
    assert ranked(copied, CREW[:3], time="time").risk.to_dict() == ranked(log, CREW[:3], time="time").risk.to_dict()


def test_an_actor_who_touches_everything_is_not_close():
    log = mixed_log(0).drop(columns="payee")
    busy = log.assign(account="crawler", device="its own")
    order = list(ranked(pd.concat([log, busy]), CREW[:5], time="time").index)
    assert len(set(order[: order.index("crawler")]) & set(CREW)) >= 14


def test_known_actors_of_unrelated_gangs_lead_to_each_gang():
    log, gangs = crowd(0), [[f"a{n:03d}" for n in range(first, first + 10)] for first in (0, 100, 200)]
    more = [
        log[log.account == who][:1].assign(product=f"g{g}{n}") for g in range(3) for who in gangs[g] for n in "abcd"
    ]
    found = ranked(pd.concat([log, *more]), [who for gang in gangs for who in gang[:2]])
    assert set(found.index[:24]) == {who for gang in gangs for who in gang[2:]}


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_on_rare_targets_is_enough_though_the_known_share_none(seed):
    log = crowd(seed)
    both = [log[log.account == who][:1].assign(product=f"rare {n}") for who in ("a000", "a250") for n in range(4)]
    assert ranked(pd.concat([log, *both]), CREW[:5], time="time").index[0] == "a250"


def test_a_column_that_the_known_agree_in_counts_for_more():
    rows = [(f"k{n}", "theirs", f"x{n}") for n in range(5)] + [("same shop", "theirs", "y"), ("same way", "z", "x0")]
    rows += [(f"u{n}", f"s{n % 50}", f"w{n % 7}") for n in range(300)]
    log = pd.DataFrame(rows, columns=["account", "shop", "way"])
    risks = ranked(log, [f"k{n}" for n in range(5)], role={"shop": "what", "way": "how"}).risk
    assert risks["same shop"] > 10 * risks["same way"] > 0


def test_the_same_target_at_the_same_time_counts_for_more_than_the_target_alone():
    log = crowd(0)[["account", "time", "product"]]
    theirs = log[log.account == "a000"]
    copies = [theirs.assign(account="along"), theirs.assign(account="later", time=theirs.time.to_numpy()[::-1])]
    actors = ranked(pd.concat([log, *copies]), ["a000"], time="time")
    assert list(actors.index[:2]) == ["along", "later"]
    assert re.search(r"has product p\d+ at 2026", actors.reason["along"])


def test_profiles_tie_actors_too():
    profiles = pd.DataFrame(
        {"account": [f"a{n:03d}" for n in range(300)], "phone": [f"t{n % 299}" for n in range(300)]}
    )
    assert ranked(crowd(0), ["a000"], profiles=profiles).reason.index[0] == "a299"


def test_small_parts_and_batches_and_the_order_of_rows_change_nothing(mixed, monkeypatch):
    monkeypatch.setattr(known_reasons, "_BATCH", 7)
    shuffled = mixed_log(0).sample(frac=1, random_state=0)
    assert dc.scan(shuffled, **MIXED, known=CREW[3::-1], part_size=512).actors() == mixed.actors()


def test_a_sample_of_the_timed_targets_is_said(monkeypatch):
    monkeypatch.setattr(workflow, "TieSettings", lambda: TieSettings(timed_rows=10))
    result = dc.scan(mixed_log(0), **MIXED, known=CREW[:4])
    assert sum("at the same time was sought in a sample" in limit for limit in result.limits) == 1
    assert night_owls() <= set(result.actors()["account"].to_pylist()[:40])


# The reasons.

_CLAUSE = re.compile(
    r"(?:(?P<deed>.+), like|(?P<link>sends to|receives from)) (?P<known>known )?(?P<who>a\d+)"
    r"(?: and (?P<more>\d+) more of them|, which is close to the known ones)? "
    r"\((?:(?P<sharers>\d+) accounts in the log do|nobody else in the log does)\)(?:, and has \d+ more such ties?)?"
)
_DEED = re.compile(
    r"(?:(?P<verb>has product|has device|sends to|receives from|acts in hour|first appears on) (?P<value>\S+))?"
    r"(?:(?P<ranged> at|acts at|first appears at|has amount) (?P<own>[^,]+)"
    r"(?:, in the range (?P<low>.+) to (?P<high>.+))?)?"
)
_FIELDS = {
    "has product": "product", "has device": "device", "sends to": "receiver", "receives from": "sender",
    "acts in hour": "hour", "first appears on": "day", " at": "time", "acts at": "time", "first appears at": "first",
    "has amount": "amount",
}  # fmt: skip


def test_each_reason_is_true_of_the_log(mixed):
    rows, seen = pd.DataFrame(naive_ties.rows_of(mixed_log(0))), Counter()
    rows = rows.assign(time=pd.to_datetime(rows.time, unit="s"), first=pd.to_datetime(rows["first"], unit="s"))
    rows = rows.assign(hour=rows.hour.astype(str), day=rows["first"].dt.strftime("%Y-%m-%d"))
    for actor in (actor for actor in mixed.actors().to_pylist()[4:] if actor["risk"]):
        for said in actor["reason"].removeprefix("It ").removesuffix(".").split("; it "):
            clause = _CLAUSE.fullmatch(said)
            deed = _DEED.fullmatch(clause["deed"] or f"{clause['link']} {clause['who']}")
            theirs = rows[rows[_FIELDS[deed["verb"]]] == deed["value"]] if deed["verb"] else rows
            if deed["ranged"]:
                field, parse = _FIELDS[deed["ranged"]], float if deed["ranged"] == "has amount" else pd.Timestamp
                theirs = theirs[theirs[field].between(*(parse(deed[end] or deed["own"]) for end in ("low", "high")))]
                assert (theirs[field][theirs.actor == actor["account"]] == parse(deed["own"])).any(), said
            sharers = set(theirs.actor)
            assert (actor["account"] in sharers, len(sharers)) == (True, int(clause["sharers"] or 1)), said
            assert (clause["who"] in CREW[:4], clause["who"] != actor["account"]) == (bool(clause["known"]), True), said
            if clause["deed"]:
                assert clause["who"] in sharers, said
                assert not clause["known"] or len(sharers & set(CREW[:4])) == 1 + int(clause["more"] or 0), said
            seen.update([deed["verb"], deed["ranged"], "link" * bool(clause["link"]), clause["known"] or "second"])
    assert {"has product", "has device", "sends to", "receives from", " at", "acts at", "link", "second"} <= set(seen)


def test_control_characters_in_a_reason_are_spelled_out():
    rows = [("k\n", "\x1b[2J"), ("mate\r", "\x1b[2J"), *((f"u{n}", f"c{n}") for n in range(50))]
    result = dc.scan(pd.DataFrame(rows, columns=["account", "card"]), "account", known=["k\n"])
    assert lines(result) == [
        "Closest to the known abuser",
        r"mate\r, risk 0.50. It has card \x1b[2J, like known k\n (2 accounts in the log do).",
    ]


def test_the_terminal_shows_the_ten_closest(mixed, shop):
    heading, *closest = lines(mixed)
    assert re.fullmatch(r"Closest to the 4 known abusers \(10 of \d+ accounts with any tie\)", heading)
    assert [line.split(",")[0] for line in closest] == mixed.actors()["account"].to_pylist()[4:14]
    assert (lines(shop[0]), lines(dc.scan(gang_log()[["account", "device"]], "account", known=["u1"]))) == (
        [],
        ["Nobody else has a tie to the known abuser"],
    )


# The list of actors.


def test_known_abusers_change_no_case_and_no_strong_actor(shop):
    without, result = shop
    assert result.to_dict()["blocks"] == without.to_dict()["blocks"]
    assert result.actors(strong=True) == without.actors(strong=True)
    before, after = (own.actors().to_pandas().set_index("account") for own in shop)
    assert set(after.index[:20]) == set(farm())
    assert after.case_risk.dropna().to_dict() == before.risk.to_dict()
    assert after.case.dropna().to_dict() == before.case.to_dict()
    assert (set(after.index[after.victim]), after.strong.sum()) == (set(victims()), before.strong.sum())


def test_actors_of_a_case_that_have_no_tie_come_last():
    log = gang_log().replace({"device": {"d1": "d0"}})
    before = dc.scan(log, "account").actors().to_pandas()
    after = dc.scan(log, "account", known=["u0"]).actors().to_pandas()
    untied = after[after.risk == 0]
    assert (after.account[1], set(GANG) <= set(after.account), len(untied) > 0) == ("u1", True, True)
    assert list(untied.reason) == list(before.reason[before.account.isin(untied.account)])
    assert list(untied.index) == list(after.index[-len(untied) :])


def test_the_ties_survive_saving(cli, tmp_path):
    gang_log().to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "known.txt").write_text("g0\ng1\nstranger\n")
    done = cli(
        "scan", tmp_path / "log.csv", "--actor=account", "--known", tmp_path / "known.txt", "--out", tmp_path / "r"
    )
    assert "1 of the 3 known actors is not in the log, such as 'stranger'" in done.err
    assert "Closest to the 2 known abusers" in done.out
    actors = dc.actors(tmp_path / "r")
    assert actors == dc.scan(tmp_path / "log.csv", "account", known=["g0", "g1"]).actors()
    assert set(actors["account"].to_pylist()[:30]) == set(GANG)


@pytest.mark.parametrize("name", ["known", "risk", "case_risk"])
def test_the_actor_may_have_the_name_of_another_column(name, tmp_path):
    result = dc.scan(gang_log().rename(columns={"account": name}), name, known=["g0"])
    table = result.actors(out=tmp_path / "a.csv")
    assert (table.column_names[0], f"dcube_{name}" in table.column_names) == (name, True)
    assert read(tmp_path / "a.csv", name) == ["g0"]


@pytest.mark.parametrize(
    ("ids", "given"),
    [
        (pa.array(range(60), pa.int16()), "007"),
        (pa.array(range(2**63, 2**63 + 60), pa.uint64()), 2**63 + 7),
        (pa.array(np.arange(60.0)), 7),
        (pa.array(map(str, range(60))), 7.0),
        (pa.array([bytes([n, 255]) for n in range(60)]), bytes([7, 255])),
    ],
)
def test_ids_of_any_type_are_found(ids, given):
    log = pa.table({"account": ids, "card": [f"c{7 if n == 9 else n}" for n in range(60)]})
    actors = dc.scan(log, "account", known=[given]).actors()["account"]
    assert actors.to_pylist() == [ids[7].as_py(), ids[9].as_py()]


def test_known_actors_are_folded_and_bucketed_as_the_logs_are():
    assert ranked(gang_log(), ["G0"], fold=["account"]).index[0] in GANG
    log = pd.DataFrame({"ip": [f"10.0.{n}.1" for n in range(60)], "card": [f"c{n % 59}" for n in range(60)]})
    assert list(ranked(log, ["10.0.0.77"], actor="ip", bucket={"ip": "/24"}).index) == ["10.0.59.0/24"]


def test_none_in_the_log_is_an_error():
    with pytest.raises(dc.InputError, match=r"is in the log: it has 'G0', and column 'account' has '\w+'"):
        dc.scan(gang_log(), "account", known=["G0", "nobody"])


def test_everyone_may_be_known_and_a_log_may_have_nothing_to_compare():
    log = gang_log()
    assert dc.scan(log, "account", known=log).actors()["known"].to_pylist() == [True] * 400
    assert ranked(log[["account"]].assign(same="x"), ["g0"]).empty


# The forms of the list.


@pytest.mark.parametrize(
    "data",
    [
        b"a\nb c,d",
        b"account\na\nb c,d\na\n",
        b"\xef\xbb\xbfAccount\r\n\r\n a \r\n# confirmed on Monday\r\nb c,d\r\n",
        "account\r\na\r\nb c,d\r\n".encode("utf-16"),
        b"# account, as confirmed\na\nb c,d\n",
        b'"account"\n"a"\n"b c,d"\n',
        b'note,account\nx,a\n,"b c,d"\ny,\n',
        b"account;note\na;x\nb c,d;y\n",
    ],
)
@pytest.mark.parametrize("name", ["known.txt", "known.csv"])
def test_a_text_file(data, name, tmp_path):
    (tmp_path / name).write_bytes(data)
    assert read(tmp_path / name) == read((tmp_path / name).as_uri()) == ["a", "b c,d"]


@pytest.mark.parametrize("ending", ["csv", "tsv", "csv.gz", "xlsx", "parquet", "json", "jsonl"])
def test_the_files_that_actors_and_members_write(ending, tmp_path):
    names = {"g0": "@g0", "g1": "=1+1", "g2": "007", "g3": 'a "b", c'}
    result = dc.scan(gang_log().replace({"account": names}), "account")
    result.actors(out=tmp_path / f"actors.{ending}")
    result.members(out=tmp_path / f"members.{ending}")
    for name in ("actors", "members"):
        assert sorted(read(tmp_path / f"{name}.{ending}")) == sorted(names.get(who, who) for who in GANG)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "json"])
def test_victims_and_mere_ties_are_not_taken_for_abusers(shop, ending, tmp_path):
    (without, result), file = shop, tmp_path / f"list.{ending}"
    without.actors(out=file)
    assert set(read(file)) == set(without.actors()["account"].to_pylist()) - set(victims())
    without.members(out=file, overwrite=True, block=[case.rank for case in without.blocks if case.strong])
    assert sorted(read(file)) == farm()
    result.actors(out=file, overwrite=True)
    assert known_in(file, "account", locate, progress := Silent()) == farm()[:2]
    assert "only its 2 rows with known = true" in progress.warnings[0]
    result.actors(out=file, overwrite=True, strong=True)
    assert sorted(read(file)) == farm()


def test_rows_picked_from_a_list_of_ties_are_all_taken(shop):
    assert read(shop[1].actors().slice(2, 5)) == shop[1].actors()["account"].to_pylist()[2:7]


@pytest.mark.parametrize(
    "given",
    [
        [1, "2", None, 1],
        (1, 2),
        {2, 1},
        range(1, 3),
        np.array([1, 2]),
        pd.Index([1, 2]),
        pd.Series([1, None, 2]),
        pd.Series([1, None, 2], dtype="Int64"),
        pd.Series(["1", "2"], dtype="category"),
        pl.Series([1, 2]),
        pa.array([1, 2]),
        pa.chunked_array([["1"], ["2"]]),
        pd.DataFrame({"note": ["x", "y"], "Account": [1, 2]}),
        pl.DataFrame({"id": [1, 2]}),
        pa.table({"account": ["1", "2"]}),
    ],
    ids=lambda given: type(given).__name__,
)
def test_python_objects(given):
    assert read(given) == ["1", "2"]


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("k.txt", None, "cannot read .*k.txt: there is no such file"),
        ("k.txt", b"", "lists none"),
        ("k.txt", b"account\n# nobody yet\n\n", "lists none"),
        ("k.csv", b"account,risk\n", "lists none"),
        ("k.json", b"[]\n", "lists none"),
        ("k.json", b'[{"user": "a", "risk": 1}]', "has no column 'account'; it has user, risk"),
        ("k.csv", b"user,risk\na,1\nb,1\n", "has no column 'account'; it has user, risk"),
        ("k.csv", b"dimension,value\ncard,c1\n", "lists the members of card, and none of 'account'"),
        ("k.parquet", b"PAR1\0\1\2 and no more\n\3\4", "known=? cannot"),
        ("k.xlsx", b"PK\3\4 and no more", "known=? cannot"),
    ],
)
def test_a_bad_file(name, data, message, tmp_path):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(dc.InputError, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "lists none"),
        ([None], "lists none"),
        (7, "not the int"),
        ({"a": 1}, "not the dict"),
        ([("a", 1)], "one actor"),
    ],
)
def test_a_bad_object(given, message):
    with pytest.raises(dc.InputError, match=message):
        dc.scan(gang_log(), "account", known=given)


def test_a_result_is_not_a_list(shop, tmp_path):
    shop[0].save(tmp_path / "result")
    with pytest.raises(dc.InputError, match="is a result; write its actors"):
        read(tmp_path / "result")


def test_confirmed_actors_that_are_absent_from_another_days_log_rank_nobody(tmp_path):
    dc.decide(dc.scan(gang_log(), "account"), case=1, confirm=True, decisions=tmp_path / "decisions.csv")
    assert dc.scan(crowd(0), "account", decisions=tmp_path / "decisions.csv").ties is None
