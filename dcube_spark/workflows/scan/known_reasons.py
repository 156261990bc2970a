"""Puts each actor's strongest ties into a sentence, with values and counts that can be checked against the log.

A million actors may have one, so the sentences are joined by Arrow, and Python sees only the distinct values.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core import text
from dcube_spark.core.arrays import Array, Codes, distinct
from dcube_spark.core.runs import places_in_runs, runs_of
from dcube_spark.results.phrases import plural
from dcube_spark.results.values import for_display
from dcube_spark.search.cases import facets as forms
from dcube_spark.search.cases.facets import WHEN, Facet
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.known.comparisons import parts_of
from dcube_spark.search.known.evidence import TieRows
from dcube_spark.search.known.overlaps import Overlap
from dcube_spark.search.known.search import TieOutcome
from dcube_spark.search.known.settings import TieSettings
from dcube_spark.tensor.column import TEXT, from_numpy
from dcube_spark.workflows.scan.view import ScanView

# Actors whose reasons are joined at once. An array of strings holds at most 2 GB.
_BATCH = 1 << 18
_VERBS = {
    forms.RECEIVER: "sends to", forms.SENDER: "receives from", forms.HOUR: "acts in hour",
    forms.FIRST_ROW: "first appears at", forms.FIRST_DAY: "first appears on",
}  # fmt: skip


@dataclass(frozen=True)
class _Spellings:
    """Some codes in order, and how each is shown."""

    codes: Array
    shown: pa.Array

    @staticmethod
    def of(codes: Array, values: pa.Array) -> "_Spellings":
        shown = for_display(values)
        if values.type == TEXT:
            shown = [own if len(own) <= 60 and own.isprintable() else text.printable(own, 60) for own in shown]
        return _Spellings(codes, pa.array(shown, TEXT))

    def __getitem__(self, codes: Array) -> pa.Array:
        return self.shown.take(from_numpy(np.searchsorted(self.codes, codes)))


@dataclass(frozen=True)
class _Clauses:
    """The ties that are named of one overlap."""

    overlap: Overlap
    ties: TieRows
    is_second_hand: bool

    @property
    def keys(self) -> Array:
        return self.overlap.keys.take(self.ties.places)

    @property
    def examples(self) -> Array:
        """For each tie, a suspect other than the actor itself."""
        first, second = self.overlap.examples[:, self.ties.places]
        return np.asarray(np.where(first == self.ties.actors, second, first))

    def codes(self) -> Iterator[tuple[Facet, Codes]]:
        comparison = self.overlap.comparison
        if comparison.same is not None and not comparison.is_direct:
            yield comparison.same, parts_of(self.keys)[0]
        if comparison.near is not None:
            yield comparison.near, np.concatenate([self.ties.own, *comparison.ends(self.keys)])

    def worded(self, values: Mapping[Facet, _Spellings], actors: _Spellings, noun: str) -> pa.Array:
        """As in "has card c9, like known k1 (2 accounts in the log do)"."""
        comparison, places = self.overlap.comparison, self.ties.places
        who = actors[self.examples]
        if self.is_second_hand:
            who = _joined(who, ", which is close to the known ones")
        else:
            who = _joined("known ", who, _each(self.overlap.suspects.take(places) - 1, " and {:,} more of them".format))
        if comparison.same is not None and comparison.is_direct:
            said = _joined(f"{_verb(comparison.same)} ", who)
        else:
            said = _joined(self._deed(values), ", like ", who)
        sharers = _each(self.overlap.sharers.take(places), lambda n: f"{n:,} {noun} in the log do")
        sharers = pc.if_else(self.overlap.sharers.take(places) > 1, sharers, "nobody else in the log does")
        more = _each(self.ties.shared - 1, lambda n: f", and has {text.count(n, 'more such tie')}")
        return _joined(said, " (", sharers, ")", more)

    def _deed(self, values: Mapping[Facet, _Spellings]) -> pa.Array:
        comparison, parts = self.overlap.comparison, list[pa.Array | str]()
        if (same := comparison.same) is not None:
            value = values[same][parts_of(self.keys)[0]]
            parts += [f"{_verb(same)} ", *(["like “", value, "”"] if same.form == forms.TEXT else [value])]
        if (near := comparison.near) is not None:
            first, last = comparison.ends(self.keys)
            span = _joined(", in the range ", values[near][first], " to ", values[near][last])
            parts += [" at " if parts else f"{_verb(near)} ", values[near][self.ties.own]]
            parts.append(pc.if_else(first < last, span, ""))
        return _joined(*parts)


def reasons_for(view: ScanView, log: Log, outcome: TieOutcome, settings: TieSettings) -> list[pa.Array]:
    """The reasons of the outcome's actors, in their order and in batches."""
    groups = list(_named_ties(outcome, log.actors, settings))
    if not groups:
        return []
    wanted = defaultdict[int, list[Codes]](list)
    for facet, codes in (pair for group in groups for pair in group.codes()):
        wanted[log.facets.index(facet)].append(codes)
    named = {number: distinct(*some) for number, some in wanted.items()}
    examples = distinct(*(group.examples for group in groups))
    names, found = view.values(examples, named)
    values = {log.facets[number]: _Spellings.of(codes, found[number]) for number, codes in named.items()}
    actors, noun = _Spellings.of(examples, names), plural(view.actors.facet.column)
    clauses = pa.concat_arrays([group.worded(values, actors, noun or "actors") for group in groups])
    ranks = _ranks(outcome, log.actors).take(np.concatenate([group.ties.actors for group in groups]))
    order = np.lexsort((np.concatenate([group.ties.slots for group in groups]), ranks))
    starts = np.append(runs_of(ranks.take(order))[0], len(order))

    def batch(starts: Array) -> pa.Array:
        own = clauses.take(from_numpy(order[starts[0] : starts[-1]]))
        lists = pa.LargeListArray.from_arrays(from_numpy(starts - starts[0]), own)
        return _joined("It ", pc.binary_join(lists, pa.scalar("; it ", TEXT)), ".").cast(pa.string())

    return [batch(starts[first : first + _BATCH + 1]) for first in range(0, len(outcome.actors), _BATCH)]


def _named_ties(outcome: TieOutcome, actors: int, settings: TieSettings) -> Iterator[_Clauses]:
    """The ties that the reasons name, whose slots now give their order within a reason.

    They are the strongest of both rounds. A tie to a known actor comes first, and hides the second round's of its kind.
    """
    if not len(outcome.actors):
        return
    overlaps = [overlap for own in outcome.rounds for overlap in own.overlaps]
    each = len(outcome.rounds[0].overlaps)
    shifted = [own.ties._replace(overlaps=own.ties.overlaps + n * each) for n, own in enumerate(outcome.rounds)]
    ties = TieRows(*map(np.concatenate, zip(*shifted, strict=True)))
    ranks = _ranks(outcome, actors)
    ties = _taken(ties, np.flatnonzero(ranks.take(ties.actors) >= 0))
    is_first = ties.overlaps < each
    is_worth = ties.nats >= settings.worth_naming * outcome.nats[ranks.take(ties.actors)]
    has_own = np.zeros(actors, np.bool_)
    has_own[ties.actors[is_first]] = True
    ties = _taken(ties, np.flatnonzero(is_worth | ((ties.slots == 0) & (is_first == has_own.take(ties.actors)))))
    kinds = np.unique([overlap.comparison.kind for overlap in overlaps], return_inverse=True)[1].take(ties.overlaps)
    order = np.lexsort((ties.overlaps, kinds, ties.actors))
    ties = _taken(ties, order[runs_of(ties.actors.take(order), kinds.take(order))[0]])
    ties = _taken(ties, np.lexsort((ties.slots, ties.overlaps >= each, ties.actors)))
    ties = ties._replace(slots=places_in_runs(runs_of(ties.actors)[1]))
    for number in distinct(ties.overlaps[ties.slots < settings.named]).tolist():
        own = np.flatnonzero((ties.overlaps == number) & (ties.slots < settings.named))
        yield _Clauses(overlaps[number], _taken(ties, own), number >= each)


def _taken(ties: TieRows, rows: Array) -> TieRows:
    return TieRows(*(column.take(rows) for column in ties))


def _ranks(outcome: TieOutcome, actors: int) -> Codes:
    """Each actor's place in the outcome, or -1."""
    ranks = np.full(actors, -1, np.int32)
    ranks[outcome.actors] = np.arange(len(outcome.actors))
    return ranks


def _verb(facet: Facet) -> str:
    if facet.kind == WHEN:
        return "acts at"
    name = text.printable(facet.column, 40)
    return _VERBS.get(facet.form) or f"has {facet.form if facet.form in (forms.SUBNET, forms.DOMAIN) else name}"


def _each(numbers: Array, wording: Callable[[int], str]) -> pa.Array:
    """The wording of each number, which is nothing for 0."""
    kinds = distinct(numbers)
    worded = pa.array([wording(number) if number else "" for number in kinds.tolist()], TEXT)
    return _Spellings(kinds, worded)[numbers]


def _joined(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*(pa.scalar(p, TEXT) if isinstance(p, str) else p for p in (*parts, "")))
