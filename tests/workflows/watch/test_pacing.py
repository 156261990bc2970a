"""When a watch takes a window to be complete."""

import datetime as dt
import time

import numpy as np
import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.windows import WindowSchedule
from growing import (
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


def test_a_time_that_is_some_days_ahead_of_a_live_log_is_left_out():
    now, day = int(time.time()) * 10**6, 86400 * 10**6
    clock = WindowSchedule(14 * day, day)
    clock.add(np.array([now - day, now, now + 5 * day]), np.array([7, 7, 1]))
    assert clock.now() == (now, 1)
