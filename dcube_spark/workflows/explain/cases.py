"""What a scan's records say of one member of a case."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count, printable
from dcube_spark.results.case import Case
from dcube_spark.results.phrases import called
from dcube_spark.results.records import HELD, SHARED, TRAITS
from dcube_spark.results.result import ResultData
from dcube_spark.tensor.column import TEXT
from dcube_spark.workflows.explain.witness import with_others

Record = dict[str, Any]

_VICTIM = "The members of this case look like its victims. Block what they share, not them."


class CaseWitness:
    noun = "case"

    def __init__(self, result: ResultData, actors: Sequence[str]) -> None:
        if not result.records or result.exhibits is None:
            raise InputError("this result holds no records of its members; run the scan again to explain them")
        self._result, self._exhibits = result, result.exhibits
        self._held, self._traits = (_by_actor(result.records[name], actors) for name in (HELD, TRAITS))
        self._of_case = cache(self._case_records)

    def testimony(self, actor: str, group: Case, place: int) -> tuple[list[Record], list[str]]:
        (listed, breadth), shares = self._of_case(group.rank), list[Record]()
        against = [_VICTIM] if group.victims else [] if group.strong else [group.why]
        charts = self._exhibits["details"][group.rank - 1]["comparisons"]
        for trait in (trait for trait in self._traits[actor] if trait["case"] == group.rank):
            n, share = trait["reason"], trait["share"]
            name, reason = charts[n]["name"], group.reasons[n]["text"]
            if share is None or trait["value"] is None:
                lack = "has no" if share is None else "differs from them in"
                against.append(f"It {lack} {name}. {reason}")
                continue
            pairs = ((held, listed.get((n, held["column"], held["value"]))) for held in self._held[actor])
            own = [self._share(held, members) for held, members in pairs if members]
            own.sort(key=lambda one: (one["column"], one["actors"], one["value"]))
            value = printable(trait["value"], 60).replace("T", " ", charts[n]["ordered"])
            shares += own or [{"column": name, "value": trait["value"], "text": f"{name} {value}. {reason}"}]
            if n and share < 1 / 2:
                against.append(f"Only {share:.0%} of its rows in the case agree with them in {name}.")
            if not n and 2 * trait["values"] <= breadth:
                against.append(
                    f"It has only {trait['values']:,} of their values of {name}; the median member has {breadth:,g}."
                )
            if not n and own and all(one["actors"] > 2 * (one["members"] + 1) for one in own):
                against.append(
                    f"Each {name} that ties it to them is common: most of those who have it are not in the case."
                )
        return shares, against

    def holdings(self, actor: str) -> Iterator[tuple[str, str, float, str]]:
        for own in self._held[actor]:
            yield own["column"], own["value"], own["actors"] / self._result.cardinalities[0], self._how_common(own)

    def caveats(self, actors: Sequence[str]) -> list[str]:
        most, counts = self._exhibits["held"], Counter((a, own["column"]) for a in actors for own in self._held[a])
        full = sorted({column for (_, column), number in counts.items() if number >= most})
        return [f"Only {most} values of {column} are kept for each, so they may share more." for column in full]

    def _share(self, held: Record, members: int) -> Record:
        rows = "" if held["rows"] is None else f", in {count(held['rows'], 'row')},"
        said = f"{held['column']} {printable(held['value'], 60)}{rows} {with_others(members - 1)}. "
        said += self._how_common(held)
        return {key: held[key] for key in ("column", "value", "rows", "actors")} | {
            "members": members - 1,
            "text": said,
        }

    def _how_common(self, held: Record) -> str:
        everyone = f"{self._result.cardinalities[0]:,} {called(self._result.info, 0)}"
        return f"Of all {everyone}, {held['actors']:,} {'has' if held['actors'] == 1 else 'have'} it."

    def _case_records(self, rank: int) -> tuple[dict[tuple[int, str, str], int], float]:
        """The members that have each listed value, and how many of the tying values the median one has."""
        shared, traits = (self._result.records[name] for name in (SHARED, TRAITS))
        shared, traits = (table.filter(pc.equal(table["case"], rank)) for table in (shared, traits))
        breadth = pc.quantile(traits["values"].filter(pc.equal(traits["reason"], 0)))[0].as_py()
        return {(own["reason"], own["column"], own["value"]): own["members"] for own in shared.to_pylist()}, breadth


def _by_actor(table: pa.Table, actors: Sequence[str]) -> dict[str, list[Record]]:
    found = defaultdict[str, list[Record]](list)
    for record in table.filter(pc.is_in(table["actor"], pa.array(actors, TEXT))).to_pylist():
        found[record["actor"]].append(record)
    return found
