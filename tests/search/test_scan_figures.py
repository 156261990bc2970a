"""How well `scan` does with its defaults, on logs whose abuse is known. It sees neither `origin` nor `label`."""

import importlib
import runpy

import numpy as np
import pytest

import dcube_spark as dc
import game_log
from support import ROOT, shared

# In one process, each log is made and scanned once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("figures")]

OPERATIONS = ["device_farm", "promo_abuse", "cred_stuffing", "one_star_attack"]


def seeds(first, *others):
    return [first, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in others)]


def strong_cases(log, actor, time, **options):
    result = dc.scan(log.drop(columns=["origin", "label"], errors="ignore"), actor, time, **options)
    return [(case, set(case.values[actor])) for case in result.blocks if case.strong]


def actors_of(log, actor, *origins):
    return set(log[actor][log.origin.isin(origins)])


def case_of(planted, cases):
    """The one case that has 80% of these actors, and is 80% made of them."""
    found = [case for case, own in cases if len(own & planted) >= 0.8 * max(len(own), len(planted))]
    assert len(found) == 1, [(case, len(own & planted), len(planted)) for case, own in cases]
    return found[0]


@pytest.fixture(scope="module", params=seeds(7, 1, 2, 3, 4))
def market(request):
    return runpy.run_path(str(shared("marketplace.py")))["marketplace"](request.param)


@pytest.fixture(scope="module")
def market_cases(market):
    return strong_cases(market, "account", "event_time")


@pytest.mark.parametrize("operation", OPERATIONS)
def test_each_operation_in_the_marketplace_is_one_strong_case(operation, market, market_cases):
    case = case_of(actors_of(market, "account", operation), market_cases)
    assert case.victims == (operation == "cred_stuffing")
    if case.victims:
        assert "203.0.113.0/24" in case.values["ip"]
        assert "203.0.113.0/24" in case.summary


def test_few_honest_shoppers_are_in_a_strong_case(market, market_cases):
    """Nothing in the log tells the QA team from a gang. Victims are set aside, as their number would hide errors."""
    named = set().union(*(own for _, own in market_cases)) - actors_of(market, "account", "qa_team", "cred_stuffing")
    assert len(named - actors_of(market, "account", *OPERATIONS)) < 0.05 * len(named)


def test_an_honest_marketplace_has_no_strong_case(market):
    assert strong_cases(market[~market.origin.isin([*OPERATIONS, "qa_team"])], "account", "event_time") == []


@pytest.mark.exhaustive
def test_a_marketplace_with_each_column_shuffled_has_no_strong_case(market):
    draw = np.random.default_rng(0)
    shuffled = market.assign(**{name: market[name].array.take(draw.permutation(len(market))) for name in market})
    assert strong_cases(shuffled, "account", "event_time") == []


@pytest.fixture(scope="module", params=seeds(0, 1, 2))
def game(request):
    return game_log.game_log(request.param).to_pandas()


@pytest.fixture(scope="module")
def game_cases(game):
    return strong_cases(game, "player", "time", counterparty="counterparty")


@pytest.mark.parametrize("operation", ["referral_farm", "takeover"])
def test_the_referral_farm_and_the_takeover_are_found_in_the_game(operation, game, game_cases):
    assert case_of(actors_of(game, "player", operation), game_cases).victims == (operation == "takeover")


def test_few_honest_players_are_in_a_strong_case(game, game_cases):
    mules = set(game.counterparty[game.origin == "takeover"].dropna())
    named = set().union(*(own for _, own in game_cases))
    assert len(named - mules - actors_of(game, "player", *game_log.ABUSE)) < 0.05 * len(named)


def test_an_honest_game_has_no_strong_case(game):
    assert strong_cases(game[~game.origin.isin(game_log.ABUSE)], "player", "time", counterparty="counterparty") == []


@pytest.mark.parametrize(
    ("name", "files", "recall"),
    [
        pytest.param("amazon", ["amazon"], 0.45, id="amazon"),
        pytest.param("hop", ["hop_transfers", "hop_wallets"], 0.5, id="hop", marks=pytest.mark.exhaustive),
    ],
)
def test_recall_at_90_percent_precision_on_a_real_log(name, files, recall, monkeypatch):
    for file in files:
        shared(f"data/{file}.csv.gz")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    labelled = importlib.import_module("labelled")
    log = labelled.LOGS[name]()
    actors = dc.scan(log.frame, **log.keywords).actors().to_pandas().set_index(log.keywords["actor"])
    assert labelled.recall_at(actors.risk, log.abusive, 0.9) >= recall
