"""What the search for rings finds, and what it leaves alone."""

import re

import numpy as np
import pyarrow as pa
import pytest

import dcube_spark as dc
import growing
from hard_logs import CASES, block, is_match, quest, traffic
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


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.exhaustive] * ("thousand" in n)) for n in CASES])
def test_each_hard_log(name):
    log, is_right = CASES[name](len(name))
    assert is_right(rings(log.frame))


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


def test_a_community_is_counted_and_listed_on_request(tmp_path):
    log = Traffic(0)
    town = [log.random.choice(names(prefix, count), 300) for prefix, count in (("local", 40), ("diner", 20))]
    frame = log.add(*town, log.within(0, 90 * DAY, 300)).frame
    result, listed = rings(frame), rings(frame, communities=True)
    assert (result.blocks, result.communities, kinds(listed)) == ([], 1, ["community"])
    assert "Set aside (--communities lists them): 1 community" in repr(result)
    result.save(tmp_path / "result")
    said = (
        f"The strongest is {listed.blocks[0].shape[0]} actors on 20 targets, such as “diner16” and “diner18”, between"
    )
    assert said in " ".join(repr(dc.load(tmp_path / "result")).split())
    assert said in (tmp_path / "result/report.html").read_text(encoding="utf-8")
    assert not listed.score(frame).dcube_score.any()


def test_communities_are_shown_on_request_however_many_findings_come_first():
    log = block(Traffic(0), names("local", 40), names("diner", 20), 0, 90 * DAY, 0.25)
    for n in range(21):
        block(log, names(f"r{n}-", 8), names(f"k{n}-", 6), 4 * n * DAY, HOUR)
    shown = repr(rings(log.frame, communities=True))
    assert re.search(r"\n22\. Community: \d+ actors each hit about 5 of the same 20 targets", shown)
    assert "21. Ring" not in shown and "The other 1 are" in shown


def test_the_few_readers_of_a_page_with_images_are_no_ring_though_they_come_on_one_day():
    log = Traffic(0)
    block(log, ["a", "b", "c"], names("image", 8), 0, 2, of_actors=log.within(40 * DAY, DAY, 3))
    assert kinds(rings(log.frame, communities=True)) == ["community"]


@pytest.mark.parametrize(("days", "kind"), [([2, 85], "ring"), ([2, 45, 85], "ring"), (range(0, 90, 7), "community")])
def test_a_ring_that_strikes_again_is_no_routine(days, kind):
    log = Traffic(0)
    for day in days:
        block(log, names("r", 20), names("k", 10), day * DAY, HOUR)
    (found,) = rings(log.frame, communities=True).blocks
    assert (found.kind, found.mass) == (kind, 200 * len(days))


@pytest.mark.parametrize("bucket", ["1s", "1d"])
def test_daily_probes_are_a_routine_in_a_log_of_one_week(bucket):
    log = traffic(0, 3000, 800, 300, 7 * DAY)
    for day in range(7):
        block(log, names("probe", 6), names("host", 6), day * DAY + 9 * HOUR, 60)
    assert kinds(rings(log.frame, bucket={"time": bucket}, communities=True)) == ["community"]


def test_a_day_is_no_flood_where_all_come_for_one_day_though_one_time_has_seconds():
    log, day = Traffic(0, 0), np.repeat(np.arange(3000) % 14, 4)
    log.add(np.repeat(names("v", 3000), 4), log.popular(log.targets, 12000), day * DAY + (np.arange(12000) == 0))
    assert rings(log.frame).blocks == []


@pytest.mark.parametrize(("busy_hours", "kind"), [(24, "ring"), (5, "community")])
def test_sittings_within_four_hours_are_a_ring_unless_the_log_is_busiest_then(busy_hours, kind):
    log = traffic(0, 600, 800, 300, DAY)
    log.add(log.popular(log.actors, 6000), log.popular(log.targets, 6000), log.within(0, busy_hours * HOUR, 6000))
    block(log, names("r", 30), names("k", 8), 0, 1, 1, log.within(0, 4 * HOUR, 30), np.arange(8))
    assert kinds(rings(log.frame, communities=True)) == [kind]


def test_a_few_accounts_that_work_in_the_same_short_runs_do_not_take_turns():
    log, (actors, targets) = Traffic(0), np.indices((5, 25)).reshape(2, -1)
    runs = log.within(40 * DAY, 2 * DAY, 8)[log.random.integers(8, size=125)]
    log.add(names("r", 5)[actors], names("k", 25)[targets], runs + log.within(0, 60, 125))
    assert kinds(rings(log.frame, communities=True)) == ["ring"]


def test_a_routine_is_a_community_though_others_join_it_once():
    log = quick()
    for day in range(0, 90, 3):
        log.add(np.repeat(names("probe", 4), 6), np.tile(names("host", 6), 4), log.within(day * DAY, HOUR, 24))
    log.add(np.repeat(names("guest", 8), 6), np.tile(names("host", 6), 8), log.within(0, 90 * DAY, 48))
    result = rings(log.frame)
    assert (result.blocks, result.communities) == ([], 1)


@pytest.mark.parametrize(("days", "kind"), [(1, "ring"), (90, "community")])
def test_accounts_that_each_take_one_sitting_are_a_ring_only_if_they_come_together(days, kind):
    log = Traffic(0)
    block(log, names("r", 20), log.targets[300:308], 0, 1, 1, log.within(0, days * DAY, 20), np.arange(8))
    assert kinds(rings(log.frame, communities=True)) == [kind]


@pytest.mark.parametrize(("each_step", "turns", "kind"), [(HOUR, 1, "ring"), (10, HOUR, "community")])
def test_a_script_that_takes_an_hour_stands_apart_from_the_people_who_do_its_quest(each_step, turns, kind):
    log, steps = quest(0)
    block(log, names("r", 30), steps, 45 * DAY, each_step, 1, log.within(0, turns, 30), 60 * np.arange(6))
    found = rings(log.frame, communities=True).blocks
    assert [finding.kind for finding in found if is_match(set(finding.values["actor"]), names("r", 30))] == [kind]


def test_people_whom_a_notice_sends_to_a_quest_are_no_ring():
    log, steps = quest(0)
    block(log, names("p", 100), steps, 45 * DAY, 300, 0.9, log.random.exponential(HOUR, 100), 300 * np.arange(6))
    assert set(kinds(rings(log.frame, communities=True))) == {"pile-on", "community"}


def test_a_quest_that_people_do_in_the_evenings_is_one_community():
    log = Traffic(0)
    evenings = log.within(0, 7, 800) * DAY + log.random.normal(19 * HOUR, HOUR, 800)
    block(log, names("p", 800), log.targets[200:206], 40 * DAY, 300, 0.9, evenings, 300 * np.arange(6))
    assert rings(log.frame).communities == 1


@pytest.mark.parametrize("stray", [0, 1, 500])
def test_rows_dated_1970_do_not_make_a_town_a_ring(stray):
    log = block(Traffic(0), names("local", 40), names("diner", 20), 0, 90 * DAY, 0.3)
    frame = log.add(log.popular(log.actors, stray), log.popular(log.targets, stray), [-1735689600] * stray).frame
    assert kinds(rings(frame.assign(time=frame.time.dt.floor("D")), communities=True)) == ["community"]


@pytest.mark.parametrize(("days", "kind"), [(2, "ring"), (12, "community")])
def test_a_column_that_counts_days_is_searched_as_dates_are(days, kind):
    log = Traffic(0, 0)
    log.add(log.popular(log.actors, 3000), log.popular(log.targets, 3000), log.within(0, 365 * DAY, 3000))
    frame = block(log, names("r", 30), names("k", 8), 99 * DAY, 1, of_actors=log.within(0, days, 30) * DAY).frame
    frame = log.crowd(names("p", 200), "t9", 200 * DAY, 30 * DAY).frame
    dates = rings(frame, bucket={"time": "1d"}, communities=True)
    numbers = rings(frame.assign(time=frame.time.dt.day_of_year), bucket={"time": 1}, communities=True)
    assert [(f.kind, f.evidence, f.values) for f in numbers.blocks] == [
        (f.kind, f.evidence, f.values) for f in dates.blocks
    ]
    assert [finding.kind for finding in numbers.blocks if "r0" in finding.values["actor"]] == [kind]


def test_two_rings_at_one_time_that_share_a_few_actors_stay_apart():
    log = block(Traffic(0), names("r", 30), names("k", 10), 40 * DAY, HOUR)
    block(log, [*names("s", 27), "r0", "r1", "r2"], names("m", 10), 40 * DAY, HOUR)
    assert [finding.shape for finding in rings(log.frame).blocks] == [(30, 10)] * 2


def test_a_popular_target_does_not_water_a_ring_down():
    log = Traffic(0).crowd(names("u", 500), "home", 0, 90 * DAY)
    (found,) = rings(block(log, names("r", 8), [*names("k", 4), "home"], 40 * DAY, DAY).frame).blocks
    assert found.values["actor"] == list(names("r", 8))


@pytest.mark.slow
def test_a_ring_that_is_most_of_the_log_hides_no_other():
    frame = quick().ring(500, [40 * DAY] * 8, DAY).ring(prefix="s", starts=[60 * DAY] * 6, skip=30).frame
    assert [finding.shape for finding in rings(frame).blocks] == [(500, 8), (12, 6)]


@pytest.mark.parametrize("shuffled", [["target"], ["actor", "target"]])
def test_a_shuffled_log_has_no_finding(shuffled):
    frame, random = small(), np.random.default_rng(0)
    assert rings(frame.assign(**{role: random.permutation(frame[role]) for role in shuffled})).blocks == []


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
