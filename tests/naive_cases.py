"""The model of docs/how/scan.md with sets and loops, from all the rows at once. It shares no code with the product.

A row is a dict from each facet's name to its value, or to None. It has an "actor", and its "time" is in seconds.
"""

import itertools
import math
import statistics
from collections import Counter, defaultdict, namedtuple

FIRST_ROW, FIRST_DAY = "time (first row)", "time (first day)"
DAY = 86400
TWENTIETHS = 0, 1, 2, 4, 6, 8, 10, 12, 14, 16, 18, 19, 20
HUBS = 5, 10, 30, 100, 1000

# `ties` has a set of values for each facet. `actors` is None for everyone.
Lead = namedtuple("Lead", "ties actors span", defaults=(None, None))
Census = namedtuple("Census", "votes sharers rows actors returning loyalty")
Figures = namedtuple("Figures", "share usual surprise cost")
Member = namedtuple("Member", "rows comparable values")


class Range(namedtuple("Range", "low high")):
    def __contains__(self, value):
        return value is not None and self.low <= value <= self.high


def by_actor(rows):
    found = defaultdict(list)
    for row in rows:
        found[row["actor"]].append(row)
    return found


def distinct(rows):
    return list({tuple(row.values()): row for row in rows}.values())


def having(rows, facet):
    return [row for row in rows if row[facet] is not None]


def ballots(rows, facet):
    """For each actor, the number of its distinct rows that have each value."""
    return {actor: Counter(row[facet] for row in own) for actor, own in by_actor(distinct(having(rows, facet))).items()}


def votes(rows, facet):
    found = Counter()
    for counts in ballots(rows, facet).values():
        for value, count in counts.items():
            found[value] += count / counts.total()
    return found


def within(amounts, values):
    return sum(amount for value, amount in amounts.items() if value in values)


def chernoff(share, chance, voters):
    sides = (share, chance), (1 - share, 1 - chance)
    return voters * sum(seen * math.log(seen / mean) for seen, mean in sides if seen > 1e-12) if share > chance else 0


def naming(among, chosen):
    ways = sum(count * math.log(among / count) for count in (chosen, among - chosen) if count)
    return ways + math.log(chosen + 1)


class Twin:
    """`kinds` has the kind of each facet, and `ordered` names those of times and amounts."""

    def __init__(self, rows, kinds, ordered):
        firsts = {a: min(row["time"] for row in own) for a, own in by_actor(having(rows, "time")).items()}
        days = {actor: time // DAY * DAY for actor, time in firsts.items()}
        self.rows = [
            row | {FIRST_ROW: firsts.get(row["actor"]), FIRST_DAY: days.get(row["actor"])}
            for row in having(rows, "actor")
        ]
        self.kinds, self.ordered, self.of_actor = kinds, ordered, by_actor(self.rows)
        self.census = {facet: self._census(facet) for facet in kinds}
        self.distinct_rows = {actor: distinct(own) for actor, own in self.of_actor.items()}
        times = [row["time"] for row in having(rows, "time")] or [0]
        start, span, self.regulars = min(times), max(times) - min(times), set()
        for actor, own in self.distinct_rows.items():
            own = sorted(row["time"] for row in having(own, "time"))
            if (
                len(own) > 1
                and own[0] - start <= span / 10
                and own[0] - start < 3 * (own[-1] - own[0]) / (len(own) - 1)
            ):
                self.regulars.add(actor)
        # The votes in a `how` facet among the rows that have a value in one that over a tenth of them lack.
        fullest = max(census.rows.total() for census in self.census.values())
        self.settings = {
            (tie, facet): votes(having(self.rows, tie), facet)
            for tie, facet in itertools.product(kinds, kinds)
            if kinds[tie] in ("who", "what") and kinds[facet] == "how" and self.census[tie].rows.total() < 0.9 * fullest
        }

    def _census(self, facet):
        cast = ballots(self.rows, facet).values()
        pairs = [list(itertools.combinations(counts.elements(), 2)) for counts in cast if counts.total() > 1]
        loyalty = sum(statistics.fmean(a == b for a, b in own) for own in pairs) / max(len(pairs), 1)
        sharers = Counter(value for counts in cast for value in counts)
        rows = Counter(row[facet] for row in having(self.rows, facet))
        return Census(votes(self.rows, facet), sharers, rows, len(cast), len(pairs), loyalty)

    def rows_of(self, lead):
        rows = self.rows if lead.actors is None else [row for actor in lead.actors for row in self.of_actor[actor]]
        rows = [row for row in rows if any(row[facet] in values for facet, values in lead.ties.items())]
        return [row for row in rows if lead.span is None or row["time"] in lead.span]

    def usual_votes(self, lead, facet):
        """A value is as usual as it is in any setting of the lead's ties. Also the votes of the largest setting."""
        settings = [self.settings.get((tie, facet), self.census[facet].votes) for tie in lead.ties]
        total, found = max(own.total() for own in settings), Counter()
        for own in settings:
            scale = total / own.total()
            found |= {value: amount * scale for value, amount in own.items()}
        return found, total

    def rows_in_setting(self, lead, facet, actor):
        """An actor's distinct rows in a lead's setting. They are all its rows, unless the lead has just one."""
        (tie, *others), rows = lead.ties, self.distinct_rows[actor]
        return having(rows, tie) if (tie, facet) in self.settings and not others else rows

    def roll(self, lead):
        """For each member: its rows in the lead, its rows in the fullest tying facet if more, and its tying values."""
        return {
            actor: Member(
                rows,
                max(len(rows), *(len(having(self.of_actor[actor], facet)) for facet in lead.ties)),
                {(facet, row[facet]) for row in rows for facet, values in lead.ties.items() if row[facet] in values},
            )
            for actor, rows in by_actor(self.rows_of(lead)).items()
        }

    def in_all(self, facet, values):
        """How common some values are: among actors if none has two, and otherwise among rows."""
        census = self.census[facet]
        if census.sharers.total() == census.actors:
            return "actors", within(census.sharers, values), census.actors
        return "rows", within(census.rows, values), census.rows.total()

    def chains(self, facets):
        """At each size of hub, the sets of actors and values, as (facet, value), that shared values join."""
        links = []
        for facet in facets:
            sharers = self.census[facet].sharers
            for actor, counts in ballots(self.rows, facet).items():
                own = sorted((sharers[value], value) for value in counts if 1 < sharers[value] <= HUBS[-1])
                links += [(("actor", actor), (facet, value), max(busy, len(own))) for busy, value in own[:16]]
        return components(links)


def share_of(rows, facet, values):
    """The share of a member's distinct rows that have a trait, or None if they have no value in its facet."""
    rows = distinct(having(rows, facet))
    return sum(row[facet] in values for row in rows) / len(rows) if rows else None


class Poll:
    """The votes of a lead in one facet, if all its members vote with all their rows."""

    def __init__(self, twin, lead, facet):
        rows, census = distinct(twin.rows_of(lead)), twin.census[facet]
        members, self.is_ordered, self.size = by_actor(rows), facet in twin.ordered, len(census.votes)
        if facet in (FIRST_ROW, FIRST_DAY) and lead.span:
            rows = [row for own in members.values() if all(r["time"] != r[FIRST_ROW] for r in own) for row in own]
        if facet in (FIRST_ROW, FIRST_DAY):
            rows = [row for row in rows if row["actor"] not in twin.regulars]
        self.ballots, self.votes = ballots(rows, facet), votes(rows, facet)
        self.members = Counter(value for counts in self.ballots.values() for value in counts)
        self.everyone, self.total = twin.usual_votes(lead, facet)
        # The lead's part of the log's votes. A member's is the share of its rows in the setting that the lead has.
        self.own, is_constant = Counter(), census.sharers.total() <= 1.01 * census.actors
        for actor, counts in self.ballots.items():
            part = 1 if is_constant else len(members[actor]) / len(twin.rows_in_setting(lead, facet, actor))
            self.own.update({value: part * count / counts.total() for value, count in counts.items()})

    def figures(self, values):
        voters, others = len(self.ballots), max(self.total - self.own.total(), 0)
        share, everyone = within(self.votes, values) / voters, within(self.everyone, values)
        usual = min((max(everyone - within(self.own, values), 0) + 1) / (others + 2), 1)
        surprise = chernoff(share, 1.25 * usual / (1 + 0.25 * usual), voters) if voters >= 3 else 0
        if self.is_ordered:
            return Figures(share, usual, surprise, 2 * math.log((self.total + 1) / (everyone + 1)))
        one_by_one = sum(math.log((self.total + 1) / (self.everyone[value] + 1)) for value in values)
        return Figures(
            share, usual, surprise, max(min(naming(self.size, len(values)), one_by_one), math.log(self.size))
        )

    def ranges(self):
        """Between two quantiles. One often falls just between two values, so votes are rounded down to 20 bits here."""
        whole = Counter()
        for counts in self.ballots.values():
            whole.update({value: count * 2**20 // counts.total() for value, count in counts.items()})
        values = sorted(whole)
        running = list(zip(values, itertools.accumulate(whole[value] for value in values), strict=True))
        ends = {next(v for v, so_far in running if so_far >= whole.total() * n // 20) for n in TWENTIETHS if running}
        return [Range(*pair) for pair in itertools.combinations_with_replacement(sorted(ends), 2)]

    def sets(self):
        """Values that several members have join in order of their lift, less half of a member's votes."""

        def lift(value):
            return round(self.votes[value] * (1 - 0.5 / self.members[value]) / (self.everyone[value] + 1), 9)

        values = sorted((value for value in self.votes if self.members[value] > 1), key=lambda v: (-lift(v), v))
        return [set(values[: n + 1]) for n in range(len(values))]

    def options(self):
        return self.ranges() if self.is_ordered else self.sets()

    def best(self):
        """The nats by which the best set or range outweighs its cost, or 0 if none does."""
        return max([0, *(own.surprise - own.cost for own in map(self.figures, self.options()))])


def transfers(pairs):
    """At each size of hub, the sets of actors that transfers join. One that both pays and is paid counts twice."""
    pairs = {(sender, receiver) for sender, receiver in pairs if None not in (sender, receiver) and sender != receiver}
    busy, links = Counter(actor for pair in pairs for actor in pair), []
    for side in (pairs, {pair[::-1] for pair in pairs}):
        for actor in busy:
            own = sorted((busy[other], other) for one, other in side if one == actor)
            links += [(actor, other, max(count, busy[actor])) for count, other in own[:16]]
    return components(links)


def components(links):
    """For each size of hub, from links of two nodes and the neighbours of the busier one."""
    found = {}
    for most in HUBS:
        homes = {}
        for one, other, busy in links:
            if busy <= most:
                joined = homes.get(one, frozenset([one])) | homes.get(other, frozenset([other]))
                homes |= dict.fromkeys(joined, joined)
        found[most] = set(homes.values())
    return found
