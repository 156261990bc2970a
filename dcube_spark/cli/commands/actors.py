"""`dcube actors`."""

import sys
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command, add_options, keywords
from dcube_spark.core.progress import Progress
from dcube_spark.results.options import ActorOptions

ORDER = 2


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "actors",
        "list the actors of a scan's cases, or those tied to --known ones, riskiest first, each with a reason",
        "dcube actors result --out accounts.xlsx",
        "dcube actors result --strong --out to_review.csv",
        "dcube actors result --confirmed --decisions decisions.csv --out ban.csv",
    )
    parser.add_argument("result", metavar="RESULT", help="the folder that scan wrote with --out")
    add_options(parser, ActorOptions)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    out = sys.stdout.buffer if arguments.out in (None, "-") else arguments.out
    api.actors(arguments.result, progress=progress, **keywords(arguments, ActorOptions) | {"out": out})
