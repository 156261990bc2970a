"""`dcube report`."""

import sys
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command, add_overwrite
from dcube_spark.core.progress import Progress

ORDER = 35


def add_to(commands: Any) -> None:
    parser = add_command(
        commands, "report", "write a result's report as one HTML file", "dcube report result --out findings.html"
    )
    parser.add_argument("result", metavar="RESULT", help="the folder that rings or detect wrote with --out")
    parser.add_argument("--out", metavar="FILE.html", help="where it goes, or - for standard output (in RESULT)")
    add_overwrite(parser, "the file at --out")


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api
    from dcube_spark.engines.saved import locate_guarded
    from dcube_spark.results.stored import REPORT
    from dcube_spark.storage.folder import new_file

    folder = locate_guarded(arguments.result)
    page = api.load(arguments.result).to_html().encode()
    if arguments.out == "-":
        sys.stdout.buffer.write(page)
        return
    target = folder / REPORT if arguments.out is None else locate_guarded(arguments.out)
    with new_file(target, arguments.overwrite or str(target) == str(folder / REPORT)) as file:
        file.write(page)
    print(target)
