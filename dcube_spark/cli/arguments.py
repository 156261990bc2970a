"""The parser, and the options that several commands share."""

import argparse
import re
from collections.abc import Collection, Iterable
from typing import Any, NoReturn

from dcube_spark import __version__
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError
from dcube_spark.core.options import Options
from dcube_spark.engines.options import RunOptions

INPUT = "a file, folder, glob or URI, kafka://HOST:PORT/TOPIC, or - for standard input"
# Where the parsed arguments keep the options given so far, and a warning for each that a later one overrode.
_GIVEN, OVERRIDDEN = "options given", "options overridden"
# A script may well override its own --memory. Whoever gives one of these twice means both, so that is refused.
_WHAT_IS_SEARCHED = {
    "dims": "name all the columns in one, with commas between",
    "where": "join the conditions with AND",
    "drop": "join the conditions with OR",
} | dict.fromkeys(
    ("actor", "target", "time", "counterparty", "measure", "label"), "it takes one column, so run once for each"
)


class _Once(argparse.Action):
    """Stores an option's value. argparse's own action would drop an earlier one in silence."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault(_GIVEN, {})
        if (earlier := given.get(self.dest, value)) != value:
            # A chat's URL is a secret.
            twice = f"{flag} is given twice" + f", as {earlier!r} and {value!r}" * (self.dest != "webhook")
            if self.dest in _WHAT_IS_SEARCHED:
                raise InputError(f"{twice}; {_WHAT_IS_SEARCHED[self.dest]}")
            vars(namespace).setdefault(OVERRIDDEN, []).append(f"{twice}; the last is used")
        given[self.dest] = value
        setattr(namespace, self.dest, value)


class _OnOrOff(argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        super().__call__(parser, namespace, value, flag)
        if earlier not in (None, getattr(namespace, self.dest)):
            vars(namespace).setdefault(OVERRIDDEN, []).append(f"{flag} is given after its opposite; the last is used")


class _CommandParser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous when an option is added.
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        for name in (None, "store"):
            self.register("action", name, _Once)
        self.register("action", argparse.BooleanOptionalAction, _OnOrOff)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parser(modules: Iterable[Any]) -> argparse.ArgumentParser:
    parser = _CommandParser(
        prog="dcube",
        description="Find groups that act in lockstep as dense blocks in event logs.",
        epilog=_examples("dcube demo", "dcube scan events.csv --actor account --time when"),
    )
    parser.add_argument("--version", action="version", version=f"dcube-spark {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for module in modules:
        module.add_to(commands)
    return parser


def add_command(commands: Any, name: str, summary: str, *examples: str) -> argparse.ArgumentParser:
    description = re.sub(r"^.", lambda first: first[0].upper(), summary) + "."
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=description, epilog=_examples(*examples)
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show warnings and errors, but no progress")
    return parser


def _examples(*examples: str) -> str:
    return "examples:\n" + "\n".join(f"  {example}" for example in examples)


def add_overwrite(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--overwrite", action="store_true", help=f"replace {what}")


def add_planting(parser: argparse.ArgumentParser, needs_truth: bool = False) -> None:
    parser.add_argument("--seed", default="0", help="the same seed gives the same rows (%(default)s)")
    parser.add_argument("--truth", metavar="FILE", required=needs_truth, help="write the planted blocks here, as JSON")
    add_overwrite(parser, "OUT and the truth file")


def add_options(parser: Any, cls: type[Options], *names: str, but: Collection[str] = (), **changes: Any) -> None:
    """Add a flag for each named option of a class, or for all `but` some. A flag that is not given yields None."""
    for name, declared in cls.declared().items():
        if name in but or (names and name not in names):
            continue
        default, flag, spelled = declared["default"], declared["flag"] | changes, name.replace("_", "-")
        meaning = declared["meaning"].replace("%", "%%")
        if name == "quotes":
            spelled, meaning, flag = "no-quotes", 'read " as a plain character', {"action": "store_false"}
        elif default is False:
            flag["action"] = "store_true"
        elif default is not None:
            meaning += f" ({default if isinstance(default, str) else format(default, 'g')})"
        parser.add_argument(*["-k"] * (name == "k"), f"--{spelled}", dest=name, default=None, help=meaning, **flag)


def add_reading(parser: argparse.ArgumentParser, but: Collection[str] = ()) -> None:
    add_options(group := parser.add_argument_group("input"), InputOptions, but=but)
    meaning = "leave out the values in this file: one that members wrote, or one with a value on each line"
    group.add_argument("--exclude-file", metavar="[COL=]FILE", action="append", help=meaning)


def add_running(parser: argparse.ArgumentParser) -> None:
    add_options(parser.add_argument_group("running"), RunOptions)


def keywords(arguments: argparse.Namespace, *classes: type[Options]) -> dict[str, Any]:
    """The flags that stand for options of these classes, as keyword arguments for the API."""
    given = {name: getattr(arguments, name) for cls in classes for name in cls.declared() if name in arguments}
    return given | {"exclude": _excluded(arguments)} if InputOptions in classes else given


def _excluded(arguments: argparse.Namespace) -> list[str]:
    exclude = list(arguments.exclude or ())
    for given in arguments.exclude_file or ():
        from dcube_spark.cli.exclusions import exclusions_in

        exclude += exclusions_in(given, arguments.bucket or ())
    return exclude
