"""`dcube members`."""

import sys
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command, add_options, keywords
from dcube_spark.core.progress import Progress
from dcube_spark.results.options import MemberOptions

ORDER = 25


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "members",
        "list who and what is in each finding, strongest first",
        "dcube members result --block 1 --dim account --out accounts.xlsx",
        "dcube members result --dim account --dim product --out ring.graphml",
    )
    parser.add_argument("result", metavar="RESULT", help="the folder that scan, rings or detect wrote with --out")
    add_options(parser, MemberOptions, but=["like"])


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    options = keywords(arguments, MemberOptions)
    out = sys.stdout.buffer if arguments.out in (None, "-") else arguments.out
    api.members(arguments.result, progress=progress, **options | {"out": out})
