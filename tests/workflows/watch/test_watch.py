"""`watch`."""

import datetime as dt
import itertools
import json
import runpy
import signal
import subprocess
from functools import partial

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.search.rings.settings import Settings
from growing import (
    FLAGS,
    JOINERS,
    RING,
    ROLES,
    START,
    day_of_reviews,
    killed_after,
    lines,
    put,
    story,
    watch,
    write_all,
)  # fmt: skip
from support import dcube_after, files_below, shared

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")


def test_a_ring_is_announced_once_grows_and_ends_under_one_id(told):
    _, state, (new, grown, ended) = told
    assert [(a["event"], a["number"], a["window"]["last"]) for a in (new, grown, ended)] == [
        ("new", 1, "2025-03-04T23:59:59"),
        ("grown", 2, "2025-03-06T23:59:59"),
        ("ended", 3, "2025-03-10T23:59:59"),
    ]
    assert new["id"] == grown["id"] == ended["id"] and new["window"]["first"] == "2025-03-01T00:00:00"
    assert (new["block"]["kind"], new["block"]["values"]["user"]) == ("ring", RING)
    assert new["summary"].startswith("12 users hit the same 6 items on 4 March 2025")
    assert grown["added"] == {"user": JOINERS, "item": []}
    assert (dc.alerts(state), dc.alerts(state, after=2)) == ([new, grown, ended], [ended])


def test_a_limit_of_effort_is_said_and_the_effort_may_change_between_runs(tmp_path, monkeypatch, cli):
    monkeypatch.setattr("dcube_spark.workflows.rings.Settings", partial(Settings, pairs=0))
    days, watching = story(600), ["watch", tmp_path / "log", *FLAGS, "--state", tmp_path / "state", "--once"]
    write_all(tmp_path / "log", days[:5])
    assert "limit of effort in the window that ends at 2025-03-05T00:00:00: not every" in cli(*watching).err
    put(tmp_path / "log", "later", days[5])
    harder = cli(*watching, "--effort=50")
    assert (harder.status, "limit of effort" in harder.err) == (0, False)
    assert dc.load(tmp_path / "state/windows/20250306T000000Z").options["effort"] == 50


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("has_more", [False, True])
def test_a_scan_of_only_actors_targets_and_times_points_to_the_search_for_rings(has_more, tmp_path, cli):
    day = day_of_reviews(0, RING, 600)
    day = day.append_column("stars", [[1 + n % 5 for n in range(len(day))]]) if has_more else day
    flags = [flag for flag in FLAGS if "target" not in flag]
    said = cli(
        "watch",
        write_all(tmp_path / "log", [day]),
        *flags,
        "--state",
        tmp_path / "state",
        "--once",
        "-q",
        "--until=2025-03-02",
    ).err
    assert ("to watch for rings, give --target item" in said) != has_more


@pytest.mark.exhaustive
def test_two_gangs_on_common_browsers_stay_two_when_victims_flood_the_window(tmp_path):
    log = runpy.run_path(str(shared("marketplace.py")))["marketplace"](7, 100_000)
    log = log[log["event_time"] >= "2026-10-12"].drop(columns=["origin", "label"])
    options = {"actor": "account", "time": "event_time", "window": "7d", "every": "1d", "until": "2026-10-19"}
    alerts = dc.watch(log, **options, state=tmp_path, once=True)
    assert [(a["event"], a["victims"]) for a in alerts if a["event"] != "grown"] == [
        ("new", False),
        ("new", False),
        ("new", True),
    ]


def test_each_window_has_the_result_of_a_fresh_run_and_a_report(told):
    log, state, (_, grown, _) = told
    fresh = dc.rings(log, **ROLES, where="time >= '2025-03-03' AND time < '2025-03-07'")
    assert (state / grown["result"] / "result.json").read_text() == fresh.to_json()
    assert grown["block"] == fresh.blocks[0].to_json()
    assert len(list(state.glob("windows/*/report.html"))) == 11  # No row shows that the last day is over.


@pytest.mark.slow
def test_the_command_prints_lines_of_json_and_for_a_quiet_log_nothing(told, cli, tmp_path):
    status, out, _ = cli("watch", told[0], *FLAGS, "--state", tmp_path / "state", "--once", "--until=2025-03-05")
    assert (status, lines(out)) == (0, told[2][:1])
    quiet = write_all(tmp_path / "quiet", map(day_of_reviews, range(6)))
    assert cli("watch", quiet, *FLAGS, "--state", tmp_path / "other", "--once", "-q") == (0, "", "")


@pytest.mark.slow
@pytest.mark.parametrize("dims", ["user,item", "user,item,time"])
def test_dense_blocks_are_followed_as_detect_finds_them(dims, told, tmp_path):
    reading = {"dims": dims} | ({"bucket": "time=1d"} if "time" in dims else {})
    alerts = watch(told[0], tmp_path, **reading, actor=None, target=None, until="2025-03-13")
    assert [(a["event"], a["id"]) for a in alerts] == [(event, alerts[0]["id"]) for event in ("new", "grown", "ended")]
    first, last = alerts[0]["window"].values()
    fresh = dc.detect(told[0], **reading, k="auto", where=f"time BETWEEN '{first}' AND '{last}'")
    saved = dc.load(tmp_path / alerts[0]["result"])
    assert saved.to_json() == fresh.to_json() and saved.score(told[0]) == fresh.score(told[0])


@pytest.mark.slow
def test_after_a_kill_at_any_write_no_alert_is_lost_or_changed(cli, capsys, tmp_path):
    log = write_all(tmp_path / "log", [day_of_reviews(0, RING, 2000), day_of_reviews(2)[:1]])
    command = ["watch", log, *FLAGS[:3], "--window=1d", "--every=1d", "--once", "-q", "--state"]
    expected = lines(cli(*command, tmp_path / "whole").out)
    assert [alert["event"] for alert in expected] == ["new", "ended"]
    for changes in itertools.count(0, 5):
        with killed_after(changes) as struck:
            printed = cli(*command, tmp_path / str(changes)).out
        if not struck:
            break
        printed = lines(capsys.readouterr().out + cli(*command, tmp_path / str(changes)).out)
        assert [alert for alert, _ in itertools.groupby(printed)] == dc.alerts(tmp_path / str(changes)) == expected
    assert changes > 50


def test_an_alert_that_was_not_taken_comes_again(told, tmp_path):
    first = told[2][0]
    for _ in range(2):
        alerts = watch(told[0], tmp_path, once=False)
        assert next(alerts) == first
        with pytest.raises(dc.DCubeError, match="another run is writing"):
            watch(told[0], tmp_path)
        alerts.close()


@pytest.mark.slow
def test_it_polls_until_sigterm(told, tmp_path):
    (log := tmp_path / "log").mkdir()
    command = [*dcube_after("signal.alarm(90)"), "watch", log, *FLAGS, "--state", tmp_path / "state", "--poll=0.1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "no rows to judge yet" in process.stderr.readline()
            write_all(log, story(600)[:5])
            assert json.loads(process.stdout.readline()) == told[2][0]
            assert any("the next window waits for 2025-03-06" in line for line in process.stderr)
            process.send_signal(signal.SIGTERM)
            assert (process.wait(60), process.stdout.read()) == (0, "")
        finally:
            process.kill()
    for n, day in enumerate(story(600)[5:]):
        put(log, f"later{n}", day)
    assert watch(log, tmp_path / "state") == told[2][1:]


@pytest.mark.slow
def test_a_state_on_s3(told, bucket):
    log = write_all(f"{bucket}/log", story(600)[:5])
    assert watch(log, f"{bucket}/state", window="2d", every="2d") == dc.alerts(f"{bucket}/state") != []
    assert watch(log, f"{bucket}/state", window="2d", every="2d") == []


def test_a_frame_is_replayed(told, tmp_path):
    options = ROLES | {"window": dt.timedelta(4), "every": "1d", "state": tmp_path, "until": START + dt.timedelta(4)}
    assert dc.watch(pa.concat_tables(story(600)), **options, once=True) == told[2][:1]
    with pytest.raises(dc.InputError, match="cannot grow"):
        next(dc.watch(story(600)[0], **options | {"until": None}))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--window=5d"], "with window 4d, which --window cannot change"),
        (["--every=5d"], "no more than --window"),
        (["--window=1mo"], "--window must be a span of whole seconds"),
        (["--bucket=time=7h"], "divides both"),
        (["--dims=user,item"], "or else --dims"),
        (["--measure=stars"], "--measure is for --dims"),
        (["-k", "3"], "-k can only be auto"),
        (["--until=yesterday"], "--until must be a time"),
    ],
)
def test_a_wrong_call_is_refused(more, words, told, refused):
    assert words in refused("watch", told[0], *FLAGS, "--state", told[1], "--once", *more)


def test_a_state_is_not_taken_for_a_log_a_tensor_or_free_space(told, refused, tmp_path):
    log, state, _ = told
    assert "is a dcube watch, not a tensor" in refused("detect", state, "--dims=user")
    assert "did not write" in refused("watch", log, *FLAGS, "--state", log, "--once")
    flags = [flag.replace("user", "who") for flag in FLAGS]
    assert "no column 'who'" in refused("watch", log, *flags, "--state", tmp_path / "state", "--once")
    assert "lies inside" in refused("watch", tmp_path, *FLAGS, "--state", tmp_path / "state", "--once")
    assert files_below(tmp_path) == []


@pytest.mark.slow
def test_a_ring_that_outlasts_the_window_stays_one_group_though_it_looks_like_a_routine(tmp_path):
    def day(n):
        rows = [day_of_reviews(n, rows=1200)]
        for hour in range(0, 24, 6) if 4 <= n < 12 else ():
            ring = day_of_reviews(n, RING, rows=0)
            rows.append(
                ring.set_column(2, "time", [[START + dt.timedelta(n, hours=hour, minutes=m) for m in range(72)]])
            )
        return pa.concat_tables(rows)

    alerts = watch(write_all(tmp_path / "log", map(day, range(18))), tmp_path / "state")
    assert dc.load(tmp_path / "state/windows/20250311T000000Z").communities == 1
    assert [(alert["event"], alert["window"]["last"][:10]) for alert in alerts] == [
        ("new", "2025-03-05"),
        ("ended", "2025-03-16"),
    ]
