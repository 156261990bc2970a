"""The file of decisions: a CSV with a row for each group that someone has confirmed or dismissed.

People edit it by hand and in spreadsheets. So it is read with care, and rows are rewritten just as they were read.
"""

import csv
import hashlib
import io
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted, spreadsheet_safe
from dcube_spark.formats.encodings import detect_encoding
from dcube_spark.results.case import Case
from dcube_spark.results.finding import Finding
from dcube_spark.results.likeness import Roster
from dcube_spark.results.result import ResultData
from dcube_spark.sources.value_lists import unguarded

HEADER = "date", "decision", "note", "summary", "kind", "actor", "members", "shared", "id"
CONFIRMED, DISMISSED = "confirmed", "dismissed"
_SPELLINGS = {"confirm": CONFIRMED, CONFIRMED: CONFIRMED, "dismiss": DISMISSED, DISMISSED: DISMISSED, "": ""}
# A spreadsheet cuts a cell off at 32,767 characters, so a longer list goes on in further rows with the same id.
_LONGEST_CELL = 30_000
_BARE = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.:@/+=-]*")
_ITEM = re.compile(r'\s*(?:("(?:[^"\\]|\\.)*")|([^;,"\s][^;,\n]*?)|)[ \t\r]*(?:[;,\n]|$)')

Row = dict[str, str]


@dataclass(frozen=True)
class Decision:
    roster: Roster
    # The actor's column.
    actor: str
    summary: str
    id: str
    date: str = ""
    decision: str = ""
    note: str = ""

    @staticmethod
    def of(result: ResultData, group: Case | Finding) -> "Decision":
        """The decision that is yet to be made on a group. The same members and values always give the same id."""
        roster, actor = Roster.of(group), result.dims[0]
        digest = hashlib.sha256(json.dumps([actor, sorted(roster.actors), roster.shared]).encode()).hexdigest()
        return Decision(roster, actor, group.summary, f"g{digest[:11]}")

    def rows(self) -> list[list[str]]:
        """Its cells, in the order of HEADER."""
        shared = (f"{column}={value}" for column, values in self.roster.shared.items() for value in values)
        members, values = _cells(self.roster.actors), _cells(shared)
        said = self.date, self.decision, self.note, self.summary, self.roster.kind, self.actor
        head = list(map(spreadsheet_safe, said))
        return [
            [*(head if n == 0 else [""] * len(head)), "".join(members[n : n + 1]), "".join(values[n : n + 1]), self.id]
            for n in range(max(len(members), len(values), 1))
        ]


@dataclass(frozen=True)
class DecisionsFile:
    # Any columns of the user's own come after ours.
    columns: Sequence[str] = HEADER
    rows: Sequence[Row] = ()
    # In the order of their rows.
    decisions: Sequence[Decision] = field(default=())

    @staticmethod
    def parsed(data: bytes, name: str) -> "DecisionsFile":
        try:
            text = data.decode(detect_encoding(data)[0]).lstrip("\ufeff")
        except UnicodeError:
            raise InputError(f"{name} is not text that can be read; save it as CSV in UTF-8") from None
        if not text.strip():
            return DecisionsFile()
        columns, numbered = _table(text, name)
        further = defaultdict[str, list[tuple[int, Row]]](list)
        for line, row in numbered:
            if row["decision"].strip().lower() not in _SPELLINGS:
                said = quoted(row["decision"])
                raise InputError(f"in line {line} of {name}, the decision must be confirmed or dismissed, not {said}")
            if row["id"] and not any(row[column].strip() for column in ("decision", "summary")):
                further[row["id"]].append((line, row))
        heads = [(line, row) for line, row in numbered if row["decision"].strip()]
        decisions = [_decision([head, *further.get(head[1]["id"], ())], name) for head in heads]
        return DecisionsFile(columns, [row for _, row in numbered], decisions)

    def including(self, made: Sequence[Decision]) -> "DecisionsFile":
        """With some decisions added last, in place of earlier ones with the same id."""
        ids = {decision.id for decision in made}
        earlier = {row["id"]: row for row in self.rows if row["decision"].strip()}
        rows = [row for row in self.rows if row["id"] not in ids]
        for decision in made:
            first, *rest = (dict(zip(HEADER, cells, strict=True)) for cells in decision.rows())
            rows += [earlier.get(decision.id, {}) | first, *rest]
        return replace(self, rows=rows, decisions=[*(own for own in self.decisions if own.id not in ids), *made])

    @property
    def text(self) -> str:
        # Only with this ending does the writer quote a cell that holds a carriage return.
        writer, lines = csv.writer(line := io.StringIO(), lineterminator="\r\n"), []
        for cells in (self.columns, *([row.get(column, "") for column in self.columns] for row in self.rows)):
            writer.writerow(cells)
            lines.append(line.getvalue()[:-2] + "\n")
            line.truncate(line.seek(0))
        return "".join(lines)


def _table(text: str, name: str) -> tuple[list[str], list[tuple[int, Row]]]:
    """The columns, and each row with its line. A spreadsheet may have saved it with semicolons or tabs."""
    separator = max(",;\t", key=text.lstrip().splitlines()[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    try:
        lines = [(reader.line_num, cells) for cells in reader if any(cell.strip() for cell in cells)]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} of {name} is not CSV: {error}") from None
    header = [
        cell.strip().lower() if cell.strip().lower() in HEADER else cell for _, cells in lines[:1] for cell in cells
    ]
    if not {"decision", "members"} <= set(header):
        raise InputError(f"{name} is not a file of decisions, which has the columns {', '.join(HEADER)}")
    if len(set(header)) < len(header):
        raise InputError(f"{name} has two columns of the same name, or with none")
    for line, cells in lines[1:]:
        if len(cells) != len(header):
            raise InputError(
                f"line {line} of {name} has {len(cells)} cells, and its header has {len(header)}; "
                "a note with a comma needs quotes around it, and the marks of a merge must be taken out"
            )
    blank = dict.fromkeys(HEADER, "")
    rows = [(line, blank | dict(zip(header, cells, strict=True))) for line, cells in lines[1:]]
    return list(dict.fromkeys([*HEADER, *header])), rows


def _decision(rows: Sequence[tuple[int, Row]], name: str) -> Decision:
    def items(column: str) -> list[str]:
        return list(dict.fromkeys(item for line, row in rows for item in _items(row[column], f"line {line} of {name}")))

    (line, head), shared = rows[0], defaultdict[str, list[str]](list)
    if not (members := items("members")):
        raise InputError(f"the decision in line {line} of {name} has no members")
    for column, _, value in (item.partition("=") for item in items("shared")):
        shared[column].append(value)
    said = {key: _unguarded(head[key]) for key in ("actor", "summary", "id", "date", "note")}
    roster = Roster(members, dict(shared), head["kind"].strip().lower())
    return Decision(roster, decision=_SPELLINGS[head["decision"].strip().lower()], **said)


def _cells(items: Iterable[str]) -> list[str]:
    """A list as in `a1; a2; "John Smith"`. The quotes also keep a spreadsheet from running its first item."""
    spelled = (item if _BARE.fullmatch(item) else json.dumps(item, ensure_ascii=False) for item in items)
    return ["; ".join(some) for some in gathered(spelled, lambda item: len(item) + 2, _LONGEST_CELL)]


def _items(cell: str, where: str) -> Iterator[str]:
    start = 0
    while start < len(cell):
        try:
            if (match := _ITEM.match(cell, start)) is None:
                raise ValueError
            if match[1] or match[2]:
                yield json.loads(match[1]) if match[1] else match[2]
        except ValueError:
            raise InputError(f"in {where}, the quotes are amiss in the list at {quoted(cell[start:])}") from None
        start = match.end()


def _unguarded(cell: str) -> str:
    return bare if (bare := unguarded(cell)) != cell else cell.strip()
