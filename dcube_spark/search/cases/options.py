"""The options of the search over every column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dcube_spark.core.errors import InputError
from dcube_spark.core.options import Options, option, whole_number

_KINDS = "who", "what", "how", "born"


@dataclass(frozen=True)
class ScanOptions(Options):
    actor: str = option(
        None, "the column of those who act, such as accounts or addresses", metavar="COL", required=True
    )
    time: str | None = option(None, "the column that says when, if there is one", metavar="COL")
    counterparty: str | None = option(
        None, "a column that holds actors too, as the receiver of a transfer does", metavar="COL"
    )
    profiles: Any = option(None, "a table with a row for each actor, and a column of the actor's name", metavar="FILE")
    known: Any = option(
        None, "confirmed abusers, one to a line or as actors wrote them; ranks everyone by ties to them", metavar="FILE"
    )
    ignore: tuple[str, ...] = option((), "leave out these columns", metavar="A,B", action="append")
    role: dict[str, str] = option(
        {}, "say what a column is: who, what, how or born (worked out)", metavar="COL=KIND", action="append"
    )
    effort: int = option(1, "search N times as hard, where the output says that a limit of effort applied", metavar="N")

    def __post_init__(self) -> None:
        self._set("effort", whole_number("--effort", self.effort, 1, 1000))
        for name in ("actor", "time", "counterparty"):
            if name == "actor" or getattr(self, name) is not None:
                self._set(name, "" if getattr(self, name) is None else str(getattr(self, name)).strip())
                if not getattr(self, name):
                    raise InputError(f"--{name} needs the name of a column")
        self._set("ignore", tuple(name.strip() for names in _items(self.ignore) for name in str(names).split(",")))
        given = self.role.items() if isinstance(self.role, Mapping) else _pairs(self.role)
        roles: dict[str, str] = {}
        for column, kind in ((str(column).strip(), str(kind).strip().lower()) for column, kind in given):
            if kind not in _KINDS:
                raise InputError(f"--role {column}= must be who, what, how or born, not {kind!r}")
            if roles.setdefault(column, kind) != kind:
                raise InputError(f"--role is given twice for {column!r}, as {roles[column]!r} and {kind!r}")
        self._set("role", roles)


def _items(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _pairs(given: Any) -> Iterable[tuple[str, str]]:
    for item in map(str, _items(given)):
        column, _, kind = item.rpartition("=")
        if not column.strip():
            raise InputError(f"--role takes COL=KIND, not {item!r}")
        yield column, kind
