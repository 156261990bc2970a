"""Logs in which a search for rings easily goes wrong, each with a check of the result.

A case takes a seed, and gives a frame and a function that says whether a result is right. Rings' actors begin with "r".
"""

import numpy as np
import pandas as pd

import dcube_spark as dc
from situations import DAY, HOUR, MINUTE, ROLES, Log, names

CASES = {}


def case(function):
    CASES[function.__name__.replace("_", " ")] = function
    return function


def actors_of(result, kinds=("ring",)):
    return [set(finding.values["actor"]) for finding in result.blocks if finding.kind in kinds]


def is_match(found, planted):
    return len(found & set(planted)) >= 0.8 * max(len(found), len(planted))


def only_ring(planted):
    return lambda result: [is_match(found, planted) for found in actors_of(result)] == [True]


def no_ring(result):
    return not actors_of(result)


def block(log, actors, targets, start, length, fill=1.0, of_actors=0, of_targets=0):
    """A share of all pairs, each within `length` of the start plus its actor's and its target's own delay."""
    down, across = np.nonzero(log.random.random((len(actors), len(targets))) < fill)
    delays = np.broadcast_to(of_actors, len(actors))[down] + np.broadcast_to(of_targets, len(targets))[across]
    return log.add(np.asarray(actors)[down], np.asarray(targets)[across], log.within(start, length, len(down)) + delays)


def traffic(seed, rows, actors, targets, length=90 * DAY):
    log = Log(seed, 0, actors, targets)
    return log.add(log.popular(log.actors, rows), log.popular(log.targets, rows), log.within(0, length, rows))


def sign_ins(seed, rows=20000):
    """A month of 600 staff, the targets, who sign in from home, three offices, eight VPN exits and their phones."""
    log = Log(seed, 0, 1, 600)
    random = log.random
    staff, place = random.integers(600, size=rows), random.choice(4, rows, p=[0.45, 0.3, 0.17, 0.08])
    own = [names("home", 600)[staff], names("office", 3)[staff % 3]]
    addresses = np.choose(place, [*own, random.choice(names("vpn", 8), rows), random.choice(names("phone", 900), rows)])
    seconds = random.integers(30, size=rows) * DAY + random.normal(13 * HOUR, 3 * HOUR, rows).clip(0, DAY - 1)
    return log.add(addresses, log.targets[staff], seconds.astype(int))


@case
def a_password_spray(seed):
    log = sign_ins(seed)
    return block(log, names("r", 10), log.targets[:200], 20 * DAY + 13 * HOUR, 2 * HOUR, 0.7), only_ring(names("r", 10))


@case
def a_subnet_with_four_guesses_each(seed):
    log = sign_ins(seed)
    guesses = np.concatenate([log.random.choice(log.targets[:40], 4, replace=False) for _ in range(200)])
    log.add(np.repeat(names("r", 200), 4), guesses, log.within(20 * DAY, 3 * HOUR, 800))
    return log, only_ring(names("r", 200))


@case
def a_subnet_that_tries_anyone(seed):
    """Its targets say nothing, so it is a pile-on."""
    log = sign_ins(seed)
    log.add(np.repeat(names("r", 250), 4), log.random.choice(log.targets, 1000), log.within(20 * DAY, 6 * HOUR, 1000))
    return (
        log,
        lambda result: [is_match(own, names("r", 250)) for own in actors_of(result, ("ring", "pile-on"))] == [True],
    )


@case
def a_farm_whose_members_take_turns(seed):
    log = Log(seed)
    block(log, names("r", 25), names("note", 80), 0, 10 * MINUTE, 0.4, of_targets=log.within(0, 90 * DAY, 80))
    return log, only_ring(names("r", 25))


@case
def a_burst_in_a_small_log(seed):
    log = traffic(seed, 500, 500, 150, 12 * HOUR)
    return block(log, names("r", 6), names("k", 5), 11 * HOUR, 10 * MINUTE), only_ring(names("r", 6))


@case
def a_starter_pack(seed):
    log = traffic(seed, 15000, 2500, 600)
    sides = log.random.choice(log.actors, 80, replace=False), log.random.choice(log.targets[:200], 20, replace=False)
    return block(log, *sides, 0, 2, of_actors=log.within(0, 90 * DAY, 80)), no_ring


def quest(seed):
    """A log in which 400 people each take six steps in one sitting, over a week or two, and those steps."""
    log = Log(seed)
    people, steps = log.random.choice(log.actors, 400, replace=False), log.targets[200:206]
    block(log, people, steps, 40 * DAY, 300, 0.9, log.within(0, [14, 7][seed % 2] * DAY, 400), 300 * np.arange(6))
    return log, steps


@case
def a_script_among_people_who_do_one_quest(seed):
    log, steps = quest(seed)
    return block(log, names("r", 30), steps, 45 * DAY, 120, of_targets=600 * np.arange(6)), only_ring(names("r", 30))


@case
def a_new_country(seed):
    log = traffic(seed, 100_000, 20_000, 3000)
    log.add(
        log.popular(names("c", 1500), 8000), log.popular(names("d", 200), 8000), log.within(75 * DAY, 15 * DAY, 8000)
    )
    return block(log, log.actors[1000::650], log.targets[900:912], 40 * DAY, 7 * DAY), only_ring(log.actors[1000::650])


@case
def one_date_in_1970(seed):
    log, rows = Log(seed, 0, 2000, 800), 20000
    actors = log.popular(np.arange(2000), rows)
    country = np.where(log.random.random(rows) < 0.95, actors % 20, log.random.integers(20, size=rows))
    seconds = np.append(-1735689600, log.within(0, 90, rows - 1) * DAY)
    log.add(log.actors[actors], log.targets[log.popular(np.arange(40), rows) * 20 + country], seconds)
    block(log, log.actors[100::63], log.targets[300:312], 40 * DAY, 7 * DAY, 0.9)
    log.parts[-1]["time"] = log.parts[-1].time.dt.floor("D")
    return log, only_ring(log.actors[100::63])


@case
def quick_bots(seed):
    """The pause between a bot's hits goes from 1 to 60 seconds with the seed."""
    log, pause = traffic(seed, 3000, 1500, 400, 365 * DAY), [1, 5, 10, 11, 60][seed % 5]
    block(log, names("r", 30), names("k", 8), 100 * DAY, 1, 1, log.within(0, DAY, 30), pause * np.arange(8))
    return log, only_ring(names("r", 30))


@case
def four_listings_on_the_same_five_days(seed):
    log = Log(seed)
    block(log, names("r", 40), log.targets[100:104], 30 * DAY, 5 * DAY)
    return log, lambda result: only_ring(names("r", 40))(result) and not result.blocks[0].in_waves


@case
def a_page_with_images_in_the_news(seed):
    log = Log(seed)
    readers, times = log.random.choice(log.actors, 500, replace=False), log.within(0, 90 * DAY, 500)
    times[:400] = log.within(50 * DAY, DAY, 400)
    return block(log, readers, names("image", 6), 0, 2, of_actors=times), no_ring


@case
def days_as_numbers(seed):
    """Twenty accounts, each in a fortnight of its own. Dates and day numbers must give the same answer."""
    log = traffic(seed, 3000, 1500, 400, 365 * DAY)
    block(log, names("r", 20), names("k", 8), 100 * DAY, 14 * DAY, of_actors=log.within(0, 150 * DAY, 20))
    log.parts = [part.assign(time=part.time.dt.floor("D")) for part in log.parts]
    numbered = log.frame.assign(time=log.frame.time.dt.day_of_year)

    def is_right(result):
        other = dc.rings(numbered, **ROLES, bucket={"time": 1}, quiet=True)
        said = [(actors_of(own), own.communities) for own in (result, other)]
        return said[0] == said[1] != ([], 0)

    return log, is_right


def _crowded(seed, rings, pages, shape, days, share):
    log = traffic(seed, 200_000, 80_000, 20_000)
    sets = [(rings, *shape, "r"), (pages, 95, 4, "v")]
    for count, actors, targets, prefix in sets:
        number, down, across = (axis.ravel() for axis in np.indices((count, actors, targets)))
        seconds = log.within(0, (90 - days) * DAY, count)[number] + log.within(0, days * DAY, len(number))
        if prefix == "v":
            seconds = log.within(0, 90 * DAY, count * actors)[number * actors + down] + across
        own = prefix + pd.Series(number).astype(str) + "-"
        log.add(own + pd.Series(down).astype(str), own + pd.Series(across).astype(str), seconds)

    def is_right(result):
        found = actors_of(result)
        right = sum(is_match(own, names(min(own).split("-")[0] + "-", shape[0])) for own in found if min(own)[0] == "r")
        return right >= share * max(rings, len(found))

    return log, is_right


@case
def ten_rings_among_a_thousand_pages(seed):
    return _crowded(seed, 10, 1000, (15, 10), 20, 0.9)


@case
def two_thousand_rings(seed):
    return _crowded(seed, 2000, 0, (12, 8), 1, 0.95)
