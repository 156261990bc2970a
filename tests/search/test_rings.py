"""What the search for rings finds, and what it leaves alone."""

import numpy as np
import pyarrow as pa
import pytest

import dcube_spark as dc
import growing
from dcube_spark.core.progress import Progress
from dcube_spark.search.rings import cache, pairing, sampling, starts
from dcube_spark.search.rings.counts import Counts, Log
from dcube_spark.search.rings.protocol import Group
from dcube_spark.search.rings.search import find_rings
from naive_rings import NaiveScanner
from situations import DAY, HOUR, ROLES, SITUATIONS, names, small
from situations import Log as Traffic


def rings(frame, **options):
    return dc.rings(frame, **ROLES | options, quiet=True)


def kinds(result):
    return [finding.kind for finding in result.blocks]


def quick(seed=0):
    return Traffic(seed, rows=3000, actors=800, targets=300)


def assert_first_is_the_ring(result, frame):
    named = (result.score(frame).dcube_block == 1).fillna(False)
    assert kinds(result).count("ring") == 1
    assert result.blocks[0].values["actor"] == sorted(set(frame.actor[frame.ring == 1]))
    assert named[frame.ring == 1].mean() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", SITUATIONS)
def test_each_situation(name):
    frame = SITUATIONS[name](Traffic(len(name))).frame
    result = rings(frame)
    if frame.ring.any():
        assert_first_is_the_ring(result, frame)
    assert kinds(result) in [["ring"] * int(frame.ring.any()) + ["pile-on"] * n for n in range(1 + ("hub" in name))]


@pytest.mark.parametrize("length", [5, HOUR, 14 * DAY, 80 * DAY])
def test_it_finds_the_span_at_any_scale(length):
    frame = quick().ring(15, [5 * DAY] * 8, length).frame
    (found,), times = rings(frame).blocks, frame.time[frame.ring == 1]
    assert (found.shape, found.span) == ((15, 8), {"first": times.min(), "last": times.max()})


def test_it_works_without_a_time():
    frame = quick().ring(15, [0] * 8, 90 * DAY).frame
    result = rings(frame, time=None)
    assert_first_is_the_ring(result, frame)
    assert result.to_dict()["blocks"][0]["span"] is None


def test_camouflage_hides_no_ring_and_adds_no_target():
    log = Traffic(0).ring(20, [30 * DAY] * 8, 14 * DAY)
    frame = log.add(
        np.repeat(names("r", 20), 8), log.popular(log.targets, 160), log.within(30 * DAY, 14 * DAY, 160)
    ).frame
    (found,) = rings(frame).blocks
    assert found.values == {role: sorted(set(frame[role][frame.ring == 1])) for role in ("actor", "target")}


def test_a_bystander_with_two_of_many_targets_is_not_named():
    log = quick().ring(20, [30 * DAY] * 12, DAY)
    frame = log.add(["u7"] * 2, log.parts[-1].target[:2].to_numpy(), [30 * DAY + 5 * HOUR] * 2).frame
    assert_first_is_the_ring(rings(frame), frame)


def test_a_pile_on_comes_after_the_rings_and_may_have_two_targets():
    log = quick().ring(8)
    log.crowd(names("p", 60), "t3", 70 * DAY, HOUR).crowd(names("p", 60), "t4", 70 * DAY, HOUR)
    ring, pile_on = rings(log.frame).blocks
    assert (ring.kind, pile_on.kind, pile_on.values["target"]) == ("ring", "pile-on", ["t3", "t4"])
    assert set(names("p", 60)) <= set(pile_on.values["actor"])
    assert pile_on.mass <= 125


def test_a_pile_on_of_throwaways_leaves_out_the_targets_regulars():
    log = Traffic(0).crowd(names("p", 40), "t0", 70 * DAY, 3 * DAY)
    frame = log.frame
    (found,), targets = rings(frame).blocks, frame.groupby("actor").target.nunique()
    visitors = frame.actor[(frame.target == "t0") & frame.time.between(*found.span.values())]
    assert targets[visitors].max() > 2 >= targets[found.values["actor"]].max()
    assert len(set(names("p", 40)) & set(found.values["actor"])) >= 38


@pytest.mark.parametrize("stray", [False, True])
def test_a_newcomers_busy_start_is_no_pile_on(stray):
    log = quick()
    log.add(log.popular(log.actors, 200), "new", 80 * DAY + np.minimum(log.random.exponential(4 * DAY, 200), 10 * DAY))
    assert rings((log.add(["crawler"], "new", [DAY]) if stray else log).frame).blocks == []


def test_a_day_on_which_everything_is_busy_is_no_finding():
    log = quick()
    log.add(log.popular(log.actors, 3000), log.popular(log.targets, 3000), log.within(50 * DAY, DAY, 3000))
    assert rings(log.frame).blocks == []


def test_a_community_is_counted_and_listed_on_request():
    log = Traffic(0)
    town = [log.random.choice(names(prefix, count), 300) for prefix, count in (("local", 40), ("diner", 20))]
    frame = log.add(*town, log.within(0, 90 * DAY, 300)).frame
    result, listed = rings(frame), rings(frame, communities=True)
    assert (result.blocks, result.communities, kinds(listed)) == ([], 1, ["community"])
    assert "Set aside (--communities lists them): 1 community" in repr(result)
    assert not listed.score(frame).dcube_score.any()


def test_a_routine_is_a_community_though_others_join_it_once():
    log = quick()
    for day in range(0, 90, 3):
        log.add(np.repeat(names("probe", 4), 6), np.tile(names("host", 6), 4), log.within(day * DAY, HOUR, 24))
    log.add(np.repeat(names("guest", 8), 6), np.tile(names("host", 6), 8), log.within(0, 90 * DAY, 48))
    result = rings(log.frame)
    assert (result.blocks, result.communities) == ([], 1)


def test_accounts_that_take_turns_on_targets_that_others_visit_are_no_bundle():
    log = Traffic(0)
    turns = np.repeat(log.within(0, 90 * DAY, 20), 8) + np.tile(np.arange(8), 20)
    frame = log.add(np.repeat(names("r", 20), 8), np.tile(log.targets[300:308], 20), turns, ring=1).frame
    assert_first_is_the_ring(rings(frame), frame)


@pytest.mark.slow
def test_a_ring_that_is_most_of_the_log_hides_no_other():
    frame = quick().ring(500, [40 * DAY] * 8, DAY).ring(prefix="s", starts=[60 * DAY] * 6, skip=30).frame
    assert [finding.shape for finding in rings(frame).blocks] == [(500, 8), (12, 6)]


@pytest.mark.parametrize("shuffled", [["target"], ["actor", "target"]])
def test_a_shuffled_log_has_no_finding(shuffled):
    frame, random = small(), np.random.default_rng(0)
    assert rings(frame.assign(**{role: random.permutation(frame[role]) for role in shuffled})).blocks == []


def naive(frame):
    seconds = frame.time.to_numpy().astype("M8[s]").astype(int).tolist()
    return NaiveScanner(list(zip(frame.actor, frame.target, seconds, strict=True)))


def with_repeats(seed):
    """The small log, with some pairs that come back and some rows that are doubled."""
    frame = small(seed)
    again = frame.sample(400, replace=True, random_state=seed)
    later = again.time + np.random.default_rng(seed).choice([0, 60, DAY, 9 * DAY], 400).astype("m8[s]")
    return frame.merge(again.assign(time=later)[again.ring == 0], how="outer").iloc[[*range(len(frame)), 0, 0, 1]]


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_the_naive_twin(seed, monkeypatch):
    if seed % 2:  # Busy actors are capped, and cells are fetched in many passes.
        monkeypatch.setattr(pairing, "_LEAST_BUDGET", 5000)
        monkeypatch.setattr(cache, "CAPACITY", 1200)
    frame = with_repeats(seed)
    twin = naive(frame)
    groups = [group for group in find_rings(twin, Progress(True)).groups if group.kind != "community"]
    found = rings(frame, part_size=300).blocks
    assert len(found) >= 2
    assert [(f.kind, f.evidence, list(f.values.values()), f.mass) for f in found] == [
        (group.kind, round(group.evidence, 1), *twin.described(group)) for group in groups
    ]


def test_the_counts_of_any_group_are_as_defined():
    twin, random = naive(with_repeats(0)), np.random.default_rng(0)
    profile = twin.profile()
    log = Log(profile, cache.CellCache(twin, profile), None)
    for _ in range(30):
        sides = (np.sort(random.choice(len(own), 40, replace=False)).astype(np.int32) for own in twin.values[:2])
        group = Group.of(*sides, *sorted(random.integers(profile.clock.moments, size=2)))
        counts = Counts(log, group)
        seen, expected = twin.seen_and_expected(group, profile, counts.level)
        assert (counts.seen, counts.expected) == (seen, pytest.approx(expected))


@pytest.mark.parametrize("sampled", [False, True])
def test_the_bytes_do_not_depend_on_order_parts_threads_or_memory(sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(sampling, "MOST_CELLS_OF_TARGET", 30)
    frame = with_repeats(1)
    expected = rings(frame).to_json()
    assert rings(frame[::-1], part_size=97, threads=3).to_json() == expected
    assert rings(frame, memory="100MB", threads=1, part_size=500).to_json() == expected
    assert ("only a sample" in expected) == sampled


def test_a_limit_of_effort_is_reported(monkeypatch):
    monkeypatch.setattr(starts, "MOST_STARTS", 1)
    monkeypatch.setattr(pairing, "_LEAST_BUDGET", 0)
    result = rings(quick().ring(40).ring(40, prefix="s", skip=20).frame)
    assert [("untried" in limit, "rarest" in limit) for limit in result.limits] == [(False, True), (True, False)]
    assert repr(result).count("Limit of effort") == 2


@pytest.mark.parametrize("rows", [2000, 4000])
def test_a_ring_that_makes_its_targets_the_most_popular_is_found(rows):
    (ring,) = dc.rings(growing.day_of_reviews(0, growing.RING, rows), **growing.ROLES).blocks
    assert ring.values["user"] == growing.RING


def test_a_slow_ring_is_found_in_a_small_log_of_accounts_that_come_once():
    rng = np.random.default_rng(0)
    who = [*range(100, 4100), *np.repeat(range(25), 12)]
    what = [*rng.integers(500, size=4000), *np.tile(range(12), 25)]
    log = pa.table({"actor": who, "target": what, "time": 1_700_000_000 + rng.integers(14 * DAY, size=len(who))})
    (ring,) = dc.rings(log, "actor", "target", "time").blocks
    assert (ring.kind, ring.values["actor"]) == ("ring", list(range(25)))
