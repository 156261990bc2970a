"""Which blocks of successive windows are the same group."""

import json

from dcube_spark.results.groups import Sighting, Tracker


def seen(actors, targets, active, kind="ring"):
    members = {"user": list(map(str, actors)), "item": list(map(str, targets))}
    return Sighting({"kind": kind, "values": members}, "", members, active)


def events(*windows):
    """The events of each window, which ends at its number. The tracker is stored and loaded in between."""
    saved, ids, found = [], {}, []
    for end, sightings in enumerate(windows, 1):
        tracker = Tracker(json.loads(json.dumps(saved)), window=12, every=1)
        own = tracker.advance(end, sightings)
        found += [f"{end}: {event.kind} {ids.setdefault(event.group.id, 'ABC'[len(ids) % 3])}" for event in own]
        saved = tracker.to_json()
    return found


def test_a_bystander_a_short_absence_and_a_fading_group_give_no_alert():
    ring, with_one_more, part = (seen(range(n), range(6), 0) for n in (20, 21, 5))
    assert events([ring], [with_one_more], [], [ring], [part], [], [], []) == ["1: new A", "8: ended A"]


def test_members_who_join_one_by_one_are_announced_together():
    assert events(*([seen(range(n), range(6), 0)] for n in range(30, 35))) == ["1: new A", "4: grown A"]


def test_pile_ons_that_turn_out_to_be_one_ring_keep_the_oldest_id():
    one, other = seen(range(8), [1], 0, "pile-on"), seen(range(8, 16), [2], 1, "pile-on")
    whole = seen(range(16), range(5), 2)
    assert events([one], [one, other], [whole]) == ["1: new A", "2: new B", "3: ended B", "3: grown A"]


def test_the_same_accounts_on_new_targets_are_the_same_group_but_not_other_accounts_on_the_same():
    ring, moved, rivals = seen(range(9), range(4), 0), seen(range(9), range(4, 8), 1), seen(range(9, 20), range(4), 1)
    assert events([ring], [moved, rivals]) == ["1: new A", "2: new B", "2: grown A"]


def test_a_group_that_ended_is_new_again_only_if_it_acts_again():
    old, again = (seen(range(9), range(4), active) for active in (0, 5))
    assert events([old], [], [], [], [old], [again]) == ["1: new A", "4: ended A", "6: new B"]


def test_a_pile_on_that_ended_does_not_hide_the_ring_that_it_was_part_of():
    small, ring = seen(range(6), [0], 0, "pile-on"), seen(range(60), range(12), 0)
    assert events([small], [], [], [], [ring], [ring]) == ["1: new A", "4: ended A", "5: new B"]


def test_added_names_only_values_of_the_alerts_own_block():
    tracker = Tracker([], window=12, every=1)
    tracker.advance(1, [seen(range(20), [0], 0, "pile-on")])
    assert tracker.advance(2, [seen([*range(20), "bystander"], [0], 0, "pile-on")]) == []
    (grown,) = tracker.advance(3, [seen(range(21), range(3), 2), seen([*range(20), *"abcde"], [1], 2, "pile-on")])
    assert (grown.kind, grown.more) == ("grown", {"added": {"user": ["20"], "item": ["1", "2"]}})


def test_a_community_of_the_same_actors_keeps_a_group_going_but_not_a_far_larger_one():
    for size, expected in ((10, []), (100, ["ended"])):
        tracker = Tracker([], window=12, every=1)
        tracker.advance(1, [seen(range(9), range(4), 0)])
        later = [tracker.advance(end, [], [list(map(str, range(size)))]) for end in range(2, 20)]
        assert [event.kind for own in later for event in own] == expected
