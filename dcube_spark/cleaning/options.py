"""How an input is to be read."""

import codecs
from argparse import BooleanOptionalAction
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from dcube_spark.cleaning.names import matches
from dcube_spark.core import limits
from dcube_spark.core.errors import InputError
from dcube_spark.core.options import Options, option

if TYPE_CHECKING:
    from dcube_spark.cleaning.predicate import Predicate

EVERY_COLUMN = "*"
_SEPARATORS = {
    "tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "\\s+": " ", "comma": ",", "semicolon": ";",
    "pipe": "|", "\\x01": "\x01", "\\001": "\x01", "\\u0001": "\x01", "^A": "\x01",
}  # fmt: skip


@dataclass(frozen=True)
class InputOptions(Options):
    """Columns are named as the user named them: by header, or by position from 1."""

    dims: tuple[str, ...] = option((), "the columns to search, by header or by position from 1", metavar="A,B,C")
    measure: str | None = option(None, "a column of non-negative weights; otherwise each row counts once", metavar="M")
    bucket: dict[str, str] = option(
        {},
        "group times by a span (30s, 15m, 1h, 1d, 1w, 1mo), numbers by a width, or addresses by a subnet (/24)",
        metavar="COL=1h",
        action="append",
    )
    time_format: dict[str, str] = option(
        {},
        "a strptime format such as %d/%m/%Y, or epoch-s, epoch-ms, excel, filetime",
        metavar="COL=FORMAT",
        action="append",
    )
    exclude: dict[str, list[str]] = option(
        {}, "leave out the rows with this value", metavar="COL=VALUE", action="append"
    )
    fold: tuple[str, ...] = option(
        (), "ignore letter case, Unicode form and outer spaces in this column", metavar="COL", action="append"
    )
    missing: str = option("keep", "what becomes of a row with a missing dimension value", choices=("keep", "drop"))
    bad_rows: str = option("fail", "skip counts and saves unusable rows instead of stopping", choices=("fail", "skip"))
    sep: str | None = option(None, "the separator: a character, or tab or space (detected)")
    encoding: str | None = option(None, "such as utf-8, utf-16 or cp1252 (detected)")
    header: bool | None = option(
        None, "whether the first row names the columns (detected)", action=BooleanOptionalAction
    )
    decimal: str | None = option(None, "the decimal mark (detected)", choices=(".", ","), metavar=".|,")
    quotes: bool = option(True, 'whether " quotes a cell, or is a plain character')
    sheet: str | None = option(None, "the sheet of an xlsx file that has several")
    where: str | None = option(
        None, "use only the rows that satisfy this, as in \"day >= '2024-05-01'\"", metavar="SQL"
    )
    split: dict[str, str] = option(
        {}, "this column's text is a list, and each element counts as a row", metavar="COL[=SEP]", action="append"
    )
    date_from: dict[str, str] = option(
        {}, "this column has a time of day, and its date is in that one", metavar="COL=DATE_COL", action="append"
    )
    time_zone: dict[str, str] = option(
        {}, "the zone of times that name none, such as Europe/Berlin (UTC)", metavar="[COL=]ZONE", action="append"
    )

    @staticmethod
    def as_stored(reading: Mapping[str, Any]) -> "InputOptions":
        """Those that a result was read with. A scan's may name more columns than --dims can."""
        return replace(InputOptions.of(**{**reading, "dims": None}), dims=tuple(reading.get("dims") or ()))

    @classmethod
    def of(cls, **given: Any) -> "InputOptions":
        """Checked options from the looser forms that the API takes."""
        given = {name: value for name, value in given.items() if value is not None}
        dims = given.get("dims", ())
        given["dims"] = tuple(str(dim).strip() for dim in (dims.split(",") if isinstance(dims, str) else dims))
        if len(given["dims"]) > limits.DIMENSIONS:
            raise InputError(f"--dims names {len(given['dims'])} columns, and the limit is {limits.DIMENSIONS}")
        fold = given.get("fold", ())
        fold = fold if isinstance(fold, Iterable) and not isinstance(fold, str) else [fold]
        given["fold"] = tuple(name.strip() for names in fold for name in str(names).split(","))
        if "measure" in given:
            given["measure"] = str(given["measure"])
        given["split"] = _completed(given.get("split", ()), "{}=")
        given["time_zone"] = _completed(given.get("time_zone", ()), EVERY_COLUMN + "={}")
        for name in ("bucket", "time_format", "split", "date_from", "time_zone"):
            given[name] = by_column(given.get(name, ()), name)
        given["split"] = {column: _SEPARATORS.get(sep, sep) for column, sep in given["split"].items()}
        exclude: dict[str, list[str]] = {}
        for column, values in pairs(given.get("exclude", ()), "exclude"):
            many = isinstance(values, Iterable) and not isinstance(values, str | bytes)
            exclude.setdefault(column, []).extend("" if v is None else str(v) for v in (values if many else [values]))
        given["exclude"] = {column: sorted(set(values)) for column, values in exclude.items()}
        given["decimal"] = given.get("decimal") or None
        if "sep" in given:
            given["sep"] = _SEPARATORS.get(given["sep"], given["sep"])
        return cls(**given)

    def __post_init__(self) -> None:
        super().__post_init__()
        if "" in self.dims:
            raise InputError("--dims has an empty name")
        for n, dim in enumerate(self.dims):
            if dim in self.dims[:n]:
                raise InputError(f"--dims names {dim!r} twice")
        if self.sep is not None and (not self.sep or set(self.sep) & set('\r\n"')):
            raise InputError(f"--sep cannot be {self.sep!r}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(f"--encoding {self.encoding!r} is not known; try utf-8, utf-16 or cp1252") from None

    def by_roles(self, columns: Sequence[str]) -> "InputOptions":
        """The options for an actor, a target and any time. That is read to the second, unless it has a bucket."""
        seconds = {time: "1s" for time in columns[2:] if not matches(time, list(self.bucket))}
        return replace(self, dims=tuple(columns), bucket=self.bucket | seconds, missing="drop")

    def to_json(self) -> dict[str, Any]:
        """The options as a tensor stores them. Those that format 1 lacked are left out unless they are used."""
        later = ("fold", "split", "date_from", "time_zone")
        return {name: value for name, value in asdict(self).items() if name not in later or value}

    def zone_of(self, column: str) -> str | None:
        own = (zone for name, zone in self.time_zone.items() if matches(name, [column]))
        return next(own, self.time_zone.get(EVERY_COLUMN))

    def reshapes(self, column: str) -> bool:
        """Whether a column's values are made from its cells, and are not those themselves."""
        return bool(matches(column, [*self.split, *self.date_from]))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that has to be read."""
        from dcube_spark.cleaning.predicate import columns_of

        measure = () if self.measure is None else (self.measure,)
        tested = [] if self.predicate is None else columns_of(self.predicate)
        return tuple(dict.fromkeys([*self.dims, *measure, *self.exclude, *tested, *self.date_from.values()]))

    @property
    def predicate(self) -> "Predicate | None":
        """`where`, parsed. Use it only on the driver, since workers may lack the SQL parser."""
        if self.where is None:
            return None
        from dcube_spark.cleaning.where import parse_where

        return parse_where(self.where)


def by_column(given: Any, option: str) -> dict[str, str]:
    """The one value that an option has for each column."""
    found: dict[str, str] = {}
    for column, value in ((column, "" if value is None else str(value)) for column, value in pairs(given, option)):
        which = "" if column == EVERY_COLUMN else f" for {column!r}"
        for earlier in (text for name, text in found.items() if name.casefold() == column.casefold() and text != value):
            raise InputError(f"--{option.replace('_', '-')} is given twice{which}, as {earlier!r} and {value!r}")
        found[column] = value
    return found


def _completed(given: Any, form: str) -> Any:
    """The items of an option, with each that has no = put into this form."""
    if isinstance(given, Mapping):
        return given
    items = map(str, given if isinstance(given, Iterable) and not isinstance(given, str) else [given])
    return [item if "=" in item else form.format(item) for item in items]


def pairs(given: Any, option: str) -> list[tuple[str, Any]]:
    """(column, value) pairs from a mapping, or from one or more "COL=VALUE" strings."""
    if isinstance(given, Mapping):
        return [(str(column), value) for column, value in given.items()]
    found = []
    for item in [given] if isinstance(given, str) else given:
        column, equals, value = str(item).partition("=")
        if not equals or not column.strip():
            form = "COL=DATE_COL" if option == "date_from" else "COL=VALUE"
            raise InputError(f"--{option.replace('_', '-')} takes {form}, not {item!r}")
        found.append((column.strip(), value))
    return found
