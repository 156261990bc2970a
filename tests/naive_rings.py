"""The model of docs/how/rings.md with sets and loops, from all the rows at once. It shares no code with the product."""

import itertools
import math
import statistics
from collections import Counter, defaultdict


def quantile(numbers, share=0.5):
    numbers = sorted(numbers)
    return numbers[int(share * len(numbers))] if numbers else 0


def poisson(seen, expected):
    mean = max(2 * expected, 1e-12)
    return seen * math.log(seen / mean) - seen + mean if seen > mean else 0


def deviance(counts, means):
    return sum(count * math.log(count / mean) for count, mean in zip(counts, means, strict=True) if count > 1e-9)


def table(seen, row, column, total):
    """The surprise of a cell against an odds ratio of 2. The cell that has that ratio is found by halving."""
    total = max(total, row + column - seen)

    def cells(corner):
        return corner, row - corner, column - corner, total - row - column + corner

    low, high = max(row + column - total, 0), min(row, column)
    for _ in range(100):
        a, b, c, d = cells((low + high) / 2)
        low, high = (low, a) if a * d > 2 * b * c else (a, high)
    return deviance(cells(seen), cells(low)) if seen > low + 1e-6 else 0


def naming(among, chosen):
    return deviance((chosen, among - chosen), (chosen**2 / among, (among - chosen) ** 2 / among)) + math.log(chosen + 1)


def is_steady(moments):
    edge = (moments[-1] - moments[0]) // 8
    return moments[0] + edge < moments[len(moments) // 3] and moments[2 * len(moments) // 3] < moments[-1] - edge


def doubled_odds(chance):
    return 2 * chance / (1 + chance)


class Twin:
    """`rows` are (actor, target, second). Values are numbered in order, but targets from the rarest."""

    def __init__(self, rows):
        actors, targets, seconds = map(Counter, zip(*rows, strict=True))
        self.values = sorted(actors), sorted(targets, key=lambda own: (targets[own], own)), sorted(seconds)
        self.rows = len(rows)
        self.numbers = [{value: n for n, value in enumerate(own)} for own in self.values]
        self.seconds, moments = self.values[2], defaultdict(list)
        for row in rows:
            actor, target, moment = (own[value] for own, value in zip(self.numbers, row, strict=True))
            moments[actor, target].append(moment)
        self.first, self.last = ({pair: end(own) for pair, own in moments.items()} for end in (min, max))
        self.steady = {pair for pair, own in moments.items() if is_steady(sorted(own))}
        arrivals, self.visits = Counter(self.first.values()), len(moments)
        self.before = [0, *itertools.accumulate(arrivals[moment] for moment in range(len(seconds)))]
        self.tick = min(later - earlier for earlier, later in itertools.pairwise(self.seconds))
        self.of = defaultdict(list), defaultdict(list)
        for pair in sorted(moments):
            for side in (0, 1):
                self.of[side][pair[side]].append(pair)

        usual = statistics.median(arrivals.values())
        weights = list(itertools.accumulate(min(arrivals[moment], usual) for moment in range(len(seconds))))
        early, late = (
            next(time for time, weight in zip(self.seconds, weights, strict=True) if weight >= share * weights[-1])
            for share in (0.05, 0.95)
        )
        begins, ends = (
            max(early - (late - early) / 18, self.seconds[0]),
            min(late + (late - early) / 18, self.seconds[-1]),
        )
        self.duration, count, edges = ends - begins + self.tick, min(self.visits // 2000, 32), [0]
        for n in range(1, count):
            edge = sum(time < begins + self.duration * n / count for time in self.seconds)
            if min(self.before[edge] - self.before[edges[-1]], self.visits - self.before[edge]) >= 2000:
                edges.append(edge)
        self.stretch = [sum(edge <= moment for edge in edges) - 1 for moment in range(len(seconds))]
        self.traffic = self.by_stretch(self.first)

    def by_stretch(self, pairs):
        return Counter(self.stretch[self.first[pair]] for pair in pairs)

    def visits_in(self, first, last):
        return self.before[last + 1] - self.before[first]

    def shared_actors(self, reach):
        """For each pair of targets that an actor puts forward, the moment of its visit to the rarer, in order."""
        records = [
            (pair[1], later[1], self.first[pair])
            for own in self.of[0].values()
            if len(own) <= max(len(self.of[1]) // 4, 64 * self.rows // len(self.of[0]))
            for place, pair in enumerate(own)
            for later in own[place + 1 : place + 1 + reach[pair[1]]]
        ]
        return sorted(records)

    def pile_on(self, target, first, last):
        """A target's visits in a span, their expectation and evidence: of all actors, and then of throwaways."""
        moments = sorted({self.first[pair] for pair in self.of[1][target]})
        low, high = moments.index(first), moments.index(last) + 1
        reach = max(2 * (high - low), 16)
        earlier, later = moments[max(low - reach, 1) : low], moments[high : high + reach]
        since, until = [*earlier, first][0], later[-1] if len(later) == reach else len(self.seconds) - 1
        for most in (math.inf, 2):
            own = Counter(self.first[pair] for pair in self.of[1][target] if len(self.of[0][pair[0]]) <= most)
            seen, before, after = (sum(own[moment] for moment in some) for some in (moments[low:high], earlier, later))
            expected = 0
            for opens, closes, tick in ((self.before, self.before[1:], 0), (self.seconds, self.seconds, self.tick)):
                length, left = closes[last] + tick - opens[first], closes[until] - closes[last]
                rates = (before + 1) / (opens[first] - opens[since] + (tick or 1)), (after + 1) / (left + (tick or 1))
                expected = max(expected, length * max(rates[: 1 + (left > length)]))
            yield seen, expected, poisson(seen, expected) - math.log(16 * self.visits)


class Weighed:
    """Some actors, and some targets with a first and last moment each."""

    def __init__(self, twin, actors, spans):
        self.twin, self.actors, self.spans = twin, actors, spans
        self.everyone = [pair for target in spans for pair in twin.of[1][target]]
        self.crowd = [pair for pair in self.everyone if spans[pair[1]][0] <= twin.first[pair] <= spans[pair[1]][1]]
        self.inside = [pair for pair in self.crowd if pair[0] in actors]
        self.fill = len(self.inside) / len(actors) / len(spans)
        self.span = min(map(twin.first.get, self.inside)), max(map(twin.first.get, self.inside))
        self.covered = {t: range(twin.stretch[first], twin.stretch[last] + 1) for t, (first, last) in spans.items()}
        self.stretches = set().union(*self.covered.values())
        self.pool = min(len(twin.of[0]), len(actors) + twin.visits_in(*self.span) - len(self.inside))
        self.by = self.busy(0, actors)
        self.expected = sum(self.by[s] * pull for s, pull in self.pulls(self.busy(1, spans)).items())

    def busy(self, side, values):
        twin = self.twin
        pairs = [pair for value in values for pair in twin.of[side][value]]
        return twin.by_stretch(
            p for p in pairs if twin.stretch[twin.first[p]] in (self.covered[p[1]] if side else self.stretches)
        )

    def pulls(self, there):
        """For each stretch, the share of everyone else's visits that are among those `there`."""
        both, traffic = self.twin.by_stretch(self.inside), self.twin.traffic
        return {
            s: min((there[s] - both[s] + there[s] / there.total()) / (traffic[s] - self.by[s] + 1), 1) for s in there
        }

    def _cuts(self, side, values):
        ranked = sorted(values, key=lambda value: (-self.busy(side, [value]).total(), value))
        return [set(ranked[n:]) for n in (0, *(2**k for k in range(20))) if not n or len(ranked) - n >= max(n, 3)]

    @property
    def evidence(self):
        twin, size = self.twin, len(self.inside)
        returns = sum(twin.last[pair] > twin.first[pair] for pair in self.inside)
        usual = sum(twin.last[pair] > first for pair, first in twin.first.items()) / twin.visits
        mean = 2 * size * max(usual, self.expected * self.fill / size)
        again = deviance((returns, size - returns), (mean, size - mean)) if returns > mean else 0
        options = []
        for actors, targets in itertools.product(self._cuts(0, self.actors), self._cuts(1, self.spans)):
            by, on = self.busy(0, actors), self.busy(1, targets)
            dealt = sum(by[s] * on[s] / twin.traffic[s] for s in by)
            seen = sum(actor in actors and target in targets for actor, target in self.inside)
            choice = seen and table(seen, by.total(), on.total(), by.total() * on.total() / dealt)
            cost = naming(self.pool, len(actors)) + naming(len(twin.of[1]), len(targets))
            cost += len(targets) * math.log(len(twin.traffic)) * (len(set(self.covered.values())) > 1)
            options.append(choice + min(again, choice) - cost)
        return max(options) - 2 * math.log(min(2 * twin.visits / twin.visits_in(*self.span), len(twin.seconds)))

    def likely_actors(self):
        twin, size, member, found = (
            self.twin,
            len(self.spans),
            len(self.inside) / (len(self.actors) * len(self.spans) + 2),
            [],
        )
        pulls = self.pulls(twin.by_stretch(self.crowd))
        for actor, hits in sorted(Counter(actor for actor, _ in self.crowd).items()):
            busy = self.busy(0, [actor])
            as_others = sum(busy[s] * doubled_odds(pull) for s, pull in pulls.items()) / size
            as_crawler = (busy.total() - hits) / max(len(twin.of[1]) - size, 1)
            outsider = min(max(as_others, as_crawler, 1 / twin.visits), member)
            odds = hits * math.log(member / outsider) + (size - hits) * math.log((1 - member) / (1 - outsider))
            found += [actor] * (hits > 1 and round(odds - math.log(self.pool / len(self.actors)), 3) > 0)
        return found

    def _length(self, side, in_turns=False, pairs=None):
        """In seconds, or with the time counted in the group's own visits."""
        times, distances, pauses, tick = defaultdict(list), [], [], 1 if in_turns else self.twin.tick
        moments = sorted(map(self.twin.first.get, self.inside))
        for pair in self.inside if pairs is None else pairs:
            moment = self.twin.first[pair]
            times[pair[side]].append(moments.index(moment) if in_turns else self.twin.seconds[moment])
        for own in map(sorted, times.values()):
            distances += [abs(time - quantile(own)) for n, time in enumerate(own) if n != len(own) // 2]
            pauses += [(later - earlier + tick) * len(own) for earlier, later in itertools.pairwise(own)]
        return min(quantile(distances, 0.75) * 8 / 3 + tick, max(2 * quantile(pauses), tick))

    def _alike(self, outsiders):
        hits = Counter(actor for actor, _ in outsiders)
        share = len(hits) / self.twin.visits
        further = sum(n * max(n - 1 - (len(self.twin.of[0][actor]) - n) * share, 0) for actor, n in hits.items())
        members = sum(n * (n - 1) for n in Counter(actor for actor, _ in self.inside).values())
        return further / (len(outsiders) + 1) / max(members / len(self.inside), 1e-9)

    @property
    def habit(self):
        twin, seconds = self.twin, self.twin.seconds
        lives = [seconds[twin.last[pair]] - seconds[twin.first[pair]] for pair in self.inside]
        steady = [
            pair in twin.steady and life > twin.duration * 3 / 4 for pair, life in zip(self.inside, lives, strict=True)
        ]
        if sum(steady) >= len(steady) / 4:
            return "routine"
        outsiders = [pair for pair in self.everyone if pair[0] not in self.actors]
        in_turns = 2 * self._length(0, in_turns=True) < self._length(1, in_turns=True)
        alike, in_sittings = self._alike(outsiders), in_turns and 4 * self._length(0) < self._length(1)
        is_brief = seconds[self.span[1]] - seconds[self.span[0]] + twin.tick <= min(3 * 86400, twin.duration / 4)
        if in_sittings and (alike >= 1 / 4 or not is_brief):
            return "bundle"
        around, spans = 0, {t: (first, min(last, self.span[1])) for t, (first, last) in self.spans.items()}
        then = sum(pair[0] not in self.actors and twin.first[pair] <= self.span[1] for pair in self.crowd)
        for pair in outsiders:
            first, last = (seconds[moment] for moment in spans[pair[1]])
            around += abs(seconds[twin.first[pair]] - (first + last) / 2) <= 8 * (last - first + twin.tick)
        of_outsiders = max(then, around / 16) / (len(outsiders) + 1)
        others = quantile([twin.visits_in(*span) for span in spans.values()]) - len(self.inside)
        of_outsiders = max(of_outsiders, others / (twin.visits - len(self.inside) + 1))
        near = min(max(self._length(1) / twin.duration, of_outsiders), 1)
        if in_sittings or alike >= 1 / 2:
            crowd, everyone = len(self.actors), len(self.actors) * len(self.everyone) / len(self.inside)
            mean = min(2 * near * everyone, crowd)
            surprise = deviance((crowd, everyone - crowd), (mean, everyone - mean))
            if surprise - math.log(16 * twin.visits) < math.log(100):
                return "bundle" if in_sittings else "taste"
            return (
                "bundle" if in_turns and alike >= 1 / 4 and self._length(0, pairs=outsiders) < self._length(1) else None
            )
        near = min(max(near, (self._length(1) + quantile(lives)) / twin.duration), 1)
        return None if max(self.fill * (1 - 2 * self.expected / len(self.inside)), 0) ** 2 / near >= 0.2 else "taste"
