"""Puts a case into sentences, with numbers that can be checked against the log."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core import text
from dcube_spark.core.arrays import Array, Codes
from dcube_spark.core.text import listed
from dcube_spark.results.phrases import plural, when
from dcube_spark.results.values import as_text, for_display
from dcube_spark.search.cases import facets as forms
from dcube_spark.search.cases.agreements import Trait
from dcube_spark.search.cases.exhibits import Exhibit
from dcube_spark.search.cases.facets import HOW, PARTY, WHEN, WHO, Facet
from dcube_spark.search.cases.leads import TRANSFERS
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.verdict import RECYCLED, Jury
from dcube_spark.tensor.column import TEXT, from_numpy

# Up to so many values are named, and more are counted.
_NAMED = 3
# Nats for each member. A milder agreement is among the reasons, but not in the summary.
_WORTH_SAYING = 0.5
_NOUNS = {
    forms.SUBNET: "subnets", forms.DOMAIN: "mail domains", forms.ADDRESS: "addresses", forms.RECEIVER: "receivers",
    forms.SENDER: "senders", forms.TEXT: "texts, give or take case, digits and links",
}  # fmt: skip
_VERBS = {forms.RECEIVER: "send to", forms.SENDER: "receive from"}
_LISTED_DAYS = 8


class Names:
    """The values of some codes of one facet."""

    def __init__(self, codes: Codes, values: pa.Array) -> None:
        self._codes, self._values = codes, values

    @cached_property
    def texts(self) -> pa.Array:
        return as_text(self._values)

    def places(self, codes: Array) -> Array:
        return np.searchsorted(self._codes, codes)

    def values(self, codes: Codes) -> pa.Array:
        return self._values.take(from_numpy(self.places(codes)))

    def shown(self, codes: Array) -> list[str]:
        spelled: list[str] = self._spelled[self.places(codes)].tolist()
        # Only text can hold what is not fit to print.
        return [text.printable(own, 60) for own in spelled] if self._values.type == TEXT else spelled

    @cached_property
    def _spelled(self) -> Array:
        return np.array(for_display(self._values), object)


def full_name(facet: Facet) -> str:
    """With its column, as in "ip (subnet)"."""
    return text.printable(facet.column, 40) + (" like" if facet.form == forms.TEXT else facet.name[len(facet.column) :])


@dataclass(frozen=True)
class Teller:
    log: Log
    jury: Jury
    names: Mapping[int, Names]
    # What the actors are called, such as "accounts", and how many rows they have.
    actors: str
    rows: int

    def summary(self, exhibit: Exhibit) -> str:
        count, parts = len(exhibit.members.actors), [self._tie(exhibit)]
        for n, (trait, nats) in enumerate(zip(exhibit.traits, exhibit.nats, strict=True)):
            if nats >= _WORTH_SAYING or (not nats and self.log.facets[trait.facet].kind == HOW):
                having = np.count_nonzero(exhibit.members.examples[:, n] >= 0)
                often = "" if 5 * having >= 4 * count else "mostly " if 2 * having > count else "often "
                parts.append(often + self._trait(trait, exactly=False))
        last = parts.pop()
        return f"{count:,} {self.actors} {', '.join(parts)}{', and ' * bool(parts)}{last}."

    def why(self, exhibit: Exhibit) -> str:
        case, kinds, needed = exhibit.case, self.jury.kinds(exhibit.case), self.jury.needed(exhibit.case)
        columns = [kind for kind in kinds if kind != RECYCLED]
        agree = f"agree in {text.count(len(columns), 'kind')} of column" + (f" ({listed(columns)})" if columns else "")
        agree += ", and are crowded onto several identifiers that usually have one owner" * (RECYCLED in kinds)
        if not self.jury.is_strong(case):
            return f"Weak: they clearly {agree}. A strong case needs {needed}, since honest groups can look the same."
        if case.has_strong_parts:
            agree += f". The case was merged from groups that agree in {needed} or more, and those hold most of them"
        if not self.jury.has_victims(case):
            return f"Strong: they {agree}."
        elsewhere = np.count_nonzero(exhibit.members.focus <= 1 / 2)
        return (
            f"Strong: these rows {agree}. But the {self.actors} look like victims: {elsewhere:,} of them use something "
            "else in at least half of their rows, and they did not come as a batch. Block what they share, not them."
        )

    def reasons(self, exhibit: Exhibit) -> Iterator[dict[str, Any]]:
        case, members = exhibit.case, exhibit.members
        count, number = len(members.actors), exhibit.told[0][0]
        rows = text.count(int(members.rows.sum()), "row")
        said = f"All {count:,} {self.actors} {self._tie(exhibit, exactly=True)}, in {rows}."
        if self.log.facets[number].kind != PARTY:
            said += f" {self._in_all(number, exhibit.values[number][0])}"
        if (breadth := float(np.median(members.breadth))) > 1 and len(case.lead.ties) == 1:
            share, column = text.share(float(np.median(members.focus))), self._rows_with(number)
            said += f" The median member has {breadth:,g} of them, and they make up {share} of its {column}."
        tying = case.traits.get(number)
        yield self._reason(number, said, count * (tying.surprise - tying.cost) / tying.voters if tying else 0)
        for n, trait in enumerate(exhibit.traits):
            having = np.count_nonzero(members.examples[:, n] >= 0)
            some = f"All {count:,}" if having == count else f"{having:,} of the {count:,}"
            said = f"{some} {self._trait(trait, exactly=True)}. {self._in_all(trait.facet, trait.values)}"
            said += "" if exhibit.nats[n] else " Its kind of column has been counted, so it is not counted again."
            yield self._reason(trait.facet, said, count * exhibit.nats[n])

    def own_reasons(self, exhibit: Exhibit, rank: int) -> list[str]:
        """For each member, a sentence with its own values."""
        members, parts = exhibit.members, [[""] for _ in exhibit.members.actors]
        for number in np.unique(members.facets).tolist():
            some, name = np.flatnonzero(members.facets == number), self._name(number)
            for n, value in zip(some.tolist(), self._shown(number, members.values[some]), strict=True):
                more = f" (and {members.breadth[n] - 1:,} more of the case's)" * int(members.breadth[n] > 1)
                parts[n][0] = f"{name} {value}{more}"
        for trait, examples in zip(exhibit.traits, members.examples.T, strict=True):
            some, name = np.flatnonzero(examples >= 0), self._name(trait.facet)
            for n, value in zip(some.tolist(), self._shown(trait.facet, examples[some]), strict=True):
                parts[n].append(f"{name} {value}")
        start = "Looks like a victim: its rows in the case have" if self.is_victim(exhibit) else "Has"
        end = f", as one of the {len(parts):,} {self.actors} of case {rank}."
        return [f"{start} {listed(own)}{end}" for own in parts]

    def is_victim(self, exhibit: Exhibit) -> bool:
        return self.jury.is_strong(exhibit.case) and self.jury.has_victims(exhibit.case)

    def _reason(self, number: int, said: str, evidence: float) -> dict[str, Any]:
        facet = self.log.facets[number]
        return {"column": facet.column, "kind": facet.kind, "text": said, "evidence": round(float(evidence), 1)}

    def _name(self, number: int) -> str:
        facet = self.log.facets[number]
        is_derived = facet.form in (*forms.DERIVED, *forms.PARTIES) and facet.form != forms.DAY
        return facet.form if is_derived else text.printable(facet.column, 40)

    def _tie(self, exhibit: Exhibit, exactly: bool = False) -> str:
        lead = exhibit.case.lead
        span = "" if lead.span is None or self.log.clock is None else self._between(self.log.clock, lead.span, exactly)
        if lead.origin == TRANSFERS:
            return "are linked by transfers"
        parts = []
        for number in (number for number in lead.ties if number in exhibit.values):
            facet, codes = self.log.facets[number], exhibit.values[number][0]
            verb = "share" if facet.kind == WHO else _VERBS.get(facet.form, "act on")
            breadth = int(np.median(exhibit.members.breadth))
            is_some = verb != "share" and len(lead.ties) == 1 and len(codes) > max(2 * breadth, _NAMED)
            some = "" if not is_some else f"about {breadth:,} each of " if breadth > 1 else "one of "
            parts.append(f"{verb} {some}{self._things(number, codes)}")
        return " or ".join(parts) + span

    def _things(self, number: int, codes: Codes) -> str:
        facet = self.log.facets[number]
        if len(codes) <= _NAMED:
            name = "" if facet.form in forms.PARTIES else f"{self._name(number)} "
            return name + " or ".join(self._shown(number, codes))
        noun = _NOUNS.get(facet.form) or plural(facet.column) or f"values of {self._name(number)}"
        return f"the same {len(codes):,} {noun}"

    def _shown(self, number: int, codes: Array) -> list[str]:
        """A fingerprint stands for many texts, and is shown by one of them."""
        names = self.names[number].shown(codes)
        return [f"like “{name}”" for name in names] if self.log.facets[number].form == forms.TEXT else names

    def _rows_with(self, number: int) -> str:
        everywhere = self.log.usual[number].all_rows == self.rows
        return "rows" if everywhere else f"rows with any {text.printable(self.log.facets[number].column, 40)}"

    def _trait(self, trait: Trait, exactly: bool) -> str:
        facet = self.log.facets[trait.facet]
        if facet.form == forms.HOUR:
            return f"act in the hours {_runs(trait.values.tolist())}"
        if facet.form in (forms.DAY, forms.FIRST_DAY):
            verb = "first appear" if facet.form == forms.FIRST_DAY else f"have {text.printable(facet.column, 40)}"
            if len(trait.values) > (_LISTED_DAYS if exactly else _NAMED):
                return f"{verb} on one of {len(trait.values):,} days"
            return f"{verb} on {' or '.join(self._shown(trait.facet, trait.values))}"
        if not facet.is_ordered:
            things = self._things(trait.facet, trait.values)
            return f"{_VERBS.get(facet.form, 'have')} {'one of ' * (len(trait.values) > _NAMED)}{things}"
        start = "act" if facet.kind == WHEN else "first appear" if facet.form == forms.FIRST_ROW else None
        return (start or f"have {self._name(trait.facet)}") + self._between(trait.facet, trait.values, exactly)

    def _between(self, number: int, ends: Sequence[int] | Codes, exactly: bool) -> str:
        if not exactly and self.log.facets[number].form != forms.NUMBER:
            return when(self.names[number].values(np.array(ends, np.int32)), None)
        first, last = self.names[number].shown(np.array(ends))
        return f"{' at' * (number in self.log.seconds)} {first}" if first == last else f" from {first} to {last}"

    def _in_all(self, number: int, codes: Codes) -> str:
        """How common some values, or a range of them, are."""
        facet, usual = self.log.facets[number], self.log.usual[number]
        chosen = slice(codes[0], codes[-1] + 1) if facet.is_ordered else codes
        if usual.pairs == usual.actors:
            which = "" if usual.actors == self.log.actors else " that have one"
            return f"Of all {usual.actors:,} {self.actors}{which}, {usual.sharers[chosen].sum():,} do."
        share = text.share(usual.rows[chosen].sum() / usual.all_rows)
        have = "are in that range" if facet.is_ordered else "have one of those" if len(codes) > 1 else "have it"
        return f"In the whole log, {share} of the {self._rows_with(number)} {have}."


def _runs(hours: Sequence[int]) -> str:
    """As in "01:00 to 05:59 and 09:00 to 09:59"."""
    firsts, lasts = ([hour for hour in hours if hour + step not in hours] for step in (-1, 1))
    return listed([f"{first:02d}:00 to {last:02d}:59" for first, last in zip(firsts, lasts, strict=True)])
