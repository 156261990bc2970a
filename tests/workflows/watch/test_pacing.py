"""When a watch takes a window to be complete."""

import datetime as dt
import time

import pyarrow as pa
import pytest

import dcube_spark as dc
from growing import (
    FLAGS,
    START,
    day_of_reviews,
    put,
    rows_kept,
    story,
    watch,
    write_all,
)  # fmt: skip

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")


def test_lateness_waits_for_rows_and_later_ones_are_counted(tmp_path):
    days = [day_of_reviews(day) for day in range(3)]
    for lateness, late in (("0s", 150), ("1d", 0)):
        log, state = tmp_path / f"log{late}", tmp_path / f"state{late}"
        write_all(log, [days[0], days[2]])
        watch(log, state, lateness=lateness)
        put(log, "slow", days[1])
        progress = dc.core.progress.Silent()
        watch(log, state, lateness=lateness, progress=progress)
        assert [warning.split(" for ")[0] for warning in progress.warnings] == ["150 rows came too late"] * bool(late)
        put(log, "last", day_of_reviews(5))
        watch(log, state, lateness=lateness)
        assert dc.load(state / "windows/20250304T000000Z").rows == 450


@pytest.mark.slow
def test_stray_times_neither_hold_up_the_windows_nor_make_all_rows_late(told, tmp_path):
    strays = [dt.datetime(1970, 1, 1), dt.datetime(9999, 12, 31), None]
    put(tmp_path / "log", "stray", pa.table({"user": ["a"] * 3, "item": ["b"] * 3, "time": strays}))
    days = story(600)
    with pytest.warns(dc.DCubeWarning, match="the time of 1 row is far in the future"):
        alerts = watch(write_all(tmp_path / "log", days[:2]), tmp_path / "state")
    for n, day in enumerate(days[2:]):
        put(tmp_path / "log", n, day)
    assert alerts + watch(tmp_path / "log", tmp_path / "state") == told[2]
    assert rows_kept(tmp_path / "state") <= 4 * 600 + 1


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("after", "ahead"), [(4, 3), (2, 2), (4, 7), (4, 400), (0, 30)])
def test_a_row_with_a_fast_clock_neither_loses_nor_repeats_an_alert(after, ahead, told, tmp_path):
    days, log, state = story(600), tmp_path / "log", tmp_path / "state"
    alerts = watch(write_all(log, days[:after]), state) if after else []
    put(log, "stray", pa.table({"user": ["a"], "item": ["b"], "time": [START + dt.timedelta(after + ahead)]}))
    alerts += watch(log, state)
    alerts += watch(write_all(log, days), state)
    assert alerts == dc.alerts(state) and len({alert["id"] for alert in alerts}) == 1
    # A row a window ahead cannot be told from one that closes a replay, so the group ends once too often.
    events = ["new", *["ended"] * (ahead == 7), "grown", "ended"]
    assert [(alert["event"], alert["end"]) for alert in alerts if alert["event"] != "ended"] == [
        (alert["event"], alert["end"]) for alert in told[2][:2]
    ]
    assert [alert["event"] for alert in alerts] == events


def test_silence_and_its_end_are_each_said_once_from_one_run_to_the_next(cli, tmp_path, monkeypatch):
    def said(hours, *more):
        monkeypatch.setattr("dcube_spark.workflows.watch.pacing._wall_clock", lambda: int((now + hours * 3600) * 1e6))
        status, out, err = cli("watch", tmp_path / "log", *FLAGS, "--state", tmp_path / "state", "--once", "-q", *more)
        assert (status, out) == (0, "")
        return [words for words in ("gone silent", "is back") if words in err]

    now, day = time.time(), day_of_reviews(0)
    put(tmp_path / "log", "first", day[:50])
    assert [said(hours) for hours in (0, 35, 37, 80)] == [[], [], ["gone silent"], []]
    put(tmp_path / "log", "second", day[50:])
    assert [said(81), said(82), said(82, "--silence=30m")] == [["is back"], [], ["gone silent"]]
