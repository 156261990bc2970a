"""The options of the search for rings."""

from dataclasses import dataclass

from dcube_spark.core.errors import InputError
from dcube_spark.core.options import Options, option, whole_number

ROLES = ("actor", "target", "time")


@dataclass(frozen=True)
class RingOptions(Options):
    actor: str = option(
        None, "the column of those who act, such as accounts or addresses", metavar="COL", required=True
    )
    target: str = option(None, "the column of what they act on, such as products or URLs", metavar="COL", required=True)
    time: str | None = option(None, "the column that says when, if there is one", metavar="COL")
    communities: bool = option(False, "list the communities too, after the findings")
    effort: int = option(1, "search N times as hard, where the output says that a limit of effort applied", metavar="N")

    def __post_init__(self) -> None:
        self._set("effort", whole_number("--effort", self.effort, 1, 1000))
        named: dict[str, str] = {}
        for role in ROLES:
            if getattr(self, role) is None and role == "time":
                continue
            name = "" if getattr(self, role) is None else str(getattr(self, role)).strip()
            if not name:
                raise InputError(f"--{role} needs the name of a column")
            if named.setdefault(name, role) != role:
                raise InputError(f"--{named[name]} and --{role} both name the column {name!r}; each needs its own")
            self._set(role, name)

    @property
    def columns(self) -> list[str]:
        return [self.actor, self.target, *([] if self.time is None else [self.time])]
