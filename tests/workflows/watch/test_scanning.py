"""A watch with no target, which scans every column."""

import datetime as dt
import json
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pytest

import dcube_spark as dc
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.synthetic.shop import shop_log
from game_log import game_log
from growing import lines, put

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")

SHOP = shop_log()
FARM, VICTIMS = SHOP.planted["review farm"], SHOP.planted["credential stuffing"]
OPTIONS = {"actor": "account", "time": "time", "window": "14d", "every": "7d", "once": True}


def week(n):
    """The shop's weeks start on Monday 3 March. The farm acts in the second and third, the attack in the last."""
    first, last = (str(dt.date(2025, 3, 3) + dt.timedelta(weeks=weeks)) for weeks in (n, n + 1))
    return SHOP.table.filter((pc.field("time") >= first) & (pc.field("time") < last))


def watch(log, state, **options):
    return dc.watch(log, **OPTIONS | {"until": "2025-03-31"} | options, state=state)


def actors_of(alert):
    return alert["block"]["values"]["account"]


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    state = tmp_path_factory.mktemp("shop") / "state"
    return state, watch(SHOP.table, state)


def test_each_operation_is_new_once_and_the_office_is_not(scanned):
    _, alerts = scanned
    farm, attack = (alert for alert in alerts if alert["event"] == "new")
    assert {alert["id"] for alert in alerts} == {farm["id"], attack["id"]}
    assert set(actors_of(farm)) <= set(FARM) and len(actors_of(farm)) >= 10 and not farm["victims"]
    assert len(set(actors_of(attack)) & set(VICTIMS)) >= 290
    assert attack["victims"] and attack["summary"].startswith("An attack on victims, who must not be banned")


def test_a_window_has_the_cases_of_a_fresh_scan_and_the_other_commands_take_it(scanned, cli, tmp_path):
    state, alerts = scanned
    attack = next(alert for alert in alerts if alert["victims"])
    fresh = dc.scan(pa.concat_tables([week(2), week(3)]), "account", "time")
    result = state / attack["result"]
    assert dc.load(result).to_dict()["blocks"] == fresh.to_dict()["blocks"]
    assert attack["block"] == fresh.blocks[attack["rank"] - 1].to_json()
    assert "victim" in cli("explain", result, actors_of(attack)[0]).out
    assert set(dc.actors(result, strong=True)["account"].to_pylist()) <= set(FARM)
    assert cli("report", result, "--out", tmp_path / "report.html").status == 0


@pytest.mark.exhaustive
def test_a_case_that_is_dismissed_by_its_alerts_rank_gets_no_more_alerts(scanned, tmp_path):
    state, (farm, *_) = scanned
    dc.decide(state / farm["result"], farm["rank"], dismiss=True, decisions=tmp_path / "decisions.csv")
    alerts = watch(SHOP.table, tmp_path / "state", decisions=tmp_path / "decisions.csv", until="2025-03-24")
    assert alerts == []


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("born", [["signed_up"], []])
def test_victims_are_known_though_few_have_other_rows_in_a_short_window(born, tmp_path):
    columns = [name for name in SHOP.table.column_names if name != "signed_up" or born]
    alerts = watch(week(3).select(columns), tmp_path, window="2d", every="2d", where="time < '2025-03-26'")
    of_victims = [alert for alert in alerts if len(set(actors_of(alert)) & set(VICTIMS)) > 100]
    assert of_victims and all(alert["victims"] and alert["block"]["victims"] for alert in of_victims)


@pytest.mark.exhaustive
def test_an_outage_in_one_country_is_no_operation(tmp_path):
    log = game_log(3).drop_columns("origin")
    watch(log, tmp_path, actor="player", every="2d", where="time >= '2025-03-13'", until="2025-03-27")
    cases = dc.load(tmp_path / "windows/20250327T000000Z").blocks
    assert {case.verdict for case in cases if "share country BR" in case.summary} == {"weak"}


@pytest.mark.exhaustive
def test_spark_gives_the_same_alerts_when_a_column_appears(spark, tmp_path):
    def alerts(name, **running):
        for n, table in ((1, week(1).drop_columns("device")), (2, week(2).drop_columns("card"))):
            put(tmp_path / name, n, table)
            until = dt.date(2025, 3, 10) + dt.timedelta(weeks=n)
            yield from watch(tmp_path / name, tmp_path / f"{name}-state", until=until, **running)

    on_spark = list(alerts("spark", engine="spark", local_below=2000, work_dir=tmp_path / "work"))
    assert on_spark == list(alerts("local", engine="local")) != []


@pytest.mark.exhaustive
def test_an_alert_says_which_limits_of_effort_its_window_reached(scanned, tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.workflows.scan.scan.ScanSettings", partial(ScanSettings, weak_cases=1))
    (alert,) = watch(week(1), tmp_path, until="2025-03-17")
    assert alert["limits"] == dc.load(tmp_path / alert["result"]).limits != []
    assert "limits" not in scanned[1][0]


def write(kind, folder, name, table):
    folder.mkdir(exist_ok=True)
    if kind == "parquet":
        put(folder, name, table)
    elif kind == "csv":
        csv.write_csv(table, folder / f"{name}.csv")
    else:
        rows = ({key: value for key, value in row.items() if value is not None} for row in table.to_pylist())
        (folder / f"{name}.jsonl").write_text("".join(json.dumps(row, default=str) + "\n" for row in rows))


@pytest.mark.slow
@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("kind", ["csv", "parquet", "jsonl"])
def test_columns_may_appear_vanish_and_be_empty_at_first(kind, tmp_path):
    empty = week(0).drop_columns(["device", "product"]).append_column("product", pa.nulls(len(week(0))))
    weeks, stepped = [empty, week(1).drop_columns("device"), week(2).drop_columns("card"), week(3)], []
    for n, table in enumerate(weeks):
        write(kind, tmp_path / "log", n, table)
        stepped += watch(tmp_path / "log", tmp_path / "state", until=dt.date(2025, 3, 10) + dt.timedelta(weeks=n))
    farm = [alert for alert in stepped if set(actors_of(alert)) & set(FARM) and not alert["victims"]]
    assert len({alert["id"] for alert in farm}) == 1 and len(farm[-1]["block"]["values"]["device"]) == 5
    assert dc.load(tmp_path / "state/windows/20250324T000000Z").rows == len(weeks[1]) + len(weeks[2])
    assert watch(tmp_path / "log", tmp_path / "at once") == stepped


@pytest.mark.exhaustive
def test_the_command_takes_the_options_of_scan_and_they_may_change(cli, tmp_path):
    born = SHOP.table.group_by("account").aggregate([("signed_up", "min")]).rename_columns(["account", "signed_up"])
    put(tmp_path, "profiles", born)
    log, flags = tmp_path / "log", [f"--{name}={OPTIONS[name]}" for name in ("actor", "time", "window", "every")]
    watching = ["watch", log, *flags, "--once", "--state", tmp_path / "state"]
    put(log, 0, week(1).drop_columns("signed_up"))
    assert "has no column 'cards' so far" in cli(*watching, "--ignore=cards").err
    put(log, 1, week(2).drop_columns("signed_up"))
    more = ["--profiles", tmp_path / "profiles.parquet", "--ignore=card", "--role=event=what", "--effort=2"]
    *_, last = lines(cli(*watching, *more, "--until=2025-03-24").out)
    result = dc.load(tmp_path / "state" / last["result"]).to_dict()
    assert [result["roles"].get(name) for name in ("signed_up", "event", "card")] == ["born", "what", None]
    assert set(actors_of(last)) <= set(FARM)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--target=product"], "--target cannot change"),
        (["--counterparty=card"], "--counterparty cannot change"),
        (["--target=product", "--ignore=card"], "--ignore is for a watch that scans"),
        (["--ignore=account"], "--actor and --ignore both name"),
    ],
)
def test_a_wrong_call_is_refused(more, words, scanned, refused, tmp_path):
    flags = [f"--{name}={OPTIONS[name]}" for name in ("actor", "time", "window", "every")]
    assert words in refused("watch", tmp_path, *flags, "--state", scanned[0], "--once", *more)
