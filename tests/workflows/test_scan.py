"""`dcube scan` as a user meets it: what it finds, what it takes each column for, its options and its errors."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.synthetic.shop import shop_log
from scan_logs import GANG, ROLES, apart, as_planted, farm, gang_log, numbered, small_shop, strong_cases

KINDS = {
    "time": "when", "event": "how", "product": "what", "stars": "how",
    "ip": "who", "device": "who", "card": "who", "signed_up": "born",
}  # fmt: skip


@pytest.fixture(scope="module")
def shop():
    log = shop_log()
    return log, dc.scan(log.table, **ROLES)


@pytest.fixture
def log(tmp_path):
    gang_log().to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def derived(result):
    return {(facet["column"], facet["as"], facet["kind"]) for facet in result.to_dict()["derived"]}


def test_the_two_operations_of_the_shop_are_its_strong_cases(shop):
    log, result = shop
    assert strong_cases(result) == [
        ("strong", log.planted["review farm"]),
        ("victims", log.planted["credential stuffing"]),
    ]
    reviews, stuffing = (next(case for case in result.blocks if case.verdict == v) for v in ("strong", "victims"))
    assert (len(reviews.values["product"]), len(reviews.values["device"])) == (6, 5)
    assert {"product", "device", "signed_up"} <= {reason["column"] for reason in reviews.reasons}
    assert (stuffing.strong, stuffing.victims, list(stuffing.values["ip"])) == (True, True, ["203.0.113.0/24"])


def test_the_office_is_in_no_strong_case(shop):
    log, result = shop
    rows = log.table.to_pandas()
    staff = set(rows.account[rows.ip == "192.0.2.10"])
    assert len(staff) > 50
    assert staff.isdisjoint(result.actors(strong=True)["account"].to_pylist())
    assert not [case for case in result.blocks if case.strong and "192.0.2.10" in case.values.get("ip", ())]


def test_cases_come_in_order_of_risk_which_is_above_a_half_if_strong(shop):
    blocks = shop[1].to_dict()["blocks"]
    risks = [block["risk"] for block in blocks]
    assert [(block["rank"], block["kind"]) for block in blocks] == [(n + 1, "case") for n in range(len(blocks))]
    assert (risks, risks[0] <= 1, risks[-1] > 0) == (sorted(risks, reverse=True), True, True)
    assert [risk > 0.5 for risk in risks] == [block["strong"] for block in blocks]
    assert all(block["actors"] == len(block["values"]["account"]) >= 5 for block in blocks)


def test_the_numbers_in_the_reasons_can_be_checked(shop):
    log, result = shop
    rows, case = log.table.to_pandas(), next(case for case in result.blocks if case.victims)
    inside = rows[rows.ip.str.startswith("203.0.113.")]
    failed, times = inside.account[inside.event == "login_failed"].nunique(), inside.time.str.replace("T", " ")
    said = {reason["column"]: reason["text"] for reason in case.reasons}
    assert (case.mass, case.reasons[0]["column"]) == (len(inside), "ip")
    assert f"in {len(inside)} rows" in said["ip"]
    assert f" {len(inside) / len(rows):.1%} " in said["ip"]
    assert f"from {times.min()} to {times.max()}" in said["time"]
    assert f"{failed} of the 300 have event login_failed" in said["event"]
    assert f" {(rows.event == 'login_failed').mean():.1%} " in said["event"]


def test_the_kinds_are_worked_out_and_shown(shop):
    result = shop[1]
    assert (result.to_dict()["roles"], result.to_dict()["left_out"]) == (KINDS, {})
    assert derived(result) == {("ip", "subnet", "who"), ("time", "hour of the day", "how")}
    assert "who ip, device, card, subnet (from ip) what product" in " ".join(repr(result).split())


def test_the_values_tell_the_kinds_where_the_names_do_not(shop):
    log, expected = shop
    names = {name: f"c{n}" for n, name in enumerate(log.table.column_names)}
    result = dc.scan(log.table.rename_columns(list(names.values())), names["account"], names["time"])
    assert result.to_dict()["roles"] == {names[name]: kind for name, kind in KINDS.items()}
    assert strong_cases(result) == strong_cases(expected)


def test_busy_accounts_are_not_born_when_the_log_begins():
    """Forty regulars share an address. They first appear on the first day only because they come every day."""
    draw = np.random.default_rng(0)
    rows = [(f"u{n}", f"10.{n % 200}.{n // 200}.1", draw.integers(30 * 86400)) for n in range(1000)]
    rows += [(f"r{n}", "192.0.2.1", moment) for n in range(40) for moment in draw.integers(30 * 86400, size=200)]
    log = pd.DataFrame(rows, columns=["account", "ip", "time"]).assign(time=lambda d: pd.to_datetime(d.time, unit="s"))
    (case,) = dc.scan(log, **ROLES).blocks
    assert (case.shape[0], case.strong, {own["kind"] for own in case.reasons}) == (40, False, {"who"})


def test_the_first_row_stands_in_for_a_sign_up_time():
    result = dc.scan(small_shop(), **ROLES, ignore="signed_up")
    assert ("time", "first row", "born") in derived(result)
    assert strong_cases(result) == as_planted()


@pytest.mark.parametrize(
    ("spell", "form", "shared"),
    [
        (lambda group, n: f"10.{group // 200}.{group % 200}.{n % 250 + 1}", "subnet", "10.4.199.0/24"),
        (lambda group, n: f"2001:db8:{group}:{n}::1", "subnet", "2001:db8:999::/48"),
        (lambda group, n: f"name{n}@{'Host' if n % 2 else 'host'}{group}.example", "mail domain", "host999.example"),
    ],
    ids=["IPv4", "IPv6", "mail"],
)
def test_addresses_that_differ_are_tied_by_their_subnet_or_domain(spell, form, shared):
    log = gang_log()
    numbers = pd.factorize(log.account)[0]
    log["via"] = list(map(spell, np.where(log.account.isin(GANG), 999, numbers), numbers))
    result = dc.scan(log, "account", ignore="device")
    assert derived(result) == {("via", form, "who")}
    assert (strong_cases(result), list(result.blocks[0].values["via"])) == ([("strong", GANG)], [shared])


def test_columns_that_can_tie_nobody_are_left_out():
    log = gang_log()
    more = {"id": [f"e{n}" for n in log.index], "nick": log.account + "!", "site": "eu", "note": None}
    result = dc.scan(log.assign(**more, day=log.index % 28), "account", role={"plan": "how"})
    assert result.to_dict()["left_out"] == {
        "id": "it is a row id",
        "nick": "no two actors share a value",
        "site": "it has only one value",
        "note": "it is empty",
        "day": "it is another time",
    }
    assert result.to_dict()["blocks"] == dc.scan(log, "account").to_dict()["blocks"]


@pytest.mark.parametrize("name", ["is_fraud", "label"])
def test_a_label_is_no_evidence_unless_it_is_given_a_role(name):
    log = gang_log()[["account", "device"]].replace("shared1", "shared0")
    log.loc[log.account.isin(["u0", "u1"]), "device"] = "family tablet"
    labelled = log.assign(**{name: log.account.isin(GANG)})
    with pytest.warns(dc.DCubeWarning, match=f"column '{name}' looks like a label"):
        result = dc.scan(labelled, "account")
    assert (result.to_dict()["blocks"], strong_cases(result)) == (dc.scan(log, "account").to_dict()["blocks"], [])
    used = dc.scan(labelled, "account", role={name: "how"})
    assert (strong_cases(used), used.run["warnings"]) == ([("strong", GANG)], [])


def posts(copy):
    """Each account writes words of its own, except that the gang's rows have `copy(n)`."""
    log, draw = gang_log()[["account"]], np.random.default_rng(0)
    own = [" ".join("".join(draw.choice(list("abcdefgh"), 5)) for _ in range(6)) for _ in log.index]
    return log.assign(says=[copy(n) if name in GANG else own[n] for n, name in enumerate(log.account)])


def test_copies_of_a_post_match_whatever_their_case_digits_links_and_names():
    def advert(n):
        return (
            f"@friend{'x' * (n % 50)} {'CHEAP' if n % 2 else 'cheap'} gems, only ${n} today at https://s{n}.example/a"
        )

    log = posts(advert)
    assert log.says.is_unique
    result = dc.scan(log, "account")
    (case,) = result.blocks
    assert (sorted(case.values["account"]), result.to_dict()["roles"]) == (GANG, {"says": "what"})
    assert set(case.values["says"]) < set(log.says[log.account.isin(GANG)])


def test_a_short_text_ties_nobody():
    log = posts(lambda n: "good game, all")
    log.loc[:1, "says"] = "two strangers write the same long sentence"
    result = dc.scan(log, "account")
    assert (result.to_dict()["roles"], result.blocks) == ({"says": "what"}, [])


@pytest.mark.parametrize("nothing", [None, "", "unknown", "Unknown", "NULL", "-"])
def test_nobody_shares_a_placeholder(nothing):
    log = gang_log()
    log.loc[log.account.isin(["u0", "u1"]), "device"] = "family tablet"
    log.loc[log.account.isin(GANG), "device"] = nothing
    result = dc.scan(log, "account")
    assert (result.to_dict()["roles"]["device"], strong_cases(result)) == ("who", [])
    assert not [case for case in result.blocks if "device" in case.values]


def test_a_role_overrides_the_kind_and_columns_of_one_kind_count_once(log, cli):
    def scanned(*flags):
        result = json.loads(cli("scan", log, "--actor=account", "--ignore=signed_up", *flags, "--json").out)
        return result["roles"], {block["strong"] for block in result["blocks"]}

    assert scanned() == ({"device": "who", "plan": "how"}, {True})
    assert scanned("--role", "plan=who") == ({"device": "who", "plan": "who"}, {False})


@pytest.mark.parametrize("flags", [["--ignore=plan,signed_up"], ["--ignore=PLAN", "--ignore=4"]])
def test_an_ignored_column_is_as_if_absent(flags, log, cli):
    result = json.loads(cli("scan", log, "--actor=account", *flags, "--json").out)
    assert (result["roles"], set(result["left_out"])) == ({"device": "who"}, {"plan", "signed_up"})
    assert result["blocks"] == dc.scan(gang_log()[["account", "device"]], "account").to_dict()["blocks"]


def test_a_map_is_left_out_until_a_key_is_named():
    log = gang_log()
    tags = pa.array([[("device", device)] for device in log.pop("device")], pa.map_(pa.string(), pa.string()))
    table = pa.Table.from_pandas(log).append_column("tags", tags)
    assert "--role" in dc.scan(table, "account").to_dict()["left_out"]["tags"]
    assert strong_cases(dc.scan(table, "account", role={"tags.device": "who"})) == [("strong", GANG)]


def transfers():
    """Strangers pay each other. One wallet also pays the same sum to 30 that never send, and were opened together."""
    draw, mules = np.random.default_rng(0), [f"m{n:02d}" for n in range(30)]
    honest = [f"w{n}" for n in range(600)]
    rows = [(*draw.choice(honest, 2, replace=False), round(draw.lognormal(3, 1), 2)) for _ in range(1500)]
    rows += [("boss", mule, 777.77) for mule in mules]
    born = [*draw.integers(700 * 86400, size=601), *draw.integers(3600, size=30) + 300 * 86400]
    wallets = {"src": [*honest, "boss", *mules], "opened": pd.Timestamp("2023-01-01") + pd.to_timedelta(born, "s")}
    return pd.DataFrame(rows, columns=["src", "dst", "amount"]), pd.DataFrame(wallets), mules


def test_those_who_only_receive_are_actors_too():
    log, wallets, mules = transfers()
    result = dc.scan(log, "src", counterparty="dst", profiles=wallets)
    assert result.cardinalities[0] == len({*log.src, *log.dst})
    assert set(result.blocks[0].values["src"]) - {"boss"} == set(mules)
    assert set(mules).isdisjoint(dc.scan(log, "src", profiles=wallets).actors()["src"].to_pylist())


def test_a_transfer_scores_as_the_riskier_of_its_parties():
    log, wallets, _ = transfers()
    result = dc.scan(log, "src", counterparty="dst", profiles=wallets)
    risks = result.actors().to_pandas().set_index("src").risk
    rows = pd.concat([log, pd.DataFrame({"src": ["new", "m00", "new"], "dst": ["m00", "new", "newer"], "amount": 1.0})])
    expected = np.maximum(rows.src.map(risks).fillna(0), rows.dst.map(risks).fillna(0)).tolist()
    assert result.score(rows).dcube_score.tolist() == expected
    assert [score > 0 for score in expected[-3:]] == [True, True, False]


@pytest.mark.parametrize("form", ["csv", "parquet", "pandas", "polars", "arrow"])
def test_profiles_are_used_like_the_logs_columns(form, tmp_path):
    log, profiles = apart(gang_log())
    profiles = profiles.sample(frac=1, random_state=0)
    profiles.to_csv(tmp_path / "p.csv", index=False)
    profiles.to_parquet(tmp_path / "p.parquet", index=False)
    frames = {"pandas": profiles, "polars": pl.from_pandas(profiles)}
    frames["arrow"] = pa.Table.from_pandas(profiles, preserve_index=False)
    result = dc.scan(log, "account", profiles=frames.get(form, tmp_path / f"p.{form}"))
    assert (result.to_dict()["roles"]["signed_up"], strong_cases(result)) == ("born", [("strong", GANG)])


@pytest.mark.parametrize(("ours", "theirs"), [(int, str), (str, int)])
def test_a_key_that_is_a_number_matches_one_that_is_text(ours, theirs):
    log, profiles = apart(numbered(gang_log()))
    result = dc.scan(log.astype({"account": ours}), "account", profiles=profiles.astype({"account": theirs}))
    (case,) = result.blocks
    assert sorted(case.values["account"]) == list(map(ours, range(370, 400)))
    assert "signed_up" in [reason["column"] for reason in case.reasons]


def test_profiles_may_lack_some_actors_have_others_and_repeat_a_name(tmp_path, cli):
    log, profiles = apart(gang_log())
    log.to_csv(tmp_path / "log.csv", index=False)
    profiles = profiles.assign(plan=profiles.index % 3, shoe=profiles.index % 5, hat=profiles.index % 7)
    profiles.loc[150:, "account"] += " who never came"
    profiles.to_csv(tmp_path / "p.csv", index=False)
    flags = ["--profiles", tmp_path / "p.csv", "--ignore=shoe", "--role=hat=what", "--out", tmp_path / "out"]
    assert "150 of the 400 actors have a profile" in cli("scan", tmp_path / "log.csv", "--actor=account", *flags).err
    result = dc.load(tmp_path / "out")
    assert result.to_dict()["roles"] == {
        "device": "who", "plan": "how", "signed_up": "born", "profiles.plan": "who", "hat": "what",
    }  # fmt: skip
    assert strong_cases(result) == [("strong", GANG)]


@pytest.mark.parametrize("flag", ["--ignore=profiles.plan", "--role=profiles.plan=what"])
def test_a_column_of_the_profiles_goes_by_the_name_that_is_shown(flag, log, tmp_path, cli):
    profiles = gang_log()[["account", "plan"]].drop_duplicates()
    profiles.to_csv(tmp_path / "p.csv", index=False)
    status, out, err = cli("scan", log, "--actor=account", "--profiles", tmp_path / "p.csv", flag, "--json")
    assert status == 0, err
    roles = json.loads(out)["roles"]
    assert (roles["plan"], roles.get("profiles.plan")) == ("how", "what" if "role" in flag else None)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--actor=acount"], ["'acount'", "'account'"]),
        (["--actor=account", "--time=when"], ["'when'"]),
        (["--actor=account", "--time=device"], ["column 'device'"]),
        (["--actor=account", "--counterparty=payee"], ["'payee'"]),
        (["--actor=account", "--role=devise=who"], ["--role", "'devise'", "'device'"]),
        (["--actor=account", "--ignore=plan,devise"], ["--ignore", "'devise'", "'device'"]),
        (["--actor=account", "--role=device=where"], ["must be who, what, how or born, not 'where'"]),
        (["--actor=account", "--role=device"], ["--role takes COL=KIND"]),
        (["--actor=account", "--role=plan=who", "--role=plan=how"], ["twice for 'plan'"]),
        (["--actor=account", "--role=plan=who", "--ignore=plan"], ["both name the column 'plan'"]),
        (["--actor=account", "--ignore=account"], ["--actor and --ignore both name"]),
        (["--actor=account", "--counterparty=account"], ["--actor and --counterparty both name"]),
        (["--actor=account", "--effort=0"], ["--effort must be a whole number from 1"]),
        (["--actor=account", "--profiles=nowhere.csv"], ["nowhere.csv"]),
    ],
)
def test_a_wrong_call_gets_one_line(flags, words, log, refused):
    line = refused("scan", log, *flags)
    assert [word for word in words if word not in line] == [], line


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("account,tier\nu1,a\nu2,b\nu1,c\n", ["profiles", "2 rows for 'u1'"]),
        ("account,tier\nu1,a\nu2,b\nu1,a\n", ["profiles", "2 rows for 'u1'"]),
        ("account,tier\nx1,a\nx2,b\n", ["no actor in common", "'x1'", "'g0'"]),
        ("user,tier\nu1,a\nu2,b\n", ["--profiles", "'account'"]),
    ],
    ids=["an actor twice", "a row twice", "no actor in common", "no key"],
)
def test_unusable_profiles_get_one_line(content, words, log, tmp_path, refused):
    (tmp_path / "p.csv").write_text(content)
    line = refused("scan", log, "--actor=account", "--profiles", tmp_path / "p.csv", "--out", tmp_path / "out")
    assert [word for word in words if word not in line] == [], line
    assert not (tmp_path / "out").exists()


def test_spaces_around_the_names_of_columns_change_nothing():
    padded, plain = dc.scan(small_shop().rename(columns=" {} ".format), **ROLES), dc.scan(small_shop(), **ROLES)
    assert [case.to_json() for case in padded.blocks] == [case.to_json() for case in plain.blocks] != []


def test_rows_without_an_actor_count_for_nobody():
    log = gang_log()
    with pytest.warns(dc.DCubeWarning, match="'account' is missing in 2 rows"):
        result = dc.scan(log.assign(account=log.account.mask(log.account == "g0")), "account")
    assert strong_cases(result) == [("strong", GANG[1:])]
    with pytest.raises(dc.InputError, match="'account' is missing in every row"):
        dc.scan(log.assign(account=None), "account")


@pytest.mark.slow
def test_a_gang_is_found_among_300_columns():
    log = gang_log()
    noise = pd.DataFrame(np.random.default_rng(0).integers(20, size=(len(log), 296))).add_prefix("c")
    result = dc.scan(pd.concat([log, noise], axis=1), "account", role={"plan": "how"})
    assert len(result.to_dict()["roles"]) == 299
    assert strong_cases(result) == [("strong", GANG)]


def test_one_column_makes_a_weak_case():
    """400 accounts on 15 cards, among 3,000 that each have their own."""
    cards = [f"recycled{n % 15}" for n in range(400)] + [f"own{n}" for n in range(3000)]
    result = dc.scan(pa.table({"account": range(3400), "card": cards}), "account")
    assert (result.to_dict()["roles"], strong_cases(result)) == ({"card": "who"}, [])
    assert sorted(result.actors()["account"].to_pylist()) == list(range(400))


@pytest.mark.parametrize(
    ("part", "time"),
    [
        (lambda log: log[["account"]], None),
        (lambda log: log[["account"]].assign(id=log.index.astype(str) + "e"), None),
        (lambda log: log[:1], "time"),
        (lambda log: log[:1], None),
    ],
    ids=["only the actor", "and a row id", "one row", "one row and no time"],
)
def test_a_log_with_nothing_to_search_says_so(part, time, tmp_path):
    with pytest.warns(dc.DCubeWarning, match="nothing to search"):
        result = dc.scan(part(small_shop()), "account", time, out=tmp_path / "out")
    assert (result.blocks, dc.load(tmp_path / "out").to_json()) == ([], result.to_json())
    assert repr(result).startswith("No strong case")


def test_without_a_time_the_farm_is_found_and_the_column_suggested():
    with pytest.warns(dc.DCubeWarning, match="column 'time' holds times, and is left out; if it says when"):
        result = dc.scan(small_shop(), "account")
    assert ("strong", farm()) in strong_cases(result)
    assert "when" not in result.to_dict()["roles"].values()


def test_one_odd_number_does_not_change_what_a_column_is():
    log = small_shop()
    log["sku"] = pd.array(pd.factorize(log.pop("product"))[0], "Int64")
    log["shelf"] = log.pop("sku").replace(-1, None)
    log.loc[log.shelf.first_valid_index(), "shelf"] = 999_999
    log["created_at"] = pd.to_datetime(log.pop("signed_up")).astype("M8[s]").astype("int64")
    log.loc[log.account == log.account[0], "created_at"] = 0
    roles = dc.scan(log, **ROLES).to_dict()["roles"]
    assert (roles["shelf"], roles["created_at"]) == ("what", "born")


def test_whole_numbers_that_pandas_wrote_with_gaps_are_read(tmp_path):
    small_shop().astype({"stars": float}).to_csv(tmp_path / "log.csv", index=False)
    assert dc.scan(tmp_path / "log.csv", **ROLES).to_dict()["roles"]["stars"] == "how"


def test_a_word_for_no_value_is_neither_an_actor_nor_a_counterparty():
    log = gang_log().replace("g0", "unknown")
    assert strong_cases(dc.scan(log, "account")) == [("strong", GANG[1:])]
    result = dc.scan(
        log.assign(to=["-" if name in GANG else None for name in log.account]), "account", counterparty="to"
    )
    assert [case.values.keys() & {"to"} for case in result.blocks if case.strong] == [set()]


@pytest.mark.slow
@pytest.mark.parametrize("busy", ["g0", "g1", "g2"])
def test_an_actor_with_millions_of_equal_rows_is_not_sampled_away(busy):
    log = gang_log().astype("category")
    result = dc.scan(log.iloc[[*log.index, *[log.index[log.account == busy][0]] * 2_500_000]], "account")
    assert strong_cases(result) == [("strong", GANG)]


def test_a_zone_applies_to_births_too():
    reasons = dc.scan(gang_log().assign(time="2026-01-01 12:00"), **ROLES, time_zone="Asia/Tokyo").blocks[0].reasons
    assert ["2025-03-01 01:" in r["text"] for r in reasons if r["column"] == "signed_up"] == [True]


def test_a_column_of_unclear_dates_is_left_out_with_a_warning():
    log = gang_log()
    with pytest.warns(dc.DCubeWarning, match="'due' does not show whether the day or the month"):
        result = dc.scan(log.assign(due=[f"0{n % 9 + 1}/02/2024" for n in log.index]), "account", role={"plan": "how"})
    assert ("due" in result.to_dict()["left_out"], strong_cases(result)) == (True, [("strong", GANG)])
