"""Which blocks of successive windows are the same group, and when that is worth an alert."""

import json
from string import ascii_uppercase

import pytest

from dcube_spark.results.groups import Tracker
from dcube_spark.results.sightings import Sighting, key_of

DAY = 86400 * 10**6


def seen(actors, targets, active, kind="ring", began=None, marks=(), **more):
    """Its times are in days."""
    values = {"user": list(map(str, actors)), "item": list(map(str, targets))}
    members = {dim: list(map(key_of, own)) for dim, own in values.items()}
    times = round(active * DAY), None if began is None else round(began * DAY)
    return Sighting({"kind": kind, "values": values} | more, "", members, *times, {"device": list(marks)})


def followed(windows, window=12):
    """The events of each window, which ends on the day of its number. The tracker is stored and loaded in between."""
    saved = []
    for day, sightings in enumerate(windows, 1):
        tracker = Tracker(json.loads(json.dumps(saved)), window * DAY, DAY)
        yield from ((day, event) for event in tracker.advance(day * DAY, sightings))
        saved = tracker.to_json()


def events(*windows, window=12):
    ids = {}
    return [
        f"{day}: {'back' if 'returned' in event.more else event.kind} "
        + ids.setdefault(event.group.id, ascii_uppercase[len(ids)])
        for day, event in followed(windows, window)
    ]


def test_a_bystander_a_short_absence_and_a_fading_group_give_no_alert():
    ring, with_one_more, part = (seen(range(n), range(6), 0) for n in (20, 21, 5))
    assert events([ring], [with_one_more], [], [ring], [part], [], [], []) == ["1: new A", "8: ended A"]


def test_members_who_join_one_by_one_are_announced_together():
    assert events(*([seen(range(n), range(6), 0)] for n in range(30, 35))) == ["1: new A", "4: grown A"]


def test_steady_growth_is_announced_ever_less_often_but_a_leap_at_once():
    sizes = [*range(100, 600, 25), 1200]
    assert events(*([seen(range(n), range(6), day)] for day, n in enumerate(sizes))) == [
        "1: new A",
        *(f"{day}: grown A" for day in (2, 4, 8, 14, 21)),
    ]


def test_an_operation_whose_accounts_turn_over_is_one_and_its_alerts_name_them_all():
    crews = [[seen(range(10 * n, 10 * n + 10), [n], n + 0.5, "case", marks="abcde")] for n in range(40)]
    alerts = [event for _, event in followed([*crews, []], window=1)]
    assert [event.kind for event in alerts] == ["new", *["grown"] * (len(alerts) - 2), "ended"] and len(alerts) <= 12
    named = [own.sighting.block["values"]["user"] + own.more.get("meanwhile", {}).get("user", []) for own in alerts]
    assert set().union(*named) == set(map(str, range(400)))


def test_an_operation_that_shows_as_two_cases_has_one_alert_with_both():
    one, other = (seen(range(10 * n, 10 * n + 10), [n], 0, "case", marks="abcde") for n in (0, 1))
    ((_, new),) = followed([[one, other]] * 3)
    assert (new.sighting, new.more) == (one, {"more_blocks": [other.block]})


def test_two_gangs_that_share_one_of_their_marks_are_two():
    one, other = seen(range(9), [0], 0, "case", marks="abcd"), seen(range(9, 20), [0], 0, "case", marks="defg")
    assert events([one, other]) == ["1: new A", "1: new B"]


def test_a_gang_among_the_victims_of_an_attack_is_another_group():
    attack, gang = seen(range(500), [0], 0, "case", victims=True), seen(range(9), [0], 1, "case")
    assert events([attack], [attack, gang]) == ["1: new A", "2: new B"]


def test_accounts_that_prove_to_be_victims_are_said_to_be_at_once():
    windows = ([seen(range(50), [0], 0, "case", victims=own)] for own in (False, True, False))
    assert [(day, own.kind, own.group.had_victims) for day, own in followed(windows)] == [
        (1, "new", False),
        (2, "grown", True),
    ]


def test_a_group_that_takes_in_victims_has_victims():
    one, attack = seen(range(50), [0], 0, "case"), seen(range(50, 100), [1], 0, "case", victims=True)
    *_, (_, grown) = followed([[one, attack], [seen(range(100), [0, 1], 1, "case")]])
    assert (grown.kind, grown.group.had_victims) == ("grown", True)


def test_a_group_that_a_wrong_clock_ended_is_back_once_it_acts_and_can_end_again():
    tracker = Tracker([], 4 * DAY, DAY)

    def kinds(day, *active):
        own = tracker.advance(day * DAY, [seen(range(9), range(4), time) for time in active])
        return ["back" if "returned" in event.more else event.kind for event in own]

    assert (kinds(1, 0.5), kinds(6)) == (["new"], ["ended"])
    tracker.reopen(DAY)
    assert [kinds(2, 0.5), kinds(3, 2.5), kinds(4, 3.5), kinds(9)] == [[], ["back"], [], ["ended"]]


def test_pile_ons_that_go_on_side_by_side_wait_to_see_whether_they_are_one_ring():
    one, other = (seen(range(8 * n, 8 * n + 8), [n], 0.9, "pile-on", began=0.5) for n in (0, 1))
    assert events([one, other], [seen(range(16), range(5), 1.5)]) == ["1: new A", "2: grown A"]
    assert events([one, other], [one, other]) == ["1: new A", "2: new B"]


def test_so_do_cases_on_one_target_each_but_not_those_on_one_device():
    def case(actors, values, kind):
        return seen(actors, values, 0.9, "case", began=0.1, reasons=[{"column": "item", "kind": kind}])

    whole = case(range(30), range(5), "what")
    assert events([case(range(8), [0], "what"), case(range(8, 16), [1], "what")], [whole]) == ["1: new A", "2: grown A"]
    assert events([case(range(8), [0], "who"), case(range(8, 16), [1], "who")]) == ["1: new A", "1: new B"]


def test_a_ring_with_a_few_of_a_pile_ons_accounts_and_its_target_is_the_same_group():
    pile_on, ring = seen(range(18), [0], 0, "pile-on"), seen(range(13, 31), range(5), 1)
    assert events([pile_on], [ring]) == ["1: new A", "2: grown A"]


def test_groups_that_were_announced_and_turn_out_to_be_one_keep_the_oldest_id():
    one, other = (seen(range(8 * n, 8 * n + 8), [n], n + 0.2, "pile-on", began=n + 0.1) for n in (0, 1))
    whole = seen(range(16), range(5), 2)
    assert events([one], [one, other], [whole]) == ["1: new A", "2: new B", "3: ended B", "3: grown A"]


def test_the_same_accounts_on_new_targets_are_the_same_group_but_not_other_accounts_on_popular_ones():
    ring, moved, rivals = seen(range(9), range(4), 0), seen(range(9), range(4, 8), 1), seen(range(9, 20), range(4), 1)
    assert events([ring], [moved, rivals]) == ["1: new A", "2: new B", "2: grown A"]


def test_a_group_that_ended_is_back_only_if_it_acts_again():
    old, again = (seen(range(9), range(4), active) for active in (0, 5))
    assert events([old], [], [], [], [old], [again]) == ["1: new A", "4: ended A", "6: back A"]


@pytest.mark.parametrize("period", [2, 7])
def test_a_job_that_keeps_returning_goes_quiet_until_it_gains_members_or_stays_away(period):
    def runs(first, count, size=9):
        days = range(first, first + count * period)
        return [[] if (day - first) % period else [seen(range(size), range(4), day + 0.1)] for day in days]

    windows = [*runs(0, 10), *runs(10 * period, 1, 12), *[[]] * 40, *runs(11 * period + 40, 1, 12)[:1]]
    assert events(*windows, window=1) == [
        "1: new A",
        "2: ended A",
        f"{period + 1}: back A",
        f"{10 * period + 1}: grown A",
        f"{12 * period + 2}: ended A",
        f"{11 * period + 41}: back A",
    ]


def test_a_group_may_return_and_be_merged_in_one_window():
    old, other = seen(range(9), range(4), 0), seen(range(20, 29), range(4, 8), 0)
    back, both = seen(range(9), range(4), 5), seen([*range(9), *range(20, 29)], range(8), 5)
    *_, last = events([other, old], *[[other]] * 4, [back, both])
    assert last == "6: grown A"


def test_a_pile_on_that_ended_does_not_hide_the_ring_that_it_was_part_of():
    small, ring = seen(range(6), [0], 0, "pile-on"), seen(range(60), range(12), 0)
    assert events([small], [], [], [], [ring], [ring]) == ["1: new A", "4: ended A", "5: back A"]


def test_added_names_only_values_of_the_alerts_own_block():
    windows = [
        [seen(range(20), [0], 0, "pile-on")],
        [seen([*range(20), "bystander"], [0], 0, "pile-on")],
        [seen(range(21), range(3), 2), seen([*range(20), *"abcde"], [1], 2, "pile-on")],
    ]
    _, (day, grown) = followed(windows)
    assert (day, grown.kind, grown.more) == (3, "grown", {"added": {"user": ["20"], "item": ["1", "2"]}})


def test_a_community_of_the_same_actors_keeps_a_group_going_but_not_a_far_larger_one():
    for size, expected in ((10, []), (100, ["ended"])):
        tracker = Tracker([], 12 * DAY, DAY)
        tracker.advance(DAY, [seen(range(9), range(4), 0)])
        later = [tracker.advance(day * DAY, [], [[key_of(n) for n in range(size)]]) for day in range(2, 20)]
        assert [event.kind for own in later for event in own] == expected


@pytest.mark.exhaustive
def test_the_memory_of_ended_groups_is_bounded_and_keeps_the_latest():
    def gang(n, day):
        return seen(range(2500 * n, 2500 * n + 2500), [n], day - 0.5)

    tracker = Tracker([], DAY, DAY)
    for day in range(1, 41):
        tracker.advance(day * DAY, [gang(day, day)])
    assert sum(len(own["members"]["user"]) for own in tracker.to_json()) <= 50_000 + 2500
    later = tracker.advance(41 * DAY, [gang(1, 41), gang(30, 41), gang(40, 41)])
    assert sorted((event.kind, event.sighting.block["values"]["item"]) for event in later) == [
        ("grown", ["30"]),
        ("new", ["1"]),
    ]
