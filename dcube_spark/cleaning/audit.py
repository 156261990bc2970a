"""Accounts for every row of an input: rows read always equal rows used plus rows accounted for."""

import contextlib
import csv
import os
import shlex
import tempfile
from collections import Counter
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import IO, Any

from dcube_spark.cleaning.advice import bucket_advice
from dcube_spark.cleaning.batch import Reject
from dcube_spark.cleaning.buckets import Evidence, TimeBucket, check_spelling, doubts_about_times
from dcube_spark.cleaning.cleaner import Cleaner, RowFates
from dcube_spark.cleaning.lookalikes import damage_warning
from dcube_spark.cleaning.predicate import tested_key
from dcube_spark.cleaning.years import is_placed, place_days
from dcube_spark.core.errors import InputError, IntegrityError, NoRows, writing_to
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count, quoted, share, spreadsheet_safe
from dcube_spark.tensor.measure import check_total, decimals_for

_MOST_READER_WARNINGS = 5
# A word for no value gets a warning if this share of a column's rows have it, and more than a few.
_MUCH, _FEW = 0.05, 2


class Audit:
    """Adds up what became of the rows of each batch. The batches must be given in the order of the input."""

    fate_of_missing = "dropped"
    advice = "--bad-rows skip goes on without such rows"
    # What an input's rows are numbered by.
    unit = "row"
    may_be_unique: Collection[str] = ()
    # Whether a missing value, or a word for one, is taken as none by whoever reads. It then needs no warning.
    may_have_gaps = False
    # Whether the rows are read to be stored as a tensor.
    is_for_storing = False

    def __init__(self, cleaner: Cleaner, name: str, progress: Progress) -> None:
        self.cleaner = cleaner
        self.labels: dict[str, str] = {}
        self.evidence: dict[str, Evidence] = {}
        self.used = 0
        # How many of the rows read are further elements of lists.
        self.added = 0
        self._examples: dict[str, str] = {}
        self._list_like: dict[str, tuple[str, str]] = {}
        self._placeholders: Counter[tuple[str, str]] = Counter()
        # The rows read from each file.
        self.read_from: Counter[str] = Counter()
        # A temporary file of the rows that --bad-rows skip passed over.
        self.bad_rows_path: str | None = None
        self._name = name
        self._progress = progress
        self._read = self._bad = self._dropped = self._filtered = self._row = 0
        self._excluded: Counter[str] = Counter()
        self._missing: Counter[str] = Counter()
        self.mass = Fraction(0)
        self.is_real = False
        self._heaviest = 0.0
        self._warned: set[str] = set()
        self._first_bad = ""
        self._first_days: dict[str, int | None] = {}
        self._absent: dict[str, str] | None = None
        self._bad_rows: IO[str] | None = None

    def follow(self, evidence: dict[str, Evidence]) -> None:
        """Go on from what earlier rows of the same log showed, such as whether the day comes first."""
        self.evidence = {name: dict(examples) for name, examples in evidence.items()}
        self._heaviest = float(evidence.get(self.cleaner.options.measure or "", {}).get("heaviest", 0))
        self._absent = {}
        for dim, bucket in self.cleaner.buckets.items():
            if (
                isinstance(bucket, TimeBucket)
                and "no year" in (shown := evidence.get(dim, {}))
                and not is_placed(shown)
            ):
                self._first_days[dim] = bucket.day_of(shown["no year"])

    @property
    def keeps_rows(self) -> bool:
        """Whether no rows may be summed: a stored measure's rows must still be counted after a --where."""
        return self.is_for_storing and self.cleaner.options.measure is not None

    def add(self, fates: RowFates) -> None:
        self._row = self._row if fates.offset is None else fates.offset
        for warning in fates.warnings:
            if len(self._warned) < _MOST_READER_WARNINGS:
                self._warned.add(warning)
                self._progress.warn(warning)
        for reject in fates.rejects:
            with writing_to(tempfile.gettempdir()):
                self._reject(*_in_its_file(fates, reject._replace(row=self._row + reject.row)))
        if fates.absent is not None:
            earlier = fates.absent if self._absent is None else self._absent
            self._absent = {name: error for name, error in earlier.items() if name in fates.absent}
        self._row += fates.span
        self._read += fates.read
        is_by_file = fates.glued and fates.read == fates.span
        self.read_from.update({name: n for name, _, n in fates.glued} if is_by_file else {fates.origin: fates.read})
        self.added += fates.added
        self._examples, self._list_like = fates.examples | self._examples, fates.list_like | self._list_like
        self._placeholders.update({(dim, w): n for dim, words in fates.placeholders.items() for w, n in words.items()})
        self.used += fates.used
        self._dropped += fates.dropped
        self._filtered += fates.filtered
        self._excluded.update(fates.excluded)
        self._missing.update(+Counter(fates.missing))
        self.mass += fates.mass
        self.is_real |= fates.real
        check_total(self.mass)
        self.labels = self.labels or fates.labels
        for dim, evidence in fates.evidence.items():
            self.evidence[dim] = evidence | self.evidence.get(dim, {})
        if fates.heaviest > self._heaviest and (measure := self.cleaner.options.measure) is not None:
            self._heaviest = fates.heaviest
            self.evidence[measure] = self.evidence.get(measure, {}) | {"heaviest": repr(fates.heaviest)}
        self._progress.advance(fates.weight, count(self._read, "row"))

    @property
    def decimals(self) -> int:
        return decimals_for(self.mass) if self.is_real else 0

    @property
    def counts(self) -> dict[str, Any]:
        excluded = sum(self._excluded.values())
        return {
            "read": self._read,
            "used": self.used,
            "excluded": excluded,
            "missing_dropped": self._dropped,
            "bad": self._bad,
        } | ({} if self.cleaner.options.where is None else {"filtered": self._filtered})

    @property
    def lost(self) -> str:
        """The rows that were not used, as in "3 excluded, 1 bad"."""
        fates = {fate: number for fate, number in self.counts.items() if number and fate not in ("read", "used")}
        return ", ".join(f"{number:,} {fate.replace('_', ' ')}" for fate, number in fates.items())

    def finish(self, may_be_empty: bool = False) -> None:
        """Make the checks that need the whole input, and warn of rows that were left out or lack a value."""
        if self._bad_rows is not None:
            with writing_to(self.bad_rows_path):
                self._bad_rows.close()
        counts, options, warn = self.counts, self.cleaner.options, self._progress.warn
        if counts.pop("read") != sum(counts.values()):
            raise IntegrityError(f"the rows of {self._name} do not add up: {self.counts}")
        for error in (self._absent or {}).values():
            raise InputError(error)
        self._weigh_evidence()
        if not self.used and not may_be_empty:
            lost = self.lost
            first = f"; the first bad one is {self._first_bad}" if self._bad else ""
            raise NoRows(
                f"{self._name} has no usable rows ({lost}){first}" if lost else f"{self._name} is empty: it has no rows"
            )
        for dim, number in () if self.may_have_gaps and options.missing != "drop" else self._missing.items():
            fate = (
                self.fate_of_missing
                if options.missing == "drop"
                else "kept as one value of its own (--missing drop leaves them out)"
            )
            warn(f"column {dim!r} is missing in {count(number, 'row')}: {fate}")
        self._warn_of_doubts()
        if self.added:
            self._progress.note(
                f"lists made {count(self._read, 'row')} of {self._read - self.added:,}, one for each element"
            )
        if options.where is not None:
            self._progress.note(f"--where left out {count(self._filtered, 'row')} of those read")
        for name in options.exclude:
            if self._excluded[name]:
                self._progress.note(f"--exclude left out {count(self._excluded[name], 'row')} by column {name!r}")
            elif not may_be_empty:
                warn(f"--exclude matched no row in column {name!r}")
        if self._bad:
            warn(f"skipped {count(self._bad, 'bad row')}; the first is {self._first_bad}")
        if self.is_real:
            self._progress.note(f"the measure is kept to {count(self.decimals, 'decimal place')}")

    def _warn_of_doubts(self) -> None:
        for (dim, word), rows in sorted(self._placeholders.items()):
            if rows > _FEW and rows >= _MUCH * self.used and not self.may_have_gaps:
                self._progress.warn(
                    f"column {dim!r} has {quoted(word)} in {share(rows / self.used)} of its rows, and they count as "
                    f"sharing a value; if it stands for none, pass --exclude {shlex.quote(f'{dim}={word}')}"
                )
        for dim, (example, sep) in self._list_like.items():
            option = shlex.quote(f"{dim}={sep}" if sep.strip() else dim)
            self._progress.warn(
                f"column {dim!r} seems to hold lists, such as {quoted(example)}, and each counts as one value; "
                f"--split {option} counts each element"
            )

    def _weigh_evidence(self) -> None:
        """Refuse a column that can be read in two ways, and warn of each guess and each sign of damage."""
        for dim, bucket in self.cleaner.buckets.items():
            bucket.check(self.evidence.get(dim, {}))
            place_days(self.evidence.get(dim, {}), self._first_days.get(dim))
        for key, evidence in self.evidence.items():
            column = key.removeprefix(tested_key(""))
            check_spelling(column, evidence)
            if len(amounts := [example for kind, example in evidence.items() if kind.startswith("currency ")]) > 1:
                raise InputError(
                    f"column {column!r} has amounts in several currencies, such as {quoted(amounts[0])} and "
                    f"{quoted(amounts[1])}; convert them to one first"
                )
            for warning in filter(None, [*doubts_about_times(column, evidence), damage_warning(column, evidence)]):
                self._progress.warn(warning)

    def warn_of_unique(self, cardinalities: Sequence[int]) -> None:
        for dim, cardinality in zip(self.cleaner.options.dims, cardinalities, strict=True):
            if dim in self.may_be_unique or dim in self.cleaner.buckets:
                continue
            if self.used >= 100 and cardinality > 0.8 * self.used and len(cardinalities) > 1:
                advice = bucket_advice(dim, self._examples.get(dim, "")) or "if it is an id, leave it out"
                self._progress.warn(
                    f"column {dim!r} is nearly unique per row ({cardinality:,} values in {self.used:,} rows), so rows "
                    f"can hardly share it; {advice}"
                )

    def new_bad_rows_file(self) -> str:
        handle, self.bad_rows_path = tempfile.mkstemp(".csv", "dcube-bad-rows-")
        os.close(handle)
        return self.bad_rows_path

    def discard(self) -> None:
        """Delete the temporary file of bad rows."""
        with contextlib.suppress(OSError):
            if self._bad_rows is not None:
                self._bad_rows.close()
        with contextlib.suppress(OSError):
            if self.bad_rows_path is not None:
                os.remove(self.bad_rows_path)

    def _reject(self, origin: str, reject: Reject) -> None:
        where = f"{origin}, {self.unit} {reject.row:,}: {reject.reason}"
        if reject.is_fatal:
            raise InputError(where)
        if self.cleaner.options.bad_rows == "fail":
            raise InputError(f"{where}; {self.advice}")
        if self._bad_rows is None:
            path = self.new_bad_rows_file()
            self._bad_rows = open(path, "w", encoding="utf-8", errors="backslashreplace", newline="")  # noqa: SIM115
            self._bad_rows.write("file,row,reason,text\r\n")
            self._first_bad = where
        self._bad += 1
        text = spreadsheet_safe(reject.text.replace("\0", "\\x00"))
        csv.writer(self._bad_rows).writerow([spreadsheet_safe(origin), reject.row, reject.reason, text])


def _in_its_file(fates: RowFates, reject: Reject) -> tuple[str, Reject]:
    row = reject.row
    for name, above, lines in fates.glued:
        if row <= lines:
            return name, reject._replace(row=above + row)
        row -= lines
    return fates.origin, reject
