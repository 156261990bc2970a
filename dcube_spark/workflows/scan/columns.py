"""Decides which columns of an input are read, and reads them in one go."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dcube_spark.cleaning import names
from dcube_spark.cleaning.options import EVERY_COLUMN, InputOptions
from dcube_spark.core.errors import InputError
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.sources.base import Source
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.run import Run

# The reader has checked these already, and knows ways to name a column that a heading does not show.
_NAMED = "--actor", "--time", "--counterparty"
_PREFIX = "profiles."
_BY_COLUMN = "bucket", "time_format", "split", "date_from", "time_zone"


@dataclass(frozen=True)
class Heading:
    """An input's columns, and those of them that were left out, each with the reason."""

    source: Source | None
    origin: str
    columns: list[str]
    left_out: dict[str, str]
    # Whether it is a window of a watch, which may lack what the rest of the log has.
    is_window: bool = False

    @staticmethod
    def of(run: Run, reading: InputOptions, known: Sequence[str]) -> "Heading":
        """`known` are columns that it must have."""
        if (folder := run.stored_input()) is not None:
            info = (ledger := run.view().ledger).info
            if info is None or info.reading["measure"] is not None:
                raise InputError("scan counts rows, so it needs a tensor that has some, prepared without --measure")
            return Heading(None, str(folder), info.dims, {}, ledger.kind == "watch")
        source = run.source()
        run.read_as(replace(only_for(reading, ()), dims=tuple(known)))
        source.prune(run.reading)
        return Heading.of_source(source, run.reading)

    @staticmethod
    def of_source(source: Source, reading: InputOptions) -> "Heading":
        columns = source.columns(reading)
        unusable = {
            name: "it holds maps or the like; name its parts with --role" for name in columns if not columns[name]
        }
        return Heading(source, source.name, list(columns), unusable)

    def find(self, name: str) -> str | None:
        """The column that the user means, by its name in any letter case or by its position."""
        if places := names.matches(name, self.columns):
            return self.columns[places[0]]
        if names.is_position(name) and 1 <= int(name) <= len(self.columns) and self.source is not None:
            return self.columns[int(name) - 1]
        return name if self.source is not None and names.holder_of(name, self.columns) else None

    def beside(self, name: str) -> str:
        """The name that a column of the profiles goes by, beside these."""
        return _PREFIX + name if names.matches(name, self.columns) else name

    def read(
        self, run: Run, reading: InputOptions, first: Sequence[str], wanted: Collection[str], purpose: object
    ) -> Tensor:
        """The tensor of the `first` columns and then the `wanted` ones. A stored one has its own."""
        if self.source is None:
            return run.read_stored(purpose)
        dims = tuple(dict.fromkeys([*first, *wanted]))
        run.read_as(to_read(reading, dims), dims, may_have_gaps=True)
        return run.read_source(purpose, self.source)


def to_read(reading: InputOptions, dims: Sequence[str]) -> InputOptions:
    """The options for reading these columns. One that is said to hold times is read to the second."""
    timed = [name for name in (*reading.time_format, *reading.time_zone) if names.matches(name, dims)]
    seconds = {name: "1s" for name in timed if not names.matches(name, list(reading.bucket))}
    return replace(reading, dims=tuple(dims), bucket=reading.bucket | seconds)


def only_for(reading: InputOptions, columns: Sequence[str]) -> InputOptions:
    """The options, less those that are set for other columns."""
    kept = {option: getattr(reading, option).items() for option in _BY_COLUMN}
    columns = [*columns, EVERY_COLUMN] if columns else columns
    own = {option: {n: v for n, v in items if names.matches(n, columns)} for option, items in kept.items()}
    return replace(reading, fold=tuple(name for name in reading.fold if names.matches(name, columns)), **own)  # type: ignore[arg-type]


def resolved(options: ScanOptions, log: Heading, profiles: Heading | None) -> ScanOptions:
    """The options with each column as the input names it. No column may have two parts to play."""
    parts: dict[str, str] = {}

    def find(name: str, option: str) -> str | None:
        in_profiles = profiles.find(name.removeprefix(_PREFIX)) if profiles and option not in _NAMED else None
        in_profiles = in_profiles and log.beside(in_profiles)
        return log.find(name) or in_profiles or (name if option in _NAMED and log.source else None)

    def column(name: str, option: str) -> str:
        if (found := find(name, option)) is None:
            origin = f"{log.origin}, with its profiles," if profiles else log.origin
            every = [*log.columns, *map(log.beside, profiles.columns if profiles else ())]
            raise InputError(f"for {option}, {names.unknown(name, every, origin)}")
        if parts.setdefault(found, option) != option:
            raise InputError(f"{parts[found]} and {option} both name the column {found!r}; each needs its own")
        return found

    named: dict[str, Any] = {
        name[2:]: own and column(own, name) for name in _NAMED for own in [getattr(options, name[2:])]
    }
    ignore = tuple(column(name, "--ignore") for name in options.ignore if not log.is_window or find(name, ""))
    role = {column(name, "--role"): kind for name, kind in options.role.items() if not log.is_window or find(name, "")}
    return replace(options, **named, ignore=ignore, role=role)
