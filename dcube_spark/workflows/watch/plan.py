"""What a watch is to do, from its options: how it reads its log, which windows it judges, and by which search."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from dcube_spark.cleaning.buckets import TimeBucket, parse_bucket
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import Time
from dcube_spark.cleaning.windows import SECOND, spelled
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import backticked
from dcube_spark.results.options import WatchOptions
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.dense.options import AUTO, SearchOptions
from dcube_spark.search.rings.options import RingOptions
from dcube_spark.sources.base import Source
from dcube_spark.tensor.ledger import Ledger
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.append import log_of
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.scan.columns import Heading, only_for, resolved
from dcube_spark.workflows.watch.columns import read_every_column
from dcube_spark.workflows.watch.exclusions import Exclusions
from dcube_spark.workflows.watch.searches import Search

_OF_SCAN = "counterparty", "profiles", "ignore", "role"
# The options that say what a search is to do with which column.
SEARCH_OPTIONS = "actor", "target", "time", "effort", *_OF_SCAN
# These may change from one run to the next.
FREE = "effort", "bad_rows", "exclude", "profiles", "known", "ignore", "role"


@dataclass(frozen=True)
class Plan:
    search: Search
    # It has the time among its dimensions: last, if the search does not. A scan finds its other columns itself.
    reading: InputOptions
    time: str
    # The number of dimensions that are searched, unless all are.
    order: int | None
    # In microseconds.
    window: int
    every: int
    lateness: int
    until: int | None
    doubts: list[str]
    # The file is read anew for each window, so that a decision takes effect in a watch that is running.
    decisions: Any
    exclusions: Exclusions

    @staticmethod
    def of(
        roles: dict[str, Any],
        dense: SearchOptions,
        reading: InputOptions,
        options: WatchOptions,
        exclude: Callable[[], Any] | None = None,
    ) -> "Plan":
        """`exclude` gives exclusions that may change, in place of those of `reading`."""
        search, time = _search(roles, dense, reading), str(roles["time"]).strip()
        window, every, lateness = (span_of(name, getattr(options, name)) for name in ("window", "every", "lateness"))
        if not 0 < every <= window:
            raise InputError(
                "--every must be more than 0, and no more than --window, or some rows would be in no window"
            )
        if options.decisions is not None and isinstance(search, SearchOptions):
            raise InputError("--decisions needs --actor, since a block of --dims has no actors to know it by")
        doubts, order = [], None
        if isinstance(search, ScanOptions):
            named = [search.actor, time, *filter(None, [search.counterparty])]
            bucket = {} if matches(time, list(reading.bucket)) else {time: "1s"}
            reading = replace(reading, dims=tuple(named), bucket=reading.bucket | bucket)
        elif isinstance(search, RingOptions):
            reading, order = reading.by_roles(search.columns), 3
        else:
            order, is_searched = len(reading.dims), bool(matches(time, reading.dims))
            if is_searched and order == 1:
                raise InputError("--dims needs a column besides the time, or a group has no members to follow")
            time = reading.dims[matches(time, reading.dims)[0]] if is_searched else time
            if is_searched and not matches(time, list(reading.bucket)):
                doubts.append(f"column {time!r} is searched to the second; to group it, pass --bucket {time}=1h")
            seconds = 1 if is_searched else math.gcd(window, every, 60 * SECOND) // SECOND
            bucket = reading.bucket | ({} if matches(time, list(reading.bucket)) else {time: f"{seconds}s"})
            reading = replace(reading, dims=reading.dims + (time,) * (not is_searched), bucket=bucket)
        spec = next(spec for name, spec in reading.bucket.items() if matches(name, [time]))
        parsed = parse_bucket(time, spec, None)
        if not isinstance(parsed, TimeBucket) or not parsed.micros or math.gcd(window, every) % parsed.micros:
            raise InputError(f"--bucket {time}={spec} must be a span of time that divides both --window and --every")
        until, exclusions = _time(options.until), Exclusions(reading, exclude)
        return Plan(search, reading, time, order, window, every, lateness, until, doubts, options.decisions, exclusions)

    def settings(self) -> dict[str, Any]:
        """All that must stay the same from one run to the next, by the name of its option."""
        search = self.search.to_json() if isinstance(self.search, SearchOptions) else vars(self.search)
        spans = {"window": _spelled_span(self.window), "every": _spelled_span(self.every)}
        every = search | spans | {"time": self.time} | vars(self.reading) | {"dims": self.reading.dims[: self.order]}
        return {name: value for name, value in every.items() if name not in FREE}

    def log_of(self, run: Run, ledger: Ledger) -> Source:
        """The run's input. The run is set to read the columns that have been named, with today's exclusions."""
        self.exclusions.refresh(ledger, run.progress)
        reading = only_for(self.reading, self.reading.dims) if isinstance(self.search, ScanOptions) else self.reading
        run.read_as(replace(reading, exclude=self.exclusions.values), may_be_unique=reading.dims)
        return log_of(run, ledger)

    def read(self, run: Run, ledger: Ledger, source: Source) -> Tensor:
        """The tensor of a source that has been narrowed to its new rows."""
        if isinstance(self.search, ScanOptions):
            reading = replace(self.reading, exclude=self.exclusions.values)
            return read_every_column(run, ledger, source, self.search, reading)
        return run.read_source(["append", str(ledger.folder)], source, True, ledger.info)

    def since(self, start: int, end: int | None = None) -> str:
        """The predicate for the rows of a span of time."""
        column = backticked(self.time)
        ends = [(sign, moment) for sign, moment in ((">=", start), ("<", end)) if moment is not None]
        return " AND ".join(f"{column} {sign} TIMESTAMP '{spelled(moment).replace('T', ' ')}'" for sign, moment in ends)


def _search(roles: dict[str, Any], dense: SearchOptions, reading: InputOptions) -> Search:
    given = {name: value for name, value in roles.items() if value is not None}
    if "time" not in given:
        raise InputError("watch needs --time, the column by which its window slides")
    if given.keys() & {"actor", "target"} if reading.dims else "actor" not in given:
        raise InputError(
            "give --actor to scan every column, --actor and --target to watch for rings, "
            "or else --dims to watch for dense blocks"
        )
    if dense.k != AUTO:
        raise InputError(f"watch announces only the blocks that stand out, so -k can only be {AUTO}")
    for name in (name for name in _OF_SCAN if name in given and (reading.dims or "target" in given)):
        raise InputError(f"--{name} is for a watch that scans, which has neither --target nor --dims")
    if reading.dims and given.get("effort", 1) != 1:
        raise InputError("--effort is for the searches by --actor, and --dims has no use for it")
    if reading.dims:
        return dense
    plain = vars(SearchOptions(k=AUTO)) | {"measure": None}
    for name in [name for name, value in (vars(dense) | {"measure": reading.measure}).items() if value != plain[name]]:
        raise InputError(f"--{name.replace('_', '-')} is for --dims, and a search by --actor has no use for it")
    if "target" in given:
        return RingOptions.of(**given)
    scan = ScanOptions.of(**given)
    named = list(filter(None, [scan.actor, scan.time, scan.counterparty]))
    resolved(scan, Heading(None, "the log", named, {}, is_window=True), None)  # No column may have two parts to play.
    return scan


def span_of(option: str, given: object) -> int:
    text = f"{given.total_seconds():f}s" if isinstance(given, datetime.timedelta) else str(given)
    if re.fullmatch(r"0[.0]* *[a-z]*", text.strip().lower()):
        return 0
    try:
        bucket = parse_bucket("", text, None)
    except InputError:
        bucket = None
    if not isinstance(bucket, TimeBucket) or bucket.months or bucket.micros % SECOND:
        raise InputError(f"--{option} must be a span of whole seconds, such as 15m, 1h, 14d or 2w, not {given!r}")
    return bucket.micros


def _spelled_span(micros: int) -> str:
    units = {"d": 86400, "h": 3600, "m": 60, "s": 1}
    return next(f"{micros // SECOND // size}{unit}" for unit, size in units.items() if not micros % (size * SECOND))


def _time(given: object) -> int | None:
    if given is None:
        return None
    if (time := Time.of(given.isoformat() if isinstance(given, datetime.date) else str(given))) is None:
        raise InputError(f"--until must be a time such as 2025-03-01 or '2025-03-01 12:00', not {given!r}")
    return time.micros
