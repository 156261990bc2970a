"""Answers the questions of the search for rings with sets and loops, from all the rows at once."""

import itertools
from collections import Counter, defaultdict

import numpy as np

from dcube_spark.search.rings.bursts import MOST_BURSTS, WAVE_SIZES, WAVE_WIDTHS
from dcube_spark.search.rings.profile import LEAST, MOST_REPEATS, SLOTS, Clock, Profile
from dcube_spark.search.rings.protocol import Cells


def columns(rows, count):
    return [np.array([row[n] for row in rows], np.int32) for n in range(count)]


def counted(keys, size):
    counts = Counter(keys)
    return np.array([counts[key] for key in range(size)])


class NaiveScanner:
    """`rows` are (actor, target, second). The log must be too small for any sampling."""

    def __init__(self, rows):
        self.values = [sorted(set(column)) for column in zip(*rows, strict=True)]
        codes = [{value: code for code, value in enumerate(own)} for own in self.values]
        self.rows = [tuple(own[value] for own, value in zip(codes, row, strict=True)) for row in rows]
        self.all_cells = sorted(set(self.rows))
        # For each actor, the moment at which it first came to each of its targets.
        self.arrivals = defaultdict(dict)
        for actor, target, moment in self.all_cells:
            self.arrivals[actor].setdefault(target, moment)

    def begin(self, name):
        pass

    def profile(self):
        actors, targets, moments = map(len, self.values)
        pairs = [(a, t, moment) for a, own in self.arrivals.items() for t, moment in own.items()]
        visits, repeats = [], []
        for slots in SLOTS:
            seen = {(a, t, moment * slots // moments) for a, t, moment in self.all_cells}
            by_regulars = (t for a, t, _ in seen if len(self.arrivals[a]) >= LEAST)
            visits.append([counted((a for a, _, _ in seen), actors), counted(by_regulars, targets)])
            times = Counter((a, t) for a, t, _ in seen).values()
            repeats.append(np.array([sum(n >= least for n in times) for least in range(MOST_REPEATS + 1)]))

        if visits[0][1].sum() < 10_000:
            others = counted((t for a, t, _ in pairs if len(self.arrivals[a]) < LEAST), targets)
            visits = [[by, on + others.clip(max=sorted(others)[-10:][0])] for by, on in visits]

        def before(rows):
            return np.array([0, *itertools.accumulate(counted((row[2] for row in rows), moments))])

        cells = [counted((cell[side] for cell in self.all_cells), size) for side, size in enumerate((actors, targets))]
        clock = Clock(np.array(self.values[2], float), before(pairs))
        return Profile(clock, before(self.rows), cells, counted((t for _, t, _ in pairs), targets), visits, repeats)

    def shared_actors(self, pairing):
        records = []
        for own in self.arrivals.values():
            when = {int(pairing.ranks[target]): moment for target, moment in own.items()}
            pairs = set(itertools.combinations(sorted(when)[: pairing.rarest], 2))
            in_time = sorted(when, key=lambda rank: (when[rank], rank))
            for step in range(1, pairing.neighbours + 1):
                pairs |= {tuple(sorted(pair)) for pair in zip(in_time, in_time[step:], strict=False)}
            records += [(rarer, commoner, when[rarer]) for rarer, commoner in pairs]
        found = pairing.best(columns(records, 3))
        return [column[np.argsort(found[0])] for column in found]

    def bursts(self, finder):
        by_target = defaultdict(list)
        for actor, own in self.arrivals.items():
            for target, moment in own.items():
                by_target[target].append((moment, actor))
        found, census = [], Counter()
        for target, arrivals in sorted(by_target.items()):
            moments = sorted(moment for moment, _ in arrivals)
            rows = sorted((target, moment, len(self.arrivals[actor]) < LEAST) for moment, actor in arrivals)
            found += zip(*finder.bursts(*columns(rows, 3)), strict=True)
            for place, size in enumerate(WAVE_SIZES):
                for first, last in zip(moments[::size], moments[size - 1 :: size], strict=False):
                    census[place * WAVE_WIDTHS + int(self.values[2][last] - self.values[2][first]).bit_length()] += 1
        found.sort(key=lambda burst: (-burst[1], burst[0]))
        members = [
            place << 31 | actor
            for place, (key, _, last, _, alone) in enumerate(found[:MOST_BURSTS])
            for moment, actor in by_target[key >> 31]
            if key % 2**31 <= moment <= last and (not alone or len(self.arrivals[actor]) < LEAST)
        ]
        fields = [np.array([burst[n] for burst in found], np.int64) for n in range(4)]
        return [*fields, counted(census.elements(), len(WAVE_SIZES) * WAVE_WIDTHS), np.array(sorted(members), np.int64)]

    def cells(self, actors, targets):
        actors, targets = set(actors.tolist()), set(targets.tolist())
        by = [cell for cell in self.all_cells if cell[0] in actors]
        on = sorted((t, a, moment) for a, t, moment in self.all_cells if t in targets)
        return Cells(*columns(by, 3)), Cells(*columns(on, 3))

    def described(self, group):
        """The actors and targets that have rows in a group, and the number of those rows."""
        (first, last), actors, targets = group.span, set(group.actors.tolist()), set(group.targets.tolist())
        rows = [row for row in self.rows if row[0] in actors and row[1] in targets and first <= row[2] <= last]
        return [sorted({self.values[side][row[side]] for row in rows}) for side in (0, 1)], len(rows)

    def seen_and_expected(self, group, profile, level):
        """A group's pairs, and what each of the two kinds of chance would give it, by the definitions."""
        (first, last), actors, targets = group.span, set(group.actors.tolist()), set(group.targets.tolist())
        pairs = {(a, t) for a, t, moment in self.all_cells if first <= moment <= last}
        shares = [
            sum(max(profile.visits[level][side][code], 1) for code in own) / profile.totals[level]
            for side, own in enumerate((actors, targets))
        ]
        by, on = sum(a in actors for a, _ in pairs), sum(t in targets for _, t in pairs)
        return sum(a in actors and t in targets for a, t in pairs), [by * shares[1], on * shares[0]]
