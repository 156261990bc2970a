"""What is to become of a search's result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dcube_spark.core.errors import InputError
from dcube_spark.core.options import Options, option, whole_number

_DECISIONS = "a file that decide wrote: its dismissed groups are not shown, and its confirmed ones are known again"


@dataclass(frozen=True)
class ResultOptions(Options):
    out: Any = option(None, "save the result in this folder", metavar="DIR")
    out_tables: str | None = option(None, "save it in Spark's catalog, as PREFIX_blocks and others", metavar="PREFIX")
    overwrite: bool = option(False, "replace an earlier result at --out")
    baseline: Any = option(None, "say what is new, has grown or is gone since this earlier result", metavar="RESULT")
    baseline_dims: Any = option(None, "the dimensions to compare (all but times)", metavar="A,B")
    savable: bool = option(True, "False spares two passes, but the result cannot be saved later or give graded scores")
    decisions: Any = option(None, _DECISIONS, metavar="FILE")

    def __post_init__(self) -> None:
        if self.baseline is None and self.baseline_dims:
            raise InputError("--baseline-dims needs --baseline")

    @property
    def needs_tuples(self) -> bool:
        return self.savable or self.out is not None or self.out_tables is not None


@dataclass(frozen=True)
class MemberOptions(Options):
    block: tuple[int, ...] = option((), "list only the blocks of these ranks", metavar="N,M", action="append")
    dim: tuple[str, ...] = option((), "list only these columns' values", metavar="A,B", action="append")
    out: Any = option(None, "write them to a .csv, .xlsx, .parquet, .json or .graphml file", metavar="FILE")
    overwrite: bool = option(False, "replace the file at --out")
    verbatim: bool = option(False, "in CSV, put no apostrophe before a value that a spreadsheet would run")
    like: Any = option(None, "a frame of the log: the members come in its kind of frame, and `value` in its type")

    def __post_init__(self) -> None:
        self._set("block", tuple(whole_number("--block", rank, 1) for rank in _items(self.block)))
        self._set("dim", tuple(map(str, _items(self.dim))))


@dataclass(frozen=True)
class ActorOptions(Options):
    strong: bool = option(False, "list only the actors of strong cases, and no victims")
    confirmed: bool = option(False, "list instead all whom the decisions confirm as abusers; for scan or rings")
    decisions: Any = option(None, "with --confirmed: a newer file than the search was given", metavar="FILE")
    out: Any = option(None, "write them to a .csv, .xlsx, .parquet or .json file", metavar="FILE")
    overwrite: bool = option(False, "replace the file at --out")
    verbatim: bool = option(False, "in CSV, put no apostrophe before a value that a spreadsheet would run")

    def __post_init__(self) -> None:
        if self.strong and self.confirmed:
            raise InputError("give --strong or --confirmed, not both")
        if self.decisions is not None and not self.confirmed:
            raise InputError("--decisions needs --confirmed here")


@dataclass(frozen=True)
class DecideOptions(Options):
    case: Any = option(
        (), "the case's rank, or several, as in 3,7 or 5-9", metavar="RANK", action="append", required=True
    )
    confirm: bool = option(False, "it is abuse: later scans start from its members")
    dismiss: bool = option(False, "it is honest: later searches do not show it, unless it gains many members")
    note: str | None = option(None, "why, for whoever reads the file", metavar="TEXT")
    decisions: Any = option(None, "the file to add it to, which may be new", metavar="FILE.csv", required=True)

    def __post_init__(self) -> None:
        self._set("case", tuple(_items(self.case)))
        self._set("note", None if self.note is None else str(self.note))
        if bool(self.confirm) == bool(self.dismiss):
            raise InputError("give either --confirm or --dismiss")
        if not self.case or self.decisions is None:
            raise InputError("decide needs --case and --decisions")


def _items(given: Any) -> list[Any]:
    """The items of a list, of a text with commas, or of a list of such texts."""
    if isinstance(given, str):
        return [item.strip() for item in given.split(",")]
    return [item for entry in given for item in _items(entry)] if isinstance(given, Iterable) else [given]


@dataclass(frozen=True)
class WatchOptions(Options):
    window: str = option(None, "how much of the log each search covers, such as 14d", metavar="SPAN", required=True)
    every: str = option(None, "how far the window slides each time, such as 1h or 1d", metavar="SPAN", required=True)
    state: Any = option(None, "the folder for its rows, results and alerts", metavar="DIR", required=True)
    lateness: str = option("0s", "how long after a window's end its rows may still come", metavar="SPAN")
    once: bool = option(False, "judge every window that is complete, and stop")
    until: Any = option(None, "with --once: the log is complete up to this time, and no further", metavar="TIME")
    poll: float = option(10.0, "the wait between looks at the input", metavar="SECONDS", type=float)
    keep: int = option(30, "keep the results of so many windows, and of as many with alerts", metavar="N")
    decisions: Any = option(None, _DECISIONS, metavar="FILE")
    silence: Any = option(None, "warn when no row has come for so long (a step and a half)", metavar="SPAN")
    webhook: str | None = option(None, "post each alert to this URL; env:NAME reads it from a variable", metavar="URL")
    webhook_format: str = option("json", "post the whole alert, or a short message", choices=("json", "slack", "teams"))
    webhook_wait: float = option(30.0, "with --once: how long to go on posting", metavar="SECONDS", type=float)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("window", "every", "state"):
            if getattr(self, name) is None:
                raise InputError(f"watch needs --{name}")
        if self.until is not None and not self.once:
            raise InputError("--until needs --once")
        for flag, seconds in (("--poll", self.poll), ("--webhook-wait", self.webhook_wait)):
            if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 < seconds < 10**6:
                raise InputError(f"{flag} must be a positive number of seconds, not {seconds!r}")
        if self.webhook is None and self.webhook_format != "json":
            raise InputError("--webhook-format needs --webhook")
        self._set("keep", whole_number("--keep", self.keep, 1))
