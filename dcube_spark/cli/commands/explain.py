"""`dcube explain`."""

import json
import shutil
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command
from dcube_spark.core.progress import Progress

ORDER = 3


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "explain",
        "say why an actor was named, what speaks against it, and what several have in common",
        "dcube explain result user04849",
        "dcube explain result user04849 user50398 --json",
    )
    parser.add_argument("result", metavar="RESULT", help="the folder that scan or rings wrote with --out")
    parser.add_argument("actors", metavar="ACTOR", nargs="+", help="as the log spells it; put -- before one like -x")
    parser.add_argument("--json", action="store_true", help="print the explanation as JSON instead of sentences")


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    told = api.explain(arguments.result, arguments.actors)
    print(json.dumps(told.to_dict()) if arguments.json else told.to_text(shutil.get_terminal_size((120, 24)).columns))
