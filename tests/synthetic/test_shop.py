"""The generated event logs repeat for a seed, and have the sizes that they state."""

import pyarrow.compute as pc
import pytest

from dcube_spark.synthetic.shop import shop_log
from game_log import ABUSE, FEWEST_EVENTS, game_log


def distinct(table, column):
    return set(table[column].to_pylist())


def test_a_seed_decides_the_shop_log():
    assert shop_log(1) == shop_log(1) != shop_log(2)


def test_the_shop_log_has_its_stated_sizes():
    log = shop_log()
    table, times = log.table, log.table["time"].to_pylist()
    assert 19_500 < len(table) < 20_500
    assert len(distinct(table, "account")) == 3000
    assert times == sorted(times)
    assert pc.all(pc.less_equal(table["signed_up"], table["time"])).as_py()
    assert {name: len(who) for name, who in log.planted.items()} == {"review farm": 60, "credential stuffing": 300}
    farm = table.filter(pc.field("account").isin(log.planted["review farm"]))
    assert len(distinct(farm, "device")) == 5
    burst = table.filter(pc.starts_with(table["ip"], "203.0.113."))
    assert sorted(distinct(burst, "account")) == log.planted["credential stuffing"]


@pytest.mark.slow
def test_a_seed_decides_the_game_log():
    assert game_log(1, FEWEST_EVENTS) == game_log(1, FEWEST_EVENTS) != game_log(2, FEWEST_EVENTS)


@pytest.mark.slow
def test_the_game_log_has_its_stated_sizes():
    table = game_log()
    assert len(table) == len(distinct(table, "event_id")) == 120_000
    assert table.column_names[-1] == "origin"
    assert pc.all(pc.less_equal(table["created"], table["time"])).as_py()
    sizes = {origin: len(distinct(table.filter(pc.field("origin") == origin), "player")) for origin in ABUSE}
    assert sizes == {"referral_farm": 600, "chat_spam": 120, "card_testing": 40, "takeover": 350, "wash_trading": 24}
    assert len(distinct(table, "origin") - ABUSE) == 9


def test_the_game_log_refuses_too_few_events():
    with pytest.raises(ValueError, match="at least 60,000"):
        game_log(events=1000)
