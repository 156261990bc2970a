"""`dcube decide`."""

from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command, add_options, keywords
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import printable
from dcube_spark.results.options import DecideOptions

ORDER = 4


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "decide",
        "record a case as confirmed or dismissed, so that later searches know it again",
        "dcube decide result --case 1 --confirm --decisions decisions.csv",
        "dcube decide result --case 3 --dismiss --note 'our QA team' --decisions decisions.csv",
    )
    parser.add_argument("result", metavar="RESULT", help="the folder that scan or rings wrote with --out")
    add_options(parser, DecideOptions)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    for made in api.decide(arguments.result, **keywords(arguments, DecideOptions)):
        print(f"{made['decision'].capitalize()} on {made['date']}: {printable(made['summary'])}")
