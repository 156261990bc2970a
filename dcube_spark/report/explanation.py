"""Why some actors were named: as plain data, and as text for a person."""

from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any

from dcube_spark.core import text
from dcube_spark.report.terminal import wrapped

# The text has so many values of one column, and queries of up to so many characters.
_VALUES, _LONGEST_QUERY = 4, 1200


@dataclass(frozen=True, repr=False)
class Explanation:
    # For each actor: a `summary`, its `cases`, further `notes`, and the `sql` for all its rows, with `sql_notes`.
    # Each case has its `rank`, `verdict`, `summary`, `shares` and `against`, and the `sql` for the actor's rows in it.
    actors: list[dict[str, Any]]
    # For several actors: the `cases` that hold more than one, the `values` that they share, and both as `text`.
    common: dict[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def to_text(self, width: int = 110) -> str:
        paragraphs = [lines for actor in self.actors for lines in _actor(actor, width)]
        if self.common is not None:
            paragraphs.insert(0, ["What they have in common:", *_bullets(self.common["text"], width, "")])
        return "\n\n".join("\n".join(lines) for lines in paragraphs)

    def __repr__(self) -> str:
        return self.to_text()


def _actor(actor: dict[str, Any], width: int) -> list[list[str]]:
    paragraphs = [[line for said in (actor["summary"], *actor["notes"]) for line in wrapped(said, width)]]
    for case in actor["cases"]:
        lines = wrapped(f"{case['title']}: {case['summary']}", width)
        lines += ["  What it shares with them:", *_bullets(_the_first(case["shares"]), width, "  ")]
        lines += ["  What speaks against it:", *_bullets(case["against"] or ["Nothing in this log."], width, "  ")]
        paragraphs.append([*lines, *_query("Its rows there", case, width, "  ")])
    return [*paragraphs, _query(f"All the rows of {text.printable(actor['actor'], 80)}", actor, width, "")]


def _the_first(shares: list[dict[str, Any]]) -> list[str]:
    said = list[str]()
    for column, some in groupby(shares, lambda own: own["column"]):
        texts = [own["text"] for own in some]
        rest = f"{len(texts) - _VALUES:,} more of their values of {column}, which --json lists."
        said += texts if len(texts) <= _VALUES + 1 else [*texts[:_VALUES], rest]
    return said


def _bullets(sentences: list[str], width: int, indent: str) -> list[str]:
    return [line for said in sentences for line in wrapped(said, width, f"{indent}- ")]


def _query(title: str, of: dict[str, Any], width: int, indent: str) -> list[str]:
    """The query itself is never wrapped, so that it can be copied."""
    if len(of["sql"] or "") > _LONGEST_QUERY:
        return [f"{indent}{title}: the query is long, so --json has it."]
    query = [] if of["sql"] is None else f"SELECT * FROM log WHERE {of['sql']};".split("\n")
    notes = [line for note in of["sql_notes"] for line in wrapped(note, width, f"{indent}  ")]
    return [f"{indent}{title}:", *(f"{indent}  {text.printable(line)}" for line in query), *notes]
