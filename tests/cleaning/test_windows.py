"""Which windows are judged, and with which rows, when some clocks are wrong."""

import json
import time
from dataclasses import asdict

import numpy as np
import pytest

from dcube_spark.cleaning.windows import SECOND, WindowSchedule

HOUR = 3600 * SECOND
YEAR, START = 8760 * HOUR, 400_000 * HOUR


def judged(batches, lateness=0, clock=None):
    """The end of each window that is judged, with the rows that it then has. The state is saved after each batch."""
    clock, kept, found = clock or WindowSchedule(5 * HOUR, HOUR, lateness=lateness), np.zeros(0, np.int64), []
    for batch in filter(len, batches):
        clock.add(*np.unique(batch, return_counts=True))
        kept = np.concatenate([kept, batch])
        while (end := clock.next_end(False)) is not None and end <= clock.now()[0] - lateness:
            found.append((end, int(((kept >= end - clock.window) & (kept < end)).sum())))
            clock.passed(end)
        kept = kept if clock.horizon is None else kept[kept >= clock.horizon]
        clock = WindowSchedule(**json.loads(json.dumps(asdict(clock))))
    return found


def traffic(rng, rates):
    hours = np.repeat(np.arange(len(rates)), rates)
    return np.sort(START + hours * HOUR + rng.integers(0, HOUR, len(hours)))


def whole(times, ends):
    return {end: int(((times >= end - 5 * HOUR) & (times < end)).sum()) for end in ends}


RATES = {
    "busy": [400] * 30,
    "sparse": [3] * 60,
    "a weekend": [400] * 10 + [0] * 60 + [400] * 10,
    "an outage of a sparse log": [4] * 15 + [0] * 200 + [4] * 15,
    "a fall after a flood": [200] * 5 + [5000] * 3 + [6] * 30,
}


@pytest.mark.parametrize("pieces", [1, 7, 150])
@pytest.mark.parametrize("rates", RATES)
def test_an_orderly_log_has_each_window_judged_once_and_whole(rates, pieces):
    times = traffic(np.random.default_rng(0), RATES[rates])
    every_end = range(START + HOUR, times[-1], HOUR)
    assert judged(np.array_split(times, pieces)) == [pair for pair in whole(times, every_end).items() if pair[1]]


def test_rows_that_are_out_of_order_by_less_than_the_lateness_reopen_nothing():
    rng = np.random.default_rng(0)
    times = traffic(rng, [30] * 20)
    jumbled = times[np.argsort(times + rng.integers(0, HOUR // 2, len(times)))]
    assert judged(np.array_split(jumbled, 200), HOUR // 2) == judged([times], HOUR // 2)


@pytest.mark.parametrize("hours", [0, 1, 4])
def test_one_later_row_closes_every_window_before_it(hours):
    times, last = traffic(np.random.default_rng(0), [400] * 3), START + (3 + hours) * HOUR
    assert judged([times, np.array([last])])[-1][0] == last


@pytest.mark.quick_cases(70)
@pytest.mark.parametrize("error", [HOUR // 6, 3 * HOUR, 20 * HOUR, YEAR, 100 * YEAR, -20 * HOUR, -YEAR])
@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("stray", ["a host", "alone", "once", "first", "a host's own files"])
def test_under_a_wrong_clock_every_window_is_at_last_judged_with_all_true_rows(stray, rates, error):
    rng = np.random.default_rng(abs(error) + len(stray) + len(rates))
    times = traffic(rng, RATES[rates])
    batches, at = np.array_split(times, rng.choice([8, 40])), rng.integers(1, 6)
    wrong = [batch[rng.random(len(batch)) < 0.05] + error for batch in batches[:-1]] + [times[:0]]
    given = {
        "once": [*batches[:at], np.append(batches[at], batches[at][-1] + error), *batches[at + 1 :]],
        "alone": [*batches[:at], batches[at][:1] + error, *batches[at:]],
        "first": [times[:1] + error, times[-1:] + error + YEAR * (error > 0) - YEAR * (error < 0), *batches],
        "a host": [np.append(*pair) for pair in zip(batches, wrong, strict=True)],
        "a host's own files": [batch for pair in zip(batches, wrong, strict=True) for batch in pair],
    }[stray]
    # The log goes on, since a window may have to wait for more rows than the wrong clock had.
    found = judged([*given, times[-1] + np.arange(1, 400) * (HOUR // 100)])
    last, expected = dict(found), whole(times, range(START + HOUR, times[-1], HOUR))
    assert [end for end, rows in expected.items() if last.get(end, 0) < rows] == []
    assert len(found) <= len(last) + 45


def test_a_fast_host_in_a_live_log_delays_no_window_and_fools_only_the_first():
    rng = np.random.default_rng(0)
    times = traffic(rng, [2000] * 4)
    stamps = times + HOUR // 4 * (rng.random(len(times)) < 0.05)
    found, at_once = judged(np.array_split(stamps[:6100], 300)), judged([stamps[:6100]])
    assert found[-3:] == at_once and {end for end, _ in found[:-3]} == {START + HOUR}


def test_a_fast_host_in_a_flood_does_not_hold_up_the_quiet_hours_after_it():
    rng = np.random.default_rng(0)
    times = traffic(rng, [5000] * 3 + [6] * 8)
    hours = np.split(times, np.searchsorted(times, START + HOUR * np.arange(1, 11)))
    flood = [np.append(hour, hour[::10] + 20 * HOUR) for hour in hours[:2]]
    assert judged(flood + hours[2:])[-1][0] == START + 10 * HOUR


def test_a_row_that_is_far_ahead_closes_only_the_window_that_the_others_are_in():
    times = traffic(np.random.default_rng(0), [400] * 3)
    assert judged([np.append(times, START + YEAR)]) == judged([np.append(times, START + 3 * HOUR)])


def test_a_small_host_that_comes_first_does_not_make_the_whole_log_late():
    rng = np.random.default_rng(0)
    times = traffic(rng, [3000] * 4)
    found = dict(judged([traffic(rng, [150] * 3) + YEAR, *np.array_split(times, 4)]))
    assert whole(times, [START + HOUR, START + 3 * HOUR]).items() <= found.items()


def test_a_sparse_log_and_a_flood_are_forgotten_in_time():
    for rates in ([3] * 300, [3000] + [50] * 100):
        clock = WindowSchedule(5 * HOUR, HOUR)
        for batch in np.array_split(traffic(np.random.default_rng(0), rates), 100):
            clock.add(*np.unique(batch, return_counts=True))
            clock.passed(int(batch[-1]) // HOUR * HOUR)
        assert sum(rows for _, rows, _ in clock.steps) < 600


def test_a_released_state_that_a_stray_row_had_led_astray_goes_on():
    steps = [[START + 21 * HOUR, 1, START + 20 * HOUR]]
    clock = WindowSchedule(window=5 * HOUR, every=HOUR, judged=START, steps=steps, late=7)
    times = traffic(np.random.default_rng(0), [400] * 4)
    assert dict(judged(np.array_split(times, 8), clock=clock)) == whole(times, range(START + HOUR, times[-1], HOUR))


def test_a_time_that_is_some_days_ahead_of_a_live_log_is_left_out():
    now, day = int(time.time()) * SECOND, 24 * HOUR
    clock = WindowSchedule(14 * day, day)
    clock.add(np.array([now - day, now, now + 5 * day]), np.array([7, 7, 1]))
    assert clock.now() == (now, 1)
