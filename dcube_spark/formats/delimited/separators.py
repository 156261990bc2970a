"""Reads the first records of a text file under each likely separator, and chooses among them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import islice

from dcube_spark.cleaning import names
from dcube_spark.formats.grammar import WHITESPACE, Grammar, TextRecord

# In order of preference: the rarer a character is inside values, the likelier it is to be the separator.
SEPARATORS = (b"\x01", b"\t", b",", b";", b"|", WHITESPACE)
_COMMENT_MARK = re.compile(rb"#(?:fields\s)?[ \t]*")
_QUOTED = re.compile(rb'(?<![^\s,;|\x01=])"(?:[^"\\]|\\.|"")*"(?![^\s,;|\x01])')
# Event Viewer's export leaves its last column without a name.
ADDED_NAME = "Message"
_MOST_ABOVE_THE_HEADER = 50
_MOST_BYTES = 1 << 16
_MOST_COMMENTS = 100_000


class Sample:
    """The first records of a file under one separator. `wanted` are the columns that the user named."""

    def __init__(self, head: bytes, grammar: Grammar, wanted: Sequence[str], size: int, skip: int) -> None:
        self.head = head
        self.grammar = grammar
        self.named = [name for name in wanted if not names.is_position(name)]
        self.records: list[TextRecord] = []
        plain = 0
        for record in islice(grammar.records(head), skip, _MOST_COMMENTS):
            if any(record.cells):
                self.records.append(record)
                plain += not self.is_comment(record)
                if plain >= size:
                    break
        self.rows = [r for r in self.records if not self.is_comment(r)] or self.records
        self.cells = usual_width(self.rows)
        if self._is_from_event_viewer():
            self.records[0].cells.append(ADDED_NAME.encode())
        self.agreement = sum(len(record.cells) == self.cells for record in self.rows) / max(len(self.rows), 1)

    @property
    def splits(self) -> bool:
        """Whether most rows fall into the same number of cells, and more than one."""
        return self.cells > 1 and self.agreement >= 0.5

    @property
    def is_quoted_away(self) -> bool:
        """Whether the separator splits most rows only because it stands inside quotes, as in a user agent."""
        text, sep = self.head[: min(self.rows[-1].end, _MOST_BYTES)] if self.rows else b"", self.grammar.sep
        if not self.grammar.quotes or b'"' not in text:
            return False
        bare = _QUOTED.sub(lambda quoted: b"_" * len(quoted[0]), text)
        split = [row for row in self.rows if len(row.cells) > 1 and row.end <= len(text)]
        return 2 * sum(sep not in bare[row.start : row.end] for row in split) > len(split)

    def _is_from_event_viewer(self) -> bool:
        """Whether there are five names, in any language, over rows with a time, an event's number and a sixth cell."""
        if not self.records or len((first := self.records[0]).cells) != 5 or first.cells[3].isdigit():
            return False
        rows = self.records[1:]
        fits = [len(row.cells) == 6 and b":" in row.cells[1] and row.cells[3].isdigit() for row in rows]
        return 2 * sum(fits) > len(fits) or (not rows and first.cells[3] == b"Event ID")

    def is_comment(self, record: TextRecord) -> bool:
        return self.head.startswith(b"#", record.start)

    def texts(self, record: TextRecord) -> list[str]:
        return [cell.decode(errors="replace") for cell in record.cells]

    @cached_property
    def header(self) -> TextRecord | None:
        """The first record that has all the wanted names. It may be a comment, as in SNAP's and Zeek's files."""
        if not self.named:
            return None
        for record in self.records[: len(self.records) - len(self.rows) + _MOST_ABOVE_THE_HEADER]:
            forms = [record]
            if mark := _COMMENT_MARK.match(self.head, record.start):
                bare = next(self.grammar.records(self.head[mark.end() : record.end]), None)
                if bare is not None and len(bare.cells) == self.cells:
                    forms.insert(0, record._replace(cells=bare.cells))
                elif len(record.cells) != self.cells:
                    continue
            for form in forms:
                if all(names.matches(n, texts := self.texts(form)) or names.holder_of(n, texts) for n in self.named):
                    return form
        return None


def usual_width(records: Sequence[TextRecord]) -> int:
    widths = Counter(len(record.cells) for record in records)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def choose(samples: Sequence[Sample], needed: int) -> tuple[Sample, Sample | None]:
    """The sample whose separator the file has, and another that would do as well, if any.

    The samples are in the order of SEPARATORS. `needed` is the least number of columns that the user expects.
    """
    *marked, spaced = samples
    marked = [sample for sample in marked if not sample.is_quoted_away]
    if _has_only_decimal_commas(samples, needed):
        marked = [sample for sample in marked if sample.grammar.sep != b","]
    splitting = [sample for sample in marked if sample.splits]
    if named := [sample for sample in marked if sample.header and len(sample.header.cells) > 1]:
        return max(named, key=lambda sample: sample.splits), None
    # Spaces are common inside names and values, so they separate only where nothing else does.
    if spaced.header and len(spaced.header.cells) > 1:
        line = spaced.head[spaced.header.start : spaced.header.end]
        if not any(sample.grammar.sep in line for sample in splitting):
            return spaced, None
    if single := [sample for sample in marked if sample.header]:
        return min(single, key=lambda sample: sample.cells), None
    if splitting:
        return _most_regular([sample for sample in splitting if sample.cells >= needed] or splitting)
    unsplit = min(marked or samples, key=lambda sample: (sample.cells, -sample.agreement, sample.grammar.sep != b","))
    if needed > 1:
        return (spaced if spaced.splits else max([unsplit, *marked], key=lambda sample: sample.cells)), None
    if spaced.splits and spaced.agreement >= 0.9:
        return spaced, unsplit
    return unsplit, None


def _most_regular(samples: list[Sample]) -> tuple[Sample, Sample | None]:
    # A few damaged rows must not count against the true separator.
    best = max(sample.agreement for sample in samples)
    first, *others = [sample for sample in samples if sample.agreement >= best - 0.1]
    if others and first.grammar.sep == b"," and others[0].cells > first.cells:
        return others[0], first
    return first, others[0] if others else None


def _has_only_decimal_commas(samples: Sequence[Sample], needed: int) -> bool:
    """Whether another separator fits, and leaves commas only inside numbers."""
    return any(
        all(re.fullmatch(rb"[-+]?[\d. ]+,\d+", cell) for row in sample.rows for cell in row.cells if b"," in cell)
        and any(b"," in cell for row in sample.rows for cell in row.cells)
        for sample in samples
        if sample.grammar.sep != b"," and sample.splits and sample.cells >= needed
    )
