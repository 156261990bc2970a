"""What the actors of each lead agree on: in each facet, the set or the range of values that they favour most.

A task weighs all its leads at once. Votes are whole numbers, so no result depends on which leads share a task.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, flagged
from dcube_spark.core.runs import places_in_runs, runs_of, sorted_rows, spans, starts_run
from dcube_spark.search.cases.census import VOTE
from dcube_spark.search.cases.facets import FIRSTS, Facet
from dcube_spark.search.cases.leads import NONE, LeadRows
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.search.evidence import in_steps, naming_cost, surprise_among

# A range runs between two of these quantiles of the lead's own votes.
_QUANTILES = np.array([0, 1, 2, 4, 6, 8, 10, 12, 14, 16, 18, 19, 20])
_LOW, _HIGH = np.triu_indices(len(_QUANTILES))
_LEAST_VOTERS = 3
# A share, as a whole number.
_WHOLE = 10**9
FIELDS = 8


class Trait(NamedTuple):
    """What a lead's actors favour in one facet."""

    facet: int
    # A set, or the two ends of a range.
    values: Codes
    # The share of the lead's votes that it has, and that of everyone else's.
    share: float
    usual: float
    # In nats, from so many members.
    surprise: float
    cost: float
    voters: int


class _Votes(NamedTuple):
    """For each lead and value, in order: the members' votes, their number, and their part of the whole log's votes."""

    leads: Array
    values: Array
    votes: Array
    members: Array
    own: Array


@dataclass(frozen=True)
class Ballots:
    """Picks the rows that vote, each with its lead first.

    Last come the share of its actor's rows that the lead has, of all and of those in the lead's setting, and whether
    the actor's first row is among them.
    """

    rows: LeadRows
    clock: Facet | None
    most: int
    # For each lead, its setting. And for each setting that is one facet's, that facet.
    settings_of: Array
    founders: Mapping[int, Facet]

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        leads, rows = self.rows(columns)
        starts, lengths = runs_of(leads, columns[0].take(rows))
        firsts, totals = runs_of(columns[0])
        actors = np.searchsorted(firsts, rows.take(starts), "right") - 1
        times = columns[0] if self.clock is None else self.clock.of(columns)
        begins = np.minimum.reduceat(times.take(rows), starts) == np.minimum.reduceat(times, firsts).take(actors)
        totals, settings = totals.take(actors), self.settings_of.take(leads.take(starts))
        comparable = totals.copy()
        for setting, facet in self.founders.items():
            present = np.add.reduceat(facet.of(columns) < facet.size, firsts, dtype=np.int64)
            comparable[settings == setting] = present.take(actors[settings == setting])
        kept, counts = places_in_runs(lengths) < self.most, np.minimum(lengths, self.most)
        facts = lengths * VOTE // totals, lengths * VOTE // comparable, begins
        last = (np.repeat(some.astype(np.int32), counts) for some in facts)
        rows = flagged(rows, kept)
        return [flagged(leads, kept), *(column.take(rows) for column in columns[:-1]), *last]


class Norm(NamedTuple):
    """What is usual in one facet, with a row for each setting that it has. The first is the whole log."""

    # The votes below each value, and those of all actors.
    below: Array
    totals: Array
    # Whether an actor keeps to one value, so that its rows outside a lead have it too.
    is_constant: bool

    @property
    def has_settings(self) -> bool:
        return len(self.below) > 1


@dataclass(frozen=True)
class Scales:
    """Weighs the votes of some leads against the log's."""

    settings: ScanSettings
    facets: Mapping[int, Facet]
    norms: Mapping[int, Norm]
    # For each lead: its setting, how many members each voter stands for, and whether it was found by its timing.
    settings_of: Array
    scales: Array
    are_timed: Flags
    # As in `Log`.
    regulars: Flags | None = None

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        """A row for each value of each trait, which `traits_of` reads."""
        order = np.argsort(columns[0].astype(np.int64) << 31 | columns[1])
        leads, *cells, shares, in_setting, begins = (column.take(order) for column in columns)
        found = [[NONE] * FIELDS]
        for number, facet in self.facets.items():
            values, norm = facet.of(cells), self.norms[number]
            present = values < facet.size
            if facet.form in FIRSTS:  # Those who act together from their first row on are first seen together.
                present &= (begins == 0) | ~self.are_timed.take(leads)
                present &= True if self.regulars is None else ~self.regulars.take(cells[0])
            own = np.full_like(shares, VOTE) if norm.is_constant else in_setting if norm.has_settings else shares
            votes, voters = _counted(present, leads, cells[0], values, own)
            if len(voters):
                poll = _Poll(self, norm, votes, voters)
                found.append(poll.rows(number, *(poll.best_range() if facet.is_ordered else poll.best_set())))
        return [np.concatenate(some).astype(np.int32) for some in zip(*found, strict=True)]


def _counted(present: Flags, *rows: Array) -> tuple[_Votes, Array]:
    """The votes, and each lead's number of voters, from rows in order of lead and actor."""
    leads, actors, values, shares = (flagged(column, present) for column in rows)
    starts, lengths = runs_of(leads, actors)
    values, members = sorted_rows([values, np.repeat(np.arange(len(starts), dtype=np.int32), lengths)])
    firsts, counts = runs_of(values, members)
    values, members = values.take(firsts), members.take(firsts)
    votes = counts * VOTE // lengths.take(members)
    keys = leads.take(starts).take(members).astype(np.int64) << 31 | values
    order = np.argsort(keys, kind="stable")
    keys, own = keys.take(order), votes * shares.take(starts).take(members) // VOTE
    firsts, counts = runs_of(keys)
    votes, own = (np.add.reduceat(some.take(order), firsts) for some in (votes, own))
    keys = keys.take(firsts)
    return _Votes(keys >> 31, keys & (2**31 - 1), votes, counts, own), runs_of(leads.take(starts))[1]


class _Poll:
    """The votes of some leads in one facet. A lead is known here by its place among them."""

    def __init__(self, scales: Scales, norm: Norm, votes: _Votes, voters: Array) -> None:
        self._scales, self._below, self._votes, self._voters = scales, norm.below, votes, voters
        self._starts, self._lengths = runs_of(votes.leads)
        self._leads = votes.leads.take(self._starts)
        self._settings = scales.settings_of.take(self._leads) * norm.has_settings
        self._everyone, self._scale = norm.totals.take(self._settings), scales.scales.take(self._leads)
        self._cast, self._own = (np.append(0, np.cumsum(some)) for some in (votes.votes, votes.own))

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        ends = self._starts + self._lengths
        return self._cast[ends] - self._cast[self._starts], self._own[ends] - self._own[self._starts]

    def _with_the_rest(self, places: Array, own: Array) -> Array:
        """The voters' part of the log's votes, with as much of the other members' as the voters make sure."""
        sure = np.maximum(own - 3 * np.sqrt(own * float(VOTE)), 0)
        return np.asarray(own + ((self._scale[places] - 1) * sure).astype(np.int64))

    def _weighed(self, places: Array, votes: Array, own: Array, everyone: Array) -> tuple[Array, Array, Array]:
        """The share of a lead's votes, the share of all other actors', and the surprise."""
        voters = self._voters[places]
        others = np.maximum(self._everyone[places] - self._scale[places] * self._totals[1][places], 0)
        usual = np.minimum((np.maximum(everyone - own, 0) + VOTE) / (others + 2 * VOTE), 1)
        margin = self._scales.settings.margin
        share, mean = votes / self._totals[0][places], margin * usual / (1 - usual + margin * usual)
        return share, usual, surprise_among(share * voters, mean * voters, voters) * (voters >= _LEAST_VOTERS)

    def best_range(self) -> tuple[Array, ...]:
        places = np.arange(len(self._leads))[:, None]
        wanted = self._cast[self._starts, None] + np.maximum(self._totals[0][:, None] * _QUANTILES // _QUANTILES[-1], 1)
        edges = np.searchsorted(self._cast, wanted) - 1
        low, high, settings = edges[:, _LOW], edges[:, _HIGH], self._settings[:, None]
        everyone = self._below[settings, self._votes.values[high] + 1] - self._below[settings, self._votes.values[low]]
        votes, own = (running[high + 1] - running[low] for running in (self._cast, self._own))
        share, usual, surprise = self._weighed(places, votes, self._with_the_rest(places, own), everyone)
        cost = 2 * np.log((self._everyone[places] + VOTE) / (everyone + VOTE))
        best = np.argmax(in_steps(surprise - cost), axis=1)[:, None]
        low, high, *fields = (
            np.take_along_axis(some, best, 1).ravel() for some in (low, high, share, usual, surprise, cost)
        )
        values = self._votes.values[np.column_stack([low, high]).ravel()]
        return np.repeat(places.ravel(), 2), values, *(np.repeat(field, 2) for field in fields)

    def best_set(self) -> tuple[Array, ...]:
        """Values join in order of how much the lead favours them. One that a single member has is no agreement."""
        several = np.flatnonzero(self._votes.members > 1)
        places = np.repeat(np.arange(len(self._leads)), self._lengths).take(several)
        values, votes, own = (some.take(several) for some in (self._votes.values, self._votes.votes, self._votes.own))
        settings, size = self._settings.take(places), self._below.shape[1] - 1
        everyone = self._below[settings, values + 1] - self._below[settings, values]
        order = np.lexsort([(votes / self._votes.members.take(several) / 2 - votes) / (everyone + VOTE), places])
        order = order[places_in_runs(runs_of(places)[1]) < self._scales.settings.trait_values]
        places, values, votes, own, everyone = (some.take(order) for some in (places, values, votes, own, everyone))
        (starts, lengths), own = runs_of(places), self._with_the_rest(places, own)
        rarity = in_steps(np.log((self._everyone.take(places) + VOTE) / (everyone + VOTE)))
        *sums, rarity = (_running(some, starts, lengths) for some in (votes, own, everyone, rarity))
        share, usual, surprise = self._weighed(places, *sums)
        counts = places_in_runs(lengths) + 1
        cost = np.maximum(np.minimum(naming_cost(size, counts), rarity / 1000), np.log(size))
        best = np.lexsort([-in_steps(surprise - cost), places]).take(starts)
        chosen = spans(starts, counts.take(best))
        fields = (np.repeat(field.take(best), counts.take(best)) for field in (share, usual, surprise, cost))
        return places.take(chosen), values.take(chosen), *fields

    def rows(self, number: int, places: Array, values: Array, *fields: Array) -> list[Array]:
        share, usual, surprise, cost = fields
        head = self._leads.take(places), np.full(len(places), number), values
        rest = np.rint(share * _WHOLE), np.ceil(usual * _WHOLE), in_steps(surprise), in_steps(cost)
        return [flagged(column, rest[2] > rest[3]) for column in (*head, *rest, self._voters.take(places))]


def _running(amounts: Array, starts: Array, lengths: Array) -> Array:
    """The sums so far within each run."""
    sums = np.cumsum(amounts)
    return np.asarray(sums - np.repeat((sums - amounts).take(starts), lengths))


def traits_of(rows: Sequence[Codes]) -> Iterator[tuple[int, Trait]]:
    """Each trait with its lead's number, from the rows that `Scales` made, in order."""
    starts = np.flatnonzero(starts_run(*rows[:2]))
    ends = [*starts[1:].tolist(), len(rows[0])]
    for start, end, fields in zip(starts.tolist(), ends, np.array(rows).T[starts].tolist(), strict=False):
        lead, facet, _, share, usual, surprise, cost, voters = fields
        yield lead, Trait(facet, rows[2][start:end], share / _WHOLE, usual / _WHOLE, surprise / 1e3, cost / 1e3, voters)
