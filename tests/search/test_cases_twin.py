"""The search over every column counts and weighs as its naive twin does, however it is run, and says what is true."""

import json
import math
import random
import re
import statistics
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

import dcube_spark as dc
import naive_cases as naive
from dcube_spark.search.cases import members as rolls
from dcube_spark.search.cases import search
from dcube_spark.search.cases.agreements import Ballots, Trait
from dcube_spark.search.cases.bearing import Agreement
from dcube_spark.search.cases.census import VOTE, Usual, by_actor, count_facets
from dcube_spark.search.cases.court import Court
from dcube_spark.search.cases.facets import BORN, HOW, NUMBER, PLAIN, TIME, WHAT, WHEN, WHO, Facet
from dcube_spark.search.cases.facets import HOUR as HOUR_FORM
from dcube_spark.search.cases.habits import Sharers, habits_of
from dcube_spark.search.cases.leads import CHAIN, SHARED, TRANSFERS, Lead
from dcube_spark.search.cases.members import Members, Roll, earned, members_of
from dcube_spark.search.cases.merging import merged, operations, without_repeats
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.search.cases.verdict import RECYCLED, Jury, Weighed, risk_of
from dcube_spark.search.rings.groups import RING
from naive_cases import DAY, FIRST_DAY, FIRST_ROW, Poll, Range, Twin

START, HOUR = 1_740_000_000, 3600
SUBNET, HOURS = "ip (subnet)", "time (hour of the day)"
ROLES = {"device": WHO, "card": WHO, "ip": WHO, "product": WHAT, "event": HOW, "amount": HOW}
KINDS = ROLES | {SUBNET: WHO, "time": WHEN, HOURS: HOW, FIRST_ROW: BORN, FIRST_DAY: BORN}
ORDERED = "time", "amount", FIRST_ROW
SETTINGS = ScanSettings()


def seeds(quick):
    return lambda test: pytest.mark.quick_cases(quick)(pytest.mark.parametrize("seed", range(12))(test))


def codes(values):
    return np.array(list(values), np.int32)


def shop(seed):
    """A farm, a chain of cards and devices, and stuffing. It is so small that every member and every row votes."""
    chance, rows = random.Random(seed), []

    def add(n, **given):
        event = given.get("event") or chance.choice(["view", "view", "view", "order", "review"])
        row = {
            "actor": f"a{n:03}",
            "time": START + chance.randrange(60 * DAY),
            "device": f"d{n}" if chance.random() < 0.95 else f"d{chance.randrange(90)}",
            "card": f"c{n}" if event == "order" else None,
            "ip": f"10.0.{n % 45}.{n}",
            "product": f"p{int(40 * chance.random() ** 2)}" if event != "login" else None,
            "event": event,
            "amount": chance.randrange(5, 200) + 0.5 if event == "order" else None,
        }
        row = {name: None if chance.random() < 0.02 else value for name, value in (row | given).items()}
        rows.extend([row] * chance.choice([1, 1, 1, 1, 2, 3]))

    for n in range(90):
        for _ in range(chance.randint(1, 7)):
            add(n)
    for n in range(90, 90 + chance.randint(14, 20)):
        if n % 3 == 0:
            add(n, time=START + 5 * DAY + chance.randrange(DAY))
        for target in chance.sample(range(5), 4):
            time = START + (20 + target) * DAY + chance.randrange(HOUR)
            add(n, device=f"farm{n % 2}", product=f"fake{target}", event="review", time=time)
    for n in range(110, 110 + chance.randint(10, 15)):
        add(n, event="view")
        for _ in range(2):
            shared = {"card": f"stolen{n // 2}", "device": f"mule{(n + 1) // 2}"}
            add(n, event="order", amount=900.5 + chance.randrange(9), product="gift", **shared)
    for n in chance.sample(range(90), 25):
        add(n, event="login", device=None, ip=f"10.9.9.{chance.randrange(6)}", time=START + 40 * DAY + n * 60)
    return rows


def table_of(rows):
    types = {"time": pa.timestamp("s")}
    return pa.table({name: pa.array([row[name] for row in rows], types.get(name)) for name in rows[0]})


def scan(rows, **options):
    role = {name: kind for name, kind in ROLES.items() if name in rows[0]}
    return dc.scan(table_of(rows), "actor", "time" if "time" in rows[0] else None, role=role, quiet=True, **options)


class Tasks:
    """A scanner that deals out the actors, and then the leads, among so many tasks, in any order."""

    def __init__(self, columns, tasks=1):
        self.columns, self._tasks, self._random = columns, tasks, np.random.default_rng(tasks)
        self.parts = [by_actor(SETTINGS.actor_rows, part) for part in self._dealt(columns)]

    def _dealt(self, columns):
        order = self._random.permutation(len(columns[0]))
        tasks = self._random.integers(self._tasks, size=columns[0].max(initial=0) + 1)[columns[0][order]]
        return [[column[order[tasks == task]] for column in columns] for task in set(tasks) or [0]]

    @staticmethod
    def _collected(function, parts):
        columns = [np.concatenate(some) for some in zip(*map(function, parts), strict=True)]
        return [column[np.lexsort(columns[2::-1])] for column in columns]

    def sums(self, name, function, sizes):
        sums = [np.zeros(size, np.int64) for size in sizes]
        for part in self.parts:
            for total, (keys, amounts) in zip(sums, function(part), strict=True):
                np.add.at(total, keys, 1 if amounts is None else amounts)
        return sums

    def rows(self, name, function, width):
        return self._collected(function, self.parts)

    def regrouped_rows(self, name, first, loads, second, width):
        return self._collected(second, self._dealt(self._collected(first, self.parts)))


def scanned(rows, **options):
    """A scan's result, its leads, and its view of the log, which can still be asked questions."""
    seen, leads_in = [], search.leads_in

    def watched(log):
        seen.extend([leads_in(log), replace(log, scanner=Tasks(log.scanner.rows("all", list, log.width + 1)))])
        return seen[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "leads_in", watched)
        return scan(rows, **options), *seen


def traits_in(log, leads):
    return Court(log, 0)._traits(leads)


def roll_in(log, leads, traits):
    roll = Roll(log.rows_of(leads), leads, traits, log.facets)
    return members_of(log.scanner.rows("roll", roll, rolls.FIELDS), traits)


class Both:
    """One log as the product and the twin see it. A code is a value's place among the others."""

    def __init__(self, seed):
        self.rows = shop(seed)
        self.result, self.found, self.log = scanned(self.rows, part_size=300)
        derived = [
            row | {SUBNET: row["ip"] and row["ip"].rpartition(".")[0] + ".0/24", HOURS: time and time // HOUR % 24}
            for row in self.rows
            for time in [row["time"]]
        ]
        self.twin, self.names = Twin(derived, KINDS, ORDERED), [facet.name for facet in self.log.facets]
        self.values = {name: sorted({row[name] for row in derived} - {None}) for name in derived[0]}
        self.values |= {name: sorted(self.twin.census[name].votes) for name in (FIRST_ROW, FIRST_DAY)}
        self.values[HOURS] = range(24)
        chance = random.Random(seed)
        self.leads = [*self.found[::4], *self.found[-4:], *(self._any_lead(chance) for _ in range(16))]

    def _any_lead(self, chance):
        def some(name, share):
            size = len(self.values[name])
            return codes(sorted(chance.sample(range(size), math.ceil(size * share))))

        names = chance.sample(["device", "card", SUBNET, "product"], chance.choice([1, 1, 2, 3]))
        ties = {self.names.index(name): some(name, chance.choice([0.05, 0.3, 0.9])) for name in names}
        span = chance.choice([None, tuple(sorted(chance.sample(range(len(self.values["time"])), 2)))])
        return Lead(SHARED, ties, chance.choice([None, some("actor", 0.5)]), len(self.values["actor"]), span)

    def decoded(self, name, some):
        values = [self.values[name][code] for code in some]
        return Range(*values) if name in ORDERED else set(values)

    def naive(self, lead):
        ties = {self.names[number]: self.decoded(self.names[number], some) for number, some in lead.ties.items()}
        actors = None if lead.actors is None else self.decoded("actor", lead.actors)
        return naive.Lead(ties, actors, lead.span and self.decoded("time", lead.span))


both = cache(Both)


# Counting and weighing


@seeds(2)
def test_the_census_is_the_twins(seed):
    own = both(seed)
    assert {facet.name: facet.kind for facet in own.log.facets} == KINDS
    for name, usual in zip(own.names, own.log.usual, strict=True):
        census, values = own.twin.census[name], own.values[name]
        assert (usual.votes / VOTE).tolist() == pytest.approx([census.votes[value] for value in values], abs=1e-4)
        assert usual.sharers.tolist() == [census.sharers[value] for value in values]
        assert usual.rows.tolist() == [census.rows[value] for value in values]
        assert (usual.actors, usual.returning) == (census.actors, census.returning)
        assert usual.loyalty == pytest.approx(census.loyalty, abs=1e-5)
    seconds = {own.names[number]: some.tolist() for number, some in own.log.seconds.items()}
    assert seconds == {name: own.values[name] for name in ("time", FIRST_ROW, FIRST_DAY)}


def test_an_actor_none_of_whose_rows_has_a_time_has_no_first_row():
    times = {0: START, 1: START + 1, 2: None}
    log = scanned([{"actor": actor, "time": time, "device": f"d{actor % 2}"} for actor, time in times.items()])[2]
    actors = {own.name: usual.actors for own, usual in zip(log.facets, log.usual, strict=True)}
    assert (actors[FIRST_ROW], actors[FIRST_DAY]) == (2, 2)


@seeds(2)
def test_a_lead_has_the_twins_rows(seed):
    own = both(seed)
    (columns,) = own.log.scanner.parts
    cells = [columns[0], *(facet.of(columns) for facet in own.log.facets)]
    names = "actor", *own.names
    cells = [[[*own.values[name], None][code] for code in some] for name, some in zip(names, cells, strict=True)]
    table, (leads, rows) = list(zip(*cells, strict=True)), own.log.rows_of(own.leads)(columns)
    for number, lead in enumerate(own.leads):
        expected = Counter(tuple(row[name] for name in names) for row in own.twin.rows_of(own.naive(lead)))
        assert Counter((table[row], columns[-1][row]) for row in rows[leads == number]) == Counter([*expected.items()])


@seeds(2)
def test_a_lead_has_the_twins_best_sets_and_ranges(seed):
    own, seen = both(seed), set()
    assert max(map(len, own.twin.distinct_rows.values())) <= SETTINGS.voting_rows
    leads = [replace(lead, size=min(lead.size, SETTINGS.voters // 2)) for lead in own.leads]
    for lead, traits in zip(leads, traits_in(own.log, leads), strict=True):
        for number, name in enumerate(own.names):
            poll, trait = Poll(own.twin, own.naive(lead), name), traits.get(number)
            poll.size = len(own.values[name])
            assert (trait.surprise - trait.cost if trait else 0) == pytest.approx(poll.best(), abs=0.02)
            if trait:
                values = own.decoded(name, trait.values)
                figures = poll.figures(values)
                assert (values in poll.options(), trait.voters) == (True, len(poll.ballots))
                assert (trait.share, trait.usual) == pytest.approx(figures[:2], abs=1e-4)
                assert (trait.surprise, trait.cost) == pytest.approx(figures[2:], abs=0.02)
                seen.add(name)
    assert seen == set(KINDS)


@seeds(2)
def test_each_member_has_the_twins_roll(seed):
    own, chance = both(seed), random.Random(seed)
    traits = [chance.sample([*some.values()], min(len(some), 5)) for some in traits_in(own.log, own.leads)]
    for lead, chosen, members in zip(own.leads, traits, roll_in(own.log, own.leads, traits), strict=True):
        roll = own.twin.roll(own.naive(lead))
        assert [own.values["actor"][code] for code in members.actors] == sorted(roll)
        for n, actor in enumerate(sorted(roll)):
            member, tie, (rows, comparable, values) = members.take(n), own.names[members.facets[n]], roll[actor]
            assert (member.rows, member.comparable, member.breadth) == (len(rows), comparable, len(values))
            assert (tie, own.values[tie][member.values]) in values
            for trait, share, example in zip(chosen, member.shares, member.examples, strict=True):
                name = own.names[trait.facet]
                wanted = own.decoded(name, trait.values)
                expected, examples = naive.share_of(rows, name, wanted), {r[name] for r in rows if r[name] in wanted}
                assert math.isnan(share) if expected is None else abs(share - expected) < 0.001
                assert own.values[name][example] in examples if example >= 0 else not examples


# Chains


def every_level(levels):
    return {nodes for level in levels.values() for nodes in level}


@seeds(2)
def test_chains_are_the_twins_components_at_each_size_of_hub(seed):
    chance, rows = random.Random(seed), []
    for name in ("device", "card"):
        groups = [chance.sample(range(400), size) for size in [2] * 70 + [3] * 8 + [5, 6, 10, 11, 30, 31, 101]]
        groups += [[busy, chance.randrange(400)] for busy, links in [(0, 7), (1, 20)] for _ in range(links)]
        groups += [[n] for n in range(400) for _ in range(2)]
        for number, group in enumerate(groups):
            rows += [{"actor": n, "device": None, "card": None, name: f"v{number:04}"} for n in group]
    _, leads, log = scanned(rows + rows[:50], part_size=700)
    twin = Twin([row | {"time": None} for row in rows], {"device": WHO, "card": WHO}, ())
    levels = twin.chains(twin.kinds)
    found = [
        frozenset(
            [("actor", n) for n in lead.actors.tolist()]
            + [(log.facets[number].name, f"v{code:04}") for number, some in lead.ties.items() for code in some]
        )
        for lead in leads
        if lead.origin == CHAIN
    ]
    chains = [own for own in every_level(levels) if 5 <= sum(name == "actor" for name, _ in own) < len(own) - 1]
    assert Counter(found) == Counter(chains)
    assert len(set(map(frozenset, levels.values()))) == len(levels)


def circle(width):
    """Ten actors pay with two cards each and have eight rows with none. A card has twice `width` of them."""
    rows = [{"actor": n, "card": f"c{(n // width + step) % (10 // width)}"} for n in range(10) for step in (0, 1)]
    rows += [{"actor": n, "card": None} for n in range(10)] * 8
    return rows + [{"actor": n, "card": f"c{n}"} for n in range(10, 99)]


@pytest.mark.parametrize("width", [1, 2], ids=["two on a card", "four on a card"])
def test_a_chain_that_nothing_bears_out_is_listed(width):
    assert [list(case.values["actor"]) for case in scan(circle(width)).blocks] == [list(range(10))]


def transfer_leads(pairs):
    leads = scanned([{"actor": one, "payee": other} for one, other in pairs], counterparty="payee", part_size=200)[1]
    everyone = sorted({actor for pair in pairs for actor in pair} - {None})
    return [frozenset(everyone[code] for code in lead.actors) for lead in leads if lead.origin == TRANSFERS]


@seeds(2)
def test_transfers_join_the_twins_components_at_each_size_of_hub(seed):
    chance = random.Random(seed)
    pairs = [(chance.randrange(300), chance.randrange(400)) for _ in range(200)]
    for hub, size in enumerate([5, 6, 10, 11, 30, 31, 101], 1000):
        pairs += [(hub, other)[:: chance.choice([1, -1])] for other in chance.sample(range(600), size)]
    pairs += [*pairs[:30], *(pair[::-1] for pair in pairs[:9]), *((n, n) for n in range(40)), (1, None), (None, 2)]
    levels = naive.transfers(pairs)
    assert Counter(transfer_leads(pairs)) == Counter(own for own in every_level(levels) if len(own) >= 5)
    assert len(set(map(frozenset, levels.values()))) == len(levels)


# How it is run


def plain(given):
    return json.dumps(given, default=np.ndarray.tolist)


@seeds(1)
def test_no_answer_depends_on_which_actors_or_leads_share_a_task(seed):
    own = both(seed)
    # So few vote that members and rows are sampled too.
    log = replace(own.log, settings=replace(SETTINGS, voters=8, voting_rows=2))

    def answers(log, leads):
        traits = traits_in(log, leads)
        members = roll_in(log, leads, [[*some.values()][:6] for some in traits])
        return [plain(pair) for pair in zip(traits, members, strict=True)]

    expected, dealt = answers(log, own.leads), replace(log, scanner=Tasks(log.scanner.columns, 5))
    assert answers(dealt, own.leads) == expected
    assert answers(log, own.leads[::-1]) == expected[::-1]
    assert [answers(log, [lead])[0] for lead in own.leads[::6]] == expected[::6]
    assert Court(dealt, 0)._habits() == Court(log, 0)._habits()


@seeds(1)
def test_the_bytes_do_not_depend_on_order_parts_or_threads(seed):
    own = both(seed)
    shuffled = random.Random(seed).sample(own.rows, len(own.rows))
    for result in scan(shuffled, threads=1), scan(own.rows[::-1], part_size=170, threads=2):
        assert result.to_json() == own.result.to_json()
        assert result.actors().equals(own.result.actors())


# What is said

SPOKEN = {name: name for name in (*ROLES, "time")} | {
    "subnet": SUBNET,
    "hour of the day": HOURS,
    "first row": FIRST_ROW,
    "first day": FIRST_DAY,
}
PLURALS = {"devices": "device", "cards": "card", "addresses": "ip", "subnets": SUBNET, "products": "product"}
NAME, MOMENT = "|".join(SPOKEN), r"\d{4}-[-\d :]*\d"


def parsed(name, text):
    if name in ("time", FIRST_ROW, FIRST_DAY):
        return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())
    return float(text) if name in ("amount", HOURS) else text


def things(case, text):
    """The facet and the values that a phrase names or counts, and their number. Those it counts are in the case."""
    if found := re.fullmatch(r"(?:one of |about \d+ each of )?the same (\d+) (\w+)", text):
        name = PLURALS[found[2]]
        listed = case.values[name.split()[0]]
        return name, {value for value in listed if ("/" in value) == (name == SUBNET)}, int(found[1])
    name, values = re.fullmatch(rf"({NAME}) (.*)", text).groups()
    return SPOKEN[name], set(values.split(" or ")), values.count(" or ") + 1


def trait_said(case, text):
    if hours := re.fullmatch("act in the hours (.*)", text):
        runs = [re.fullmatch(r"(\d\d):00 to (\d\d):59", run).groups() for run in re.split(", | and ", hours[1])]
        return HOURS, {hour for first, last in runs for hour in range(int(first), int(last) + 1)}, 0
    if days := re.fullmatch(r"first appear on one of (\d+) days", text):
        return FIRST_DAY, {parsed(FIRST_DAY, day) for day in case.values["time"]}, int(days[1])
    if days := re.fullmatch("first appear on (.*)", text):
        return FIRST_DAY, {parsed(FIRST_DAY, day) for day in days[1].split(" or ")}, 0
    if found := re.fullmatch(r"(act|first appear|have amount) (?:from |at )?(.*)", text):
        name, ends = {"act": "time", "first appear": FIRST_ROW}.get(found[1], "amount"), found[2].split(" to ")
        return name, Range(parsed(name, ends[0]), parsed(name, ends[-1])), 0
    return things(case, text.removeprefix("have "))


def lead_said(case):
    pattern = rf"All (\d+) actors (?:share|act on) (.*?)(?: from ({MOMENT}) to ({MOMENT}))?, in (\d+) rows\. "
    count, named, first, last, rows = re.match(pattern, case.reasons[0]["text"]).groups()
    ties = [things(case, text) for text in re.split(" or (?:share|act on) ", named)]
    assert [len(values) for _, values, _ in ties] == [number for _, _, number in ties]
    span = first and Range(parsed("time", first), parsed("time", last))
    return naive.Lead({tie[0]: tie[1] for tie in ties}, set(case.values["actor"]), span), int(count), int(rows)


def rows_with(twin, name):
    return "rows" if twin.census[name].rows.total() == len(twin.rows) else f"rows with any {name.split()[0]}"


def how_common(twin, name, values):
    unit, some, everyone = twin.in_all(name, values)
    if unit == "rows":
        have = "are in that range" if name in ORDERED else "have one of those" if len(values) > 1 else "have it"
        return f"In the whole log, {some / everyone:.1%} of the {rows_with(twin, name)} {have}."
    return f"Of all {everyone} actors{' that have one' * (everyone < len(twin.of_actor))}, {some} do."


@seeds(2)
def test_every_count_in_a_cases_reasons_is_true_of_the_table(seed):
    own = both(seed)
    assert {case.verdict for case in own.result.blocks} >= {"strong", "victims"}
    for case in own.result.blocks:
        lead, count, rows = lead_said(case)
        roll, (first, *others) = own.twin.roll(lead), case.reasons
        assert (set(roll), count, rows) == (lead.actors, len(roll), sum(len(member.rows) for member in roll.values()))
        assert case.actors.masses.tolist() == [len(roll[actor].rows) for actor in case.values["actor"]]
        assert case.actors.totals.tolist() == [len(own.twin.of_actor[actor]) for actor in case.values["actor"]]
        tying = [name for name in lead.ties if name.split()[0] == first["column"]]
        assert any(how_common(own.twin, name, lead.ties[name]) in first["text"] for name in tying)
        breadth = statistics.median(len(member.values) for member in roll.values())
        focus = [len(member.rows) / member.comparable for member in roll.values()]
        share = f"{statistics.median(focus):.1%} of its {rows_with(own.twin, tying[0])}"
        median = f"{breadth:g} of them, and they make up {share}." if breadth > 1 and len(lead.ties) == 1 else ""
        assert first["text"].partition(" The median member has ")[2] == median
        assert re.findall(r"about (\d+) each of", first["text"]) in ([], [str(int(breadth))])
        assert not case.victims or f"victims: {sum(share <= 0.5 for share in focus)} of them" in case.why
        for reason in others:
            some, total, text, rest = re.fullmatch(r"(?:All|(\d+) of the) (\d+) (.*?)\. (.*)", reason["text"]).groups()
            name, values, number = trait_said(case, text)
            having = sum(any(row[name] in values for row in member.rows) for member in roll.values())
            assert (int(some or total), int(total)) == (having, count)
            assert number <= len(values), reason
            assert rest.startswith(how_common(own.twin, name, values))


@seeds(2)
def test_each_actors_own_reason_is_true_of_its_rows(seed):
    own = both(seed)
    for case in own.result.blocks:
        roll = own.twin.roll(lead_said(case)[0])
        traits = [trait_said(case, re.match(r"\D*[\d of the]*\d (.*?)\. ", r["text"])[1]) for r in case.reasons[1:]]
        start = "Looks like a victim: its rows in the case have" if case.victims else "Has"
        for actor, reason in zip(case.values["actor"], case.own_reasons.to_pylist(), strict=True):
            rows, _, values = roll[actor]
            said = re.fullmatch(rf"{start} (.*), as one of the {len(roll)} actors of case {case.rank}\.", reason)[1]
            more = re.search(r" \(and (\d+) more of the case's\)", said)
            parts = re.split(", | and ", said.replace(more[0], "") if more else said)
            parts = [re.fullmatch(rf"({NAME}) (.*)", part).groups() for part in parts]
            tie, *rest = [(SPOKEN[name], parsed(SPOKEN[name], value)) for name, value in parts]
            assert (tie in values, int(more[1]) if more else 0) == (True, len(values) - 1)
            has = {name: {row[name] for row in rows if row[name] in some} for name, some, _ in traits}
            assert [name for name, _ in rest] == [name for name in has if has[name]]
            assert all(value in has[name] for name, value in rest)


@pytest.mark.parametrize("others", [{}, {"plan": "free"}], ids=["alone", "beside a full column"])
def test_the_share_of_a_members_rows_is_of_the_rows_that_it_is_said_to_be_of(others):
    (case,) = scan([row | others for row in circle(2)]).blocks
    assert case.reasons[0]["text"].endswith("they make up 100.0% of its rows with any card.")


# Small logs, in codes


def small_log(facets, *columns, tasks=1):
    scanner = Tasks([*map(codes, columns), np.ones(len(columns[0]), np.int32)], tasks)
    usual = [Usual.of(scanner.sums("census", partial(count_facets, [f]), [f.size] * 3 + [3])) for f in facets]
    return Log(scanner, SETTINGS, int(max(columns[0])) + 1, len(columns), facets, usual, {}, [])


def facet(source, size, kind, form=PLAIN):
    return Facet(f"column {source}", form, source, size, None, kind)


def test_a_member_whose_every_card_and_device_is_in_the_lead_has_no_such_rows_elsewhere():
    facets = [facet(1, 1, WHO), facet(2, 1, WHO), facet(3, 2, HOW)]
    log = small_log(facets, [0, 0], [0, 1], [0, 1], [0, 1])
    (members,) = roll_in(log, [Lead(CHAIN, {0: codes([0]), 1: codes([0])}, codes([0]), 1)], [[]])
    assert (members.rows.tolist(), members.comparable.tolist()) == ([1], [1])


def test_a_trait_is_compared_with_the_other_actors():
    """Each of 100 actors has nine views and an order. Only the 20 who share a card ever pay in the third way."""
    rows = [(n, 100, 3, view) for n in range(100) for view in range(9)]
    rows += (
        [(n, 0, 2, 0) for n in range(20)]
        + [(n, n, n % 2, 0) for n in range(20, 100)]
        + [(n, n, 0, 1) for n in range(91, 100, 2)]
    )
    log = small_log([facet(1, 100, WHO), facet(2, 3, HOW), facet(3, 9, WHAT)], *zip(*rows, strict=True))
    (traits,) = traits_in(log, [Lead(SHARED, {0: codes([0])}, None, 20)])
    assert traits[1].usual == pytest.approx(1 / 82, abs=1e-4)


# Voters


@cache
def crowd():
    """The first 5,000 of 10,000 actors share a device. Three in five of them have a value that few others have."""
    actors, chance = np.arange(10_000), np.random.default_rng(0)
    how = np.where(np.where(actors < 5000, actors < 3000, actors % 10 == 0), 0, chance.integers(1, 9, 10_000))
    return small_log([facet(1, 2, WHO), facet(2, 9, HOW)], actors, actors >= 5000, how, tasks=3)


@pytest.mark.parametrize(("size", "voters"), [(128, 128), (200, 128), (1000, 253), (5000, 566)])
def test_a_large_lead_votes_by_a_sample_but_every_member_is_judged(size, voters):
    lead = Lead(SHARED, {0: codes([0])}, codes(np.arange(size) * 5000 // size), size)
    trait = traits_in(crowd(), [lead])[0][1]
    assert trait.voters == pytest.approx(voters, abs=3 * math.sqrt(voters * (1 - voters / size)))
    assert (trait.values.tolist(), trait.share) == ([0], pytest.approx(0.6, abs=0.08))
    (members,) = roll_in(crowd(), [lead], [[trait]])
    assert members.shares[:, 0].tolist() == (lead.actors < 3000).tolist()


def test_the_same_actors_vote_whether_or_not_they_are_listed_and_they_stand_for_the_rest():
    leads = [Lead(SHARED, {0: codes([0])}, actors, 5000) for actors in (None, codes(range(5000)))]
    everyone, listed = traits_in(crowd(), leads)
    assert plain(everyone) == plain(listed)
    # It is 0.1 among the others, and 0.34 if only the voters are taken off. The doubt is in the lead's disfavour.
    assert 0.1 < everyone[1].usual < 0.25


def test_a_busy_member_votes_with_a_sample_of_its_rows():
    log = small_log(
        [facet(1, 2, WHO), facet(2, 100, WHAT)], [0] * 100 + [1] * 3, [0, 1] * 50 + [0] * 3, [*range(100), 0, 1, 2]
    )
    rows = log.rows_of([Lead(SHARED, {0: codes([0])}, None, 2)])
    _, actors, _, values, shares, in_setting, _ = Ballots(rows, None, 16, codes([0]), {})(log.scanner.parts[0])
    assert in_setting.tolist() == shares.tolist()
    assert (actors.tolist(), (shares / VOTE).tolist()) == ([0] * 16 + [1] * 3, [0.5] * 16 + [1] * 3)
    assert 3 < np.count_nonzero(values[:16] < 50) < 13


# Habits


def test_a_habit_is_the_square_of_the_agreement_beyond_chance():
    """Of 30 pairs that share a value, 20 agree on one of ten others. A third sharer and a missing value add no pair."""
    rows = [(n, n % 10 if n < 20 else (n + side) % 10) for n in range(30) for side in (0, 1)] + [
        (29, 0),
        (30, 10),
        (30, 10),
    ]
    log = small_log([facet(1, 31, WHO), facet(2, 10, HOW)], range(len(rows)), *zip(*rows, strict=True))
    picked = [codes(column) for column in zip(*((0, v, n, v, how) for n, (v, how) in enumerate(rows)), strict=True)]
    chance = 5 / 59
    expected = ((20 - 30 * chance) / (30 * (1 - chance) + 10)) ** 2
    assert habits_of(picked, log.used, log.usual)[0, 1] == pytest.approx(expected, abs=0.0005)


def test_a_price_follows_from_its_product_and_a_rating_does_not():
    chance = np.random.default_rng(0)
    products = chance.integers(300, size=3000)
    prices, ratings = products * 10 + chance.integers(3, size=3000), chance.choice(3, 3000, p=[0.8, 0.1, 0.1])
    facets = [facet(1, 300, WHAT), facet(2, 3000, HOW, NUMBER), facet(3, 3, HOW)]
    log = small_log(facets, range(3000), products, prices, ratings, tasks=2)
    habits = Court(log, 0)._habits()
    assert (habits[0, 1] > 0.75, habits[0, 2] < 0.02) == (True, True)
    few = log.scanner.rows("habits", Sharers.of(log.founders, log.usual, replace(SETTINGS, habit_values=50)), 6)
    assert (45 <= len(set(few[1].tolist())) <= 50, 150 < len(few[1]) < 250) == (True, True)


# Members


def trait(number=0, values=(0,), share=0.9, usual=0.01, evidence=100.0, voters=20):
    return Trait(number, codes(values), share, usual, evidence + 5, 5, voters)


def members_with(shares, actors=None):
    shares, ones = np.array(shares, float), np.ones(len(shares), np.int32)
    return Members(codes(actors or range(len(shares))), ones, ones, ones, ones, ones, shares, shares)


def test_with_no_traits_everyone_stays():
    kept, nats = earned(members_with([[]] * 3), [], 0.9)
    assert (kept.tolist(), nats.tolist()) == ([True] * 3, [0] * 3)


def test_a_members_nats_are_the_log_of_its_likelihood_ratio_and_a_missing_value_adds_none():
    kept, nats = earned(members_with([[1, 1], [1, 0], [1, np.nan], [1, 0.5]]), [trait(), trait(usual=0.1)], 0.9)
    has, lacks = math.log(0.9 / 0.1), math.log(0.1 / 0.9)
    assert kept.all()
    assert nats - math.log(0.9 / 0.01) == pytest.approx([has, lacks, 0, (has + lacks) / 2], abs=0.001)


@pytest.mark.parametrize(("bystanders", "stays"), [(5, True), (500, False)])
def test_the_more_bystanders_a_lead_has_the_more_a_member_must_show(bystanders, stays):
    shares = [[1, 0]] + [[1, 1]] * 20 + [[0, 0]] * bystanders
    kept, _ = earned(members_with(shares), [trait(share=21 / len(shares))] * 2, 0.9)
    assert kept.tolist() == [stays] + [True] * 20 + [False] * bystanders


@pytest.mark.parametrize(("evidence", "stays"), [(49, False), (50, True)])
def test_a_minor_trait_alone_earns_no_place(evidence, stays):
    kept, nats = earned(members_with([[0, 1]] + [[1, 1]] * 9), [trait(), trait(usual=0.001, evidence=evidence)], 0.9)
    assert (nats[0] > 0, kept.tolist()) == (True, [stays] + [True] * 9)


# Merging

CARD, DEVICE, PRODUCT, EVENT, SIGN_UP = range(5)
FACETS = [facet(n + 1, 100, kind) for n, kind in enumerate([WHO, WHO, WHAT, HOW])] + [facet(5, 100, BORN, TIME)]
JURY = Jury(replace(small_log(FACETS, range(200), *[[0] * 200] * 5), seconds={SIGN_UP: np.arange(100) * DAY}), 10)
GIFTS, FAILS, BATCH = trait(PRODUCT, [1, 2, 3, 4]), trait(EVENT), trait(SIGN_UP, [10, 19])


def weighed(actors, *traits, tie=(CARD, 0), span=None):
    lead = Lead(SHARED, {tie[0]: codes(tie[1:])}, None, len(actors), span)
    agreements = [Agreement(own, own.surprise - own.cost) for own in traits]
    members = members_with(np.ones((len(actors), len(traits))), actors)
    return Weighed(SETTINGS, lead, {own.facet: own for own in traits}, agreements, members, np.ones(len(actors)), 1.0)


MILD = trait(PRODUCT, evidence=30)
PAIRS = {
    "strangers with the same traits": (0, [GIFTS, BATCH], [GIFTS, BATCH], True),
    "half of a set": (0, [GIFTS], [trait(PRODUCT, [3, 4, 5, 6])], True),
    "less of a set": (0, [GIFTS], [trait(PRODUCT, [4, 5, 6, 7])], False),
    "a third of a range": (0, [BATCH], [trait(SIGN_UP, [15, 24])], True),
    "less of a range": (0, [BATCH], [trait(SIGN_UP, [17, 26])], False),
    "a trait that few of the other's members have": (0, [GIFTS], [GIFTS._replace(share=0.5)], False),
    "only one has what bears the other out": (0, [GIFTS], [GIFTS, BATCH], False),
    "all but a minor trait": (0, [GIFTS], [GIFTS, trait(EVENT, evidence=30)], True),
    "strangers who only act alike": (0, [FAILS], [FAILS], False),
    "half the same actors, who act alike": (10, [FAILS], [FAILS], True),
    "fewer of the same actors, who act alike": (9, [FAILS], [FAILS], False),
    "strangers with mild evidence": (0, [MILD], [MILD], False),
    "the same actors with mild evidence": (20, [MILD], [MILD], True),
    "the same actors with other traits": (20, [GIFTS], [BATCH], False),
    "the same actors with no traits": (20, [], [], False),
    "two strong sides of the same actors": (20, [GIFTS, BATCH], [GIFTS, BATCH, FAILS._replace(usual=1e-4)], True),
}


@pytest.mark.parametrize(("shared", "traits", "others", "are_one"), PAIRS.values(), ids=PAIRS)
def test_which_leads_are_one_operation(shared, traits, others, are_one):
    pair = [weighed(range(20), *traits), weighed(range(20 - shared, 40 - shared), *others)]
    for one, other in pair, pair[::-1]:
        assert operations([one, other], JURY) == ([[one, other]] if are_one else [[one], [other]])


def test_a_lead_is_compared_with_the_first_of_a_set_so_likeness_does_not_creep():
    first, near, far = (weighed(range(9 * n, 9 * n + 9), trait(SIGN_UP, [4 * n, 4 * n + 9])) for n in range(3))
    assert operations([first, near, far], JURY) == [[first, near], [far]]


def test_a_lead_that_covers_its_operation_stands_for_it():
    whole, part = weighed(range(40), GIFTS), weighed(range(21, 41), GIFTS, tie=(CARD, 1))
    assert (merged([whole], JURY), merged([part, whole], JURY)) == (whole, whole)


@pytest.mark.parametrize(("second", "span"), [((5, 30), (3, 30)), (None, None)])
def test_an_operation_is_told_by_its_cards_alone_if_they_suffice(second, span):
    cards = [weighed(range(20), GIFTS, tie=(CARD, 7), span=(3, 9)), weighed(range(20, 35), GIFTS, span=second)]
    lead = merged([weighed(range(10, 32), GIFTS, tie=(DEVICE, 1)), *cards], JURY)
    assert plain([lead.ties, lead.actors]) == plain([{CARD: [0, 7]}, [*range(35)]])
    assert (lead.size, lead.span, lead.is_merged) == (35, span, True)
    lead = merged([weighed(range(30, 45), GIFTS, tie=(DEVICE, 1)), *cards], JURY)
    assert plain([lead.ties, lead.actors]) == plain([{CARD: [0, 7], DEVICE: [1]}, [*range(45)]])


@pytest.mark.parametrize(
    ("weaker", "left"),
    [
        (range(10, 30), range(20, 30)),
        (range(11, 31), range(11, 31)),
        (range(10, 100), range(20, 100)),
        (range(25), range(20, 25)),
        (range(24), None),
    ],
    ids=["half of it again", "less of it", "it holds half of the stronger", "five are left", "too few are left"],
)
def test_a_case_that_repeats_a_stronger_one_keeps_only_its_other_members(weaker, left):
    kept = without_repeats([weighed(range(20), GIFTS), weighed(weaker, BATCH)], 5, 200)
    assert [case.members.actors.tolist() for case in kept] == [list(own) for own in (range(20), left) if own]
    assert [len(case.nats) for case in kept] == [len(case.members.actors) for case in kept]
    assert [case.is_rest for case in kept] == [False, left != weaker][: len(kept)]


# The verdict

COUNTRY, CLOCK, HOUR_OF_DAY = range(5, 8)


def jury_of(*used):
    """Of 200 actors, 30 are on five cards in sixes, and 25 on five more in fives. All are on one of four devices."""
    cards = [n // 6 for n in range(30)] + [5 + n // 5 for n in range(25)] + list(range(55, 200))
    facets = [facet(1, 200, WHO), *FACETS[1:], facet(6, 100, WHO), facet(7, 100, WHEN, TIME)]
    facets += [facet(8, 24, HOW, HOUR_FORM)]
    facets = [own if n in used or not used else replace(own, kind="") for n, own in enumerate(facets)]
    return Jury(small_log(facets, range(200), cards, *[np.arange(200) % 4] * 7), 10)


def gang(*bearing, tie=CARD, dilution=1.0, traits=(), **lead):
    """Twenty actors. `traits` are those that they have besides what bears them out."""
    case = weighed(range(20), *bearing, tie=(tie, 0))
    traits = case.traits | {own.facet: own for own in traits}
    return replace(case, lead=replace(case.lead, **lead), traits=traits, dilution=dilution)


def with_rows(case, rows, comparable, breadth=1):
    rows, comparable, breadth = (np.broadcast_to(some, len(case.nats)) for some in (rows, comparable, breadth))
    return replace(case, members=case.members._replace(rows=rows, comparable=comparable, breadth=breadth))


BURST, CARDS = trait(CLOCK, [3, 4], evidence=20), trait(CARD, range(5))
VERDICTS = {
    "three kinds": (gang(GIFTS, BATCH), [WHO, WHAT, BORN], True),
    "two kinds": (gang(GIFTS), [WHO, WHAT], False),
    "a nat for each member": (gang(GIFTS, trait(EVENT, evidence=20)), [WHO, WHAT, HOW], True),
    "less than a nat": (gang(GIFTS, trait(EVENT, evidence=19)), [WHO, WHAT], False),
    "what two in five have anyway": (gang(GIFTS, trait(EVENT, usual=0.4)), [WHO, WHAT], False),
    "the hour of the day": (gang(GIFTS, trait(HOUR_OF_DAY)), [WHO, WHAT], False),
    "a rare country": (gang(FAILS, trait(COUNTRY, usual=0.05), tie=PRODUCT), [WHAT, HOW, WHO], True),
    "a common country": (gang(FAILS, trait(COUNTRY, usual=0.051), tie=PRODUCT), [WHAT, HOW], False),
    "a third of a common value": (gang(GIFTS, BATCH, tie=DEVICE, dilution=3), [WHO, WHAT, BORN], True),
    "less of a common value": (gang(GIFTS, BATCH, tie=DEVICE, dilution=3.1), [WHAT, BORN], False),
    "three kinds within a crowd": (gang(GIFTS, BATCH, FAILS, tie=DEVICE, dilution=9), [WHAT, BORN, HOW], True),
    "less of a personal value": (gang(GIFTS, BATCH, dilution=9), [WHO, WHAT, BORN], True),
    "a ring's time": (gang(FAILS, tie=PRODUCT, origin=RING, traits=[BURST]), [WHAT, WHEN, HOW], True),
    "a slow ring's time": (
        gang(FAILS, tie=PRODUCT, origin=RING, traits=[trait(CLOCK, [3, 90], evidence=19)]),
        [WHAT, HOW],
        False,
    ),
    "a crowd's time": (gang(FAILS, tie=PRODUCT, traits=[BURST]), [WHAT, HOW], False),
    "five crowded cards": (gang(GIFTS, traits=[CARDS]), [WHO, WHAT, RECYCLED], True),
    "four crowded cards": (gang(GIFTS, traits=[trait(CARD, range(4))]), [WHO, WHAT], False),
    "five cards with five actors each": (gang(GIFTS, traits=[trait(CARD, range(5, 10))]), [WHO, WHAT], False),
    "crowded cards that few are on": (gang(GIFTS, traits=[CARDS._replace(share=0.5)]), [WHO, WHAT], False),
    "crowded cards and nothing else": (gang(traits=[CARDS]), [WHO, RECYCLED], False),
}


@pytest.mark.parametrize(("case", "kinds", "is_strong"), VERDICTS.values(), ids=VERDICTS)
def test_which_kinds_make_a_case_strong(case, kinds, is_strong):
    assert (jury_of().kinds(case), jury_of().is_strong(case)) == (kinds, is_strong)


def test_the_more_leads_there_are_the_more_a_kind_must_give_in_all():
    case = gang(GIFTS, trait(EVENT, evidence=20))
    assert [replace(jury_of(), leads=leads).is_strong(case) for leads in (10, 10**9)] == [True, False]


@pytest.mark.parametrize(
    ("used", "case", "is_strong"),
    [
        ((CARD, DEVICE, PRODUCT), gang(GIFTS), True),
        ((CARD, PRODUCT, HOUR_OF_DAY), gang(GIFTS), True),
        ((CARD, DEVICE, PRODUCT), gang(GIFTS, tie=DEVICE), False),
        ((CARD, PRODUCT, EVENT), gang(GIFTS), False),
        ((CARD,), gang(traits=[CARDS]), False),
    ],
    ids=["two", "and a derived one", "not personal", "three", "one"],
)
def test_two_kinds_do_in_a_log_that_has_only_two_if_a_personal_identifier_found_the_case(used, case, is_strong):
    assert jury_of(*used).is_strong(case) == is_strong


@pytest.mark.parametrize(("others", "verdicts"), [(19, [True]), (20, [False, True])])
def test_a_merged_case_keeps_the_verdict_of_strong_parts_that_hold_most_of_it(others, verdicts):
    """If they do not, the strong part is listed beside it."""
    parts = [gang(GIFTS, BATCH), weighed(range(20, 20 + others), GIFTS, tie=(CARD, 1))]

    def blurred(leads):
        return [replace(weighed(lead.actors.tolist(), GIFTS), lead=lead) for lead in leads]

    cases = search._merged(SimpleNamespace(weighed=blurred), jury_of(), [parts])
    assert (len(cases[0].nats), [*map(jury_of().is_strong, cases)]) == (20 + others, verdicts)


@pytest.mark.parametrize(
    ("case", "elsewhere", "are_victims"),
    [
        (gang(GIFTS, FAILS), 5, True),
        (gang(GIFTS, FAILS), 4, False),
        (gang(GIFTS, BATCH), 20, False),
        (gang(FAILS, ties={CARD: codes([0]), PRODUCT: codes([0])}), 20, False),
    ],
    ids=["a quarter have half their rows elsewhere", "fewer do", "a batch", "a product ties them too"],
)
def test_who_looks_like_a_victim(case, elsewhere, are_victims):
    case = with_rows(case, 5, [10] * elsewhere + [9] * (20 - elsewhere))
    assert jury_of().has_victims(case) == are_victims


@pytest.mark.parametrize("size", [5, 12, 200])
def test_strength_is_the_evidence_for_each_member_and_counts_for_less_in_a_small_case(size):
    """Every member has a tenth of a nat, so that cases with no evidence are in order of size."""
    case = weighed(range(size), trait(PRODUCT, evidence=40), trait(EVENT, evidence=30))
    assert case.strength == pytest.approx((2 + 1.5 + 0.1) * size / (size + 12), abs=1e-4)
    assert replace(case, dilution=2).strength == pytest.approx((4 + 3 + 0.1) * size / (size + 12), abs=1e-4)


@pytest.mark.parametrize(
    ("is_ring", "rows", "breadth", "nats"),
    [(True, 1000, 1000, 0.75), (True, 500, 500, 0.375), (True, 1000, 1, 0), (False, 1000, 1000, 0)],
)
def test_devotion_is_having_many_of_a_rings_targets_and_no_others(is_ring, rows, breadth, nats):
    case = gang(tie=PRODUCT, are_targets_chosen=is_ring)
    assert with_rows(case, rows, 1000, breadth).strength - case.strength == pytest.approx(nats * 20 / 32, abs=0.001)


def test_risk_is_in_the_upper_half_for_a_strong_case_and_in_the_lower_for_a_weak_one():
    strengths = np.array([0, 2, 6])
    assert [risk_of(strengths, is_strong).tolist() for is_strong in (False, True)] == [
        [0, 0.25, 0.375],
        [0.5, 0.75, 0.875],
    ]
