"""The search for rings counts and weighs as its naive twin does, and its answer does not depend on how it is run."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import dcube_spark as dc
from dcube_spark.search.rings import climbing, kinds
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.scouts import Scouts
from dcube_spark.search.rings.settings import Settings
from hard_logs import block, traffic
from naive_rings import Twin, Weighed
from situations import DAY, HOUR, MINUTE, ROLES, Log, names


def mixed(seed):
    """Four stretches, with rings, pile-ons, each sort of community, pairs that come back and rows that are doubled."""
    log = Log(seed, 7000, 900, 300).ring(8).ring(9, np.arange(5, 85, 16) * DAY, MINUTE, prefix="w", skip=10)
    log.crowd(names("p", 25), "t9", 70 * DAY, 10 * MINUTE).crowd(log.actors[:40], "t99", 20 * DAY, HOUR)
    block(log, names("local", 40), names("diner", 20), 0, 90 * DAY, 0.3)
    block(log, log.actors[100:160], names("image", 4), 0, 2, of_actors=log.within(0, 90 * DAY, 60))
    for day in range(0, 90, 6):
        block(log, names("probe", 6), names("host", 6), day * DAY, 6 * DAY)
    again = log.frame.sample(600, replace=True, random_state=seed)
    later = again.time + log.random.choice([0, 60, DAY], 600).astype("m8[s]")
    return pd.concat([log.frame, again.assign(time=later)], ignore_index=True)


def twin_of(frame):
    return Twin(
        list(zip(frame.actor, frame.target, frame.time.to_numpy().astype("M8[s]").astype(int).tolist(), strict=True))
    )


def rings(frame, **options):
    return dc.rings(frame, **ROLES, communities=True, quiet=True, **options)


@pytest.fixture
def settings(monkeypatch):
    return lambda **given: monkeypatch.setattr("dcube_spark.workflows.rings.Settings", partial(Settings, **given))


@pytest.mark.parametrize(("seed", "neighbourhood"), [(0, 10**6), (1, 3000)])
def test_the_groups_that_climbs_pass_through_are_weighed_as_the_twin_does(seed, neighbourhood, settings, monkeypatch):
    frame, met, timed = mixed(seed), [], climbing.timed
    settings(neighbourhood=neighbourhood)
    monkeypatch.setattr(climbing, "timed", lambda *given: met.append(timed(*given)) or met[-1])
    rings(frame, part_size=900)
    twin, habits = twin_of(frame), set()
    # A task knows how busy an actor is only if it has two visits there, as any member has once its start has moved.
    met = [counts for counts in met if counts.visits.sizes[0][counts.sides[0]].min() > 1]
    met = [own for _, own in sorted({-c.evidence: c for c in met if len(c.sides[1]) > 1}.items())]
    for counts in met[:30] + met[30 :: len(met) // 20]:
        actors, targets = (codes[own].tolist() for codes, own in zip(counts.visits.codes, counts.sides, strict=True))
        naive = Weighed(
            twin, set(actors), dict(zip(targets, zip(counts.firsts, counts.lasts, strict=True), strict=True))
        )
        assert (counts.seen, counts.expected) == (len(naive.inside), pytest.approx(naive.expected))
        assert counts.evidence == pytest.approx(naive.evidence, abs=0.002)
        assert counts.visits.codes[0][counts.likely_actors()].tolist() == naive.likely_actors()
        assert kinds.verdict(counts)[1] == naive.habit
        habits.add(naive.habit)
    assert (len(twin.traffic) > 1, habits) == (True, {None, "taste", "bundle", "routine"})


@pytest.mark.parametrize("pairs", [0, 10**6])
def test_actors_put_forward_the_pairs_that_the_twin_lists(pairs, settings, monkeypatch):
    frame, given, best = mixed(2), [], Pairing.best
    settings(pairs=pairs)
    monkeypatch.setattr(Pairing, "best", lambda self, records: given.append((self, records)) or best(self, records))
    assert bool(rings(frame, part_size=900).limits) == (pairs == 0)
    records = [row for _, columns in given for row in zip(*(column.tolist() for column in columns), strict=True)]
    assert sorted(records) == twin_of(frame).shared_actors(given[0][0].reach)


@pytest.mark.parametrize("seed", [3, 4])
def test_the_findings_have_the_twins_figures(seed):
    frame = mixed(seed)
    twin, found = twin_of(frame), [f for f in rings(frame).blocks if f.kind != "community" and not f.in_waves]
    assert [finding.kind for finding in found] == ["ring", "pile-on", "pile-on"]
    for finding in found:
        actors, targets = (
            {own[v] for v in values} for own, values in zip(twin.numbers, finding.values.values(), strict=False)
        )
        span = [twin.numbers[2][int(pd.Timestamp(time).timestamp())] for time in finding.span.values()]
        if finding.kind == "ring":
            naive = Weighed(twin, actors, dict.fromkeys(targets, span))
            options, evidence = [(len(naive.inside), naive.expected)], naive.evidence
        else:
            figures = list(twin.pile_on(*targets, *span))
            options, evidence = [own[:2] for own in figures], max(own[2] for own in figures)
        assert (finding.pairs, finding.expected) in [
            (seen, pytest.approx(expected, rel=0.01)) for seen, expected in options
        ]
        assert finding.evidence == pytest.approx(evidence, abs=0.06)


def test_small_neighbourhoods_are_widened_until_they_give_the_same_rings(settings):
    frame = mixed(5)
    whole = [finding.to_json() for finding in rings(frame).blocks if finding.kind != "community"]
    settings(neighbourhood=1000, pairs=0)
    assert [finding.to_json() for finding in rings(frame).blocks if finding.kind != "community"] == whole


@pytest.mark.parametrize("neighbourhood", [10**6, 100])
def test_the_bytes_do_not_depend_on_order_parts_threads_or_memory(neighbourhood, settings):
    frame = mixed(6)
    settings(neighbourhood=neighbourhood, misses=10)
    expected = rings(frame).to_json()
    assert rings(frame[::-1], part_size=397, threads=3).to_json() == expected
    assert rings(frame, memory="100MB", threads=1, part_size=1500).to_json() == expected
    assert ("only a sample" in expected) == (neighbourhood == 100)


def test_crawlers_on_many_pages_are_not_followed_once_for_each(settings, monkeypatch):
    log, sent, rows = Log(0, 3000, 800, 3000), [], Scouts.rows
    pages = [*names("page", 100), *names("image", 100)]
    block(log, names("crawler", 5), [*pages, *log.targets], 0, 90 * DAY)
    for n in range(100):
        block(log, names(f"reader{n}-", 8), pages[n::100], 0, 1, of_actors=log.within(0, 90 * DAY, 8))
    settings(neighbourhood=10_000, pairs=0)
    monkeypatch.setattr(Scouts, "rows", lambda *given: sent.append(rows(*given)) or sent[-1])
    assert rings(log.frame).blocks == []
    assert 0 < sum(len(columns[0]) for columns in sent) < len(log.frame)


def test_each_limit_that_applies_is_shown_and_effort_raises_it(settings):
    log = Log(0, 3000, 800, 300)
    for n in range(6):
        log.ring(prefix=f"r{n}-", skip=6 * n, starts=[10 * n * DAY] * 6)
    settings(pairs=0, starts=1, visits_per_start=10**6)
    result, harder = rings(log.frame), rings(log.frame, effort=100)
    assert [word for limit in result.limits for word in ("pile-ons", "pair of", "untried") if word in limit] == [
        "pile-ons",
        "pair of",
        "untried",
    ]
    assert repr(result).count("Limit of effort") == 3
    assert [sum(finding.kind == "ring" for finding in own.blocks) for own in (result, harder)] in ([1, 6], [2, 6])
    assert harder.limits == []


def test_a_flood_whose_actors_share_no_target_is_no_untried_start(settings):
    log = traffic(0, 8000, 800, 3000)
    log.add(np.repeat(names("r", 250), 4), log.random.choice(log.targets, 1000), log.within(20 * DAY, 6 * HOUR, 1000))
    settings(neighbourhood=4000)
    result = rings(log.frame)
    assert ([(finding.kind, finding.shape[0]) for finding in result.blocks], result.limits) == ([("pile-on", 250)], [])
